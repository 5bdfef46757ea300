import contextlib
import math
import re
import resource
import sqlite3
import subprocess
import sys
import textwrap
from pathlib import Path

import optuna

from sso_tune import Float, Int

FIXTURES = Path(__file__).parent / "fixtures"
DEPRECATED_IS_AN_ERROR = "error::FutureWarning,error::DeprecationWarning:__main__"
MIXED = {"x": Float(-5, 5), "n": Int(1, 100, log=True), "kind": ["a", "b", "c"]}
PLANE = {"x": Float(-5, 5), "y": Float(-5, 5)}


def mixed_loss(params):
    return (params["x"] - 2) ** 2 + abs(math.log(params["n"] / 7)) + (params["kind"] != "b")


def bowl(params):
    return (params["x"] - 3) ** 2 + (params["y"] + 1) ** 2


def descent(end, n_steps=20, speed=0.5):
    """A learning curve from about 1 above its end."""
    return [end + math.exp(-speed * t) - math.exp(-speed * (n_steps - 1)) for t in range(n_steps)]


def trained(trial, curve):
    for step, value in enumerate(curve):
        trial.report(value, step)
        if trial.should_prune():
            raise optuna.TrialPruned
    return value


def suggest_mixed(trial):
    return {
        "x": trial.suggest_float("x", -5, 5),
        "n": trial.suggest_int("n", 1, 100, log=True),
        "kind": trial.suggest_categorical("kind", ["a", "b", "c"]),
    }


def suggest_plane(trial):
    return {name: trial.suggest_float(name, -5, 5) for name in "xy"}


def run_generations(tuner, count, loss=mixed_loss):
    for _ in range(count):
        for candidate in tuner.ask():
            tuner.tell(candidate, loss(candidate.params))


def settings(trials):
    return [trial.params for trial in trials]


def n_distinct(trials):
    return len({repr(sorted(trial.params.items())) for trial in trials})


@contextlib.contextmanager
def full_disk(size=1):
    """A real refusal from the kernel that, unlike permissions, also stops root."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def restore_database(dump, path):
    with contextlib.closing(sqlite3.connect(path)) as connection:
        connection.executescript(dump.read_text(encoding="utf-8"))
    return path


def python_blocks(markdown):
    return re.findall(r"^```python\n(.*?)^```", markdown, re.MULTILINE | re.DOTALL)


def start_python(code, *args, **options):
    command = [sys.executable, "-c", textwrap.dedent(code), *map(str, args)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **options)


def run_python(code, *args, **options):
    with start_python(code, *args, **options) as process:
        output = process.stdout.read()
    assert process.returncode == 0, output
    return output.strip()
