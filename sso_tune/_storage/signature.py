"""Tie a study to the problem that it was made for, so that results are never mixed."""

from __future__ import annotations

import time
from collections.abc import Mapping
from typing import Any

from optuna.exceptions import DuplicatedStudyError
from optuna.study import StudyDirection

from sso_tune import _checks
from sso_tune._space.describing import digest
from sso_tune._space.space import Space
from sso_tune._storage.codec import Codec
from sso_tune._storage.database import Database

FORMAT_VERSION = 1
PROBLEM = "sso_tune:problem"
_MAX_TEXT = 300

Problem = Mapping[str, Mapping[str, str]]  # {"space": {"'x'": "Float(0.0, 1.0)"}, "data": ...}


def open_study(
    database: Database, name: str, direction: str, space: Space, more: Problem, way_on: str
) -> int:
    """The id of the study, which is created or else checked against this problem."""
    problem = {
        part: {key: _shorten(text) for key, text in entries.items()}
        for part, entries in {"space": space.describe(), **more}.items()
    }
    study_id, created = _find_or_create(database, name, direction)
    if not created:
        _await_signature(database, study_id)
    storage = database.storage
    with database.reading():
        directions = [d.name.lower() for d in storage.get_study_directions(study_id)]
        stored: Any = storage.get_study_system_attrs(study_id).get(PROBLEM)
    if stored is not None:
        _checks.format_version(f"Study {name!r}", stored.get("format_version"), FORMAT_VERSION)

    changes = []
    if directions != [direction]:
        changes.append(f"the direction was {' and '.join(directions)}, and is now {direction}")
    elif stored is None:
        changes = _misfits(database, study_id, space, needs_details=bool(more))
        if not changes:
            stored = _sign(database, study_id, problem)
    if stored is not None:
        changes += _differences(stored["problem"], problem)
    if changes:
        listed = "; ".join(changes[:6]) + ("; and more" if len(changes) > 6 else "")
        raise ValueError(
            f"Study {name!r} in {database.name} holds results for a different problem: {listed}. "
            f"Undo the change to resume, or give a new study_name or storage. {way_on}"
        )
    return study_id


def _find_or_create(database: Database, name: str, direction: str) -> tuple[int, bool]:
    storage = database.storage
    with database.reading():
        try:
            return storage.get_study_id_from_name(name), False
        except KeyError:
            pass
    with database.writing():
        try:
            return storage.create_new_study([StudyDirection[direction.upper()]], name), True
        except DuplicatedStudyError:
            return storage.get_study_id_from_name(name), False


def _await_signature(database: Database, study_id: int) -> None:
    """Attributes have no compare-and-swap, so whoever created a study gets to sign it first."""
    storage = database.storage
    with database.reading():
        for _ in range(30):
            if PROBLEM in storage.get_study_system_attrs(study_id) or storage.get_n_trials(
                study_id
            ):
                return
            time.sleep(0.1)


def _sign(database: Database, study_id: int, problem: Problem) -> Any:
    """Return what ends up stored, which a worker that started with us may have written."""
    storage = database.storage
    with database.writing():
        if PROBLEM not in storage.get_study_system_attrs(study_id):
            attribute: Any = {"format_version": FORMAT_VERSION, "problem": problem}
            storage.set_study_system_attr(study_id, PROBLEM, attribute)
        return storage.get_study_system_attrs(study_id)[PROBLEM]


def _misfits(database: Database, study_id: int, space: Space, *, needs_details: bool) -> list[str]:
    """Why a study that plain Optuna began cannot be taken over."""
    with database.reading():
        trials = database.storage.get_all_trials(study_id, deepcopy=False)
        if PROBLEM in database.storage.get_study_system_attrs(study_id):
            return []  # another worker has only just begun it
    if trials and needs_details:
        return ["its trials were not made by SSOSearchCV"]
    codec = Codec(space)
    for trial in trials:
        if trial.values is not None:
            params = codec.load(trial.params)
            if params is None or codec.dump(params)[1] != trial.distributions:
                return [f"the space of its trial {trial.number} was {trial.distributions}"]
    return []


def _differences(before: Problem, now: Problem) -> list[str]:
    if before.keys() != now.keys():
        return ["one of them is a Tuner's and the other an SSOSearchCV's"]
    return [
        f"the {part} changed ({key} was {before[part].get(key, 'absent')}, "
        f"and is now {now[part].get(key, 'absent')})"
        for part in now
        for key in {**before[part], **now[part]}
        if before[part].get(key) != now[part].get(key)
    ]


def _shorten(text: str) -> str:
    return text if len(text) <= _MAX_TEXT else f"{text[:_MAX_TEXT]}...#{digest(text)}"
