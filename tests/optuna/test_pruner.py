import collections
import copy
import pickle

import optuna
import pytest
from optuna.trial import TrialState

from sso_tune import SSOPruner, SSOSampler, Tuner
from tests.helpers import PLANE, bowl, descent, settings, suggest_plane, trained


def objective(trial):
    return trained(trial, descent(bowl(suggest_plane(trial)) / 20))


def lengths(study):
    return [len(trial.intermediate_values) for trial in study.trials]


def is_pruned(study, curve):
    try:
        trained(study.ask(), curve)
    except optuna.TrialPruned:
        return True
    return False


def finished(end, **more):
    return optuna.create_trial(value=end, intermediate_values=dict(enumerate(descent(end))), **more)


@pytest.mark.parametrize("sampler", [optuna.samplers.RandomSampler, optuna.samplers.TPESampler])
def test_it_saves_steps_under_any_sampler_and_stops_no_new_best(sampler):
    study = optuna.create_study(sampler=sampler(seed=0), pruner=SSOPruner())
    study.optimize(objective, 40)
    assert sum(lengths(study)) < 40 * 20 * 0.75
    assert study.best_value == pytest.approx(min(map(bowl, settings(study.trials))) / 20)


def test_a_trial_without_reports_goes_on():
    assert not optuna.create_study(pruner=SSOPruner()).ask().should_prune()


@pytest.mark.slow
@pytest.mark.parametrize("pruner", [SSOPruner, optuna.pruners.HyperbandPruner])
def test_a_resumed_study_goes_on_as_the_unbroken_one(pruner, db):
    def opened(storage):
        return optuna.create_study(
            sampler=SSOSampler(seed=0),
            pruner=pruner(),
            storage=storage,
            study_name="a",
            load_if_exists=True,
        )

    unbroken = opened(None)
    unbroken.optimize(objective, 26)
    for count in (13, 6, 7):
        (resumed := opened(f"sqlite:///{db}")).optimize(objective, count)
    assert settings(resumed.trials) == settings(unbroken.trials)
    assert lengths(resumed) == lengths(unbroken)


def test_the_tuner_prunes_and_chooses_as_the_pruner_and_the_sampler_do():
    study = optuna.create_study(sampler=SSOSampler(seed=0), pruner=SSOPruner())
    study.optimize(objective, 30)
    tuner = Tuner(PLANE, seed=0)
    tuner.optimize(lambda params: iter(descent(bowl(params) / 20)), 30)
    assert settings(tuner.history) == settings(study.trials)
    assert lengths(tuner.to_study()) == lengths(study)


def test_it_sees_what_another_process_finishes_in_mid_trial(db):
    ours = optuna.create_study(storage=f"sqlite:///{db}", pruner=SSOPruner())
    theirs = optuna.load_study(study_name=None, storage=f"sqlite:///{db}")
    earlier, trial = theirs.ask(), ours.ask()
    for step in range(8):
        trial.report(0.9, step)
        assert not trial.should_prune()
    theirs.tell(earlier, trained(earlier, descent(0.1)))
    assert trial.should_prune()


def test_an_infeasible_trial_is_nothing_to_beat():
    study = optuna.create_study(pruner=SSOPruner())
    study.add_trials([finished(0.1, system_attrs={"constraints": [1.0]}), finished(2.0)])
    assert not is_pruned(study, descent(1.5))
    assert not is_pruned(study, descent(1.9))
    assert is_pruned(study, descent(3.0))


def test_one_pruner_serves_several_studies_and_pickles():
    pruner = SSOPruner()
    low, high = (optuna.create_study(pruner=pruner) for _ in range(2))
    low.add_trial(finished(0.1))
    high.add_trial(finished(5.0))
    assert (is_pruned(low, descent(2)), is_pruned(high, descent(2))) == (True, False)
    assert is_pruned(pickle.loads(pickle.dumps(low)), descent(2))
    assert repr(copy.deepcopy(pruner)) == "SSOPruner()"
    assert b"_optuna" not in pickle.dumps(pruner)


def test_threads_share_it():
    study = optuna.create_study(sampler=SSOSampler(seed=0), pruner=SSOPruner())
    study.optimize(objective, 40, n_jobs=4)
    assert {trial.state for trial in study.trials} == {TrialState.COMPLETE, TrialState.PRUNED}


def test_a_report_reads_as_many_trials_however_long_the_study_is():
    class Counting(optuna.storages.InMemoryStorage):
        def __getattribute__(self, name):
            reads[name] += name in ("get_trial", "get_all_trials")
            return super().__getattribute__(name)

    reads, counts = collections.Counter(), []
    for size in (10, 1000):
        study = optuna.create_study(storage=Counting(), pruner=SSOPruner())
        study.add_trials([finished(0.1), optuna.create_trial(state=TrialState.RUNNING)] * size)
        is_pruned(study, descent(2))
        trial = study.ask()
        trial.report(1.0, 0)
        reads.clear()
        trial.should_prune()
        counts.append(+reads)
    assert counts[0] == counts[1]
    assert list(counts[1]) == ["get_trial"]
