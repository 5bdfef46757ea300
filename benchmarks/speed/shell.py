"""Time the command line, and check it with many processes that ask and tell at once."""

from __future__ import annotations

import json
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import optuna

from benchmarks.shared import cache
from benchmarks.shared.report import print_table
from sso_tune import Float, Tuner

NAMES = [f"x{index}" for index in range(10)]
SSO_TUNE = [sys.executable, "-m", "sso_tune"]
SUFFIXES = {"SQLite": ".db", "journal": ".journal"}


def new_run(folder: Path, name: str) -> Path:
    """Write a run file whose storage is called ``name``, and return its path."""
    file = folder / f"{name}.yaml"
    space = {name: {"low": 0, "high": 1} for name in NAMES}
    file.write_text(json.dumps({"space": space, "storage": name, "seed": 0}))
    return file


def seconds(function: Callable[..., Any], *arguments: Any) -> float:
    began = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - began


def with_results(folder: Path, name: str, n_results: int, n_open: int) -> Path:
    file = new_run(folder, name)
    space = dict.fromkeys(NAMES, Float(0, 1))
    tuner = Tuner(space, storage=folder / name, n_startup_trials=n_results + n_open)
    for start in range(0, n_results, 50):
        asked = tuner.ask(min(50, n_results - start))
        tuner.tell(asked, [sum(candidate.params.values()) for candidate in asked])
    tuner.ask(n_open)
    return file


def tell_times(folder: Path, sizes: tuple[int, int], n_repeats: int) -> Iterator[list[Any]]:
    """Yield, for each storage, the time ratios of the ``tell`` command.

    The commands take turns with a bare import of Optuna, so that the machine's drift cancels.
    """
    for kind, suffix in SUFFIXES.items():
        files = {size: with_results(folder, f"{size}{suffix}", size, n_repeats) for size in sizes}
        rounds = []
        for repeat in range(n_repeats):
            commands = [[sys.executable, "-c", "import optuna"]]
            commands += [[*SSO_TUNE, "tell", files[n], str(n + repeat), "0.5"] for n in sizes]
            rounds.append([seconds(subprocess.check_call, command) for command in commands])
        ratios = [(few / bare, many / few) for bare, few, many in rounds]
        yield [kind, *map(statistics.median, zip(*ratios, strict=True))]


def ask_ratio(folder: Path, size: int, repeat: int) -> float:
    """Return the time of one large ask, divided by the time of Optuna's random sampler."""
    tuner = Tuner.from_file(new_run(folder, f"ask-{repeat}.db"))
    study = optuna.create_study(
        storage=f"sqlite:///{folder}/optuna-{repeat}.db", sampler=optuna.samplers.RandomSampler()
    )
    ranges = dict.fromkeys(NAMES, optuna.distributions.FloatDistribution(0, 1))
    return seconds(tuner.ask, size) / seconds(lambda: [study.ask(ranges) for _ in range(size)])


def at_once(commands: list[list[Any]]) -> list[str | None]:
    """Start all the commands, and return the output of each, or ``None`` if it failed."""
    started = [
        subprocess.Popen([*SSO_TUNE, *c], stdout=subprocess.PIPE, text=True) for c in commands
    ]
    outputs = [process.communicate()[0] for process in started]
    return [None if p.returncode else out for p, out in zip(started, outputs, strict=True)]


def crowd(folder: Path, kind: str, size: int) -> list[Any]:
    """Have many processes ask at once from a run with no storage yet, and then as many tell."""
    file = new_run(folder, f"crowd{SUFFIXES[kind]}")
    asked = [json.loads(line) for line in at_once([["ask", file, "-n", "1"]] * size) if line]
    at_once([["tell", file, str(one["id"]), str(one["params"]["x0"])] for one in asked])
    history = Tuner.from_file(file).history
    n_right = sum(candidate.value == candidate.params["x0"] for candidate in history)
    return [kind, size, len({str(one["params"]) for one in asked}), n_right]


def main() -> None:
    parser = cache.parser(__doc__, parallel=False)
    parser.add_argument("parts", nargs="*", default=["tell", "ask", "crowd"], help="default: all")
    options = parser.parse_args()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    quick = options.quick
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if "tell" in options.parts:
            few, many = 50, 100 if quick else 5000
            print_table(
                "A process that tells one result",
                ["storage", "against import optuna", f"{many:,} stored trials against {few}"],
                tell_times(folder, (few, many), n_repeats=3 if quick else 11),
            )
        if "ask" in options.parts:
            size = 16 if quick else 256
            ratio = statistics.median(ask_ratio(folder, size, repeat) for repeat in range(3))
            print(f"\nask({size}) on SQLite takes {ratio:.2f} of plain Optuna's time.")
        if "crowd" in options.parts:
            print_table(
                "Processes at once",
                ["storage", "processes", "distinct asks", "right results"],
                (crowd(folder, kind, 4 if quick else 100) for kind in SUFFIXES),
            )


if __name__ == "__main__":
    main()
