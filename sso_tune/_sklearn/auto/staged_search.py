"""Carry out one ``fit`` of `SSOAutoSearch`: time the model, race candidates and fit the best."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from sso_tune import _checks
from sso_tune._clock import Timer
from sso_tune._quiet import thread_is_quiet
from sso_tune._sklearn.auto import planning
from sso_tune._sklearn.auto.advice import note_unreadable_data
from sso_tune._sklearn.auto.evaluation import Evaluation
from sso_tune._sklearn.auto.evaluators.baseline import BaselineEvaluator, fit_on_fewer_rows
from sso_tune._sklearn.auto.evaluators.candidates import CandidateEvaluator
from sso_tune._sklearn.auto.final import Refit
from sso_tune._sklearn.auto.fitting.fitter import Fitter
from sso_tune._sklearn.auto.fitting.pools import Pools
from sso_tune._sklearn.auto.focusing import focus_on
from sso_tune._sklearn.auto.kept_models import KeptModels
from sso_tune._sklearn.auto.plan import Plan
from sso_tune._sklearn.auto.probing import Probes
from sso_tune._sklearn.auto.resuming.opening import OpenRun
from sso_tune._sklearn.auto.stage import Stage, StageContext
from sso_tune._sklearn.auto.subject import Subject
from sso_tune._sklearn.auto.training.pace import INSTANT
from sso_tune._sklearn.auto.trials import BASELINE
from sso_tune._sklearn.shared.reporting import Reporter

# Without ``n_iter``, a stage tries at most this many candidates times the square of the number of
# parameters. More candidates would only fit the noise.
_CANDIDATES_PER_SQUARE = 25
# The search's models join an ensemble only if they were trained on at least this share of the final
# model's rows. Models with fewer rows would make the ensemble worse.
_SHARE_OF_ROWS = 0.6


@dataclass(frozen=True)
class Budget:
    """The limits on a search's time and on its number of settings. Either may be infinite."""

    # ``seconds`` is the value that the user gave, while ``deadline`` ends slightly earlier.
    seconds: float
    deadline: Timer
    # This limit includes the settings that are already in the storage.
    n_settings: float


class StagedSearch:
    """Finds the best setting, and leaves enough time to fit it as the final model."""

    def __init__(
        self,
        subject: Subject,
        opened: OpenRun,
        budget: Budget,
        pools: Pools,
        reporter: Reporter,
        *,
        keeps_models: bool,
    ) -> None:
        self.subject, self.trials, self._sources = subject, opened.trials, opened.sources
        self.study_name = opened.study_name
        self.budget, self._deadline = budget, budget.deadline
        self._pools, self._reporter, self._keeps_models = pools, reporter, keeps_models
        self._models = KeptModels(for_an_ensemble=keeps_models)
        self._stages: dict[Plan, Stage] = {}
        # This becomes true if a callback asks the search to stop.
        self._was_stopped = False
        self._fit_by(opened.plan)

    @property
    def stages(self) -> list[Stage]:
        """The stages in the order in which they began. Some may have no trials."""
        return list(self._stages.values())

    @property
    def last_stage(self) -> Stage | None:
        """The last stage that has a winner.

        A stage that had time only for the baseline is passed over if an earlier stage has tried
        candidates.
        """
        decided = [stage for stage in self.stages if stage.winner]
        return max(reversed(decided), key=lambda stage: len(stage.evaluations) > 1, default=None)

    @property
    def winner(self) -> Evaluation | None:
        return self.last_stage.winner if self.last_stage else self._probes.scored

    @functools.cached_property
    def final(self) -> Refit:
        assert self.winner is not None
        return Refit(self.fitter, self.winner, self._models.stand_ins.get(self.winner.id))

    def search(self) -> None:
        """Find the winner, or raise an error that says why there is none."""
        stored = [plan for plan in self.trials.earlier_plans() if plan.purpose == "stage"]
        try:
            with thread_is_quiet():
                self._probe(checks_the_training=not stored)
                for plan in stored:
                    self._read_stage(plan)
                if self._may_go_on:
                    self._run_stages()
        finally:
            self.fitter.forget_preprocessing()
        if self.winner is None:
            raise self._why_nothing_worked()

    def fit_final(self) -> None:
        self.final.fit(self._pools, self._deadline)
        if self.final.best is None:
            raise self._too_little_time(" with the best settings so far")

    def models_to_average(self) -> list[Any]:
        """Return the models from the search that are good enough to join the ensemble."""
        stage, final = self.last_stage, self.final.best
        winner = stage.winner if stage else None
        if not (stage and winner and final) or stage.plan.n_rows < _SHARE_OF_ROWS * final.n_rows:
            return []
        return self._models.best(stage.plan, winner.n_splits).beside(final.model, winner)

    def _fit_by(self, plan: Plan) -> None:
        options = {"weighs_models": self._keeps_models, "is_exact": not self._deadline.has_limit}
        self._plan, self.fitter = plan, Fitter(self.subject, plan, **options)
        self.training = self.fitter.training
        self._probes = Probes(self.fitter, plan, self.trials, self._models)

    def _probe(self, *, checks_the_training: bool) -> None:
        """Time the model on small subsets of the rows, and start the workers.

        If the model trains in rounds, also check that stopping it early gives the expected model.
        """
        pool, deadline = self._pools.for_search, self._deadline
        self._probes.run(pool, deadline)
        if checks_the_training and (reason := self._probes.disagreement(pool, deadline)):
            self._fit_by(self._plan.but(why_ordinary=reason))
            self._probes.run(pool, deadline)
        if self._probes.fitted and self._may_go_on:
            self._pools.start_workers(self.training, deadline, self.budget.seconds)

    @functools.cached_property
    def _context(self) -> StageContext:
        pool = self._pools.for_search
        earlier = (fit.seconds for trial in self.trials.earlier for fit in trial.fits.values())
        return StageContext(
            self.trials,
            self._models,
            self.fitter,
            pool,
            self._reporter,
            self._deadline,
            seconds=self._deadline.seconds_left,
            earlier_seconds=sum(earlier) / pool.size,
            n_rows=self.subject.n_rows,
        )

    @property
    def _n_settings_left(self) -> float:
        return self.budget.n_settings - self.trials.standing().n_finished

    @property
    def _may_go_on(self) -> bool:
        return self._n_settings_left > 0 and not (self._was_stopped or self._deadline.out_of_time)

    def _run_stages(self) -> None:
        """Run the remaining stages, continuing from any that are stored.

        If the last stored stage was interrupted while it evaluated the baseline, that stage is
        finished. Otherwise the search continues from the last stage that has a winner. If no stage
        has a winner, the splits and samples are chosen afresh.
        """
        decided = [stage for stage in self.stages if stage.winner]
        last = self.stages[-1] if self.stages else None
        if last and last.baseline is None and last.plan in self.trials.plans_under_way():
            self._run_stage(last.plan, self._seconds_left(self.winner))
        elif decided:
            self._run_next_stage(decided[-1], may_stay=True)
        else:
            self._run_first_stages()

    def _run_first_stages(self) -> None:
        plan, probe = self._plan.for_a_probe(0, None), self._probes.fitted
        seconds, n_rows, has_next = self._seconds_left(probe), self.subject.n_rows, False
        if probe and self.fitter.sampler.chooses_the_splits:
            uses_folds = planning.should_use_folds(n_rows, self._costs(plan), seconds)
            plan = plan.but(has_own_folds=uses_folds)
        n_left = self._n_settings_left
        if probe:
            # If there is no time to fit even the final model on all the rows, a second stage on a
            # larger sample is too expensive.
            may_grow, costs = self._context.share_to_refit(probe) == 1, self._costs(plan)
            n_rows, has_next = planning.first_stage(costs, seconds, n_left, may_grow=may_grow)
        plan = self._on_rows(plan, n_rows)
        if not has_next:
            self._run_stage(plan, seconds)
            return
        n_kept = n_left * planning.FOR_THE_LAST / planning.FOR_TWO_STAGES
        first = self._run_stage(plan, planning.FIRST_SHARE * seconds, n_kept)
        if first.winner and self._may_go_on:
            self._run_next_stage(first, may_stay=False)

    def _run_next_stage(self, stage: Stage, *, may_stay: bool) -> None:
        """Run a stage that follows ``stage``, on a larger sample.

        If ``may_stay`` is true, the larger sample is used only if there is time for many more rows.
        Without that time, ``stage`` itself gets more candidates.
        """
        training, plan, best = self.training, stage.plan, stage.leader or stage.winner
        assert best is not None
        seconds = min(map(self._seconds_left, (best, stage.winner)))
        training.learn(best)
        if training.pace:
            may_grow = not may_stay or self._context.share_to_refit(best) == 1
            n_candidates = planning.FOR_THE_LAST if may_grow else planning.FOR_TWO_STAGES
            costs = self._costs(plan)
            n_rows = planning.rows_for(costs, seconds / self._slowness(stage), n_candidates)
            # A new stage needs room for at least one candidate besides the baseline.
            has_room = self._n_settings_left > 1
            if not may_stay or (
                has_room and planning.justifies_a_new_stage(costs, plan.n_rows, n_rows)
            ):
                plan = self._on_rows(plan, max(n_rows, planning.LEAST_GROWTH * plan.n_rows))
        self._run_stage(plan, seconds)

    def _slowness(self, stage: Stage) -> float:
        """Return the ratio of a stage's median fit time to the time that was predicted for it."""
        usual = np.median([e.mean("seconds") for e in stage.evaluations if not e.failure])
        slowness = max(float(usual), INSTANT) / self.training.pace.seconds(stage.plan.n_rows)
        # The prediction comes from timings of the baseline, which the next stage must fit too. So
        # quick candidates do not justify more rows, unless the baseline can be stopped.
        return slowness if self.training.is_stoppable else max(slowness, 1)

    def _run_stage(self, plan: Plan, seconds: float, n_kept: float | None = None) -> Stage:
        """Begin or continue the stage that has this plan, and return it.

        ``n_kept`` is the number of settings to leave for the next stage, or ``None`` if no stage
        follows.
        """
        timer, stage = Timer(seconds), self._read_stage(plan)
        due = [trial.setting for trial in self.trials.to_train_longer(plan)]
        if stage.baseline is None or BASELINE in due:
            # Once there are results, the splits must stay as they are.
            may_drop = not (self.last_stage or plan.dead_splits)
            evaluator = BaselineEvaluator(self._context, plan, seconds, may_drop_splits=may_drop)
            evaluator.evaluate()
            self._was_stopped, stage = evaluator.was_stopped, self._read_stage(evaluator.plan)
        if stage.needs_a_fit_on_fewer_rows and self._may_go_on:
            fit_on_fewer_rows(self._context, stage.plan, timer.seconds_left)
            stage = self._read_stage(stage.plan)
        if self._may_go_on and timer.seconds_left and self.training.has_candidates:
            self._race(stage, timer.seconds_left, n_kept)
        return stage

    def _read_stage(self, plan: Plan) -> Stage:
        """Rebuild a stage from its trials."""
        self._stages[plan] = Stage(self._context, plan)
        return self._stages[plan]

    def _race(self, stage: Stage, seconds: float, n_kept: float | None) -> None:
        pace, plan = self.training.pace, stage.plan
        if self.budget.n_settings < math.inf:
            count = math.ceil(self._n_settings_left - (n_kept or 0))
        else:
            count = _CANDIDATES_PER_SQUARE * max(len(self.training.space.tags), 1) ** 2
        n_fits = count * len(self.fitter.sampler.splits(plan))
        # Candidates are chosen by their cost only if time is tight. With ample time, that would
        # gain nothing and would make the search unrepeatable.
        is_tight = bool(pace and 3 * n_fits * pace.seconds(plan.n_rows) > seconds)
        smaller = [other for other in self.stages if other.plan.n_rows < plan.n_rows]
        earlier = next((other for other in reversed(smaller) if other.winner), None)
        focus_on(stage, earlier, self._sources, minds_the_cost=is_tight)
        earlier_winner = earlier.winner if earlier else self._probes.scored
        race = CandidateEvaluator(stage, count, seconds, earlier_winner, is_last=n_kept is None)
        race.evaluate()
        self._was_stopped = race.was_stopped

    def _on_rows(self, plan: Plan, n_rows: int) -> Plan:
        """Return the plan for a stage on the splits of ``plan``, with up to ``n_rows`` rows."""
        most = self.fitter.sampler.most_rows(plan)
        n_rows, rate = min(n_rows, most), self.training.search_rate(min(n_rows, most))
        return plan.but(purpose="stage", n_rows=n_rows, is_on_a_sample=n_rows < most, rate=rate)

    def _costs(self, plan: Plan) -> planning.Costs:
        training, sampler = self.training, self.fitter.sampler
        sizes = sampler.most_rows(plan), len(sampler.splits(plan)), self._context.pool.size
        return planning.Costs(training.pace, training.preprocessing_pace, *sizes)

    def _seconds_left(self, likely_winner: Evaluation | None) -> float:
        """Return the seconds left for searching, after reserving time for the final fit."""
        reserve = self._context.reserve_for(likely_winner) if likely_winner else 0
        return max(self._deadline.seconds_left - reserve, 0)

    def _why_nothing_worked(self) -> BaseException:
        of_stages = [evaluation for stage in self.stages for evaluation in stage.evaluations]
        error = self._models.first_error if of_stages else self._models.last_error_of_a_probe
        if error is not None:
            error.add_note("SSOAutoSearch found no setting that could be fitted and scored.")
            note_unreadable_data(error, self.subject.problem.X)
            return error
        fits = [fit for e in of_stages or self._probes.tried for fit in e.fits.values()]
        if fits and not any(fit.was_too_slow for fit in fits):
            return ValueError(
                f"No setting has a score: {fits[0].reason} on every split. Choose another "
                "scoring, or a cv with larger test folds."
            )
        return self._too_little_time(f" on {min(f.n_rows for f in fits):,} rows" if fits else "")

    def _too_little_time(self, detail: str) -> TimeoutError:
        return TimeoutError(
            f"seconds={self.budget.seconds:g} is too short for one fit of "
            f"{_checks.brief(self.subject.problem.estimator)}{detail}. Give it more time, or "
            "choose a quicker model."
        )
