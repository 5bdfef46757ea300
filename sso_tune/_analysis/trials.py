"""Hold the finished trials of any run, in the one form that summaries and plots work on."""

import dataclasses
import functools
import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution

from sso_tune import _checks
from sso_tune._optuna.distributions import axis_of, is_compatible, widen
from sso_tune._sklearn.shared.scores import folds_run, last_line
from sso_tune._space.choices import is_number
from sso_tune._space.inferred import InferredSpace
from sso_tune._storage.trials import stored_value
from sso_tune._tuning.confirmations import PairedRuns
from sso_tune._tuning.objective import Objective
from sso_tune._tuning.trial import ERROR, INSTANCE, Record
from sso_tune._types import Array, Params

_EXCEPTION = re.compile(r"^(?:[\w<>]+\.)*(\w*(?:Error|Exception)\b.*)", re.MULTILINE)


@dataclass
class TrialHistory:
    """The finished trials of a run, in order of id.

    A parameter value that is an arbitrary object is replaced by a text label.
    """

    finished: list[Record]
    objective: Objective
    # This holds the distributions of each trial's parameters, by trial id.
    own_distributions: dict[int, dict[str, BaseDistribution]]
    # This holds each trial's settings without labels, by id. An Optuna study has only the labels.
    unlabelled: Mapping[int, Params] = field(default_factory=dict)
    # The values of these parameters were learnt in training, and not searched.
    learnt_names: Collection[str] = ()
    # In successive halving, these are the ids of the trials that ran in a different round from the
    # best trial. Their scores are not comparable with the best trial's score.
    other_samples: set[int] = field(default_factory=set)
    # This is the trial that a fitted search chose, which need not have the highest score.
    chosen: Record | None = None
    chosen_params: Params | None = None
    # The ranges of these parameters may be widened when the run is resumed.
    widenable: set[str] = field(default_factory=set)
    # These parameters had values in some trials that the space no longer has.
    narrowed: set[str] = field(default_factory=set)
    # This is the YAML file that the space was read from, if any.
    file: str | None = None
    # This is true if the same settings are known to give the same result every time.
    is_seeded: bool = False
    # This is the share of the rows that each fold tests on, or 0 if the folds do not overlap.
    test_share: float = 0.0
    confirmations: list[PairedRuns] = field(default_factory=list)
    # These are the ids of the trials that had the baseline's settings, if the run has said which.
    baseline_ids: set[int] | None = None

    @functools.cached_property
    def distributions(self) -> dict[str, BaseDistribution]:
        """Return the widest distribution of each parameter that was searched."""
        widest: dict[str, BaseDistribution] = {}
        for name, one in (pair for own in self.own_distributions.values() for pair in own.items()):
            widest[name] = _covering(widest.get(name, one), one)
        return {n: one for n, one in widest.items() if not (one.single() or n in self.learnt_names)}

    @functools.cached_property
    def fold_scores(self) -> dict[int, Array]:
        return {record.id: _fold_scores(record) for record in self.finished if record.values}

    @functools.cached_property
    def errors(self) -> list[str | None]:
        """Return the message of each failed trial, or ``None`` where it left none."""
        return [_error(record) for record in self.finished if record.state == "failed"]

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
    def baseline(self) -> Record | None:
        """Return the untuned model's trial or else the baseline's, if it has a result.

        Unless the run says otherwise, the baseline has the first enqueued settings. If they were
        tried several times, its values are the means.
        """
        complete = [record for record in self.comparable if record.values]
        if untuned := [record for record in complete if not record.params]:
            return untuned[0]
        if self.baseline_ids is None:
            first = [record.params for record in self.comparable if record.enqueued][:1]
            own = [record for record in complete if record.params in first]
        else:
            own = [record for record in complete if record.id in self.baseline_ids]
        if not own:
            return None
        means = np.mean([record.values or () for record in own], axis=0)
        return dataclasses.replace(own[0], values=tuple(means.tolist()))

    @functools.cached_property
    def box(self) -> InferredSpace:
        return InferredSpace({name: axis_of(one) for name, one in self.distributions.items()})

    def points(self, records: list[Record]) -> Array:
        """Return the trials' settings as coordinates in [0, 1], with NaN for absent parameters."""
        return np.array([self.box.encode(record.params) for record in records])

    def own_params(self, record: Record) -> Params:
        """Return a trial's settings, with the user's own objects in place of their labels."""
        if record is self.chosen and self.chosen_params is not None:
            return self.chosen_params
        return self.unlabelled.get(record.id, record.params)

    def index_of(self, objective: Any, argument: str) -> int:
        """Return the index of an objective that the user gave by name or by index."""
        names = self.objective.names
        if not isinstance(objective, str):
            return _checks.whole_number(argument, objective, 0, len(self.objective.directions) - 1)
        if objective not in names:
            raise ValueError(
                f"{argument}={objective!r} is none of the run's objectives, "
                f"{names or 'which have no names. Give its place, from 0'}."
                + _checks.did_you_mean(objective, names)
            )
        return names.index(objective)

    def only(self, index: int) -> Self:
        """Return the results for the objective at ``index`` alone.

        A pruned trial's last reported value is put in its ``estimate`` field.
        """
        records = [
            dataclasses.replace(
                record,
                values=record.values and record.values[index : index + 1],
                estimate=None if record.values else stored_value(record),
            )
            for record in self.finished
        ]
        direction, names = self.objective.directions[index], self.objective.names[index : index + 1]
        return dataclasses.replace(
            self, finished=records, objective=Objective(direction, names=names), chosen=None
        )


def _covering(known: Any, new: Any) -> BaseDistribution:
    """Return a distribution with the values of both, even if a list has changed between them."""
    if known == new or is_compatible(known, new):
        return widen(known, new)
    lists = [one for one in (known, new) if isinstance(one, CategoricalDistribution)]
    values = [value for one in lists for value in one.choices]
    if len(lists) == 2:
        return CategoricalDistribution(
            [*known.choices, *(v for v in new.choices if v not in known.choices)]
        )
    if not (lists and all(map(is_number, values))):
        return known
    bounds = new if lists[0] is known else known
    low, high = min(bounds.low, *values), max(bounds.high, *values)
    return FloatDistribution(low, high, log=bounds.log and low > 0)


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
    details = record.details or {}
    if text := details.get(ERROR):
        text = next(iter(_EXCEPTION.findall(text.partition("\n")[0])), text)
    return f"on {details[INSTANCE]}: {text or 'None or NaN'}" if INSTANCE in details else text
