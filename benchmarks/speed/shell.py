"""Time the command line, and check it with many processes that ask and tell at once."""

from __future__ import annotations

import collections
import functools
import itertools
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
ECHO = ["--", "echo", "{args}", "value: {x0}"]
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


def command_times(folder: Path, sizes: tuple[int, int], n_repeats: int) -> Iterator[list[Any]]:
    """Yield the time of each command on each storage, as a multiple of a bare import of Optuna.

    The commands take turns with that import, so that the machine's drift cancels.
    """
    run = functools.partial(subprocess.run, check=True, capture_output=True)
    for kind, suffix in SUFFIXES.items():
        files = {size: with_results(folder, f"{size}{suffix}", size, n_repeats) for size in sizes}
        ratios = collections.defaultdict(list)
        for repeat, (size, file) in itertools.product(range(n_repeats), files.items()):
            bare = seconds(run, [sys.executable, "-c", "import optuna"])
            total = size + n_repeats + 2 * (repeat + 1)
            commands = {
                "tell": ["tell", file, str(size + repeat), "0.5"],
                "ask": ["ask", file, "-n", "1"],
                "run, for one trial": ["run", file, f"--trials={total}", "--accept-changes", *ECHO],
                "show": ["show", file],
            }
            for name, words in commands.items():
                ratios[name, size].append(seconds(run, [*SSO_TUNE, *words]) / bare)
        for name in commands:
            yield [kind, name, *(statistics.median(ratios[name, size]) for size in sizes)]


def trial_milliseconds(folder: Path, name: str, n_trials: int) -> float:
    """Return the median time from one trial of ``run`` to the next, of the program ``echo``."""
    command = [*SSO_TUNE, "run", new_run(folder, name), f"--trials={n_trials}", *ECHO]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:
        ends = [time.perf_counter() for line in process.stderr if line.startswith(b"Trial")]
    return 1000 * statistics.median(later - earlier for earlier, later in itertools.pairwise(ends))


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
    parser.add_argument(
        "parts", nargs="*", default=["commands", "ask", "crowd"], help="default: all"
    )
    options = parser.parse_args()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    quick = options.quick
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if "commands" in options.parts:
            few, many = 50, 100 if quick else 5000
            print_table(
                "Each command, against import optuna",
                ["storage", "command", f"{few} stored trials", f"{many:,}"],
                command_times(folder, (few, many), n_repeats=1 if quick else 3),
            )
            for kind, suffix in SUFFIXES.items():
                cost = trial_milliseconds(folder, f"trials{suffix}", 20 if quick else 200)
                print(f"\nA trial of run takes {cost:.0f} ms on {kind}.")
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
