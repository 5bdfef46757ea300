"""Choose how a study is read, and read those of storage format 1."""

import bisect
import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any

from optuna.trial import FrozenTrial

from sso_tune import _checks
from sso_tune._migrations.spaces import former_axis, raw_fingerprint
from sso_tune._space.fingerprints import shorten
from sso_tune._space.space import Space
from sso_tune._space.warm_start import Source
from sso_tune._storage import attributes
from sso_tune._storage.signature import Comparison, ProblemDescription
from sso_tune._storage.study import StoredStudy
from sso_tune._storage.study_store import StudyStore
from sso_tune._storage.trials import NOTE
from sso_tune._tuning.trial import Record


def open_store(
    study: StoredStudy,
    problem: ProblemDescription,
    sources: Sequence[Source],
    siblings: str,
    agrees_in_format_1: Comparison = lambda *_: False,
) -> StudyStore:
    """Open a study as `StudyStore.open` does, whichever release began it."""
    is_format_1 = study.exists() and wrote(study.signature())
    # On Python 3.12 and later, earlier releases stored this description of the space.
    unportable = functools.cache(lambda: problem.space.describe(raw_fingerprint))

    def is_equivalent(part: str, key: str, stored: str | None) -> bool:
        if is_format_1 and agrees_in_format_1(part, key, stored):
            return True
        return part == "space" and stored == shorten(unportable().get(key, "absent"))

    kind = AnyFormatStore if is_format_1 else StudyStore
    return kind.open(
        study, dataclasses.replace(problem, is_equivalent=is_equivalent), sources, siblings
    )


class AnyFormatStore(StudyStore):
    """A store that also reads trials of format 1.

    An unpickled run always has such a store, since it does not connect until it is used.
    """

    def changes(self) -> list[Record]:
        if self.study.identity is None and not (self._cursor.n_seen or self._database.is_read_only):
            # The run was pickled before studies had tokens. If the study has a later format, it
            # must have replaced the run's own.
            if not wrote(self.study.signature()):
                raise self.study.gone()
            self._identify()
        return super().changes()

    def _identify(self) -> None:
        self.study.identify(may_be_read_only=True)

    def _in_order(self, records: list[Record], stored: Sequence[FrozenTrial]) -> list[Record]:
        return super()._in_order(_upgraded(records, stored, self._n_results), stored)


def wrote(content: Mapping[str, Any] | None) -> bool:
    return (content or {}).get("format_version") == 1


def space_as_stored(study: StoredStudy, space: Space) -> Space:
    """Return the search space as it was interpreted by the release that began the study.

    The release that wrote format 1 interpreted some parameters differently, and its studies must
    continue with that interpretation. For any other study, ``space`` is returned unchanged.
    """
    stored = study.signature() if study.exists() else None
    if stored is None or not wrote(stored):
        return space
    former = Space(space.written, read=former_axis)
    then, now = former.describe(), space.describe()
    texts = stored.get("problem", {}).get("space", {})
    changed = [key for key in then if then[key] != now[key]]
    if not changed or any(texts.get(key) != shorten(then[key]) for key in changed):
        return space
    if misread := [key for key in changed if not now[key].startswith(then[key])]:
        _checks.warn(
            f"Study {study.name!r} was begun by a release that misread {', '.join(misread)}, and "
            "goes on as it began. To search what you wrote, give a new study_name."
        )
    return former.restricted(space.where)


def _upgraded(records: list[Record], stored: Sequence[FrozenTrial], n_earlier: int) -> list[Record]:
    """Fill in the fields that format 1 stored differently, and sort its records by end time.

    Format 1 kept a result's details in the trial's ``NOTE`` attribute, and relied on timestamps for
    the order of results. ``n_earlier`` is the number of results that were read before these
    records.
    """
    ids = (record.id for record in records)
    notes = {i: attributes.join(stored[i].system_attrs, NOTE, f"Trial {i}") for i in ids}
    if not any(map(wrote, notes.values())):
        return records
    endings = sorted(record.ended for record in records if record.ended)

    def upgrade(record: Record) -> Record:
        if not wrote(note := notes[record.id] or {}):
            return record
        if record.started is not None and record.started != record.ended:
            seen = n_earlier + bisect.bisect(endings, record.started)
            record = dataclasses.replace(record, results_seen=seen)
        # If ``place`` is set, a later release finished the trial, so the record has its details
        # already.
        details = note.get("details") if record.place is None else record.details
        return dataclasses.replace(record, details=details)

    return sorted(map(upgrade, records), key=lambda record: (record.ended or 0, record.id))
