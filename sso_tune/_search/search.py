"""The search that `Tuner`, the scikit-learn estimators and the Optuna sampler share."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sso_tune._model.threads import one_blas_thread
from sso_tune._model.warm_start import SourceTask
from sso_tune._search import cost_awareness, design
from sso_tune._search.domain import Domain, SearchOptions
from sso_tune._search.guided import Guided
from sso_tune._search.history import History, Observation
from sso_tune._search.pending import Pending
from sso_tune._search.rounds import RoundDriver
from sso_tune._search.screening import MAX_PENDING
from sso_tune._search.warm_start import WarmStart
from sso_tune._types import Array, Overshoot

_TRIAL = 0
_RANDOM_TRIES = 256
# Another process may have begun a trial without storing its point yet. If that trial is more than
# this many trials old, it is assumed to have died.
_RIVAL_WINDOW = 32
_NUDGE = 1e-7
# If the first candidate is predicted to overrun the time limit, a quicker one is sought among this
# many further proposals and this many random points.
_TIMELY_TRIES = 256
# After this many trials, a warm start no longer chooses trials and only informs the model.
_SEEDS_UNTIL = 20


class AskTellTimes(NamedTuple):
    """When a trial was asked for and when its result arrived, on any clock that counts events.

    ``asked`` is minus infinity for a result that was obtained outside the search. Every trial that
    is asked for after this result has an ``asked`` greater than this result's ``told``.
    """

    asked: float
    told: float


class Search:
    """Proposes the point for each trial.

    The caller reports every trial by its number, with `open` when it starts and with `finish` when
    it ends.
    """

    def __init__(
        self,
        domain: Domain,
        options: SearchOptions,
        n_objectives: int = 1,
        sources: Sequence[SourceTask] = (),
    ) -> None:
        self._domain, self._options = domain, options
        self._history = History(len(domain.tags), n_objectives)
        self._warm = WarmStart(domain, self._history, sources, options) if sources else None
        self._strategy = (
            Guided(domain, self._history, options, self._warm)
            if options.strategy == "guided"
            else RoundDriver(domain, self._history, options)
        )
        self.pending = Pending()
        self._observed_at: dict[bytes, Observation] = {}
        self._round_began = -math.inf
        # These are the start-up trials that the user enqueued, by trial number.
        self._enqueued: dict[int, Array] = {}

    def note_enqueued(self, number: int, point: Array) -> None:
        """Note a trial that the user enqueued, so that start-up trials can be drawn near it."""
        if number < self._options.n_startup_trials and not self._warm:
            self._enqueued[number] = point

    def open(self, number: int, point: Array) -> None:
        self.pending.add(number, point)

    def withdraw(self, number: int) -> None:
        self.pending.discard(number)

    def finish(self, number: int, point: Array, outcome: Observation, timing: AskTellTimes) -> None:
        """Record a trial's result.

        Results are grouped into rounds of trials that ran together. This result begins a new round
        if its trial was proposed after the first result of the current round had arrived.
        """
        self.withdraw(number)
        key, result = point.tobytes(), outcome._replace(cost=None, curve=None)
        # Settings outside the space may share their point with untried settings inside it.
        key += b"outside" * outcome.is_outside
        if self._options.allow_repeats or self._observed_at.get(key) != result:
            self._observed_at[key] = result
            if begins_round := timing.asked > self._round_began:
                self._round_began = timing.told
            self._history.add(point, outcome, begins_round=begins_round)

    def forget_proposals(self) -> None:
        """Drop the proposals that are kept for the next trials, because the domain has changed."""
        if isinstance(self._strategy, Guided):
            self._strategy.forget_proposals()

    def generation_size(self) -> int:
        if isinstance(self._strategy, RoundDriver) and self._domain.tags:
            return self._strategy.generation_size(self.pending)
        return self._options.population_size

    def propose(
        self,
        number: int,
        *,
        within: Domain | None = None,
        reserved: Iterable[int] = (),
        allow_repeats: bool = False,
        overshoot: Overshoot | None = None,
    ) -> Array | None:
        """Return the point for a trial, or ``None`` if every point has been tried.

        ``reserved`` holds the numbers of trials that other processes have begun, but whose points
        are not yet visible. Those processes may be choosing the same points as this process, so one
        top candidate is skipped for each of those trials that is recent.
        """
        domain, rng = within or self._domain, self._options.rng(_TRIAL, number)
        may_repeat = allow_repeats or self._options.allow_repeats
        if not domain.tags:
            return next(_allowed(self._unused([np.empty(0)], domain, may_repeat), domain), None)
        with one_blas_thread():
            ranked = self._ranked(domain, rng, may_repeat)
            if n_rivals := sum(number - _RIVAL_WINDOW <= other < number for other in reserved):
                spare = itertools.islice(_allowed(ranked, domain), n_rivals, None)
                ranked = (_nudged(point, domain, rng) for point in spare)
            spread = self._unused(self._spread(number, domain, rng), domain, may_repeat)
            ranked, spread = _allowed(ranked, domain), _allowed(spread, domain)
            # The points are made on demand, so this is where the model is fitted.
            point = next(itertools.chain(ranked, spread), None)
            if point is not None and overshoot and overshoot(point[None])[0]:
                point = _least_late(point, ranked, spread, overshoot)
        if point is None and domain.region:
            points = rng.permutation(domain.region.all_points)
            return next(self._unused(points, domain, may_repeat), None)
        return point

    def _ranked(
        self, domain: Domain, rng: np.random.Generator, may_repeat: bool
    ) -> Iterator[Array]:
        """Yield the points that a warm start or the strategy chooses, the most promising first."""
        n_taken = len(self._history) + len(self.pending)
        if self._warm and n_taken < _SEEDS_UNTIL:
            first = self._warm.first_trials(self.pending.newest(_SEEDS_UNTIL).values())
            snapped = (domain.snap(point[None])[0] for point in first)
            yield from self._unused(snapped, domain, may_repeat=False)
        if not self._is_starting_up(n_taken):
            chosen = self._strategy.candidates(domain, self.pending, rng)
            yield from self._unused(chosen, domain, may_repeat)

    def _unused(self, points: Iterable[Array], domain: Domain, may_repeat: bool) -> Iterator[Array]:
        for point in points:
            if may_repeat or (self._is_new(point) and self._is_new(domain.canonical(point))):
                yield point

    def _is_new(self, point: Array) -> bool:
        key = point.tobytes()
        return not (key in self._observed_at or key in self.pending.keys)

    def _is_starting_up(self, n_taken: int) -> bool:
        """Return whether the next trial is spread over the space, rather than chosen.

        One trial says little about a branch of a conditional space, and the model would give up on
        a branch that began badly. So the start-up is extended until each parameter has been in two
        trials. It grows by at most its own length, and by at most the default length.
        """
        n_planned = self._options.n_startup_trials
        if n_taken < n_planned:
            return True
        is_extensible = self._options.strategy == "guided" and not self._warm
        if not is_extensible or n_taken >= n_planned + min(n_planned, design.N_STARTUP_TRIALS):
            return False
        pending = self.pending.newest(n_taken).values()
        tried = np.vstack([self._history.points[: len(self._history)], *pending])
        return bool(np.isnan(tried).any() and np.isfinite(tried).sum(axis=0).min() < 2)

    def _spread(self, number: int, domain: Domain, rng: np.random.Generator) -> Iterator[Array]:
        """Yield points that need no model of the losses, in order of preference.

        Start-up points come first. Random points and finally a grid follow, so that an untried
        point is found even when few are left.
        """
        if self._is_turn_of_enqueued(number) and (unbeaten := self._unbeaten_enqueued()):
            yield domain.snap(design.near(unbeaten[rng.integers(len(unbeaten))], domain, rng))[0]
        if self._options.cost_aware:
            pending = list(self.pending.newest(MAX_PENDING).values())
            yield from cost_awareness.cheap_and_far(self._history, pending, domain, rng)
        start = [design.startup_coordinate(self._options, number, tag) for tag in domain.tags]
        yield domain.snap(np.array([start]))[0]
        if domain.region:
            yield from domain.region.random_points(rng)
        yield from domain.snap(rng.random((_RANDOM_TRIES, len(start))))
        n_taken = len(self._observed_at) + len(self.pending)
        yield from rng.permutation(domain.grid(4 * n_taken + 1024, rng))

    def _is_turn_of_enqueued(self, number: int) -> bool:
        """Return whether trial ``number`` may be drawn near settings that the user enqueued.

        Only the guided strategy's start-up trials may, and some of those are kept independent in
        case the enqueued settings are poor.
        """
        is_startup = self._options.strategy == "guided" and number < self._options.n_startup_trials
        return is_startup and number % design.BLIND_EVERY != 0

    def _unbeaten_enqueued(self) -> list[Array]:
        """Return the points that the user enqueued and that are still worth searching near.

        If an enqueued point has the best result so far, return only that point. Otherwise return
        the enqueued points that are still being evaluated.
        """
        history, enqueued = self._history, sorted(self._enqueued.items())
        if enqueued and len(history):
            losses = history.scalar_losses(np.arange(len(history)))
            best = history.points[losses.argmin()]
            if losses.min() < np.inf and any(p.tobytes() == best.tobytes() for _, p in enqueued):
                return [best]
        return [point for number, point in enqueued if number in self.pending]


def _allowed(points: Iterator[Array], domain: Domain) -> Iterator[Array]:
    return domain.region.filter(points) if domain.region else points


def _least_late(
    first: Array, ranked: Iterator[Array], spread: Iterator[Array], overshoot: Overshoot
) -> Array:
    """Return the first point whose trial should end in time, or else the one that is least late."""
    others = (point for some in (ranked, spread) for point in itertools.islice(some, _TIMELY_TRIES))
    points = np.array([first, *others])
    return points[overshoot(points).argmin()]


def _nudged(point: Array, domain: Domain, rng: np.random.Generator) -> Array:
    """Shift a point's continuous coordinates by a tiny random amount.

    This keeps two processes from picking exactly the same point. The shift is towards a random
    point of the search space, so it stays within the bounds even in a corner.
    """
    shift = _NUDGE * (rng.random(len(point)) - point) * np.isinf(domain.levels)
    return point + shift
