import pickle

import numpy as np
import optuna
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import loguniform
from sklearn.neighbors import KNeighborsClassifier

from sso_tune import Float, Int, Tuner, When, summary
from sso_tune._space.parsing import to_axis
from tests.helpers import PLANE

# A study keeps only the beginning and a hash of so long a description.
LONG_LIST = list(range(1000, 1100))


def scaled(factor):
    return lambda x: factor * x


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


def test_the_summary_advises_to_extend_a_list_in_place(journal):
    tuner = Tuner(PLANE | {"x": [-4, -2, 0, 2, 4]}, storage=journal, seed=0)
    tuner.optimize(beyond, n_trials=30)
    assert "Widen the ranges in the space, and resume" in str(summary(tuner))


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


CHANGES = [
    (Float(0, 1), Float(0.5, 2)),
    (Float(1e-3, 1, log=True), 0.5),
    (Float(0, 0.5), 0),
    (Int(1, 9), 4),
    (4, Int(1, 9)),
    (Int(4, 16, step=4), Int(2, 18, step=4)),
    ([1, 2, 3], [2, 3, 4, 5]),
    ([1, "sqrt"], [1.0, "sqrt"]),
    (["sgd", "adam"], ["sgd", "lion"]),
    (["sgd", "adam", "lion"], ["lion"]),
    ([(1, 2), (3,), ()], [(), (3,), (4, 5)]),
    ([None, Int(2, 20)], ["all", Int(9, 40)]),
    ([*LONG_LIST, Int(2, 20)], [*LONG_LIST, -1, Int(2, 40)]),
]


@pytest.mark.parametrize(("old", "new"), CHANGES, ids=str)
def test_every_result_stays_and_only_todays_space_is_proposed(db, journal, old, new, strategy):
    def opened(x):
        storage = db if strategy == "guided" else journal
        return Tuner({"x": x, "y": Float(0, 1)}, storage=storage, strategy=strategy, seed=0)

    first = opened(old)
    first.optimize(lambda params: params["y"], n_trials=6)
    [open_ask] = first.ask(1)
    second = pickle.loads(pickle.dumps(opened(new)))
    assert (second.history, second.pending) == (first.history, [open_ask])
    second.tell(open_ask.id, 0.5)
    second.optimize(lambda params: 1 + params["y"], n_trials=5)
    only_today = Tuner({"x": new, "y": Float(0, 1)})
    for candidate in second.history[7:]:
        only_today.enqueue(candidate.params)
    only_today.observe(second.best.params, 0)
    assert "12 trials" in str(summary(second))
    assert "12 trials" in str(summary(second.to_study()))
    # The change can be undone, and a tuner that never saw it reads the new results too.
    assert opened(old).history == first.history == second.history


def test_a_changed_list_is_stored_on_every_storage(backend):
    Tuner({"x": ["a", "b"]}, storage=backend.connect()).optimize(lambda _: 1)
    Tuner({"x": ["b", "c"]}, storage=backend.connect()).optimize(lambda _: 0)
    history = Tuner({"x": ["a", "b", "c"]}, storage=backend.connect()).history
    assert sorted((c.params["x"], c.value) for c in history) == [("a", 1), ("b", 1), ("c", 0)]


def test_a_new_choice_comes_next_with_its_own_parameter_and_a_dropped_one_is_not_the_best(db):
    def loss(params):
        return {"sgd": 0, "adam": 2, "lion": 1}[params["opt"]] + params["x"]

    old = {"x": Float(0, 1), "opt": ["sgd", "adam"], "momentum": When(Float(0, 1), opt="sgd")}
    Tuner(old, storage=db, seed=0).optimize(loss, 15)
    new = {"x": Float(0, 1), "opt": ["adam", "lion"], "beta": When(Float(0, 1), opt="lion")}
    tuner = Tuner(new, storage=db, seed=0)
    assert tuner.best.params["opt"] == "adam"
    assert "but lies outside today's space" in str(summary(tuner))
    tuner.optimize(loss, 1)
    assert tuner.best.params.keys() == {"x", "opt", "beta"}
    assert {"momentum", "beta"} < set(tuner.to_frame())


@pytest.mark.parametrize("z", [0.5, Float(0.49, 0.51)])
def test_results_outside_the_space_inform_the_search(tmp_path, z):
    def loss(params):
        return (params["x"] - 2) ** 2 + (params["y"] + 3) ** 2 + 0.1 * params["z"]

    def next_best(seed, n_earlier):
        storage = optuna.storages.InMemoryStorage()
        Tuner(PLANE | {"z": Float(0, 1)}, storage=storage, seed=seed).optimize(loss, n_earlier)
        tuner = Tuner(PLANE | {"z": z}, storage=storage, seed=seed)
        tuner.optimize(loss, 4)
        return tuner.best.value

    informed, cold = (np.median([next_best(seed, n) for seed in range(5)]) for n in (25, 0))
    assert informed < cold / 3


def test_an_open_trial_outside_the_space_is_not_run(db):
    tuner = Tuner({"x": ["a", "b"]}, storage=db)
    tuner.enqueue({"x": "a"})
    with pytest.warns(UserWarning, match="the space does not allow"):
        assert [c.params for c in Tuner({"x": ["b"]}, storage=db).ask(2)] == [{"x": "b"}]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (Float(1, 2), Float(1, 3, log=True)),
        (Int(1, 2), Float(1, 3)),
        (["iris"], ["digits"]),
        ([(64, 32, 16)], [(128, 32, 8)]),
        ([scaled(2), scaled(3)], [scaled(3), scaled(2)]),
        ([scaled(2), scaled(3)], [scaled(3)]),
        (Int(1, 5), [1, 2]),
        ([abs, lambda x: x + 1], [abs, lambda x: x + 2]),
        (When(Float(0, 1), kind="a"), When(Float(0, 2), kind="b")),
    ],
)
def test_any_other_change_is_refused(db, old, new):
    Tuner({"kind": ["a", "b"], "x": old}, storage=db)
    with pytest.raises(ValueError, match=r"the space changed \('x' was.*may get other ends"):
        Tuner({"kind": ["a", "b"], "x": new}, storage=db)


@pytest.mark.parametrize("kind", [Int(20, 80, step=10), Float(20, 80, step=10)])
def test_a_value_between_steps_is_kept_as_it_is(db, kind):
    for tuner in (Tuner({"t": kind}), Tuner({"t": kind}, storage=db)):
        tuner.observe({"t": "43"}, 1)
        tuner = pickle.loads(pickle.dumps(tuner))
        assert tuner.best.params == tuner.to_study().best_params == {"t": 43}
        assert sorted(c.params["t"] for c in tuner.ask(9)) == list(range(20, 81, 10))
        with pytest.raises(ValueError, match="outside"):
            tuner.observe({"t": 430}, 1)


def test_replicates_are_pooled_on_a_front():
    tuner = Tuner({"x": [1, 2, 3]}, direction={"a": "minimize", "b": "minimize"})
    for x, a, b in [(1, 0, 0), (1, 4, 6), (2, 1, 2), (3, 0, 5), (3, 1, 3)]:
        tuner.observe({"x": x}, {"a": a, "b": b})
    front = [(c.params["x"], c.metrics) for c in tuner.front]
    assert front == [(3, {"a": 0.5, "b": 4}), (2, {"a": 1, "b": 2})]


@given(st.integers(1, 9999), st.booleans())
def test_a_short_number_comes_back_from_the_search_as_it_went_in(thousandths, log):
    axis = to_axis(Float(1e-3 if log else -3.3, 10, log=log))
    assert axis.decode(axis.encode(thousandths / 1000)) == thousandths / 1000


@pytest.mark.parametrize(
    ("old", "new"), [([1, "a"], [1.0, "a"]), ([1, "a"], [1, 1.0, "a"]), ([0, "a"], [False, "a"])]
)
def test_a_new_choice_that_only_equals_an_old_one_is_tried(db, old, new):
    Tuner({"x": old}, storage=db).optimize(lambda _: 1)
    tuner = Tuner({"x": new}, storage=db)
    tuner.optimize(lambda _: 0)
    tried = [repr(c.params["x"]) for c in Tuner({"x": new}, storage=db).history]
    assert sorted(tried) == sorted(set(map(repr, old + new)))


def test_a_choice_keeps_its_result_when_one_that_equals_it_is_dropped(db):
    Tuner({"x": [1, 1.0, "a"]}, storage=db).optimize(lambda p: int(repr(p["x"]) != "1"))
    assert repr(Tuner({"x": [1, "a"]}, storage=db).best.params) == "{'x': 1}"


def test_a_harmless_edit_of_a_choice_stays_harmless_when_another_range_changes(db):
    def opened(n_jobs, high):
        models = [KNeighborsClassifier(n_jobs=n_jobs), None]
        return Tuner({"model": models, "x": Float(0, high)}, storage=db, seed=0)

    opened(1, 1).optimize(lambda params: int(params["model"] is None), 6)
    assert opened(4, 2).best.params["model"].n_jobs == 4


@pytest.mark.parametrize("parent", [{"kind": "a"}, {"other": "c"}])
def test_a_new_parameter_of_an_old_choice_is_refused(db, parent):
    space = {"kind": ["a", "b"], "other": ["a", "c"]}
    Tuner(space, storage=db)
    with pytest.raises(ValueError, match="'x' was absent"):
        Tuner(space | {"kind": ["a", "b", "c"], "x": When(Float(0, 1), **parent)}, storage=db)


@pytest.mark.parametrize("others", [["adam", "lion"], LONG_LIST])
@pytest.mark.parametrize("way", [1, -1])
def test_a_chain_of_conditions_comes_and_goes_with_its_choice(db, others, way):
    chain = {
        "momentum": When([0, 0.9], kind="this and that"),
        "nesterov": When([True, False], momentum=0.9),
    }
    for space in [{"kind": others}, {"kind": [*others, "this and that"], **chain}][::way]:
        Tuner(space, storage=db, seed=0).optimize(lambda _: 1, 1)
    assert len(Tuner(space, storage=db).history) == 2


def test_a_frozen_range_has_a_best_in_a_later_process(db):
    for x in (Float(0, 0.5), 0):
        Tuner({"x": x, "y": Float(0, 1)}, storage=db, seed=0).optimize(lambda p: p["y"], 2)
    assert Tuner({"x": 0, "y": Float(0, 1)}, storage=db).best.params["x"] == 0


def test_a_plain_study_may_write_a_choice_as_another_type_of_number():
    storage = optuna.storages.InMemoryStorage()
    study = optuna.create_study(storage=storage, study_name="sso_tune")
    study.optimize(lambda trial: trial.suggest_categorical("C", [0.1, 1, 10]), 2)
    assert len(Tuner({"C": [0.1, 1.0, 10.0]}, storage=storage).history) == 2


BETA = {"beta": When(Float(0, 1), opt="adam")}
TWO, THREE = {"opt": ["sgd", "rms"]}, {"opt": ["sgd", "rms", "adam"]}
MOMENTUM = {"m": When(Float(0, 1), opt="sgd")}


@pytest.mark.parametrize(
    "spaces",
    [
        [TWO, THREE, THREE | BETA],
        [TWO, THREE | BETA, THREE],
        [TWO | MOMENTUM | {"n": [1, 2]}, TWO | {"m": Float(0, 1), "n": [1, 2, 3]}],
        [TWO | MOMENTUM, THREE | {"m": When(Float(0, 1), opt=["sgd", "rms"])}],
        [
            [{"f": [scaled(2), "a"]}, {"f": [scaled(3), "b"]}],
            [{"f": ["a"]}, {"f": [scaled(3), "b"]}],
        ],
    ],
)
def test_a_change_that_would_disown_the_results_of_a_kept_choice_is_refused(db, spaces):
    for space in spaces[:-1]:
        Tuner(space, storage=db).ask(2)
    with pytest.raises(ValueError, match="the space changed"):
        Tuner(spaces[-1], storage=db)


def test_a_condition_may_gain_a_new_choice(db):
    Tuner(TWO | MOMENTUM, storage=db).observe({"opt": "sgd", "m": 0.5}, 1)
    assert Tuner(THREE | {"m": When(Float(0, 1), opt=["sgd", "adam"])}, storage=db).best.value == 1


@pytest.mark.filterwarnings("ignore:Choices for a categorical")
def test_the_tuples_of_a_plain_study_keep_their_results_when_one_is_added(db):
    layers = [(64,), (64, 64)]
    study = optuna.create_study(storage=f"sqlite:///{db}", study_name="sso_tune")
    study.optimize(lambda trial: len(trial.suggest_categorical("layers", layers)), n_trials=2)
    best = Tuner({"layers": layers}, storage=db).best
    assert Tuner({"layers": [*layers, (32,)]}, storage=db).best == best


@pytest.mark.parametrize("first", [[4, 1], [1]])
def test_settings_that_lost_only_to_a_dropped_one_run_again(db, first):
    def run(choices, enqueued=()):
        tuner = Tuner({"k": choices}, storage=db, seed=0)
        for k in enqueued:
            tuner.enqueue({"k": k})
        tuner.optimize(lambda params, size: params["k"] * size, 20, instances=range(1, 9))
        return tuner

    assert run([1, 2, 3, 4], first).to_frame()["state"].tolist().count("pruned") >= 2
    tuner = run([2, 3, 4])
    assert tuner.best.params == {"k": 2}
    assert len(run([2, 3, 4]).history) == len(tuner.history) <= 7


def test_a_dropped_choice_may_come_back_to_a_parameter_that_it_shares(db):
    for gated in (["sgd"], ["rms"], ["sgd", "rms"]):
        tuner = Tuner({"opt": ["adam", *gated], "m": When(Float(0, 1), opt=gated)}, storage=db)
        tuner.observe({"opt": gated[-1], "m": 0.5}, len(tuner.history))
    assert tuner.best.params == {"opt": "sgd", "m": 0.5}


def test_a_list_of_long_texts_may_keep_only_its_winner(db):
    prompts = ["Be brief. " * 40, "Be long. " * 40]
    Tuner({"prompt": prompts}, storage=db).optimize(lambda params: len(params["prompt"]))
    assert Tuner({"prompt": prompts[1:]}, storage=db).best.value == len(prompts[1])


def test_a_second_chance_never_lies_between_todays_steps(db):
    for kind in (Int(0, 64), Int(16, 64, step=8)):
        tuner = Tuner({"x": kind}, storage=db, seed=0)
        n_earlier = len(tuner.history)
        tuner.optimize(lambda params, size: (1 + params["x"]) * size, 15, instances=range(1, 9))
    assert {one.params["x"] % 8 for one in tuner.history[n_earlier:]} == {0}
