"""Tell results out of order, stop with asks still open, and resume. Keeps manual_loop.db."""

import random

from sklearn.datasets import load_diabetes
from sklearn.kernel_ridge import KernelRidge
from sklearn.model_selection import cross_val_score

from sso_tune import Candidate, Float, Tuner

X, y = load_diabetes(return_X_y=True)
space = {"alpha": Float(1e-4, 10, log=True), "gamma": Float(1e-3, 100, log=True)}


def evaluate(candidate: Candidate) -> float:
    return cross_val_score(KernelRidge(kernel="rbf", **candidate.params), X, y, cv=3).mean()


tuner = Tuner(space, direction="maximize", seed=0, storage="manual_loop.db")
candidates = tuner.ask(12)
random.Random(0).shuffle(candidates)
for candidate in candidates[:8]:
    tuner.tell(candidate, evaluate(candidate))
print("stopped at", tuner)

# This could be another process, after a crash.
tuner = Tuner(space, direction="maximize", seed=0, storage="manual_loop.db")
for candidate in tuner.pending + tuner.ask():
    tuner.tell(candidate.id, evaluate(candidate))
print("resumed to", tuner)
print(tuner.best)
