"""What a script written for RandomizedSearchCV relies on."""

import inspect
import threading
import warnings

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from scipy import sparse, stats
from sklearn.cluster import KMeans
from sklearn.datasets import load_iris
from sklearn.decomposition import PCA
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import accuracy_score, make_scorer
from sklearn.model_selection import GroupKFold, RandomizedSearchCV, cross_val_predict
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC, LinearSVC
from sklearn.utils.estimator_checks import parametrize_with_checks

from sso_tune import SSOSearchCV
from tests.sklearn import models
from tests.sklearn.auto.models import auto, table

X, Y = load_iris(return_X_y=True)
GROUPS, WEIGHTS = np.arange(150) % 5, np.linspace(0.1, 3, 150)
NAMES = list("abcd")
C = {"C": [0.01, 0.1, 10]}
PIPELINE = Pipeline([("reduce", PCA()), ("model", SVC())])


def compare(estimator=None, space=C, X=X, y=Y, fit=None, **options):
    """On a space that both exhaust, everything but the order of the rows must agree."""
    estimator = SVC() if estimator is None else estimator
    ours, theirs = (
        kind(estimator, space, n_iter=3, **{"cv": 3, **options}).fit(X, y, **fit or {})
        for kind in (SSOSearchCV, RandomizedSearchCV)
    )

    def public(search):
        return {name for name in dir(search) if name[0] != "_" and hasattr(search, name)}

    assert public(theirs) <= public(ours)
    assert ours.cv_results_.keys() == {*theirs.cv_results_, "generation"}
    order = [ours.cv_results_["params"].index(params) for params in theirs.cv_results_["params"]]
    for name, column in theirs.cv_results_.items():
        if "time" not in name and name != "params":
            assert ours.cv_results_[name].dtype == column.dtype
            assert ours.cv_results_[name][order].tolist() == column.tolist(), name
    assert getattr(ours, "best_score_", None) == getattr(theirs, "best_score_", None)
    return ours


def test_every_argument_is_there_with_the_same_default():
    ours = inspect.signature(SSOSearchCV).parameters
    for name, theirs in inspect.signature(RandomizedSearchCV).parameters.items():
        assert ours[name].kind == theirs.kind
        assert ours[name].default is theirs.default or ours[name].default == {"n_iter": 50}.get(
            name, theirs.default
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [
        {"return_train_score": True},
        {"refit": False},
        {"refit": lambda results: int(results["mean_test_score"].argmin())},
        {"scoring": ["accuracy", "f1_macro"], "refit": "f1_macro", "return_train_score": True},
        {"cv": GroupKFold(5), "fit": {"groups": GROUPS}},
        {"fit": {"sample_weight": WEIGHTS}},
        {"estimator": SVC(kernel="precomputed"), "X": X @ X.T},
        {"X": sparse.csr_matrix(X)},
        {"X": X.tolist(), "y": Y.tolist()},
        {"X": pd.DataFrame(X, columns=NAMES), "y": pd.Series(Y).astype(str)},
        {"X": pl.DataFrame(X, schema=NAMES), "y": pl.Series(Y)},
        {"estimator": KMeans(random_state=0), "space": {"n_clusters": range(2, 5)}, "y": None},
        {
            "estimator": PIPELINE,
            "space": [{"reduce": ["passthrough"]}, {"reduce__n_components": np.array([1, 2])}],
        },
        {
            "estimator": PIPELINE,
            "space": {"model": [SVC(), SVC(kernel="poly"), LinearSVC()], "model__C": [2]},
        },
    ],
)
def test_results_match(case, db):
    compare(**case)
    if "fit" in case or "X" in case:
        data = case.get("X", X), case.get("y", Y)
        stored = SSOSearchCV(
            case.get("estimator", SVC()), C, n_iter=1, cv=case.get("cv", 3), storage=db
        )
        assert (
            stored.fit(*data, **case.get("fit", {})).best_params_
            == stored.fit(*data, **case.get("fit", {})).best_params_
        )


def test_metadata_is_routed():
    with sklearn.config_context(enable_metadata_routing=True):
        scorer = make_scorer(accuracy_score).set_score_request(sample_weight="score_weight")
        estimator = SVC().set_fit_request(sample_weight=True)
        fit = {"groups": GROUPS, "sample_weight": WEIGHTS, "score_weight": WEIGHTS[::-1]}
        compare(estimator, scoring=scorer, cv=GroupKFold(5), fit=fit)


def test_it_nests_in_cross_validation_with_scipy_distributions():
    space = {"C": stats.expon(scale=10), "degree": stats.randint(1, 4), "kernel": ["rbf", "poly"]}
    search = SSOSearchCV(SVC(), space, n_iter=12, cv=2, random_state=0)
    assert (cross_val_predict(search, X, Y, cv=3) == Y).mean() > 0.9


@pytest.mark.slow
def test_dask_workers_give_the_same_result_as_a_local_run():
    from distributed import Client, LocalCluster

    local = models.search().fit(models.X, models.Y)
    models.Bowl.fits.clear()
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster), joblib.parallel_config(backend="dask"):
        remote = models.search(n_jobs=-1).fit(models.X, models.Y)
    assert len(models.Bowl.fits) == 1  # only the refit ran in this process
    for column in ("params", "mean_test_score"):
        assert list(remote.cv_results_[column]) == list(local.cv_results_[column])


def test_a_search_can_be_the_last_step_of_a_pipeline():
    pipeline = make_pipeline(StandardScaler(), models.search()).fit(models.X, models.Y)
    assert pipeline.predict(models.X).tolist() == [pipeline[-1].best_params_["x"]] * 12


if hasattr(RandomizedSearchCV, "set_callbacks"):  # from scikit-learn 1.9
    import sklearn.callback
    from sklearn.callback import CallbackContext, FitCallback, ProgressBar

    class Listener(FitCallback):
        def __init__(self, stop_after=None):
            self.stop_after, self.ended = stop_after, []

        def setup(self, estimator, context):
            pass

        def on_fit_task_begin(self, estimator, context):
            pass

        def on_fit_task_end(self, estimator, context):
            self.ended.append(context.task_name)
            return context.task_name == self.stop_after

        def teardown(self, estimator, context):
            self.ended.append("teardown")

    class Propagated(Listener, getattr(sklearn.callback, "AutoPropagatedCallbackMixin", object)):
        max_propagation_depth = None

    class Weighing(Listener):
        def _accept_sample_weight(self, hook_name):
            return hook_name == "on_fit_task_end"

        def on_fit_task_end(self, estimator, context, *, sample_weight=None):
            self.ended.append(None if sample_weight is None else len(sample_weight))

    class Watching(Listener):
        threads = set()  # noqa: RUF012

        def __getstate__(self):
            self.threads.add(threading.current_thread())
            return vars(self)

    @pytest.mark.parametrize(("seconds", "batch"), [(300, "candidate"), (None, "generation")])
    def test_callbacks_can_stop_an_auto_search(fits, seconds, batch):
        listener = Listener(stop_after=batch)
        search = auto(seconds=seconds, n_iter=4, cv=2).set_callbacks(listener).fit(*table(40))
        assert listener.ended[:3] == [batch, "search", "refit-with-best-params"]
        assert len(search.cv_results_["params"]) == 1

    @pytest.mark.parametrize(("stop_after", "generations"), [(None, 2), ("generation", 1)])
    def test_callbacks_hear_every_task_and_can_stop_the_search(stop_after, generations):
        listener = Listener(stop_after)
        models.search().set_callbacks(listener).fit(models.X, models.Y)
        generation = ["candidate-split-evaluation"] * 20 + ["generation"]
        assert listener.ended == [
            *generation * generations,
            "search",
            "refit-with-best-params",
            "fit",
            "teardown",
        ]

    def test_callbacks_hear_a_resumed_search_with_more_batches_than_foreseen(db):
        models.search(timeout=0, storage=db).fit(models.X, models.Y)
        listener = Listener()
        models.search(n_iter=11, storage=db).set_callbacks(listener).fit(models.X, models.Y)
        assert listener.ended.count("generation") == 2

    def test_a_callback_stops_an_asynchronous_search_after_a_candidate():
        fitted = models.search(asynchronous=True).set_callbacks(Listener("candidate"))
        assert len(fitted.fit(models.X, models.Y).cv_results_["params"]) == 1

    def test_a_pipelines_callbacks_reach_a_search_within_it():
        listener = Propagated()
        with warnings.catch_warnings(action="ignore"):  # the model takes no callbacks
            pipeline = make_pipeline(StandardScaler(), models.search(n_iter=3))
            pipeline.set_callbacks(listener).fit(models.X, models.Y)
        assert listener.ended.count("candidate-split-evaluation") == 6

    @pytest.mark.skipif(sklearn.__version__.startswith("1.9."), reason="routed from 1.10")
    def test_callbacks_get_the_weights_of_their_rows():
        listener = Weighing()
        search = SSOSearchCV(Ridge(), {"alpha": [1]}, n_iter=1, cv=3).set_callbacks(listener)
        search.fit(models.X, models.Y, sample_weight=np.ones(12))
        assert listener.ended == [8, 8, 8, None, None, 12, 12, "teardown"]

    @pytest.mark.parametrize(
        "name", ["subcontext", "call_on_fit_task_end", "propagate_callback_context"]
    )
    def test_a_changed_callback_protocol_costs_only_the_callbacks(name, monkeypatch):
        monkeypatch.delattr(CallbackContext, name)
        with pytest.warns(UserWarning, match=f"runs without its callbacks.*{name}"):
            fitted = models.search().set_callbacks(Listener()).fit(models.X, models.Y)
        assert fitted.best_params_ == models.search().fit(models.X, models.Y).best_params_

    def test_an_error_in_a_users_callback_is_raised():
        listener = Listener()
        listener.on_fit_task_begin = lambda estimator, context: context.misspelt
        with pytest.raises(AttributeError, match="misspelt"):
            models.search().set_callbacks(listener).fit(models.X, models.Y)

    def test_callbacks_are_pickled_only_where_their_tasks_are_made():
        Watching.threads.clear()
        models.search(n_jobs=2).set_callbacks(Watching()).fit(models.X, models.Y)
        assert Watching.threads == {threading.current_thread()}

    @pytest.mark.filterwarnings("ignore:The estimator Bowl does not support callbacks")
    @pytest.mark.parametrize("asynchronous", [False, True])
    def test_the_built_in_progress_bar_works_with_processes(strategy, asynchronous, capsys):
        models.search(n_jobs=2, strategy=strategy, asynchronous=asynchronous).set_callbacks(
            ProgressBar()
        ).fit(models.X, models.Y)
        assert "100%" in capsys.readouterr().out


CHECKED = [(Ridge(), {"alpha": [0.1, 1.0]}), (LogisticRegression(), {models.PENALTY: [0.1, 1.0]})]
SHARED_FAILURES = dict.fromkeys(
    ["check_supervised_y_2d", "check_requires_y_none"], "RandomizedSearchCV fails it too"
)


@pytest.mark.slow
@parametrize_with_checks(
    [
        SSOSearchCV(e, space, n_iter=2, cv=2, error_score="raise", random_state=0)
        for e, space in CHECKED
    ],
    expected_failed_checks=lambda _: SHARED_FAILURES,
)
def test_estimator_checks(estimator, check):
    check(estimator)
