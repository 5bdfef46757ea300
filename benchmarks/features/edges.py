"""Measure how often `summary` names a range that cuts off the optimum, or a wrong range."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import optuna
from scipy.optimize import minimize

from benchmarks.shared import cache
from benchmarks.shared.report import print_table
from sso_tune import SSOSampler, summary

# Each shape maps the weighted offsets from the optimum, in widths of each range, to a loss.
SHAPES: dict[str, Callable[[np.ndarray], float]] = {
    "bowl": lambda d: (d**2).sum(),
    "cone": lambda d: np.abs(d).sum(),
    "plateau": lambda d: 1 - np.exp(-(d**2).sum() / 2),
    "steep": lambda d: np.exp(2 * np.linalg.norm(d)),
    "valley": lambda d: (d**2).sum() + d.sum() ** 2 / 2,
}
KINDS = ("linear", "log", "whole")


class Problem(NamedTuple):
    kinds: list[str]
    # A coordinate of the optimum is between 0 and 1 if it lies within its range.
    optimum: np.ndarray
    weights: np.ndarray  # 0 for an irrelevant parameter
    shape: str
    noise: float  # as a share of the loss
    n_trials: int

    @classmethod
    def generate(cls, rng: np.random.Generator, *, is_cut: bool) -> "Problem":
        n_relevant, n_irrelevant = rng.integers(2, 6), rng.integers(0, 4)
        optimum = rng.uniform(0.1, 0.9, n_relevant + n_irrelevant)
        if is_cut:
            beyond = rng.uniform(0.1, 0.6)
            optimum[0] = rng.choice([-beyond, 1 + beyond])
        weights = np.concatenate([2 ** rng.uniform(-1, 1, n_relevant), np.zeros(n_irrelevant)])
        kinds, shape = rng.choice(KINDS, len(weights)).tolist(), str(rng.choice(list(SHAPES)))
        noise, n_trials = rng.choice([0, 0.02, 0.1]), rng.choice([30, 50, 100])
        return cls(kinds, optimum, weights, shape, float(noise), int(n_trials))

    def loss(self, units: np.ndarray) -> float:
        return float(SHAPES[self.shape](self.weights * (units - self.optimum)))

    def pressed(self) -> set[str]:
        """Return the parameters whose best value within the box is at an end of their range.

        In a valley, cutting off one parameter can push other parameters to their ends too.
        """
        if self.shape != "valley":
            return {f"x{i}" for i, place in enumerate(self.optimum) if not 0 < place < 1}
        best = minimize(self.loss, np.full(len(self.kinds), 0.5), bounds=[(0, 1)] * len(self.kinds))
        return {f"x{i}" for i, place in enumerate(best.x) if not 0 < place < 1}


def _suggest(trial: optuna.Trial, name: str, kind: str) -> float:
    if kind == "log":
        return (np.log10(trial.suggest_float(name, 1e-2, 1e2, log=True)) + 2) / 4
    if kind == "whole":
        return (trial.suggest_int(name, 10, 30) - 10) / 20
    return (trial.suggest_float(name, -4, 6) + 4) / 10


def searched(sampler: str, seed: int) -> tuple[Problem, optuna.Study]:
    """Search a generated problem. For an even seed, the range of ``x0`` cuts off the optimum."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    rng = np.random.default_rng(seed)
    problem = Problem.generate(rng, is_cut=seed % 2 == 0)

    def objective(trial: optuna.Trial) -> float:
        units = [_suggest(trial, f"x{i}", kind) for i, kind in enumerate(problem.kinds)]
        return problem.loss(np.array(units)) * (1 + problem.noise * rng.standard_normal())

    kind = SSOSampler if sampler == "ours" else optuna.samplers.TPESampler
    study = optuna.create_study(sampler=kind(seed=seed))
    study.optimize(objective, problem.n_trials)
    return problem, study


def run_summary(sampler: str, seed: int) -> dict[str, Any]:
    problem, study = searched(sampler, seed)
    named, pressed = set(summary(study).at_edge), problem.pressed()
    found = "x0" in named if "x0" in pressed else None
    about = {"shape": problem.shape, "noise": problem.noise, "n_trials": problem.n_trials}
    return about | {"found": found, "wrong": bool(named - pressed)}


def main() -> None:
    parser = cache.parser(__doc__)
    parser.add_argument("--first-seed", type=int, default=10_000, help="tune on others than these")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + (10 if options.quick else 300))
    groups = {}
    for sampler in ("ours", "TPE"):
        jobs, version = [(sampler, seed) for seed in seeds], cache.source_digest()
        done = cache.run_cached(
            run_summary, jobs, version=version, label=sampler, n_jobs=options.jobs
        )
        groups[sampler] = list(done.values())
    for key in () if options.quick else ("shape", "noise", "n_trials"):
        for value in sorted({run[key] for run in groups["ours"]}):
            groups[f"ours, {key} {value}"] = [run for run in groups["ours"] if run[key] == value]
    rows = [
        [
            name,
            len(runs),
            float(np.mean([run["found"] for run in runs if run["found"] is not None])),
            float(np.mean([run["wrong"] for run in runs])),
        ]
        for name, runs in groups.items()
    ]
    print_table("Ranges", ["search", "runs", "names the cut range", "names a wrong one"], rows)


if __name__ == "__main__":
    main()
