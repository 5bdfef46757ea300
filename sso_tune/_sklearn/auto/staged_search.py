"""One ``fit`` of `SSOAutoSearch`: the probes, the stages and the final model."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from sso_tune import _checks
from sso_tune._clock import Timer
from sso_tune._options import POPULATION_SIZE, check_options
from sso_tune._quiet import thread_is_quiet
from sso_tune._sklearn.auto import planning
from sso_tune._sklearn.auto.advice import note_unreadable_data
from sso_tune._sklearn.auto.evaluation import Evaluation
from sso_tune._sklearn.auto.final import Refit
from sso_tune._sklearn.auto.fitting.fitter import Fitter
from sso_tune._sklearn.auto.fitting.pools import Pools
from sso_tune._sklearn.auto.probing import Probes
from sso_tune._sklearn.auto.racing import StageRace
from sso_tune._sklearn.auto.ready_spaces.data_profile import count_rows
from sso_tune._sklearn.auto.splitting.given_splits import given_splits, row_structure
from sso_tune._sklearn.auto.splitting.splits import Rows, holdout
from sso_tune._sklearn.auto.stage import Stage, StageContext
from sso_tune._sklearn.auto.training.plain import Training
from sso_tune._sklearn.auto.training.stopped import StoppedTraining
from sso_tune._sklearn.shared.problem import Problem
from sso_tune._sklearn.shared.scores import SCORE
from sso_tune._space.warm_start import Source
from sso_tune._tuning.run import Run
from sso_tune._tuning.store import Store
from sso_tune._types import Params

N_STARTUP_TRIALS = 5
N_PROMOTED = 3  # candidates that a larger sample begins with
_CANDIDATES_PER_SQUARE = 25  # of the parameters; more only fit the noise
_SHARE_OF_ROWS = 0.6  # a model with less of the final one's rows would worsen an ensemble
_N_STAND_INS = 3  # random settings, for probes that the user's own cannot do


@dataclass(frozen=True)
class AutoSearchOptions:
    seconds: float
    cv: Any
    sources: Sequence[Source]
    keeps_models: bool
    rng: np.random.Generator
    on_result: Callable[[Evaluation], bool]


class StagedSearch:
    """Finds the best setting, and leaves time to fit it."""

    def __init__(
        self,
        problem: Problem,
        training: Training,
        pools: Pools,
        deadline: Timer,
        options: AutoSearchOptions,
    ) -> None:
        self._problem, self._pools = problem, pools
        self._deadline, self._options = deadline, options
        self.n_rows, self.structure = count_rows(problem.X), row_structure(problem, options.cv)
        self.stages: list[Stage] = []
        self.dead_splits: list[int] = []  # on which the user's own settings have no score
        given = given_splits(problem, options.cv, self.structure, options.rng)
        self.plans_the_splits = given is None
        self._splits = given or [holdout(self.structure, options.rng)]
        self._train_by(training)

    def _train_by(self, training: Training) -> None:
        self.training, weighs_models = training, self._options.keeps_models
        queries = self.structure.queries
        self._fitter = Fitter(self._problem, training, queries, weighs_models=weighs_models)
        largest = max(self._splits, key=lambda split: len(split.train))
        self._probes = Probes(self._fitter, largest, self._stand_ins())

    @property
    def last_stage(self) -> Stage | None:
        """The last that has a result. One with no time for a candidate replaces no other."""
        decided = [stage for stage in self.stages if stage.winner]
        return max(reversed(decided), key=lambda stage: len(stage.evaluations) > 1, default=None)

    @property
    def winner(self) -> Evaluation | None:
        return self.last_stage.winner if self.last_stage else self._probes.scored

    @functools.cached_property
    def final(self) -> Refit:
        assert self.winner is not None
        return Refit(self._fitter, self.winner)

    def search(self) -> None:
        pools, deadline = self._pools, self._deadline
        with thread_is_quiet():
            self._probes.run(pools.for_search, deadline)
            if reason := self._probes.disagreement(pools.for_search, deadline):
                assert isinstance(self.training, StoppedTraining)
                self._train_by(self.training.as_ordinary(reason))
                self._probes.run(pools.for_search, deadline)
            if self._probes.fitted:
                pools.start_workers(self.training, deadline, self._options.seconds)
            if not deadline.out_of_time:
                self._run_stages()
        if self.winner is None:
            raise self._why_nothing_worked()

    def fit_final(self) -> None:
        rows = Rows(np.arange(self.n_rows), self.structure, self._options.rng)
        self.final.fit(rows, self._pools, self._deadline)

    def models_to_average(self) -> list[Any]:
        """The search's models that would improve the final one."""
        stage, final = self.last_stage, self.final.best
        if not (stage and stage.winner) or stage.n_rows < _SHARE_OF_ROWS * final.n_rows:
            return []
        return stage.best_models.beside(final.model, stage.winner)

    @functools.cached_property
    def _context(self) -> StageContext:
        options, deadline = self._options, self._deadline
        return StageContext(
            self._fitter,
            self._pools.for_search,
            deadline,
            deadline.seconds_left,
            self.n_rows,
            options.keeps_models,
            options.on_result,
        )

    def _run_stages(self) -> None:
        training, context = self.training, self._context
        n_workers = context.pool.size
        seconds, n_rows, has_next = self._seconds_left(self._probes.fitted), self.n_rows, False
        if training.pace and self.plans_the_splits:
            n_fits = seconds * n_workers / training.pace.seconds(len(self._splits[0].train))
            rng = self._options.rng
            self._splits = planning.plan_splits(self.structure, self._splits[0], n_fits, rng)
        if probe := self._probes.fitted:
            # If even the final model must do without rows, a larger sample is too dear.
            may_grow, work = context.share_to_refit(probe) == 1, seconds * n_workers
            n_rows, has_next = planning.first_stage(training.pace, self._splits, work, may_grow)
        clock = Timer(seconds * (planning.FIRST_SHARE if has_next else 1))
        first = self._begin_stage(n_rows, clock)
        starts = training.starts_for(first.n_rows)
        self._race(first, starts, self._options.sources, clock, is_last=not has_next)
        if has_next and not first.was_stopped and (best := first.leader or first.winner):
            self._run_larger_stage(first, best)

    def _run_larger_stage(self, first: Stage, best: Evaluation) -> None:
        """Try the best of the first stage, and others like them, on more rows."""
        training = self.training
        usual = np.median([e.mean("seconds") for e in first.evaluations if not e.failure])
        # The pace is that of the user's own settings, which must run too, unless they can stop.
        slowness = max(usual / training.pace.seconds(first.n_rows), not training.is_stoppable)
        training.learn(best)
        clock = Timer(min(map(self._seconds_left, (best, first.winner))))
        work = clock.seconds * self._context.pool.size / slowness
        n_rows = planning.rows_for(training.pace, self._splits, work, planning.FOR_THE_LAST)
        stage = self._begin_stage(max(n_rows, planning.LEAST_GROWTH * first.n_rows), clock)
        ranked = sorted((e for e in first.evaluations[1:] if not e.failure), key=lambda e: -e.merit)
        settings = [evaluation.searched or {} for evaluation in ranked]
        ratio = stage.n_rows / first.n_rows
        grown = training.allowed(training.resized(one, ratio) for one in settings[:1])
        starts = [*grown, *training.starts_for(stage.n_rows)[:1], *settings[:N_PROMOTED]]
        learnt = [Source(settings, list(range(len(settings))))] if settings else []
        self._race(stage, starts, [*self._options.sources, *learnt], clock, is_last=True)

    def _begin_stage(self, n_rows: int, clock: Timer) -> Stage:
        """Evaluate the user's own settings. At first, drop the splits that alone fail them."""
        self.stages.append(stage := Stage(self._context, self._splits, n_rows, self.winner))
        fits = stage.evaluate(stage.evaluation(None), clock.seconds_left)
        dead = [split for split, fit in enumerate(fits) if not (fit.has_score or fit.was_too_slow)]
        may_drop = len(self.stages) == 1 and not self.dead_splits
        if may_drop and dead and any(fit.has_score for fit in fits):
            self.dead_splits, self.stages = dead, []
            self._splits = [split for index, split in enumerate(self._splits) if index not in dead]
            return self._begin_stage(n_rows, clock)
        return stage

    def _race(
        self,
        stage: Stage,
        starts: Sequence[Params],
        sources: Sequence[Source],
        clock: Timer,
        *,
        is_last: bool,
    ) -> None:
        space, pace, seconds = self.training.space, self.training.pace, clock.seconds_left
        if stage.was_stopped or not seconds or not self.training.has_candidates:
            return
        n_candidates = _CANDIDATES_PER_SQUARE * max(len(space.tags), 1) ** 2
        n_fits = n_candidates * len(self._splits)
        options = check_options(
            strategy="guided",
            population_size=POPULATION_SIZE,
            n_startup_trials=None if sources or not starts else N_STARTUP_TRIALS,
            allow_repeats=False,
            # With ample time, minding the clock would only make the search unrepeatable.
            cost_aware=bool(pace and 3 * n_fits * pace.seconds(stage.n_rows) > seconds),
            seed=self._options.rng,
            is_warm=bool(sources),
        )
        run = Run(space, options, SCORE, Store(), sources)
        for start in starts:
            run.enqueue(space.accept_partial(start))
        StageRace(stage, run, n_candidates, seconds, is_last=is_last).run()

    def _seconds_left(self, likely_winner: Evaluation | None) -> float:
        """The time for searching."""
        reserve = self._context.reserve_for(likely_winner) if likely_winner else 0
        return max(self._deadline.seconds_left - reserve, 0)

    def _stand_ins(self) -> list[Params]:
        space, rng = self.training.space, self._options.rng
        if space.region:
            return list(map(space.decode, islice(space.region.random_points(rng), _N_STAND_INS)))
        return list(map(space.decode, space.snap(rng.random((_N_STAND_INS, len(space.tags))))))

    def _why_nothing_worked(self) -> BaseException:
        tried = [e for stage in self.stages for e in stage.evaluations] or self._probes.tried[::-1]
        fits = [fit for evaluation in tried for fit in evaluation.fits.values()]
        if failure := next((fit.failure for fit in fits if fit.failure), None):
            failure.error.add_note(
                "SSOAutoSearch found no setting that could be fitted and scored."
            )
            note_unreadable_data(failure.error, self._problem.X)
            return failure.error
        if fits and not any(fit.was_too_slow for fit in fits):
            return ValueError(
                f"No setting has a score: scoring gave {fits[0].score} on every split. Choose "
                "another scoring, or a cv with larger test folds."
            )
        rows = f" on {min(fit.n_rows for fit in fits):,} rows" if fits else ""
        return TimeoutError(
            f"seconds={self._options.seconds:g} is too short for one fit of "
            f"{_checks.brief(self._problem.estimator)}{rows}. Give it more time, or choose a "
            "quicker model."
        )
