"""Everything that is different about reading a study of storage format 1.

Existing studies depend on this behaviour, so it must not change.
"""

import bisect
import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from optuna.trial import FrozenTrial

from sso_tune import _checks
from sso_tune._space.fingerprints import shorten
from sso_tune._space.format_1 import former_axis
from sso_tune._space.space import Space
from sso_tune._storage import attributes
from sso_tune._storage.study import StoredStudy
from sso_tune._storage.trials import NOTE
from sso_tune._tuning.trial import Record

# A comparison takes a part of the signature, a key in that part, and the text stored for the key.
Comparison = Callable[[str, str, str | None], bool]


def wrote(content: Mapping[str, Any] | None) -> bool:
    return (content or {}).get("format_version") == 1


def identify(study: StoredStudy) -> None:
    """Give a study its identifying token, for a run that was pickled before such tokens existed.

    Such a run has a study of format 1, since studies of later formats always have a token. If the
    study has a later format, it must have replaced the run's own study, and `StorageError` is
    raised.
    """
    if not wrote(study.signature()):
        raise study.gone()
    study.identify(may_be_read_only=True)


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


def upgraded(records: list[Record], stored: Sequence[FrozenTrial], n_earlier: int) -> list[Record]:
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
