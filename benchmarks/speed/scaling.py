"""Measure time and memory for ten times the parameters, and for resuming ten times the trials."""

from __future__ import annotations

import functools
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import optuna
from tqdm import trange

from benchmarks.shared import cache
from benchmarks.shared.report import print_table
from sso_tune import Float, SSOSampler, Tuner


def space(n: int) -> dict[str, Float]:
    return {f"x{i}": Float(-5, 5) for i in range(n)}


def loss(params: dict[str, float]) -> float:
    return sum((value - 1) ** 2 for value in params.values())


def tune(n_parameters: int) -> None:
    Tuner(space(n_parameters), seed=0).optimize(loss, n_trials=150)


def store(path: Path, n_trials: int) -> Path:
    tuner, rng = Tuner(space(5), storage=path), np.random.default_rng(0)
    for _ in trange(n_trials, desc="storing", leave=False):
        params = dict(zip(space(5), rng.uniform(-5, 5, 5), strict=True))
        tuner.observe(params, loss(params))
    return path


def resume_tuner(path: Path) -> None:
    Tuner(space(5), storage=path, seed=0).ask(1)


def resume_sampler(path: Path) -> None:
    study = optuna.load_study(study_name=None, storage=f"sqlite:///{path}", sampler=SSOSampler())
    study.ask().suggest_float("x0", -5, 5)


def measure(work: Callable[[], None]) -> np.ndarray:
    """Return CPU seconds and peak megabytes, from separate runs because tracing is slow."""
    started = time.process_time()
    work()
    seconds = time.process_time() - started
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([seconds, peak / 1e6])


def compare(label: str, work: Callable[[Any], None], sizes: list[Any]) -> list[Any]:
    # A first run triggers the lazy imports, so that they are not measured.
    work(sizes[0])
    small, large = (measure(functools.partial(work, size)) for size in sizes)
    return [label, *np.array([small, large, large / small]).T.ravel()]


def main() -> None:
    small = 100 if cache.parser(__doc__, parallel=False).parse_args().quick else 1000
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    with tempfile.TemporaryDirectory() as folder:
        paths = [store(Path(folder, f"{n}.db"), n) for n in (small, 10 * small)]
        sizes = f"{small:,} and {10 * small:,} trials"
        print_table(
            "Ten times the size",
            ["", "CPU s, small", "large", "ratio", "peak MB, small", "large", "ratio"],
            [
                compare("150 trials of 20 and 200 parameters", tune, [20, 200]),
                compare(f"Tuner resumes {sizes}", resume_tuner, paths),
                compare(f"SSOSampler resumes {sizes}", resume_sampler, paths),
            ],
        )


if __name__ == "__main__":
    main()
