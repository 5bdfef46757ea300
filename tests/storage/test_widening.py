import pytest
from scipy.stats import loguniform

from sso_tune import Float, Int, Tuner, When, summary
from tests.helpers import PLANE

# A study keeps only the beginning and a hash of so long a description.
LONG_LIST = list(range(1000, 1100))


def beyond(params):
    return (params["x"] - 8) ** 2 + params["y"] ** 2


@pytest.mark.slow
def test_a_wider_range_keeps_results_and_open_asks_on_every_storage(backend):
    narrow = Tuner(PLANE, storage=backend.connect(), seed=0)
    narrow.optimize(beyond, n_trials=3)
    narrow.ask(2)
    narrow.enqueue({"x": 1, "y": 1})
    wide = Tuner(PLANE | {"x": Float(-5, 15)}, storage=backend.connect(), seed=0)
    assert wide.history == narrow.history
    assert wide.pending == narrow.pending
    wide.tell(narrow.pending, [1, 2])
    assert wide.ask(1)[0].params == {"x": 1, "y": 1}
    wide.observe({"x": 12, "y": 0}, 0)
    assert Tuner(PLANE | {"x": Float(-5, 15)}, storage=backend.connect()).best.params["x"] == 12


def test_the_search_follows_the_summarys_advice_beyond_the_old_end(journal):
    tuner = Tuner(PLANE, storage=journal, seed=0)
    tuner.optimize(beyond, n_trials=30)
    advice = str(summary(tuner))
    assert "try Float(-5, 15)" in advice
    assert "Widen the ranges in the space, and resume" in advice
    tuner = Tuner(PLANE | {"x": Float(-5, 15)}, storage=journal, seed=0)
    tuner.optimize(beyond, n_trials=15)
    assert tuner.best.params["x"] == pytest.approx(8, abs=0.5)
    assert summary(tuner).at_edge == []


def test_a_list_cannot_be_widened_so_the_summary_advises_a_warm_start(journal):
    tuner = Tuner(PLANE | {"x": [-4, -2, 0, 2, 4]}, storage=journal, seed=0)
    tuner.optimize(beyond, n_trials=30)
    assert "this run as warm_start" in str(summary(tuner))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("old", "new"),
    [
        (Float(1e-3, 1, log=True), Float(1e-6, 10, log=True)),
        (loguniform(1e-3, 1), loguniform(1e-6, 1)),
        (Float(0.1, 0.5, step=0.1), Float(-0.2, 0.9, step=0.1)),
        (Int(4, 16, step=4), Int(-4, 30, step=4)),
        (range(1, 9), range(20)),
        (Int(3, 3), Int(1, 5)),
        ([None, Int(2, 20)], [None, Int(2, 40)]),
        (When(Float(0, 1), kind="a"), When(Float(0, 2), kind="a")),
        ([*LONG_LIST, Int(2, 20)], [*LONG_LIST, Int(2, 4000)]),
    ],
)
def test_any_kind_of_range_may_be_widened(db, journal, old, new, strategy):
    # SQL checks the ranges itself, but it does so alike for every strategy.
    storage = db if strategy == "guided" else journal
    first = Tuner({"kind": ["a", "b"], "x": old}, storage=storage, strategy=strategy, seed=0)
    first.optimize(lambda params: params.get("x") or 0, n_trials=2)
    second = Tuner({"kind": ["a", "b"], "x": new}, storage=storage, strategy=strategy, seed=0)
    assert second.history == first.history
    assert len(second.ask(3)) == 3


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (Float(0, 1), Float(0.5, 2)),
        (Float(1, 2), Float(1, 3, log=True)),
        (Int(1, 2), Float(1, 3)),
        (Int(4, 16, step=4), Int(2, 18, step=4)),
        (Int(4, 16, step=4), Int(4, 32, step=2)),
        ([1, 2, 3], [1, 2, 3, 4]),
        (["Int(1, 2)"], ["Int(1, 3)"]),
        ([None, Int(2, 20)], ["all", Int(2, 40)]),
        (When(Float(0, 1), kind="a"), When(Float(0, 2), kind="b")),
        ([*LONG_LIST, Int(2, 20)], [*LONG_LIST, -1, Int(2, 40)]),
    ],
)
def test_any_other_change_is_still_refused(db, old, new):
    Tuner({"kind": ["a", "b"], "x": old}, storage=db)
    with pytest.raises(ValueError, match=r"the space changed \('x' was.*may be widened"):
        Tuner({"kind": ["a", "b"], "x": new}, storage=db)


def test_a_widening_can_be_undone_until_it_has_a_trial(db):
    Tuner({"x": Float(0, 1)}, storage=db).ask(1)
    Tuner({"x": Float(0, 2000)}, storage=db).tell(0, 1)
    Tuner({"x": Float(0, 2)}, storage=db).ask(1)
    for narrower in (Float(0, 1), Float(-1, 1.5)):
        with pytest.raises(ValueError, match=r"'x' was Float\(0.0, 2.0\), and is now"):
            Tuner({"x": narrower}, storage=db)
    assert len(Tuner({"x": Float(-1, 2)}, storage=db).pending) == 1
