import math
import re
import statistics

import numpy as np
import optuna
import pytest
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution

from sso_tune import Float, Int, Tuner, summary
from sso_tune._analysis.ranges import wider
from tests.helpers import PLANE, bowl

SPACE = {"lr": Float(1e-5, 1e-2, log=True), "depth": Int(3, 12), "idle": Float(-3, 3)}


def searched(space, loss, n_trials=35, **options):
    tuner = Tuner(space, **{"seed": 0} | options)
    tuner.optimize(loss, n_trials)
    return tuner


def usual_edges(space, loss, n_trials=35, **options):
    """Return the ranges that are named most often, over five searches."""
    runs = (searched(space, loss, n_trials, seed=seed, **options) for seed in range(5))
    return list(statistics.mode(tuple(summary(run).at_edge) for run in runs))


def towards(lr, depth):
    return lambda p: math.log10(p["lr"] / lr) ** 2 + (p["depth"] - depth) ** 2 / 9


@pytest.mark.parametrize(
    ("lr", "depth", "named"),
    [(0.1, 7, ["lr"]), (1e-4, 16, ["depth"]), (1e-6, 0, ["lr", "depth"]), (4e-3, 4, [])],
)
def test_only_ranges_that_cut_off_the_optimum_are_named(lr, depth, named):
    assert usual_edges(SPACE, towards(lr, depth)) == named


def test_the_advice_leads_to_the_optimum_through_a_warm_start():
    first = searched(SPACE, towards(0.1, 7))
    assert "try Float(1e-05, 1, log=True)" in str(summary(first))
    space = SPACE | {"lr": Float(1e-5, 1, log=True)}
    seconds = [searched(space, towards(0.1, 7), 25, warm_start=first, seed=s) for s in range(3)]
    assert sum(run.best.value < 0.2 and not summary(run).at_edge for run in seconds) >= 2


def test_the_direction_is_heeded():
    tuner = searched(PLANE, lambda p: p["x"] - p["y"] ** 2 / 9, direction="maximize")
    assert "x  at its upper end" in str(summary(tuner))


def test_natural_ends_get_no_advice():
    space = {"share": Float(0.5, 1), "penalty": Float(0, 5), "min_samples_split": Int(2, 9)}
    space |= {"n": Int(1, 9), "depth": [3, 5, None], "flag": [0, 1]}
    tuner = searched(space, lambda p: sum(v or 0 for v in p.values()) - 20 * p["share"], 50)
    tuner.observe(dict(zip(space, [1, 0, 2, 1, None, 0], strict=True)), -16)
    assert list(tuner.best.params.values())[:4] == [1, 0, 2, 1]
    assert summary(tuner).at_edge == []


def test_pure_noise_and_too_few_trials_name_nothing():
    rng = np.random.default_rng(0)
    assert usual_edges(SPACE, lambda _: rng.random()) == []
    report = summary(searched(SPACE, towards(0.1, 7), 12))
    assert (report.at_edge, "Ranges: too early to say" in str(report)) == ([], True)


def test_with_several_objectives_only_a_range_that_holds_the_whole_front_back_is_named():
    def measure(p):
        return {"a": p["x"] + (p["y"] - 9) ** 2 / 9, "b": -p["x"] + (p["y"] - 9) ** 2 / 9}

    direction = {"a": "minimize", "b": "minimize"}
    assert usual_edges(PLANE, measure, 40, direction=direction) == ["y"]


def test_a_study_of_another_sampler_with_branches_and_pruned_trials():
    def objective(trial):
        loss = bowl({"x": trial.suggest_float("x", -5, 1), "y": trial.suggest_float("y", -5, 5)})
        if trial.suggest_categorical("kind", ["a", "b"]) == "b":
            loss += trial.suggest_int("n", 1, 4)
        if loss > 50:
            raise optuna.TrialPruned
        return loss

    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=0))
    study.optimize(objective, 60)
    report = summary(study)
    assert report.at_edge == ["x"]
    assert re.search(r"What mattered: [xy] \d+%", str(report))


@pytest.mark.parametrize(
    ("name", "distribution", "down", "up"),
    [
        ("x", FloatDistribution(-5, 5), "Float(-15, 5)", "Float(-5, 15)"),
        ("subsample", FloatDistribution(0.6, 0.9), "Float(0.3, 0.9)", "Float(0.6, 0.99)"),
        ("subsample", FloatDistribution(0.1, 1, log=True), "Float(0.01, 1, log=True)", None),
        (
            "C",
            FloatDistribution(1e-3, 1, log=True),
            "Float(1e-05, 1, log=True)",
            "Float(0.001, 100, log=True)",
        ),
        ("x", FloatDistribution(1, 10), "Float(0.1, 10)", "Float(1, 19)"),
        ("x", FloatDistribution(0, 0.3, step=0.1), None, "Float(0, 0.6, step=0.1)"),
        ("depth", IntDistribution(3, 12), "Int(1, 12)", "Int(3, 21)"),
        (
            "num_leaves",
            IntDistribution(4, 64, log=True),
            "Int(2, 64, log=True)",
            "Int(4, 1024, log=True)",
        ),
        ("width", IntDistribution(32, 128, step=32), None, "Int(32, 224, step=32)"),
        ("batch", CategoricalDistribution([64, 16, 32]), "[8, 16, 32, 64]", "[16, 32, 64, 128]"),
        ("depth", CategoricalDistribution([3, 5, 7]), "[1, 3, 5, 7]", "[3, 5, 7, 9]"),
    ],
)
def test_a_wider_range_keeps_its_kind_and_stops_at_a_natural_end(name, distribution, down, up):
    assert [wider(name, distribution, upwards=way) for way in (False, True)] == [down, up]
