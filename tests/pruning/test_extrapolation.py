import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sso_tune._pruning.curves import Curve
from sso_tune._search.history import History, Observation
from sso_tune._search.targets import loss_target
from tests.helpers import descent


def history_of(finished, pruned):
    """Of (loss, reports) pairs, and then of the reports of pruned trials."""
    history = History(1, 1)

    def curve(reports):
        return Curve.of(reports if isinstance(reports, dict) else dict(enumerate(reports)), 1)

    for loss, reports in finished:
        history.add(np.zeros(1), Observation((loss,), curve=curve(reports)))
    for reports in pruned:
        history.add(np.zeros(1), Observation.pruned(curve(reports)))
    return history, np.arange(len(history))


def forecasts(pruned, value=lambda end: end, reported=lambda curve: curve):
    finished = [(value(end), reported(np.array(descent(end)))) for end in (0.2, 0.3, 0.4, 2.0)]
    history, rows = history_of(finished, [reported(np.array(curve)) for curve in pruned])
    return [column[4:] for column in history.forecasts(rows)]


def test_a_forecast_is_nearer_the_end_than_the_last_report_and_surer_the_later_it_is_made():
    curve = descent(0.6)
    losses, doubts = forecasts([curve[:2], curve[:4], curve[:15]])
    assert (np.abs(losses[:2] - 0.6) < np.abs(np.array(curve)[[1, 3]] - 0.6)).all()
    assert losses[2] == pytest.approx(0.6, abs=0.02)
    assert doubts[0] > doubts[1] > doubts[2]


def test_a_close_pruned_trial_ranks_above_a_poor_finished_one_but_never_first():
    finished = [(end, descent(end)) for end in (0.2, 2.0)]
    pruned = [descent(-5)[:3], descent(0.3)[:8], descent(9)[:8], [0.1, math.nan], []]
    history, rows = history_of(finished, pruned)
    assert history.scalar_losses(rows).argsort().tolist() == [0, 2, 3, 1, 4, 5, 6]
    assert loss_target(history, rows, 0).values.argsort().tolist() == [0, 2, 3, 1, 4, 5, 6]


def test_the_model_trusts_a_forecast_less_than_a_result():
    history, rows = history_of([(e, descent(e)) for e in (0.2, 0.4)], [descent(0.6)[:3]])
    assert (loss_target(history, rows, 0).variances > 0).tolist() == [False, False, True]


@pytest.mark.parametrize(("scale", "shift"), [(1e-200, 0), (1e200, 0), (3, -50)])
def test_forecasts_follow_the_scale_and_sign_of_the_losses(scale, shift):
    pruned = [descent(0.5)[:3], descent(1.0)[:7]]
    plain, doubts = forecasts(pruned)
    moved = forecasts(pruned, lambda end: scale * end + shift, lambda c: scale * c + shift)
    np.testing.assert_allclose(moved, [scale * plain + shift, doubts])


@pytest.mark.parametrize("reported", [lambda curve: curve, lambda curve: 7 - curve])
def test_a_forecast_is_in_the_units_of_the_value_whatever_is_reported(reported):
    pruned = [descent(0.35)[:15], descent(3.0)[:15]]
    losses, _ = forecasts(pruned, lambda end: 100 * end - 900, reported)
    assert losses == pytest.approx([-865, -600], abs=8)


def test_a_nan_in_mid_curve_is_passed_over():
    gapped = [math.nan, *descent(0.6)[1:9], math.nan, *descent(0.6)[10:15]]
    assert forecasts([gapped])[0] == pytest.approx([0.6], abs=0.02)


CURVES = st.dictionaries(st.integers(0, 2**53), st.floats(), max_size=5)


@settings(derandomize=True, deadline=None)
@given(
    st.lists(st.tuples(st.floats(allow_nan=False), CURVES), max_size=4),
    st.lists(CURVES, min_size=1, max_size=4),
)
@pytest.mark.filterwarnings("error", "ignore::ResourceWarning")
def test_any_curves_give_the_model_finite_targets(finished, pruned):
    history, rows = history_of(finished, pruned)
    target = loss_target(history, rows, 0)
    assert np.isfinite(target.values + target.variances).all()
    assert not np.isnan(history.scalar_losses(rows)).any()


@pytest.mark.parametrize(
    "odd",
    [[1e6, 1e5, 1e4, *descent(0.4)[3:]], [*descent(0.4)[:10], *[1e9] * 10]],
    ids=["huge", "diverged"],
)
def test_one_odd_curve_among_the_best_three_does_not_spoil_the_forecasts(odd):
    finished = [(curve[-1], curve) for curve in (descent(0.2), descent(0.3), odd)]
    history, rows = history_of(finished, [descent(end)[:3] for end in (0.5, 2, 10)])
    assert history.forecasts(rows)[0][3:] == pytest.approx([0.5, 2, 10], abs=0.3)
