"""``cost_aware``, through each front end."""

import datetime
import math
import pickle
import time

import numpy as np
import optuna
import pytest

from sso_tune import Float, Int, SSOSampler, Tuner
from sso_tune._model.cost import predict_log_costs
from sso_tune._space.space import Space
from tests.helpers import PLANE, bowl, settings, suggest_plane
from tests.sklearn.models import Bowl, X, search

SIZED = {"x": Float(-5, 5), "size": Int(1, 1000, log=True)}


def spend(tuner, loss, cost, n_trials):
    for _ in range(n_trials):
        [candidate] = tuner.ask(1)
        tuner.tell(candidate, loss(candidate.params), cost=cost(candidate.params))
    return sum(cost(candidate.params) for candidate in tuner.history)


def size(params):
    return params["size"]


def miss(params):
    return (params["x"] - 2) ** 2


@pytest.mark.parametrize("penalty", [lambda x: 99, lambda x: 99 + x], ids=["fixed", "graded"])
def test_settings_that_return_a_penalty_at_once_do_not_attract_it(penalty):
    def n_penalties(cost_aware, seed):
        # The start-ups must be equally long, because they meet the penalty most often.
        tuner = Tuner(SIZED, cost_aware=cost_aware, n_startup_trials=10, seed=seed)
        spend(
            tuner,
            lambda p: penalty(p["x"]) if p["x"] < -1 else miss(p) + 9 / p["size"],
            lambda p: 0.001 if p["x"] < -1 else p["size"],
            30,
        )
        return sum(candidate.params["x"] < -1 for candidate in tuner.history)

    aware, blind = (sum(n_penalties(flag, seed) for seed in range(6)) for flag in (True, False))
    assert aware < 1.5 * blind


def test_it_does_not_pay_for_what_gains_nothing():
    aware, blind = (
        [spend(Tuner(SIZED, cost_aware=flag, seed=seed), miss, size, 30) for seed in range(4)]
        for flag in (True, False)
    )
    assert sum(aware) < sum(blind) / 3


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "by_size", [lambda n: n**-0.5, lambda n: -(n > 300)], ids=["slope", "step"]
)
def test_it_does_not_get_stuck_among_the_cheap(by_size, seed):
    tuner = Tuner(SIZED, cost_aware=True, seed=seed)
    spend(tuner, lambda params: miss(params) / 10 + by_size(size(params)), size, 80)
    assert tuner.best.params["size"] > 300


def test_the_unit_of_cost_is_free():
    tuners = [Tuner(SIZED, cost_aware=True, seed=0) for _ in range(2)]
    for tuner, unit in zip(tuners, (1e-9, 1e9), strict=True):
        spend(tuner, miss, lambda params, unit=unit: unit * size(params), 20)
    assert settings(tuners[0].history) == settings(tuners[1].history)


def test_costs_change_nothing_unless_asked_for():
    told, untold = Tuner(SIZED, seed=0), Tuner(SIZED, seed=0)
    spend(told, miss, size, 15)
    untold.optimize(miss, 15)
    assert told.history == untold.history


@pytest.mark.parametrize("way", ["storage", "pickle"])
def test_costs_survive_a_restart(way, db):
    options = {"cost_aware": True, "seed": 0}
    unbroken = Tuner(SIZED, **options)
    spend(unbroken, miss, size, 16)
    first = Tuner(SIZED, storage=db if way == "storage" else None, **options)
    spend(first, miss, size, 12)
    second = pickle.loads(pickle.dumps(first))
    if way == "storage":
        second = Tuner(SIZED, storage=db, **options)
    spend(second, miss, size, 4)
    assert second.history == unbroken.history


@pytest.mark.parametrize("cost", [0, -1.0, math.nan, math.inf, "slow", True, [1, 2]])
def test_a_bad_cost_is_refused_and_tells_nothing(cost):
    tuner = Tuner(PLANE, cost_aware=True)
    first, second = tuner.ask(2)
    with pytest.raises((TypeError, ValueError), match="cost must be"):
        tuner.tell(first, 1.0, cost=cost)
    with pytest.raises((TypeError, ValueError), match=r"cost\[1\] must be"):
        tuner.tell([first, second], [1.0, 2.0], cost=[1.0, cost])
    assert tuner.history == []


@pytest.mark.parametrize("costs", [3.0, [3.0]])
def test_a_batch_needs_a_cost_for_each(costs):
    tuner = Tuner(PLANE)
    with pytest.raises((TypeError, ValueError), match=r"2 candidates.* costs"):
        tuner.tell(tuner.ask(2), [1, 2], cost=costs)


@pytest.mark.filterwarnings("error", "ignore::ResourceWarning")
def test_some_costs_may_be_unknown():
    tuner = Tuner(PLANE, cost_aware=True, n_startup_trials=3, seed=0)
    costs = [np.float32(2), None, datetime.timedelta(minutes=1), 5]
    tuner.tell(tuner.ask(4), [1, 2, 3, None], cost=costs)
    tuner.tell(tuner.ask(1), [4])
    assert len(tuner.ask()) == 10


def test_it_warns_once_if_no_cost_is_ever_told():
    tuner = Tuner(PLANE, cost_aware=True)
    with pytest.warns(UserWarning, match="cost=seconds") as caught:
        [tuner.tell(candidate, 1.0) for candidate in tuner.ask(3)]
    assert len(caught) == 1


@pytest.mark.parametrize("front_end", [lambda **options: Tuner(PLANE, **options), SSOSampler])
def test_it_needs_the_guided_strategy(front_end):
    with pytest.raises(ValueError, match=r"cost_aware=True.*'paper'.*strategy='guided'"):
        front_end(cost_aware=True, strategy="paper")


@pytest.fixture
def clock(monkeypatch):
    """It stands still, except for the seconds added to it."""
    seconds = []
    for name in ("time", "perf_counter"):
        monkeypatch.setattr(time, name, lambda: 2e9 + sum(seconds))
    return seconds


def test_optimize_measures_the_cost(clock):
    def objective(params):
        clock.append(size(params))
        return miss(params)

    Tuner(SIZED, seed=0).optimize(objective, 30)
    blind = sum(clock)
    Tuner(SIZED, seed=0, cost_aware=True).optimize(objective, 30)
    assert sum(clock) - blind < blind / 2


@pytest.mark.parametrize("race", [False, True])
def test_the_search_measures_the_cost(clock, race):
    class Slow(Bowl):
        def score(self, X, y=None):
            clock.append(math.exp(self.y))
            return -abs(self.x - 3)

    def cost_after_the_start(cost_aware):
        fitted = search(Slow(), n_iter=40, race=race, cost_aware=cost_aware).fit(X)
        return np.exp(fitted.cv_results_["param_y"][10:]).sum()

    assert cost_after_the_start(True) < 0.7 * cost_after_the_start(False)


def test_the_sampler_reads_durations():
    def spent(cost_aware):
        sampler = pickle.loads(pickle.dumps(SSOSampler(seed=0, cost_aware=cost_aware)))
        study, total = optuna.create_study(sampler=sampler), 0
        for _ in range(30):
            trial = study.ask()
            params = suggest_plane(trial)
            total += (seconds := 10 * math.exp(params["y"]))
            stored = study._storage.get_trial(trial._trial_id)
            stored.datetime_start -= datetime.timedelta(seconds=seconds)
            study.tell(trial, miss(params))
        return total

    assert spent(True) < spent(False) / 2


def test_added_pruned_and_failed_trials_have_no_cost():
    def history(cost_aware):
        study = optuna.create_study(sampler=SSOSampler(seed=0, cost_aware=cost_aware))
        study.add_trials(source.trials)
        for state in [optuna.trial.TrialState.PRUNED, optuna.trial.TrialState.FAIL] * 3:
            suggest_plane(trial := study.ask())
            study.tell(trial, state=state)
        return settings(study.trials)

    source = optuna.create_study()
    for candidate in Tuner(PLANE, seed=1).ask():
        ranges = dict.fromkeys("xy", optuna.distributions.FloatDistribution(-5, 5))
        value = bowl(candidate.params)
        source.add_trial(
            optuna.create_trial(params=candidate.params, distributions=ranges, value=value)
        )
    assert history(True) == history(False)


def test_costs_that_the_settings_do_not_explain_are_ignored():
    space, rng = Space(PLANE), np.random.default_rng(0)
    points, pool = rng.random((40, 2)), rng.random((9, 2))
    noise = np.tile([0.0, 1.0], 20)
    assert np.ptp(predict_log_costs(space, np.repeat(points[:20], 2, axis=0), noise, pool)) == 0
    assert np.ptp(predict_log_costs(space, points, 4 * points[:, 0] + noise, pool)) > 1
