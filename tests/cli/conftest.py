import gc
import json
import sys
from pathlib import Path
from typing import NamedTuple

import optuna
import pytest

from sso_tune._cli.commands import main

SPACE = """
space:
  x: {low: -5, high: 5}
  optimizer: [sgd, adam]
  momentum: {low: 0, high: 0.99, when: {optimizer: sgd}}
seed: 0
"""
MODULE = [sys.executable, "-m", "sso_tune"]


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def objects(self):
        return [json.loads(line) for line in self.out.splitlines()]


@pytest.fixture(autouse=True)
def _in_a_folder_with_a_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("tune.yaml").write_text(SPACE)


@pytest.fixture
def cli(monkeypatch, capfd):
    """Run a command on tune.yaml in this process, and check its exit status."""

    def run(command, *arguments, status=0, file="tune.yaml"):
        monkeypatch.setattr(sys, "argv", ["sso-tune", command, file, *map(str, arguments)])
        with pytest.raises(SystemExit) as end:
            main()
        outcome = Outcome(end.value.code or 0, *capfd.readouterr())
        assert outcome.status == status, outcome
        return outcome

    thresholds = gc.get_threshold()
    yield run
    gc.set_threshold(*thresholds)
    optuna.logging.set_verbosity(optuna.logging.ERROR)


def describe(more):
    """Add lines to the run's file."""
    Path("tune.yaml").write_text(SPACE + more)
