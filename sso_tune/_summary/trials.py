"""Gather what a summary needs from a tuner, a study or a fitted search."""

import functools
import itertools
import math
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution

from sso_tune._optuna.distributions import axis_of, widen
from sso_tune._reading import complete_table, is_search, read_run
from sso_tune._sklearn.shared.scores import folds_run, last_line
from sso_tune._space.inferred import InferredSpace
from sso_tune._space.widening import is_range
from sso_tune._summary.seeding import is_seeded
from sso_tune._tuner import Tuner
from sso_tune._tuning.objective import Objective
from sso_tune._tuning.run import Run
from sso_tune._tuning.trial import ERROR, Record
from sso_tune._types import Array, Params

_EXCEPTION = re.compile(r"^(?:[\w<>]+\.)*(\w*(?:Error|Exception)\b.*)", re.MULTILINE)


@dataclass
class TrialHistory:
    finished: list[Record]
    objective: Objective
    # This holds the widest distribution of each parameter that was searched.
    distributions: dict[str, BaseDistribution]
    fold_scores: dict[int, Array]  # by id
    # There is one entry for each failed trial, which is ``None`` if it left no message.
    errors: list[str | None]
    # In successive halving, these are the ids of the trials that ran in a different round from the
    # best trial. Their scores are not comparable with the best trial's score.
    other_samples: set[int] = field(default_factory=set)
    # This is the trial that a fitted search chose, which need not have the highest score.
    chosen: Record | None = None
    chosen_params: Params | None = None
    # The ranges of these parameters may be widened when the run is resumed.
    widenable: set[str] = field(default_factory=set)
    # This is the YAML file that the space was read from, if any.
    file: str | None = None
    # This is true if the same settings are known to give the same result every time.
    is_seeded: bool = False
    # This is the share of the rows that each fold tests on, or 0 if the folds do not overlap.
    test_share: float = 0.0

    @functools.cached_property
    def comparable(self) -> list[Record]:
        return [record for record in self.finished if record.id not in self.other_samples]

    @functools.cached_property
    def results(self) -> list[Record]:
        """Return the comparable trials that did not fail."""
        return [record for record in self.comparable if record.state != "failed"]

    @functools.cached_property
    def searched(self) -> list[Record]:
        """Return the comparable trials that have parameters and did not fail."""
        return [record for record in self.results if record.params]

    @functools.cached_property
    def front(self) -> list[Record]:
        return self.objective.front(self.comparable)

    @property
    def best(self) -> Record | None:
        return self.chosen or next(iter(self.front), None)

    @functools.cached_property
    def box(self) -> InferredSpace:
        return InferredSpace({name: axis_of(one) for name, one in self.distributions.items()})

    def points(self, records: list[Record]) -> Array:
        """Return the trials' settings as coordinates in [0, 1], with NaN for absent parameters."""
        return np.array([self.box.encode(record.params) for record in records])


def users_params(run: Any, trials: TrialHistory, record: Record) -> Params:
    """Return a trial's settings with the user's own objects in place of their text labels.

    An Optuna study keeps only the labels of most objects, so if ``run`` is a study, the settings
    still hold labels.
    """
    if record is trials.chosen and trials.chosen_params is not None:
        return trials.chosen_params
    if is_search(run):
        return dict(complete_table(run)["params"][[r.id for r in trials.finished].index(record.id)])
    if isinstance(run, Tuner):
        return next(candidate.params for candidate in run.history if candidate.id == record.id)
    return record.params


def read_trials(run: Any) -> TrialHistory:
    records, of_each, objective = read_run(run)
    distributions: dict[str, BaseDistribution] = {}
    for name, one in (pair for of_trial in of_each.values() for pair in of_trial.items()):
        distributions[name] = widen(distributions.get(name, one), one)
    trials = TrialHistory(
        records,
        objective,
        {name: one for name, one in distributions.items() if not one.single()},
        {record.id: _fold_scores(record) for record in records if record.values},
        [_error(record) for record in records if record.state == "failed"],
    )
    if is_search(run):
        _follow_search(trials, run)
    if isinstance(run, Tuner):
        trials.file, trials.widenable = run._file, _widenable(run._run)
    return trials


def _widenable(run: Run) -> set[str]:
    """Return the names of the parameters whose ranges may be widened when the run is resumed.

    These are the parameters that are numeric ranges in every branch of the space that has them. For
    a run without storage, the set is empty.
    """
    entries = [entry for branch in run.space.branches for entry in branch.items()]
    others = {name for name, axis in entries if not is_range(axis.describe())}
    return set(run.space.parameter_names) - others if run.store.address() else set()


def _follow_search(trials: TrialHistory, search: Any) -> None:
    """Record in ``trials`` how a fitted search scored its trials, and which it chose as its best.

    Also leave out the parameters whose values were learnt in training rather than searched. In
    successive halving, mark the trials of other rounds, whose scores are not comparable with the
    chosen trial's score.
    """
    table = complete_table(search)
    scored = itertools.compress(table["params"], (record.values for record in trials.finished))
    trials.is_seeded, trials.test_share = is_seeded(search, scored), _test_share(search)
    for name in getattr(search, "_trials", {}).get("learnt_names", ()):
        trials.distributions.pop(name, None)
    if not hasattr(search, "best_index_"):
        return
    # best_index_ counts the rows of cv_results_, which are the last rows of the complete table.
    best = search.best_index_ + len(table["params"]) - len(search.cv_results_["params"])
    if not trials.finished[best].values:
        return
    trials.chosen, trials.chosen_params = trials.finished[best], search.best_params_
    if "iter" in table:
        is_other = table["iter"] != table["iter"][best]
        trials.other_samples = {r.id for r in itertools.compress(trials.finished, is_other)}


def _test_share(search: Any) -> float:
    """Return the share of the rows in each test set of a splitter that reuses rows, or else 0."""
    if hasattr(search.cv, "n_repeats"):
        return float(search.cv.n_repeats / search.n_splits_)
    if not hasattr(search.cv, "train_size"):
        return 0.0
    size, rest = search.cv.test_size, search.cv.train_size
    # A size may also be a number of rows. The number of all rows is unknown, so a usual share
    # stands in for it.
    return size if isinstance(size, float) else 1 - rest if isinstance(rest, float) else 0.2


def _fold_scores(record: Record) -> Array:
    """Return the fold scores whose mean is the trial's value.

    With several metrics, these are the scores of the metric whose mean is closest to that value.
    """
    scores = [fold["test_scores"] for fold in folds_run(record).values()]
    if scores and isinstance(scores[0], dict):
        by_metric = np.array([list(one.values()) for one in scores], dtype=float).T
        return min(by_metric, key=lambda row: np.fmin(abs(row.mean() - record.value), math.inf))
    return np.array(scores, dtype=float)


def _error(record: Record) -> str | None:
    traces = (fold.get("fit_error") for fold in folds_run(record).values())
    if trace := next(filter(None, traces), None):
        return [last_line(trace), *_EXCEPTION.findall(trace)][-1]
    text = (record.details or {}).get(ERROR)
    return text and next(iter(_EXCEPTION.findall(text.partition("\n")[0])), text)
