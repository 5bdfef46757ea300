"""An Optuna study that chooses between two models and prunes the trials that cannot win."""

import optuna
from sklearn.datasets import load_digits
from sklearn.linear_model import SGDClassifier
from sklearn.model_selection import train_test_split
from sklearn.neural_network import MLPClassifier

from sso_tune import SSOPruner, SSOSampler

X, y = load_digits(return_X_y=True)
X, X_valid, y, y_valid = train_test_split(X / 16, y, train_size=600, random_state=0)


def objective(trial: optuna.Trial) -> float:
    alpha = trial.suggest_float("alpha", 1e-6, 1, log=True)
    if trial.suggest_categorical("model", ["linear", "network"]) == "linear":
        loss = trial.suggest_categorical("loss", ["hinge", "log_loss"])
        model = SGDClassifier(loss, alpha=alpha, random_state=0)
    else:
        width = trial.suggest_int("width", 8, 128, log=True)
        rate = trial.suggest_float("rate", 1e-4, 0.3, log=True)
        model = MLPClassifier((width,), alpha=alpha, learning_rate_init=rate, random_state=0)
    for epoch in range(10):
        accuracy = model.partial_fit(X, y, classes=range(10)).score(X_valid, y_valid)
        trial.report(accuracy, epoch)
        if trial.should_prune():
            raise optuna.TrialPruned
    return accuracy


optuna.logging.set_verbosity(optuna.logging.WARNING)
study = optuna.create_study(direction="maximize", sampler=SSOSampler(seed=0), pruner=SSOPruner())
study.optimize(objective, n_trials=40)
n_pruned = len(study.get_trials(states=[optuna.trial.TrialState.PRUNED]))
print(f"{n_pruned} of 40 pruned; best accuracy {study.best_value:.3f} with {study.best_params}")
