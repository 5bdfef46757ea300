"""Compare each option on and off, at an equal budget, on awkward but ordinary problems."""

from __future__ import annotations

import warnings

import numpy as np
import optuna

from benchmarks.harm import cost_aware, pruner, race, warm_start
from benchmarks.shared import cache
from benchmarks.shared.report import print_table, win_rate

OPTIONS = {
    "SSOPruner": pruner,
    "cost_aware": cost_aware,
    "warm_start": warm_start,
    "race": race,
}


def run_once(option: str, family: str, is_on: bool, seed: int) -> float:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    module = OPTIONS[option]
    with warnings.catch_warnings(action="ignore"):
        return float(module.run((module.TUNED_ON | module.UNSEEN)[family], is_on, seed))


def main() -> None:
    parser = cache.parser(__doc__)
    parser.add_argument("options", nargs="*", default=list(OPTIONS), help="default: all")
    parser.add_argument("--tuning", action="store_true", help="other seeds, and no unseen family")
    parser.add_argument("--seeds", type=int, help="a side (default: by option)")
    given = parser.parse_args()
    first = 0 if given.tuning else 1000
    for option in given.options:
        module = OPTIONS[option]
        seeds = range(first, first + (2 if given.quick else given.seeds or module.N_SEEDS))
        families = [*module.TUNED_ON, *(() if given.tuning else module.UNSEEN)]
        jobs = [(option, f, is_on, s) for f in families for is_on in (True, False) for s in seeds]
        done = cache.run_cached(
            run_once, jobs, version=cache.source_digest(), label=option, n_jobs=given.jobs
        )
        losses = np.reshape(list(done.values()), (len(families), 2, len(seeds)))
        rates = [win_rate(on, off) for on, off in losses]
        rows = [
            [family, "no" if family in module.UNSEEN else "yes", rate]
            + [f"{median:.3g}" for median in np.median(of_family, axis=1)]
            for family, rate, of_family in zip(families, rates, losses, strict=True)
        ]
        rows.append(["mean of the worst three", "", float(np.mean(sorted(rates)[:3])), "", ""])
        print_table(option, ["family", "tuned on", "win rate", "median loss: on", "off"], rows)


if __name__ == "__main__":
    main()
