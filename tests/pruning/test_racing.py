import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sso_tune._pruning.racing import RaceRule
from sso_tune._search.history import History, Observation
from sso_tune._search.targets import loss_target

NAN = np.nan
FINISHERS = [[0.0, 10, 20, 30], [1.0, 10, 21, 30], [0.0, 11, 20, 32]]


def race_of(rows, order=None):
    race = RaceRule()
    for id_ in order or range(len(rows)):
        race.add(id_, float(np.mean(rows[id_])), np.array(rows[id_]))
    return race


def test_the_margin_narrows_with_each_fold():
    race = race_of(FINISHERS)
    assert race.judge(np.array([0.5, NAN, NAN, NAN])) is None
    assert race.judge(np.array([0.5, 10.5, 20.5, NAN])).loss == pytest.approx(15.58, abs=0.01)


def test_a_lead_is_over_the_best_on_the_same_folds():
    race = race_of(FINISHERS)
    assert race.lead(np.array([NAN, 9.5, NAN, 30.0])) == 0.25
    assert race.lead(np.array([0.0, NAN, NAN, NAN])) == 0


def test_a_candidate_that_concedes_never_counts_as_better_than_the_best():
    race = race_of(FINISHERS)
    assert race.concede(np.array([-9.0, NAN, NAN, NAN])).loss == 15
    assert race.concede(np.array([9.0, NAN, NAN, NAN])).loss > 15


def test_the_order_of_results_and_their_repeats_change_nothing():
    orders = [*itertools.permutations(range(3)), (0, 0, 1, 2, 1)]
    verdicts = [race_of(FINISHERS, order).judge(np.array([NAN, 15, NAN, NAN])) for order in orders]
    assert verdicts == [verdicts[0]] * len(orders)
    assert verdicts[0][:2] == (pytest.approx(20.08, abs=0.01), [0, 1, 2])


losses = st.lists(st.floats(-1e6, 1e6), min_size=4, max_size=4)


@given(st.lists(losses, min_size=1, max_size=7), losses, st.integers(1, 4))
def test_whoever_is_stopped_is_behind_the_best_and_stays_so(rows, own, n_run):
    best = min(rows, key=np.mean)
    folds = np.array(own[:n_run] + [NAN] * (4 - n_run))
    if estimate := race_of(rows).judge(folds):
        assert n_run < 4
        assert np.mean(folds[:n_run] - best[:n_run]) > 0
        assert estimate.loss > np.mean(best)


def variance_of_an_estimate(**known):
    history = History(1, 1)
    for loss in (1.0, 2.0, 3.0):
        history.add(np.array([loss / 4]), Observation((loss,), estimated=loss == 2, **known))
    first, middle, last = loss_target(history, np.arange(3), 0).variances
    assert first == last == 0
    return middle


def test_the_model_trusts_an_estimate_as_far_as_its_error_allows():
    exact, close, rough, wild = (variance_of_an_estimate(error=e) for e in (0, 1e-3, 0.05, 10))
    assert exact == 0 < close < 1e-3 < rough < wild == 1
    assert variance_of_an_estimate() == variance_of_an_estimate(error=NAN) == 1


def test_an_estimates_error_grows_once_the_folds_disagree_on_any_candidate():
    rule, behind = RaceRule(), np.array([5, NAN, NAN, NAN])
    for id_ in range(5):
        rule.add(id_, id_ / 100, np.array([0.0, 1, 2, 3]) + id_ / 100)
    assert rule.judge(behind).error == pytest.approx(0)
    rule.add(5, 4.0, np.array([-1.0, 10, NAN, NAN]))  # too poor to be among the leaders
    assert rule.judge(behind).error == pytest.approx((50 / 6 * (1 - 1 / 4)) ** 0.5)
