import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sso_tune import Float, Tuner
from sso_tune._pruning.curves import Curve
from sso_tune._pruning.pruning import Pruning
from tests.helpers import descent

LEADERS = [descent(end) for end in (0.2, 0.25, 0.3)]
# A trial with this id is not one of those that always run to the end.
UNAUDITED = 1


class Reported:
    """The rule, given reports and values in place of curves and losses."""

    def __init__(self, sign):
        self.sign, self.rule = sign, Pruning()

    def add(self, id_, value, reports):
        self.rule.add(id_, value and self.sign * value, Curve.of(reports, self.sign))

    def should_stop(self, id_, reports):
        return self.rule.should_stop(id_, Curve.of(reports, self.sign))


def taught(curves=LEADERS, value=lambda curve: curve[-1], sign=1, steps=None):
    pruning = Reported(sign)
    for id_, curve in enumerate(curves):
        pruning.add(id_, value(curve), dict(zip(steps or itertools.count(), curve, strict=False)))
    return pruning


def reports_until_stopped(pruning, curve, steps=None):
    reports = {}
    for step, value in zip(steps or itertools.count(), curve, strict=False):
        reports[step] = value
        if pruning.should_stop(UNAUDITED, reports):
            return len(reports)
    return None


def test_a_hopeless_trial_is_stopped_early():
    assert reports_until_stopped(taught(), [1.2] * 20) <= 4
    assert reports_until_stopped(taught(), descent(1.0)) <= 7


@pytest.mark.parametrize(
    "curve",
    [
        descent(0.19),
        np.linspace(2, 0.1, 20),
        [0.05 + 2 * math.exp(-t / 6) for t in range(20)],
        [2 / (1 + t) for t in range(20)],
    ],
)
def test_a_slow_starter_that_wins_is_not_stopped(curve):
    assert curve[-1] < 0.2
    assert reports_until_stopped(taught(), curve) is None


def test_a_late_drop_that_the_leaders_had_is_allowed_for():
    def stairs(before, after):
        return [before] * 10 + [after] * 10

    pruning = taught([stairs(1.0, 0.3), stairs(0.9, 0.35), stairs(1.0, 0.35)])
    assert reports_until_stopped(pruning, stairs(0.95, 0.2)) is None
    assert reports_until_stopped(pruning, stairs(2.0, 1.9)) <= 3


@given(st.integers(8, 14), st.integers(0, 12))
def test_a_winner_may_leave_a_plateau_later_than_the_leaders_did(onset, delay):
    def sudden(end, at):
        return [end + math.exp(-step) + 0.5 * (step < at) for step in range(30)]

    pruning = taught([sudden(0.2 + place / 100, onset) for place in range(6)])
    assert reports_until_stopped(pruning, sudden(0.1, onset + delay)) is None
    assert reports_until_stopped(pruning, sudden(1.0, onset)) <= 8


@given(st.lists(st.floats(0, 1), min_size=4, max_size=12, unique=True), st.floats(0, 1))
def test_a_trial_that_would_come_second_of_five_is_not_stopped_unless_nearer_the_worst(ends, share):
    best, second, *_ = sorted(ends)
    end = best + 0.99 * share * (min(second, (best + max(ends)) / 2) - best)
    assert reports_until_stopped(taught(list(map(descent, ends))), descent(end - 1e-9)) is None


def test_completed_trials_that_learnt_nothing_do_not_shelter_more_of_their_kind():
    flat = [1.2] * 20
    assert reports_until_stopped(taught([descent(0.2), *[flat] * 6]), flat) <= 7


@given(st.floats(0.05, 1), st.integers(3, 15))
def test_a_trial_may_trail_as_far_as_a_leader_did_that_went_on_to_win(lag, drop):
    def dropping(end, height):
        return [end + height * (step < drop) for step in range(20)]

    # The best of these was never behind, so only the upset among the others shows the drop.
    pruning = taught([dropping(0.1, 0), dropping(0.11, lag), dropping(0.12, 0)])
    assert reports_until_stopped(pruning, dropping(0.05, lag)) is None
    assert reports_until_stopped(pruning, dropping(0.2, 2 * lag)) <= 3


def test_a_noisy_trial_gets_more_room_than_a_steady_one_that_is_never_worse():
    steady = np.full(20, 0.9)
    noisy = steady + 0.4 * (np.arange(20) % 2)
    assert reports_until_stopped(taught(), noisy) > reports_until_stopped(taught(), steady)


@pytest.mark.parametrize("wild", [math.nan, math.inf, 1e300])
@pytest.mark.parametrize("step", [1, 5, 199])
def test_a_diverged_trial_is_stopped_at_once(wild, step):
    good = descent(0.2, 200, 0.05)
    assert (
        reports_until_stopped(taught([descent(0.2, 200, 0.05)]), [*good[:step], wild]) == step + 1
    )


def test_a_spike_may_pass_but_two_wild_reports_in_a_row_stop_a_trial():
    good = descent(0.21)
    assert reports_until_stopped(taught(), [*good[:5], 50, *good[6:10]]) is None
    assert reports_until_stopped(taught(), [*good[:5], 50, 60, *good[7:]]) == 7


def test_the_first_report_can_show_divergence():
    assert (
        reports_until_stopped(taught(), [1e9]) == reports_until_stopped(taught(), [math.nan]) == 1
    )


def test_before_any_trial_has_finished_only_nan_and_infinity_stop_one():
    assert reports_until_stopped(taught([]), [1, 5, 1e9, math.inf]) == 4
    assert reports_until_stopped(taught([], sign=-1), [1, math.inf, -math.inf]) == 3


def test_a_metric_that_always_starts_at_nan_does_not_stop_every_trial():
    pruning, curve, stops = Reported(1), [math.nan, math.nan, *descent(0.2)], []
    for id_ in range(6):
        stops.append(stop := reports_until_stopped(pruning, curve))
        pruning.add(id_, None if stop else curve[-1], dict(enumerate(curve[:stop])))
    assert stops == [1, 1, 1, None, None, None]


def test_a_trial_is_not_stopped_at_the_last_step():
    assert not taught().should_stop(UNAUDITED, dict(enumerate([0.9] * 20)))
    assert taught().should_stop(UNAUDITED, dict(enumerate([0.9] * 19)))


def test_a_longer_training_gets_time_to_use_its_length():
    pruning = taught([descent(0.3, 10), descent(0.35, 20), descent(0.35, 20)])
    assert reports_until_stopped(pruning, np.linspace(1.5, 0.1, 40)) is None
    assert reports_until_stopped(pruning, descent(0.8, 40)) < 20


def test_where_the_best_report_counts_a_trial_that_has_won_is_never_stopped():
    overfit = [1, 0.5, 0.3, 0.35, 0.4, 0.45, 0.5, 0.55]
    pruning = taught([overfit] * 5, value=min)
    assert reports_until_stopped(pruning, [0.9, 0.2, 0.6, 5, math.nan, 9, 9, 9]) is None
    assert reports_until_stopped(pruning, [0.9, 0.5, 0.5, 0.6, 0.7, 0.8, 0.9, 1]) <= 6


def test_where_the_last_report_counts_a_trial_that_overfits_is_stopped():
    pruning = taught([[*descent(0.2, 19), 0.21]] * 5)
    assert reports_until_stopped(pruning, [1, 0.1, *np.linspace(0.3, 1, 18)]) < 10


@pytest.mark.parametrize(
    ("sign", "value"), [(1, lambda c: 70 * c[-1] + 5), (-1, lambda c: 1 - c[-1])]
)
def test_reports_may_be_another_metric_than_the_value_even_one_that_runs_the_other_way(sign, value):
    pruning = taught(value=value, sign=sign)
    assert reports_until_stopped(pruning, descent(0.1)) is None
    assert reports_until_stopped(pruning, descent(1.0)) <= 7


@pytest.mark.parametrize(
    ("scale", "shift"), [(1e-200, 0), (1e200, 0), (1, -50), (-1, 0), (-100, 100)]
)
def test_sign_scale_and_direction_change_nothing(scale, shift):
    rng = np.random.default_rng(0)
    curves = [descent(rng.uniform(0, 1), 20, rng.uniform(0.1, 1)) for _ in range(30)]
    curves = np.array(curves) + rng.normal(0, 0.02, (30, 20))

    def stops(curves, sign):
        return [reports_until_stopped(taught(curves[:5], sign=sign), c) for c in curves[5:]]

    assert len(set(stops(curves, 1))) > 4
    assert stops(scale * curves + shift, np.sign(scale)) == stops(curves, 1)


def test_trials_need_not_report_at_the_same_steps():
    def at(steps, end):
        return [end + math.exp(-step / 200) for step in steps]

    theirs, ours = range(0, 2001, 100), [30, 70, 250, 333, 700, 900, 1500, 1999]
    pruning = taught([at(theirs, 0.2)] * 3, steps=theirs)
    assert reports_until_stopped(pruning, at(ours, 0.15), ours) is None
    assert reports_until_stopped(pruning, at(ours, 1.0), ours) <= 5


CURVES = st.dictionaries(st.integers(0, 2**53), st.floats(), max_size=6)


@settings(derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.floats(allow_nan=False), CURVES), max_size=5), CURVES)
@pytest.mark.filterwarnings("error", "ignore::ResourceWarning")
def test_any_reports_get_an_answer_that_the_order_of_results_does_not_change(ended, reports):
    answers = set()
    for order in (list(enumerate(ended)), list(enumerate(ended))[::-1]):
        pruning = Reported(1)
        for id_, (value, curve) in order:
            pruning.add(id_, value, curve)
        answers.add(pruning.should_stop(UNAUDITED, reports))
    assert answers in ({True}, {False})


def test_reports_of_another_metric_get_more_room_once_they_have_misled():
    ends, trial = [0.10, 0.11, 0.12, 0.2, 0.3, 0.4], descent(0.3)

    def stops(values):
        by_end = dict(zip(ends, values, strict=True))
        pruning = taught([descent(end) for end in ends], lambda curve: by_end[round(curve[-1], 2)])
        return any(pruning.should_stop(UNAUDITED, dict(enumerate(trial[:n]))) for n in range(1, 20))

    assert stops([1, 2, 3, 4, 5, 6])
    assert not stops([1, 2, 3, 6, 5, 4])


def test_a_trial_that_tests_the_forecast_is_stopped_only_if_it_diverges():
    fourth = 3
    assert not taught().should_stop(fourth, dict(enumerate([0.9] * 19)))
    assert taught().should_stop(fourth, dict(enumerate([0.9, 50, 60])))


def test_nearly_flat_leaders_do_not_make_an_ordinary_first_report_look_wild():
    pruning = taught([[0.5 + 1e-4 / (1 + step) for step in range(20)]])
    assert not pruning.should_stop(UNAUDITED, {0: 1.0})
    assert taught([[0.5] * 20]).should_stop(3, {0: 1e9})


def test_steps_that_floats_cannot_tell_apart_are_judged_too():
    steps = [0, 1, 2**53 - 1, 2**53]
    assert reports_until_stopped(taught([[4, 3, 2, 1]], steps=steps), [4, 3, 2, 0], steps) is None


@pytest.mark.parametrize("is_pruned", [True, False])
def test_a_curve_of_minus_infinity_in_another_metric_blocks_no_ask(is_pruned):
    tuner = Tuner({"x": Float(0, 1)}, seed=0, n_warmup_steps=0 if is_pruned else 9)
    for turn in range(14):
        [candidate] = tuner.ask(1)
        x = candidate.params["x"]
        reports = [-math.inf] if turn == 8 else [-x - 1 / (1 + step) for step in range(9)]
        if not any(tuner.report(candidate, report) for report in reports):
            tuner.tell(candidate, x)
    tuner.optimize(lambda params: iter([-2.0] * 9 + [math.nan]), 2)
    assert len(tuner.history) == 16
