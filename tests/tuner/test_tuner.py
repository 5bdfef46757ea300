import math
import pickle
import random
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import numpy as np
import pytest
from scipy import stats

from sso_tune import Float, Int, Tuner
from tests.helpers import MIXED, mixed_loss, n_distinct, run_generations, run_python, settings

START = {"x": 2.0, "n": 7, "kind": "b"}


def test_importing_and_tuning_load_neither_optuna_nor_scikit_learn():
    code = """
        import sys, sso_tune
        sso_tune.Tuner({"x": sso_tune.Float(0, 1)}).optimize(lambda p: p["x"], 12)
        print(sorted({"optuna", "sklearn", "matplotlib", "pandas"} & set(sys.modules)))
    """
    assert run_python(code) == "[]"


def test_any_number_of_asks_can_be_told_late_unordered_or_never(strategy):
    tuner, shuffler, waiting = Tuner(MIXED, strategy=strategy, seed=0), random.Random(0), []
    for _ in range(8):
        waiting += tuner.ask(25)
        shuffler.shuffle(waiting)
        for _ in range(15):
            candidate = waiting.pop()
            tuner.tell(candidate.id, mixed_loss(candidate.params))
    assert [c.id for c in tuner.pending] == sorted(c.id for c in waiting)
    assert n_distinct(tuner.history + tuner.pending) == 200
    assert tuner.best.value == min(c.value for c in tuner.history) < 1


def test_a_generation_has_population_size_candidates():
    tuner = Tuner(MIXED, population_size=6, seed=0)
    run_generations(tuner, 3)
    assert [c.generation for c in tuner.history] == [0] * 6 + [1] * 6 + [2] * 6


def test_the_seed_decides_everything_and_global_generators_are_untouched(strategy):
    def run(seed):
        tuner = Tuner(MIXED, strategy=strategy, seed=seed)
        run_generations(tuner, 3)
        return settings(tuner.history)

    before = random.getstate(), str(np.random.get_state())  # noqa: NPY002
    assert run(0) == run(0) != run(1)
    assert run(None) != run(None)
    assert (random.getstate(), str(np.random.get_state())) == before  # noqa: NPY002


def test_maximising_the_negative_retraces_minimising(strategy):
    up = Tuner(MIXED, strategy=strategy, direction="Maximize", seed=0)
    down = Tuner(MIXED, strategy=strategy, seed=0)
    run_generations(up, 4, lambda params: -mixed_loss(params))
    run_generations(down, 4)
    assert settings(up.history) == settings(down.history)
    assert up.best.value == -down.best.value


def test_nothing_is_learnt_from_a_cancelled_ask(strategy):
    def after_cancelling(x):
        tuner = Tuner(MIXED, strategy=strategy, seed=0)
        run_generations(tuner, 2)
        tuner.enqueue({"x": x, "n": 7, "kind": "b"})
        tuner.cancel(tuner.ask(3))
        assert tuner.pending == []
        return pickle.loads(pickle.dumps(tuner)).ask(5), tuner.ask(5)

    first, second = after_cancelling(2), after_cancelling(-4)
    assert first[0] == first[1] == second[0] == second[1]


def test_only_open_asks_can_be_cancelled_and_a_cancelled_one_cannot_be_told():
    tuner = Tuner(MIXED)
    told, cancelled, waiting = tuner.ask(3)
    tuner.tell(told, 1)
    tuner.cancel(cancelled)
    for other, message in ((told, "already told"), (cancelled, "was cancelled"), (9, "Unknown")):
        with pytest.raises(ValueError, match=message):
            tuner.cancel([waiting, other])
    with pytest.raises(ValueError, match=r"was cancelled.*observe"):
        tuner.tell(cancelled, 1)
    assert tuner.pending == [waiting]
    assert [trial.state.name for trial in tuner.to_study().trials] == [
        "COMPLETE",
        "FAIL",
        "RUNNING",
    ]


def test_a_pickled_tuner_continues_as_the_original_does(strategy):
    tuner = Tuner({**MIXED, "shape": [[1], [2]]}, strategy=strategy, seed=0)
    run_generations(tuner, 2)
    open_asks = tuner.ask(3)
    twin = pickle.loads(pickle.dumps(tuner))
    for each in (tuner, twin):
        each.ask(2)
        each.tell(open_asks, [1, 2, 3])
        run_generations(each, 2)
    assert (twin.history, twin.pending) == (tuner.history, tuner.pending)


@pytest.mark.parametrize(
    ("space", "size"),
    [
        ({"a": Int(1, 12, log=True), "b": ["x", "y"], "c": Float(0, 1, step=0.5)}, 72),
        ([{"k": ["a"], "n": range(30)}, {"k": ["b", "c"]}], 32),
        ({"a": stats.binom(10, 0.5)}, 11),
        ({"a": Float(1, math.nextafter(1, 2))}, 2),
        ({"a": 5}, 1),
    ],
)
def test_a_finite_space_is_covered_once_and_runs_out(strategy, space, size):
    tuner = Tuner(space, strategy=strategy, seed=0)
    untold = tuner.ask(1)
    while batch := tuner.ask():
        tuner.tell(batch, [len(str(c.params)) if c.id % 5 else None for c in batch])
    assert len(tuner.history) + 1 == n_distinct(tuner.history + untold) == size


def test_the_last_rare_values_of_a_space_are_found():
    assert n_distinct(Tuner({"a": Int(1, 400, log=True)}, seed=0).ask(500)) == 400


def test_allow_repeats_never_runs_out(strategy):
    tuner = Tuner({"a": ["x", "y"]}, strategy=strategy, allow_repeats=True, seed=0)
    tuner.optimize(lambda params: params["a"] == "x", 40)
    assert (len(tuner.history), tuner.best.params) == (40, {"a": "y"})


def test_enqueued_settings_come_next_in_order():
    tuner = Tuner(MIXED, seed=0)
    tuner.enqueue(START)
    tuner.enqueue({**START, "n": 3.0})
    assert tuner.pending == []
    assert settings(tuner.ask()[:2]) == [START, {**START, "n": 3}]


def test_settings_with_a_value_are_not_enqueued_again_but_failed_ones_are():
    tuner = Tuner(MIXED, seed=0)
    tuner.observe(START, None)
    tuner.enqueue(START)
    [retry] = tuner.ask(1)
    tuner.tell(retry, 1.0)
    with pytest.warns(UserWarning, match="Not enqueued"):
        tuner.enqueue(START)
    assert retry.params == START != tuner.ask(1)[0].params


def test_observed_results_lead_the_search_without_any_ask():
    tuner = Tuner(MIXED, seed=0)
    for candidate in Tuner(MIXED, seed=1).ask(40):
        tuner.observe(candidate.params, str(mixed_loss(candidate.params)))
    assert abs(tuner.ask(1)[0].params["x"] - 2) < 1


@pytest.mark.parametrize(
    "value", [np.float32(2), np.array([2.0]), np.array([[2]]), np.int8(2), Decimal(2), 2]
)
def test_values_of_any_numeric_type_become_floats(value):
    tuner = Tuner(MIXED)
    tuner.tell(tuner.ask(1)[0], value)
    assert repr(tuner.best.value) == "2.0"


def test_there_is_no_best_until_a_value_arrives():
    tuner = Tuner(MIXED)
    tuner.tell(tuner.ask(2), [None, math.nan])
    assert [(c.state, c.value) for c in tuner.history] == [("failed", None)] * 2
    with pytest.raises(ValueError, match="no best candidate yet"):
        _ = tuner.best


def test_changing_a_candidates_params_does_not_change_the_history():
    tuner = Tuner(MIXED)
    [candidate] = tuner.ask(1)
    x = candidate.params.pop("x")
    tuner.tell(candidate, 1)
    assert tuner.best.params["x"] == x


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda t: t.tell(99, 1), r"Unknown candidate id 99; the open asks are \[1, 2\]"),
        (lambda t: t.tell(0, 1), "Candidate 0 was already told"),
        (lambda t: t.tell([1, 0], [1, 1]), "Candidate 0 was already told"),
        (lambda t: t.tell([1, 1], [1, 1]), "twice"),
        (lambda t: t.tell([1, 2], [1]), "2 candidates but 1 values"),
        (lambda t: t.tell([1, 2], 1), "list of 2 values"),
        (lambda t: t.tell([1, 2], [1, "high"]), r"value\[1\] must be one real number"),
        (lambda t: t.tell(1, np.ones(2)), "value must be one real number"),
        (lambda t: t.tell(1, 1j), "value must be one real number"),
        (lambda t: t.tell(START, 1), "observe"),
        (lambda t: t.observe(START, "high"), "value must be"),
        (lambda t: t.observe({"x": 1}, 1), "lacks 'n', 'kind'"),
        (lambda t: t.enqueue({**START, "kind": "z"}), "'kind': 'z'"),
        (lambda t: t.ask(-1), "n must be at least 0"),
        (lambda t: t.ask(10**9), "n must be at most"),
        (lambda t: t.optimize(mixed_loss, 2.5), "n_trials"),
        (lambda t: t.optimize(mixed_loss, 5, n_jobs=0), "n_jobs"),
        (lambda t: t.optimize(mixed_loss, 5, timeout=-1), "timeout"),
        (lambda t: t.optimize(mixed_loss, 5, patience=0), "patience"),
        (lambda t: t.optimize(mixed_loss, 5, catch="ValueError"), "catch"),
        (lambda t: t.optimize(3, 5), "objective"),
    ],
)
def test_bad_input_is_refused_and_changes_nothing(call, message):
    tuner, twin = Tuner(MIXED, seed=0), Tuner(MIXED, seed=0)
    for each in (tuner, twin):
        each.tell(each.ask(3)[0], 5.0)
    with pytest.raises((TypeError, ValueError), match=message):
        call(tuner)
    assert (tuner.history, tuner.pending, tuner.ask()) == (twin.history, twin.pending, twin.ask())


@pytest.mark.parametrize(
    "options",
    [
        {"strategy": "best"},
        {"direction": "max"},
        {"population_size": 10**9},
        {"n_startup_trials": -1},
        {"allow_repeats": "no"},
        {"seed": 0.5},
        {"storage": 3},
        {"storage": ""},
        {"study_name": 3},
    ],
)
def test_bad_options_are_refused_by_name(options):
    with pytest.raises((TypeError, ValueError), match=next(iter(options))):
        Tuner(MIXED, **options)


@pytest.mark.slow
@pytest.mark.parametrize("stored", [False, True])
def test_threads_can_share_one_tuner(stored, db):
    tuner = Tuner(MIXED, seed=0, storage=db if stored else None)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: tuner.optimize(mixed_loss, 8), range(4)))
    assert sorted(c.id for c in tuner.history) == list(range(32))
    assert n_distinct(tuner.history) == 32


def test_the_frame_has_a_row_per_result_and_keeps_clashing_names_apart():
    tuner = Tuner([{"value": [(1, 2)], "depth": [None]}, {"size": [3]}])
    assert list(tuner.to_frame()) == [
        "id",
        "generation",
        "state",
        "value",
        "param_value",
        "depth",
        "size",
    ]
    tuner.observe({"value": (1, 2), "depth": None}, 0.5)
    tuner.observe({"size": 3}, None)
    first, second = tuner.to_frame().to_dict("records")
    assert (first["value"], first["param_value"], first["depth"]) == (0.5, (1, 2), None)
    assert (second["state"], second["size"], math.isnan(second["value"])) == ("failed", 3, True)


def test_the_frame_has_the_open_asks_on_request():
    tuner = Tuner(MIXED, direction={"error": "minimize"}, limits={"mb": (None, 5)})
    first, second = tuner.ask(2)
    tuner.tell(second, {"error": 0.5, "mb": 1})
    frame = tuner.to_frame(pending=True)
    assert frame[["id", "state"]].values.tolist() == [[1, "complete"], [0, "pending"]]
    assert (frame["x"][1], math.isnan(frame["error"][1])) == (first.params["x"], True)
    assert frame[:1].equals(tuner.to_frame())


def test_the_repr_is_short_and_says_how_far_the_run_is():
    tuner = Tuner(MIXED)
    tuner.tell(tuner.ask(3)[0], 0.25)
    assert (
        repr(tuner) == "Tuner(minimize over ['x', 'n', 'kind'], 1 finished, 2 pending, best=0.25)"
    )
