import math
import pickle
import threading
import warnings
from collections import Counter
from pathlib import Path

import joblib
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sso_tune import Float, Tuner, summary
from tests.helpers import start_python

SPACE = {"x": Float(0, 1), "y": Float(0, 1)}
SIZES = [1, 3, 5, 10, 20, 40, 70, 100]


def seconds(params, size):
    wobble = 1 + 0.05 * math.sin(size + 9 * params["y"])
    return size * (1 + 8 * (params["x"] - 0.7) ** 2 + params["y"]) * wobble


def mean(params, sizes=SIZES):
    return float(np.mean([seconds(params, size) for size in sizes]))


class Counted:
    def __init__(self, interrupt_at=None):
        self.calls, self.interrupt_at = [], interrupt_at

    def __call__(self, params, size):
        if len(self.calls) == self.interrupt_at:
            raise KeyboardInterrupt
        self.calls.append((params["x"], params["y"], size))
        return seconds(params, size)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_value_is_the_mean_over_all_instances_and_poor_settings_stop_early(sign):
    solve = Counted()
    tuner = Tuner(SPACE, seed=0, direction="minimize" if sign == 1 else "maximize")
    tuner.optimize(lambda params, size: sign * solve(params, size), 30, instances=SIZES)
    n_runs = Counter(call[:2] for call in solve.calls)
    for candidate in tuner.history:
        is_whole = n_runs[candidate.params["x"], candidate.params["y"]] == len(SIZES)
        assert is_whole == (candidate.state == "complete")
        assert candidate.value == (
            pytest.approx(sign * mean(candidate.params)) if is_whole else None
        )
    assert len(solve.calls) == len(set(solve.calls)) < 0.7 * 30 * len(SIZES)
    assert mean(tuner.best.params) < 1.2 * mean({"x": 0.7, "y": 0})


@settings(max_examples=10)
@given(st.floats(1e-6, 1e6), st.permutations(SIZES))
def test_neither_the_unit_nor_the_order_of_the_list_decides_who_is_stopped(unit, sizes):
    plain, scaled = Tuner(SPACE, seed=1), Tuner(SPACE, seed=1)
    plain.optimize(seconds, 10, instances=SIZES)
    scaled.optimize(lambda params, size: unit * seconds(params, size), 10, instances=sizes)
    assert [(c.id, c.state) for c in plain.history] == [(c.id, c.state) for c in scaled.history]


@pytest.mark.parametrize("failure", [None, ValueError("too hard")])
def test_a_setting_that_fails_on_one_instance_is_never_the_best(failure):
    def solve(params, size):
        if params["x"] > 0.5 and size == 3 and failure:
            raise failure
        return None if params["x"] > 0.5 and size == 3 else seconds(params, size)

    tuner = Tuner(SPACE, seed=0)
    tuner.optimize(solve, 25, instances=SIZES, catch=ValueError)
    assert all(c.state != "complete" for c in tuner.history if c.params["x"] > 0.5)
    assert "failed" in {candidate.state for candidate in tuner.history}


def test_an_uncaught_error_ends_the_run_at_once():
    calls = []
    with pytest.raises(ZeroDivisionError):
        Tuner(SPACE).optimize(lambda *a: calls.append(a) or 1 / 0, 20, instances=SIZES)
    assert len(calls) == 1


@pytest.mark.parametrize("n_calls", [4, 13, 40])
@pytest.mark.parametrize("is_stored", [True, False])
def test_no_instance_runs_again_after_an_interruption(db, n_calls, is_stored):
    solve, tuner = Counted(n_calls), Tuner(SPACE, seed=0, storage=db if is_stored else None)
    with pytest.raises(KeyboardInterrupt):
        tuner.optimize(solve, 20, instances=SIZES)
    solve.interrupt_at = None
    tuner = Tuner(SPACE, seed=0, storage=db) if is_stored else pickle.loads(pickle.dumps(tuner))
    tuner.optimize(solve, 20 - len(tuner.history), instances=SIZES[::-1])
    assert len(solve.calls) == len(set(solve.calls))
    assert (len(tuner.history), tuner.pending) == (20, [])
    assert tuner.best.value == pytest.approx(mean(tuner.best.params))


@pytest.mark.parametrize(
    ("first", "then", "message"),
    [
        (SIZES, [*SIZES[1:], 2], r"1 missing, such as 1; 1 new, such as 2"),
        (SIZES, None, "means over 8 instances, and none are given"),
        (None, SIZES, "obtained without instances"),
    ],
)
def test_the_instances_are_part_of_the_problem(db, first, then, message):
    Tuner(SPACE, storage=db).optimize(lambda p, size=1: seconds(p, size), 2, instances=first)
    with pytest.raises(ValueError, match=message):
        Tuner(SPACE, storage=db).optimize(lambda p, size=1: 0, 2, instances=then)


def test_parts_of_other_instances_are_dropped_if_there_was_no_result_yet():
    tuner = Tuner(SPACE, seed=0)
    with pytest.raises(KeyboardInterrupt):
        tuner.optimize(Counted(2), 1, instances=SIZES)
    tuner.optimize(seconds, 1, instances=[7, 8, 9])
    assert tuner.best.value == pytest.approx(mean(tuner.best.params, [7, 8, 9]))


def test_a_path_and_its_text_are_the_same_instance():
    tuner = Tuner(SPACE)
    for kind in (Path, str):
        tuner.optimize(lambda params, path: params["x"], 1, instances=map(kind, ["a", "b"]))
    assert len(tuner.history) == 2


def test_limits_and_several_objectives_apply_to_the_means():
    direction = {"seconds": "minimize", "x": "minimize"}
    tuner = Tuner(SPACE, direction=direction, limits={"mb": (None, 15)}, seed=0)

    def solve(params, size):
        return {"seconds": seconds(params, size), "x": params["x"], "mb": size * params["y"]}

    tuner.optimize(solve, 10, instances=SIZES)
    for candidate in tuner.history:
        assert candidate.metrics["seconds"] == pytest.approx(mean(candidate.params))
    assert all(candidate.params["y"] * np.mean(SIZES) <= 15 for candidate in tuner.front)


def test_free_workers_share_a_trial_and_a_seed_still_repeats_the_run():
    def run():
        tuner = Tuner(SPACE, seed=0)
        with joblib.parallel_config(backend="threading"):
            tuner.optimize(seconds, 15, instances=SIZES, n_jobs=3)
        return sorted((c.id, c.params["x"], c.value) for c in tuner.history)

    assert run() == run()
    barrier = threading.Barrier(3, timeout=30)
    with joblib.parallel_config(backend="threading"):
        Tuner(SPACE).optimize(lambda *_: barrier.wait(), 1, instances=range(3), n_jobs=3)


def test_an_enqueued_baseline_runs_on_every_instance_and_only_then_is_one_shown():
    tuner, plain = Tuner(SPACE, seed=0), Tuner(SPACE, seed=0)
    tuner.enqueue(baseline := {"x": 0.0, "y": 1.0})
    for one in (tuner, plain):
        one.optimize(seconds, 12, instances=SIZES)
    assert f"better than the baseline ({mean(baseline):.5g})" in str(summary(tuner))
    assert "better than" not in str(summary(plain))


@pytest.mark.parametrize("instances", ["data/*.cnf", 5, {"a": 1}, [], range(10**9)])
def test_bad_instances_are_refused(instances):
    with pytest.raises((TypeError, ValueError), match="instances"):
        Tuner(SPACE).optimize(seconds, 1, instances=instances)


def test_an_objective_without_a_place_for_the_instance_is_refused_before_any_trial():
    tuner = Tuner(SPACE)
    with pytest.raises(TypeError, match=r"solve\(params, instance\)"):
        tuner.optimize(lambda params: 0, 1, instances=SIZES)
    assert tuner.history == []


@pytest.mark.parametrize("instances", [[1, 2, 1], [object(), object()]])
def test_instances_that_cannot_be_told_apart_are_refused(instances):
    with pytest.raises(ValueError, match="cannot be told apart"):
        Tuner(SPACE).optimize(seconds, 1, instances=instances)


def test_an_objective_that_changes_its_instance_harms_no_other_trial():
    tuner = Tuner({"x": [1, 2]})
    tuner.optimize(lambda params, numbers: numbers.pop(), instances=[[9, 1], [9, 3]])
    assert [candidate.value for candidate in tuner.history] == [2, 2]


def test_failures_on_an_instance_that_is_then_removed_are_tried_again():
    tuner = Tuner({"x": [1, 2]})
    with pytest.warns(UserWarning, match="Every trial"):
        tuner.optimize(lambda params, size: size, instances=[1, None])
    assert "on None:" in str(summary(tuner))
    tuner.optimize(lambda params, size: size * params["x"], instances=[1])
    assert sorted(candidate.value for candidate in tuner.history) == [1, 2]


def test_two_processes_with_other_instances_never_mix_their_means(db):
    first, second = (Tuner(SPACE, storage=db) for _ in range(2))

    def interrupted(params, size):
        if not second.history:
            second.optimize(lambda params, size: size, 1, instances=[100, 300])
        return size

    with pytest.raises(ValueError, match="other instances"):
        first.optimize(interrupted, 1, instances=[1, 3])
    assert [candidate.value for candidate in first.history] == [200]


@pytest.mark.slow
@pytest.mark.parametrize(("progresses", "state"), [(True, "complete"), (False, "failed")])
def test_deaths_count_against_a_trial_only_while_it_makes_no_progress(db, progresses, state):
    code = """
        import itertools, os, sys
        from sso_tune import Tuner
        calls = itertools.count(1 - int(sys.argv[2]))
        solve = lambda params, size: os._exit(1) if next(calls) == 1 else size
        Tuner({"x": [1]}, storage=sys.argv[1]).optimize(solve, 1, instances=range(4))
    """
    for _ in range(2):
        start_python(code, db, int(progresses)).communicate()
    tuner = Tuner({"x": [1]}, storage=db)
    with warnings.catch_warnings(action="ignore"):
        tuner.optimize(lambda params, size: size, 1, instances=range(4))
    assert [candidate.state for candidate in tuner.history] == [state]
