"""Measure the size and scale of the data that a model receives, after any preprocessing."""

import contextlib
import functools
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator, is_classifier
from sklearn.utils import _safe_indexing, get_tags  # Both are public, despite the underscore.

from sso_tune._quiet import ignoring_warnings
from sso_tune._sklearn.auto.seeding import GLOBAL_GENERATOR, seed_parts
from sso_tune._sklearn.shared.cloning import unfitted_copy
from sso_tune._types import Array

# This many rows are enough to estimate a scale.
_SAMPLE = 500


def count_rows(X: Any) -> int:
    return int(X.shape[0]) if hasattr(X, "shape") else len(X)


class DataProfile:
    """Describes the data that reaches ``model``, which may be nested inside ``estimator``.

    ``path`` is the model's parameter name in ``estimator``, or empty if the two are the same.

    If the model is inside a wrapper such as a pipeline, the wrapper is fitted on a sample to see
    what data the model receives. That fit runs only when a variance or the target's scale is read.
    """

    def __init__(
        self, estimator: Any, path: str, model: Any, X: Any, y: Any, has_weights: bool
    ) -> None:
        self.has_weights = has_weights
        self._estimator, self._path, self._model, self._X, self._y = estimator, path, model, X, y
        self.n_rows, self.is_classification = count_rows(X), is_classifier(model)

    @property
    def has_categories(self) -> bool:
        return any(str(kind).lower().startswith("cat") for kind in getattr(self._X, "dtypes", ()))

    @functools.cached_property
    def variance(self) -> float:
        """The sum of the column variances: half the mean squared distance between two rows."""
        return _positive(float(self._variances.sum()))

    @property
    def column_variance(self) -> float:
        return self.variance / len(self._variances)

    @functools.cached_property
    def target_scale(self) -> float:
        """The standard deviation of a regression target, or 1 for any other target."""
        with contextlib.suppress(TypeError, ValueError):
            if not self.is_classification and self._seen[1] is not None:
                return _positive(float(np.std(np.asarray(self._seen[1], dtype=float))))
        return 1.0

    @functools.cached_property
    def _variances(self) -> Array:
        X = self._seen[0]
        with contextlib.suppress(TypeError, ValueError), ignoring_warnings():
            if sparse.issparse(X):
                X = X.astype(float)
                return np.ravel(X.multiply(X).mean(axis=0)) - np.ravel(X.mean(axis=0)) ** 2
            return np.nan_to_num(np.nanvar(np.asarray(X, dtype=float), axis=0).ravel())
        return np.ones(1)

    @functools.cached_property
    def _seen(self) -> tuple[Any, Any]:
        """A sample of ``X`` and ``y``, as the model receives it from any wrapper."""
        rows = np.sort(np.random.default_rng(0).permutation(self.n_rows)[:_SAMPLE])
        X = self._X.tocsr() if sparse.issparse(self._X) else self._X
        X = _safe_indexing(X, rows)
        y = None if self._y is None else _safe_indexing(self._y, rows)
        if self._path:
            # Unseeded random steps would give a different space each time, and then no search could
            # be resumed.
            seed_parts(wrapper := unfitted_copy(self._estimator), 0)
            wrapper.set_params(**{self._path: _Spy(self._model)})
            try:
                with ignoring_warnings(), GLOBAL_GENERATOR.seeded(0):
                    wrapper.fit(X, y)
            except _Seen as seen:
                return seen.args[0], seen.args[1]
            # The search will meet the same error, and report it.
            except Exception:
                pass
        return X, y


def _positive(scale: float) -> float:
    return scale if 1e-100 < scale < 1e100 else 1.0


class _Seen(Exception):
    """Ends a wrapper's ``fit``, and carries the data that the wrapper passed to a `_Spy`."""


class _Spy(BaseEstimator):
    """Replaces a model inside a wrapper, to capture the data that the model would be fitted on."""

    def __init__(self, like: Any) -> None:
        self.like = like

    def __sklearn_tags__(self) -> Any:
        return get_tags(self.like)

    def fit(self, X: Any, y: Any = None, **_: Any) -> None:
        raise _Seen(X, y)

    # Wrappers check that their model has these methods.
    predict = predict_proba = decision_function = fit
