"""Read the earlier searches that users pass as ``warm_start``, without writing to them."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from optuna import Study
from optuna.storages import BaseStorage
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial

from sso_tune import _checks
from sso_tune._errors import StorageError
from sso_tune._passwords import discreet
from sso_tune._ranking import best_and_sample, count_dominators, dense_ranks
from sso_tune._space.fingerprints import label
from sso_tune._space.parameters import built_in
from sso_tune._space.warm_start import Source, StudyKey
from sso_tune._storage.databases.database import Database
from sso_tune._storage.trials import as_record, study_key_of, without_retracted
from sso_tune._storage.warm_start.csv_files import is_csv
from sso_tune._storage.warm_start.tables import Table, has_results
from sso_tune._tuning.objective import Objective
from sso_tune._tuning.trial import Record, Result
from sso_tune._types import Array, Indices, Params

# At most this many results are kept from one earlier search.
MAX_RESULTS = 1_000
# At most this many results are ranked into Pareto fronts, which takes quadratic time.
_MAX_PARETO_RESULTS = 2_000
# If an earlier search has more results than that, they are first ranked roughly, by comparing each
# result with this many others.
_N_RIVALS = 500


class Sources(NamedTuple):
    """The earlier searches, ranked once for a new search that minimises and once for maximising.

    The two lists differ if a table does not show whether its values were minimised or maximised.
    """

    minimize: list[Source]
    maximize: list[Source]


def read_sources(warm_start: Any, objective: Objective | None = None) -> Sources:
    """Read every earlier search in ``warm_start``.

    If the new search's ``objective`` has named metrics, a table is ranked by the columns with those
    names.
    """
    objective = objective or Objective("minimize")
    several = isinstance(warm_start, list | tuple)
    sources = Sources([], [])
    for item in warm_start if several else [warm_start]:
        if is_table(item, objective.names):
            found = _read_table(item, objective)
        else:
            found = Sources(*[_read(item)] * 2)
        if not any(source.params for source in found.minimize):
            _checks.warn(f"{_named(item)} has no results yet, so it guides nothing.")
        for kept, new in zip(sources, found, strict=True):
            kept += [source for source in new if source.params and source not in kept]
    return sources


def _named(item: Any) -> str:
    if isinstance(item, str | os.PathLike):
        return f"warm_start={Database(item).name}"
    return f"The {type(item).__name__} in warm_start"


def _read(item: Any) -> list[Source]:
    if isinstance(item, str | os.PathLike | BaseStorage):
        return [_of_study(*study) for study in studies_in(item)]
    # OptunaSearchCV keeps its study in the attribute study_.
    if isinstance(study := getattr(item, "study_", item), Study):
        return [_of_study(study.study_name, study.directions, study.get_trials(deepcopy=False))]
    if hasattr(item, "cv_results_"):
        return [_of_search(item)]
    if hasattr(item, "fit") and hasattr(item, "refit"):
        raise ValueError(f"{_named(item)} has not been fitted. Fit it first, or leave it out.")
    if hasattr(item, "to_study"):
        return _read(item.to_study())
    advice = ""
    if isinstance(item, Mapping) or hasattr(item, "iloc"):
        # A dict or a row of a data frame is probably meant as settings to try.
        advice = (
            " To try good settings first, pass them to Tuner.enqueue or study.enqueue_trial, or "
            "as initial_params of SSOSearchCV."
        )
    raise TypeError(
        "warm_start must be an earlier search: a Tuner, an Optuna study, a storage path, a fitted "
        "search, a data frame or CSV file of results, or a list of those; "
        f"got {_checks.brief(discreet(item))}.{advice}"
    )


def is_table(item: Any, metrics: Sequence[str] = ()) -> bool:
    """Return whether a warm start is a table of results.

    A dict of columns must have a column of results to count as a table. Besides the standard
    headings, such as "value", the names in ``metrics`` are accepted for those columns.
    """
    if isinstance(item, str | os.PathLike):
        return "://" not in str(item) and is_csv(Path(item))
    if isinstance(item, Mapping):
        return has_results(item, metrics) and all(map(_checks.is_batch, item.values()))
    return hasattr(item, "columns")


def _read_table(item: Any, objective: Objective) -> Sources:
    try:
        if isinstance(item, str | os.PathLike):
            table = Table.of_file(Path(item).expanduser(), objective.names)
        else:
            table = Table.of_columns(item)
        if guess := table.guessed_text:
            _checks.warn(
                f"{_named(item)} is not in UTF-8, so its encoding was guessed, as in {guess}. "
                "If that is wrong, save the file as CSV in UTF-8."
            )
        if table.metrics:
            return Sources(*[[_of_cv_results(table, table.metrics[0])]] * 2)
        if source := _of_named_columns(table, objective):
            return Sources([source], [source])
        heading = table.heading_of_values()
        values, keys = table.standings(heading)
        rows, params = np.flatnonzero(~np.isnan(keys)), table.settings([heading])
    except (OSError, ValueError) as error:
        kind = ValueError if isinstance(error, ValueError) else StorageError
        cause = getattr(error, "strerror", None) or error
        raise kind(f"{_named(item)} cannot be read: {cause}.") from None
    params, values, keys = [params[row] for row in rows], values[rows], keys[rows]
    return Sources(*([_source(params, np.column_stack([keys, sign * values]))] for sign in (1, -1)))


def _of_named_columns(table: Table, objective: Objective) -> Source | None:
    """Rank a table's rows by the columns that are named after the objectives and limits.

    Return ``None`` to have the caller rank the rows by the "value" column instead. That is needed
    if the table lacks a column for an objective. It is also preferred if there is one objective, no
    limit applies, and the objective's column repeats the "value" column, because the caller can
    then rank the pruned trials too.
    """
    found = {name: table.heading_of_metric(name) for name in objective.required_names}
    headings = {name: heading for name, heading in found.items() if heading}
    if not (objective.names and headings.keys() >= set(objective.names)):
        return None
    limits = {name: ends for name, ends in objective.limits.items() if name in headings}
    if not (objective.is_several or limits) and table.repeats_the_values(*headings.values()):
        return None
    known = Objective(*objective.directions, names=objective.names, limits=limits)
    metrics = {name: table.complete_numbers(heading) for name, heading in headings.items()}
    params, violations, records = table.settings(headings.values()), table.violations(), []
    has_gap = np.isnan(np.vstack(tuple(metrics.values()))).any(axis=0)
    for row in np.flatnonzero(~has_gap).tolist():
        told = Result(0.0, metrics={name: column[row] for name, column in metrics.items()})
        record = known.measured(Record(id=row, params=params[row], generation=0, **told.fields()))
        if not limits:
            # The old search's constraints count only if no limits of the new search replace them.
            record = dataclasses.replace(record, constraints=(("0", violations[row]),))
        records.append(record)
    return _of_records(records, known)


def studies_in(location: Any) -> list[tuple[str, list[StudyDirection], list[FrozenTrial]]]:
    """Read the name, the directions and the trials of each study in a storage."""
    try:
        with Database(location, create=False).reading() as storage:
            return [
                (str(study.study_name), study.directions, _trials_of(storage, study.study_name))
                for study in storage.get_all_studies()
            ]
    except (StorageError, ValueError) as error:
        raise type(error)(f"In warm_start: {error}") from None


def _trials_of(storage: BaseStorage, name: str) -> list[FrozenTrial]:
    return storage.get_all_trials(storage.get_study_id_from_name(name), deepcopy=False)


def _of_study(
    name: str, directions: Sequence[StudyDirection], trials: Sequence[FrozenTrial]
) -> Source:
    """Rank a study's trials for a warm start.

    Failed trials are left out, since whatever made them fail may have been fixed.
    """
    records = map(as_record, without_retracted(trials))
    results = [r for r in records if r.params and r.state in ("complete", "pruned")]
    return _of_records(results, Objective(*directions), study_key_of(name, trials))


def _of_records(
    records: Sequence[Record], objective: Objective, study_key: StudyKey | None = None
) -> Source:
    if objective.is_several and len(records) > _MAX_PARETO_RESULTS:
        rows = best_and_sample(_roughly_ranked(records, objective), _MAX_PARETO_RESULTS)
        records = [records[row] for row in sorted(rows)]
    losses = objective.history(records).scalar_losses(np.arange(len(records)))
    return _source([record.params for record in records], losses[:, None], study_key)


def _roughly_ranked(records: Sequence[Record], objective: Objective) -> Indices:
    """Order multi-objective results by how many results in a random sample dominate each.

    No result dominates a member of the Pareto front, so the entire front comes early in this order.
    """
    unusable = (np.inf,) * len(objective.directions)
    losses = np.array(
        [objective.losses(r.values) if r.values and r.is_feasible else unusable for r in records]
    )
    rivals = np.random.default_rng(0).permutation(losses)[:_N_RIVALS]
    n_dominating = count_dominators(losses, rivals)
    ranks = losses.argsort(axis=0).argsort(axis=0)
    violations = [sum(max(excess, 0) for _, excess in record.constraints) for record in records]
    return np.lexsort((ranks.min(axis=1), n_dominating, np.array(violations)))


def _of_search(search: Any) -> Source:
    # From scikit-learn 1.10, a halving search's cv_results_ has only its last round.
    table = Table.of_columns(getattr(search, "all_cv_results_", search.cv_results_))
    if "params" not in table.columns or not table.metrics:
        raise ValueError(
            f"{_named(search)} needs 'params' and 'mean_test_score' in its cv_results_, which has "
            f"{_checks.brief(list(table.columns))}. Pass a search that has them."
        )
    named = (getattr(search, option, None) for option in ("steer_by", "refit"))
    metric = next((name for name in named if name in table.metrics), table.metrics[0])
    return _of_cv_results(table, metric, getattr(search, "resource", None))


def _of_cv_results(table: Table, metric: str, resource: str | None = None) -> Source:
    scores = table.numbers(f"mean_test_{metric}")
    # Prefer the table's ranks, because sso_tune's ranks tell a numeric error_score apart from a
    # real score.
    ranks = table.numbers(name) if (name := f"rank_test_{metric}") in table.columns else -scores
    # Successive halving scores each round on more data, so a candidate that reached a later round
    # ranks higher, whatever its score.
    rounds = table.numbers("iter") if "iter" in table.columns else np.zeros(len(scores))
    params = [_plain(row) for row in table.settings()]
    params = [{name: value for name, value in row.items() if name != resource} for row in params]
    latest = {repr(params[row]): row for row in rounds.argsort(kind="stable").tolist()}
    # If one fold failed for every candidate, no candidate has a mean score, but sso_tune's ranks
    # are still valid.
    failed = ranks == ranks.max(initial=0) if np.isnan(scores).all() else np.isnan(scores)
    rows = [index for index in latest.values() if not failed[index]]
    keys = np.column_stack([-rounds, ranks])
    return _source([params[row] for row in rows], keys[rows])


def _source(params: Sequence[Params], keys: Array, study_key: StudyKey | None = None) -> Source:
    """Rank an earlier search's settings by their sort ``keys``, and return them as a `Source`.

    Only the order of the keys is kept, so their scale does not matter.
    """
    ranks = dense_ranks(keys)
    rows = best_and_sample(ranks.argsort(kind="stable"), MAX_RESULTS)
    return Source([_plain(params[row]) for row in rows], ranks[rows].tolist(), study_key)


def _plain(params: Mapping[str, Any]) -> Params:
    """Replace each object in ``params`` with its label, which `Choices.accept` recognises."""
    values = {str(name): built_in(value) for name, value in params.items()}
    return {
        name: value if value is None or type(value) in (bool, int, float, str) else label(value)
        for name, value in values.items()
    }
