import pickle

import numpy as np
import pytest

from sso_tune import Float, Tuner
from tests.helpers import PLANE, bowl


def in_order(params):
    return params["x"] <= params["y"]


@pytest.mark.parametrize("space", [PLANE, {"x": range(9)}, {"x": [3]}])
def test_a_rule_that_allows_nothing_is_refused_before_a_study_is_made(space, tmp_path):
    with pytest.raises(ValueError, match="where allows none"):
        Tuner(space, where=lambda p: p["x"] > 9, storage=tmp_path / "run.db")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("where", "kind", "message"),
    [
        ("x <= y", TypeError, "where must be a function.*'x <= y'"),
        (lambda p: p["X"] > 0, ValueError, r"where raised KeyError\('X'\).*Did you mean 'x'"),
        (lambda x, y: x < y, ValueError, "where raised TypeError.*It gets one dict"),
        (lambda p: None, ValueError, "where must return True or False; got None"),
        (lambda p: p["x"] - p["y"], ValueError, "where must return True or False"),
    ],
)
def test_a_faulty_rule_is_named_at_once(where, kind, message):
    with pytest.raises(kind, match=message):
        Tuner(PLANE, where=where)


def test_a_rule_may_answer_as_numpy_does_and_cannot_change_the_settings():
    def where(params):
        params["layers"].append(0)
        return np.less(params.pop("x"), 0)

    [candidate] = Tuner({"x": Float(-1, 1), "layers": [[8]]}, where=where, seed=0).ask(1)
    assert (candidate.params["layers"], candidate.params["x"] < 0) == ([8], True)


def test_a_rule_that_raises_in_mid_ask_leaves_nothing_open():
    budget = [np.inf]

    def where(params):
        budget[0] -= 1
        return 1 / max(budget[0], 0) >= 0

    tuner = Tuner(PLANE, where=where, seed=0)
    budget[0] = 4
    with pytest.raises(ValueError, match="where raised ZeroDivisionError"):
        tuner.ask(8)
    assert (tuner.pending, tuner.history) == ([], [])
    budget[0] = np.inf
    assert len(tuner.ask(8)) == 8


def test_enqueue_refuses_what_breaks_the_rule_and_completes_the_rest_within_it():
    tuner = Tuner(PLANE, where=lambda p: p["x"] + 1 <= p["y"], seed=0)
    with pytest.raises(ValueError, match=r"where does not allow \{'x': 1.0, 'y': 0.0\}"):
        tuner.enqueue({"x": 1, "y": 0})
    with pytest.raises(ValueError, match=r"none of the settings with \{'x': 4.5\}"):
        tuner.enqueue({"x": 4.5})
    tuner.enqueue({"x": 3.9})
    [candidate] = tuner.ask(1)
    assert (candidate.id, candidate.params["x"], candidate.params["y"] >= 4.9) == (0, 3.9, True)


def test_an_observed_result_is_kept_though_it_breaks_the_rule():
    tuner = Tuner(PLANE, where=in_order, seed=0)
    observed = tuner.observe({"x": 3, "y": -1}, 0.0)
    tuner.optimize(bowl, 30)
    assert tuner.best == observed
    assert all(in_order(candidate.params) for candidate in tuner.history[1:])
    assert min(candidate.value for candidate in tuner.history[1:]) < 8.2


@pytest.mark.slow
@pytest.mark.parametrize("strategy", ["guided", "adaptive", "paper"])
def test_the_rule_may_change_between_resumes(strategy, tmp_path):
    options = {"storage": tmp_path / "run.db", "strategy": strategy, "seed": 0}
    first = Tuner(PLANE, where=lambda p: not in_order(p), **options)
    first.optimize(bowl, 14)
    first.enqueue({"x": 2, "y": 1})
    second = Tuner(PLANE, where=in_order, **options)
    with pytest.warns(UserWarning, match="Candidate 14 was cancelled.*where does not allow"):
        second.optimize(bowl, 10)
    assert second.history[:14] == first.history[:14]
    assert [in_order(candidate.params) for candidate in second.history[14:]] == [True] * 10


def test_an_interrupted_trial_is_not_run_again_under_a_rule_that_forbids_it(tmp_path):
    def interrupt(_):
        raise KeyboardInterrupt

    first = Tuner(PLANE, where=lambda p: not in_order(p), storage=tmp_path / "run.db")
    with pytest.raises(KeyboardInterrupt):
        first.optimize(interrupt, 1)
    second = Tuner(PLANE, where=in_order, storage=tmp_path / "run.db")
    with pytest.warns(UserWarning, match="Candidate 0 was cancelled"):
        second.optimize(bowl, 2)
    assert ([c.id for c in second.history], second.pending) == ([1, 2], [])


def test_a_pickled_tuner_keeps_its_rule_and_goes_on_alike():
    tuner = Tuner(PLANE, where=in_order, seed=0)
    tuner.optimize(bowl, 15)
    assert pickle.loads(pickle.dumps(tuner)).ask(5) == tuner.ask(5)


def test_workers_in_other_processes_need_no_rule_that_pickles():
    tuner = Tuner(PLANE, where=lambda p: in_order(p), seed=0)
    tuner.optimize(bowl, 6, n_jobs=2)
    assert [in_order(candidate.params) for candidate in tuner.history] == [True] * 6
