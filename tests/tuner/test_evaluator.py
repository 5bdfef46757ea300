import itertools
import os
import pickle
import threading
import warnings
from pathlib import Path

import joblib
import pytest
from joblib.parallel import ThreadingBackend

from sso_tune import Tuner
from tests.helpers import MIXED, mixed_loss, settings
from tests.workers.backends import FuturesBackend


class AwkwardError(ValueError):
    def __init__(self, what, why):
        super().__init__(f"{what}: {why}")


class LockedError(Exception):
    def __init__(self, message):
        super().__init__(message)
        self.lock, self.code = threading.Lock(), 429


class ThirdParty(ThreadingBackend):
    pass


joblib.register_parallel_backend("third party", ThirdParty)


def raising_at(call, error):
    calls = itertools.count()

    def objective(params):
        if next(calls) == call:
            raise error
        return mixed_loss(params)

    return objective


def test_n_trials_is_exact_and_counts_this_call_only(strategy):
    tuner = Tuner(MIXED, strategy=strategy, seed=0)
    tuner.optimize(mixed_loss, n_trials=13)
    tuner.optimize(mixed_loss, n_trials=4)
    assert (len(tuner.history), tuner.pending) == (17, [])


@pytest.mark.parametrize(
    "backend", ["loky", "threading", "multiprocessing", "third party", FuturesBackend()], ids=str
)
def test_parallel_runs_are_exact_and_repeatable(backend):
    tuners = [Tuner(MIXED, seed=0), Tuner(MIXED, seed=0)]
    with joblib.parallel_config(backend=backend):
        for tuner in tuners:
            tuner.optimize(mixed_loss, n_trials=21, n_jobs=2)
    first, second = (sorted(tuner.history, key=lambda c: c.id) for tuner in tuners)
    assert (len(first), first) == (21, second)


def test_workers_are_other_processes():
    tuner = Tuner(MIXED)
    tuner.optimize(lambda _: os.getpid(), n_trials=2, n_jobs=2)
    assert os.getpid() not in [candidate.value for candidate in tuner.history]


def test_no_trial_starts_after_the_timeout(monkeypatch):
    tuner = Tuner(MIXED)
    finished = []
    monkeypatch.setattr("sso_tune._clock.now", lambda: 10.0 * len(finished))
    tuner.optimize(lambda params: finished.append(params) or 1, timeout=35)
    assert len(tuner.history) == 4


def test_patience_counts_trials_since_the_last_new_best():
    tuner, values = Tuner(MIXED, direction="maximize"), iter([1, 0, 2, 2, None, 1, 9])
    tuner.optimize(lambda _: next(values), patience=3)
    assert len(tuner.history) == 6


def test_an_exception_propagates_and_keeps_what_had_finished():
    tuner = Tuner(MIXED)
    with pytest.raises(ZeroDivisionError):
        tuner.optimize(raising_at(5, ZeroDivisionError()), 20, catch=KeyError)
    assert [c.state for c in tuner.history] == ["complete"] * 5 + ["failed"]


def test_a_caught_exception_is_a_logged_failure(caplog):
    tuner = Tuner(MIXED)
    tuner.optimize(raising_at(5, KeyError("gone")), 20, catch=(LookupError,))
    assert [c.id for c in tuner.history if c.state == "failed"] == [5]
    assert "Candidate 5 failed with KeyError('gone')" in caplog.text


def test_an_exception_in_one_worker_keeps_the_other_workers_result():
    def objective(params):
        if params["kind"] == "a":
            raise AwkwardError("fit", "diverged")
        return 1.0

    tuner = Tuner(MIXED)
    for kind in "ab":
        tuner.enqueue({"x": 0, "n": 1, "kind": kind})
    with pytest.raises(ValueError, match="fit: diverged") as caught:
        tuner.optimize(objective, 10, n_jobs=2)
    assert "in objective" in caught.value.__notes__[0]
    assert sorted(c.state for c in tuner.history) == ["complete", "failed"]


def test_ctrl_c_keeps_results_and_the_next_call_starts_with_the_interrupted_trial():
    tuner, unbroken = Tuner(MIXED, seed=0), Tuner(MIXED, seed=0)
    with pytest.raises(KeyboardInterrupt):
        tuner.optimize(raising_at(12, KeyboardInterrupt()), 20, catch=Exception)
    assert (len(tuner.history), len(tuner.pending)) == (12, 1)
    tuner.optimize(mixed_loss, 8)
    unbroken.optimize(mixed_loss, 20)
    assert settings(tuner.history) == settings(unbroken.history)


def test_a_value_that_is_no_number_is_an_error_even_with_catch():
    with pytest.raises(TypeError, match="objective's return value"):
        Tuner(MIXED).optimize(lambda _: {"loss": 1}, 5, catch=Exception)


def test_an_exception_that_does_not_pickle_keeps_its_class_and_message():
    def objective(params):
        raise LockedError("quota exceeded")

    tuner = Tuner(MIXED)
    with pytest.raises(LockedError, match="quota exceeded") as caught:
        tuner.optimize(objective, 4, n_jobs=2)
    assert caught.value.code == 429
    assert ([c.state for c in tuner.history], tuner.pending) == (["failed"] * 2, [])


def test_an_exception_whose_class_does_not_pickle_keeps_its_message():
    def objective(params):
        raise type("Local", (KeyError,), {"lock": threading.Lock()})("no such bucket")

    with pytest.raises(KeyError, match=r"Local.*no such bucket"):
        Tuner(MIXED).optimize(objective, 2, n_jobs=2)


def test_an_objective_that_does_not_pickle_leaves_its_trials_to_the_next_call():
    tuner, lock = Tuner(MIXED), threading.Lock()
    with pytest.raises(TypeError, match="pickle"):
        tuner.optimize(lambda _: lock.locked(), 2, n_jobs=2)
    tuner.optimize(mixed_loss, 2)
    assert [c.id for c in tuner.history] == [0, 1]


def test_when_asynchronous_a_slow_trial_holds_up_no_other():
    tuner, calls, seen = Tuner(MIXED, seed=0), itertools.count(), []
    last_began = threading.Event()

    def objective(params):
        call = next(calls)
        seen.append(len(tuner.history))
        if call == 14:
            last_began.set()
        return mixed_loss(params) if call or last_began.wait(60) else None

    with joblib.parallel_config(backend="threading"):
        tuner.optimize(objective, 15, n_jobs=2, asynchronous=True)
    assert seen[2:] == list(range(1, 14))  # each was chosen knowing all but the slow one
    assert [c.state for c in tuner.history] == ["complete"] * 15


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_asynchronous_runs_are_exact_and_exhaust_a_finite_space(backend, strategy):
    tuner = Tuner({"n": range(7)}, strategy=strategy)
    with joblib.parallel_config(backend=backend), warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        tuner.optimize(lambda params: params["n"], 4, n_jobs=2, asynchronous=True)
        assert len(tuner.history) == 4
        tuner.optimize(lambda params: params["n"], n_jobs=2, asynchronous=True)
    assert sorted(c.value for c in tuner.history) == list(range(7))


def test_callbacks_get_the_tuner_and_each_candidate_and_only_true_stops():
    tuner, heard = Tuner(MIXED), []
    callbacks = [
        lambda _, candidate: candidate.id == 4,
        lambda *both: heard.append(both) or "truthy",
    ]
    tuner.optimize(raising_at(1, KeyError()), 20, catch=KeyError, callbacks=callbacks)
    assert heard == [(tuner, candidate) for candidate in tuner.history]
    assert (len(heard), heard[1][1].state) == (5, "failed")


def test_an_error_in_a_callback_loses_no_result():
    tuner = Tuner(MIXED)
    with pytest.raises(ZeroDivisionError), joblib.parallel_config(backend="threading"):
        tuner.optimize(mixed_loss, 9, n_jobs=3, callbacks=[lambda *_: 1 / 0])
    assert (len(tuner.history), tuner.pending) == (3, [])


def test_a_pickle_from_a_callback_takes_over_the_trials_that_were_running():
    pickles = []
    with joblib.parallel_config(backend="threading"):
        Tuner(MIXED).optimize(
            mixed_loss, 3, n_jobs=3, callbacks=[lambda t, _: pickles.append(pickle.dumps(t))]
        )
    twin = pickle.loads(pickles[0])
    twin.optimize(mixed_loss, 2)
    assert sorted(c.id for c in twin.history) == [0, 1, 2]


def test_open_asks_that_block_a_finite_space_are_named():
    tuner = Tuner({"n": range(4)})
    tuner.ask(2)
    with pytest.warns(UserWarning, match=r"candidates \[0, 1\] have no result.*cancel"):
        tuner.optimize(lambda params: params["n"], 10)
    assert (len(tuner.history), len(tuner.pending)) == (2, 2)


def test_an_objective_without_return_is_pointed_out():
    with pytest.warns(UserWarning, match=r"Every trial.*failed \(3 in all\).*return"):
        Tuner(MIXED).optimize(lambda params: None, 3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"asynchronous": "yes"}, "asynchronous must be True or False; got 'yes'"),
        ({"trial_timeout": 0}, "trial_timeout must be above 0"),
        ({"trial_timeout": "1m"}, "trial_timeout must be a number"),
        ({"callbacks": [3]}, r"callbacks must be.*got \[3\]"),
    ],
)
def test_a_bad_option_is_refused_before_any_ask(options, message):
    tuner = Tuner(MIXED)
    with pytest.raises((TypeError, ValueError), match=message):
        tuner.optimize(mixed_loss, 1, **options)
    assert tuner.history + tuner.pending == []


def test_the_bar_shows_the_count_and_the_best(capsys):
    Tuner({"a": [1, 2, 3]}, direction="maximize").optimize(lambda p: p["a"], 3, progress=True)
    shown = capsys.readouterr().err
    assert "3/3" in shown
    assert "best=3" in shown


@pytest.mark.parametrize("catch", [(), OSError])
def test_a_full_disk_stops_optimize_and_fails_no_setting(catch):
    tuner = Tuner({"x": [1, 2, 3]})
    with pytest.raises(OSError, match="No space left"):
        tuner.optimize(lambda _: Path("/dev/full").write_text("weights"), 3, catch=catch)
    [candidate] = tuner.pending
    tuner.optimize(lambda _: 1, 1)
    assert [(c.id, c.value) for c in tuner.history] == [(candidate.id, 1)]
