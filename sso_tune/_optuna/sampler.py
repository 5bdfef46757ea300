"""The search as an Optuna sampler."""

import contextlib
import math
import threading
import weakref
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler
from optuna.storages import BaseStorage
from optuna.trial import FrozenTrial, TrialState

from sso_tune import _checks, _pickling
from sso_tune._migrations import pickles
from sso_tune._options import POPULATION_SIZE, check_options, read_warm_start
from sso_tune._optuna.synchroniser import StudySynchroniser, note_if_overtaken
from sso_tune._storage import private
from sso_tune._storage.trials import study_key_of
from sso_tune._tuning.objective import Objective
from sso_tune._tuning.serialisation import SOURCE


class SSOSampler(BaseSampler):
    """An Optuna sampler that can stand in for ``TPESampler``.

    It keeps nothing but what it reads from the study, so it resumes, shares a study with other
    processes and samplers, and serves several studies at once.

    Parameters
    ----------
    strategy : {"guided", "adaptive", "paper"}, default="guided"
        Only ``"guided"`` has a model. ``"paper"`` is the algorithm of Cuevas et al. (2013).
    population_size : int, default=10
        The number of spiders with ``"adaptive"`` and ``"paper"``. The guided colony has 12.
    n_startup_trials : int, optional
        How many first trials are spread over the space. By default 5. It is 10
        for ``"adaptive"`` or a cost-aware search without a warm start, and 0 for ``"paper"``.
    allow_repeats : bool, default=False
        Whether the same settings may be evaluated again while others are untried.
    cost_aware : bool, default=False
        Learn from the trials' durations what settings cost, and prefer gain per second.
    warm_start : Tuner, study, storage, fitted search, data frame, CSV file or list, optional
        Earlier searches to be guided by. Their spaces and scales may differ from this one's.
    seed : int, optional
        Workers that share a study may all use the same seed.
    constraints_func : callable, optional
        Takes a completed trial and returns numbers that are at most 0 if it is feasible. From
        Optuna 5, ``trial.set_constraint`` does the same without it.

    Examples
    --------
    >>> import optuna
    >>> from sso_tune import SSOSampler
    >>> study = optuna.create_study(sampler=SSOSampler(seed=0))
    >>> study.optimize(lambda trial: (trial.suggest_float("x", -5, 5) - 2) ** 2, n_trials=25)
    >>> round(study.best_params["x"])
    2
    """

    __module__ = "sso_tune"

    def __init__(
        self,
        *,
        strategy: str = "guided",
        population_size: int = POPULATION_SIZE,
        n_startup_trials: int | None = None,
        allow_repeats: bool = False,
        cost_aware: bool = False,
        warm_start: Any = None,
        seed: int | None = None,
        constraints_func: Callable[[FrozenTrial], Sequence[float]] | None = None,
    ) -> None:
        if constraints_func is not None and not callable(constraints_func):
            raise TypeError(
                "constraints_func must be a function of a trial, or None; "
                f"got {_checks.brief(constraints_func)}."
            )
        self._options: dict[str, Any] = {
            "strategy": strategy,
            "population_size": population_size,
            "n_startup_trials": n_startup_trials,
            "allow_repeats": allow_repeats,
            "cost_aware": cost_aware,
            "seed": _checks.seed(seed),
        }
        check_options(**self._options)
        self._sources = read_warm_start(warm_start)
        self._constraints_func = constraints_func
        self._forget_studies()

    def __getstate__(self) -> dict[str, Any]:
        ours = ("_options", "_constraints_func", "_sources", "_lock", "_searches")
        plain = {way: [SOURCE.dump(s) for s in sources] for way, sources in self._sources.items()}
        data = {
            "options": self._options,
            "constraints_func": self._constraints_func,
            "sources": plain["minimize"],
        }
        if plain["maximize"] != plain["minimize"]:
            data["sources_if_maximizing"] = plain["maximize"]
        return _pickling.pack(vars(self), ours, data)

    def __setstate__(self, state: dict[str, Any]) -> None:
        attributes, data = pickles.sampler(state)
        vars(self).update(attributes)
        self._options, self._constraints_func = data["options"], data["constraints_func"]
        plain = {"minimize": data["sources"]}
        plain["maximize"] = data.get("sources_if_maximizing", plain["minimize"])
        self._sources = {way: [SOURCE.load(s) for s in sources] for way, sources in plain.items()}
        self._forget_studies()

    def _forget_studies(self) -> None:
        self._lock = threading.RLock()
        # Every in-memory study has id 0, so the storage is part of the key.
        self._searches: weakref.WeakKeyDictionary[BaseStorage, dict[Any, StudySynchroniser]]
        self._searches = weakref.WeakKeyDictionary()

    def reseed_rng(self) -> None:
        """Do nothing: each trial's randomness comes from its number, so threads never collide."""

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        """Return each non-constant parameter, with a range that covers all its ranges so far."""
        with self._search_of(study) as search:
            return search.space()

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        """Return values for the parameters that this trial is expected to ask for."""
        with self._search_of(study) as search:
            return search.sample_together(trial, search_space)

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        """Return the value of one parameter that goes best with the trial's other values."""
        with self._search_of(study) as search:
            return search.sample_one(trial, param_name, param_distribution)

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        """Store the values of ``constraints_func`` for a completed trial.

        If later trials started before this trial finished, also record the newest of them, so that
        a resumed search learns the results in the same order.
        """
        note_if_overtaken(study, trial)
        if self._constraints_func is None or state != TrialState.COMPLETE:
            return
        returned = self._constraints_func(trial)
        items = returned if _checks.is_batch(returned) else [returned]
        constraints = [_checks.result("Each value of constraints_func", item) for item in items]
        if any(map(math.isnan, constraints)):
            raise ValueError(
                f"constraints_func returned {constraints} for trial {trial.number}. "
                "Return a positive number, not NaN, for a constraint that is not met."
            )
        private.set_constraints(study, trial, constraints)

    @contextlib.contextmanager
    def _search_of(self, study: Study) -> Iterator[StudySynchroniser]:
        storage, study_id = private.locate(study)
        key = study_id, study.study_name, *study.directions
        with self._lock:
            trials = storage.get_all_trials(study_id, deepcopy=False)
            searches = self._searches.setdefault(storage, {})
            # The search is removed here and put back only on success, so that Ctrl-C cannot leave a
            # half-updated search behind.
            search = searches.pop(key, None)
            if search is None or not search.follows(trials):
                objective = Objective(*study.directions)
                own = study_key_of(study.study_name, trials)
                sources = [s for s in self._sources[objective.direction] if not s.is_study(own)]
                options = check_options(**self._options, is_warm=bool(sources))
                search = StudySynchroniser(options, objective, sources)
            search.update(trials)
            yield search
            searches[key] = search

    def __repr__(self) -> str:
        return f"SSOSampler(strategy={self._options['strategy']!r}, seed={self._options['seed']})"


def with_our_sampler(study: Study) -> Study:
    study.sampler = SSOSampler()
    return study
