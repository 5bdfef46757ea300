"""Carry out one fit in a worker: train the model, score it and time both."""

import contextlib
import functools
import math
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sso_tune import _clock
from sso_tune._evaluate.workers.errors import Portable
from sso_tune._quiet import thread_is_quiet
from sso_tune._sklearn.auto.fitting.fit_data import FitData
from sso_tune._sklearn.auto.fitting.fits import Fit
from sso_tune._sklearn.auto.fitting.housekeeping import Threads, with_housekeeping
from sso_tune._sklearn.auto.fitting.prepared_splits import PreparedSplit
from sso_tune._sklearn.auto.fitting.preprocessing import Preprocessing
from sso_tune._sklearn.auto.iterative.stopping import Stopping
from sso_tune._sklearn.auto.scoring.predictions import score_made_up
from sso_tune._sklearn.auto.seeding import GLOBAL_GENERATOR
from sso_tune._sklearn.shared.cloning import unfitted_copy
from sso_tune._sklearn.shared.measuring import bytes_of
from sso_tune._sklearn.shared.scores import standard_error
from sso_tune._types import Indices, Params

# A gain in score counts as clear if it is more than this many standard errors.
_CLEAR_GAIN = 2


class Scoring(NamedTuple):
    scorer: Any
    params: Params
    rows: Indices
    # The model is sent back only if its score is at least this high.
    keep_from: float
    # The blocks are parts of ``rows``. The spread of their scores shows the score's noise.
    blocks: Sequence[Indices] = ()
    # If this is true, a model that is sent back is also scored on each block.
    wants_block_scores: bool = False
    wants_made_up_score: bool = False


class FitRequest(NamedTuple):
    """All that a worker needs for one fit, apart from ``X`` and ``y``."""

    model: Any
    # ``None`` means all the rows.
    train: Indices | None
    fit_params: Params
    queries: Indices | None
    stopping: Stopping | None
    threads: Threads
    # This seeds NumPy's global generator during the fit.
    global_seed: int | None = None
    scoring: Scoring | None = None
    # Warnings are off by default, because poor settings and tiny samples give misleading ones.
    is_quiet: bool = True
    # If this is true, the size of a model that is sent back is measured in bytes.
    measures_size: bool = False
    preprocessing: Preprocessing | None = None


def fit_model(X: Any, y: Any, *, request: FitRequest) -> Fit:
    """Fit a model, and score it if asked. Any error is returned in the `Fit`, not raised."""
    fit = Fit(0)
    try:
        with (
            thread_is_quiet(request.is_quiet),
            with_housekeeping(request.model, request.threads),
        ):
            _FitRunner(FitData(X, y, request.fit_params, request.queries), request, fit).run()
    except Exception as error:
        fit.failure = Portable(error)
    return fit


def fit_model_elsewhere(X: Any, y: Any, *, request: FitRequest) -> Fit:
    """Run `fit_model` in a worker process, and return its warnings in the `Fit`.

    A notebook would not show the warnings of another process.
    """
    with warnings.catch_warnings(record=True) as caught:
        if request.is_quiet:
            warnings.simplefilter("ignore")
        fit = fit_model(X, y, request=request)
    fit.warned = [(str(warning.message), warning.category) for warning in caught]
    return fit


class _Scored(NamedTuple):
    model: Any
    n_rounds: int
    score: float


class _FitRunner:
    """Carries out a request, and writes each result into ``fit`` as soon as it is known."""

    def __init__(self, data: FitData, request: FitRequest, fit: Fit) -> None:
        self._data, self._request, self._fit = data, request, fit
        self._prepared = self._prepare()
        self._lent_steps = contextlib.ExitStack()
        self._began = _clock.now()

    def run(self) -> None:
        request, fit = self._request, self._fit
        with self._lent_steps, GLOBAL_GENERATOR.seeded(request.global_seed):
            self._lend_steps_to(request.model)
            self._fit_and_score()
        if request.measures_size and fit.model is not None:
            fit.n_bytes = bytes_of(fit.model)

    def _prepare(self) -> PreparedSplit | None:
        """Return the fitted first steps of a pipeline, if the candidates share any.

        This runs before the fit's timer starts, so that its time is not counted as fit time.
        """
        request = self._request
        if request.preprocessing is None:
            return None
        assert request.scoring is not None
        assert request.train is not None
        rows = request.train, request.scoring.rows
        with GLOBAL_GENERATOR.seeded(request.global_seed):
            prepared = request.preprocessing.prepare(request.model, self._data, *rows)
        self._fit.preprocessing_time = prepared.seconds
        return prepared

    def _lend_steps_to(self, model: Any) -> None:
        if self._request.preprocessing and self._prepared:
            lending = self._request.preprocessing.lent_to(model, self._prepared)
            self._lent_steps.enter_context(lending)

    def _fit_and_score(self) -> None:
        request, fit, scoring = self._request, self._fit, self._request.scoring
        try:
            if request.stopping and scoring and request.stopping.patience < math.inf:
                self._learn_the_rounds(request.stopping)
            else:
                self._train()
                fit.score = self._score(fit.model) if scoring else math.nan
        finally:
            fit.fit_time = _clock.now() - self._began - fit.score_time
            fit.was_fitted = fit.model is not None
        if scoring and scoring.wants_made_up_score:
            scorer = functools.partial(score_made_up, scoring.scorer)
            score = self._data.call(scorer, fit.model, scoring.rows, request.train, scoring.params)
            # An unchanged score shows that the scorer did not ask for predictions.
            fit.made_up_score = None if score == fit.score else score
        if scoring and fit.score < scoring.keep_from:
            fit.model = None
            return
        if scoring and scoring.wants_block_scores:
            fit.block_scores = self._block_scores(fit.model)

    def _train(self) -> None:
        """Fit the model in full, or for as many rounds as the clock allows."""
        model, train, stopping = self._request.model, self._request.train, self._request.stopping
        if stopping is None:
            self._data.fit(model, train)
        else:
            stopper = self._data.fit_in_rounds(model, train, stopping, None)
            self._fit.rounds = rounds = stopper.rounds()
            if rounds.was_cut_short:
                self._show_rounds(model, stopping, rounds.n_kept)
        self._fit.model = model

    def _learn_the_rounds(self, stopping: Stopping) -> None:
        """Train a booster, and keep the number of rounds that had the lowest loss.

        The user's metric may disagree with the loss. So the booster is also scored at its usual
        number of rounds, which an ordinary ``fit`` would run, and the better of the two is kept.
        Early stopping may end the training before the usual number. Training again up to that
        number is expensive, so it is done only if the score clearly kept rising after the loss had
        stopped falling.
        """
        fit, model = self._fit, self._request.model
        by_loss, usual = self._by_loss_and_usual(model, stopping)
        best = usual if usual.score > by_loss.score else by_loss
        if usual.n_rounds != by_loss.n_rounds:
            fit.were_usual_rounds_better = best is usual
        is_rising = best is not by_loss and usual.n_rounds < stopping.usual_rounds
        seconds = stopping.seconds - (_clock.now() - self._began)
        if is_rising and seconds >= stopping.seconds / 2 and self._is_clear_gain(usual, by_loss):
            longer = stopping._replace(seconds=seconds, least_rounds=stopping.usual_rounds)
            self._lend_steps_to(again := unfitted_copy(model))
            usual = self._by_loss_and_usual(again, longer)[1]
            best = usual if usual.score > best.score else best
        assert fit.rounds is not None
        fit.model, fit.score = best.model, best.score
        fit.rounds = fit.rounds._replace(n_kept=best.n_rounds)
        self._show_rounds(best.model, stopping, best.n_rounds)

    def _by_loss_and_usual(self, model: Any, stopping: Stopping) -> tuple[_Scored, _Scored]:
        """Train a booster once, and score it at two different numbers of rounds.

        The first number had the lowest validation loss. The second is the number that an ordinary
        ``fit`` would run, or all the rounds that were trained if those are fewer.
        """
        request = self._request
        assert request.scoring is not None
        stopper = self._data.fit_in_rounds(model, request.train, stopping, request.scoring.rows)
        self._fit.rounds, self._fit.model = stopper.rounds(), model
        counts, scored = [max(count, 1) for count in stopper.counts_to_compare], {}
        for count in set(counts):
            kept = model if count == max(counts) else stopping.model.first_rounds(model, count)
            scored[count] = _Scored(kept, count, self._score(kept))
        return scored[counts[0]], scored[counts[1]]

    def _is_clear_gain(self, better: _Scored, worse: _Scored) -> bool:
        mine, theirs = (self._block_scores(scored.model) for scored in (better, worse))
        error = standard_error(np.subtract(mine, theirs)) if len(mine) == len(theirs) else None
        return better.score - worse.score > _CLEAR_GAIN * (error or 0)

    def _show_rounds(self, model: Any, stopping: Stopping, count: int) -> None:
        self._fit.chosen_by_the_rounds = stopping.model.chosen_by_the_rounds(model)
        stopping.model.show_rounds(model, stopping.rounds_name, count)

    def _block_scores(self, model: Any) -> list[float]:
        assert self._request.scoring is not None
        # A block may lack a class that the metric needs.
        with contextlib.suppress(Exception):
            return [self._score_on(model, block) for block in self._request.scoring.blocks]
        return []

    def _score(self, model: Any) -> float:
        assert self._request.scoring is not None
        began = _clock.now()
        score = self._score_on(model, self._request.scoring.rows)
        self._fit.score_time += _clock.now() - began
        return score

    def _score_on(self, model: Any, rows: Indices) -> float:
        scoring = self._request.scoring
        assert scoring is not None
        score = self._data.call(scoring.scorer, model, rows, self._request.train, scoring.params)
        if isinstance(score, dict):
            raise ValueError(several_metrics(list(score)))
        return float(score)


def several_metrics(names: list[str]) -> str:
    return (
        f"scoring must be one metric; got {names}. Pick the one to tune for, or use SSOSearchCV, "
        "which can record several."
    )
