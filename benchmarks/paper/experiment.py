"""Repeat the experiment of Cuevas et al. (2013): SSO, ABC and PSO on 19 functions in 30-D.

Each method runs 30 times on each function.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable

import numpy as np
from scipy.stats import ranksums

from benchmarks.paper.functions import FUNCTIONS
from benchmarks.paper.methods import METHODS, PEERS
from benchmarks.paper.runs import EARLY, Run, Runs, early_bests, finals, runs
from benchmarks.shared import cache
from benchmarks.shared.report import print_table

COLONIES = [method for method in METHODS if method not in PEERS]
PAIRS = [(colony, peer) for colony in COLONIES for peer in PEERS]


def spread(values: np.ndarray) -> str:
    return f"{values.mean():.3g} / {np.median(values):.3g} / {values.std(ddof=1):.2g}"


def rank_sum(first: np.ndarray, second: np.ndarray) -> str:
    """Return the verdict of a rank-sum test at the 5% level, followed by its p-value.

    The verdict is ``+`` if ``first`` is better, ``-`` if it is worse, and ``=`` otherwise.
    """
    test = ranksums(first, second)
    sign = "=" if test.pvalue >= 0.05 else "+" if test.statistic < 0 else "-"
    return f"{sign} {test.pvalue:.0e}"


def report_results(title: str, found: Runs) -> None:
    print_table(
        f"{title}: mean / median / deviation",
        ["", *METHODS, "printed SSO / ABC / PSO"],
        (
            [
                name,
                *(spread(finals(of_function[method])) for method in METHODS),
                " / ".join(f"{mean:.3g}" for mean in FUNCTIONS[name].printed),
            ]
            for name, of_function in found.items()
        ),
    )
    rows = []
    for method in METHODS:
        printed = {"ABC": 1, "PSO": 2}.get(method, 0)
        met = [
            name
            for name, of_function in found.items()
            if finals(of_function[method]).mean() <= FUNCTIONS[name].printed[printed]
        ]
        counts = [run.n_evaluations for by_method in found.values() for run in by_method[method]]
        used = f"{np.mean(counts):,.0f} ({min(counts):,} to {max(counts):,})"
        rows.append([method, used, len(met), " ".join(met)])
    print_table(title, ["method", "evaluations", "printed means reached", "on"], rows)


def rank_sums(found: Runs, values: Callable[[list[Run]], np.ndarray]) -> dict[str, list[str]]:
    return {
        name: [rank_sum(values(by_method[one]), values(by_method[other])) for one, other in PAIRS]
        for name, by_method in found.items()
    }


def tally(tests: dict[str, list[str]]) -> list[str]:
    signs = [Counter(cell[0] for cell in column) for column in zip(*tests.values(), strict=True)]
    return [" / ".join(str(count[sign]) for sign in "+=-") for count in signs]


def report_tests(title: str, found: Runs) -> None:
    tests = rank_sums(found, finals)
    print_table(
        f"{title}: rank-sum tests",
        ["", *(f"{colony} vs {peer}" for colony, peer in PAIRS)],
        [
            *([name, *row] for name, row in tests.items()),
            ["+ / = / -", *tally(tests)],
            [f"after {EARLY:,} evaluations", *tally(rank_sums(found, early_bests))],
        ],
    )


def main() -> None:
    parser = cache.parser(__doc__)
    parser.add_argument("--picture", help="where to save the convergence figure")
    options = parser.parse_args()
    names = list(FUNCTIONS)[:: 14 if options.quick else 1]
    seeds = range(1000, 1003 if options.quick else 1030)
    found = {
        title: runs(names, shifted, seeds, options.jobs)
        for title, shifted in (("Centred", False), ("Shifted", True))
    }
    for title, of_layout in found.items():
        report_results(title, of_layout)
        report_tests(title, of_layout)
    if options.picture:
        from benchmarks.paper.picture import draw

        draw(found).savefig(options.picture, dpi=110)


if __name__ == "__main__":
    main()
