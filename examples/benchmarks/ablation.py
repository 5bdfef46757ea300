"""The guided strategy with plain Gaussian steps in place of the spider moves and broods."""

from __future__ import annotations

from contextlib import AbstractContextManager
from typing import Any
from unittest import mock

import numpy as np

from sso_tune._search import proposals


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


def without_spider_operators() -> AbstractContextManager[Any]:
    return mock.patch.object(proposals, "socialise", _gaussian_steps)
