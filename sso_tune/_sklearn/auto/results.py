"""Describe a finished search: as records, as a table and in words."""

import dataclasses
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.stats import rankdata

from sso_tune._options import POPULATION_SIZE
from sso_tune._quiet import ignoring_warnings
from sso_tune._ranking import dense_ranks
from sso_tune._sklearn.auto.staged_search import StagedSearch
from sso_tune._sklearn.auto.trials import BASELINE, without_training
from sso_tune._sklearn.shared import private
from sso_tune._sklearn.shared.cv_results import Table, make_table
from sso_tune._sklearn.shared.scores import renumbered
from sso_tune._space.branch import Branch
from sso_tune._space.parameters import Float, Int
from sso_tune._space.space import Space
from sso_tune._tuning.trial import Record, Result
from sso_tune._types import Params


class Results:
    """The results of a search, with one row for each evaluation.

    The winner's row has the parameters of the final model.
    """

    def __init__(self, search: StagedSearch) -> None:
        winner = search.winner
        assert winner is not None
        self._search, self._training, self._final = search, search.training, search.final.best
        # A search that had no result at first may have begun again on other splits. Only the stages
        # that have as many splits as the winner are reported.
        stages = [stage.evaluations for stage in search.stages] if search.last_stage else [[winner]]
        self._stages = [rows for rows in stages if rows and rows[0].n_splits == winner.n_splits]
        self._rows = [evaluation for stage in self._stages for evaluation in stage]
        self._iterations = np.array([i for i, stage in enumerate(self._stages) for _ in stage])
        self._row_of_trial = {evaluation.id: row for row, evaluation in enumerate(self._rows)}
        self.best_index, self.n_splits = self._row_of_trial[winner.id], winner.n_splits
        self._params = [search.training.learnt_params(evaluation) for evaluation in self._rows]
        if self._final:
            self._params[self.best_index] = self._final.params
        # A score may have been estimated from a baseline that has been trained again since.
        baseline_rows = {e.plan: row for row, e in enumerate(self._rows) if e.is_baseline}
        self._row_of_reference = self._row_of_trial | {
            trial.record.id: baseline_rows[trial.plan]
            for trial in search.trials.earlier
            if trial.setting == BASELINE and trial.plan in baseline_rows
        }
        self._records = list(map(self._record, range(len(self._rows))))

    def table(self, estimator: private.SearchBase) -> Table:
        records = [
            dataclasses.replace(record, params=self._baseline_values() | record.params)
            if evaluation.is_baseline
            else record
            for record, evaluation in zip(self._records, self._rows, strict=True)
        ]
        # Silence scikit-learn's warnings about failed fits, since `warnings` reports those.
        with ignoring_warnings():
            table, _ = make_table(estimator, records, self.n_splits, race=True, steer_by="score")
        is_loser = np.arange(len(records)) != self.best_index
        keys = (
            is_loser,
            np.isnan(table["mean_test_score"]),
            -self._iterations,
            table["rank_test_score"],
        )
        ranks = rankdata(dense_ranks(np.column_stack(keys)), method="min")
        table["rank_test_score"], table["iter"] = ranks.astype(np.int32), self._iterations
        table["n_resources"] = np.array([evaluation.n_rows for evaluation in self._rows])
        return table

    def trials(self) -> tuple[Space, list[Record]]:
        """Return a space and the records in it, from which a study can be made.

        Trials from other stages than the winner's count as pruned, because their scores come from
        samples of another size.
        """
        last, records = self._iterations[self.best_index], []
        for row, record in enumerate(self._records):
            if record.value is not None and self._iterations[row] != last:
                stopped = Result(record.value, record.cost, record.details, pruned=True)
                record = dataclasses.replace(record, **stopped.fields())
            # The baseline may lie outside the space, so it is recorded without parameters. The
            # space gets an empty branch for it.
            is_baseline = self._rows[row].is_baseline
            records.append(dataclasses.replace(record, params={}) if is_baseline else record)
        branches = [
            self._widened(branch, settled, records)
            for branch in self._training.space.branches
            for settled in self._settled_beside(branch, records)
        ]
        # Only a probe was scored, and its setting may have just some of the parameters.
        if not self._search.last_stage:
            branches = [{name: [value] for name, value in records[0].params.items()}]
        return Space([*filter(None, branches), {}]), records

    def _settled_beside(self, branch: Branch, records: list[Record]) -> list[tuple[str, ...]]:
        """Return the names of the parameters that trials have in addition to this branch's own.

        Training adds such parameters, for example a booster's number of rounds. Trials may differ
        in which were added, so there is one tuple of names for each distinct combination.
        """
        found = []
        for params in (record.params for record in records):
            active = branch.keys() - branch.inactive(params)
            added = tuple(name for name in params if name not in active)
            if active <= params.keys() and self._training.learnt_names.issuperset(added):
                found.append(added)
        return list(dict.fromkeys(found))

    def _widened(self, branch: Branch, settled: Sequence[str], records: list[Record]) -> Params:
        """Return a branch of the space as a dict, widened to hold the values set by training.

        An example is the number of rounds that early stopping found. The exported space must hold
        such values, because the records have them as parameters.
        """
        widened = branch.as_written()
        searched = [name for name in branch if name in self._training.learnt_names]
        for name in dict.fromkeys([*searched, *settled]):
            values = list(dict.fromkeys(r.params[name] for r in records if name in r.params))
            # The time limit may have cut the rounds to a number that is not in the space.
            if name not in settled and all(map(branch[name].holds, values)):
                continue
            kind = Int if isinstance(values[0], int) else Float
            widened[name] = kind(min(values), max(values), log=True) if len(values) > 1 else values
        return widened

    def in_words(self) -> str:
        sizes = ", then ".join(
            f"{len(stage):,} setting{'s' if len(stage) > 1 else ''} on {stage[0].n_rows:,} rows"
            for stage in self._stages
        )
        sentences = [
            f"{self._splits_in_words()}: {sizes}.",
            f"The metric was {self._search.subject.metric.name}.",
            *self._remarks(),
            self._final_in_words(),
        ]
        return " ".join(sentences)

    def _final_in_words(self) -> str:
        if self._final is None:
            return "There is no final model."
        n_rows = self._search.subject.n_rows
        rows = "all" if self._final.n_rows == n_rows else f"{self._final.n_rows:,} of the"
        return f"The final model has {rows} {n_rows:,} rows."

    def _splits_in_words(self) -> str:
        search, count = self._search, self.n_splits
        if not search.last_stage:
            return "There was no time to search. One setting was scored on one split"
        if not search.fitter.sampler.chooses_the_splits:
            return f"The {count} raced splits of cv" if count > 1 else "The one split of cv"
        return f"{count} raced folds" if count > 1 else "A holdout of a fifth of the rows"

    def _remarks(self) -> Iterator[str]:
        training, winner = self._training, self._rows[self.best_index]
        earlier = {trial.record.id for trial in self._search.trials.earlier}
        if count := len(earlier & self._row_of_trial.keys()):
            yield f"Of these results, {count:,} came from an earlier search."
        if corrections := self._search.subject.metric.corrections:
            yield f"Settings were scored {' and '.join(corrections)}."
        if self._search.subject.structure.copies is not None:
            yield "Copies of a row were kept on the same side of each split."
        if training.why_ordinary:
            yield f"It was searched as an ordinary model, since {training.why_ordinary}."
        if winner.is_baseline and len(self._rows) > 1:
            changed = ", as changed to obey where" if training.baseline_changes else ""
            yield f"None was clearly better than the estimator's own{changed}."
        final, scored = self._params[self.best_index], training.learnt_params(winner)
        names = sorted(training.learnt_names & final.keys() & scored.keys())
        if changes := [f"{name}={scored[name]}" for name in names if final[name] != scored[name]]:
            yield f"The winner was scored with {' and '.join(changes)}."

    def warnings(self, seconds: float) -> Iterator[str]:
        n_rows, plan = self._search.subject.n_rows, self._rows[self.best_index].plan
        if plan.dead_splits:
            yield (
                f"The splits {list(plan.dead_splits)} were left out, since the estimator's own "
                "settings have no score on them. Change cv so that each can be fitted and scored."
            )
        in_time = [e for e in self._rows if not e.was_too_slow]
        if reasons := Counter(evaluation.failure for evaluation in in_time if evaluation.failure):
            yield (
                f"{reasons.total()} of {len(self._rows)} settings failed. The most common reason: "
                f"{reasons.most_common(1)[0][0]}"
            )
        if self._final and self._final.n_rows < n_rows:
            yield (
                f"The final model was fitted on {self._final.n_rows:,} of the {n_rows:,} rows, "
                f"since seconds={seconds:g} was too short for all. Give it more time to use them."
            )

    def _baseline_values(self) -> Params:
        baseline = self._training.estimator.get_params()
        return {
            name: baseline[name]
            for name in self._training.space.parameter_names
            if name in baseline
        }

    def _record(self, row: int) -> Record:
        """Return the trial record for one row of the results, with the row's index as its id.

        Its parameters include the values that training found, such as a booster's rounds.
        """
        evaluation = self._rows[row]
        stored = self._search.trials.run.record(evaluation.id)
        details = renumbered(without_training(stored, self.n_splits), self._row_of_reference)
        result = Result(evaluation.score, stored.cost, details, pruned=not evaluation.is_complete)
        return Record(
            id=row,
            params=self._params[row],
            generation=row // POPULATION_SIZE,
            started=stored.started,
            ended=stored.ended,
            **result.fields(),
        )
