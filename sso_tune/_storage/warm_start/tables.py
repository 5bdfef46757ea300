"""Read tables of results: our frames and sheets, ``trials_dataframe()`` and ``cv_results_``."""

from __future__ import annotations

import functools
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
from sso_tune._storage.warm_start.csv_files import NO_NUMBER, CsvFile
from sso_tune._types import Array, Params

_OF_TO_FRAME = ("id", "generation", "state", "value", "last_step", "last_report", "feasible")
# to_frame() puts "metric_" before the name of a metric if a parameter has the same name, so that
# prefix is tried first.
_METRIC_PREFIXES = ("metric_", "", "values_", "value_", "user_attrs_")
_CONSTRAINTS = "system_attrs_constraints"
_OURS = re.compile(r"(?i)params?[ _]|(mean|rank)[ _]test[ _]|(params|iter|number)$")
_WITHOUT_RESULT = ("fail", "failed", "running", "waiting", "pending")
_STATES = ("complete", "completed", "finished", "pruned", *_WITHOUT_RESULT)


@dataclass
class Table:
    columns: dict[str, list[Any]]
    # If the table came from a file, its results are read from there, as a sheet's are.
    file: CsvFile | None = None

    @classmethod
    def of_columns(cls, given: Any) -> Table:
        """Read a pandas or polars frame, or a dict of columns."""
        names = list(given.columns if hasattr(given, "columns") else given)
        return cls({_heading(name): list(given[name]) for name in names})

    @classmethod
    def of_file(cls, path: Path, objective_names: Sequence[str]) -> Table:
        """Read a CSV file, whose header is the row that names the results."""
        file = CsvFile.read(path, lambda cells: has_results(cells, objective_names))
        names = list(map(_heading, file.header))
        if file.rows and "params" in names and not (_metrics(names) or _is_ours(names)):
            # This is trials_dataframe(multi_index=True), whose header takes two rows.
            below = file.rows.pop(0)
            names = [_heading((name, below.cell(place))) for place, name in enumerate(names)]
        columns: dict[str, list[Any]] = {}
        for name, cells in zip(names, file.settings(), strict=True):
            if columns.setdefault(name, cells) != cells and name:
                raise ValueError(f"it has two columns called {name!r}. Rename one of them")
        file.header = names
        return cls(columns, file)

    @property
    def metrics(self) -> list[str]:
        """The names of the metrics if the table is a ``cv_results_``, or else an empty list."""
        names = list(self.columns)
        is_prefixed = (n.startswith("param_") and self._without_escape(n) == n for n in names)
        # An objective of ours may have a name like mean_test_score too.
        if _is_frame(names) or (_is_ours(names) and not any(is_prefixed)):
            return []
        return _metrics(names)

    @property
    def guessed_text(self) -> str | None:
        """A piece of text that depends on a guess at the file's encoding, if there is any."""
        if not (self.file and self.file.is_guessed):
            return None
        texts = (text for name, cells in self.columns.items() for text in (name, *cells))
        return next((_checks.brief(text) for text in texts if not text.isascii()), None)

    def numbers(self, heading: str) -> Array:
        """Return a column as numbers, with NaN for an empty cell."""
        if self.file is None:
            cells = enumerate(self.columns[heading])
            return np.array([_number(cell, heading, row) for row, cell in cells], dtype=float)
        # Between commas, a cell such as "64,32" is more likely to be text than a number.
        others = range(len(self.file.header) if self.file.delimiter != "," else 0)
        rows = self.file.results([self.file.header.index(heading)], others)
        return np.array(rows, dtype=float).reshape(-1)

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
                excesses = [_number(part, heading, row) for part in _items(cell)]
                total[row] += np.fmax(excesses, 0).sum()
        if "feasible" in self._headings:
            flags = self.columns[self._headings["feasible"]]
            total += [str(flag).lower() in ("false", "0") for flag in flags]
        return total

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
        wanted = _OF_TO_FRAME if _is_frame(list(self.columns)) else ("state", "value")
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
        is_ours = not self.metrics and _is_ours(list(self.columns))
        named = {
            name: name.removeprefix(prefix) for name in self.columns if name.startswith(prefix)
        }
        if self.metrics or (named and not is_ours):
            return named
        # A column "value" that was not read as the result may be a parameter.
        described = {heading for name, heading in self._headings.items() if name != "value"}
        others = [n for n in self.columns if n not in {*described, *results}]
        names = {name: self._without_escape(name) for name in others if not _is_row_number(name)}
        # Beside "param_id", the column "id" is not the parameter.
        escaped = {name for heading, name in names.items() if name != heading}
        return {heading: name for heading, name in names.items() if heading not in escaped}

    def _without_escape(self, heading: str) -> str:
        """Remove the prefix that we add to a parameter that is named like another column."""
        name = re.sub("^(param_)+", "", heading)
        return name if folded(name) in {*_OF_TO_FRAME, *map(folded, self.columns)} else heading


def has_results(headings: Iterable[Any], objective_names: Sequence[str]) -> bool:
    """Return whether these are the headings of a table of results."""
    names = [folded(_heading(heading)) for heading in headings]
    bare = {*names, *(name.removeprefix("metric_") for name in names)}
    has_objectives = bool(objective_names) and set(map(folded, objective_names)) <= bare
    return has_objectives or _is_frame(names) or bool(_metrics(names)) or any(map(_is_value, names))


def _is_ours(names: Sequence[str]) -> bool:
    """Return whether these are the headings of a sheet or a frame that we wrote."""
    return list(names[:1]) == ["id"] or _is_frame(names)


def _is_frame(names: Sequence[str]) -> bool:
    """Return whether these are the headings of ``to_frame()``.

    A sheet may have a parameter called "generation", but only after its own column "state".
    """
    own = [folded(name) for name in names if folded(name) in ("id", "generation", "state")]
    return len(set(own)) == 3 and own[:3] != ["id", "state", "generation"]


def _number(cell: Any, heading: str, row: int) -> float:
    number = math.nan if _is_empty(cell) else read_number(cell)
    if number is None:
        raise ValueError(
            f"{heading} is {_checks.brief(cell)} in row {row}. Make it a plain number, or empty"
        )
    return number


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
    return _checks.is_missing(cell) or (isinstance(cell, str) and cell.lower() in NO_NUMBER)
