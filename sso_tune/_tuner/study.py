"""Open the study in which a `Tuner` or the command keeps a run."""

import re
from collections.abc import Sequence
from typing import Any

from sso_tune._migrations import studies
from sso_tune._space.space import Space
from sso_tune._space.warm_start import Source
from sso_tune._storage import private
from sso_tune._storage.databases.database import Database
from sso_tune._storage.signature import ProblemDescription
from sso_tune._storage.study import StoredStudy
from sso_tune._storage.study_store import StudyStore
from sso_tune._tuning.objective import Objective


def open_store(
    storage: Any, name: str, space: Space, objective: Objective, sources: Sequence[Source]
) -> StudyStore:
    """Create the study, or check that it is for this space and objective."""
    database = storage if isinstance(storage, Database) else Database(storage)
    study = StoredStudy(database, name)
    space = studies.space_as_stored(study, space)
    next_step = (
        "Old results that still hold can be carried over with observe(). A range may get "
        "other ends if it keeps its kind and scale, and a list may gain or lose some choices."
    )
    parts = {
        "space": space.describe(),
        "objectives": {"their list": repr(objective.names)} if objective.names else {},
        "limits": {repr(name): repr(ends) for name, ends in objective.limits.items()},
    }
    problem = ProblemDescription(space, objective, parts, next_step, may_change=True)
    store = studies.open_store(study, problem, sources, re.escape(name))
    lacks_names = objective.has_own_names and private.METRIC_NAMES not in study.last_attributes
    if lacks_names and not database.is_read_only:
        with database.writing() as writable:
            writable.set_study_system_attr(study.id, private.METRIC_NAMES, objective.names)
    return store
