"""Copy a run's records into an Optuna study in memory, for ``to_study``."""

from collections.abc import Iterable

import optuna

from sso_tune._space.space import Space
from sso_tune._storage import private, trials
from sso_tune._storage.codec import Codec
from sso_tune._storage.retractions import with_retracted_as_failed
from sso_tune._storage.study import quiet_optuna
from sso_tune._tuning.objective import Objective
from sso_tune._tuning.trial import Record


def copied_study(
    space: Space, objective: Objective, records: Iterable[Record], name: str
) -> optuna.Study:
    """Build an in-memory study from ``records``.

    The finished records must come first, in the order in which their results arrived.
    """
    storage, codec = optuna.storages.InMemoryStorage(), Codec(space)
    directions = [optuna.study.StudyDirection[way.upper()] for way in objective.directions]
    with quiet_optuna():
        study_id = storage.create_new_study(directions, name)
    if objective.has_own_names:
        storage.set_study_system_attr(study_id, private.METRIC_NAMES, objective.names)
    by_number = sorted(enumerate(records), key=lambda pair: pair[1].number)
    copies = [trials.as_trial(record, place, codec) for place, record in by_number]
    for number, trial in enumerate(copies):
        trial.number = number
    for trial in with_retracted_as_failed(copies):
        storage.create_new_trial(study_id, trial)
    return optuna.load_study(study_name=name, storage=storage)
