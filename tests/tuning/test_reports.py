import math
import pickle

import optuna
import pytest

from sso_tune import StorageError, Tuner
from tests.helpers import PLANE, bowl, descent, full_disk, settings, suggest_plane, trained


def train(tuner, curve):
    [candidate] = tuner.ask(1)
    values = curve(candidate.params) if callable(curve) else curve
    if not any(tuner.report(candidate, value) for value in values):
        tuner.tell(candidate, values[-1])
    return candidate


def by_settings(params):
    return descent(bowl(params) / 20)


def curves(tuner):
    return [trial.intermediate_values for trial in tuner.to_study().trials]


@pytest.fixture(params=["memory", "sqlite"])
def tuner(request, db):
    tuner = Tuner(PLANE, seed=0, storage=db if request.param == "sqlite" else None)
    train(tuner, descent(0.25))
    return tuner


def test_a_pruned_candidate_is_finished_and_shown_everywhere_but_is_never_the_best(tuner):
    train(tuner, [1.5] * 20)
    train(tuner, [1.0, math.nan])
    assert [(c.state, c.value) for c in tuner.history[1:]] == [("pruned", None)] * 2
    assert (tuner.best.id, tuner.pending) == (0, [])
    assert repr(tuner.history[1]).endswith(", pruned)")
    row = tuner.to_frame().iloc[1]
    assert (row["state"], row["last_step"], row["last_report"]) == ("pruned", 1, 1.5)
    _, flat, diverged = tuner.to_study().trials
    assert (flat.state.name, flat.value, flat.intermediate_values) == (
        "PRUNED",
        1.5,
        {0: 1.5, 1: 1.5},
    )
    assert (diverged.state.name, diverged.value, diverged.last_step) == ("PRUNED", None, 1)


def test_a_finished_candidate_takes_no_more_reports_and_a_pruned_one_no_tell(tuner):
    pruned = train(tuner, [1.5] * 20)
    with pytest.raises(ValueError, match=r"was pruned.*observe"):
        tuner.tell(pruned, 1.5)
    with pytest.raises(ValueError, match="was pruned"):
        tuner.report(pruned, 1.5)
    with pytest.raises(ValueError, match="already told"):
        tuner.report(0, 1.5)
    with pytest.raises(ValueError, match="Unknown candidate id 9"):
        tuner.report(9, 1.5)


@pytest.mark.parametrize(
    ("value", "step", "named"),
    [
        ("low", 0, "value"),
        ([1, 2], 0, "value"),
        (1, -1, "step"),
        (1, 0.5, "step"),
        (1, "0", "step"),
    ],
)
def test_a_bad_report_is_refused_by_name_and_changes_nothing(tuner, value, step, named):
    [candidate] = tuner.ask(1)
    with pytest.raises((TypeError, ValueError), match=f"^{named} must"):
        tuner.report(candidate, value, step=step)
    assert (tuner.pending, curves(tuner)[1]) == ([candidate], {})


def test_an_open_curve_survives_a_restart_and_may_be_taken_up_from_an_earlier_step(tuner):
    [candidate] = tuner.ask(1)
    for step, value in [(0, 1.2), (2, 0.6), (4, 0.3)]:
        assert not tuner.report(candidate, value, step=step)
    tuner = pickle.loads(pickle.dumps(tuner))
    assert not tuner.report(candidate.id, 0.55, step=2)
    assert not tuner.report(candidate.id, 0.2)
    assert curves(tuner)[1] == {0: 1.2, 2: 0.55, 4: 0.3, 5: 0.2}


def test_a_resumed_run_goes_on_as_the_unbroken_one(journal):
    unbroken = Tuner(PLANE, seed=0)
    for _ in range(18):
        train(unbroken, by_settings)
        train(resumed := Tuner(PLANE, seed=0, storage=journal), by_settings)
    assert (resumed.history, curves(resumed)) == (unbroken.history, curves(unbroken))
    assert {candidate.state for candidate in resumed.history} == {"complete", "pruned"}


def test_a_report_that_the_storage_refuses_can_be_made_again(db):
    tuner = Tuner(PLANE, storage=db)
    [candidate] = tuner.ask(1)
    with full_disk(), pytest.raises(StorageError):
        tuner.report(candidate, math.nan)
    assert tuner.pending == [candidate]
    assert tuner.report(candidate, math.nan)


@pytest.mark.slow
def test_a_study_that_optuna_pruned_is_taken_over_with_its_curves(db):
    study = optuna.create_study(
        storage=f"sqlite:///{db}", study_name="sso_tune", sampler=optuna.samplers.RandomSampler(0)
    )
    study.optimize(lambda trial: trained(trial, by_settings(suggest_plane(trial))), 12)
    tuner = Tuner(PLANE, storage=db)
    assert settings(tuner.history) == settings(study.trials)
    assert [c.state for c in tuner.history] == [t.state.name.lower() for t in study.trials]
    train(tuner, [50] * 20)
    assert [c.state for c in tuner.history].count("pruned") > 1
    assert tuner.history[-1].state == "pruned"
