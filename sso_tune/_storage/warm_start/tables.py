"""Results in a table, laid out as by ``trials_dataframe()``, ``to_frame()`` or ``cv_results_``."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sso_tune import _checks
from sso_tune._space.axes import read_number
from sso_tune._space.nearest import BLANK
from sso_tune._space.warm_start import folded
from sso_tune._storage.warm_start import csv_files
from sso_tune._types import Array, Params

_OF_TO_FRAME = ("id", "generation", "state", "value", "last_step", "last_report")
_METRIC_PREFIXES = ("metric_", "values_", "value_", "user_attrs_", "")
_OURS = re.compile(r"(?i)params?[ _]|(mean|rank)[ _]test[ _]|(params|iter|number)$")
_WITHOUT_RESULT = ("fail", "failed", "running", "waiting")
_NO_NUMBER = {"na", "n/a", "#n/a", "<na>", "null", "none", "-", "--", "?"}


@dataclass
class Table:
    columns: dict[str, list[Any]]
    lines: Sequence[int] | None = None  # in its file

    @classmethod
    def of_columns(cls, given: Any) -> Table:
        """Read a pandas or polars frame, or a dict of columns."""
        names = list(given.columns if hasattr(given, "columns") else given)
        return cls({_heading(name): list(given[name]) for name in names})

    @classmethod
    def of_file(cls, path: Path) -> Table:
        rows = csv_files.read_rows(path, lambda cells: has_results(map(_heading, cells)))
        names = [_heading(cell) for cell in rows.pop(0)[1]] if rows else []
        if rows and "params" in names and not (_metrics(names) or _is_ours(names)):  # multi_index
            below = itertools.chain(rows.pop(0)[1], itertools.repeat(""))
            names = [_heading((name, next(below))) for name in names]
        rows = [row for row in rows if list(map(_heading, row[1])) != names]  # files joined by cat
        for line, cells in rows:
            if any(cells[len(names) :]):
                raise ValueError(f"line {line} has more cells than the header. Quote or mend it")
        cells_of = [[*cells, *[""] * (len(names) - len(cells))] for _, cells in rows]
        columns = {name: [cells[place] for cells in cells_of] for place, name in enumerate(names)}
        return cls(columns, [line for line, _ in rows])

    @property
    def metrics(self) -> list[str]:
        """The metrics of a ``cv_results_``. Any other table has none."""
        return _metrics(list(self.columns))

    def numbers(self, name: str) -> Array:
        """A column as numbers, with NaN for an empty cell."""
        found = []
        for row, cell in enumerate(self.columns[name]):
            number = math.nan if _is_empty(cell) else read_number(cell)
            if number is None:
                where = f"row {row}" if self.lines is None else f"line {self.lines[row]}"
                raise ValueError(
                    f"{name} is {_checks.brief(cell)} in {where}. Make it a plain number, or empty"
                )
            found.append(number)
        return np.array(found, dtype=float)

    def named_numbers(self, names: Sequence[str]) -> dict[str, Array]:
        """Those of these metrics that it has a column for, with NaN in rows that are no result."""
        is_complete, found = [state.endswith("complete") for state in self._states()], {}
        by_folded = {folded(heading): heading for heading in self.columns}
        for name in names:
            wanted = [prefix + name for prefix in _METRIC_PREFIXES]
            headings = [*wanted, *(by_folded.get(folded(text)) for text in wanted)]
            if heading := next((text for text in headings if text in self.columns), None):
                found[name] = np.where(is_complete, self.numbers(heading), np.nan)
        return found

    def settings(self) -> list[Params]:
        whole = self.columns.get("params", [])
        if whole and all(isinstance(params, Mapping) for params in whole):
            return [dict(params) for params in whole]
        names = self._parameters()
        if not names:
            raise ValueError(
                f"it has no column for a parameter, only {_checks.brief(list(self.columns))}"
            )
        cells = ([BLANK if _checks.is_missing(c) else c for c in self.columns[n]] for n in names)
        return [dict(zip(names.values(), row, strict=True)) for row in zip(*cells, strict=True)]

    def standings(self) -> tuple[Array, Array]:
        """Each trial's value, and a key that sorts the pruned last, or is NaN for a failure."""
        names = [name for name in self.columns if _is_value(name)]
        if len(names) != 1 and "value" not in names:
            problem = (
                f"several objectives, {names}"
                if names
                else "no column 'value' or 'mean_test_score'"
            )
            raise ValueError(
                f"it has {problem}, among {_checks.brief(list(self.columns))}. Name the one "
                "to be guided by 'value', or pass the study or search itself"
            )
        values = self.numbers("value" if "value" in names else names[0])
        states = self._states()
        is_pruned = np.array([state.endswith("pruned") for state in states], bool)
        is_over = np.array([bool(s) and not s.endswith(_WITHOUT_RESULT) for s in states], bool)
        keys = is_pruned.astype(float)
        if {"last_step", "last_report"} <= self.columns.keys():
            values = np.where(is_pruned, self.numbers("last_report"), values)
            keys[is_pruned] = 1 + 1 / (1 + np.nan_to_num(self.numbers("last_step"))[is_pruned])
        return values, np.where(is_over & ~np.isnan(values), keys, np.nan)

    def _states(self) -> list[str]:
        n_rows = max(map(len, self.columns.values()), default=0)
        return [str(state).lower() for state in self.columns.get("state", ["complete"] * n_rows)]

    def _parameters(self) -> dict[str, str]:
        """Each parameter's name, by its column's."""
        prefix = "param_" if self.metrics else "params_"
        is_ours = not self.metrics and _is_ours(self.columns)
        named = {
            name: name.removeprefix(prefix) for name in self.columns if name.startswith(prefix)
        }
        if self.metrics or (named and not is_ours):
            return named
        others = (n for n in self.columns if n not in _OF_TO_FRAME and not _is_row_number(n))
        return {n: n[6:] if n.startswith("param_") and n[6:] in _OF_TO_FRAME else n for n in others}


def has_results(names: Any) -> bool:
    """Whether these are the headings of a table of results."""
    names = list(map(str, names))
    return _is_ours(names) or any(_is_value(n) or n.startswith("mean_test_") for n in names)


def _is_ours(names: Collection[str]) -> bool:
    return "id" in names and "generation" in names


def _is_value(name: str) -> bool:
    return name == "value" or name.startswith(("value_", "values_"))


def _metrics(names: Sequence[str]) -> list[str]:
    return [name.removeprefix("mean_test_") for name in names if name.startswith("mean_test_")]


def _heading(name: Any) -> str:
    """A heading in the letter case that its writer gave it, as far as that is known."""
    text = "_".join(filter(None, map(str, name))) if isinstance(name, tuple) else str(name).strip()
    if text.lower() in _OF_TO_FRAME and (text.istitle() or text.isupper()):
        return text.lower()
    known = _OURS.match(text)
    return known[0].lower().replace(" ", "_") + text[known.end() :] if known else text


def _is_row_number(name: str) -> bool:
    return not name or name.startswith("Unnamed: ")


def _is_empty(cell: Any) -> bool:
    return _checks.is_missing(cell) or (isinstance(cell, str) and cell.lower() in _NO_NUMBER)
