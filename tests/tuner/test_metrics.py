import math
import pickle

import numpy as np
import optuna
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sso_tune import SSOSampler, Tuner
from tests.helpers import PLANE, bowl, settings, suggest_plane

TWO = {"error": "minimize", "speed": "maximize"}
ONE = {"error": "minimize"}
LIMITS = {"mb": (None, 2)}
RESULT = {"error": 1, "speed": 2, "mb": 1}


def measure(params):
    return {"error": bowl(params), "speed": -abs(params["x"] + 2), "mb": params["x"]}


def tuned(n_trials=20, direction=TWO, limits=LIMITS, **options):
    tuner = Tuner(PLANE, direction=direction, limits=limits, **{"seed": 0} | options)
    tuner.optimize(measure, n_trials)
    return tuner


@pytest.fixture(params=["in memory", "stored"])
def storage(request, tmp_path):
    return tmp_path / "run.db" if request.param == "stored" else None


@given(st.lists(st.tuples(*[st.integers(0, 4)] * 3), max_size=15))
def test_the_front_is_the_feasible_candidates_that_none_dominates(results):
    tuner = Tuner(PLANE, direction=TWO, limits={"mb": (1, 3)})
    for place, result in enumerate(results):
        tuner.observe({"x": place / 10, "y": 0}, dict(zip(RESULT, result, strict=True)))
    feasible = {i: (error, -speed) for i, (error, speed, mb) in enumerate(results) if 1 <= mb <= 3}
    expected = [
        id_
        for id_, (a, b) in sorted(feasible.items(), key=lambda pair: pair[::-1])
        if not any(c <= a and d <= b and (c, d) != (a, b) for c, d in feasible.values())
    ]
    assert [candidate.id for candidate in tuner.front] == expected


def test_best_with_several_objectives_points_to_the_front():
    tuner = tuned(5)
    with pytest.raises(ValueError, match=r"tuner\.front"):
        _ = tuner.best
    assert {candidate.value for candidate in tuner.history} == {None}
    assert repr(tuner).startswith("Tuner(minimize error, maximize speed over ['x', 'y'], 5 finis")


def test_limits_steer_one_objective_to_their_boundary():
    tuner = tuned(40, ONE)
    assert tuner.best.value == tuner.best.metrics["error"] == pytest.approx(1, abs=0.1)
    assert tuner.best.metrics["mb"] <= 2
    assert tuner.front == [tuner.best]


def test_an_objective_without_a_name_is_called_value():
    tuner = Tuner(PLANE, direction="maximize", limits=LIMITS)
    tuner.observe({"x": 0, "y": 0}, {"value": 9, "mb": 3})
    with pytest.raises(ValueError, match=r"no trial has finished with a value within limits="):
        _ = tuner.best
    tuner.observe({"x": 1, "y": 0}, {"value": 5, "mb": 2})
    assert tuner.best.value == 5
    assert list(tuner.to_frame()) == ["id", "generation", "state", "value", "mb", "feasible", *"xy"]


def test_one_named_objective_also_takes_a_plain_number():
    tuner = Tuner(PLANE, direction=ONE)
    tuner.tell(tuner.ask(1), [0.5])
    assert (tuner.best.value, tuner.best.metrics) == (0.5, {"error": 0.5})


def test_further_names_are_kept_exactly_and_shown_in_the_frame(storage):
    tuner = Tuner(PLANE, direction=TWO, limits=LIMITS, storage=storage)
    extras = {"note": "nan", "gap": math.inf, "epochs": np.int64(3), "curve": np.arange(2), "x": 7}
    tuner.tell(tuner.ask(2), [RESULT | extras, RESULT | {"mb": math.inf}])
    tuner = pickle.loads(pickle.dumps(tuner))
    assert tuner.history[0].metrics == RESULT | extras | {"curve": [0, 1]}
    frame = tuner.to_frame()
    assert list(frame)[3:] == [*RESULT, *list(extras)[:-1], "metric_x", "feasible", "x", "y"]
    assert (list(frame["feasible"]), frame["epochs"][0]) == ([True, False], 3)


@pytest.mark.parametrize(
    "failure", [None, math.nan, RESULT | {"speed": None}, RESULT | {"mb": math.nan}]
)
def test_none_or_nan_in_a_needed_place_is_a_failure(failure, storage):
    tuner = Tuner(PLANE, direction=TWO, limits=LIMITS, storage=storage)
    tuner.tell(tuner.ask(1)[0], failure)
    tuner = pickle.loads(pickle.dumps(tuner))
    assert ([candidate.state for candidate in tuner.history], tuner.front) == (["failed"], [])


@pytest.mark.parametrize(
    ("result", "kind", "message"),
    [
        ({"eror": 1, "speed": 2, "mb": 1}, ValueError, "lacks 'error'.*Is 'eror' a misspelling"),
        ({"error": 1, "speed": 2}, ValueError, "lacks 'mb'"),
        (0.5, TypeError, "must be a dict with 'error', 'speed', 'mb'"),
        ((1, 2, 1), TypeError, "must be a dict"),
        (RESULT | {"speed": "fast"}, TypeError, r"\['speed'\] must be one real number"),
        (RESULT | {"model": object()}, TypeError, r"\['model'\] must be a number, a string"),
    ],
)
def test_a_result_with_a_wrong_name_or_kind_changes_nothing(result, kind, message, storage):
    tuner = Tuner(PLANE, direction=TWO, limits=LIMITS, storage=storage)
    with pytest.raises(kind, match=message):
        tuner.optimize(lambda _: result, 3, catch=Exception)
    asked = [*tuner.pending, *tuner.ask(1)]
    with pytest.raises(kind, match=message):
        tuner.tell(asked, [RESULT, result])
    with pytest.raises(kind, match=message):
        tuner.observe({"x": 0, "y": 0}, result)
    assert (tuner.history, tuner.pending) == ([], asked)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"direction": ["minimize", "maximize"]}, "gives its objectives no names"),
        ({"direction": {}}, "direction is an empty dict"),
        ({"direction": {"error": "min"}}, r"direction\['error'\] must be one of"),
        ({"direction": {0: "minimize"}}, "names in direction must be non-empty strings"),
        ({"limits": [("mb", 50)]}, "limits must be a dict"),
        ({"limits": {"mb": 50}}, r"limits\['mb'\] must be \(lowest, highest\)"),
        ({"limits": {"mb": (None, math.inf)}}, "has no end"),
        ({"limits": {"mb": (5, 1)}}, "lowest above its highest"),
        ({"limits": {"mb": (math.nan, 1)}}, "must be a finite number"),
    ],
)
def test_bad_directions_and_limits_are_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Tuner(PLANE, **options)


def test_a_tuner_without_names_says_how_to_give_a_dict():
    with pytest.raises(TypeError, match="To give a dict, name what to optimise"):
        Tuner(PLANE).observe({"x": 0, "y": 0}, {"error": 1})


def test_observe_takes_the_rows_of_a_table():
    tuner = Tuner(PLANE, direction=TWO)
    tuner.observe({"x": 0, "y": 0}, pd.Series({"error": 1.0, "speed": 2.0}))
    tuner.observe({"x": 1, "y": 0}, {"error": "1", "speed": "2.0"})
    assert [candidate.metrics for candidate in tuner.front] == [{"error": 1, "speed": 2}] * 2


@pytest.mark.slow
def test_it_is_an_ordinary_optuna_study(storage):
    tuner = tuned(storage=storage)
    study = tuner.to_study()
    if storage:
        study = optuna.load_study(study_name="sso_tune", storage=f"sqlite:///{storage}")
    assert [direction.name for direction in study.directions] == ["MINIMIZE", "MAXIMIZE"]
    assert study.metric_names == ["error", "speed"]
    assert {trial.number for trial in study.best_trials} == {c.id for c in tuner.front}
    for trial in study.trials:
        told = measure(trial.params)
        assert trial.values == [told["error"], told["speed"]]
        assert list(trial.system_attrs["constraints"]) == [told["mb"] - 2]
        assert trial.user_attrs == {"mb": told["mb"]}


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("strategy", ["guided", "adaptive", "paper"])
@pytest.mark.parametrize("direction", [ONE, TWO])
def test_with_one_seed_it_matches_the_sampler(direction, strategy):
    def excesses(trial):
        return [-4 - trial.params["x"], trial.params["x"] - 2]

    sampler = SSOSampler(seed=0, strategy=strategy, constraints_func=excesses)
    study = optuna.create_study(sampler=sampler, directions=list(direction.values()))
    study.optimize(lambda trial: list(map(measure(suggest_plane(trial)).get, direction)), 30)
    tuner = tuned(30, direction, {"mb": (-4, 2)}, strategy=strategy)
    assert settings(tuner.history) == settings(study.trials)


@pytest.mark.slow
def test_it_resumes_and_unpickles_as_if_it_had_never_stopped(tmp_path):
    whole, half = tuned(24), pickle.loads(pickle.dumps(tuned(14)))
    half.optimize(measure, 10)
    tuned(14, storage=tmp_path / "run.db")
    assert whole.history == half.history == tuned(10, storage=tmp_path / "run.db").history


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"direction": ONE}, "the direction was minimize and maximize"),
        ({"direction": {"loss": "minimize", "speed": "maximize"}}, "the objectives changed"),
        ({"limits": {"mb": (None, 3)}}, r"the limits changed \('mb' was \(None, 2.0\)"),
        ({"limits": None}, "the limits changed"),
    ],
)
def test_other_objectives_or_limits_are_another_problem(change, message, tmp_path):
    tuned(2, storage=tmp_path / "run.db")
    with pytest.raises(ValueError, match=message):
        tuned(2, storage=tmp_path / "run.db", **change)


@pytest.mark.slow
def test_a_trial_that_optuna_finished_is_not_taken_to_meet_the_limits(tmp_path):
    tuner = tuned(12, storage=tmp_path / "run.db")
    [candidate] = tuner.ask(1)
    tuner.to_study().tell(candidate.id, [-1, 1])
    assert tuner.history[-1].metrics == {"error": -1, "speed": 1}
    assert candidate.id not in {member.id for member in tuner.front}
    assert len(tuner.ask(3)) == 3


@pytest.mark.parametrize("direction", [ONE, TWO])
@pytest.mark.parametrize("form", ["tuner", "frame", "file", "Optuna's frame"])
def test_a_warm_start_begins_on_the_feasible_front(form, direction, tmp_path):
    earlier = tuned(40, direction)
    earlier.to_frame().assign(params=1).to_csv(tmp_path / "earlier.csv")
    source = {
        "tuner": earlier,
        "frame": earlier.to_frame(),
        "file": tmp_path / "earlier.csv",
        "Optuna's frame": earlier.to_study().trials_dataframe(),
    }[form]
    first = tuned(1, direction, warm_start=source, seed=1).history[0].params
    assert -2.5 < first["x"] <= 2
    assert abs(first["y"] + 1) < 0.7


@pytest.mark.slow
@pytest.mark.parametrize("asynchronous", [False, True])
def test_it_runs_in_parallel(asynchronous, tmp_path):
    tuner = Tuner(PLANE, direction=TWO, limits=LIMITS, storage=tmp_path / "run.db")
    tuner.optimize(measure, 14, n_jobs=2, asynchronous=asynchronous)
    assert [c.metrics == measure(c.params) for c in tuner.history] == [True] * 14


@pytest.mark.parametrize(
    ("results", "n_run"),
    [
        ([(5, 5, 0), (6, 6, 0), (7, 7, 0), (7, 7, 0), (6, 5, 0), (0, 9, 0)], 5),
        ([(5, 5, 0), (0, 9, 3), (0, 9, 4), (0, 9, 0)], 3),
        ([(5, 5, 9), (6, 4, 8), (7, 3, 7), (0, 9, 7), (0, 9, 8), (0, 9, 0)], 5),
    ],
    ids=["joining the front", "beyond the limits", "nearing the limits"],
)
def test_patience_counts_trials_that_add_nothing_to_the_front(results, n_run):
    tuner, left = Tuner(PLANE, direction=TWO, limits=LIMITS), iter(results)
    tuner.optimize(lambda _: dict(zip(RESULT, next(left), strict=True)), 9, patience=2)
    assert len(tuner.history) == n_run


def test_with_several_objectives_report_is_refused_and_yields_are_never_pruned():
    tuner = Tuner(PLANE, direction=TWO, seed=0)
    tuner.optimize(lambda p: (measure(p) | {"step": step} for step in range(9)), 15)
    assert [candidate.metrics["step"] for candidate in tuner.history] == [8] * 15
    with pytest.raises(ValueError, match=r"report\(\) prunes by one objective"):
        tuner.report(tuner.ask(1)[0], 0.5)


def test_one_objective_with_limits_is_pruned_by_its_yields():
    def train(params):
        for step in range(1, 21):
            yield {"error": bowl(params) + 5 / step}
        return measure(params)

    tuner = Tuner(PLANE, direction=ONE, limits=LIMITS, seed=0)
    tuner.optimize(train, 25)
    assert {candidate.state for candidate in tuner.history} == {"complete", "pruned"}
    assert tuner.best.metrics["mb"] <= 2
