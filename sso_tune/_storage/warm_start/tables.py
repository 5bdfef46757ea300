"""Read tables of results from ``trials_dataframe()``, ``to_frame()`` or ``cv_results_``."""

from __future__ import annotations

import functools
import itertools
import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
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

_OF_TO_FRAME = ("id", "generation", "state", "value", "last_step", "last_report", "feasible")
# to_frame() puts "metric_" before the name of a metric if a parameter has the same name, so that
# prefix is tried first.
_METRIC_PREFIXES = ("metric_", "", "values_", "value_", "user_attrs_")
_CONSTRAINTS = "system_attrs_constraints"
_OURS = re.compile(r"(?i)params?[ _]|(mean|rank)[ _]test[ _]|(params|iter|number)$")
_WITHOUT_RESULT = ("fail", "failed", "running", "waiting")
_STATES = ("complete", "completed", "finished", "pruned", *_WITHOUT_RESULT)
_NO_NUMBER = {"na", "n/a", "#n/a", "<na>", "null", "none", "-", "--", "?"}


@dataclass
class Table:
    columns: dict[str, list[Any]]
    # If the table came from a file, this holds the line number of each row.
    lines: Sequence[int] | None = None

    @classmethod
    def of_columns(cls, given: Any) -> Table:
        """Read a pandas or polars frame, or a dict of columns."""
        names = list(given.columns if hasattr(given, "columns") else given)
        return cls({_heading(name): list(given[name]) for name in names})

    @classmethod
    def of_file(cls, path: Path, objective_names: Sequence[str]) -> Table:
        rows = csv_files.read_rows(path, lambda cells: has_results(cells, objective_names))
        names = [_heading(cell) for cell in rows.pop(0)[1]] if rows else []
        if rows and "params" in names and not (_metrics(names) or _is_ours(names)):
            # This is trials_dataframe(multi_index=True), whose header takes two rows.
            below = itertools.chain(rows.pop(0)[1], itertools.repeat(""))
            names = [_heading((name, next(below))) for name in names]
        # Drop repeated headers, which appear when files are concatenated.
        rows = [row for row in rows if list(map(_heading, row[1])) != names]
        for line, cells in rows:
            if any(cells[len(names) :]):
                raise ValueError(f"line {line} has more cells than the header. Quote or mend it")
        cells_of = [[*cells, *[""] * (len(names) - len(cells))] for _, cells in rows]
        columns = {name: [cells[place] for cells in cells_of] for place, name in enumerate(names)}
        return cls(columns, [line for line, _ in rows])

    @property
    def metrics(self) -> list[str]:
        """The names of the metrics if the table is a ``cv_results_``, or else an empty list."""
        return _metrics(list(self.columns))

    def numbers(self, heading: str) -> Array:
        """Return a column as numbers, with NaN for an empty cell."""
        cells = enumerate(self.columns[heading])
        return np.array([self._number(cell, heading, row) for row, cell in cells], dtype=float)

    def heading_of_metric(self, name: str) -> str | None:
        """Return the heading of the column that holds a named metric, if there is one."""
        wanted = [prefix + name for prefix in _METRIC_PREFIXES]
        by_folded = {folded(heading): heading for heading in reversed(self.columns)}
        headings = [*wanted, *(by_folded.get(folded(text)) for text in wanted)]
        return next((text for text in headings if text in self.columns), None)

    def complete_numbers(self, heading: str) -> Array:
        """Return a column as numbers, with NaN in the rows of trials that did not complete."""
        is_complete = [_has_ended(state) and not _is_pruned(state) for state in self._states]
        return np.where(is_complete, self.numbers(heading), np.nan)

    def repeats_the_values(self, heading: str) -> bool:
        """Return whether a column equals the "value" column for all the complete trials."""
        if (value := self._headings.get("value")) is None:
            return False
        try:
            columns = self.complete_numbers(value), self.complete_numbers(heading)
        except ValueError:
            # A column of text under either heading is a parameter and not a result.
            return False
        return np.array_equal(*columns, equal_nan=True)

    def settings(self, results: Collection[str] = ()) -> list[Params]:
        """Return each row's parameters. ``results`` are the headings that were read as metrics."""
        dicts = self.columns.get("params", [])
        if dicts and all(isinstance(params, Mapping) for params in dicts):
            return [dict(params) for params in dicts]
        names = self._parameters(results)
        if not names:
            raise ValueError(
                f"it has no column for a parameter, only {_checks.brief(list(self.columns))}"
            )
        cells = ([BLANK if _checks.is_missing(c) else c for c in self.columns[n]] for n in names)
        return [dict(zip(names.values(), row, strict=True)) for row in zip(*cells, strict=True)]

    def heading_of_values(self) -> str:
        """Return the heading of the column of results, for when no objective's name selects one."""
        if "value" in self._headings:
            return self._headings["value"]
        names = [name for name in self.columns if _is_value(name)]
        if len(names) == 1:
            return names[0]
        problem = (
            f"several objectives, {names}" if names else "no column 'value' or 'mean_test_score'"
        )
        raise ValueError(
            f"it has {problem}, among {_checks.brief(list(self.columns))}. Name the one "
            "to be guided by 'value', or pass the study or search itself"
        )

    def standings(self, heading: str) -> tuple[Array, Array]:
        """Return each trial's value, and a sort key that outweighs the value in the ranking.

        The key puts complete trials first, then pruned trials, and then trials that broke a
        constraint. It is NaN for a trial without a result.
        """
        values = self.numbers(heading)
        is_pruned = np.array([_is_pruned(state) for state in self._states], bool)
        has_ended = np.array([_has_ended(state) for state in self._states], bool)
        keys = is_pruned.astype(float)
        if {"last_step", "last_report"} <= self._headings.keys():
            steps, reports = (self.numbers(self._headings[n]) for n in ("last_step", "last_report"))
            values = np.where(is_pruned, reports, values)
            keys[is_pruned] = 1 + 1 / (1 + np.nan_to_num(steps)[is_pruned])
        violations = self.violations()
        keys = np.where(violations > 0, 3 + violations, keys)
        return values, np.where(has_ended & ~np.isnan(values), keys, np.nan)

    def violations(self) -> Array:
        """Return how far each trial broke its constraints or limits, or 0 if it kept them."""
        total = np.zeros(len(self._states))
        for heading in (name for name in self.columns if folded(name).startswith(_CONSTRAINTS)):
            for row, cell in enumerate(self.columns[heading]):
                excesses = [self._number(part, heading, row) for part in _items(cell)]
                total[row] += np.fmax(excesses, 0).sum()
        if "feasible" in self._headings:
            flags = self.columns[self._headings["feasible"]]
            total += [str(flag).lower() in ("false", "0") for flag in flags]
        return total

    def _number(self, cell: Any, heading: str, row: int) -> float:
        number = math.nan if _is_empty(cell) else read_number(cell)
        if number is None:
            where = f"row {row}" if self.lines is None else f"line {self.lines[row]}"
            raise ValueError(
                f"{heading} is {_checks.brief(cell)} in {where}. Make it a plain number, or empty"
            )
        return number

    @functools.cached_property
    def _headings(self) -> dict[str, str]:
        """A map from standard column names, such as "state" and "value", to this table's headings.

        The standard names are those of ``to_frame()``. A spreadsheet may have changed the letter
        case of a heading. A parameter may also have one of these names, so an exact match is
        preferred, and a "state" column counts only if it holds trial states.
        """
        found = {heading: heading for heading in self.columns}
        if not {"id", "generation"} <= found.keys():
            found = {folded(heading): heading for heading in reversed(self.columns)} | found
        found["feasible"] = found.get("metric_feasible", found.get("feasible", ""))
        wanted = _OF_TO_FRAME if _is_ours(self.columns) else ("state", "value")
        headings = {name: found[name] for name in wanted if found.get(name)}
        if "state" in headings and not any(map(_is_state, self.columns[headings["state"]])):
            del headings["state"]
        if "feasible" in headings and not all(map(_is_flag, self.columns[headings["feasible"]])):
            del headings["feasible"]
        return headings

    @functools.cached_property
    def _states(self) -> list[str]:
        if heading := self._headings.get("state"):
            return [str(state).lower() for state in self.columns[heading]]
        return ["complete"] * max(map(len, self.columns.values()), default=0)

    def _parameters(self, results: Collection[str]) -> dict[str, str]:
        """Return a map from the heading of each parameter's column to the parameter's name."""
        prefix = "param_" if self.metrics else "params_"
        is_ours = not self.metrics and _is_ours(self.columns)
        named = {
            name: name.removeprefix(prefix) for name in self.columns if name.startswith(prefix)
        }
        if self.metrics or (named and not is_ours):
            return named
        # A column "value" that was not read as the result may be a parameter.
        described = {heading for name, heading in self._headings.items() if name != "value"}
        others = (n for n in self.columns if n not in {*described, *results})
        return {name: _without_escape(name) for name in others if not _is_row_number(name)}


def has_results(headings: Iterable[Any], objective_names: Sequence[str]) -> bool:
    """Return whether these are the headings of a table of results."""
    names = [folded(_heading(heading)) for heading in headings]
    has_objectives = bool(objective_names) and set(map(folded, objective_names)) <= set(names)
    return has_objectives or _is_ours(names) or bool(_metrics(names)) or any(map(_is_value, names))


def _is_ours(names: Collection[str]) -> bool:
    return {"id", "generation"} <= set(map(folded, names))


def _is_value(name: str) -> bool:
    return name == "value" or name.startswith(("value_", "values_"))


def _is_pruned(state: str) -> bool:
    return state.endswith("pruned")


def _has_ended(state: str) -> bool:
    return bool(state) and not state.endswith(_WITHOUT_RESULT)


def _metrics(names: Sequence[str]) -> list[str]:
    return [name.removeprefix("mean_test_") for name in names if name.startswith("mean_test_")]


def _heading(name: Any) -> str:
    """Return a heading as text, with any recognised prefix restored to its usual spelling."""
    text = "_".join(filter(None, map(str, name))) if isinstance(name, tuple) else str(name).strip()
    known = _OURS.match(text)
    return known[0].lower().replace(" ", "_") + text[known.end() :] if known else text


def _without_escape(heading: str) -> str:
    """Remove the prefix that ``to_frame()`` adds to a parameter named like a built-in column."""
    name = heading.removeprefix("param_")
    return name if folded(name) in _OF_TO_FRAME else heading


def _items(cell: Any) -> list[Any]:
    """Return the items of a cell that holds a list, the text of one, or a single value."""
    if isinstance(cell, str):
        return cell.strip("()[] ").split(",")
    return list(cell) if _checks.is_batch(cell) else [cell]


def _is_row_number(name: str) -> bool:
    return not name or name.startswith("Unnamed: ")


def _is_state(cell: Any) -> bool:
    return str(cell).lower().endswith(_STATES)


def _is_flag(cell: Any) -> bool:
    return str(cell).lower() in ("true", "false", "1", "0", "")


def _is_empty(cell: Any) -> bool:
    return _checks.is_missing(cell) or (isinstance(cell, str) and cell.lower() in _NO_NUMBER)
