"""An in-memory index of a run's records."""

import dataclasses
import math
from collections import Counter

from sso_tune import _checks
from sso_tune._pruning.pruning import Pruning
from sso_tune._space.space import Space
from sso_tune._tuning.objective import Objective
from sso_tune._tuning.trial import Record
from sso_tune._types import Array, Params


class Imputation:
    """Gives failed trials substitute values for the search to learn from.

    This base class gives no values.
    """

    # The basis is whatever the imputed values depend on. When it changes, any of them may change.
    basis: object = None

    def learn(self, record: Record) -> None:
        """Learn from a finished record. The order of the records must not affect the outcome."""

    def value(self, record: Record) -> float | None:
        """Return the value to impute for a failed record, or ``None`` if there is none."""
        return None


class TrialIndex:
    """Indexes records by id, state and point. Only `apply` changes a record."""

    def __init__(self, space: Space, objective: Objective, n_warmup_steps: int) -> None:
        self.space, self.objective = space, objective
        self.records: dict[int, Record] = {}
        self.unfinished: dict[int, Record] = {}
        # The finished records are in their order of arrival.
        self.finished: list[Record] = []
        # This list is like ``self.finished``, but keeps retracted results, so that the position of
        # a result never changes.
        self.arrivals: list[Record] = []
        self.n_retractions = 0
        self.points: dict[int, Array] = {}
        self.best: Record | None = None
        self._has_outside_results = False
        self.pruning, self._n_warmup_steps = Pruning(n_warmup_steps), n_warmup_steps
        # These trials restarted their step count, and so overwrote their learning curves.
        self.restarted: set[int] = set()
        self.imputation = Imputation()
        # For each trial that was asked for, this set holds the number of results that the run had
        # at that moment.
        self.ask_marks: set[int] = set()
        self.cancelled: list[Record] = []
        self.generation = 0
        self._generation_sizes: Counter[int] = Counter()
        self._uses: dict[bytes, set[int]] = {}

    def apply(self, record: Record) -> None:
        record, before = self.objective.measured(record), self.records.get(record.id)
        # This version of the trial has been retracted, and was read after its replacement.
        if before is not None and record.number < before.number:
            self.arrivals += [record] if record.finished else []
            return
        if before is not None and record.number > before.number:
            self._unlearn(before)
        elif before is not None and record.id not in self.unfinished:
            return
        # A running Optuna trial gains its parameters one by one, so it may turn out to belong to a
        # branch of the space with more parameters. Its point is then encoded again.
        if before is None or before.params.keys() != record.params.keys():
            point = self.points[record.id] = self.space.locate(record.params)
            if is_outside := not self.space.spans(record.params):
                record = dataclasses.replace(record, is_outside=is_outside)
            else:
                self._uses.setdefault(point.tobytes(), set()).add(record.id)
        # Keep the settings that we read first, because the store checks a result against them.
        elif not record.finished:
            record = dataclasses.replace(record, params=before.params, is_outside=before.is_outside)
        elif before.is_outside:
            record = dataclasses.replace(record, is_outside=True)
        if record.state != "queued" and (before is None or before.state == "queued"):
            self._generation_sizes[record.generation] += 1
            self.generation = max(self.generation, record.generation)
        if record.results_seen is not None:
            self.ask_marks.add(record.results_seen)
        self.records[record.id] = record
        if record.state == "cancelled":
            self.cancelled.append(record)
            self.unfinished.pop(record.id, None)
            self._uses.get(self.points[record.id].tobytes(), set()).discard(record.id)
            return
        if not record.finished:
            self.unfinished[record.id] = record
            return
        self.finished.append(record)
        self._has_outside_results |= record.is_outside
        self.arrivals.append(record)
        self.imputation.learn(record)
        self._show_to_pruning(record)
        self.unfinished.pop(record.id, None)
        self.best = self.objective.best([self.best or record, record])

    def is_retracted(self, record: Record) -> bool:
        return self.records[record.id].number != record.number

    def _show_to_pruning(self, record: Record) -> None:
        if record.id not in self.restarted:
            loss, curve = self.objective.final_loss(record), self.objective.curve(record.reports)
            self.pruning.add(record.id, loss, curve)

    def _unlearn(self, retracted: Record) -> None:
        """Remove a retracted result from the finished records, the best and the pruning rule."""
        self.n_retractions += 1
        self.finished = [record for record in self.finished if record.id != retracted.id]
        self.best = self.objective.best(self.finished)
        self.restarted.discard(retracted.id)
        self.pruning = Pruning(self._n_warmup_steps)
        for record in self.finished:
            self._show_to_pruning(record)

    def imputed(self, record: Record) -> float | None:
        return self.imputation.value(record) if record.state == "failed" else None

    def note_restart(self, id_: int) -> None:
        self.restarted.add(id_)

    def use(self, imputation: Imputation) -> None:
        self.imputation = imputation
        for record in self.finished:
            imputation.learn(record)

    def in_state(self, state: str) -> list[Record]:
        """Return the unfinished records in ``state``, "queued" or "pending", in order of id."""
        return [record for _, record in sorted(self.unfinished.items()) if record.state == state]

    def require_open(self, id_: int) -> None:
        """Raise `ValueError`, with advice for the user, unless the trial ``id_`` is pending."""
        record = self.records.get(id_)
        if record is None or record.state == "queued":
            open_ids = [other.id for other in self.in_state("pending")]
            raise ValueError(
                f"Unknown candidate id {id_}; the open asks are {_checks.brief(open_ids)}. "
                "For a result that was never asked for, use observe(params, value)."
            )
        if record.state == "cancelled":
            raise ValueError(
                f"Candidate {id_} was cancelled. To add a result for its settings, "
                "use observe(params, value)."
            )
        if record.state == "pruned":
            raise ValueError(
                f"Candidate {id_} was pruned, which finished it. Once report() returns True, "
                "stop training and tell nothing. To add a result, use observe(params, value)."
            )
        if record.finished:
            raise ValueError(
                f"Candidate {id_} was already told ({record.as_told()}). "
                f"If that was wrong, call retract({id_}) first. "
                "To add another measurement of it, use observe(params, value)."
            )

    def with_params(self, params: Params) -> list[Record]:
        ids = self._uses.get(self.space.encode(params).tobytes(), ())
        return [self.records[id_] for id_ in ids]

    def second_chances(self) -> tuple[list[Params], list[Params]]:
        """Return the stopped settings that may have lost only to results outside today's space.

        The first list has those that are estimated to beat the best, the most promising first. The
        second has the others. Each setting gets one more trial at most.
        """
        if not self._has_outside_results or self.objective.is_several:
            return [], []
        if self.objective.better_outside(self.finished, self.best) is None:
            return [], []

        def loss(value: float | None) -> float:
            return math.inf if value is None else self.objective.loss(value)

        stopped = [r for r in self.finished if r.state == "pruned" and not r.is_outside]
        due = [r for r in stopped if self._uses[self.points[r.id].tobytes()] == {r.id}]
        due = [r for r in due if self.space.holds(r.params) and self.space.is_allowed(r.params)]
        due.sort(key=lambda record: loss(record.estimate))
        to_beat = loss(self.best.value if self.best else None)
        n_promising = sum(loss(record.estimate) < to_beat for record in due)
        settings = [dict(record.params) for record in due]
        return settings[:n_promising], settings[n_promising:]

    def next_generation(self, count: int, size: int) -> int:
        """Return the number of the generation that ``count`` new trials belong to.

        ``size`` is the population size. The trials join the current generation if it is empty or
        has room for all of them. Otherwise they start the next generation.
        """
        n_members = self._generation_sizes[self.generation]
        is_full = n_members > 0 and n_members + count > size
        return self.generation + 1 if is_full else self.generation
