"""``recommend``: the settings that are best on average, and what to expect of them."""

import functools
import math

import numpy as np
import optuna
import pytest
from sklearn.datasets import load_iris
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import MinMaxScaler, StandardScaler

from sso_tune import Float, SSOSearchCV, Tuner, recommend, summary
from sso_tune._analysis import noise
from tests.helpers import MIXED, PLANE, bowl, mixed_loss, suggest_plane
from tests.summary.runs import scattered, text_of


@functools.cache
def noisy_bowl(seed, direction="minimize", unit=1.0):
    factor = -unit if direction == "maximize" else unit

    def result(params, rng):
        return factor * (bowl(params) + rng.normal(0, 6))

    return scattered(PLANE, result, 120, seed, direction=direction)


def repeated(results, **options):
    """A tuner that has observed these results of each choice."""
    tuner = Tuner({"kind": list(results)}, allow_repeats=True, **options)
    for kind, values in results.items():
        for value in values:
            tuner.observe({"kind": kind}, value)
    return tuner


@pytest.mark.slow
def test_under_noise_the_pick_is_better_than_the_best_trial_and_its_value_is_honest():
    tuners = [noisy_bowl(seed) for seed in range(12)]
    picks = list(map(recommend, tuners))
    truths = np.array([bowl(pick.params) for pick in picks])
    values, errors = np.array([(pick.value, pick.error) for pick in picks]).T
    assert truths.mean() < np.mean([bowl(tuner.best.params) for tuner in tuners])
    assert np.mean(abs(values - truths) < 2 * errors) >= 0.75
    assert 0.5 < np.median(errors) < 3  # one result alone has an error of 6
    for tuner, pick in zip(tuners, picks, strict=True):
        assert pick.params in [candidate.params for candidate in tuner.history]
        assert tuner.best.value == min(candidate.value for candidate in tuner.history) < pick.value


@pytest.mark.parametrize(("sign", "unit"), [(-1, 1.0), (1, 2.0**-200), (-1, 2.0**200)])
def test_the_value_is_in_the_users_direction_and_units(sign, unit):
    plain = recommend(noisy_bowl(0))
    pick = recommend(noisy_bowl(0, "maximize" if sign < 0 else "minimize", unit))
    assert pick.params == plain.params
    assert (sign * pick.value / unit, pick.error / unit) == pytest.approx(
        (plain.value, plain.error)
    )


@pytest.mark.slow
@pytest.mark.parametrize("n_trials", [3, 12, 40, 80])
@pytest.mark.parametrize(
    ("space", "loss"),
    [
        (PLANE, bowl),
        (MIXED, mixed_loss),
        (PLANE, lambda params: round(bowl(params))),
        (PLANE, lambda params: 1e300 if params["x"] < 0 else bowl(params)),
        (PLANE, lambda params: math.inf if params["x"] < -3 else bowl(params)),
    ],
    ids=["smooth", "mixed", "stepped", "penalty", "infinite"],
)
def test_without_noise_it_is_the_best_trial(space, loss, n_trials):
    def is_the_best_trial(seed):
        tuner = Tuner(space, seed=seed)
        tuner.optimize(loss, n_trials)
        pick = recommend(tuner)
        is_best = (pick.params, pick.value) == (tuner.best.params, tuner.best.value)
        return is_best and "Recommended" not in str(summary(tuner))

    assert sum(map(is_the_best_trial, range(3))) >= 2


def rugged_bowl(params):
    """An exact loss that jumps between neighbours, as a training with a fixed seed does."""
    return bowl(params) + 4 * math.sin(1e6 * (params["x"] + 2 * params["y"]))


@pytest.mark.parametrize("seed", range(3))
def test_one_repeat_shows_that_a_rugged_objective_is_exact(seed):
    tuner = Tuner(PLANE)
    for x, y in np.random.default_rng(seed).uniform(-5, 5, (100, 2)):
        tuner.observe({"x": x, "y": y}, rugged_bowl({"x": x, "y": y}))
    best = tuner.best
    assert "the best trial stands" in " ".join(str(summary(tuner)).split())
    tuner.observe(best.params, rugged_bowl(best.params))
    pick = recommend(tuner)
    assert (pick.params, pick.value, pick.error) == (best.params, best.value, 0)
    assert "Recommended" not in str(summary(tuner))


def test_a_repeat_of_a_common_value_does_not_show_that_the_results_are_exact():
    rng, tuner = np.random.default_rng(0), Tuner({"x": Float(0, 1)})
    for x in rng.random(100):
        tuner.observe({"x": x}, round(4 * x + rng.normal()))
    usual = next(candidate for candidate in tuner.history if candidate.value == 2)
    tuner.observe(usual.params, usual.value)
    assert recommend(tuner).value > tuner.best.value


def test_exact_results_have_no_error_and_a_single_one_has_an_unknown_error():
    assert recommend(repeated({"a": [2, 2, 2], "b": [1, 1, 1], "c": [5, 5]})).error == 0
    assert recommend(repeated({"a": [0.25, 0.25], "b": [0.5]})).error == 0
    assert recommend(repeated({"a": [48213, 48213], "b": [51007], "c": [60001]})).error == 0
    assert math.isnan(recommend(repeated({"a": [2]})).error)


@pytest.mark.parametrize(
    "results",
    [
        {"a": [0, 0], "b": [1, 1]},
        {"a": [0], "b": [0], "c": [0]},
        {"a": [0] * 15, "b": [0], "c": [1], "d": [1]},
        {"a": [3, 3], "b": [5], "c": [4], "d": [7]},
    ],
)
def test_passes_and_small_counts_can_agree_by_chance(results):
    assert recommend(repeated(results)).error > 0


def test_repeats_that_differ_by_a_trace_leave_the_best_trial_with_a_small_error():
    tuner = scattered(PLANE, lambda params, _: bowl(params), 40, seed=0)
    best = tuner.best
    tuner.observe(best.params, best.value + 1e-7)
    pick = recommend(tuner)
    assert (pick.params, pick.value) == (best.params, pytest.approx(best.value, abs=0.1))
    assert 0 < pick.error < 0.1


def test_a_setting_that_usually_wins_but_is_worse_on_average_is_passed_over():
    rng = np.random.default_rng(0)
    risky = np.tile([1, 1, 1, 1, 30], 8) + rng.normal(0, 0.2, 40)
    pick = recommend(repeated({"risky": risky, "steady": rng.normal(3, 0.2, 40)}))
    assert pick.params == {"kind": "steady"}


def test_repeats_are_pooled():
    rng = np.random.default_rng(0)
    results = {"lucky": [-4, *rng.normal(2, 1, 99)], "steady": rng.normal(1, 1, 100), "poor": [4]}
    pick = recommend(repeated(results))
    assert pick.params == {"kind": "steady"}
    assert pick.value == pytest.approx(results["steady"].mean(), abs=0.05)
    assert 0.08 < pick.error < 0.25


def test_one_setting_alone_gets_its_mean_and_standard_error():
    pick = recommend(repeated({"a": [1, 2, 3, 6]}))
    assert (pick.value, pick.error) == pytest.approx((3, np.std([1, 2, 3, 6], ddof=1) / 2))


def test_it_stays_within_the_limits():
    rng, tuner = np.random.default_rng(0), Tuner(PLANE, limits={"x": (None, 1)}, seed=0)
    for x, y in rng.uniform(-5, 5, (80, 2)):
        params = {"x": x, "y": y}
        tuner.observe(params, {"value": bowl(params) + rng.normal(0, 4), "x": x})
    assert min(tuner.history, key=lambda candidate: candidate.value).params["x"] > 1
    assert -1 < recommend(tuner).params["x"] <= 1


def test_a_setting_that_sometimes_breaks_a_limit_is_passed_over():
    def runs(values, sizes):
        return [{"value": v, "mb": mb} for v, mb in zip(values, sizes, strict=True)]

    results = {"risky": runs([1, 2, 1.5], [4, 6, 4]), "safe": runs([3, 4, 3.2], [1, 1, 1])}
    assert recommend(repeated(results, limits={"mb": (None, 5)})).params == {"kind": "safe"}


def test_several_objectives_are_refused():
    tuner = Tuner(PLANE, direction={"a": "minimize", "b": "minimize"})
    with pytest.raises(ValueError, match=r"one objective, but this run has 2.*tuner\.front"):
        recommend(tuner)


def test_a_run_without_a_usable_result_is_refused():
    with pytest.raises(ValueError, match=r"no trial has finished with a value\. Run more"):
        recommend(repeated({"a": [None]}))
    with pytest.raises(ValueError, match="with a value within the limits"):
        recommend(repeated({"a": [{"value": 1, "mb": 9}]}, limits={"mb": (None, 5)}))
    with pytest.raises(TypeError, match="Expected a Tuner, a fitted search or an Optuna study"):
        recommend([0.5])


def test_it_reads_a_study_of_any_sampler_with_branches_failures_and_pruning():
    def objective(trial):
        loss = bowl(suggest_plane(trial)) + rng.normal(0, 3)
        if trial.suggest_categorical("kind", ["a", "b"]) == "b":
            loss += 5 + trial.suggest_int("n", 1, 4)
        if loss > 60:
            raise optuna.TrialPruned
        return math.nan if trial.number % 10 == 3 else loss

    rng = np.random.default_rng(0)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=0))
    study.optimize(objective, 80)
    pick = recommend(study)
    assert (pick.params["kind"], pick.params.keys()) == ("a", {"x", "y", "kind"})
    assert study.best_value < pick.value == pytest.approx(bowl(pick.params), abs=2 * pick.error)


def test_the_settings_are_the_users_own_objects():
    rng = np.random.default_rng(0)
    pick = recommend(repeated({(8, 8): rng.normal(1, 1, 20), math.sin: rng.normal(0, 1, 20)}))
    assert pick.params == {"kind": math.sin}


@pytest.mark.parametrize("kind", [GridSearchCV, functools.partial(SSOSearchCV, n_iter=20)])
def test_a_fitted_search_gives_settings_that_its_estimator_takes(kind):
    def noisy_score(model, X, y):
        return -abs(model[-1].n_neighbors - 9) + rng.normal(0, 3)

    rng = np.random.default_rng(0)
    model = Pipeline([("scale", StandardScaler()), ("near", KNeighborsClassifier())])
    space = {"scale": [StandardScaler(), MinMaxScaler()], "near__n_neighbors": range(1, 19)}
    search = kind(model, space, scoring=noisy_score, cv=2).fit(*load_iris(return_X_y=True))
    pick = recommend(search)
    assert isinstance(model.set_params(**pick.params)[0], StandardScaler | MinMaxScaler)
    assert pick.value <= search.best_score_


def test_a_run_beyond_the_models_size_is_still_judged(monkeypatch):
    monkeypatch.setattr(noise, "MOST_FITTED", 40)
    monkeypatch.setattr(noise, "MOST_MODELLED", 80)
    rng, tuner = np.random.default_rng(0), Tuner({"x": Float(0, 1)})
    for x in rng.random(1100):
        tuner.observe({"x": x}, 10 * (x - 0.3) ** 2 + rng.normal(0, 0.5))
    pick = recommend(tuner)
    assert pick.params["x"] == pytest.approx(0.3, abs=0.15)
    assert pick.value > tuner.best.value + 0.5


def test_the_summary_shows_a_pick_that_differs_from_the_best_trial():
    runs = map(noisy_bowl, range(12))
    tuner = next(run for run in runs if recommend(run).params != run.best.params)
    pick, text = recommend(tuner), text_of(tuner)
    [id_] = [candidate.id for candidate in tuner.history if candidate.params == pick.params]
    assert id_ != tuner.best.id
    assert f"Recommended: trial {id_}. The results look noisy" in text
    assert f"Expect {pick.value:.4g} on average (standard error {pick.error:.2g})." in text


def test_the_summary_says_so_if_it_cannot_tell_whether_there_is_noise():
    tuner = scattered(PLANE, lambda params, rng: 0, 15, seed=0)
    assert "Noise: the results cannot tell whether there is any." in text_of(tuner)
    assert "Noise" not in text_of(scattered(PLANE, lambda params, rng: bowl(params), 60, seed=0))


def test_the_summary_is_sure_of_noise_once_repeats_have_differed():
    rng = np.random.default_rng(0)
    text = str(summary(repeated({"a": rng.normal(1, 1, 20), "b": rng.normal(0, 1, 20)})))
    assert "The results are noisy" in " ".join(text.split())
    assert "stands" not in text
