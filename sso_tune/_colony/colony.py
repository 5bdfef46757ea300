"""The ask/tell colony over a box of real numbers."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sso_tune import _checks, _pickling
from sso_tune._colony import checkpoint as _checkpoint
from sso_tune._migrations import pickles
from sso_tune._swarm import operators
from sso_tune._swarm.adaptive import Adaptive
from sso_tune._swarm.paper import Paper
from sso_tune._swarm.spiders import Spiders
from sso_tune._tuning.objective import Objective
from sso_tune._types import Array

_STRATEGIES: dict[str, type[Spiders]] = {"adaptive": Adaptive, "paper": Paper}
# Larger bounds could make squared distances overflow.
_MAX_BOUND = 1e150


class Colony:
    """A spider colony that searches a box, one whole generation at a time.

    It suits cheap objectives and many thousands of evaluations. For expensive trials or named
    parameters, use `Tuner`.

    Parameters
    ----------
    bounds : array-like of shape (n, 2)
        A ``(low, high)`` pair for each coordinate, both ends included.
    population_size : int, default=50
        The number of spiders.
    strategy : {"adaptive", "paper"}, default="adaptive"
        ``"paper"`` is the algorithm of Cuevas et al. (2013), unchanged.
    direction : {"minimize", "maximize"}, default="minimize"
    seed : int, optional
        Seeds a private generator.
    attraction_probability : float, default=0.7
        The paper's PF: how often a female moves towards heavier spiders rather than away.
    scale_distances : bool, default=True
        Measure distances in box widths. ``False``, for ``"paper"`` only, reads the paper
        literally, and vibrations then vanish in a box much wider than 1.

    Examples
    --------
    >>> from sso_tune import Colony
    >>> colony = Colony([(-5, 5)] * 3, population_size=20, seed=0)
    >>> while colony.generation < 100:
    ...     positions = colony.ask()
    ...     colony.tell(((positions - 1) ** 2).sum(axis=1))
    >>> colony.best_position.round(2).tolist()
    [1.0, 1.0, 1.0]
    """

    __module__ = "sso_tune"

    def __init__(
        self,
        bounds: ArrayLike,
        *,
        population_size: int = 50,
        strategy: str = "adaptive",
        direction: str = "minimize",
        seed: int | None = None,
        attraction_probability: float = operators.ATTRACTION_PROBABILITY,
        scale_distances: bool = True,
    ) -> None:
        low, high = _check_bounds(bounds)
        size = _checks.whole_number("population_size", population_size, 2, _checks.MAX_POPULATION)
        self._strategy = _checks.option("strategy", strategy, tuple(_STRATEGIES))
        self._direction = Objective(direction).direction
        attraction = _checks.finite_number("attraction_probability", attraction_probability)
        if not 0 <= attraction <= 1:
            raise ValueError(f"attraction_probability must be from 0 to 1; got {attraction}.")
        literal = not _checks.flag("scale_distances", scale_distances)
        if literal and self._strategy != "paper":
            raise ValueError(f"scale_distances=False needs strategy='paper'; got {strategy!r}.")

        self._rng = np.random.default_rng(_checks.seed(seed))
        n_females = operators.count_females(size, self._rng.random())  # Step 1
        start = operators.scatter(low, high, self._rng.random((size, len(low)))).clip(low, high)
        self._spiders = _STRATEGIES[self._strategy](
            low=low,
            high=high,
            positions=start,
            losses=np.full(size, np.inf),
            n_females=n_females,
            attraction_probability=attraction,
            wanted=start.copy(),
            is_brood=np.zeros(size, bool),
            **({"scale_distances": False} if literal else {}),
        )
        self._asked = False
        self._generation = self._n_evaluations = 0
        self._best_position, self._best_loss = np.empty(0), np.inf

    def ask(self) -> Array:
        """Return the points to evaluate next. They stay the same until `tell` is called.

        Returns
        -------
        ndarray of shape (k, n)
            One point per spider. With ``"paper"``, a shorter round of broods may follow each
            round of moves.

        Examples
        --------
        >>> Colony([(0, 1)] * 3, population_size=8).ask().shape
        (8, 3)
        """
        self._asked = True
        return self._spiders.wanted.copy()

    def tell(self, values: ArrayLike) -> None:
        """Report the values of the asked points, in their order, and advance.

        Parameters
        ----------
        values : array-like of shape (k,)
            NaN or None marks a failure, which ranks last.

        Examples
        --------
        >>> colony = Colony([(0, 1)], population_size=3)
        >>> points = colony.ask()
        >>> colony.tell([4.0, float("nan"), 2.0])
        >>> colony.best_value, colony.n_evaluations
        (2.0, 3)
        """
        if not self._asked:
            raise ValueError("There is nothing to tell: call ask() before each tell().")
        spiders = self._spiders
        losses = Objective(self._direction).loss(_check_values(values, len(spiders.wanted)))
        self._keep_best(losses)
        losses[np.isnan(losses)] = np.inf
        if self._n_evaluations:
            spiders.settle(losses)
        else:
            spiders.losses = losses
        spiders.plan(self._rng)
        self._asked = False
        self._n_evaluations += len(losses)
        self._generation += not spiders.mid_generation

    def _keep_best(self, losses: Array) -> None:
        lowest = np.fmin.reduce(losses)
        if lowest < self._best_loss or (lowest == np.inf and not len(self._best_position)):
            self._best_loss = float(lowest)
            self._best_position = self._spiders.wanted[(losses == lowest).argmax()].copy()

    def _require_best(self) -> None:
        if not len(self._best_position):
            raise ValueError("There is no best point yet: tell() a value that is not NaN first.")

    @property
    def best_position(self) -> Array:
        """The best point told so far. Raises ``ValueError`` while there is none."""
        self._require_best()
        return self._best_position.copy()

    @property
    def best_value(self) -> float:
        """The value at `best_position`."""
        self._require_best()
        return Objective(self._direction).loss(self._best_loss)

    @property
    def generation(self) -> int:
        """How many generations are finished, counting the random first one."""
        return self._generation

    @property
    def n_evaluations(self) -> int:
        """How many values have been told."""
        return self._n_evaluations

    def to_dict(self) -> dict[str, Any]:
        """Return the state as a checkpoint of strict JSON, which `from_dict` can restore.

        Examples
        --------
        >>> Colony([(0, 1)]).to_dict()["format_version"]
        1
        """
        fields = {key: getattr(self, name) for key, name in _checkpoint.COLONY_FIELDS.items()}
        return _checkpoint.write(fields, self._spiders, self._rng)

    @classmethod
    def from_dict(cls, checkpoint: Mapping[str, Any]) -> Colony:
        """Return a colony that continues exactly as the one that wrote ``checkpoint`` would.

        Parameters
        ----------
        checkpoint : dict
            What `to_dict` returned, in this release or an earlier one.

        Examples
        --------
        >>> import json
        >>> colony = Colony([(0, 1)] * 2, seed=0)
        >>> twin = Colony.from_dict(json.loads(json.dumps(colony.to_dict())))
        >>> bool((twin.ask() == colony.ask()).all())
        True
        """
        with _checkpoint.reading(checkpoint):
            saved = checkpoint["spiders"]
            colony = cls(
                list(zip(saved["low"], saved["high"], strict=True)),
                population_size=len(saved["positions"]),
                strategy=checkpoint["strategy"],
                direction=checkpoint["direction"],
            )
            for key, name in _checkpoint.COLONY_FIELDS.items():
                like = getattr(colony, name)
                setattr(colony, name, _checkpoint.restore(key, checkpoint[key], like))
            _checkpoint.restore_swarm(checkpoint, colony._spiders, colony._rng)
        return colony

    def __getstate__(self) -> dict[str, Any]:
        ours = [*_checkpoint.COLONY_FIELDS.values(), "_spiders", "_rng"]
        return _pickling.pack(vars(self), ours, {"checkpoint": Colony.to_dict(self)})

    def __setstate__(self, state: dict[str, Any]) -> None:
        attributes, data = pickles.colony(state)
        vars(self).update(vars(Colony.from_dict(data["checkpoint"])), **attributes)

    def __repr__(self) -> str:
        size, n_dims = self._spiders.positions.shape
        best = f", best_value={self.best_value:.6g}" if len(self._best_position) else ""
        return (
            f"Colony({self._strategy!r}, {size} spiders in {n_dims}-D, "
            f"generation={self._generation}{best})"
        )


def _check_bounds(bounds: Any) -> tuple[Array, Array]:
    if hasattr(bounds, "__len__"):
        _checks.within_limit("bounds", len(bounds), _checks.MAX_PARAMETERS, "use fewer")
    try:
        pairs = np.array(bounds, dtype=float)
    except (TypeError, ValueError):
        pairs = np.empty(0)
    if pairs.ndim != 2 or pairs.shape[1] != 2 or not len(pairs):
        raise ValueError(
            "bounds must hold a (low, high) pair for each coordinate, like [(-5, 5)] * 3; "
            f"got {_checks.brief(bounds)}."
        )
    for index, (low, high) in enumerate(pairs.tolist()):
        if not (abs(low) <= _MAX_BOUND and abs(high) <= _MAX_BOUND):
            raise ValueError(
                f"bounds[{index}] must be finite, within ±{_MAX_BOUND:g}; got {(low, high)}."
            )
        if low > high:
            raise ValueError(f"bounds[{index}] is reversed: {(low, high)}. Put low before high.")
    return pairs[:, 0].copy(), pairs[:, 1].copy()


def _check_values(values: Any, expected: int) -> Array:
    if isinstance(values, np.ndarray) and values.ndim == 1 and values.dtype.kind in "fiu":
        numbers = np.asarray(np.ma.filled(values.astype(float), np.nan))
    elif _checks.is_batch(values):
        numbers = np.array([_checks.result(f"values[{i}]", v) for i, v in enumerate(values)])
    else:
        raise TypeError(f"values must be a list of {expected}; got {_checks.brief(values)}.")
    if len(numbers) != expected:
        raise ValueError(
            f"values has {len(numbers)} entries but ask() gave {expected} points. "
            "Tell one value for each, with NaN for a failure."
        )
    return numbers
