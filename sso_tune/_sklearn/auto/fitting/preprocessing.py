"""Fit the first steps of a pipeline once for each split, and reuse them for every candidate.

The pipeline itself still runs every fit, so it routes the arguments as usual. Only the steps'
``fit_transform`` and ``transform`` are temporarily replaced, by functions that return the cached
output.
"""

import contextlib
import copy
import functools
from collections.abc import Collection, Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.pipeline import Pipeline

from sso_tune import _clock
from sso_tune._sklearn.auto.fitting.fit_data import FitData
from sso_tune._sklearn.auto.fitting.prepared_splits import PreparedSplit, PreparedSplits
from sso_tune._sklearn.shared.cloning import unfitted_copy
from sso_tune._types import Indices

# A path holds a step's index in each of the nested pipelines that contain it, outermost first.
StepPath = tuple[int, ...]


def untouched_steps(model: Any, searched: Collection[str]) -> list[StepPath]:
    """Find the transformers at the start of a pipeline that no searched parameter changes."""
    # A subclass may fit its steps in another way, and ``memory`` is the user's own cache.
    if type(model) is not Pipeline or model.memory or {"steps", "memory"} & set(searched):
        return []
    paths: list[StepPath] = []
    for place, (name, step) in enumerate(model.steps):
        if name in searched:  # The step itself is swapped.
            break
        if step is None or isinstance(step, str):
            continue
        inner = [one.removeprefix(f"{name}__") for one in searched if one.startswith(f"{name}__")]
        is_transformer = hasattr(step, "fit_transform") and hasattr(step, "transform")
        if inner or place == len(model.steps) - 1 or not is_transformer:
            return paths + [(place, *path) for path in untouched_steps(step, inner)]
        paths.append((place,))
    return paths


class Preprocessing(NamedTuple):
    """Says which pipeline steps a fit reuses instead of fitting them, and where they are cached."""

    paths: Sequence[StepPath]
    # The cache is ``None`` if no other fit uses the same rows.
    cache: PreparedSplits | None
    stage: Hashable
    split: int

    def prepare(self, model: Any, data: FitData, train: Indices, test: Indices) -> PreparedSplit:
        """Return the steps as fitted on ``train``, and fit them only if they are not cached."""
        fit = functools.partial(self._fit_steps, model, data, train, test)
        return fit() if self.cache is None else self.cache.get(self.stage, self.split, fit)

    @contextlib.contextmanager
    def lent_to(self, model: Any, prepared: PreparedSplit) -> Iterator[None]:
        """Put copies of the fitted steps into an unfitted model.

        Within the context, the copies return cached output. Afterwards they are ordinary fitted
        steps.
        """
        twins = [copy.copy(step) for step in prepared.steps]
        for place, (path, twin) in enumerate(zip(self.paths, twins, strict=True)):
            pipeline = _step_at(model, path[:-1])
            pipeline.steps[path[-1]] = pipeline.steps[path[-1]][0], twin
            fitted, known = prepared.steps[place], prepared.test[place : place + 2]
            twin.fit_transform = _KnownFit(fitted, prepared.train if twin is twins[-1] else None)
            twin.transform = _KnownTransform(fitted, known)
        try:
            yield
        finally:
            for twin in twins:
                del twin.fit_transform, twin.transform

    def _fit_steps(self, model: Any, data: FitData, train: Indices, test: Indices) -> PreparedSplit:
        began, twin = _clock.now(), unfitted_copy(model)
        steps = [_step_at(twin, path) for path in self.paths]
        original_fit_transform = steps[-1].fit_transform

        def fit_transform(*arguments: Any, **params: Any) -> None:
            del steps[-1].fit_transform
            raise _StepsAreFitted(original_fit_transform(*arguments, **params))

        steps[-1].fit_transform = fit_transform
        try:
            data.fit(twin, train)
        except _StepsAreFitted as fitted:
            [transformed] = fitted.args
        seconds = _clock.now() - began
        passing = [data.call(lambda _, X, *y: X, twin, test, train, {})]
        with contextlib.suppress(Exception):  # The scoring will meet the error again.
            # Each step gets a copy, because a step may change its input in place.
            for step in steps:
                passing.append(step.transform(copy.deepcopy(passing[-1])))
        return PreparedSplit(steps, transformed, passing, seconds)


class _StepsAreFitted(Exception):
    """Ends a pipeline's ``fit`` once the steps that all candidates share have been fitted.

    The exception carries the output of the last of those steps.
    """


class _KnownFit(NamedTuple):
    """Replaces the ``fit_transform`` of a cached pipeline step, so that the step is not refitted.

    The last cached step returns ``output``, the transformed training rows. Earlier steps return
    their input unchanged, because the last step ignores what it is given.
    """

    fitted: Any
    output: Any

    def __call__(self, X: Any, y: Any = None, **params: Any) -> Any:
        return X if self.output is None else copy.deepcopy(self.output)

    # A scorer may pickle the model. The pickle then gets the fitted step's real method.
    def __reduce__(self) -> Any:
        return getattr, (self.fitted, "fit_transform")


class _KnownTransform(NamedTuple):
    """Replaces the ``transform`` of a cached pipeline step, to reuse its output for the test rows.

    ``known`` holds the step's input and output for the test rows. Other input is transformed as
    usual.
    """

    fitted: Any
    known: Sequence[Any]

    def __call__(self, X: Any, **params: Any) -> Any:
        if len(self.known) == 2 and not params and _is_equal(X, self.known[0]):
            return copy.deepcopy(self.known[1])
        return self.fitted.transform(X, **params)

    def __reduce__(self) -> Any:
        return getattr, (self.fitted, "transform")


def _step_at(model: Any, path: StepPath) -> Any:
    for place in path:
        model = model.steps[place][1]
    return model


def _is_equal(first: Any, second: Any) -> bool:
    """Return whether two tables surely have the same content."""
    if type(first) is not type(second):
        return False
    if isinstance(first, np.ndarray):
        is_alike = (first.shape, first.dtype) == (second.shape, second.dtype)
        return is_alike and first.tobytes() == second.tobytes()
    # Comparing the tables raises an error if their cells are arrays.
    with contextlib.suppress(Exception):
        if sparse.issparse(first):
            return bool(first.shape == second.shape and not (first != second).nnz)
        return bool(first.equals(second) if hasattr(first, "equals") else first == second)
    return False
