"""A space that is inferred from trials, because the objective defines it as it runs.

The objective may branch, add parameters in later trials, or move a parameter's bounds.
"""

import contextlib
import itertools
from collections.abc import Iterable, Mapping
from typing import Any, Self

import numpy as np

from sso_tune._space.axes import Axis, Misfit, NumberAxis, Stepped
from sso_tune._space.box import Box
from sso_tune._space.choices import Choices
from sso_tune._space.dependence import ABSENT, WHOLE_AXIS, Examples, SpanRule, asking_order
from sso_tune._types import Array, Mask, Params

# The rules are learnt from stored trials. When too many are stored, only this many of the oldest
# and this many of the newest are kept.
_EXAMPLES = 256


class InferredSpace(Box):
    """A search space whose axes cover every range that trials have used so far.

    An Optuna objective may ask for a parameter only in some trials, or with a range that depends on
    another parameter. This class learns such dependencies from past trials (see ``dependence.py``),
    and uses them to predict which parameters and ranges a proposed point will have.
    """

    def __init__(self, axes: Mapping[str, Axis]) -> None:
        """Build the space from ``axes``, given in the order that trials first asked for them."""
        names = sorted(axes)
        super().__init__(names, [axes[name] for name in names])
        self.column_of = {name: column for column, name in enumerate(names)}
        self._order = [self.column_of[name] for name in axes]
        self._first_seen = list(self._order)
        # Each pair holds two columns that some trial asked for one right after the other.
        self._askings: set[tuple[int, int]] = set()
        self._examples: dict[int, tuple[Array, Array, bool]] = {}
        self._rules: dict[int, SpanRule] = {}
        # Trials may have asked for one parameter with different steps. For each such column, this
        # holds the axes whose step differs from the column's. The key is the bytes of the axis's
        # ``(low, high, step)`` in unit coordinates.
        self._stepped: dict[int, dict[bytes, NumberAxis]] = {}
        self._outdated: set[int] = set()
        self._required: tuple[int, Axis] | None = None

    def encode(self, params: Params) -> Array:
        """Return the point for ``params``. A value that its axis cannot encode becomes NaN."""
        point = np.full(len(self.axes), np.nan)
        for name, value in params.items():
            if (column := self.column_of.get(name)) is not None:
                point[column] = _encode_foreign(self.axes[column], value)
        return point

    def decode(self, point: Array) -> Params:
        triples = zip(self.names, self.axes, point.tolist(), strict=True)
        return {name: axis.decode(unit) for name, axis, unit in triples if unit == unit}

    def observe(
        self, number: int, point: Array, narrower: Mapping[str, NumberAxis], *, complete: bool
    ) -> None:
        """Record which parameters a trial asked for, and with which bounds and steps.

        Any rule that predicted otherwise is marked for the `revise` method to relearn. The mapping
        ``narrower`` holds the axes that the trial used, where they differ from this space's axes.
        If ``complete`` is false, the trial might have gone on to ask for more parameters.
        """
        spans = np.where(np.isnan(point)[:, None], ABSENT, WHOLE_AXIS)
        for name, own in narrower.items():
            spans[self.column_of[name]] = self._span(self.column_of[name], own)
        self._examples[number] = point, spans, complete
        if len(self._examples) > 3 * _EXAMPLES:
            for middle in sorted(self._examples)[_EXAMPLES:-_EXAMPLES]:
                del self._examples[middle]
        expected = np.tile(WHOLE_AXIS, (len(point), 1))
        for column, rule in self._rules.items():
            expected[column] = np.nan if rule.provisional else rule.predict(point[None])[0]
        self._outdated.update(np.flatnonzero((spans != expected).any(axis=1)).tolist())

    def follow_order(self, names: Iterable[str]) -> None:
        """Learn the order in which a trial asked for its parameters.

        The order matters because a parameter can depend only on those that came before it.
        """
        pairs = set(itertools.pairwise(self.column_of[n] for n in names if n in self.column_of))
        if pairs <= self._askings:
            return
        self._askings |= pairs
        if (order := asking_order(self._first_seen, self._askings)) != self._order:
            self._order = order
            self._outdated.update(order if self._examples else ())

    def _span(self, column: int, own: NumberAxis) -> Array:
        axis = self.axes[column]
        assert isinstance(axis, NumberAxis)
        span = np.array([axis.encode(own.low), axis.encode(own.high), 0.0])
        if own.step not in (None, axis.step):
            span[2] = own.step / (axis.high - axis.low)
            self._stepped.setdefault(column, {})[span.tobytes()] = own
        return span

    def revise(self) -> bool:
        """Relearn the rules that an observed trial has contradicted. Return whether any was."""
        if not self._outdated:
            return False
        examples = [example for _, example in sorted(self._examples.items())]
        points, spans, complete = map(np.array, zip(*examples, strict=True))
        past = Examples(points, spans, complete, np.isfinite(self.levels), self.unordered)
        for column in self._outdated:
            rule = past.rule(column, list(self._order[: self._order.index(column)]))
            self._rules[column] = rule
            if not rule.parents and rule.spans.tolist() == [list(WHOLE_AXIS)]:
                del self._rules[column]
        self._outdated.clear()
        return True

    def given(self, params: Params, required: tuple[str, Axis] | None = None) -> Self:
        """Return a view of the space in which the values in ``params`` are fixed.

        The pair ``required`` holds the name and axis of the parameter that the trial is now asking
        for. In the view, that parameter always applies and stays on that axis.
        """
        point = self.encode(params)
        view = self.pinned({c: u for c, u in enumerate(point.tolist()) if u == u})
        view._required = (self.column_of[required[0]], required[1]) if required else None
        return view

    def allows(self, points: Array) -> Mask:
        if self.pins or self._required or any(rule.narrows for rule in self._rules.values()):
            return np.nansum(np.abs(self.snap(np.nan_to_num(points)) - points), axis=1) < 1e-9
        return super().allows(points)

    def without_unasked(self, point: Array, asked: Params) -> Array:
        """Return a running trial's point, with NaN for values that the trial is unlikely to use.

        The sampler proposes values before the objective asks for them. A proposed value is dropped
        if the objective has not asked for it yet (it is not in ``asked``) and past trials suggest
        that its parameter does not apply.
        """
        unexpected = np.isnan(self.snap(np.nan_to_num(point)[None])[0]) if self._rules else False
        return np.where(unexpected & np.isnan(self.encode(asked)), np.nan, point)

    def lacks_parameters(self, point: Array) -> bool:
        """Return whether the running trial at ``point`` is expected to ask for more parameters."""
        absent = np.isnan(point)
        if not absent.any():
            return False
        return not np.isnan(self.snap(np.nan_to_num(point)[None])[0, absent]).all()

    def _restrict(self, points: Array) -> None:
        if not self._rules and self._required is None:
            return
        for column in self._order:
            if self._required is not None and column == self._required[0]:
                self._require(points, *self._required)
            elif column in self._rules and column not in self.pins:
                spans = self._rules[column].predict(points)
                low, high, step = spans.T
                self._confine(points, column, low, high)
                for span in np.unique(spans[step > 0], axis=0) if (step > 0).any() else ():
                    rows, own = (spans == span).all(axis=1), self._stepped[column][span.tobytes()]
                    points[rows, column] = self._on_steps(points[rows, column], column, own)
                points[low == ABSENT, column] = np.nan

    def _require(self, points: Array, column: int, own: Axis) -> None:
        axis = self.axes[column]
        if isinstance(own, NumberAxis) and own.describe() != axis.describe():
            self._confine(points, column, axis.encode(own.low), axis.encode(own.high))
            if own.step is not None:
                points[:, column] = self._on_steps(points[:, column], column, own)

    def _on_steps(self, units: Array, column: int, own: NumberAxis) -> Array:
        """Round a column's coordinates to the steps of the axis ``own``, which one trial used."""
        axis = self.axes[column]
        distinct, place = np.unique(units, return_inverse=True)
        own_units, own_place = np.unique(
            [own.encode(axis.decode(u)) for u in distinct.tolist()], return_inverse=True
        )
        return np.array([axis.encode(own.decode(u)) for u in own_units.tolist()])[own_place][place]

    def _grid_of(self, column: int, limit: int) -> Array | None:
        """Return the coordinates of a column's values, including the steps that trials used.

        The axis that covers all of a parameter's ranges may be far finer than any one of them, so
        its first ``limit`` values could miss the values that a trial can take.
        """
        axis, full_grid = self.axes[column], super()._grid_of(column, limit)
        owns = list(self._stepped.get(column, {}).values())[-_EXAMPLES:]
        if self._required is not None and self._required[0] == column:
            required = self._required[1]
            owns += [required] if isinstance(required, Stepped) else []
        if not owns or axis.levels <= limit:
            return full_grid
        values = {own.decode(unit) for own in owns for unit in own.grid(limit).tolist()}
        return np.unique([*map(axis.encode, values), *(() if full_grid is None else full_grid)])

    def _confine(self, points: Array, column: int, low: Any, high: Any) -> None:
        """Move a column's coordinates, in place, to lie between ``low`` and ``high``.

        A coordinate that is just outside is clipped. One that is far outside wraps around, because
        clipping would pile up such points on a bound.
        """
        units, width = points[:, column], high - low
        if np.all((width == 1) | (low == ABSENT)):
            return
        clipped = np.clip(units, low, high)
        wrapped = low + (units - low) % np.maximum(width, 1e-300)
        far = np.abs(units - clipped) > 0.1 * width + 1 / self.levels[column]
        points[:, column] = self.axes[column].snap(np.where(far, wrapped, clipped))


def _encode_foreign(axis: Axis, value: Any) -> float:
    with contextlib.suppress(Misfit, TypeError, ValueError):
        if isinstance(axis, Choices):
            return axis.encode(axis.accept(value))
        return axis.encode(float(value)) if value == value else np.nan
    return np.nan
