"""How an earlier search guides a new one, seen through the tuner."""

import functools
import math
import pickle
from unittest import mock

import numpy as np
import optuna
import pytest
from scipy import stats

from sso_tune import Float, Int, SSOSampler, Tuner
from sso_tune._model import warm_start
from tests.helpers import MIXED, PLANE, bowl, mixed_loss, n_distinct, settings


def tuned(objective, n_trials, space=MIXED, seed=1, **options):
    tuner = Tuner(space, seed=seed, **options)
    tuner.optimize(objective, n_trials)
    return tuner


@functools.cache
def old():
    return tuned(mixed_loss, 50, seed=0)


def typical_best(objective, n_trials, space=MIXED, **options):
    return np.median([tuned(objective, n_trials, space, s, **options).best.value for s in range(5)])


def moved(params):
    return mixed_loss({**params, "x": params["x"] - 0.3})


def test_a_related_search_gives_a_head_start_and_stays_out_of_the_history(strategy):
    warm = typical_best(moved, 8, strategy=strategy, warm_start=old())
    assert warm < typical_best(moved, 8, strategy=strategy) / 4
    tuner = Tuner(MIXED, strategy=strategy, warm_start=old())
    assert (tuner.history, tuner.pending, tuner.to_study().trials) == ([], [], [])
    with pytest.raises(ValueError, match="no best"):
        _ = tuner.best
    assert n_distinct(tuner.ask(30)) == 30


def test_the_model_uses_it_beyond_the_first_trials():
    def without_hints(seed):
        tuner = Tuner(MIXED, seed=seed)
        for candidate in Tuner(MIXED, seed=seed, warm_start=old()).ask(5):
            tuner.enqueue(candidate.params)
        tuner.optimize(moved, 15)
        return tuner

    def typical_loss(tuners):
        return np.median([c.value for tuner in tuners for c in tuner.history[5:]])

    hinted = [tuned(moved, 15, seed=seed, warm_start=old()) for seed in range(12)]
    assert typical_loss(hinted) < typical_loss(map(without_hints, range(12))) / 1.5


def test_a_misleading_source_is_overruled():
    misleading = tuned(mixed_loss, 50, direction="maximize")
    assert typical_best(mixed_loss, 50, warm_start=misleading) < 0.2


def test_only_the_order_of_the_old_values_counts():
    rescaled = Tuner(MIXED, direction="maximize")
    for candidate in old().history:
        rescaled.observe(candidate.params, 7 - 1e9 * math.sqrt(candidate.value))
    first, second = (tuned(moved, 15, warm_start=source) for source in (old(), rescaled))
    assert settings(first.history) == settings(second.history)


def test_a_range_that_was_too_narrow_is_left_behind():
    narrow = tuned(bowl, 30, {"x": Float(-5, 0), "y": Float(-5, 5)})
    assert typical_best(bowl, 20, PLANE, warm_start=narrow) < 0.05


@pytest.mark.parametrize(
    ("space", "expected"),
    [
        ({"x": Float(1, 3)}, {"x": 2}),
        ({"x": Float(3, 9), "kind": ["b", "z"]}, {"x": 3, "kind": "b"}),
        ({"x": [-4, 1.9, 5], "n": [1, 8, 64], "new": Float(0, 1)}, {"x": 1.9, "n": 8}),
        ({"x": stats.norm(0, 3), "n": Float(1, 50)}, {"x": 2, "n": 7}),
        ({"x": Int(-9, 9), "n": [None, Int(2, 30)]}, {"x": 2, "n": 7}),
        ({"model__x": Float(-5, 5), "model__kind": ["a", "b"]}, {"model__x": 2}),
        (
            [{"kind": ["a"], "z": Float(0, 1)}, {"kind": ["b"], "x": Float(0, 4)}],
            {"kind": "b", "x": 2},
        ),
    ],
)
def test_the_first_trial_is_near_the_old_best_in_any_space(space, expected):
    [first] = Tuner(space, seed=0, warm_start=old()).ask(1)
    for name, value in expected.items():
        assert first.params[name] == (value if name == "kind" else pytest.approx(value, rel=0.3))


@pytest.mark.parametrize("values", [[1.0], [2.0] * 6, [math.inf, -math.inf, 1e300, 0, None]])
def test_a_source_with_next_to_nothing_in_it_does_no_harm(values):
    source = Tuner(MIXED, seed=0)
    source.tell(source.ask(len(values)), values)
    assert tuned(mixed_loss, 45, warm_start=source).best.value < 0.5


def test_old_favourites_are_not_repeated_even_where_repeats_are_allowed():
    assert n_distinct(tuned(moved, 5, allow_repeats=True, warm_start=old()).history) == 5


def test_a_finite_space_is_still_exhausted():
    assert len(tuned(mixed_loss, 99, MIXED | {"x": 2, "n": [1, 7]}, warm_start=old()).history) == 6


@pytest.mark.parametrize("n_before", [0, 3, 12])
def test_a_pickle_goes_on_alike_and_holds_plain_data(n_before):
    tuner = tuned(moved, n_before, warm_start=old())
    assert b"numpy" not in pickle.dumps(tuner)
    assert b"sso_tune._" not in pickle.dumps(tuner)
    twin = pickle.loads(pickle.dumps(tuner))
    for each in (tuner, twin):
        each.optimize(moved, 8)
    assert settings(twin.history) == settings(tuner.history)


def first_trial_with(is_new, space, seed, **options):
    history = tuned(lambda params: params.get("x", 0) ** 2, 12, space, seed, **options).history
    return next(c.id for c in history if is_new(c.params))


NOVELTIES = {
    "a choice": (MIXED | {"kind": ["a", "b", "c", "new"]}, lambda p: p["kind"] == "new"),
    "a branch": ([MIXED, {"other": Float(0, 1)}], lambda p: "other" in p),
    "a range": (MIXED | {"x": Float(-5, 15)}, lambda p: p["x"] > 7),
}


@pytest.mark.parametrize("novelty", NOVELTIES)
@pytest.mark.parametrize("seed", range(4))
def test_what_no_source_has_seen_is_tried_as_early_as_in_a_cold_search(novelty, seed):
    space, is_new = NOVELTIES[novelty]
    cold = first_trial_with(is_new, space, seed)
    assert first_trial_with(is_new, space, seed, warm_start=old()) <= max(cold, 1)


def test_a_new_choice_is_tried_within_one_large_ask_too():
    space, is_new = NOVELTIES["a choice"]
    assert any(map(is_new, settings(Tuner(space, seed=0, warm_start=old()).ask(10))))


def test_the_sampler_tries_a_new_branch_as_early_as_in_a_cold_search():
    def search(models, n_trials, **options):
        def objective(trial):
            model = trial.suggest_categorical("model", models)
            return models.index(model) + trial.suggest_float(f"{model}_rate", 0, 1)

        study = optuna.create_study(sampler=SSOSampler(seed=0, **options))
        study.optimize(objective, n_trials)
        return study

    def first_new(**options):
        trials = search(["a", "b", "new"], 10, **options).trials
        return [trial.params["model"] for trial in trials].index("new")

    assert first_new(warm_start=search(["a", "b"], 20)) <= max(first_new(), 1)


def share_of_cold_trials(objective, source_direction):
    """The share of fourth and fifth trials, after the blind one, that a cold search has too."""
    is_cold = []
    for seed in range(12):
        source = tuned(bowl, 20, PLANE, seed + 100, direction=source_direction)
        tried = settings(tuned(objective, 5, PLANE, seed, warm_start=source).history)
        cold = settings(Tuner(PLANE, seed=seed).ask(5))
        is_cold += [params in cold for params in tried[3:]]
    return np.mean(is_cold)


def test_the_seeds_of_a_source_that_the_results_bear_out_are_kept():
    assert share_of_cold_trials(bowl, "minimize") < 0.3


def test_a_contradicted_source_gives_way_to_a_cold_start_up():
    assert share_of_cold_trials(bowl, "maximize") > 0.5


def test_seeds_that_now_fail_contradict_their_source():
    def out_of_memory(params):
        return None if params["x"] > 0 else bowl(params)

    assert share_of_cold_trials(out_of_memory, "minimize") > 0.5


@pytest.mark.parametrize("before", [{}, {"new": 0.5}, {"new": Float(1, 1.1)}])
def test_with_a_new_parameter_the_old_best_is_followed_by_a_cold_start_up(before):
    space = PLANE | {"new": Float(0, 1)}
    source = tuned(bowl, 30, PLANE | before)
    first, *others = tuned(bowl, 10, space, warm_start=source).history
    cold = settings(Tuner(space, seed=1).ask(10))
    assert first.value < 0.1
    assert all(params in cold for params in settings(others[:4]))
    # The model now takes over, except for trials in regions that the source never tried.
    assert not all(params in cold for params in settings(others[4:]))


@pytest.mark.slow
def test_a_new_parameter_that_leaves_the_optimum_alone_keeps_the_head_start():
    def distance(params):
        return sum((value - 0.8) ** 2 for value in params.values())

    def best_after_14(seed, source=None):
        return tuned(distance, 14, space | {"new": Float(0, 1)}, seed=seed, warm_start=source).best

    space = {f"x{i}": Float(0, 1) for i in range(6)}
    source = tuned(distance, 50, space)
    warm = np.median([best_after_14(seed, source).value for seed in range(15)])
    assert warm < 0.01 < np.median([best_after_14(seed).value for seed in range(15)]) / 10


def test_an_outage_does_not_count_against_the_source():
    tuner = Tuner(MIXED, seed=0, warm_start=old())
    tuner.tell(tuner.ask(8), [None] * 8)
    tuner.optimize(moved, 12)
    assert tuner.best.value < 0.1


def test_a_rebuilt_search_does_not_fit_its_sources_again():
    source = old()
    with mock.patch.object(warm_start, "SourceModel", wraps=warm_start.SourceModel) as fitted:
        tuner = Tuner(MIXED, seed=0, warm_start=source)
        for _ in range(3):
            tuner.cancel(tuner.ask(2))
    assert fitted.call_count == 1
