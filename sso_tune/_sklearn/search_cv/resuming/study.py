"""Open a search's study, and refuse it if its scores are not those of this problem."""

import dataclasses
import time
from collections.abc import Sequence
from typing import Any

from sso_tune._migrations.searches import Format1
from sso_tune._migrations.studies import space_as_stored
from sso_tune._search.domain import SearchOptions
from sso_tune._sklearn.search_cv.resuming.recheck import find_stale_score
from sso_tune._sklearn.search_cv.validation import CrossValidation
from sso_tune._sklearn.shared.scores import SCORE, details_of
from sso_tune._sklearn.shared.study import (
    data_of,
    describe_problem,
    describe_splits,
    name_for_the_data,
    open_store,
    scoring_parts,
    stale_scores,
)
from sso_tune._space.fingerprints import outline
from sso_tune._space.space import Space
from sso_tune._space.warm_start import Source
from sso_tune._storage.databases.database import Database
from sso_tune._storage.study import StoredStudy
from sso_tune._tuning.run import Run
from sso_tune._tuning.trial import Record


def open_run(
    search: Any,
    name: str,
    space: Space,
    options: SearchOptions,
    sources: Sequence[Source],
    validation: CrossValidation,
    began: float,
) -> tuple[Run, str]:
    """Open and check the stored study, and return its run and its name.

    ``began`` is the Unix time at which ``fit`` was called.
    """
    problem = validation.problem
    parts = describe_problem(problem, space, search.scoring, describe_splits(validation.splits))
    parts["scoring"] |= _what_is_kept(search)
    scoring, data = scoring_parts(search.scoring), data_of(problem)
    format_1 = Format1(space, search.estimator, scoring, data, validation.splits)
    study = StoredStudy(Database(search.storage), name_for_the_data(name, parts))
    study = format_1.in_place_of(study, name)
    if (former := space_as_stored(study, space)) is not space:
        space, parts = former, {**parts, "space": former.describe(outline)}
        format_1 = dataclasses.replace(format_1, space=former)
    store = open_store(study, name, space, parts, sources, format_1.agrees)
    run = Run(space, options, SCORE, store, sources)
    stored = _earlier_results(run, began) or _begun(run, validation)
    if evidence := find_stale_score(stored, validation):
        raise stale_scores(study, evidence)
    return run, study.name


def _earlier_results(run: Run, began: float) -> list[Record]:
    """Return the stored results to recheck.

    While other copies of the search are running, the results that they have stored since ``began``
    are trusted and left out.
    """
    finished, now = run.finished(), time.time()
    if not run.store.has_owned_asks():
        return finished
    return [record for record in finished if not began < (record.ended or 0) <= now]


def _begun(run: Run, validation: CrossValidation) -> list[Record]:
    """Return the unfinished candidates of an interrupted race, with the folds that they stored."""
    left = run.store.abandoned(with_ownerless=True)
    return [
        dataclasses.replace(record, details=details_of(kept, len(validation.splits)))
        for record in run.pending()
        if record.id in left and (kept := run.store.partial_results(record.id))
    ]


def _what_is_kept(search: Any) -> dict[str, str]:
    """Describe the options that decide which scores a trial stores."""
    several = isinstance(search.scoring, list | tuple | dict) or callable(search.scoring)
    steering = search.steer_by or (search.refit if isinstance(search.refit, str) else None)
    return {
        "the steering metric": str(steering) if several and steering else "the first",
        "return_train_score": str(bool(search.return_train_score)),
    }
