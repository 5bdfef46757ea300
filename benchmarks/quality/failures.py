"""Compare SSOSampler with TPE when trials fail: in an outage, by chance or in a region."""

from __future__ import annotations

import math
import zlib
from collections.abc import Callable

import numpy as np
import optuna

from benchmarks.shared import cache
from benchmarks.shared.report import print_table, win_rate
from benchmarks.shared.studies import make_sampler, make_task
from benchmarks.shared.suites import TABLES

TASKS = [f"table/{name}" for name in TABLES[1::2]] + [f"bbob/{n}/5" for n in (1, 2, 8, 14, 17)]
OUTAGES = [(before, length) for before in (0, 15) for length in (10, 30, 100)]
AFTER_OUTAGE, N_TRIALS = 30, 60
# The regions that fail lie in the unit cube, where the objective is least at `OPTIMUM`. The last
# two regions contain that optimum.
OPTIMUM = np.array([0.75, 0.3, 0.6, 0.2, 0.8])
REGIONS: dict[str, Callable[[np.ndarray], bool]] = {
    "a quarter, by one parameter": lambda x: x[1] > 0.75,
    "two thirds, by one parameter": lambda x: x[0] < 0.65,
    "nine tenths, by three": lambda x: x[0] < 0.55 or x[1] > 0.5 or x[3] > 0.45,
    "a ball beside the optimum": lambda x: np.linalg.norm(x - [0.4, 0.6, 0.4, 0.5, 0.6]) < 0.55,
    "beyond a wall, with the optimum": lambda x: x[4] > 0.7,
    "beyond a diagonal, with the optimum": lambda x: x[0] + x[2] > 1.15,
}


def run_failing(searcher: str, task: str, kind: str, seed: int) -> list[float]:
    """Return one run's best loss, and its share of failures after the first ten trials."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    seed = zlib.crc32(f"{task} {kind} {seed}".encode())
    study, rng = (
        optuna.create_study(sampler=make_sampler(searcher, seed)),
        np.random.default_rng(seed),
    )
    cause, *numbers = kind.split()
    before, length = map(int, numbers) if cause == "outage" else (0, 0)

    def objective(trial: optuna.Trial) -> float:
        if cause == "region":
            x = np.array([trial.suggest_float(f"x{i}", 0, 1) for i in range(len(OPTIMUM))])
            return math.nan if REGIONS[task](x) else float(((x - OPTIMUM) ** 2).sum())
        by_chance = cause == "chance" and rng.random() < float(numbers[0])
        value = loss(trial)
        return math.nan if by_chance or before <= trial.number < before + length else value

    loss = None if cause == "region" else make_task(task, seed).objective
    study.optimize(objective, before + length + AFTER_OUTAGE if length else N_TRIALS)
    values = [math.inf if t.value is None else t.value for t in study.trials]
    return [min(values), float(np.isinf(values[10:]).mean())]


def main() -> None:
    parser = cache.parser(__doc__)
    parser.add_argument("--first-seed", type=int, default=1000, help="tune on others than these")
    options = parser.parse_args()

    def compare(tasks: list[str], kind: str, n_seeds: int) -> tuple[float, np.ndarray, np.ndarray]:
        seeds = range(options.first_seed, options.first_seed + (2 if options.quick else n_seeds))
        sides = []
        for searcher, version in (
            ("guided", cache.source_digest()),
            ("TPE", cache.peer_version("optuna")),
        ):
            jobs = [(searcher, task, kind, seed) for task in tasks for seed in seeds]
            done = cache.run_cached(
                run_failing, jobs, version=version, label=kind, n_jobs=options.jobs
            )
            sides.append(np.reshape(list(done.values()), (len(tasks), -1, 2)))
        rates = [win_rate(a[:, 0], b[:, 0]) for a, b in zip(*sides, strict=True)]
        return float(np.mean(rates)), sides[0], sides[1]

    kinds = {f"{n} in a row, after {at} trials": f"outage {at} {n}" for at, n in OUTAGES}
    kinds |= {f"{share:.0%} by chance": f"chance {share}" for share in (0.1, 0.3)}
    print_table(
        "Failures that the settings do not cause",
        ["failures", "win rate"],
        ([name, compare(TASKS, kind, 8)[0]] for name, kind in kinds.items()),
    )
    rows = []
    for name in REGIONS:
        rate, ours, theirs = compare([name], "region", 30)
        rows.append([name, ours[..., 1].mean(), theirs[..., 1].mean(), rate])
    print_table("Regions that fail", ["region", "we fail", "TPE fails", "win rate"], rows)


if __name__ == "__main__":
    main()
