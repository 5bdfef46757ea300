"""The manual front end: ask, tell and optimize over named parameters."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

from sso_tune import _checks, _pickling
from sso_tune._migrations import pickles
from sso_tune._options import POPULATION_SIZE
from sso_tune._tuner import serialisation
from sso_tune._tuner.metrics import read_observed, read_report
from sso_tune._tuner.opening import open_run
from sso_tune._tuner.telling import id_of, id_to_retract, results_by_id, warn_if_costs_are_unknown
from sso_tune._tuning.trial import Candidate, Result

if TYPE_CHECKING:
    import optuna
    import pandas

    from sso_tune._analysis.confirmation import Confirmation
    from sso_tune._evaluate.instances import Instance


class Tuner:
    """Propose settings and learn from their results, in any order and at any pace.

    Parameters
    ----------
    space : dict or list of dicts
        Maps each name to a `Float`, `Int`, `Choice`, `When`, SciPy or Optuna distribution,
        sequence of choices or constant. With a list, each candidate comes from one of the dicts.
    direction : {"minimize", "maximize"} or dict of them, default="minimize"
        A dict names one objective or several. Results are then dicts with those names.
    limits : dict, optional
        The ``(lowest, highest)`` value of each named result, with ``None`` for an open end. A
        candidate beyond them is never the best. An objective without a name is called "value".
    where : callable, optional
        Takes a dict of settings and returns whether they are allowed. Only allowed settings are
        handed out.
    strategy : {"guided", "adaptive", "paper"}, default="guided"
        Only ``"guided"`` has a model. ``"paper"`` is the algorithm of Cuevas et al. (2013).
    population_size : int, default=10
        The number of candidates in a generation.
    n_startup_trials : int, optional
        The number of initial trials that are spread over the space. By default 5. It is 10
        for ``"adaptive"`` or a cost-aware search without a warm start, and 0 for ``"paper"``.
    allow_repeats : bool, default=False
        Whether the same settings may be evaluated again.
    cost_aware : bool, default=False
        Learn what settings cost to evaluate, and prefer those with the most expected gain per
        unit of cost. `optimize` measures the cost itself, and `tell` takes it as ``cost``.
    warm_start : Tuner, study, storage, fitted search, data frame, CSV file or list, optional
        Earlier searches that guide this one. They may have other spaces and scales of values.
    n_warmup_steps : int, default=0
        No candidate is pruned at a step below this, as in Optuna's pruners.
    seed : int, optional
        The same seed and results give the same candidates.
    storage : path, URL or Optuna storage, optional
        Where to keep every result. A path means SQLite, or a journal file if it ends in
        ``.journal``. An existing study is resumed, and its ranges and choices may differ now.
    study_name : str, default="sso_tune"
        The study to use within ``storage``.

    Examples
    --------
    >>> from sso_tune import Float, Tuner
    >>> tuner = Tuner({"x": Float(-5, 5)}, seed=0)
    >>> for _ in range(3):
    ...     for candidate in tuner.ask():
    ...         tuner.tell(candidate, (candidate.params["x"] - 2) ** 2)
    >>> round(tuner.best.params["x"])
    2
    """

    __module__ = "sso_tune"
    _has_checked_costs = False
    # This is the path of the YAML file that describes the run, if the tuner was opened from one.
    _file: str | None = None
    # This is that file's ``instances`` entry.
    _written_instances: Any = None

    def __init__(
        self,
        space: Mapping[str, Any] | Sequence[Mapping[str, Any]],
        *,
        direction: str | Mapping[str, str] = "minimize",
        limits: Mapping[str, tuple[float | None, float | None]] | None = None,
        where: Callable[[dict[str, Any]], Any] | None = None,
        strategy: str = "guided",
        population_size: int = POPULATION_SIZE,
        n_startup_trials: int | None = None,
        allow_repeats: bool = False,
        cost_aware: bool = False,
        warm_start: Any = None,
        n_warmup_steps: int = 0,
        seed: int | None = None,
        storage: str | os.PathLike[str] | optuna.storages.BaseStorage | None = None,
        study_name: str | None = None,
    ) -> None:
        self._run = open_run(
            space,
            direction=direction,
            limits=limits,
            where=where,
            warm_start=warm_start,
            n_warmup_steps=n_warmup_steps,
            storage=storage,
            study_name=study_name,
            strategy=strategy,
            population_size=population_size,
            n_startup_trials=n_startup_trials,
            allow_repeats=allow_repeats,
            cost_aware=cost_aware,
            seed=seed,
        )
        self._study_name = _checks.study_name(study_name)
        self._untold: dict[int, Result] = {}
        # Read the study now, so that an unreadable study is refused at once. A tuner that comes
        # from a file skips this, because every job that tells one result opens such a tuner, and
        # those jobs do not need to read the study.
        if self._file is None:
            self._run.best()

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> Self:
        """Open the run that a YAML file describes. The ``sso-tune`` command reads the same files.

        Parameters
        ----------
        path : str or path
            The file has the ``space``, and any of ``direction``, ``limits``, ``seed``, ``storage``
            and some more of the tuner's options. By default the results are kept beside the
            file, under the same name with the suffix ``.db``.

        Examples
        --------
        >>> from pathlib import Path
        >>> _ = Path("tune.yaml").write_text("space: {depth: {low: 1, high: 9, type: int}}")
        >>> len(Tuner.from_file("tune.yaml").ask(3)), len(Tuner.from_file("tune.yaml").pending)
        (3, 3)
        """
        from sso_tune._tuner.run_file import naming, read_run_file

        tuner, written = cls.__new__(cls), read_run_file(path)
        tuner._file, tuner._written_instances = os.fspath(path), written.instances
        with naming(path):
            cls.__init__(tuner, **written.options)
            written.enqueue_in(tuner._run)
        tuner._run.written_baseline = written.baseline
        return tuner

    def ask(self, n: int | None = None) -> list[Candidate]:
        """Return candidates to evaluate. Any number of candidates may be pending at once.

        Parameters
        ----------
        n : int, optional
            The number of candidates. By default a full generation, or with ``strategy="paper"``
            the next round of the generation.

        Returns
        -------
        list of Candidate
            The candidates all belong to one generation. When a finite space runs out of untried
            settings, the list is shorter than requested, or empty.

        Examples
        --------
        >>> tuner = Tuner({"kernel": ["rbf", "poly", "linear"]})
        >>> len(tuner.ask(2)), len(tuner.ask(2)), len(tuner.ask(2))
        (2, 1, 0)
        """
        count = None if n is None else _checks.whole_number("n", n, 0, _checks.MAX_ASK)
        return [record.candidate() for record in self._run.ask(count)]

    def tell(
        self,
        candidate: Candidate | int | Iterable[Candidate | int],
        value: Any,
        *,
        cost: Any = None,
    ) -> None:
        """Report a result. With storage, the result has been saved when this method returns.

        Parameters
        ----------
        candidate : Candidate, int, or a list of them
            A pending candidate or its id.
        value : float or dict, or a list as long as ``candidate``
            ``None`` or NaN is a failure, which the search moves away from. A dict has every name
            in ``direction`` and ``limits``. Any further entries are kept in ``metrics``.
        cost : float, or a list as long as ``candidate``, optional
            What the evaluation cost, in any positive unit, for ``cost_aware``.

        Examples
        --------
        >>> tuner = Tuner({"depth": range(1, 9)})
        >>> first, *others = tuner.ask(3)
        >>> tuner.tell(others, [0.7, None])
        >>> tuner.tell(first.id, 0.5)
        >>> [candidate.value for candidate in tuner.history]
        [0.7, None, 0.5]
        """
        results = results_by_id(self._run, candidate, value, cost)
        self._run.tell(results)
        lacks_cost = cost is None and any(r.state == "complete" for r in results.values())
        if lacks_cost and self._run.options.cost_aware and not self._has_checked_costs:
            self._has_checked_costs = True
            warn_if_costs_are_unknown(self._run)

    def report(self, candidate: Candidate | int, value: Any, *, step: int | None = None) -> bool:
        """Report a value in mid-training, and return whether to stop.

        If this returns ``True``, the candidate is finished with the state ``"pruned"``, so do not
        call `tell` for it. With several objectives nothing is pruned, and this raises
        ``ValueError``.

        Parameters
        ----------
        candidate : Candidate or int
            A pending candidate or its id.
        value : float
            ``None`` or NaN means that the training has diverged.
        step : int, optional
            The epoch or round. By default 0, and then one more than the highest so far.

        Examples
        --------
        >>> tuner = Tuner({"depth": range(1, 9)})
        >>> [candidate] = tuner.ask(1)
        >>> tuner.report(candidate, 0.7, step=0), tuner.report(candidate, float("nan"), step=1)
        (False, True)
        """
        id_, number = id_of(self._run, candidate), read_report(self._run.objective, "value", value)
        step = None if step is None else _checks.whole_number("step", step, 0, _checks.MAX_INTEGER)
        return self._run.report(id_, number, step)

    def cancel(self, candidate: Candidate | int | Iterable[Candidate | int]) -> None:
        """Cancel pending candidates. They teach the search nothing, and may be proposed again.

        Parameters
        ----------
        candidate : Candidate, int, or a list of them
            A pending candidate or its id.

        Examples
        --------
        >>> tuner = Tuner({"depth": [3]})
        >>> tuner.cancel(tuner.ask(1))
        >>> tuner.pending, tuner.history, tuner.ask(1)
        ([], [], [Candidate(id=1, params={'depth': 3}, pending)])
        """
        several: Any = candidate if _checks.is_batch(candidate) else [candidate]
        self._run.cancel(dict.fromkeys(id_of(self._run, c, files_a_result=False) for c in several))

    def retract(self, candidate: Candidate | int | Iterable[Candidate | int]) -> None:
        """Take back a wrong result. The search forgets it, and the candidate is pending again.

        Then `tell` the right result, or `cancel` the candidate. Otherwise the next `optimize`
        evaluates it again. The wrong result stays in the study, as a record.

        Parameters
        ----------
        candidate : Candidate, int, or a list of them
            A finished candidate or its id.

        Examples
        --------
        >>> tuner = Tuner({"depth": [3]})
        >>> [candidate] = tuner.ask(1)
        >>> tuner.tell(candidate, 31)
        >>> tuner.retract(candidate)
        >>> tuner.tell(candidate, 0.31)
        >>> tuner.history
        [Candidate(id=0, params={'depth': 3}, value=0.31)]
        """
        several: Any = candidate if _checks.is_batch(candidate) else [candidate]
        self._run.retract(dict.fromkeys(id_to_retract(self._run, one) for one in several))

    def enqueue(self, params: Mapping[str, Any]) -> None:
        """Have the next `ask` return these settings.

        Unless ``allow_repeats`` is set, settings that already have a value or are about to get
        one are skipped with a warning, so a resumed script does not pay for them twice.
        If the settings are enqueued before the start-up trials have ended, the search also looks
        near them, until another result beats theirs.

        Parameters
        ----------
        params : dict or pandas.Series
            Values that the space and ``where`` allow. The search chooses those that are left out.

        Examples
        --------
        >>> tuner = Tuner({"depth": range(1, 9)})
        >>> tuner.enqueue({"depth": 3})
        >>> tuner.ask()[0].params
        {'depth': 3}
        """
        if not self._run.enqueue(self._run.space.accept_partial(params)):
            _checks.warn(
                f"Not enqueued: {_checks.brief(dict(params.items()))} has been tried or asked for "
                "already. Pass allow_repeats=True to evaluate it again."
            )

    def observe(self, params: Mapping[str, Any], value: Any) -> Candidate:
        """Learn from a result obtained elsewhere, and return its entry in `history`.

        Parameters
        ----------
        params : dict or pandas.Series
            A value within the space for every parameter, which may lie between two steps of a
            range. Rows that have been through pandas, CSV or JSON are understood.
        value : float or dict
            As in `tell`.

        Examples
        --------
        >>> Tuner({"depth": range(1, 9)}).observe({"depth": 3.0}, 0.25)
        Candidate(id=0, params={'depth': 3}, value=0.25)
        """
        accepted = self._run.space.accept_measured(params)
        result = read_observed(self._run.objective, value)
        return self._run.observe(accepted, result).candidate()

    def optimize(
        self,
        objective: Callable[..., Any],
        n_trials: int | None = None,
        *,
        instances: Iterable[Any] | None = None,
        n_jobs: int | None = None,
        timeout: float | None = None,
        patience: int | None = None,
        catch: type[Exception] | Iterable[type[Exception]] = (),
        progress: bool = False,
        asynchronous: bool = False,
        trial_timeout: float | None = None,
        callbacks: Iterable[Callable[[Tuner, Candidate], Any]] | None = None,
    ) -> None:
        """Evaluate ``objective(params)`` until a limit is reached or the space runs out.

        Parameters
        ----------
        objective : callable
            Takes a dict of settings and returns a value that `tell` accepts. It may instead be a
            generator that yields such a value after each step, which lets a run with one
            objective prune it. A generator's result is its return value, or else its last yield.
        n_trials : int, optional
            How many to run in this call. As in Optuna, earlier trials do not count.
        instances : list, optional
            Data sets, files or seeds. The objective is then called as ``objective(params,
            instance)``, and a trial's value is its mean over them all. A trial that is clearly
            behind stops early, and one that fails on any instance has failed.
        n_jobs : int, optional
            How many run at once, through joblib; -1 means every core.
        timeout : float, optional
            Start no trial after this many seconds.
        patience : int, optional
            Stop after this many trials in a row without a new best, or a new point on `front`.
        catch : exception class or tuple of them, default=()
            These exceptions count as failed trials. Any other exception is raised, and all
            finished results are kept. A trial that kills its worker counts as raising a
            ``RuntimeError``.
        progress : bool, default=False
            Show a bar with the best value so far.
        asynchronous : bool, default=False
            Give a free worker a new trial at once. By default trials run in batches of
            ``n_jobs``, so that a seed repeats the run.
        trial_timeout : float, optional
            Kill a trial after this many seconds, count it as a failure and go on. The objective
            then runs in another process, even with one job. With instances, each gets this long.
        callbacks : list of callables, optional
            Each is called with this tuner and each finished candidate. Return ``True`` to stop.

        Examples
        --------
        >>> tuner = Tuner({"depth": range(1, 9)}, seed=0)
        >>> tuner.optimize(lambda params: abs(params["depth"] - 6), n_trials=20)
        >>> tuner.best.params, len(tuner.history)
        ({'depth': 6}, 8)
        """
        # This import is deferred because it loads joblib.
        from sso_tune._tuner.optimizing import optimize

        optimize(
            self._run,
            objective,
            tuner=self,
            untold=self._untold,
            n_trials=n_trials,
            instances=self._instances(instances),
            n_jobs=n_jobs,
            timeout=timeout,
            patience=patience,
            catch=catch,
            progress=progress,
            asynchronous=asynchronous,
            trial_timeout=trial_timeout,
            callbacks=callbacks,
        )

    def confirm(
        self,
        objective: Callable[..., Any],
        *,
        instances: Iterable[Any] | None = None,
        repeats: int | None = None,
        against: Mapping[str, Any] | None = None,
        n_jobs: int | None = None,
        catch: type[Exception] | Iterable[type[Exception]] = (),
        progress: bool = False,
        trial_timeout: float | None = None,
    ) -> Confirmation:
        """Run the recommended settings and a baseline afresh, and say whether the gain is real.

        The runs are paired and interleaved, so that a drifting machine favours neither. They are
        stored and shown by `summary`, but never steer the search.

        Parameters
        ----------
        objective, n_jobs, catch, progress, trial_timeout
            As in `optimize`.
        instances : list, optional
            One pair runs on each. New instances show whether the gain carries over.
        repeats : int, optional
            The pairs for each instance, by default 1. With no instance or one, the default is 10.
        against : dict, optional
            The baseline, which may lie outside the space. By default the first enqueued setting.

        Returns
        -------
        Confirmation
            It prints as a report. ``params`` are the recommended settings, and ``value`` and
            ``baseline`` the two fresh means. ``gain`` is positive if ``value`` is the better, and
            ``low`` and ``high`` are the ends of its 95% interval.

        Examples
        --------
        >>> def loss(params, size):
        ...     return size * (1 + abs(params["depth"] - 6))
        >>> tuner = Tuner({"depth": range(1, 9)}, seed=0)
        >>> tuner.optimize(loss, n_trials=8, instances=[1, 2, 3])
        >>> check = tuner.confirm(loss, instances=range(4, 9), against={"depth": 3})
        >>> check.params, check.gain, check.low > 0
        ({'depth': 6}, 18.0, True)
        """
        from sso_tune._tuner.optimizing import confirm

        return confirm(
            self._run,
            objective,
            instances=self._instances(instances),
            repeats=repeats,
            against=against,
            n_jobs=n_jobs,
            catch=catch,
            progress=progress,
            trial_timeout=trial_timeout,
        )

    def _instances(self, given: Iterable[Any] | None) -> list[Instance]:
        """Return the instances that the user gave, or else those of the run's file."""
        from sso_tune._evaluate.instances import read_instances
        from sso_tune._tuner.file_instances import find_instances

        if given is not None:
            return read_instances(given)
        return find_instances(self._written_instances, self._file) if self._file else []

    @property
    def best(self) -> Candidate:
        """The candidate with the best value, within any limits and within today's space.

        Raises ``ValueError`` while there is none, and with several objectives: see `front`.
        """
        run = self._run
        if run.objective.is_several:
            raise ValueError(
                f"With several objectives, {run.objective.names}, no one candidate is the best. "
                "Choose from tuner.front, the candidates that no other beats in all of them."
            )
        if (record := run.best()) is None:
            within = f" within limits={run.objective.limits}" if run.objective.limits else ""
            within += " in today's space" * any(one.is_outside for one in run.finished())
            raise ValueError(
                f"There is no best candidate yet: no trial has finished with a value{within}."
            )
        return record.candidate()

    @property
    def front(self) -> list[Candidate]:
        """The Pareto front of the candidates within the limits, sorted by the first objective.

        Settings that have several results appear once, with the means of those results.

        Examples
        --------
        >>> tuner = Tuner({"n": range(1, 9)}, direction={"error": "minimize", "mb": "minimize"})
        >>> tuner.optimize(lambda p: {"error": abs(p["n"] - 3), "mb": p["n"]}, n_trials=8)
        >>> [candidate.params["n"] for candidate in tuner.front]
        [3, 2, 1]
        """
        return [record.candidate() for record in self._run.front()]

    @property
    def history(self) -> list[Candidate]:
        """The finished candidates, pruned and failed ones too, in the order in which they ended."""
        return [record.candidate() for record in self._run.finished()]

    @property
    def pending(self) -> list[Candidate]:
        """The candidates that have been asked for and still await a result.

        With storage, this includes the candidates that other or earlier processes asked for.
        """
        return [record.candidate() for record in self._run.pending()]

    def to_study(self) -> optuna.Study:
        """Return the trials as an Optuna study: the stored one, or else a copy in memory.

        A retracted result appears as a failed trial, with the user attribute ``retracted_values``.

        Examples
        --------
        >>> tuner = Tuner({"depth": range(1, 9)})
        >>> tuner.optimize(lambda params: params["depth"], n_trials=8)
        >>> tuner.to_study().best_params
        {'depth': 1}
        """
        from sso_tune._optuna.sampler import with_our_sampler
        from sso_tune._storage.copied_study import copied_study
        from sso_tune._storage.study_store import StudyStore

        run = self._run
        if isinstance(run.store, StudyStore):
            return with_our_sampler(run.store.study.load(has_retractions=run.has_retractions()))
        study = copied_study(run.space, run.objective, run.records(), self._study_name)
        return with_our_sampler(study)

    def to_frame(self, *, pending: bool = False) -> pandas.DataFrame:
        """Return `history` as a pandas frame.

        The columns are ``id``, ``generation``, ``state``, ``value`` and one per parameter; with
        curves, also ``last_step`` and ``last_report``. Each metric has a column too, and limits
        add ``feasible``. With several objectives there is no ``value``. A name that is taken gets
        the prefix ``param_`` or ``metric_``.

        Parameters
        ----------
        pending : bool, default=False
            Add a row for each pending candidate, after the others. Its state is ``"pending"``.

        Examples
        --------
        >>> tuner = Tuner({"depth": range(1, 9)})
        >>> _ = tuner.observe({"depth": 3}, 0.25)
        >>> tuner.to_frame()
           id  generation     state  value  depth
        0   0           0  complete   0.25      3
        """
        from sso_tune._tuner.frame import frame_of

        with self._run.reading_once():
            open_asks = self._run.pending() if _checks.flag("pending", pending) else []
            return frame_of(self._run, [*self._run.finished(), *open_asks])

    def __getstate__(self) -> dict[str, Any]:
        data = serialisation.dump(self._run, self._study_name, self._untold)
        ours = ("_run", "_untold", "_study_name", "_has_checked_costs")
        return _pickling.pack(vars(self), ours, data)

    def __setstate__(self, state: dict[str, Any]) -> None:
        attributes, data = pickles.tuner(state)
        vars(self).update(attributes)
        self._run, self._study_name, self._untold = serialisation.load(data)

    def __repr__(self) -> str:
        run, objective = self._run, self._run.objective
        goals = [
            " ".join(pair) for pair in zip(objective.directions, objective.names, strict=False)
        ]
        if objective.is_several:
            outcome = f", {len(run.front())} on the front"
        else:
            outcome = "" if (best := run.best()) is None else f", best={best.value:.6g}"
        return (
            f"Tuner({', '.join(goals) or objective.direction} over "
            f"{_checks.brief(run.space.parameter_names)}, "
            f"{len(run.finished())} finished, {len(run.pending())} pending{outcome})"
        )
