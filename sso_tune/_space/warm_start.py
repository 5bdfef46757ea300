"""The results of an earlier search, and where they lie in the current space."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sso_tune import _checks
from sso_tune._space.box import Box
from sso_tune._types import Params

if TYPE_CHECKING:
    from sso_tune._model.warm_start import SourceTask

# A study is identified by its name and the Unix time at which its first trial began.
StudyKey = tuple[str, float]
# This matches the suffixes that storage adds to a parameter's name: "[2]" for a second kind of
# range, and "#" with a hash for a name that the database would confuse with another.
_STORED_SUFFIX = re.compile(r"(\[\d+\])?(#[0-9a-f]{6})?$")


class Source(NamedTuple):
    """An earlier search's results as plain data, best first.

    A parameter value that is an object is replaced by the text that the `label` function gives it.
    """

    params: list[Params]
    ranks: list[float]
    study_key: StudyKey | None = None

    @property
    def names(self) -> set[str]:
        return {name for params in self.params for name in params}

    def is_study(self, key: StudyKey | None) -> bool:
        """Return whether these results were read from the study with the given key.

        A run that warm-starts from a whole storage may find its own study there when it resumes.
        """
        return key is not None and self.study_key == key

    def renamed(self, names: Collection[str]) -> Source:
        """Return a copy whose parameters are renamed to match ``names``, where they can be.

        A model may have moved into a pipeline, where ``C`` is ``svc__C``. A storage may also have
        added a suffix to a name.
        """
        own, new_name = self.names, {}
        for old in own - set(names):
            alike = [name for name in {*own, *names} - {old} if _stem(name) == _stem(old)]
            if (plain := _STORED_SUFFIX.sub("", old)) in names:
                new_name[old] = plain
            elif len(alike) == 1 and alike[0] not in own:
                new_name[old] = alike[0]
        return self._replace(
            params=[{new_name.get(n, n): value for n, value in p.items()} for p in self.params]
        )


def folded(name: str) -> str:
    """Return ``name`` without the letter case and spacing that a spreadsheet may give it."""
    return name.casefold().replace(" ", "_")


def _stem(name: str) -> str:
    return folded(name.rpartition("__")[2]).removeprefix("params_")


def mismatch(sources: Sequence[Source], names: Collection[str]) -> str | None:
    """Return a message for the user if the earlier searches share no parameter with this search.

    ``names`` holds this search's parameter names. Return ``None`` if some name matches, or if there
    are no earlier searches.
    """
    if not sources or any(source.renamed(names).names & set(names) for source in sources):
        return None
    theirs = sorted({name for source in sources for name in source.names})
    return (
        f"warm_start has the parameters {_checks.brief(theirs)}, and this search has none of them: "
        f"{_checks.brief(sorted(names))}. Use the same names, or drop warm_start."
    )


def placed(source: Source, box: Box) -> SourceTask | None:
    """Map an earlier search's results to the nearest points of the current space, ``box``.

    Return ``None`` if none of their values can be used in that space.
    """
    # This import is deferred because it loads SciPy.
    from sso_tune._model.warm_start import SourceTask

    nearest = [box.nearest(params) for params in source.renamed(box.parameter_names).params]
    points, distances = map(np.array, zip(*nearest, strict=True))
    if np.isnan(points).all():
        return None
    return SourceTask(box, points, np.array(source.ranks), distances)
