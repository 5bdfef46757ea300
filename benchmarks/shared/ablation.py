"""Run the guided strategy with one part taken out, to measure what that part adds."""

from __future__ import annotations

import contextlib
import math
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


# Each ablation gives the name that it patches and the replacement. The targets are strings, so that
# this file also imports with an older release that lacks some of them.
ABLATIONS = {
    "gaussian": ("_search.proposals.socialise", _gaussian_steps),
    "model only": ("_search.guided.handover_size", lambda *_: math.inf),
    "one colony": ("_search.screening.Screening.live_on_the_model", lambda *_: None),
    "equal relevances": ("_model.fitting.fit", _equal_relevances),
    "blind start-up": ("_search.search.Search.note_enqueued", lambda *_: None),
}


def ablated(searcher: str) -> contextlib.AbstractContextManager[Any]:
    """Return a context that applies the ablation named ``searcher``, if there is one."""
    if searcher not in ABLATIONS:
        return contextlib.nullcontext()
    name, replacement = ABLATIONS[searcher]
    return mock.patch(f"sso_tune.{name}", replacement)
