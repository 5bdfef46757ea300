"""Refit a few stored folds, to see whether their scores still hold.

The stored description of a problem cannot reveal a change to a global, a closure, a class or a
library. A refit that gives a different score can.
"""

import math
import random
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from sso_tune import _checks
from sso_tune._evaluate.workers.pool import Lost, Raised
from sso_tune._sklearn.search_cv.resuming.significance import Scale, is_likely, is_shifted
from sso_tune._sklearn.search_cv.validation import CrossValidation
from sso_tune._sklearn.shared import private
from sso_tune._sklearn.shared.measuring import hash_of
from sso_tune._sklearn.shared.scores import Fold, folds_run, last_line
from sso_tune._space.choices import identity
from sso_tune._tuning.trial import Record

MAX_CANDIDATES = 10
# A model counts as deterministic after this many identical refits. Two scores may agree by chance.
IDENTICAL_REFITS = 4
# If the model is random, one candidate is refitted at most this many times. The same limit applies
# to the refits that look for a small shift in the scores of all candidates.
REFITS = 24

# The keys follow the columns of cv_results_, such as "test_score".
Scores = dict[str, float]


class _Refit(NamedTuple):
    scores: Scores
    error: str | None
    # This is the hash of the fitted model, or None if the fit failed or the model does not pickle.
    model: str | None


def find_stale_score(records: Sequence[Record], validation: CrossValidation) -> str | None:
    """Refit some stored folds, and describe any score that no longer holds."""
    return _Recheck(records, validation).run()


class _Recheck:
    def __init__(self, records: Sequence[Record], validation: CrossValidation) -> None:
        self._validation = validation
        self._scored = {record.id: folds for record in records if (folds := _scored_folds(record))}
        self._records = [record for record in records if record.id in self._scored]
        self._is_random = False

    def run(self) -> str | None:
        ranked = sorted(self._records, key=lambda r: (r.value is None, -(r.value or 0), r.id))
        for turn, record in enumerate(_sample(ranked)):
            indices = list(self._scored[record.id])
            start = turn % len(indices)
            if stale := self._judge(record, (indices[start:] + indices[:start])[:3]):
                return stale
        return self._find_shift() if self._is_random else None

    def _judge(self, record: Record, indices: list[int]) -> str | None:
        """Refit a candidate's folds, and describe a stale score if there is one.

        If the model is deterministic, one fold whose score has changed is enough evidence. If it is
        random, two folds must have changed, unless ``indices`` lists only one.
        """
        misses = 0
        for index in indices:
            refits: list[_Refit] = []
            stored = self._scored[record.id][index]
            scales = {name: self._scale(record, name) for name in stored}
            unexplained = list(stored)
            while unexplained and len(refits) < REFITS // len(indices):
                if (refit := self._refit(record, index)) is None:
                    return None
                refits.append(refit)
                unexplained = _unexplained(stored, refits, scales)
                if fixed := [name for name in unexplained if _is_deterministic(refits, name)]:
                    return _report(record, index, fixed[0], stored, refits)
            self._is_random |= len(refits) > 1
            if unexplained:
                misses += 1
            if misses == min(2, len(indices)):
                return _report(record, index, unexplained[0], stored, refits)
            if not misses:
                break
        return None

    def _find_shift(self) -> str | None:
        """Refit a random sample of folds, and describe any consistent shift in their scores.

        This finds a change that is too small to stand out from the noise of any one fold.
        """
        cells = [(record, index) for record in self._records for index in self._scored[record.id]]
        pairs: defaultdict[str, list[tuple[float, float]]] = defaultdict(list)
        for record, index in random.Random(0).sample(cells, min(REFITS, len(cells))):
            if (refit := self._refit(record, index)) is None:
                break
            for name, score in self._scored[record.id][index].items():
                pairs[name].append((score, refit.scores.get(name, math.nan)))
            verdicts = {name: is_shifted(of_name) for name, of_name in pairs.items()}
            for name in filter(verdicts.get, verdicts):
                old, new = np.ma.masked_invalid(pairs[name]).mean(axis=0)
                return (
                    f"the mean {name} of {len(pairs[name])} stored folds was {old:.7g}, "
                    f"but in their refits it is {new:.7g}"
                )
            if None not in verdicts.values():
                break
        return None

    def _refit(self, record: Record, index: int) -> _Refit | None:
        """Fit a fold again. Return ``None`` if the worker died or the fit ran out of time."""
        model = self._validation.model(record.params)
        result = self._validation.pool.run(self._validation.task(_refit, model, index))
        if isinstance(result, Raised):
            raise result.error
        return None if isinstance(result, Lost) else result

    def _scale(self, record: Record, name: str) -> Scale:
        def scores(id_: int) -> list[float]:
            return [fold.get(name, math.nan) for fold in self._scored[id_].values()]

        return Scale.of(scores(record.id), (s for id_ in self._scored for s in scores(id_)))


def _sample(ranked: list[Record]) -> list[Record]:
    """Choose the candidates to refit: the best, the median, and some that use other objects.

    An object is a parameter value that is not a literal, such as an estimator or a function. Its
    code may have changed, so candidates are added until each object is used by one of them, or
    until ``MAX_CANDIDATES`` candidates are chosen.
    """
    complete = [record for record in ranked if record.state != "pruned"] or ranked
    chosen = {record.id: record for record in complete[:1] + complete[len(complete) // 2 :][:1]}
    covered = {choice for record in chosen.values() for choice in _objects(record)}
    for record in ranked:
        if len(chosen) < MAX_CANDIDATES and not covered.issuperset(_objects(record)):
            chosen[record.id] = record
            covered.update(_objects(record))
    return list(chosen.values())


def _objects(record: Record) -> Iterator[Any]:
    return (identity(value) for value in record.params.values() if not _is_literal(value))


def _is_literal(value: Any) -> bool:
    if isinstance(value, list | tuple | dict):
        return all(map(_is_literal, value.values() if isinstance(value, dict) else value))
    return value is None or isinstance(value, int | float | str) or hasattr(value, "__array__")


def _unexplained(stored: Scores, refits: list[_Refit], scales: dict[str, Scale]) -> list[str]:
    """Return the names of the metrics on which the refits disagree with the stored fold.

    A metric disagrees if it was not stored, or if its stored score is further from the refitted
    scores than chance explains.
    """
    new = [name for name in refits[-1].scores if name not in stored]
    return new + [
        name
        for name, score in stored.items()
        if not is_likely(score, [r.scores[name] for r in refits if name in r.scores], scales[name])
    ]


def _is_deterministic(refits: list[_Refit], name: str) -> bool:
    outcomes = {(refit.model, repr(refit.scores.get(name))) for refit in refits}
    return len(refits) >= IDENTICAL_REFITS and len(outcomes) == 1 and refits[0].model is not None


def _report(record: Record, index: int, name: str, stored: Scores, refits: list[_Refit]) -> str:
    draws = [refit.scores[name] for refit in refits if name in refit.scores]
    if not draws and refits[-1].error:
        now = f"it fails with {last_line(refits[-1].error)!r}"
    else:
        ends = dict.fromkeys(f"{end:.7g}" for end in (min(draws), max(draws))) if draws else []
        now = f"it is {' to '.join(ends) or 'absent'}"
    was = f"{stored[name]:.7g}" if name in stored else "absent"
    return (
        f"split{index}_{name} of candidate {record.id}, {_checks.brief(record.params)}, "
        f"was {was}, but in {len(refits)} refits {now}"
    )


def _scored_folds(record: Record) -> dict[int, Scores]:
    folds = ((index, _scores(fold)) for index, fold in folds_run(record).items())
    return {index: scores for index, scores in folds if not all(map(math.isnan, scores.values()))}


def _scores(fold: Fold) -> Scores:
    """Return a fold's scores by column name.

    A metric that failed is NaN. A fold whose fit failed has no scores.
    """
    scores = {}
    for side in ("test", "train") if fold["fit_error"] is None else ():
        named = fold.get(f"{side}_scores")
        if named is not None:
            for name, score in (named if isinstance(named, Mapping) else {"score": named}).items():
                scores[f"{side}_{name}"] = math.nan if score is None else float(score)
    return scores


def _refit(**job: Any) -> _Refit:
    options = {"error_score": math.nan, "verbose": 0, "return_estimator": True}
    fold = private.fit_and_score(**job | options)
    model = None if fold["fit_error"] else hash_of(fold["estimator"])
    return _Refit(_scores(fold), fold["fit_error"], model)
