"""Load the sampler from this checkout's registry, and minimise a small mixed function."""

from pathlib import Path

import optuna
import optunahub


def objective(trial: optuna.Trial) -> float:
    x, depth = trial.suggest_float("x", -5, 5), trial.suggest_int("depth", 1, 12)
    return (x - 2) ** 2 + abs(depth - 6)


if __name__ == "__main__":
    registry = Path(__file__).resolve().parents[2]
    module = optunahub.load_local_module("samplers/social_spider", registry_root=str(registry))
    study = optuna.create_study(sampler=module.SSOSampler(seed=0))
    study.optimize(objective, n_trials=40)
    print(f"best: x={study.best_params['x']:.1f}, depth={study.best_params['depth']}")
