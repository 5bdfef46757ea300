"""Measure how often the interval of `Tuner.confirm` holds the true gain, with ten pairs."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from benchmarks.shared import cache
from benchmarks.shared.report import print_table
from sso_tune import Tuner

N_PAIRS = 10
# Each function takes a generator, the true mean, the size of the instance and whether the run is of
# the new setting. The sizes have a mean of 1.
NOISES: dict[str, Callable[[np.random.Generator, float, float, bool], float]] = {
    "Gaussian": lambda rng, mean, size, is_new: rng.normal(mean, 0.3),
    "log-normal, sigma 1": lambda rng, mean, size, is_new: mean * rng.lognormal(-0.5, 1),
    "exponential": lambda rng, mean, size, is_new: rng.exponential(mean),
    "sizes that differ a hundredfold": lambda rng, mean, size, is_new: (
        mean * size * rng.gamma(25, 1 / 25)
    ),
    "only the new setting is skewed": lambda rng, mean, size, is_new: (
        mean * rng.lognormal(-0.5, 1) if is_new else rng.normal(mean, 0.3)
    ),
    "pass/fail": lambda rng, mean, size, is_new: 2.0 * (rng.random() < mean / 2),
}


def confirm_many(noise: str, gain: float, n_runs: int, seed: int) -> list[float]:
    """Return how often the interval held the true gain, and how often it lay above 0."""
    rng, verdicts = np.random.default_rng(seed), []

    def measure(params: dict[str, str], size: float) -> float:
        is_new = params["side"] == "new"
        return NOISES[noise](rng, 1 - gain * is_new, size, is_new)

    for _ in range(n_runs):
        tuner = Tuner({"side": ["new", "old"]})
        tuner.observe({"side": "new"}, 0)
        sizes = 100 ** rng.random(N_PAIRS) * np.log(100) / 99
        check = tuner.confirm(measure, instances=sizes, against={"side": "old"})
        verdicts.append((check.low <= gain <= check.high, check.low > 0))
    return np.mean(verdicts, axis=0).tolist()


def main() -> None:
    parser = cache.parser(__doc__)
    parser.add_argument("--seed", type=int, default=1000, help="tune on another than this")
    options = parser.parse_args()
    n_runs = 20 if options.quick else 1000
    jobs = [(noise, gain, n_runs, options.seed) for noise in NOISES for gain in (0.0, 0.4)]
    done = cache.run_cached(
        confirm_many, jobs, version=cache.source_digest(), label="confirm", n_jobs=options.jobs
    )
    header = ["noise", "no gain: held", "claimed", "a gain of 40%: held", "claimed"]
    shares = np.reshape(list(done.values()), (len(NOISES), 4)).tolist()
    print_table("confirm", header, ([n, *row] for n, row in zip(NOISES, shares, strict=True)))


if __name__ == "__main__":
    main()
