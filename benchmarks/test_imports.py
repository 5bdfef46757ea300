"""Check that the benchmarks still import and start. Run this file with ``pytest benchmarks``."""

import importlib
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks.__main__ import summaries
from benchmarks.shared.ablation import ABLATIONS, ablated

ROOT = Path(__file__).parents[1]
MODULES = sorted(
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for path in (ROOT / "benchmarks").rglob("*.py")
)


@pytest.mark.parametrize("name", MODULES)
def test_the_module_imports(name):
    importlib.import_module(name)


def test_every_module_with_a_main_is_listed_with_a_summary():
    # -S hides the installed packages, because the list must work without them.
    output = subprocess.check_output([sys.executable, "-Sm", "benchmarks"], cwd=ROOT, text=True)
    listed = re.findall(r"^python -m (\S+)\n +\S", output, re.MULTILINE)
    assert listed == [name for name in MODULES if hasattr(importlib.import_module(name), "main")]


@pytest.mark.filterwarnings("ignore:.*found in sys.modules:RuntimeWarning")
@pytest.mark.parametrize("name", summaries())
def test_the_listed_command_starts(name, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [name, "--help"])
    with pytest.raises(SystemExit, match=r"^0$"):
        runpy.run_module(name, run_name="__main__")
    assert "--quick" in capsys.readouterr().out


@pytest.mark.parametrize("name", ABLATIONS)
def test_the_ablation_finds_what_it_replaces(name):
    with ablated(name):
        pass
