"""The colony's covariance and step size, once the model has handed over."""

import math
import pickle

import numpy as np
import optuna
import pytest

from sso_tune import Float, SSOSampler, Tuner
from sso_tune._search import active_set, guided
from tests.helpers import PLANE, bowl, n_distinct, settings, suggest_plane

BOX = {f"x{i}": Float(-5, 5) for i in range(5)}
TURN = np.linalg.qr(np.random.default_rng(0).standard_normal((5, 5)))[0]


def valley(params):
    """Narrow, turned, off centre and not a quadratic."""
    turned = TURN @ (np.array([params[name] for name in BOX]) - [3, -1, 2, -4, 1])
    return math.sqrt(float(np.logspace(0, 4, 5) @ turned**2))


def tuned(objective, n_trials, space=BOX, seed=0, **options):
    tuner = Tuner(space, seed=seed, **options)
    tuner.optimize(objective, n_trials)
    return tuner


@pytest.fixture
def model_only(monkeypatch):
    return lambda: monkeypatch.setattr(guided, "handover_size", lambda *_: math.inf)


@pytest.mark.slow
def test_the_colony_follows_a_valley_much_further_than_the_model(model_only):
    ours = [tuned(valley, 600, seed=seed) for seed in range(3)]
    model_only()
    before = tuned(valley, 600)
    assert settings(ours[0].history[:150]) == settings(before.history[:150])
    assert np.median([tuner.best.value for tuner in ours]) < 1e-3 < before.best.value


@pytest.mark.slow
def test_it_gains_on_results_that_arrive_generations_late(monkeypatch):
    monkeypatch.setattr(active_set, "COUNTED_PER_ROUND", 40)  # so that the phase begins early

    def gain(seed):
        tuner = Tuner(BOX, seed=seed)
        running = tuner.ask(40)
        for _ in range(800):
            candidate = running.pop(0)
            tuner.tell(candidate, valley(candidate.params))
            running += tuner.ask(1)
        return min(c.value for c in tuner.history[:200]) / tuner.best.value

    assert np.median([gain(seed) for seed in range(3)]) > 3


def test_a_converged_colony_starts_afresh_and_the_best_is_kept():
    tuner = tuned(bowl, 500, PLANE)
    assert tuner.best.value < 1e-10
    assert sum(c.value > 10 for c in tuner.history[130:]) >= 5
    assert n_distinct(tuner.history) == 500


def test_an_optimum_in_a_corner_is_reached_without_repeats():
    tuner = tuned(lambda params: sum(params.values()), 300)
    assert (tuner.best.value, n_distinct(tuner.history)) == (-25, 300)


@pytest.mark.slow
def test_choices_and_branches_stay_open_and_a_better_one_moves_the_colony():
    space = [{"kind": ["a"], **BOX}, {"kind": ["b", "c"], **PLANE}]

    def loss(params):
        return valley(params) if params["kind"] == "a" else 1e3

    def best_in_the_new_branch(seed):
        tuner = tuned(loss, 260, space, seed)
        tuner.observe({"kind": "b", "x": 0, "y": 0}, -1)
        tuner.optimize(lambda p: bowl(p) - 11 if p["kind"] == "b" else loss(p), 120)
        return tuner.best.value

    assert np.median([best_in_the_new_branch(seed) for seed in range(3)]) < -10.9


def test_a_better_result_from_far_away_moves_the_colony():
    def far_well(params):
        return sum((value - 4) ** 2 for value in params.values()) - 50

    tuner = tuned(valley, 250)
    found = dict.fromkeys(BOX, 3.5)
    tuner.observe(found, far_well(found))
    # The well must be wider than the colony's steps, and the valley's floor lies outside it.
    tuner.optimize(lambda params: far_well(params) if far_well(params) < 0 else valley(params), 20)
    assert np.median([candidate.value for candidate in tuner.history[-20:]]) < -25


@pytest.mark.slow
def test_it_goes_on_after_an_outage_and_beside_a_region_of_failures():
    def beside_failures(params):
        return valley(params) if params["x0"] < 3.001 else None

    def share_of_loss_left(seed):
        tuner = tuned(valley, 200, seed=seed)
        before = tuner.best.value
        with pytest.warns(UserWarning, match="fail"):
            tuner.optimize(lambda params: None, 60)
        tuner.optimize(beside_failures, 500)
        return tuner.best.value / before

    assert np.median([share_of_loss_left(seed) for seed in range(3)]) < 1 / 20


@pytest.mark.parametrize("n_before", [149, 150, 155, 260])
def test_a_restored_tuner_goes_on_as_the_unbroken_one(n_before):
    tuner = tuned(valley, n_before)
    twin = pickle.loads(pickle.dumps(tuner))
    for each in (tuner, twin):
        each.optimize(valley, 25)
    assert settings(twin.history) == settings(tuner.history)


def test_the_sampler_takes_the_same_path_as_the_tuner():
    study = optuna.create_study(sampler=SSOSampler(seed=0))
    study.optimize(lambda trial: bowl(suggest_plane(trial)), 160)
    assert settings(study.trials) == settings(tuned(bowl, 160, PLANE).history)


def test_a_narrowed_range_is_searched_although_the_best_is_outside():
    def best_in_the_narrow_range(seed):
        study = optuna.create_study(sampler=SSOSampler(seed=seed))
        study.optimize(lambda trial: bowl(suggest_plane(trial)), 130)
        study.optimize(lambda t: bowl({n: t.suggest_float(n, -5, 0) for n in "xy"}), 40)
        return min(trial.value for trial in study.trials[130:])

    assert np.median([best_in_the_narrow_range(seed) for seed in range(3)]) < 9.1


def constrained(trial):
    return [trial.params["x"]]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["constraints", "two objectives", "one float"])
def test_the_model_keeps_the_searches_that_the_colony_cannot_take(kind, model_only):
    def objective(trial):
        if kind == "one float":
            return bowl({"x": trial.suggest_float("x", -5, 5), "y": trial.suggest_int("y", -5, 5)})
        params = suggest_plane(trial)
        return (bowl(params), params["x"]) if kind == "two objectives" else bowl(params)

    def path():
        sampler = SSOSampler(seed=0, constraints_func=constrained if "con" in kind else None)
        directions = ["minimize"] * (1 + (kind == "two objectives"))
        study = optuna.create_study(sampler=sampler, directions=directions)
        study.optimize(objective, 130)
        return settings(study.trials)

    ours = path()
    model_only()
    assert ours == path()
