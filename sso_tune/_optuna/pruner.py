"""The pruning rule as an Optuna pruner."""

import threading
import weakref
from collections import OrderedDict
from typing import Any

from optuna import Study
from optuna.pruners import BasePruner
from optuna.trial import FrozenTrial

from sso_tune import _checks, _pickling
from sso_tune._migrations import pickles
from sso_tune._pruning.pruning import Pruning
from sso_tune._storage import private
from sso_tune._storage.trials import as_record, without_retracted
from sso_tune._tuning.objective import Objective

# Each call to `prune` rereads up to this many of the other unfinished trials, taking them in turn.
_LOOKS_PER_REPORT = 4
# Looking for a new trial scans the whole study, because the SQL storage has no index on trial
# numbers. Scans are spaced out to cost about this many rows for each call to `prune`, so a long
# study is scanned less often.
_SCAN_PER_REPORT = 500


class SSOPruner(BasePruner):
    """An Optuna pruner that stops a trial only when even a hopeful continuation misses the best.

    A trial that has diverged is stopped at once. The pruner works with any sampler, and keeps
    nothing but what it reads from the study.

    Parameters
    ----------
    n_warmup_steps : int, default=0
        No trial is stopped at a step below this, as in Optuna's pruners.

    Examples
    --------
    >>> import optuna
    >>> from sso_tune import SSOPruner, SSOSampler
    >>> def objective(trial):
    ...     x = trial.suggest_float("x", -5, 5)
    ...     for epoch in range(20):
    ...         loss = (x - 2) ** 2 + 1 / (1 + epoch)
    ...         trial.report(loss, epoch)
    ...         if trial.should_prune():
    ...             raise optuna.TrialPruned
    ...     return loss
    >>> study = optuna.create_study(sampler=SSOSampler(seed=0), pruner=SSOPruner())
    >>> study.optimize(objective, n_trials=25)
    >>> pruned = study.get_trials(states=[optuna.trial.TrialState.PRUNED])
    >>> round(study.best_params["x"]), len(pruned) > 5
    (2, True)
    """

    __module__ = "sso_tune"

    def __init__(self, *, n_warmup_steps: int = 0) -> None:
        self._n_warmup_steps = _checks.whole_number("n_warmup_steps", n_warmup_steps, 0)
        self._forget_studies()

    def __getstate__(self) -> dict[str, Any]:
        data = {"n_warmup_steps": self._n_warmup_steps}
        return _pickling.pack(vars(self), ("_lock", "_watchers", "_n_warmup_steps"), data)

    def __setstate__(self, state: dict[str, Any]) -> None:
        attributes, data = pickles.pruner(state)
        vars(self).update(attributes)
        self._n_warmup_steps = data["n_warmup_steps"]
        self._forget_studies()

    def _forget_studies(self) -> None:
        self._lock = threading.RLock()
        # The key is the study object and not its id, because SQLite gives a deleted study's id to
        # the next study.
        self._watchers: weakref.WeakKeyDictionary[Study, _Watcher] = weakref.WeakKeyDictionary()

    def prune(self, study: Study, trial: FrozenTrial) -> bool:
        """Return whether to stop the trial, judging by its reports so far."""
        with self._lock:
            # The watcher is removed until it has caught up, so that Ctrl-C cannot leave a
            # half-updated watcher behind.
            watcher = self._watchers.pop(study, None) or _Watcher(study, self._n_warmup_steps)
            watcher.catch_up(trial.number)
            self._watchers[study] = watcher
            return watcher.should_stop(trial)

    def __repr__(self) -> str:
        steps = self._n_warmup_steps
        return f"SSOPruner(n_warmup_steps={steps})" if steps else "SSOPruner()"


class _Watcher:
    """Feeds a study's finished trials to the pruning rule.

    The watcher reads the entire study once. After that, it reads only new and unfinished trials.
    """

    def __init__(self, study: Study, n_warmup_steps: int) -> None:
        self._objective, self._pruning = Objective(study.direction), Pruning(n_warmup_steps)
        self._storage, self._study_id = private.locate(study)
        # This maps the number of each unfinished trial to its id in the storage. The trial that is
        # to be reread next comes first.
        self._open: OrderedDict[int, int] = OrderedDict()
        trials = self._storage.get_all_trials(self._study_id, deepcopy=False)
        self._n_seen, self._scan_allowance = len(trials), 0
        for trial in without_retracted(trials):
            self._read(trial)

    def should_stop(self, trial: FrozenTrial) -> bool:
        curve = self._objective.curve(trial.intermediate_values)
        return self._pruning.should_stop(trial.number, curve)

    def catch_up(self, asking: int) -> None:
        own_id = self._open.pop(asking, None)
        for _ in range(min(len(self._open), _LOOKS_PER_REPORT)):
            self._read(self._storage.get_trial(self._open.popitem(last=False)[1]))
        self._scan_allowance += _SCAN_PER_REPORT
        if asking >= self._n_seen or self._scan_allowance >= self._n_seen:
            self._scan_allowance = 0
            while trial := private.trial_by_number(self._storage, self._study_id, self._n_seen):
                self._read(trial)
                self._n_seen += 1
        if own_id is not None:
            self._open[asking] = own_id
        if asking in self._open:
            # The trial that is calling `prune` is the most likely to end next, so reread it first
            # next time.
            self._open.move_to_end(asking, last=False)

    def _read(self, trial: FrozenTrial) -> None:
        if not trial.state.is_finished():
            self._open[trial.number] = private.id_of(trial)
            return
        record, objective = as_record(trial), self._objective
        self._pruning.add(record.id, objective.final_loss(record), objective.curve(record.reports))
