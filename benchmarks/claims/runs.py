"""Judge what `recommend` and `summary` say of one run against the truth."""

from __future__ import annotations

from typing import Any

import numpy as np

from benchmarks.claims import fold_searches
from benchmarks.claims.problems import Problem, searched
from benchmarks.shared import cache
from sso_tune import recommend, summary


def judge_recommendation(kind: str, seed: int, searcher: str) -> dict[str, Any]:
    """Judge the pick from the trials that the library with the digest ``searcher`` has run.

    So a release is judged on the same trials as this checkout, whatever its own search would do.
    """
    job = (kind, seed)
    trials = cache.run_cached(searched, [job], version=searcher, label=kind, n_jobs=1)[job]
    problem = Problem.generate(kind, seed)
    tuner = problem.tuner(seed)
    for params, value in trials:
        tuner.observe(params, value)
    pick = recommend(tuner)
    truth = problem.mean(pick.params)
    miss = problem.sign * pick.value - truth
    return _against_the_best(pick, tuner.best.params, tuner.best.value) | {
        "within two errors": bool(abs(miss) <= 2 * pick.error),
        "bias": miss / (truth or 1),
        "error": pick.error / (truth or 1),
        "height of the pick": problem.height(pick.params),
    }


def judge_gap(case: str, seed: int) -> dict[str, Any]:
    search = fold_searches.fitted(case, seed)
    text = " ".join(str(summary(search)).split())
    outcome = _against_the_best(recommend(search), search.best_params_, search.best_score_)
    return outcome | {"the gap is clear": "the gap is clear" in text}


def _against_the_best(pick: Any, params: dict[str, Any], value: float) -> dict[str, Any]:
    is_best = pick.params == params and bool(np.isclose(pick.value, value, rtol=1e-12, atol=0))
    return {"best trial": is_best, "with error 0": is_best and pick.error == 0}
