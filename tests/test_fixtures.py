"""What earlier releases stored must open, whole. The files in fixtures/ are never regenerated."""

import json

import pytest
from scipy import stats
from sklearn.linear_model import Ridge
from sklearn.metrics import make_scorer, max_error
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from sso_tune import Choice, Colony, Float, Int, SSOSearchCV, StorageError, Tuner
from tests import released
from tests.helpers import FIXTURES, restore_database


def halve(x):
    return x / 2 if x > 0 else -x


SPACE = [
    {
        "lr": Float(1e-5, 1, log=True),
        "depth": Int(2, 8, step=2),
        "thing": [(64, 64), halve, Ridge(alpha=2), None],
    },
    {"lr": ["auto"], "size": Choice(["S", "L"], ordered=True), "shift": stats.norm(0, 2)},
]
X, Y = [[float(i), float(i % 3)] for i in range(8)], [float(i) for i in range(8)]
FIT_TIMES = [0.005168795585632324, 0.004812479019165039]


def search(storage, n_iter):
    return SSOSearchCV(
        Pipeline([("scale", StandardScaler()), ("model", Ridge())]),
        {"model__alpha": stats.loguniform(0.01, 100)},
        n_iter=n_iter,
        cv=2,
        scoring={"r2": "r2", "worst": make_scorer(max_error, greater_is_better=False)},
        refit="r2",
        initial_params=[{"model__alpha": 1}, {"model__alpha": 10}],
        storage=storage,
        study_name="search",
    )


@pytest.fixture
def stored(db):
    return restore_database(FIXTURES / "studies_v1.sql", db)


def test_a_version_1_tuner_study_opens_and_continues(stored):
    tuner = Tuner(SPACE, direction="maximize", storage=stored)
    things = SPACE[0]["thing"]
    assert [(c.id, c.params, c.value) for c in tuner.history] == [
        (0, {"lr": 0.01, "depth": 4, "thing": things[0]}, 0.5),
        (1, {"lr": 0.1, "depth": 8, "thing": halve}, None),
        (2, {"lr": "auto", "size": "L", "shift": -1.5}, 0.75),
    ]
    [waiting] = tuner.pending
    assert waiting.params["thing"] is things[2]
    tuner.tell(waiting.id, 1.0)
    assert tuner.ask(2)[0].params == {"lr": 1.0, "depth": 2, "thing": None}
    assert tuner.best.id == 3


def test_a_version_1_search_opens_and_extends(stored):
    results = search(stored, n_iter=3).fit(X, Y).cv_results_
    assert results["generation"].tolist() == [0, 0, 1]
    assert results["mean_fit_time"][:2].tolist() == FIT_TIMES  # so these rows were not refitted
    fresh = search(None, n_iter=2).fit(X, Y).cv_results_
    for column in ("param_model__alpha", "split0_test_r2", "split1_test_worst"):
        assert results[column][:2].tolist() == pytest.approx(fresh[column].tolist())


@pytest.fixture
def pipelines(db, monkeypatch):
    monkeypatch.chdir(db.parent)
    return restore_database(FIXTURES / "studies_v1_pipelines.sql", db)


def test_version_1_keeps_its_order_of_choices_and_of_results(pipelines):
    tuner = Tuner(released.RATES, storage=pipelines, study_name="rates")
    tuner.optimize(lambda params: 3.0, 1)
    history = Tuner(released.RATES, storage=pipelines, study_name="rates").history
    assert [(c.id, c.value) for c in history] == [(1, 1.0), (0, 2.0), (2, 3.0)]
    assert sorted(c.params["rate"] for c in history) == [0.001, 0.01, 0.1]


@pytest.mark.parametrize("name", ["pipeline", "nested-{data}"])
def test_a_version_1_search_resumes_with_another_cache_folder(pipelines, name):
    extended = released.pipeline_search(pipelines, name, memory="elsewhere", n_iter=4)
    assert extended.fit(*released.table()).cv_results_["generation"].tolist() == [0, 0, 0, 1]


def test_a_version_1_search_resumes_with_y_as_a_list(pipelines):
    frame, labels = released.table()
    resumed = released.pipeline_search(pipelines, "pipeline", memory="cache", n_iter=1)
    assert len(resumed.fit(frame, labels.tolist()).cv_results_["params"]) == 3


def test_a_version_1_search_refuses_other_data_and_other_behaviour(pipelines):
    frame, labels = released.table()
    changed = released.pipeline_search(pipelines, "pipeline", memory="cache")
    with pytest.raises(ValueError, match=r"data changed \(y"):
        changed.fit(frame, labels + 1)
    with pytest.raises(ValueError, match="scores changed"):
        changed.set_params(scoring=lambda model, X, y: -abs(model.predict(X) - y).max()).fit(
            frame, labels
        )


def test_a_version_1_study_opens_read_only(stored):
    url = f"sqlite:///file:{stored}?mode=ro&uri=true"
    assert Tuner(SPACE, direction="maximize", storage=url).best.value == 0.75


def test_a_tell_to_a_version_1_study_that_was_made_again_is_refused(stored):
    old = Tuner(SPACE, direction="maximize", storage=stored)
    stored.unlink()
    Tuner(SPACE, direction="maximize", storage=stored).ask(6)
    with pytest.raises(StorageError, match="deleted or replaced"):
        old.tell(3, 1.0)


@pytest.mark.parametrize("strategy", ["adaptive", "paper"])
def test_a_version_1_checkpoint_opens_and_continues(strategy):
    checkpoint = json.loads((FIXTURES / f"colony_{strategy}_v1.json").read_text(encoding="utf-8"))
    colony = Colony.from_dict(checkpoint)
    assert colony.ask().tolist() == checkpoint["spiders"]["wanted"]
    assert (colony.n_evaluations, colony.best_value) == (12, checkpoint["best_loss"])
    for _ in range(50):
        colony.tell((colony.ask() ** 2).sum(axis=1))
    assert colony.best_value < checkpoint["best_loss"] / 10
