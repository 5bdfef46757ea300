"""A fitted search's pickle holds no password, while copies and unfitted searches keep theirs."""

import copy
import pickle

import joblib
import numpy as np
import optuna
import pytest
from sklearn.base import clone
from sklearn.ensemble import BaggingRegressor
from sklearn.linear_model import Ridge
from sklearn.pipeline import Pipeline

from sso_tune import SSOAutoSearch, SSOSearchCV, Tuner, summary

X, Y = np.arange(40.0)[:, None], np.arange(40.0) % 7
SECRET = "hunter2"
ALPHAS = {"alpha": [1, 2]}

pytestmark = pytest.mark.usefixtures("fits")


@pytest.fixture(params=[SSOSearchCV, SSOAutoSearch])
def search(request):
    def make(estimator=None, space=ALPHAS, **options):
        limits = {"seconds": None} if request.param is SSOAutoSearch else {}
        model = Ridge() if estimator is None else estimator
        return request.param(model, space, n_iter=len(space), cv=2, **limits, **options)

    return make


@pytest.fixture
def url(db):
    """Return a URL with a password that SQLite ignores, so that it really connects."""
    return f"sqlite:///file:{db}?uri=true&password={SECRET}"


def tuner_in(storage):
    tuner = Tuner(ALPHAS, storage=storage, study_name="by hand")
    tuner.optimize(len, 1)
    return tuner


HOLDERS = {
    "url": lambda url: {"storage": url},
    "object": lambda url: {"storage": optuna.storages.RDBStorage(url)},
    "tuner": lambda url: {"warm_start": tuner_in(url)},
    "study": lambda url: {"warm_start": tuner_in(url).to_study()},
    "list": lambda url: {"warm_start": [tuner_in(None), tuner_in(url) and url]},
}


@pytest.mark.parametrize("holder", HOLDERS)
def test_a_shipped_search_has_no_password_and_asks_for_it_when_needed(search, url, holder):
    [(name, value)] = HOLDERS[holder](url).items()
    fitted = search(**{name: value}).fit(X, Y)
    data = pickle.dumps(fitted)
    assert SECRET.encode() not in data
    assert getattr(fitted, name) is value
    shipped = pickle.loads(data)
    assert shipped.predict(X).tolist() == fitted.predict(X).tolist()
    assert str(summary(shipped)) == str(summary(fitted))
    with pytest.raises(ValueError, match=rf"password was left out.*set_params\({name}="):
        clone(shipped).fit(X, Y)
    shipped.set_params(**{name: value}).fit(X, Y)


def test_copies_and_unfitted_searches_still_connect(search, url):
    fitted = search(storage=url).fit(X, Y)
    sent_to_a_worker = pickle.loads(pickle.dumps(clone(fitted)))
    for twin in (copy.copy(fitted), copy.deepcopy(fitted), sent_to_a_worker):
        assert twin.storage == url
        assert twin.fit(X, Y).best_params_ == fitted.best_params_


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("place", ["estimator", "wrapped", "space", "warm_start"])
def test_a_search_inside_a_fitted_one_loses_its_password_too(search, url, place, tmp_path):
    inner = SSOSearchCV(Ridge(), ALPHAS, n_iter=1, cv=2, storage=url, study_name="{data}")
    outer = {
        "estimator": lambda: search(inner, {"n_iter": [1]}),
        "wrapped": lambda: search(BaggingRegressor(inner, 1), {"bootstrap": [False]}),
        "space": lambda: search(Pipeline([("model", Ridge())]), {"model": [inner]}),
        "warm_start": lambda: search(warm_start=inner.fit(X, Y)),
    }[place]().fit(X, Y)
    joblib.dump(outer, path := tmp_path / "model")
    assert SECRET.encode() not in path.read_bytes()
    assert joblib.load(path).predict(X).tolist() == outer.predict(X).tolist()
    assert inner.storage == url


def test_the_mask_does_not_show_that_the_password_is_the_users_name(search):
    fitted = search().fit(X, Y).set_params(storage="postgresql://postgres:postgres@db/runs")
    assert pickle.loads(pickle.dumps(fitted)).storage == "postgresql://postgres:***@db/runs"


def test_a_storage_without_a_password_stays_even_if_the_search_is_its_own_warm_start(search, db):
    fitted = search(storage=f"sqlite:///{db}").fit(X, Y)
    shipped = pickle.loads(pickle.dumps(fitted.set_params(warm_start=fitted)))
    assert (shipped.storage, shipped.warm_start) == (fitted.storage, shipped)


def test_the_stored_study_of_a_shipped_search_needs_the_password(url):
    fitted = SSOSearchCV(Ridge(), ALPHAS, n_iter=1, cv=2, storage=url).fit(X, Y)
    with pytest.raises(ValueError, match="password was left out"):
        pickle.loads(pickle.dumps(fitted)).to_study()
