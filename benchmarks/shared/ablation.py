"""Run the guided strategy with one part taken out, to measure what that part adds."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

import numpy as np

from sso_tune._model import fitting
from sso_tune._search import proposals


def _gaussian_steps(
    colony: np.ndarray,
    losses: np.ndarray,
    spread: np.ndarray,
    plan: proposals.ProposalCounts,
    domain: Any,
    rng: np.random.Generator,
) -> np.ndarray:
    count = plan.n_moves + plan.n_broods
    steps, redrawn = proposals.random_steps((count,), spread, domain, rng)
    return np.where(redrawn, rng.random(steps.shape), np.resize(colony, steps.shape) + steps)


def _equal_relevances(prior: fitting.Prior, *data: Any, fit: Any = fitting.fit) -> Any:
    is_relevance = np.arange(len(prior.scale)) < prior.n_coordinates
    return fit(prior._replace(scale=np.where(is_relevance, 0, prior.scale)), *data)


def _random_coordinate(options: Any, number: int, tag: int) -> float:
    return options.rng(1, number, tag).random()


def _without_proposals(kind: str) -> contextlib.AbstractContextManager[Any]:
    plans = ("OF_RESULTS", "ON_THE_MODEL")
    fewer = {plan: getattr(proposals, plan)._replace(**{kind: 0}) for plan in plans}
    return mock.patch.multiple(proposals, **fewer)


@contextlib.contextmanager
def _without_term(term: int) -> Iterator[None]:
    """Hold the variance of the trend's linear terms (0), squares (1) or products (2) at about 0."""
    of = fitting.Prior.of

    def prior_of(*arguments: Any, **options: Any) -> fitting.Prior:
        prior = of(*arguments, **options)
        place = prior.n_coordinates + 2 + term
        prior.centre[place], prior.scale[place] = -20, 0.01
        return prior

    with mock.patch.object(fitting.Prior, "of", prior_of):
        yield


def _replacing(name: str, new: Any) -> Callable[[], contextlib.AbstractContextManager[Any]]:
    # The target is a string, so that this file also imports with a release that lacks it.
    return functools.partial(mock.patch, f"sso_tune.{name}", new)


ABLATIONS = {
    "gaussian": _replacing("_search.proposals.socialise", _gaussian_steps),
    "no broods": functools.partial(_without_proposals, "n_broods"),
    "no leaps": functools.partial(_without_proposals, "n_leaps"),
    "one colony": _replacing("_search.screening.Screening.live_on_the_model", lambda *_: None),
    "one screening": _replacing("_search.guided.PICKS_PER_SCREENING", math.inf),
    "blind to open asks": _replacing("_search.screening.Screening.allow_for", lambda *_: None),
    "random start-up": _replacing("_search.design.startup_coordinate", _random_coordinate),
    "equal relevances": _replacing("_model.fitting.fit", _equal_relevances),
    "no slopes": functools.partial(_without_term, 0),
    "no squares": functools.partial(_without_term, 1),
    "no products": functools.partial(_without_term, 2),
    "plain exploration": _replacing("_search.modelling.EXPLORATION", 1.0),
    "exact ties": _replacing("_model.target.Target.blurred", lambda target: target),
    "any gain": _replacing("_model.target.Target.least_gain", lambda _: 0.0),
    "model only": _replacing("_search.guided.handover_size", lambda *_: math.inf),
    "blind start-up": _replacing("_search.search.Search.note_enqueued", lambda *_: None),
}


def ablated(searcher: str) -> contextlib.AbstractContextManager[Any]:
    """Return a context that applies the ablation named ``searcher``, if there is one."""
    return ABLATIONS.get(searcher, contextlib.nullcontext)()
