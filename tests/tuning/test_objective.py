import pytest
from optuna.study import StudyDirection

from sso_tune._tuning.objective import Objective
from sso_tune._tuning.trial import Record


def record(id_, *values, state="complete", **fields):
    return Record(id=id_, params={}, state=state, generation=0, values=values or None, **fields)


def test_each_value_becomes_a_loss_by_its_own_direction():
    objective = Objective("Maximize", StudyDirection.MINIMIZE)
    assert objective.observation(record(0, 2.0, 3.0)).losses == (-2.0, 3.0)
    with pytest.raises(ValueError, match="direction must be one of"):
        Objective("up")


def test_the_best_is_the_earliest_of_the_complete_and_feasible():
    others = [
        record(0, 9.0, constraints=(("memory", 0.1),)),
        record(1, state="pruned", estimate=9.0),
        record(2, state="failed"),
    ]
    objective = Objective("maximize")
    assert objective.best(others) is None
    assert objective.best([*others, record(5, 0.0), record(4, 0.0), record(3, -1.0)]).id == 4


def test_an_estimate_and_an_imputed_value_are_learnt_but_a_plain_failure_has_no_loss():
    learn = Objective("maximize").observation
    raced_out = learn(record(0, state="pruned", estimate=0.5))
    assert (raced_out.losses, raced_out.estimated) == ((-0.5,), True)
    assert learn(record(0, state="failed"), imputed=0.25).losses == (-0.25,)
    assert learn(record(0, state="failed")).losses is None
