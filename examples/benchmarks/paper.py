"""The experiment of Cuevas et al. (2013): 19 functions in 30-D, 50 spiders, 30 runs."""

from __future__ import annotations

from typing import Any

import cache
import numpy as np
from paper_functions import FUNCTIONS, N_DIMS
from report import print_table
from scipy.stats import ranksums

from sso_tune import Colony

VARIANTS: dict[str, dict[str, Any]] = {
    "adaptive": {"strategy": "adaptive"},
    "paper": {"strategy": "paper"},
    "literal": {"strategy": "paper", "scale_distances": False},
}


def run_colony(variant: str, name: str, shifted: bool, seed: int) -> float:
    function = FUNCTIONS[name]
    width = function.high - function.low
    # Up to 30% of the width each way, the same in every run; f14's optimum is near a wall already.
    reach = 0.07 if name == "f14" else 0.3
    shift = shifted * width * np.random.default_rng(int(name[1:])).uniform(-reach, reach, N_DIMS)
    noise = np.random.default_rng([seed, 7])
    colony = Colony([(function.low, function.high)] * N_DIMS, seed=seed, **VARIANTS[variant])
    # The paper's 1,000 generations follow the random first one; adaptive's 50,000 include it.
    while colony.generation < (1000 if variant == "adaptive" else 1001):
        points = colony.ask()
        values = function.evaluate(points - shift)
        colony.tell(values + noise.random(points.shape).sum(axis=1) if name == "f7" else values)
    return colony.best_value


def summary(values: np.ndarray) -> str:
    return f"{values.mean():.3g} / {np.median(values):.3g} / {values.std(ddof=1):.2g}"


def estimate(first: np.ndarray, second: np.ndarray) -> str:
    test = ranksums(first, second)
    sign = "=" if test.pvalue >= 0.05 else "+" if test.statistic < 0 else "-"
    return f"{sign} {test.pvalue:.0e}"


def main() -> None:
    options = cache.parser(__doc__).parse_args()
    names = list(FUNCTIONS)[:: 6 if options.quick else 1]
    seeds = range(1000, 1003 if options.quick else 1030)
    for shifted in (False, True):
        jobs = [(v, name, shifted, seed) for name in names for v in VARIANTS for seed in seeds]
        found = cache.run_cached(
            run_colony, jobs, version=cache.source_digest(), label="runs", n_jobs=options.jobs
        )
        table = np.reshape([found[job] for job in jobs], (len(names), len(VARIANTS), len(seeds)))
        printed = np.array([FUNCTIONS[name].printed for name in names])
        print_table(
            f"{'Shifted' if shifted else 'As printed'}: mean / median / deviation",
            ["", *VARIANTS, "adaptive vs paper", "paper vs literal", "SSO", "ABC", "PSO"],
            (
                [
                    name,
                    *map(summary, runs),
                    estimate(*runs[:2]),
                    estimate(*runs[1:]),
                    *(f"{m:.3g}" for m in means),
                ]
                for name, runs, means in zip(names, table, printed, strict=True)
            ),
        )
        for variant, means in zip(VARIANTS, table.mean(axis=2).T, strict=True):
            met = np.array(names)[means <= printed[:, 0]]
            print(
                f"\n{variant} matches or beats the printed SSO mean on {len(met)}: {' '.join(met)}"
            )


if __name__ == "__main__":
    main()
