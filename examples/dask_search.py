"""Run a search's fits on a Dask cluster. Needs the dask extra here, and sso_tune on the workers."""

import argparse

import joblib
from distributed import Client
from sklearn.datasets import load_digits
from sklearn.svm import SVC

from sso_tune import Float, SSOSearchCV

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scheduler", nargs="?", help="like tcp://host:8786; default: this machine")
    address = parser.parse_args().scheduler

    X, y = load_digits(return_X_y=True)
    X, y = X[:400], y[:400]
    space = {"C": Float(1e-2, 1e3, log=True), "gamma": Float(1e-6, 1e-1, log=True)}
    search = SSOSearchCV(
        SVC(), space, n_iter=32, cv=3, n_jobs=-1, asynchronous=True, random_state=0
    )

    local = {"n_workers": 2, "host": "127.0.0.1", "dashboard_address": None}
    client = Client(address) if address else Client(**local)
    with client, joblib.parallel_config(backend="dask"):
        search.fit(X, y)
    print(f"{search.best_score_:.3f} with {search.best_params_}")
