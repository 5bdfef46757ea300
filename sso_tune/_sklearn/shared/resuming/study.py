"""Open a search's study, and refuse it if its scores are not those of this problem."""

import dataclasses
import re
import time
from collections.abc import Mapping, Sequence
from typing import Any

from sso_tune._search.domain import SearchOptions
from sso_tune._sklearn.search_cv.validation import CrossValidation
from sso_tune._sklearn.shared import private
from sso_tune._sklearn.shared.resuming.data import describe_types, describe_values
from sso_tune._sklearn.shared.resuming.format_1 import Format1
from sso_tune._sklearn.shared.resuming.recheck import find_stale_score
from sso_tune._sklearn.shared.scores import SCORE, details_of
from sso_tune._space.fingerprints import digest, outline, recipe
from sso_tune._space.space import Space
from sso_tune._space.warm_start import Source
from sso_tune._storage.databases.database import Database
from sso_tune._storage.format_1 import space_as_stored
from sso_tune._storage.signature import Parts, ProblemDescription, different_problem
from sso_tune._storage.study import StoredStudy
from sso_tune._storage.study_store import StudyStore
from sso_tune._tuning.run import Run
from sso_tune._tuning.trial import Record

_WAY_ON = "The stored results are untouched."
_NESTED = (
    "In nested cross-validation, put {data} in study_name, as in 'run-{data}': each training "
    "set then gets its own study. A cv that shuffles needs a random_state to be resumed."
)


def open_run(
    search: Any,
    name: str,
    space: Space,
    options: SearchOptions,
    sources: Sequence[Source],
    validation: CrossValidation,
    fit_arguments: Mapping[str, Any],
    began: float,
) -> tuple[Run, str]:
    """The run, and the name of its study. ``began`` is the Unix time of the call to ``fit``."""
    arguments = {**fit_arguments, "X": validation.X, "y": validation.y}
    data = {key: value for key, value in arguments.items() if value is not None}
    scoring = list(search.scoring) if isinstance(search.scoring, tuple) else search.scoring
    scoring = private.map_scores(private.scorer_parts, scoring)
    splits = digest(*(describe_values(side) for fold in validation.splits for side in fold))
    parts: Parts = {
        "space": space.describe(outline),
        "estimator": {"it": recipe(search.estimator)},
        "data": {key: describe_values(value) for key, value in sorted(data.items())},
        "column types": describe_types(validation.X),
        "folds": {"cv": f"{len(validation.splits)} splits #{splits}"},
        "scoring": {"scoring": recipe(scoring), **_what_is_kept(search)},
    }
    format_1 = Format1(space, search.estimator, scoring, data, validation.splits)
    study = _study(Database(search.storage), name, parts, format_1)
    if (former := space_as_stored(study, space)) is not space:
        space, parts = former, {**parts, "space": former.describe(outline)}
        format_1 = dataclasses.replace(format_1, space=former)
    problem = ProblemDescription(space, SCORE, parts, _NESTED, format_1.agrees)
    siblings = "[0-9a-f]{12}".join(map(re.escape, name.split("{data}")))
    run = Run(space, options, SCORE, StudyStore.open(study, problem, sources, siblings), sources)
    stored = _earlier_results(run, began) or _begun(run, validation)
    if stale := find_stale_score(stored, validation):
        raise different_problem(study, [stale], _WAY_ON)
    return run, study.name


def _earlier_results(run: Run, began: float) -> list[Record]:
    """The results to recheck. Those of copies that run beside this one are trusted."""
    finished, now = run.finished(), time.time()
    if not run.store.has_owned_asks():
        return finished
    return [record for record in finished if not began < (record.ended or 0) <= now]


def _begun(run: Run, validation: CrossValidation) -> list[Record]:
    """The folds that a race stored before it was cut short."""
    left = run.store.abandoned(with_ownerless=True)
    return [
        dataclasses.replace(record, details=details_of(kept, len(validation.splits), []))
        for record in run.pending()
        if record.id in left and (kept := run.store.partial_results(record.id))
    ]


def _what_is_kept(search: Any) -> dict[str, str]:
    several = isinstance(search.scoring, list | tuple | dict) or callable(search.scoring)
    steering = search.steer_by or (search.refit if isinstance(search.refit, str) else None)
    return {
        "the steering metric": str(steering) if several and steering else "the first",
        "return_train_score": str(bool(search.return_train_score)),
    }


def _study(database: Database, name: str, parts: Parts, format_1: Format1) -> StoredStudy:
    if "{data}" not in name:
        return StoredStudy(database, name)
    of_data = digest(*(str(sorted(parts[p].items())) for p in ("data", "column types", "folds")))
    study = StoredStudy(database, name.replace("{data}", of_data))
    if study.exists():
        return study
    former = StoredStudy(database, name.replace("{data}", format_1.data_digest()))
    return former if former.exists() else study
