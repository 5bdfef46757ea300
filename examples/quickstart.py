"""Tune one model four ways, and compare each with the untuned model on held-out data."""

import optuna
from sklearn.datasets import load_diabetes
from sklearn.model_selection import cross_val_score, train_test_split
from sklearn.svm import SVR

from sso_tune import Float, SSOAutoSearch, SSOSampler, SSOSearchCV, Tuner, summary

N_TRIALS = 40
X, X_test, y, y_test = train_test_split(*load_diabetes(return_X_y=True), random_state=0)


def report(name: str, params: dict[str, float]) -> None:
    r2 = SVR(**params).fit(X, y).score(X_test, y_test)
    settings = ", ".join(f"{key}={value:.3g}" for key, value in params.items()) or "defaults"
    print(f"{name:13} held-out r2 {r2:.3f}   {settings}", flush=True)


report("untuned", {})

# A model and a time are enough. Give a real problem a minute or more.
auto = SSOAutoSearch(SVR(), seconds=4, verbose=1).fit(X, y)
report("SSOAutoSearch", auto.best_params_)

# The other three search a space of your own.
space = {"C": Float(1e-1, 1e4, log=True), "gamma": Float(1e-3, 1e2, log=True)}
search = SSOSearchCV(SVR(), space, n_iter=N_TRIALS, cv=3, random_state=0).fit(X, y)
report("SSOSearchCV", search.best_params_)


def score(params: dict[str, float]) -> float:
    return cross_val_score(SVR(**params), X, y, cv=3).mean()


def objective(trial: optuna.Trial) -> float:
    trial.suggest_float("C", 1e-1, 1e4, log=True)
    trial.suggest_float("gamma", 1e-3, 1e2, log=True)
    return score(trial.params)


optuna.logging.set_verbosity(optuna.logging.WARNING)
study = optuna.create_study(direction="maximize", sampler=SSOSampler(seed=1))
study.optimize(objective, n_trials=N_TRIALS)
report("Optuna", study.best_params)

tuner = Tuner(space, direction="maximize", seed=2)
while len(tuner.history) < N_TRIALS:
    for candidate in tuner.ask():
        tuner.tell(candidate, score(candidate.params))
report("manual loop", tuner.best.params)

print(f"\n{auto.evaluation_}\n\n{summary(auto)}")
