"""Tuning tasks from tables in which every setting was really run, so that nothing smooths them.

The programs are from MOOT (Menzies et al., 2025, arXiv:2511.16882), and the reactions and molecules
are from Olympus. The variables MOOT and OLYMPUS must name clones of github.com/timm/moot and of
github.com/aspuru-guzik-group/olympus.
"""

from __future__ import annotations

import functools
import json
import os
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from benchmarks.shared.tasks import Params
from sso_tune import Choice

# An objective that ends in a plus sign is maximised.
PROGRAMS = [
    "program/config/SS-C/Latency-",
    "program/config/SS-J/Throughput+",
    "program/config/SS-I/Throughput+",
    "program/config/SS-J/Latency-",
    "program/systems/LLVM/PERF-",
    "program/systems/PostgreSQL/Performance-",
]
REACTIONS = [
    "reaction/suzuki_edbo/yield+",
    "reaction/buchwald_a/yield+",
    "reaction/buchwald_c/yield+",
    "reaction/redoxmers/abs_lam_diff-",
    "reaction/redoxmers/ered-",
    "reaction/redoxmers/gsol-",
]


def _clone(variable: str, repository: str) -> Path:
    if variable not in os.environ:
        raise SystemExit(f"Set {variable} to a clone of github.com/{repository}.")
    return Path(os.environ[variable])


@functools.cache
def program(folder: str, name: str, objective: str) -> tuple[list[Params], Callable[..., float]]:
    table = pd.read_csv(_clone("MOOT", "timm/moot") / "optimize" / folder / f"{name}.csv")
    names = [column for column in table if column[-1] not in "+-" and table[column].nunique() > 1]
    return _task(table, names, table[objective], is_maximised=objective.endswith("+"))


@functools.cache
def reaction(name: str, objective: str) -> tuple[list[Params], Callable[..., float]]:
    clone = _clone("OLYMPUS", "aspuru-guzik-group/olympus")
    folder = clone / "src/olympus/datasets" / f"dataset_{name}"
    config = json.loads((folder / "config.json").read_text())
    names, results = ([one["name"] for one in config[k]] for k in ("parameters", "measurements"))
    table = pd.read_csv(folder / "data.csv", names=names + results)
    return _task(table, names, table[objective[:-1]], is_maximised=objective.endswith("+"))


def _task(
    table: pd.DataFrame, names: list[str], results: pd.Series, *, is_maximised: bool
) -> tuple[list[Params], Callable[..., float]]:
    """Return the space and the loss of a table. Repeated rows are averaged."""
    means = results.groupby([table[name] for name in names]).mean()
    losses = (-means if is_maximised else means).to_dict()
    space = {}
    for name in names:
        values = sorted(table[name].unique().tolist())
        space[name] = Choice(values, ordered=len(values) > 2 and not isinstance(values[0], str))
    return [space], lambda params: losses[tuple(params[name] for name in names)]
