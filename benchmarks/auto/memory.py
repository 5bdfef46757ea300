"""Compare the peak memory of `SSOAutoSearch` on a million rows with that of one plain fit."""

import multiprocessing
import tempfile
from pathlib import Path

import pandas as pd
import psutil

from benchmarks.auto.models import untuned
from benchmarks.auto.tables import read
from benchmarks.shared import cache
from benchmarks.shared.report import print_table
from sso_tune import SSOAutoSearch


def fit(file: Path, seconds: float, options: dict[str, bool] | None) -> None:
    X, y = pd.read_pickle(file)
    model = untuned("LightGBM", True, 0)
    (model if options is None else SSOAutoSearch(model, seconds=seconds, **options)).fit(X, y)


def peak_megabytes(*arguments: object) -> float:
    """Fit in a new process, and return the peak memory of that process and its workers."""
    process = multiprocessing.get_context("spawn").Process(target=fit, args=arguments)
    process.start()
    watched, peak = psutil.Process(process.pid), 0
    while process.is_alive():
        family = [watched, *watched.children(recursive=True)]
        peak = max(peak, sum(member.memory_info().rss for member in family))
        process.join(0.01)
    assert process.exitcode == 0
    return peak / 1e6


def main() -> None:
    is_quick = cache.parser(__doc__, parallel=False).parse_args().quick
    fits = {"plain fit": None, "SSOAutoSearch": {}, "with ensemble=True": {"ensemble": True}}
    with tempfile.TemporaryDirectory() as folder:
        pd.to_pickle(read("adult" if is_quick else "generated"), file := Path(folder, "table"))
        peaks = {name: peak_megabytes(file, 3 if is_quick else 60, fits[name]) for name in fits}
    rows = ([name, round(peak), peak / peaks["plain fit"]] for name, peak in peaks.items())
    print_table("Peak memory", ["", "MB", "ratio"], rows)


if __name__ == "__main__":
    main()
