"""Workers that share one study. Start this on each machine with the URL of one database."""

import argparse
from concurrent.futures import ProcessPoolExecutor

from sklearn.datasets import load_wine
from sklearn.model_selection import cross_val_score
from sklearn.svm import SVC

from sso_tune import Float, Tuner

SPACE = {"C": Float(1e-2, 1e6, log=True), "gamma": Float(1e-8, 1, log=True)}


def objective(params: dict[str, float]) -> float:
    return cross_val_score(SVC(**params), *load_wine(return_X_y=True), cv=3).mean()


def join(storage: str) -> Tuner:
    return Tuner(SPACE, direction="maximize", seed=0, storage=storage, study_name="wine")


def work(storage: str) -> None:
    join(storage).optimize(objective, n_trials=15)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("storage", nargs="?", default="shared.db", help="a path or a URL")
    storage = parser.parse_args().storage
    with ProcessPoolExecutor(2) as workers:
        list(workers.map(work, [storage] * 2))
    print(join(storage))
