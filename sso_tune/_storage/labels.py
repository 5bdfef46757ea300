"""Represent a parameter's choices as the choices of an Optuna categorical distribution."""

from __future__ import annotations

import contextlib
import math
from collections import Counter
from collections.abc import Iterable
from typing import Any

from optuna.distributions import CategoricalDistribution

from sso_tune._space.axes import Misfit
from sso_tune._space.choices import Choices, identity
from sso_tune._space.fingerprints import label


class Labels:
    """Maps the choices that Optuna stores (labels) to the user's own values (``meanings``)."""

    def __init__(self, distribution: CategoricalDistribution, meanings: list[Any]) -> None:
        self.distribution, self._meanings = distribution, meanings
        self._label = dict(zip(map(identity, meanings), distribution.choices, strict=True))

    @classmethod
    def new(cls, values: Iterable[Any]) -> Labels:
        """Create a unique label for each distinct value.

        A string, a finite number, a bool or ``None`` is its own label, unless Optuna would confuse
        it with another value. Other values are labelled with text.
        """
        distinct = {identity(value): value for value in values}
        # Values that Optuna would confuse, such as 1 and True, are equal and so share a count.
        plain = Counter(value for value in distinct.values() if _is_plain(value))
        labels = {key: v for key, v in distinct.items() if _is_plain(v) and plain[v] == 1}
        taken = set(labels.values())
        repeats: Counter[str] = Counter()
        for key, value in distinct.items():
            if key not in labels:
                text = unique = label(value)
                while unique in taken:
                    repeats[text] += 1
                    unique = f"{text} #{repeats[text] + 1}"
                labels[key] = unique
                taken.add(unique)
        distribution = CategoricalDistribution([labels[key] for key in distinct])
        return cls(distribution, list(distinct.values()))

    def label(self, value: Any) -> Any:
        return self._label[identity(value)]

    def meaning(self, label: Any) -> Any:
        return self._meanings[int(self.distribution.to_internal_repr(label))]

    def exact_meaning(self, stored: Any) -> Any:
        """Return today's value for a label of an earlier list, or raise ``ValueError``.

        Unlike Optuna, this keeps 1 and 1.0 apart. In that list, a plain value may have been its own
        label, or have needed one.
        """
        plain = [value for value in self._meanings if _is_plain(value)]
        today = zip(self.distribution.choices, self._meanings, strict=True)
        for known, value in [*today, *((k, v) for v in plain for k in (v, label(v)))]:
            if identity(known) == identity(stored):
                return value
        # A study that was written without sso_tune holds tuples as lists.
        if isinstance(stored, list | tuple):
            with contextlib.suppress(Misfit):
                return Choices(self._meanings, ordered=False).accept(stored)
        raise ValueError(stored)

    def matched_to(
        self, stored: CategoricalDistribution, *, has_changed: bool | None
    ) -> Labels | None:
        """Return `Labels` for the same values that follow the ``stored`` distribution's choices.

        The result has that distribution's labels, in its order. Return ``None`` if the distribution
        has different choices.

        An object's label can change with a harmless setting such as ``n_jobs``. So if the list is
        known not to have changed, the labels that match no value are paired with the remaining
        values in order. ``has_changed`` is ``None`` if that is not known.
        """
        own = dict(zip(self.distribution.choices, self._meanings, strict=True))
        axis = Choices(self._meanings, ordered=False)
        found, exact = {}, set(map(identity, own))
        for place, choice in enumerate(stored.choices):
            if (
                _is_plain(choice)
                and choice in own
                and (not has_changed or identity(choice) in exact)
            ):
                found[place] = own[choice]
            elif not _is_plain(choice):
                # A study that was written without sso_tune can hold infinities, and tuples stored
                # as lists.
                try:
                    found[place] = axis.accept(choice)
                except Misfit:
                    return None
        matched = set(map(identity, found.values()))
        left = [value for value in self._meanings if identity(value) not in matched]
        places = [place for place in range(len(stored.choices)) if place not in found]
        if len(left) != len(places) or (left and has_changed is not False):
            return None
        found.update(zip(places, left, strict=True))
        return Labels(stored, [value for _, value in sorted(found.items())])


def _is_plain(value: Any) -> bool:
    if type(value) is float:
        return math.isfinite(value)
    return value is None or type(value) in (bool, int, str)
