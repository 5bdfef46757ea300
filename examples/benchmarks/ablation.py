"""The guided strategy with one part taken out."""

from __future__ import annotations

import contextlib
import math
from typing import Any
from unittest import mock

import numpy as np

from sso_tune._search import guided, proposals


def _gaussian_steps(
    colony: np.ndarray,
    losses: np.ndarray,
    spread: np.ndarray,
    domain: Any,
    rng: np.random.Generator,
) -> np.ndarray:
    count = proposals.N_MOVES + proposals.N_BROODS
    steps, redrawn = proposals.random_steps((count,), spread, domain, rng)
    return np.where(redrawn, rng.random(steps.shape), np.resize(colony, steps.shape) + steps)


ABLATIONS = {
    "gaussian": mock.patch.object(proposals, "socialise", _gaussian_steps),
    "model only": mock.patch.object(guided, "handover_size", return_value=math.inf),
}


def ablated(searcher: str) -> contextlib.AbstractContextManager[Any]:
    """Take out the part that ``searcher`` names, if it names one."""
    return ABLATIONS.get(searcher, contextlib.nullcontext())
