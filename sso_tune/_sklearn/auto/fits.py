"""One fit, as a worker runs it."""

import contextlib
import math
import time
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from sso_tune import _checks
from sso_tune._sklearn import private
from sso_tune._sklearn.iterative.family import EvalSet
from sso_tune._sklearn.iterative.model import IterativeModel
from sso_tune._sklearn.iterative.stopping import Rounds, Stopper
from sso_tune._types import Indices, Params
from sso_tune._workers.errors import Portable
from sso_tune._workers.pool import Raised, pickled


class Stopping(NamedTuple):
    """When a training in rounds ends. With a finite ``patience``, the test rows decide."""

    model: IterativeModel
    rounds_name: str
    seconds: float
    patience: float


class Scoring(NamedTuple):
    scorer: Any
    params: Params
    rows: Indices
    keep_from: float  # the score from which the model is worth sending back
    blocks: Sequence[Indices] = ()  # scored one by one, if it is


@dataclass
class Fit:
    """What came of one fit. It has a model only if that was worth keeping."""

    n_rows: int
    fit_time: float = 0.0
    score_time: float = 0.0
    score: float = math.nan
    model: Any = None
    n_bytes: int = 0
    rounds: Rounds | None = None
    block_scores: list[float] = field(default_factory=list)
    failure: Raised | None = None
    was_too_slow: bool = False
    warned: list[tuple[str, type[Warning]]] = field(default_factory=list)

    @property
    def seconds(self) -> float:
        return self.fit_time + self.score_time

    @property
    def has_score(self) -> bool:
        return math.isfinite(self.score)


def fit_model(
    X: Any,
    y: Any,
    *,
    model: Any,
    train: Indices | None,
    params: Params,
    stopping: Stopping | None,
    scoring: Scoring | None,
    weigh: bool,
) -> Fit:
    """Fit on the rows in ``train``, or else on all. ``weigh`` measures a kept model's size."""
    began, fit = time.perf_counter(), Fit(0)
    try:
        try:
            fit.rounds = _train(model, X, y, train, params, stopping, scoring)
        finally:
            fit.fit_time = time.perf_counter() - began
        fit.model = model
        if scoring:
            fit.score = _score(model, X, y, train, scoring, scoring.rows)
            fit.score_time = time.perf_counter() - began - fit.fit_time
            if fit.score < scoring.keep_from:
                fit.model = None
                return fit
            with contextlib.suppress(Exception):  # a block may lack a class that the metric needs
                fit.block_scores = [_score(model, X, y, train, scoring, b) for b in scoring.blocks]
        if weigh:
            with contextlib.suppress(Exception):  # a model that does not pickle counts as small
                fit.n_bytes = len(pickled(model))
    except Exception as error:
        fit.failure = Portable(error)
    return fit


def fit_model_elsewhere(**arguments: Any) -> Fit:
    """Fit in another process, and bring back the warnings, which a notebook would not show."""
    with warnings.catch_warnings(record=True) as caught:
        fit = fit_model(**arguments)
    fit.warned = [(str(warning.message), warning.category) for warning in caught]
    return fit


def _train(
    model: Any,
    X: Any,
    y: Any,
    train: Indices | None,
    params: Params,
    stopping: Stopping | None,
    scoring: Scoring | None,
) -> Rounds | None:
    stopper = stopping and Stopper(stopping.seconds, stopping.patience)
    X_train, y_train, own = (X, y, params) if train is None else _part(model, X, y, params, train)
    arguments = (X_train,) if y is None else (X_train, y_train)
    if not (stopping and stopper):
        model.fit(*arguments, **own)
        return None
    valid = None
    if scoring and stopping.patience < math.inf:
        X_test, y_test, of_test = _part(model, X, y, params, scoring.rows)
        weights = of_test.get(f"{stopping.model.prefix}sample_weight")
        weights = of_test.get("sample_weight") if weights is None else weights
        valid = EvalSet(X_test, y_test, np.asarray(weights) if _checks.is_batch(weights) else None)
    with stopping.model.stopped_by(stopper, model, valid):
        model.fit(*arguments, **own)
    rounds = stopper.rounds()
    if valid or rounds.was_cut_short:
        with contextlib.suppress(Exception):  # CatBoost takes no parameters once it is fitted
            model.set_params(**{stopping.rounds_name: rounds.n_kept})
    return rounds


def _score(
    model: Any, X: Any, y: Any, train: Indices | None, scoring: Scoring, rows: Indices
) -> float:
    X_test, y_test, params = _part(model, X, y, scoring.params, rows, train)
    score = scoring.scorer(*(model, X_test) if y is None else (model, X_test, y_test), **params)
    if isinstance(score, dict):
        raise ValueError(several_metrics(list(score)))
    return float(score)


def several_metrics(names: list[str]) -> str:
    return (
        f"scoring must be one metric; got {names}. Pick the one to tune for, or use SSOSearchCV, "
        "which can record several."
    )


def _part(
    model: Any, X: Any, y: Any, params: Params, rows: Indices, train: Indices | None = None
) -> tuple[Any, Any, Params]:
    return *private.data_for(rows, model, X, y, train), private.arguments_for(rows, X, params)
