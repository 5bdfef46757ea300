"""Take over the trials of a warm start that had the same data, model and metric."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from typing import Any

from optuna import Study
from optuna.storages import BaseStorage
from optuna.trial import FrozenTrial

from sso_tune._sklearn.auto.trials import CANDIDATE, IMPORTED, Trial, read_trial
from sso_tune._sklearn.shared.scores import renumbered
from sso_tune._space.space import Space
from sso_tune._storage import trials as stored_trials
from sso_tune._storage.codec import Codec
from sso_tune._storage.warm_start.sources import is_table, studies_in
from sso_tune._tuning.run import Run
from sso_tune._tuning.serialisation import load_records
from sso_tune._tuning.trial import Record, Result

# Under this key, a fitted search keeps all the records of its run.
FITS = "fits"


def trials_of_problem(item: Any, problem: str, space: Space, searched: Space) -> list[Trial]:
    """Return a warm start's trials if they are of this problem, or else an empty list.

    ``problem`` is the hash of the data, the model and the metric. The trials are decoded with
    ``space``, which covers every kind of trial. ``searched`` is the space that candidates are now
    drawn from, and stored candidates that it does not allow are left out.
    """
    for records in _runs_in(item, space):
        trials = [t for t in map(read_trial, records) if t and t.plan.problem == problem]
        if trials:
            return [t for t in trials if t.setting != CANDIDATE or _may_be_tried(t, searched)]
    return []


def copy_trials(trials: Sequence[Trial], run: Run) -> None:
    """Add trials to a run, under new ids."""
    new_ids: dict[int, int] = {}
    for record in (trial.record for trial in trials):
        # A trial with an estimated score is skipped if none of the trials that the estimate was
        # based on has been copied.
        if (details := renumbered(record.details or {}, new_ids)) is not None:
            value = record.value_or_estimate
            result = Result(
                float("nan") if value is None else value,
                record.cost,
                details | {IMPORTED: True},
                pruned=record.state == "pruned",
            )
            new_ids[record.id] = run.observe(record.params, result).id


def _may_be_tried(trial: Trial, searched: Space) -> bool:
    params = trial.record.params
    return searched.holds(params) and searched.is_allowed(params)


def _runs_in(item: Any, space: Space) -> Iterator[list[Record]]:
    """Yield the finished records of each run in a warm start, in the order of their results."""
    if isinstance(item, Study):
        yield _records_of(item.get_trials(deepcopy=False), space)
    elif isinstance(item, str | os.PathLike | BaseStorage) and not is_table(item):
        yield from (_records_of(trials, space) for *_, trials in studies_in(item))
    else:
        records = []
        for row in getattr(item, "_trials", {}).get(FITS, ()) if hasattr(item, "fit") else ():
            # A record that lies outside the current space is skipped.
            with contextlib.suppress(ValueError):
                records += load_records([row], space)
        yield records


def _records_of(trials: Sequence[FrozenTrial], space: Space) -> list[Record]:
    codec, records = Codec(space), []
    for trial in trials:
        codec.follow(trial.distributions)
        if trial.state.is_finished() and (record := stored_trials.read(trial, codec)):
            records.append(record)
    return stored_trials.in_order(records, 0)
