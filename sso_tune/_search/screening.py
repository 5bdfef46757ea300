"""Collect proposals, and rank them by the acquisition function."""

import contextlib
import functools
from collections.abc import Callable, Iterator

import numpy as np
from numpy.random import Generator

from sso_tune._model import fitting
from sso_tune._model.acquisition import Acquisition
from sso_tune._search import proposals
from sso_tune._search.domain import Domain
from sso_tune._search.pending import Pending
from sso_tune._types import Array, Indices

# The model allows for this many of the newest pending trials. Older pending trials are only
# protected from being repeated.
MAX_PENDING = 64


class Screening:
    """Collects the proposals of colonies and ranks them. Without a model, the order is random."""

    def __init__(
        self,
        domain: Domain,
        acquisition: Acquisition | None,
        predict_log_costs: Callable[[Array], Array] | None,
    ) -> None:
        self._domain, self._acquisition = domain, acquisition
        self._predict_log_costs = predict_log_costs
        # These are the numbers of the pending trials that the model already allows for.
        self._expected: set[int] = set()
        self.points = np.empty((0, len(domain.tags)))
        # This counts the trials that have been chosen from these proposals.
        self.n_picks = 0
        self._log_costs: Array | float = 0.0

    def add_moves(
        self, colony: Array, losses: Array, plan: proposals.ProposalCounts, rng: Generator
    ) -> None:
        """Add the proposals of a colony that has its best spider first."""
        if not self._expected:
            # Broods are there to give a generation variety, which a single trial does not need.
            plan = plan._replace(n_broods=0)
        draw = functools.partial(proposals.propose, colony, losses, plan, self._domain, rng)
        region = self._domain.region
        points = region.proposals(draw, colony, rng) if region else draw()
        self.points = np.concatenate([self.points, points])
        if self._predict_log_costs:
            self._log_costs = self._predict_log_costs(self.points)
        if self._acquisition:
            with self._dropping_a_broken_model():
                self._acquisition.consider(points)

    def live_on_the_model(self, rng: Generator) -> None:
        """Refine the most promising proposals, by forming a colony of them and adding its moves.

        This second colony is ranked by the model alone, so it costs no trials.
        """
        if self._acquisition and len(self.points):
            plan, ranked = proposals.ON_THE_MODEL, self.points[self.ranking(rng)]
            places = np.arange(len(ranked), dtype=float)
            self.add_moves(*proposals.gather(ranked, places, plan.n_spiders, rng), plan, rng)

    def allow_for(self, pending: Pending) -> None:
        """Make the model assume that the newest pending trials will turn out as it predicts."""
        newest = pending.newest(MAX_PENDING)
        new = {number: point for number, point in newest.items() if number not in self._expected}
        self._expected.update(new)
        if self._acquisition and new:
            with self._dropping_a_broken_model():
                self._acquisition.expect(np.array(list(new.values())))

    def ranking(self, rng: Generator) -> Indices:
        """Return the indices of the proposals, the most promising first."""
        if self._acquisition:
            with self._dropping_a_broken_model():
                return np.argsort(self._log_costs - self._acquisition.scores(), kind="stable")
        return rng.permutation(len(self.points))

    @contextlib.contextmanager
    def _dropping_a_broken_model(self) -> Iterator[None]:
        try:
            with np.errstate(all="raise", under="ignore"):
                yield
        except fitting.FAILURES:
            self._acquisition = None
