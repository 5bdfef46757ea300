"""Compare `where` with other ways to obey a rule between parameters, at equal evaluations."""

import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import optuna

from benchmarks.shared import cache
from benchmarks.shared.report import print_table, win_rate
from sso_tune import Float, Int, Tuner

N_EVALUATIONS = 50
# A method may ask for this many trials to get its evaluations. A trial that breaks the rule is not
# evaluated, and so costs nothing.
MOST_TRIALS = 1000
Params = dict[str, Any]


class Task(NamedTuple):
    space: dict[str, Float | Int]
    # Settings are allowed if none of their excesses is above 0.
    excesses: Callable[[Params], list[float]]


def _floats(*names: str) -> dict[str, Float | Int]:
    return dict.fromkeys(names, Float(0, 1))


def _norm(p: Params, names: str) -> float:
    return math.hypot(*(p[name] - 0.3 for name in names))


TASKS = {
    "low <= high": Task(_floats(*"abcd"), lambda p: [p["a"] - p["b"]]),
    "four in order": Task(
        _floats(*"abcde"), lambda p: [p["a"] - p["b"], p["b"] - p["c"], p["c"] - p["d"]]
    ),
    "three shares": Task(_floats(*"abcde"), lambda p: [p["a"] + p["b"] + p["c"] - 1]),
    "six shares (1 in 720)": Task(_floats(*"abcdef"), lambda p: [sum(p.values()) - 1]),
    "heads divide the width": Task(
        {"width": Int(16, 512), "heads": Int(2, 16), **_floats(*"ab")},
        lambda p: [p["width"] % p["heads"]],
    ),
    "a budget of size": Task(
        {"width": Int(16, 1024, log=True), "depth": Int(1, 24), **_floats(*"ab")},
        lambda p: [math.log(p["depth"] * p["width"] ** 2 / 1e5)],
    ),
    "outside a ball": Task(_floats(*"abcd"), lambda p: [0.6 - _norm(p, "abc")]),
    "a thin band (1 in 1,000)": Task(_floats(*"abcd"), lambda p: [abs(p["a"] - p["b"]) - 5e-4]),
}


def _unit(range_: Float | Int, value: float) -> float:
    scale = math.log if range_.log else float
    return (scale(value) - scale(range_.low)) / (scale(range_.high) - scale(range_.low))


def _suggest(trial: optuna.Trial, name: str, range_: Float | Int) -> float:
    suggest = trial.suggest_int if isinstance(range_, Int) else trial.suggest_float
    return suggest(name, range_.low, range_.high, log=range_.log)


def run_rule(method: str, name: str, seed: int) -> list[float]:
    """Return one run's best allowed loss, and the number of evaluations that it made.

    The loss is a rippled bowl around a random point, so the best allowed settings often lie on the
    boundary of the rule.
    """
    space, excesses = TASKS[name]
    rng = np.random.default_rng([seed, len(name)])
    optimum, weights = rng.random(len(space)), 3 ** rng.uniform(-1, 1, len(space))
    losses: list[float] = []

    def is_allowed(params: Params) -> bool:
        return max(excesses(params)) <= 0

    def evaluate(params: Params) -> float:
        gaps = np.array([_unit(space[name], params[name]) for name in space]) - optimum
        losses.append(float(weights @ (gaps**2 + 0.02 * np.sin(8 * gaps) ** 2)))
        return losses[-1]

    if method == "TPE, constraints_func":
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        with warnings.catch_warnings(action="ignore"):
            sampler = optuna.samplers.TPESampler(
                seed=seed, constraints_func=lambda trial: excesses(trial.params)
            )
            study = optuna.create_study(sampler=sampler)
            while len(losses) < N_EVALUATIONS and (trial := study.ask()).number < MOST_TRIALS:
                params = {name: _suggest(trial, name, range_) for name, range_ in space.items()}
                study.tell(trial, evaluate(params) if is_allowed(params) else math.inf)
    else:
        tuner = Tuner(space, seed=seed, where=is_allowed if method == "where" else None)
        while len(losses) < N_EVALUATIONS and (candidate := tuner.ask(1)[0]).id < MOST_TRIALS:
            params = candidate.params
            tuner.tell(candidate, evaluate(params) if is_allowed(params) else None)
    return [min(losses, default=math.inf), len(losses)]


def main() -> None:
    parser = cache.parser(__doc__)
    parser.add_argument("--first-seed", type=int, default=1000, help="tune on others than these")
    parser.add_argument("--seeds", type=int, default=20)
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + (1 if options.quick else options.seeds))

    def runs(method: str) -> np.ndarray:
        version = cache.peer_version("optuna") if "TPE" in method else cache.source_digest()
        jobs = [(method, name, seed) for name in TASKS for seed in seeds]
        done = cache.run_cached(run_rule, jobs, version=version, label=method, n_jobs=options.jobs)
        return np.reshape(list(done.values()), (len(TASKS), len(seeds), 2))

    ours, header, columns = runs("where"), ["rule"], []
    for method in ("returning a failure", "TPE, constraints_func"):
        theirs = runs(method)
        wins = np.vectorize(lambda mine, other: win_rate([mine], [other]))(
            ours[..., 0], theirs[..., 0]
        )
        with np.errstate(invalid="ignore"):
            ratios = ours[..., 0] / theirs[..., 0]
        header += [f"against {method}", "median ratio of losses", "its evaluations"]
        columns += [
            [*wins.mean(axis=1), wins.mean()],
            [*np.median(ratios, axis=1), np.median(ratios)],
            [*theirs[..., 1].mean(axis=1), theirs[..., 1].mean()],
        ]
    title = f"Share of problems won after {N_EVALUATIONS} evaluations"
    print_table(title, header, zip([*TASKS, "all"], *columns, strict=True))


if __name__ == "__main__":
    main()
