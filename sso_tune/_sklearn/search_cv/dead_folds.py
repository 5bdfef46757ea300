"""Handle dead folds, which fail for every candidate and so cannot tell candidates apart."""

import math
from collections.abc import Callable, Sequence

from sso_tune import _checks
from sso_tune._sklearn.shared.scores import Fold, folds_run, last_line
from sso_tune._tuning.trial import Record
from sso_tune._tuning.trial_index import Imputation


class DeadFolds(Imputation):
    """Imputes a score for a candidate that failed only on folds where every candidate fails.

    The imputed score is the candidate's mean on the other folds.

    The search steers by the imputed score, but the candidate is still recorded as failed.
    """

    def __init__(self, n_splits: int, score: Callable[[Sequence[Fold]], float]) -> None:
        self._n_splits, self._score = n_splits, score
        self._dead = set(range(n_splits))
        self._errors: dict[int, str] = {}
        self._has_warned = False

    def learn(self, record: Record) -> None:
        folds = folds_run(record)
        for index in self._dead & folds.keys():
            if not math.isnan(self._score([folds[index]])):
                self._dead.discard(index)
            elif error := folds[index]["fit_error"]:
                self._errors[index] = last_line(error)
        self.basis = frozenset(self._dead) if 0 < len(self._dead) < self._n_splits else None

    def value(self, record: Record) -> float | None:
        live = [fold for index, fold in folds_run(record).items() if index not in self._dead]
        if self.basis is None or len(live) + len(self._dead) < self._n_splits:
            return None
        return None if math.isnan(score := self._score(live)) else score

    def warn_once(self) -> None:
        if self.basis is None or self._has_warned:
            return
        self._has_warned, dead = True, sorted(self._dead)
        which = f"Fold {dead[0]} has" if len(dead) == 1 else f"Folds {dead} have"
        _checks.warn(
            f"{which} failed for every candidate so far "
            f"({self._errors.get(dead[0], 'no score could be had')}), so the search steers and "
            "ranks by the other folds. Change cv so that every fold can be fitted and scored."
        )
