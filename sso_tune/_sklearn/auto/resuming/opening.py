"""Open the run of a search, with any earlier fits whose results are still valid."""

import copy
import math
import secrets
from typing import Any, NamedTuple

from sso_tune import _checks
from sso_tune._evaluate.workers.pool import Lost, Raised, Task
from sso_tune._evaluate.workers.timed import TimedPool
from sso_tune._options import POPULATION_SIZE, read_warm_start
from sso_tune._search.domain import SearchOptions
from sso_tune._sklearn.auto.plan import Plan
from sso_tune._sklearn.auto.resuming.recheck import find_stale_score
from sso_tune._sklearn.auto.resuming.same_problem import copy_trials, trials_of_problem
from sso_tune._sklearn.auto.subject import Subject
from sso_tune._sklearn.auto.trials import CANDIDATE, Trials
from sso_tune._sklearn.shared import study as studies
from sso_tune._sklearn.shared.scores import SCORE
from sso_tune._space.fingerprints import digest, recipe
from sso_tune._space.space import Space
from sso_tune._space.warm_start import Source
from sso_tune._storage.databases.database import Database
from sso_tune._storage.signature import Parts, different_problem
from sso_tune._storage.study import StoredStudy
from sso_tune._tuning.run import Run
from sso_tune._tuning.store import Store

# A search without a storage or a warm start needs no hash of its data, but computes one so that a
# later search can resume from it. The hashing may take this share of the time, or this many seconds
# if that is longer.
_HASHING_SHARE, _LEAST_HASHING_SECONDS = 0.03, 0.2


class OpenRun(NamedTuple):
    trials: Trials
    # This is the latest stored `Plan`, or a new one if none is stored. Later plans are modified
    # copies of it, so they share its seed.
    plan: Plan
    # These warm starts only guide the search. Their trials were not copied into the run.
    sources: list[Source]
    study_name: str


def open_run(search: Any, subject: Subject, seconds: float, pool: TimedPool) -> OpenRun:
    """Open the run of an `SSOAutoSearch` that has ``seconds`` in all.

    ``pool`` runs the hashing and the refits that must keep to a time limit.
    """
    name = _checks.study_name(search.study_name)
    seed = _checks.seed(copy.deepcopy(search.random_state), "random_state")
    sources = _guides(search.warm_start, subject)
    parts = _description(search, subject, seconds, pool)
    problem = _hash_of_problem(parts, subject) if parts else None
    space, store, study = _space_of_the_run(subject), Store(), None
    if parts and search.storage is not None:
        study = StoredStudy(Database(search.storage), studies.name_for_the_data(name, parts))
        store, name = studies.open_store(study, name, space, parts, sources), study.name
    # These options are placeholders, since each stage sets its own.
    run = Run(space, SearchOptions("guided", POPULATION_SIZE, 0, False, 0), SCORE, store)
    trials = Trials(run, seconds, problem)
    if study and subject.corrections and run.finished() and not trials.earlier:
        _checks.warn(
            f"The results in study {study.name!r} were not scored "
            f"{' and '.join(subject.corrections)}, so the search starts afresh. They stay in the "
            "study, but no longer count."
        )
    if study and trials.earlier:
        _require_that_they_hold(trials, study, subject, seconds, pool)
    elif problem:
        others = _import_fits(search.warm_start, run, problem, subject, seconds, pool)
        if others is not None:
            trials, sources = Trials(run, seconds, problem), _guides(others or None, subject)
    first = Plan(
        problem=problem,
        seed=secrets.randbits(63) if seed is None else seed,
        seeds_models=seed is not None and seconds == math.inf,
        scorer=subject.metric.code,
    )
    return OpenRun(trials, [first, *trials.earlier_plans()][-1], sources, name)


def _hash_of_problem(parts: Parts, subject: Subject) -> str:
    described = studies.digest_of_parts(parts, sorted(parts.keys() - {"space"}))
    return digest(described, *subject.corrections) if subject.corrections else described


def _guides(warm_start: Any, subject: Subject) -> list[Source]:
    space = subject.training.complete_space
    return read_warm_start(warm_start, space if space.parameter_names else None)[SCORE.direction]


def _space_of_the_run(subject: Subject) -> Space:
    """Return a space that holds the settings of any trial in the run.

    A booster's rounds and learning rate are usually not searched. They are searched if the booster
    turns out to need ordinary calls of ``fit``, so the space must hold settings both with and
    without them.
    """
    searched, complete = subject.training.space, subject.training.complete_space
    spaces = (
        [searched] if searched.parameter_names == complete.parameter_names else [searched, complete]
    )
    return Space([*(b.as_written() for space in spaces for b in space.branches if b), {}])


def _description(search: Any, subject: Subject, seconds: float, pool: TimedPool) -> Parts | None:
    """Describe the problem, so that a later search can tell whether it has the same one.

    Without a storage or a warm start, the description is optional. In that case, return ``None`` if
    making it fails or takes too long.
    """
    if search.storage is not None or not (search.warm_start is None or search.warm_start is False):
        return _describe(subject, search.scoring)
    pool.end_in(max(_HASHING_SHARE * seconds, _LEAST_HASHING_SECONDS))
    result = pool.run(Task(lambda X, y: _describe(subject, search.scoring), {}))
    return None if isinstance(result, Lost | Raised) else result


def _describe(subject: Subject, scoring: Any) -> Parts:
    training, given = subject.training, subject.given_splits
    if isinstance(given, list):
        folds = studies.describe_splits(given)
    else:
        folds = "None" if given is None else f"{given} folds that keep rows together"
    how_trained = {
        "whether it is trained in rounds": str(training.is_stoppable),
        "what is changed in its own settings": recipe(training.params(None, None)),
        "what is fixed for every candidate": recipe(training.params({}, None)),
    }
    parts = studies.describe_problem(subject.problem, training.complete_space, scoring, folds)
    return parts | {"training": how_trained}


def _require_that_they_hold(
    trials: Trials, study: StoredStudy, subject: Subject, seconds: float, pool: TimedPool
) -> None:
    """Raise an error if the stored trials do not belong to the current problem.

    That is so if the ``where`` rule forbids a stored candidate, or if a refit gives a different
    score from the stored one.
    """
    for record in (trial.record for trial in trials.earlier if trial.setting == CANDIDATE):
        if not subject.training.space.is_allowed(record.params):
            change = f"where does not allow candidate {record.id}, {_checks.brief(record.params)}"
            raise different_problem(study, [change], "Those that it allows are then reused.")
    if evidence := find_stale_score(trials.earlier, subject, seconds, pool):
        raise studies.stale_scores(study, evidence)


def _import_fits(
    warm_start: Any, run: Run, problem: str, subject: Subject, seconds: float, pool: TimedPool
) -> list[Any] | None:
    """Copy into the run the trials of the first warm start that had exactly this problem.

    Return the other warm starts, or ``None`` if no trials were copied.
    """
    items = list(warm_start) if isinstance(warm_start, list | tuple) else [warm_start]
    for place, item in enumerate(items):
        found = trials_of_problem(item, problem, run.space, subject.training.space)
        if found and not find_stale_score(found, subject, seconds, pool):
            copy_trials(found, run)
            return items[:place] + items[place + 1 :]
    return None
