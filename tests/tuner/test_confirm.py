import bz2
import gzip
import itertools
import math
import pickle

import numpy as np
import pytest

from sso_tune import Tuner, summary
from sso_tune._analysis.confirmation import interval


def tuned(**options):
    tuner = Tuner({"side": ["new", "old"]}, **options)
    sign = -1 if options.get("direction") == "maximize" else 1
    tuner.enqueue({"side": "old"})
    tuner.optimize(lambda params: sign * (params["side"] == "old"), 2)
    return tuner


def tuned_again(db):
    return Tuner({"side": ["new", "old"]}, storage=db)


def noisy(gain):
    rng = np.random.default_rng(0)
    return lambda params, size=1: size * (5 - gain * (params["side"] == "new")) + rng.normal(0, 0.1)


def words(report):
    return " ".join(str(report).split())


@pytest.mark.parametrize(("direction", "sign"), [("minimize", 1), ("maximize", -1)])
def test_a_real_gain_is_positive_in_either_direction(direction, sign):
    measure = noisy(2)
    check = tuned(direction=direction).confirm(lambda params: sign * measure(params))
    assert check.params == {"side": "new"}
    assert (check.value, check.baseline) == pytest.approx((3 * sign, 5 * sign), abs=0.2)
    assert 1.5 < check.low < check.gain < check.high < 2.5
    assert str(check).startswith("The gain is real. In 10 fresh pairs")
    assert str(pickle.loads(pickle.dumps(check))) == str(check)


def test_a_loss_and_an_unclear_gap_are_said_as_such():
    assert "the baseline scores better" in str(tuned().confirm(noisy(-2)))
    gaps = itertools.cycle([1.3, -0.9])
    check = tuned().confirm(lambda params: next(gaps) if params["side"] == "old" else 0)
    assert "about 520 more runs, as 260 pairs, would tell" in str(check)


def test_a_drifting_machine_favours_neither_side():
    clock = itertools.count()
    assert tuned().confirm(lambda params: next(clock)).gain == 0


def test_the_results_are_stored_and_summarised_but_never_steer(db):
    tuner = tuned(storage=db)
    before, check = tuner.history, tuner.confirm(noisy(-2))
    again = Tuner({"side": ["new", "old"]}, storage=db)
    assert (again.history, len(again.to_study().trials)) == (before, 2)
    assert f"Confirmation: {check}" in words(summary(again))


def test_a_broken_confirmation_resumes_and_a_finished_one_runs_afresh():
    tuner, calls = tuned(), []

    def measure(params):
        calls.append(params)
        if len(calls) == 70:
            raise KeyboardInterrupt
        return 1

    with pytest.raises(KeyboardInterrupt):
        tuner.confirm(measure, repeats=40)
    tuner = pickle.loads(pickle.dumps(tuner))
    assert "unfinished, with 11 runs to go" in words(summary(tuner))
    with pytest.warns(UserWarning, match="Resuming a confirmation after 69 runs"):
        tuner.confirm(measure, repeats=40)
    assert len(calls) == 81
    tuner.confirm(measure, repeats=40)
    assert len(calls) == 161
    assert "the last of 2 confirmations" in words(summary(tuner))


@pytest.mark.parametrize(
    ("sizes", "text"),
    [([1, 2, 3], "on all of the"), ([3, 4, 5], "on 1 of the"), ([4, 5], "None of the")],
)
def test_the_report_says_which_instances_were_tuned_on(sizes, text):
    tuner = Tuner({"side": ["new", "old"]})
    tuner.optimize(noisy(2), 2, instances=[1, 2, 3])
    assert text in str(tuner.confirm(noisy(2), instances=sizes, against={"side": "old"}))
    with pytest.raises(ValueError, match="tuned on instances"):
        tuner.confirm(noisy(2), against={"side": "old"})


@pytest.mark.parametrize("failing", ["new", "old"])
def test_a_failure_never_makes_the_recommended_settings_look_good(failing):
    measure = noisy(2)

    def solve(params, size):
        return None if (params["side"], size) == (failing, 4) else measure(params)

    check = tuned().confirm(solve, instances=range(9))
    assert math.isnan(check.gain) == (failing == "new") == ("gain is real" not in str(check))
    assert "failed in 1" in str(check)


def test_a_limit_that_the_fresh_runs_break_is_reported():
    tuner = Tuner({"side": ["new", "old"]}, limits={"mb": (None, 5)})
    tuner.observe({"side": "new"}, {"value": 1, "mb": 4})
    check = tuner.confirm(lambda params: {"value": 1, "mb": 6}, against={"side": "other"})
    assert "The recommended settings are beyond the limits, with a mean mb of 6" in str(check)
    assert str(check).startswith("The baseline is beyond the limits")
    assert str(check) in words(summary(tuner))


def test_a_baseline_that_is_itself_recommended_has_no_gain():
    check = tuned().confirm(noisy(2), against={"side": "new"})
    assert (check.gain, check.low, check.high, check.value) == (0, 0, 0, check.baseline)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "needs a baseline"),
        ({"against": {"sid": 1}}, "side"),
        ({"against": {}, "repeats": 1}, "2 or more"),
    ],
)
def test_a_confirmation_that_cannot_work_is_refused(options, message):
    tuner = Tuner({"side": ["new", "old"]})
    tuner.observe({"side": "new"}, 0)
    with pytest.raises(ValueError, match=message):
        tuner.confirm(noisy(1), **options)


@pytest.mark.parametrize("draw", ["normal", "exponential", "lognormal"])
def test_the_interval_of_ten_gains_usually_holds_their_true_mean(draw):
    true = {"normal": 0, "exponential": 1, "lognormal": math.exp(0.5)}[draw]
    ends = map(interval, getattr(np.random.default_rng(0), draw)(size=(1500, 10)))
    assert np.mean([low <= true <= high for low, high in ends]) > 0.91


def test_repeats_on_the_same_instances_are_no_further_evidence():
    def measure(params, size):
        return np.random.default_rng([size, params["side"] == "new"]).normal()

    once, often = (tuned().confirm(measure, instances=range(5), repeats=n) for n in (1, 10))
    assert (often.low, often.high) == pytest.approx((once.low, once.high))
    assert "50 fresh pairs of runs on 5 instances" in str(often)


def test_an_error_of_the_recommended_settings_is_not_forgotten():
    tuner, calls = tuned(), itertools.count(-3)

    def measure(params):
        return (params["side"] == "old") + 0 / next(calls)

    with pytest.raises(ZeroDivisionError, match="a run of the recommended settings"):
        tuner.confirm(measure)
    with pytest.warns(UserWarning, match="Resuming"):
        assert "failed in 1 of 10" in str(tuner.confirm(measure))


def test_choices_that_look_alike_are_still_compared():
    tuner = Tuner({"compress": [gzip.compress, bz2.compress]})
    tuner.observe({"compress": bz2.compress}, 0)
    check = tuner.confirm(
        lambda params: int(params["compress"] is gzip.compress), against={"compress": gzip.compress}
    )
    assert check.gain == 1


def test_a_second_process_erases_no_run_of_a_confirmation(db):
    first, second, calls = tuned(storage=db), tuned_again(db), itertools.count()

    def measure(params):
        if (call := next(calls)) == 2:
            with pytest.warns(UserWarning, match="Resuming"):
                second.confirm(measure)
        elif call > 20:
            raise KeyboardInterrupt
        return 1

    with pytest.raises(KeyboardInterrupt):
        first.confirm(measure)
    assert "unfinished" not in str(summary(tuned_again(db)))


def test_the_summary_says_when_the_confirmed_trial_has_been_overtaken():
    tuner = Tuner({"x": [1, 2, 3]})
    tuner.observe({"x": 2}, 2)
    tuner.confirm(lambda params: params["x"], against={"x": 3})
    assert "is not confirmed" not in words(summary(tuner))
    tuner.observe({"x": 1}, 1)
    assert "Trial 1, which is recommended now, is not confirmed" in words(summary(tuner))
