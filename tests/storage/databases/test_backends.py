"""Nothing acknowledged is lost or misfiled, on any kind of storage."""

import math
import pickle
import random
import time
import warnings

import optuna
import pytest
from optuna.trial import TrialState
from sklearn.exceptions import FitFailedWarning
from sklearn.model_selection import ShuffleSplit

from sso_tune import Float, SSOPruner, SSOSampler, StorageError, Tuner
from tests.helpers import MIXED, PLANE, bowl, mixed_loss, settings, suggest_plane, trained
from tests.sklearn.models import ROWS, Bowl, X, Y, race, search, without_times
from tests.storage.backends import KINDS, with_every_way_to_connect

pytestmark = pytest.mark.slow


@pytest.fixture
def time_zone(monkeypatch):
    def move_to(zone):
        monkeypatch.setenv("TZ", zone)
        time.tzset()

    yield move_to
    monkeypatch.undo()
    time.tzset()


def test_curves_are_kept_and_judged_alike_by_a_tuner_and_by_the_pruner(backend):
    first, second = (Tuner(PLANE, storage=backend.connect()) for _ in range(2))
    first.optimize(lambda _: iter([1.0, 0.5, 0.3, 0.25]), 1)
    flat, blown, blank = first.ask(3)
    assert [tuner.report(flat.id, 2.0) for tuner in (first, second)] == [False, True]
    assert first.report(blown, math.inf)
    assert second.report(blank.id, None)
    assert first.history == second.history == Tuner(PLANE, storage=backend.connect()).history
    assert [c.state for c in first.history] == ["complete"] + ["pruned"] * 3
    study = first.to_study()
    assert [t.value for t in study.trials] == [0.25, 2.0, math.inf, None]
    study.pruner = SSOPruner()
    study.optimize(lambda trial: trained(trial, [2.0] * 4), 2)
    assert [t.intermediate_values for t in study.trials[4:]] == [{0: 2.0, 1: 2.0}] * 2


@with_every_way_to_connect
def test_two_tuners_share_every_kind_of_result(backend):
    first, second = (Tuner(PLANE, storage=backend.connect()) for _ in range(2))
    first.enqueue({"x": 0, "y": 0})
    values = [0.1 + 0.2, None, -math.inf, -0.0, 1e-300]
    first.tell(second.ask(5)[::-1], values)
    second.observe({"x": 1, "y": 1}, 7)
    assert first.history == second.history == Tuner(PLANE, storage=backend.connect()).history
    assert [c.value for c in first.history] == [*values, 7]
    assert first.history[4].params == {"x": 0, "y": 0}
    with pytest.raises(ValueError, match="already told"):
        second.tell(0, 5)


@pytest.mark.usefixtures("ctrl_c")
def test_a_race_cut_short_keeps_its_folds_and_estimates(backend, monkeypatch):
    options = {"n_iter": 6, "population_size": 3, "cv": 3}
    monkeypatch.setattr(Bowl, "fits", [])
    unbroken = race(**options).fit(ROWS)
    n_fits = len(Bowl.fits)
    monkeypatch.setattr(Bowl, "interrupt_at", n_fits + 4)
    with pytest.raises(KeyboardInterrupt):
        race(storage=backend.connect(), **options).fit(ROWS)
    monkeypatch.setattr(Bowl, "interrupt_at", None)
    for _ in range(2):  # the second only reads
        resumed = race(storage=backend.connect(), **options).fit(ROWS)
        assert without_times(resumed.cv_results_) == without_times(unbroken.cv_results_)
    assert unbroken.cv_results_["n_folds"].min() == 1
    assert len(Bowl.fits) <= 2 * n_fits + 4  # with the refits that check the stored scores


@pytest.mark.parametrize(
    ("backend", "strategy"),
    [*((kind, "guided") for kind in KINDS), ("journal", "adaptive"), ("journal", "paper")],
    indirect=["backend"],
)
def test_a_resumed_run_matches_an_unbroken_one_in_any_time_zone(backend, strategy, time_zone):
    def script(reopen):
        tuner, shuffler = reopen(None), random.Random(0)
        for zone in ("JST-9", "UTC0", "HST10", "UTC0"):
            time_zone(zone)
            tuner.ask(2)
            tuner = reopen(tuner)
            tuner.ask(3)
            waiting = tuner.pending
            shuffler.shuffle(waiting)
            tuner.tell(waiting[:4], [mixed_loss(c.params) for c in waiting[:4]])
        tuner = reopen(tuner)
        return tuner.history, tuner.pending

    options = {"strategy": strategy, "seed": 0, "population_size": 4, "n_startup_trials": 4}
    unbroken = script(lambda old: old or Tuner(MIXED, **options))
    assert script(lambda _: Tuner(MIXED, storage=backend.connect(), **options)) == unbroken


def test_a_restarted_sampler_learns_late_results_in_the_same_order(backend):
    def script(storage, restart):
        options = {"strategy": "adaptive", "population_size": 3, "n_startup_trials": 3, "seed": 0}
        study = optuna.create_study(storage=storage, sampler=SSOSampler(**options))
        running = []
        for step in range(16):
            study.sampler = SSOSampler(**options) if restart else study.sampler
            trial = study.ask()
            running.append((trial, bowl(suggest_plane(trial))))
            if len(running) > 2:
                study.tell(*running.pop(-1 if step % 4 else 0))
        return settings(study.trials)

    assert script(backend.for_optuna(), restart=True) == script(None, restart=False)


@with_every_way_to_connect
def test_a_pickled_tuner_continues_in_another_time_zone(backend, time_zone):
    tuner = Tuner(PLANE, storage=backend.connect())
    tuner.optimize(bowl, 2)
    [candidate], pickled = tuner.ask(1), pickle.dumps(tuner)
    time_zone("JST-9")
    pickle.loads(pickled).tell(candidate, -1)
    assert tuner.best.id == candidate.id


@pytest.mark.parametrize("n_told", [0, 2])
@with_every_way_to_connect
def test_a_study_that_was_deleted_and_made_again_is_not_written_to(backend, n_told):
    storage = backend.connect()
    old = Tuner(PLANE, storage=storage, seed=0)
    old.optimize(bowl, n_told)
    [candidate], pickled = old.ask(1), pickle.dumps(old)
    backend.delete_studies()
    with pytest.raises(StorageError, match="deleted or replaced"):
        old.tell(candidate, 1)
    new = Tuner(PLANE, storage=storage, seed=0)
    new.ask(4)
    for stale in (old, pickle.loads(pickled)):
        with pytest.raises(StorageError, match="deleted or replaced"):
            stale.tell(candidate, 1)
        with pytest.raises(StorageError, match="deleted or replaced"):
            stale.observe(candidate.params, 1)
    assert (new.history, len(new.pending)) == ([], 4)


def test_parameters_with_lookalike_names_survive(backend):
    names = ["C", "c", "c ", "é", "e", "ß", "s", "🕷", "🕸", "C[2]"]
    space = [{name: Float(0, 1) for name in names} | {"c": ["a", "b"]}, {"C": ["auto"]}]
    tuner = Tuner(space, storage=backend.connect(), seed=0)
    tuner.enqueue(dict.fromkeys(names, 0.5) | {"c": "b"})
    tuner.optimize(len, 4)
    tuner.observe(dict.fromkeys(names, 0.25) | {"c": "a"}, 1)
    assert Tuner(space, storage=backend.connect()).history == tuner.history
    assert sorted({len(c.params) for c in tuner.history}) == [1, 10]


def test_studies_with_lookalike_names_are_kept_apart(backend):
    names = ["run", "Run", "rún"]
    for value, name in enumerate(names):
        Tuner(PLANE, storage=backend.connect(), study_name=name).observe({"x": 0, "y": 0}, value)
    for value, name in enumerate(names):
        tuner = Tuner(PLANE, storage=backend.connect(), study_name=name)
        assert [c.value for c in tuner.history] == [tuner.to_study().best_value] == [value]


class Wordy(Bowl):
    def fit(self, X, y=None):
        if self.x < 0:
            raise ValueError('"\\é🕷' * 200 + str(X))
        return super().fit(X, y)


def test_fifty_folds_of_tracebacks_are_kept_whole(backend):
    def warning(storage):
        cv = ShuffleSplit(50, random_state=0)
        with pytest.warns((FitFailedWarning, UserWarning)) as caught:
            search(Wordy(), {"x": [-1, 1]}, n_iter=2, cv=cv, storage=storage).fit(X, Y)
        return next(str(w.message) for w in caught if w.category is FitFailedWarning)

    first = warning(backend.connect())
    assert len(first) > 65_535
    assert warning(backend.connect()) == first


def test_a_wide_space_is_remembered_whole(backend):
    space = {f"{'layer_' * 20}{i}": Float(0, 1) for i in range(600)}
    Tuner(space, storage=backend.connect())
    Tuner(space, storage=backend.connect())
    with pytest.raises(ValueError, match="599' was Float"):
        Tuner(space | {f"{'layer_' * 20}599": Float(0.1, 1, log=True)}, storage=backend.connect())


@with_every_way_to_connect
def test_to_study_takes_concurrent_writes(backend):
    tuner = Tuner(PLANE, storage=backend.connect())
    tuner.to_study().optimize(lambda trial: bowl(suggest_plane(trial)), 16, n_jobs=4)
    assert sorted(c.id for c in tuner.history) == list(range(16))


def test_a_trial_that_optuna_failed_is_a_failure(backend):
    tuner = Tuner(PLANE, storage=backend.connect())
    tuner.ask(1)
    study = backend.study()
    study.enqueue_trial({"x": 1, "y": 1})
    study.tell(study.ask(), state=TrialState.FAIL)  # before it has suggested anything
    study.tell(0, state=TrialState.FAIL)
    assert ([c.state for c in tuner.history], tuner.pending) == (["failed", "failed"], [])

    def failed_meanwhile(params):
        study.tell(2, state=TrialState.FAIL, skip_if_finished=True)
        return 0.5

    with pytest.warns(UserWarning, match="Candidate 2 scored 0.5.*as a failure"):
        tuner.optimize(failed_meanwhile, 2)
    assert [c.value for c in tuner.history[2:]] == [None, 0.5]


@pytest.mark.filterwarnings("ignore:One or more of the t")
@pytest.mark.parametrize("ending", [{"state": TrialState.FAIL}, {"values": 1e9}])
def test_a_candidate_that_optuna_finished_ranks_last_in_a_search(backend, ending):
    calls = iter(range(100))

    def scoring(model, X, y):
        if next(calls) == 8:
            raise KeyboardInterrupt
        return {"a": model.x, "b": model.y}

    options = {"scoring": scoring, "refit": "a", "return_train_score": True, "n_iter": 4}
    with pytest.raises(KeyboardInterrupt):
        search(storage=backend.connect(), **options).fit(X, Y)
    backend.study().tell(2, **ending)
    with pytest.warns(FitFailedWarning, match="Trial 2 was .* through Optuna"):
        results = search(storage=backend.connect(), **options).fit(X, Y).cv_results_
    assert results["rank_test_a"][2] == len(results["params"]) == 4


@pytest.mark.filterwarnings("ignore:Choices for a categorical")
def test_a_plain_study_is_taken_over_whatever_its_choices(backend):
    space = {
        "rate": [0.1, 0.01, 0.001],
        "many": list(range(99, 0, -1)),
        "limit": [math.inf, 5.0],
        "layers": [[64], [64, 64]],
    }

    def objective(trial):
        return [trial.suggest_categorical(*each) for each in space.items()][1]

    study = optuna.create_study(storage=backend.for_optuna(), study_name="sso_tune")
    study.optimize(objective, 2)
    tuner = Tuner(space, storage=backend.connect())
    tuner.optimize(lambda params: params["many"], 2)
    tuner.to_study().optimize(objective, 1)
    assert settings(tuner.history) == settings(backend.study().trials)
    assert len(tuner.history) == 5


def test_optuna_can_continue_our_choices_in_the_order_written(backend):
    tuner = Tuner({"rate": [0.1, 0.01, 0.001]}, storage=backend.connect())
    tuner.optimize(lambda params: params["rate"], 1)
    tuner.to_study().optimize(lambda t: t.suggest_categorical("rate", [0.1, 0.01, 0.001]), 1)
    reordered = Tuner({"rate": [0.01, 0.001, 0.1]}, storage=backend.connect())
    reordered.optimize(lambda params: params["rate"], 1)
    assert sorted((c.value, c.params["rate"]) for c in tuner.history) == [
        (rate, rate) for rate in (0.001, 0.01, 0.1)
    ]


def test_a_cancelled_ask_is_gone_for_every_reader(backend):
    space = {"n": [1, 2]}
    tuner = Tuner(space, storage=backend.connect())
    first, second = tuner.ask(2)
    tuner.tell(second, 1)
    Tuner(space, storage=backend.connect()).cancel(first)
    assert ([c.id for c in tuner.history], tuner.pending) == ([1], [])
    study = tuner.to_study()
    study.optimize(lambda trial: trial.suggest_categorical("n", [1, 2]), 1)
    assert study.trials[2].params == first.params


@with_every_way_to_connect
def test_a_new_study_beside_others_is_announced_once(backend):
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Starting")
        Tuner(PLANE, storage=backend.connect(), study_name="run-1")
    with pytest.warns(UserWarning, match=r"new study 'run1'.*\['run-1'\].*Did you mean 'run-1'"):
        Tuner(PLANE, storage=backend.connect(), study_name="run1")
    with pytest.warns(UserWarning, match="new study 'sso_tune'.*study_name"):
        search(n_iter=1, storage=backend.connect()).fit(X, Y)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Starting")
        Tuner(PLANE, storage=backend.connect(), study_name="run1")


def test_named_results_and_their_limits_come_back_whole(backend):
    options = {"direction": {"a": "minimize", "b": "maximize"}, "limits": {"mb": (1, 5)}}
    results = [
        {"a": 0.1, "b": math.inf, "mb": 5, "note": "naïve", "log": [0.5] * 20_000},
        {"a": 0.0, "b": 2, "mb": math.inf, "gap": math.nan},
        {"a": 0.0, "b": None, "mb": 2},
    ]
    first = Tuner(PLANE, storage=backend.connect(), **options)
    first.tell(first.ask(3), results)
    first.observe({"x": 0, "y": 0}, {"a": -1, "b": 0, "mb": 1})
    second = Tuner(PLANE, storage=backend.connect(), **options)
    assert second.history == first.history
    assert [candidate.id for candidate in second.front] == [3, 0]
    study = second.to_study()
    assert (study.metric_names, [t.number for t in study.best_trials]) == (["a", "b"], [0, 3])
