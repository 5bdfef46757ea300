"""Tie a study to the problem that it was made for, so that results are never mixed.

To sign a study is to store a description of the problem, its signature, in the study's attributes.
"""

import time
from collections import ChainMap
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from sso_tune._passwords import hide_password
from sso_tune._space.changes import Described, may_follow
from sso_tune._space.fingerprints import digest, shorten
from sso_tune._space.space import Space
from sso_tune._storage import private
from sso_tune._storage.codec import Codec
from sso_tune._storage.study import SIGNATURE, StoredStudy
from sso_tune._tuning.objective import Objective

# A problem is described in parts, such as {"space": {"'x'": "Float(0.0, 1.0)"}, "data": ...}.
Parts = Mapping[str, Mapping[str, str]]
# A comparison takes a part of the signature, a key in that part, and the text stored for the key.
Comparison = Callable[[str, str, str | None], bool]
# These parts are stored only if they have entries.
_OPTIONAL = ("objectives", "limits")
_CHANGED = "sso_tune:widened:"


@dataclass(frozen=True)
class ProblemDescription:
    space: Space
    objective: Objective
    parts: Parts
    # This advice ends the error message when a study turns out to be for another problem.
    next_step: str
    # This function says whether a stored text that differs from ours still means the same.
    is_equivalent: Comparison = lambda *_: False
    # If this is true, the ranges and choices of the space may differ from the stored ones.
    may_change: bool = False


def different_problem(study: StoredStudy, changes: list[str], next_step: str) -> ValueError:
    listed = "; ".join(changes[:6]) + ("; and more" if len(changes) > 6 else "")
    return ValueError(
        f"Study {study.name!r} in {study.database.name} holds results for a different problem: "
        f"{listed}. Undo the change to resume, or give a new study_name or storage, and pass "
        f"the old storage as warm_start to be guided by its results. {next_step}"
    )


def check_or_sign(
    study: StoredStudy, problem: ProblemDescription, *, created: bool
) -> dict[str, str]:
    """Check that a study is for ``problem``, and raise `ValueError` if it is for another problem.

    A study that has no stored description of its problem (its signature) is given one. Return the
    descriptions of the parameters that have changed in an allowed way, and are not stored yet.
    """
    if not created:
        _await_signature(study)
    with study.database.reading() as storage:
        directions = [d.name.lower() for d in storage.get_study_directions(study.id)]
    stored = study.signature()
    changes: list[str] = []
    unstored: dict[str, str] = {}
    if directions != problem.objective.directions:
        was, now = (" and ".join(ways) for ways in (directions, problem.objective.directions))
        changes = [f"the direction was {was}, and is now {now}"]
    elif stored is None:
        changes = _misfits(study, problem)
        stored = None if changes else _sign(study, problem)
    if stored is not None:
        spaces = _stored_spaces(study)
        changes += _differences(stored, problem, spaces)
        known = {pair for space in spaces for pair in space.items()}
        entries = problem.parts["space"].items() if problem.may_change else ()
        unstored = {
            key: new
            for key, new in entries
            if not known & {(key, new), (key, shorten(new))}
            if not problem.is_equivalent("space", key, spaces[0].get(key))
        }
    if changes:
        raise different_problem(study, changes, problem.next_step)
    return unstored


def sign_changes(study: StoredStudy, changed: Described) -> None:
    """Store the descriptions of changed parameters beside the study's original problem.

    The attribute's key includes a hash of the descriptions, so no change overwrites another.
    """
    study.write_note(_CHANGED + digest(repr(sorted(changed.items()))), {"space": dict(changed)})


def has_changed(study: StoredStudy) -> bool:
    return any(key.startswith(_CHANGED) for key in study.last_attributes)


def changed_keys(study: StoredStudy) -> set[str]:
    return {key for changes in _stored_spaces(study)[1:] for key in changes}


def _stored_spaces(study: StoredStudy) -> list[Described]:
    """Return the study's first space, and then the entries of each later change."""
    first = (study.note(SIGNATURE) or {}).get("problem", {}).get("space", {})
    notes = (study.note(key) for key in study.last_attributes if key.startswith(_CHANGED))
    return [first, *(note["space"] for note in notes if note)]


def _await_signature(study: StoredStudy) -> None:
    """Wait up to about three seconds for the study's creator to store the problem's description.

    Optuna's attributes have no atomic compare-and-swap, so two workers that stored a description at
    the same time would overwrite each other's.
    """
    with study.database.reading() as storage:
        for _ in range(30):
            if SIGNATURE in study.attributes() or storage.get_n_trials(study.id):
                return
            time.sleep(0.1)


def _sign(study: StoredStudy, problem: ProblemDescription) -> dict[str, Any] | None:
    """Store the problem's description unless the study has one, and return the stored description.

    The result may describe another problem, if another worker stored its description first.
    """
    if SIGNATURE not in study.attributes() and not study.database.is_read_only:
        parts = (pair for pair in problem.parts.items() if pair[1] or pair[0] not in _OPTIONAL)
        short = {part: {key: shorten(v) for key, v in entries.items()} for part, entries in parts}
        study.write_note(SIGNATURE, {"problem": short})
    return study.signature()


def _misfits(study: StoredStudy, problem: ProblemDescription) -> list[str]:
    """Return the reasons, if any, why a study begun without sso_tune does not fit ``problem``."""
    with study.database.reading() as storage:
        trials = storage.get_all_trials(study.id, deepcopy=False)
    if SIGNATURE in study.attributes():
        # Another worker has just signed the study, so it is not a plain Optuna study.
        return []
    if trials and "estimator" in problem.parts:
        return [f"its trials were not made by {_front_end(problem.parts)}"]
    names, wanted = study.last_attributes.get(private.METRIC_NAMES), problem.objective.names
    if names and problem.objective.is_several and names != wanted:
        return [f"the objectives were {names}, and are now {wanted}"]
    codec = Codec(problem.space)
    for trial in trials:
        codec.follow(trial.distributions)
        if trial.values is not None:
            params = codec.load(trial.params)
            if params is None or codec.dump(params)[1] != trial.distributions:
                return [f"the space of its trial {trial.number} was {trial.distributions}"]
    return []


def _differences(
    stored: dict[str, Any], problem: ProblemDescription, spaces: list[Described]
) -> list[str]:
    before: Parts = stored.get("problem", {})
    if (maker := _front_end(before)) != (user := _front_end(problem.parts)):
        return [f"it was made by {maker}, not by {user}"]
    changes = []
    for part, entries in problem.parts.items():
        # A parameter that was added later is known by its earliest description.
        olds = ChainMap(*map(dict, spaces)) if part == "space" else before.get(part, {})
        for key in {**before.get(part, {}), **olds, **entries}:
            old, new = olds.get(key), shorten(entries.get(key, "absent"))
            if old == new or problem.is_equivalent(part, key, old):
                continue
            if part == "space" and problem.may_change and may_follow(entries, spaces, key):
                continue
            changes.append(_change(part, key, old, new))
    return changes


def _front_end(parts: Parts) -> str:
    if "training" in parts:
        return "SSOAutoSearch"
    return "SSOSearchCV" if "estimator" in parts else "a Tuner"


def _change(part: str, key: str, old: str | None, new: str) -> str:
    was = "absent" if old is None else hide_password(old, old)
    return f"the {part} changed ({key} was {was}, and is now {new})"
