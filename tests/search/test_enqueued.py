"""Start-up looks near a setting that the user has enqueued, for as long as it is unbeaten."""

import pickle

import numpy as np
import optuna
import pytest

from sso_tune import Float, SSOSampler, Tuner
from sso_tune._search.design import N_STARTUP_TRIALS
from tests.helpers import settings

SPACE = {f"x{i}": Float(0, 1) for i in range(8)} | {"kind": ["a", "b", "c"]}
GIVEN = dict.fromkeys(SPACE, 0.2) | {"kind": "c"}


def distance(params):
    return sum((params[name] - 0.2) ** 2 for name in SPACE if name != "kind")


def start_up(loss, *, at_once=False, enqueued=GIVEN, **options):
    n_trials = options.get("n_startup_trials") or N_STARTUP_TRIALS
    tuner = Tuner(SPACE, seed=0, **options)
    if enqueued:
        tuner.enqueue(enqueued)
    for _ in range(1 if at_once else n_trials):
        candidates = tuner.ask(n_trials if at_once else 1)
        tuner.tell(candidates, [loss(candidate.params) for candidate in candidates])
    return settings(tuner.history)[1:]


def unlike_a_cold_start(tried, **options):
    cold = start_up(distance, enqueued=None, **options)
    return [params for params, blind in zip(tried, cold, strict=True) if params != blind]


@pytest.mark.parametrize("at_once", [False, True])
@pytest.mark.parametrize(("n_startup_trials", "n_near"), [(None, 3), (10, 6)])
def test_two_in_three_first_trials_lie_near_a_good_setting(n_startup_trials, n_near, at_once):
    tried = start_up(distance, at_once=at_once, n_startup_trials=n_startup_trials)
    near = unlike_a_cold_start(tried, n_startup_trials=n_startup_trials)
    assert [params["kind"] for params in near] == ["c"] * n_near
    assert np.mean(list(map(distance, near))) < 0.7  # at random, 1.4


def test_a_beaten_setting_attracts_no_more_trials():
    assert len(unlike_a_cold_start(start_up(lambda params: -distance(params)))) == 1


def test_a_failed_setting_attracts_none():
    assert not unlike_a_cold_start(start_up(lambda params: distance(params) or None))


def test_the_other_strategies_keep_their_start_up():
    tried = start_up(distance, strategy="adaptive")
    assert not unlike_a_cold_start(tried, strategy="adaptive")


def test_a_rule_still_holds_near_it():
    tried = start_up(distance, where=lambda params: params["x0"] >= 0.2)
    assert min(params["x0"] for params in tried) >= 0.2


def test_the_sampler_does_as_the_tuner():
    def objective(trial):
        trial.suggest_categorical("kind", SPACE["kind"])
        return distance({name: trial.suggest_float(name, 0, 1) for name in list(SPACE)[:-1]})

    study = optuna.create_study(sampler=SSOSampler(seed=0))
    study.enqueue_trial(GIVEN)
    study.optimize(objective, N_STARTUP_TRIALS)
    assert settings(study.trials)[1:] == start_up(distance)


def test_a_restored_tuner_still_knows_the_setting():
    tuner = Tuner(SPACE, seed=0)
    tuner.enqueue(GIVEN)
    tuner.optimize(distance, 3)
    restored = pickle.loads(pickle.dumps(tuner))
    assert settings(restored.ask(N_STARTUP_TRIALS - 3)) == start_up(distance)[2:]
