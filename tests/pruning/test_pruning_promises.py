"""What the pruner never does, whatever the curves and their order. Through Optuna's own API."""

import math
import pickle

import numpy as np
import optuna
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.stats import kendalltau

from sso_tune import Float, SSOPruner, Tuner
from tests.helpers import PLANE, descent, trained


def study_of(curves, values, direction="minimize", **options):
    study = optuna.create_study(direction=direction, pruner=SSOPruner(**options))
    for curve, value in zip(curves, values, strict=True):
        study.add_trial(
            optuna.create_trial(value=value, intermediate_values=dict(enumerate(curve)))
        )
    return study


def stopped_at(study, curve):
    """The step, or ``None`` if it finished."""
    trial = study.ask()
    try:
        study.tell(trial, trained(trial, curve))
    except optuna.TrialPruned:
        return study.tell(trial, state=optuna.trial.TrialState.PRUNED).last_step
    return None


numbers = st.floats(-100, 100, width=32) | st.integers(-3, 3)
curves = st.lists(numbers, min_size=1, max_size=8)
several_curves = st.lists(curves, min_size=1, max_size=7)
signs = st.sampled_from([1, -1])
DIRECTIONS = {1: "minimize", -1: "maximize"}


@pytest.mark.slow
@settings(max_examples=300)
@given(several_curves, st.data(), signs)
def test_a_trial_that_is_never_behind_the_best_is_never_pruned(finished, data, sign):
    summaries = [lambda c: c[-1], min, np.mean, lambda _: data.draw(numbers)]
    losses = [float(loss) for loss in map(data.draw(st.sampled_from(summaries)), finished)]
    if len(finished) > 2:  # unless their order shows that the reports run the other way
        assume(not kendalltau(losses, [curve[-1] for curve in finished]).statistic < -0.5)
    best = finished[data.draw(st.sampled_from(np.flatnonzero(losses == np.min(losses)).tolist()))]
    ahead = [loss - data.draw(st.sampled_from([0, 0.5, 50])) for loss in best]
    curve = ahead + data.draw(st.lists(numbers, max_size=4))
    signed = [[sign * loss for loss in losses] for losses in (*finished, losses, curve)]
    assert stopped_at(study_of(signed[:-2], signed[-2], DIRECTIONS[sign]), signed[-1]) is None


TRANSFORMS = [float, lambda x: math.sqrt(x + 101), lambda x: 100 * x + 0.1, lambda x: round(x, 1)]


@settings(max_examples=300)
@given(several_curves, st.sampled_from(TRANSFORMS), curves, curves)
def test_where_the_value_follows_the_best_report_the_record_holder_is_never_pruned(
    finished, transform, before, after
):
    values = [transform(min(curve)) for curve in finished]
    is_last = np.allclose(values, [curve[-1] for curve in finished], rtol=1e-6, atol=0)
    assume(transform is float or not is_last)
    record = min(map(min, finished)) - 0.5
    study, trial_curve = study_of(finished, values), [*before, record, *after, math.nan]
    trial = study.ask()
    for step, value in enumerate(trial_curve):
        trial.report(value, step)
        assert step < len(before) or not trial.should_prune()


def annealed(n_epochs):
    rates = 0.1 * (1 + np.cos(np.pi * np.arange(1, n_epochs + 1) / n_epochs))
    return (0.2 + 0.7 / (1 + 3 * rates.cumsum()) + 0.5 * rates**0.7).tolist()


@pytest.mark.slow
@given(st.lists(st.integers(5, 30), min_size=1, max_size=8), st.integers(31, 150))
def test_a_few_short_trainings_do_not_condemn_a_longer_one_that_settles_later(short, long):
    assume(len(short) <= 3 or len(set(short)) > 1)  # more of one length show it to be fixed
    finished = [annealed(n_epochs) for n_epochs in short]
    assert stopped_at(study_of(finished, [c[-1] for c in finished]), annealed(long)) is None


@settings(max_examples=10)
@given(st.integers(5, 30))
def test_a_rule_that_has_gone_wrong_recovers(n_finished):
    study = study_of([descent(0.5)] * n_finished, [0.5] * n_finished)
    stops = [stopped_at(study, [2.0] * 15 + [0.4 - n / 100] * 5) for n in range(27)]
    first_to_finish = stops.index(None)
    assert set(stops[first_to_finish:]) == {None}


def test_of_hopeless_trials_only_the_4th_9th_16th_and_so_on_finish():
    study = study_of([descent(0.5)], [0.5])
    finished = [place for place in range(2, 40) if stopped_at(study, descent(3)) is None]
    assert finished == [4, 9, 16, 25, 36]


def test_a_rate_that_drops_late_does_not_cost_the_winner():
    def train(params):
        end = 0.1 + (params["rate"] - 0.8) ** 2 + (params["decay"] - 0.3) ** 2
        for epoch, loss in enumerate(descent(end)):
            yield loss + 2 * params["rate"] * (epoch < 15)

    def best(seed):
        tuner = Tuner({"rate": Float(0, 1), "decay": Float(0, 1)}, seed=seed)
        tuner.optimize(train, 30)
        return tuner.best.value

    # The early reports favour a rate of 0, which ends at 0.74 or more.
    assert np.median(list(map(best, range(9)))) < 0.11


def test_rewards_that_take_off_later_than_the_leaders_get_time():
    def rewards(onset, height):
        return (height / (1 + np.exp(onset - np.arange(40)))).tolist()

    finished = [rewards(10, height) for height in range(40, 48)]
    study = study_of(finished, [curve[-1] for curve in finished], "maximize")
    assert stopped_at(study, rewards(25, 90)) is None


def test_nothing_is_pruned_before_completed_trials_show_which_way_the_reports_run():
    study = study_of([descent(0.2), descent(0.3)], [0.8, 0.7], "maximize")
    assert stopped_at(study, descent(-5)) is None


@pytest.mark.parametrize("curve", [[9.0] * 20, [math.nan] * 20])
def test_no_trial_is_pruned_below_n_warmup_steps(curve, db):
    study = study_of([descent(0.2)], [0.2], n_warmup_steps=7)
    study.pruner = pickle.loads(pickle.dumps(study.pruner))
    assert stopped_at(study, curve) == 7
    tuner = pickle.loads(pickle.dumps(Tuner(PLANE, n_warmup_steps=7, storage=db)))
    for reports in (descent(0.2), curve):
        tuner.optimize(lambda _, reports=reports: iter(reports), 1)
    [candidate] = tuner.ask(1)
    assert next(step for step, value in enumerate(curve) if tuner.report(candidate, value)) == 7
    assert [trial.last_step for trial in tuner.to_study().trials] == [19, 7, 7]


@pytest.mark.parametrize("bad", [-1, 0.5, "3", None])
def test_a_bad_n_warmup_steps_is_refused_by_name(bad):
    for make in (SSOPruner, lambda **options: Tuner(PLANE, **options)):
        with pytest.raises((TypeError, ValueError), match=r"^n_warmup_steps must"):
            make(n_warmup_steps=bad)


def test_steps_that_start_again_in_each_fold_get_one_warning_and_no_pruning():
    tuner = Tuner(PLANE)

    def cross_validate(floor):
        [candidate] = tuner.ask(1)
        for effect in (0.5, 0, -0.5):
            curve = enumerate(descent(floor + effect))
            assert not any(tuner.report(candidate, loss, step=step) for step, loss in curve)
        tuner.tell(candidate, floor - 0.5)

    with pytest.warns(UserWarning, match="step=0 again.*each fold") as caught:
        list(map(cross_validate, (0.9, 0.8, 0.7)))
    assert len(caught) == 1
