import pickle
import signal

import numpy as np
import pytest
from sklearn import clone, config_context
from sklearn.ensemble import VotingRegressor
from sklearn.model_selection import GridSearchCV, KFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_html_repr

from sso_tune import Float, Tuner
from tests.forking import ForkedPython
from tests.sklearn.models import SPACE, Bowl, X, Y, search, without_times

RECHECKS = 2  # stored folds that a resumed search fits again


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning:sklearn")
def test_a_larger_n_iter_extends_the_search_and_keeps_its_scores(strategy, journal):
    options = {
        "estimator": Bowl(fail_below=-3),
        "strategy": strategy,
        "initial_params": {"x": -3.01, "y": 0},
        "scoring": {"a": lambda model, *_: model.score(X), "b": lambda *_: np.inf},
        "refit": "a",
        "return_train_score": True,
    }
    search(n_iter=10, storage=journal, **options).fit(X, Y)
    Bowl.fits.clear()
    extended = search(n_iter=30, storage=journal, **options).fit(X, Y)
    assert len(Bowl.fits) == RECHECKS + 20 * 2 + 1
    unbroken = search(n_iter=30, **options).fit(X, Y)
    assert without_times(extended.cv_results_) == without_times(unbroken.cv_results_)
    assert len(search(n_iter=5, storage=journal, **options).fit(X, Y).cv_results_["params"]) == 30


@pytest.mark.slow
def test_a_killed_search_resumes_where_it_was(db):
    code = """
        import os, signal, sys
        from tests.sklearn.models import Bowl, X, Y, search
        signal.signal(signal.SIGINT, lambda *_: os.kill(os.getpid(), signal.SIGKILL))
        Bowl.interrupt_at = 27
        search(n_iter=30, storage=sys.argv[1]).fit(X, Y)
    """
    with ForkedPython(code, db) as process:
        assert process.wait() == -signal.SIGKILL
    resumed = search(n_iter=30, storage=db).fit(X, Y)
    assert len(Bowl.fits) == RECHECKS + (30 - 13) * 2 + 1
    assert without_times(resumed.cv_results_) == without_times(
        search(n_iter=30).fit(X, Y).cv_results_
    )
    assert resumed.to_study().best_value == resumed.best_score_


@pytest.mark.parametrize(
    ("options", "data", "message"),
    [
        ({"estimator": Bowl(fail_below=-9)}, (X, Y), r"estimator changed.*Bowl\(fail_below=-9\)"),
        ({"space": {**SPACE, "x": Float(0, 1)}}, (X, Y), "space changed"),
        ({"cv": KFold(2, shuffle=True, random_state=0)}, (X, Y), "folds changed"),
        ({"scoring": "r2"}, (X, Y), "scoring changed"),
        ({}, (X + 1e-9, Y), r"data changed \(X"),
        ({}, (X, Y[::-1]), r"data changed \(y"),
    ],
)
def test_a_changed_problem_is_refused(options, data, message, db):
    search(n_iter=2, storage=db).fit(X, Y)
    Bowl.fits.clear()
    with pytest.raises(ValueError, match=f"{message}.*study_name"):
        search(storage=db, **options).fit(*data)
    assert Bowl.fits == []


def test_a_tuner_and_a_search_never_share_a_study(db):
    search(n_iter=2, storage=db).fit(X, Y)
    with pytest.raises(ValueError, match="SSOSearchCV"):
        Tuner(SPACE, direction="maximize", storage=db)


def test_nested_clones_are_refused_or_kept_apart(db):
    with pytest.raises(ValueError, match=r"nested cross-validation, put \{data\}"):
        cross_validate(search(n_iter=2, storage=db), X, Y, cv=3, error_score="raise")
    nested = search(n_iter=2, storage=db, study_name="run-{data}", refit=True)
    fitted = cross_validate(nested, X, Y, cv=3, return_estimator=True)["estimator"]
    assert len({each.to_study().study_name for each in fitted}) == 3
    Bowl.fits.clear()
    cross_validate(nested, X, Y, cv=3)
    assert len(Bowl.fits) == 3 * (RECHECKS + 1)


def test_a_fitted_search_predicts_without_its_database(db):
    pickled = pickle.dumps(search(n_iter=2, storage=db).fit(X, Y))
    db.unlink()
    assert len(pickle.loads(pickled).predict(X)) == 12
    assert not db.exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    "url",
    [
        "postgresql://me:hunter2@db/x",
        f"postgresql://me:hunter2{'long' * 40}@db/x",
        "postgresql://me@db/x?sslmode=require&password=hunter2",
        "mssql+pyodbc:///?odbc_connect=UID%3Dme%3BPWD%3Dhunter2",
    ],
)
@pytest.mark.parametrize("changed_only", [True, False])
def test_a_password_is_in_no_repr_however_deep(url, changed_only):
    secret = search(storage=url)
    pipeline = make_pipeline(StandardScaler(), secret)
    deep = GridSearchCV(VotingRegressor([("a", pipeline)]), {"a__ssosearchcv": [clone(secret)]})
    with config_context(print_changed_only=changed_only):
        for each in (secret, pipeline, deep, clone(deep), pickle.loads(pickle.dumps(clone(deep)))):
            views = (
                repr(each),
                estimator_html_repr(each),
                each._repr_mimebundle_(),
                each.get_params(),
            )
            assert "hunter2" not in str(views)
    assert "***" in repr(pipeline)
    assert clone(secret).storage == secret.get_params()["storage"] == url
    assert b"_passwords" not in pickle.dumps(clone(secret))
