import pickle

import optuna
import pytest

from sso_tune import Float, SSOSampler, Tuner, plot, recommend, summary
from tests.helpers import PLANE, bowl, descent, settings, suggest_plane

TYPO = -1000


def with_a_typo(typo=TYPO, **options):
    """A tuner with 20 results, of which that of candidate 4 was mistyped."""
    tuner = Tuner(PLANE, seed=0, **options)
    for _ in range(2):
        for candidate in tuner.ask():
            tuner.tell(candidate, typo if candidate.id == 4 else bowl(candidate.params))
    return tuner


def corrected(tuner):
    tuner.retract(4)
    [candidate] = tuner.pending
    tuner.tell(candidate, bowl(candidate.params))
    return tuner


def test_a_retracted_candidate_is_open_again_under_its_own_id():
    tuner = with_a_typo()
    wrong = tuner.best
    tuner.retract(wrong)
    assert [(c.id, c.params, c.generation) for c in tuner.pending] == [(4, wrong.params, 0)]
    assert tuner.best.value == min(candidate.value for candidate in tuner.history) >= 0
    tuner.tell(wrong, 7)
    assert [c.value for c in tuner.history if c.id == 4] == [7]
    assert len(tuner.to_frame()) == 20


def test_the_search_keeps_no_trace_of_a_retracted_result(strategy):
    def after(typo):
        tuner = Tuner(PLANE, seed=0, strategy=strategy)
        asked = tuner.ask(20)
        tuner.tell(asked, [typo if c.id == 4 else bowl(c.params) for c in asked])
        tuner.cancel(tuner.ask(1))
        tuner.ask(0)  # by now the search has learnt the typo
        return settings(corrected(tuner).ask(8))

    assert after(TYPO) == after(1e6) == after(None)


@pytest.mark.slow
def test_memory_storage_a_resumed_run_and_a_pickle_agree(db):
    in_memory, stored = corrected(with_a_typo()), corrected(with_a_typo(storage=db))
    resumed = Tuner(PLANE, seed=0, storage=db)
    assert resumed.history == stored.history == in_memory.history
    assert pickle.loads(pickle.dumps(in_memory)).ask() == in_memory.ask() == resumed.ask()


@pytest.mark.parametrize("is_stored", [False, True])
def test_the_study_keeps_the_record_but_never_as_its_best(db, is_stored):
    tuner = corrected(with_a_typo(storage=db if is_stored else None))
    study = tuner.to_study()
    trials = study.trials
    assert study.best_value == study.best_trials[0].value == tuner.best.value
    assert pickle.loads(pickle.dumps(study)).best_value == tuner.best.value
    assert study.trials_dataframe()["value"].min() == tuner.best.value
    assert (trials[4].state.name, trials[4].user_attrs) == ("FAIL", {"retracted_values": [TYPO]})
    assert trials[20].value == bowl(trials[4].params)
    assert (trials[20].params, trials[20].user_attrs) == (trials[4].params, {"retracts": 4})


def test_a_stored_study_with_a_retraction_can_still_be_optimised(db):
    tuner = corrected(with_a_typo(storage=db))
    tuner.to_study().optimize(lambda trial: bowl(suggest_plane(trial)), 2)
    assert len(Tuner(PLANE, storage=db).history) == 22


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
def test_every_reader_of_ours_leaves_a_retracted_result_out(db):
    tuner = with_a_typo(storage=db)
    tuner.retract(4)
    tuner.tell(4, -1)
    tuner.retract(4)
    tuner.tell(4, 500)
    study = optuna.load_study(study_name="sso_tune", storage=f"sqlite:///{db}")
    for run in (tuner, study):
        assert recommend(run).params != study.trials[4].params
        assert str(summary(run)).startswith("20 trials")
        assert plot.progress(run).get_ylim()[0] > -100
    for source in (tuner, study, db):
        assert Tuner(PLANE, warm_start=source).ask(1)[0].params == pytest.approx(tuner.best.params)


def test_a_corrected_result_is_summarised_and_drawn_in_its_old_place():
    tuner = with_a_typo()
    tuner.retract([0, 4])
    tuner.tell([4, 0], [500, -1])
    report = str(summary(tuner))
    assert "Best: -1, in trial 0.\n" in report
    places, best = plot.progress(tuner).lines[0].get_data()
    assert (list(places), list(best)) == (list(range(20)), [-1] * 20)
    assert plot.colony(tuner, *PLANE).collections


@pytest.mark.slow
def test_a_sampler_that_shares_the_study_unlearns_it_too(tmp_path):
    def next_settings(typo):
        path = tmp_path / f"{typo}.db"
        tuner = Tuner(PLANE, seed=0, storage=path)
        asked = tuner.ask(12)
        tuner.tell(asked, [typo if c.id == 4 else bowl(c.params) for c in asked])
        study = optuna.load_study(
            study_name="sso_tune", storage=f"sqlite:///{path}", sampler=SSOSampler(seed=0)
        )
        study.tell(study.ask(), state=optuna.trial.TrialState.FAIL)
        study.sampler.infer_relative_search_space(study, study.trials[-1])  # it reads the typo
        corrected(tuner)
        return suggest_plane(study.ask())

    assert next_settings(TYPO) == next_settings(1e6)


@pytest.mark.parametrize("is_resumed", [False, True])
def test_the_next_optimize_evaluates_a_retracted_candidate_again(db, is_resumed):
    tuner = with_a_typo(storage=db if is_resumed else None)
    tuner.retract([4, 5])
    tuner = Tuner(PLANE, storage=db) if is_resumed else tuner
    tuner.optimize(bowl, n_trials=3)
    assert [candidate.id for candidate in tuner.history[-3:]] == [4, 5, 22]
    assert tuner.pending == []


def test_a_wrong_observation_is_dropped_by_retract_and_cancel(db):
    tuner = Tuner(PLANE, storage=db)
    wrong = tuner.observe({"x": 1, "y": 1}, TYPO)
    tuner.retract(wrong)
    tuner.cancel(wrong)
    resumed = Tuner(PLANE, storage=db)
    assert (resumed.history, resumed.pending) == ([], [])


def test_the_pruner_forgets_a_retracted_curve():
    tuner = Tuner({"x": Float(0, 1)}, seed=0)
    *earlier, first, second = tuner.ask(7)
    for candidate, end in zip(earlier, [1.3, 1.2, 1.1, 1, -5], strict=True):
        assert not any(tuner.report(candidate, value) for value in descent(end))
        tuner.tell(candidate, end)
    assert any(tuner.report(first, value) for value in descent(0.9))
    tuner.retract(earlier[-1])
    assert not any(tuner.report(second, value) for value in descent(0.9))


def test_only_finished_candidates_of_this_tuner_are_retracted_and_all_or_none():
    tuner, other = with_a_typo(), Tuner(PLANE, seed=1)
    [still_open] = tuner.ask(1)
    for unfinished in (still_open, 99):
        with pytest.raises(ValueError, match="has no result to retract"):
            tuner.retract([4, unfinished])
    with pytest.raises(ValueError, match="from another tuner"):
        tuner.retract(other.observe({"x": 0, "y": 0}, 1))
    with pytest.raises(ValueError, match=r"call retract\(4\) first"):
        tuner.tell(4, 1)
    assert tuner.best.value == TYPO
