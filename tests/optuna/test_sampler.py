import math
import pickle
import warnings

import numpy as np
import optuna
import pytest
from optuna.distributions import FloatDistribution
from optuna.trial import TrialState

from sso_tune import SSOSampler, Tuner
from sso_tune._model import fitting
from tests.helpers import (
    MIXED,
    bowl,
    mixed_loss,
    n_distinct,
    settings,
    suggest_mixed,
    suggest_plane,
)


@pytest.fixture(autouse=True)
def _model_never_fails(monkeypatch):
    monkeypatch.setattr(fitting, "FAILURES", ())


def mixed(trial):
    return mixed_loss(suggest_mixed(trial))


def plane(trial):
    return bowl(suggest_plane(trial))


def studied(objective, n_trials, strategy="guided", seed=0, **options):
    study = optuna.create_study(sampler=SSOSampler(seed=seed, strategy=strategy), **options)
    study.optimize(objective, n_trials)
    return study


@pytest.mark.parametrize("batch", [1, 7])
def test_it_gives_the_same_candidates_as_a_tuner(strategy, batch):
    tuner = Tuner(MIXED, strategy=strategy, seed=3)
    study = optuna.create_study(sampler=SSOSampler(strategy=strategy, seed=3))
    for _ in range(42 // batch):
        candidates = tuner.ask(batch)
        trials = [(trial := study.ask(), suggest_mixed(trial)) for _ in range(batch)]
        assert [params for _, params in trials] == settings(candidates)
        for (trial, params), candidate in zip(trials[::-1], candidates[::-1], strict=True):
            value = None if candidate.id % 9 == 4 else mixed_loss(params)
            tuner.tell(candidate, value)
            study.tell(trial, value, TrialState.FAIL if value is None else None)


def test_maximising_the_negative_retraces_minimising(strategy):
    up = studied(lambda trial: -mixed(trial), 30, strategy, direction="maximize")
    assert settings(up.trials) == settings(studied(mixed, 30, strategy).trials)


def test_a_seeded_restart_continues_as_if_unbroken(strategy, db):
    options = {"storage": f"sqlite:///{db}", "study_name": "s", "load_if_exists": True}
    studied(mixed, 17, strategy, **options)
    resumed = studied(mixed, 9, strategy, **options)
    assert settings(resumed.trials) == settings(studied(mixed, 26, strategy).trials)
    assert all(trial.system_attrs == {} for trial in resumed.trials)


def test_one_sampler_serves_several_studies_and_pickles(strategy):
    sampler, storage = SSOSampler(seed=0, strategy=strategy), optuna.storages.InMemoryStorage()
    studies = [optuna.create_study(sampler=sampler, storage=s) for s in (storage, storage, None)]
    for _ in range(20):
        for study, objective in zip(studies, (plane, mixed, mixed), strict=True):
            study.optimize(objective, 1)
    studies[2] = pickle.loads(pickle.dumps(studies[2]))
    expected = settings(studied(mixed, 25, strategy).trials)
    for study in studies[1:]:
        study.optimize(mixed, 5)
        assert settings(study.trials) == expected


def test_a_deleted_study_is_forgotten(db):
    storage, sampler = optuna.storages.RDBStorage(f"sqlite:///{db}"), SSOSampler(seed=0)
    for objective in (plane, mixed):
        study = optuna.create_study(storage=storage, study_name="s", sampler=sampler)
        study.optimize(objective, 1)
        study.sampler.infer_relative_search_space(study, study.trials[0])
        params = study.trials[0].params
        optuna.delete_study(study_name="s", storage=storage)
    assert params == studied(mixed, 1).trials[0].params


def test_it_learns_from_other_samplers_and_added_trials():
    random = optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
    random.optimize(plane, 30)
    added = optuna.create_study(sampler=SSOSampler(seed=0))
    added.add_trials(random.trials)
    random.sampler = SSOSampler(seed=0)
    for study in (random, added):
        study.optimize(plane, 3)
        assert max(trial.value for trial in study.trials[30:]) < 3


def test_enqueued_values_that_do_not_fit_are_survived(strategy):
    study = optuna.create_study(sampler=SSOSampler(seed=0, strategy=strategy))
    study.enqueue_trial({"x": 99.0, "n": 1000})
    study.enqueue_trial({"x": -math.inf})
    with pytest.warns(UserWarning, match="out of range"):
        study.optimize(mixed, 25)
    assert all(-5 <= trial.params["x"] <= 5 for trial in study.trials[2:])


def test_a_retried_trial_is_learnt_from_like_any_other():
    study = studied(plane, 12)
    failed = study.ask()
    params = suggest_plane(failed)
    study.tell(failed, state=TrialState.FAIL)
    copy = study.trials[-1]
    study.add_trial(
        optuna.create_trial(
            state=TrialState.WAITING, params=params, distributions=copy.distributions
        )
    )
    study.optimize(plane, 20)
    assert study.trials[13].params == params
    assert study.best_value < 0.1


@pytest.mark.parametrize("how", ["enqueued", "wrapped"])
def test_the_free_parameters_are_tuned_to_suit_a_fixed_one(how):
    def valley(trial):
        x, y = suggest_plane(trial).values()
        return (x - y) ** 2 + 0.1 * (y - 3) ** 2

    study = studied(valley, 30)
    if how == "wrapped":
        study.sampler = optuna.samplers.PartialFixedSampler({"y": -2.0}, study.sampler)
    for _ in range(12 * (how == "enqueued")):
        study.enqueue_trial({"y": -2.0})
    study.optimize(valley, 12)
    assert min(abs(trial.params["x"] + 2) for trial in study.trials[30:]) < 0.3


def test_failures_steer_the_search_away():
    def objective(trial):
        params = suggest_plane(trial)
        if params["x"] < 1.5:
            raise MemoryError
        return bowl(params)

    study = optuna.create_study(sampler=SSOSampler(seed=0))
    study.optimize(objective, 60, catch=MemoryError)
    assert sum(trial.state == TrialState.FAIL for trial in study.trials[10:]) < 12


def test_dead_and_half_finished_trials_are_not_waited_for(strategy):
    def best_value(seed):
        study = optuna.create_study(sampler=SSOSampler(seed=seed, strategy=strategy))
        for _ in range(4):
            study.ask()
            study.ask().suggest_float("x", -5, 5)
            suggest_plane(study.ask())
            study.tell(study.ask(), state=TrialState.PRUNED)
            study.optimize(plane, 20)
        return study.best_value

    typical_best = np.median([best_value(seed) for seed in range(5)])
    assert typical_best < (0.01 if strategy == "guided" else 3)


@pytest.mark.parametrize(
    "pruner", [optuna.pruners.MedianPruner(), optuna.pruners.HyperbandPruner(1, 9)]
)
@pytest.mark.parametrize("sign", [1, -1])
def test_it_learns_under_a_pruner(pruner, sign):
    def objective(trial):
        loss = plane(trial)
        for step in range(9):
            trial.report(sign * (loss + 1 / (1 + step)), step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return sign * loss

    direction = "minimize" if sign > 0 else "maximize"
    study = studied(objective, 60, pruner=pruner, direction=direction, study_name="brackets")
    assert any(trial.state == TrialState.PRUNED for trial in study.trials)
    assert n_distinct(study.trials) == 60
    assert abs(study.best_value) < 0.1


def test_pruned_trials_alone_lead_to_where_they_got_furthest():
    def objective(trial):
        trial.report(math.nan, step=int(100 - plane(trial)))
        raise optuna.TrialPruned

    assert np.median([bowl(trial.params) for trial in studied(objective, 40).trials[25:]]) < 5


CONSTRAINT_STYLES = [
    "constraints_func",
    *["set_constraint"] * hasattr(optuna.Trial, "set_constraint"),
]


@pytest.mark.parametrize("style", CONSTRAINT_STYLES)
def test_the_best_feasible_point_is_found(strategy, style):
    def constraints(trial):
        return np.array([trial.params["x"] + 2, trial.params["y"] - 4], dtype=np.float32)

    def objective(trial):
        loss = plane(trial)
        if trial.number % 10 == 9:
            raise optuna.TrialPruned
        for name, value in enumerate(constraints(trial) if style == "set_constraint" else []):
            trial.set_constraint(str(name), value)
        return loss

    function = constraints if style == "constraints_func" else None
    found = []
    for seed in range(5):  # one guided run in twenty ends above 25.7
        sampler = SSOSampler(seed=seed, strategy=strategy, constraints_func=function)
        study = optuna.create_study(sampler=sampler)
        study.optimize(objective, 80)
        found.append(study.best_value)
    assert min(found) > 24.99
    assert np.median(found) < (25.7 if strategy == "guided" else 35)


def test_a_nan_constraint_is_refused():
    study = optuna.create_study(sampler=SSOSampler(constraints_func=lambda _: [math.nan]))
    with pytest.raises(ValueError, match="not NaN"):
        study.optimize(plane, 1)


def test_two_objectives_with_mixed_directions_give_a_spread_front(strategy):
    def objective(trial):
        x, y = suggest_plane(trial).values()
        return (x - 1) ** 2 + (y - 3) ** 2, -((x - 4) ** 2) - (y - 3) ** 2

    front = studied(objective, 80, strategy, directions=["minimize", "maximize"]).best_trials
    assert np.median([abs(trial.params["y"] - 3) for trial in front]) < (
        0.2 if strategy == "guided" else 1.5
    )
    assert np.ptp([trial.params["x"] for trial in front]) > 1.5


def test_four_objectives_with_failures_and_infinities_work():
    def objective(trial):
        x, y = suggest_plane(trial).values()
        return x, math.inf if y > 3 else y, 0.0, math.nan if x > 4 else x * x - x

    assert len(studied(objective, 30, directions=["minimize"] * 4).best_trials) > 3


def test_threads_never_repeat_a_point(strategy):
    def objective(trial):
        return trial.suggest_int("a", 0, 9) + trial.suggest_int("b", 0, 9)

    study = optuna.create_study(sampler=SSOSampler(seed=0, strategy=strategy))
    study.optimize(objective, 60, n_jobs=4)
    assert n_distinct(study.trials) == 60


def test_integers_beyond_floats_stay_in_range():
    study = studied(lambda trial: trial.suggest_int("seed", 0, 2**64 - 1) / 2**64, 15)
    assert all(type(trial.params["seed"]) is int for trial in study.trials)


def test_a_space_that_the_caller_supplies_is_sampled_without_history():
    study = optuna.create_study(sampler=SSOSampler())
    study.ask()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        params = study.sampler.sample_relative(
            study, study.trials[0], {"x": FloatDistribution(2, 3)}
        )
    assert 2 <= params["x"] <= 3


@pytest.mark.parametrize("options", [{"strategy": "x"}, {"seed": "a"}, {"constraints_func": [1]}])
def test_bad_options_are_refused_at_construction(options):
    with pytest.raises((TypeError, ValueError), match=next(iter(options))):
        SSOSampler(**options)
