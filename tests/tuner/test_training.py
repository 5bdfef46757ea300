import contextlib
import math
import pickle

import joblib
import pytest

from sso_tune import StorageError, Tuner
from tests.helpers import PLANE, bowl, descent, full_disk


def training(params):
    yield from descent(bowl(params) / 20)


def outcome(tuner):
    return [(t.params, t.state, t.intermediate_values) for t in tuner.to_study().trials]


@pytest.mark.slow
def test_every_kind_of_worker_prunes_alike(db):
    outcomes = []
    for backend in ("threading", "loky", "multiprocessing"):
        tuner = Tuner(PLANE, seed=0, storage=db if backend == "loky" else None)
        with joblib.parallel_config(backend=backend):
            tuner.optimize(training, 16, n_jobs=2)
        outcomes.append(outcome(tuner))
    assert outcomes[0] == outcomes[1] == outcomes[2]
    assert min(len(reports) for *_, reports in outcomes[0]) < 10


@pytest.mark.parametrize("options", [{"asynchronous": True, "n_jobs": 2}, {"trial_timeout": 60}])
def test_it_prunes_with_the_other_options(options):
    tuner, seen = Tuner(PLANE, seed=0), []
    tuner.optimize(training, 14, callbacks=[lambda _, c: seen.append(c.state)], **options)
    assert (len(seen), set(seen)) == (14, {"complete", "pruned"})


def test_the_result_is_what_it_returns_or_else_its_last_yield():
    def returning(params):
        yield 3
        return 0

    tuner = Tuner(PLANE)
    for objective in (lambda _: iter([3, 2]), returning):
        tuner.optimize(objective, 1)
    with pytest.warns(UserWarning, match="Every trial"):
        tuner.optimize(lambda _: iter([]), 2)
    assert [candidate.value for candidate in tuner.history] == [2, 0, None, None]


@pytest.mark.filterwarnings("error", "ignore::ResourceWarning")
def test_a_pruned_objective_is_closed_before_the_next_starts():
    events = []

    def diverging(params):
        try:
            events.append("start")
            yield math.nan
            events.append("went on")
        finally:
            events.append("end")

    Tuner(PLANE).optimize(diverging, 2)
    assert events == ["start", "end"] * 2


def test_an_error_in_mid_training_is_a_failure_that_keeps_its_curve():
    def breaking(params):
        yield 3
        raise MemoryError

    tuner = Tuner(PLANE)
    with pytest.raises(MemoryError):
        tuner.optimize(breaking, 5)
    with pytest.warns(UserWarning, match="Every trial"):
        tuner.optimize(breaking, 1, catch=MemoryError)
    assert [(state.name, reports) for _, state, reports in outcome(tuner)] == [("FAIL", {0: 3})] * 2


def test_a_yield_that_is_no_number_is_refused_whatever_is_caught():
    with pytest.raises(TypeError, match=r"objective yields.*one real number.*\(0, 0.5\)"):
        Tuner(PLANE).optimize(lambda _: enumerate([0.5]), 3, catch=Exception)


def test_a_curve_that_the_storage_refuses_is_stored_by_the_next_call(db):
    tuner = Tuner(PLANE, storage=db)
    with contextlib.ExitStack() as disk, pytest.raises(StorageError) as refusal:
        tuner.optimize(lambda _: disk.enter_context(full_disk()) or iter([2, math.inf]), 1)
    assert "was pruned" in refusal.value.__notes__[0]
    pickle.loads(pickle.dumps(tuner)).optimize(training, 0)
    assert [(s.name, reports) for _, s, reports in outcome(tuner)] == [
        ("PRUNED", {0: 2, 1: math.inf})
    ]
