import itertools
import os

import joblib
import pytest

from sso_tune import Tuner
from sso_tune._tuning import stopping
from tests.helpers import MIXED, mixed_loss, settings


class AwkwardError(ValueError):
    def __init__(self, what, why):
        super().__init__(f"{what}: {why}")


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


@pytest.mark.parametrize("backend", ["loky", "threading"])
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
    monkeypatch.setattr(stopping, "monotonic", lambda: 10.0 * len(finished))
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


def test_the_bar_shows_the_count_and_the_best(capsys):
    Tuner({"a": [1, 2, 3]}, direction="maximize").optimize(lambda p: p["a"], 3, progress=True)
    shown = capsys.readouterr().err
    assert "3/3" in shown
    assert "best=3" in shown
