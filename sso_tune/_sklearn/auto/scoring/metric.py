"""Choose the scorer by which a search compares its candidates."""

import dataclasses
from types import FunctionType
from typing import Any, NamedTuple

from sklearn.metrics import get_scorer

from sso_tune import _checks
from sso_tune._sklearn.auto.iterative.model import FAMILIES, kind_of
from sso_tune._sklearn.auto.scoring.own_loss import scorer_of_own_loss
from sso_tune._sklearn.auto.scoring.predictions import score_with_offsets
from sso_tune._sklearn.shared import private
from sso_tune._sklearn.shared.lineage import last_step
from sso_tune._sklearn.shared.metric_name import ACCURACY, R2, metric_name
from sso_tune._sklearn.shared.problem import Problem
from sso_tune._space.fingerprints import digest, fingerprint

_OFFSETS = {family.offsets for family in FAMILIES.values()}
# CatBoost's own ``score`` does not call ``predict``, so it could not be given offsets.
_SAME_AS_OWN_SCORE = {R2: "r2", ACCURACY: "accuracy"}


class Metric(NamedTuple):
    name: str
    # This scores a fitted search on new data.
    scorer: Any
    # If ``scoring`` is callable, this is a hash of its code.
    code: str | None
    # These phrases say how the scores differ from those that ``scoring`` alone would give. They
    # enter the stored hash of the problem, so they must not change.
    corrections: list[str]


def choose_metric(problem: Problem, scoring: Any) -> tuple[Metric, Problem]:
    """Return the metric of a search, and the problem with the scorer for its test rows."""
    name, corrections = metric_name(problem.estimator, scoring), []
    if scoring is None and name == R2 and (own := scorer_of_own_loss(problem.estimator, problem.y)):
        problem, name = dataclasses.replace(problem, scorer=own), metric_name(None, own)
        corrections.append("by the model's own loss")
    scorer = problem.scorer
    # A function of the user's sees the rows, so it can add their offsets itself.
    adds_its_own = callable(scoring) and private.scorer_parts(scoring) is scoring
    if not adds_its_own and (offsets := _offsets(problem)) is not None:
        inner = get_scorer(_SAME_AS_OWN_SCORE.get(name, scorer))
        routed = problem.routed._replace(
            score={**problem.routed.score, "scorer": inner, "offsets": offsets}
        )
        problem = dataclasses.replace(problem, scorer=score_with_offsets, routed=routed)
        corrections.append("with the offsets added")
    code = _hash_of_code(scoring) if callable(scoring) else None
    return Metric(name, scorer, code, corrections), problem


def _offsets(problem: Problem) -> Any:
    """Return the offsets that ``fit`` passes to a booster, or ``None`` if there are none."""
    for name, value in problem.routed.fit.items():
        if value is not None and name.rpartition("__")[2] in _OFFSETS:
            if kind_of(last_step(problem.estimator)[1]):
                return value
            _checks.warn(
                f"fit was given {name}, but the search cannot add offsets to the predictions of "
                f"{_checks.brief(problem.estimator)}. Pass a scoring function that adds them."
            )
    return None


def _hash_of_code(scoring: Any) -> str:
    parts = private.scorer_parts(scoring)
    function = parts[0] if isinstance(parts, tuple) else scoring
    function = getattr(function, "func", function)
    # An object's state is left out, since it may be large and may change as the object is used.
    code = function if isinstance(function, FunctionType) else type(function).__call__
    return digest(fingerprint(code))
