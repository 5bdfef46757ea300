"""Measure the CPU time of one pruning decision, in a short study and in a long one."""

from __future__ import annotations

import tempfile
import time

import numpy as np
import optuna

from benchmarks.shared import cache
from benchmarks.shared.report import print_table
from sso_tune import SSOPruner

N_STEPS = 20


def curve(end: float) -> dict[int, float]:
    return {step: end + 1 / (1 + step) - 1 / N_STEPS for step in range(N_STEPS)}


def milliseconds(study: optuna.Study, pruner: optuna.pruners.BasePruner) -> float:
    """Return the mean CPU time of ``should_prune``.

    The first trial is left out, because a new pruner reads the entire study during it.
    """
    study.pruner, times = pruner, []
    for _ in range(11):
        trial = study.ask()
        for step, value in curve(0.5).items():
            trial.report(value, step)
            started = time.process_time()
            trial.should_prune()
            times.append(time.process_time() - started)
        study.tell(trial, value)
    return 1000 * float(np.mean(times[N_STEPS:]))


def main() -> None:
    sizes = (20, 200) if cache.parser(__doc__, parallel=False).parse_args().quick else (50, 5000)
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    rng, rows = np.random.default_rng(0), []
    with tempfile.TemporaryDirectory() as folder:
        for name, storage in (("memory", None), ("SQLite", f"sqlite:///{folder}/a.db")):
            study, row = optuna.create_study(storage=storage), []
            for size in sizes:
                ends = rng.random(size - len(study.trials)).tolist()
                study.add_trials(
                    optuna.create_trial(value=end, intermediate_values=curve(end)) for end in ends
                )
                row += [
                    milliseconds(study, p) for p in (SSOPruner(), optuna.pruners.MedianPruner())
                ]
            rows.append([name, *row[::2], *row[1::2]])
    columns = [f"{name}, {size:,} trials" for name in ("SSOPruner", "median") for size in sizes]
    print_table("CPU milliseconds per report", ["storage", *columns], rows)


if __name__ == "__main__":
    main()
