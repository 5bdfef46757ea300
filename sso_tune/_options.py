"""The options that `Tuner`, `SSOSampler` and `SSOSearchCV` share."""

import secrets
from typing import Any

from sso_tune import _checks
from sso_tune._checks import MAX_ASK, MAX_POPULATION
from sso_tune._search.design import N_STARTUP_TRIALS
from sso_tune._search.domain import SearchOptions
from sso_tune._space.space import Space
from sso_tune._space.warm_start import Source, mismatch
from sso_tune._tuning.objective import Objective

POPULATION_SIZE = 10


def read_warm_start(
    warm_start: Any, space: Space | None = None, objective: Objective | None = None
) -> dict[str, list[Source]]:
    """Read the earlier searches in ``warm_start``, and return them ranked for each direction.

    The keys of the result are "minimize" and "maximize". ``False`` means no warm start, because
    scikit-learn's tools assume that any parameter called ``warm_start`` accepts ``False``.
    """
    if warm_start is None or warm_start is False:
        return {"minimize": [], "maximize": []}
    from sso_tune._storage.warm_start.sources import read_sources

    sources = read_sources(warm_start, objective)
    if space is not None and (problem := mismatch(sources.minimize, space.parameter_names)):
        raise ValueError(problem)
    return sources._asdict()


def check_options(
    *,
    strategy: Any = "guided",
    population_size: Any = POPULATION_SIZE,
    n_startup_trials: Any = None,
    allow_repeats: Any = False,
    seed: Any = None,
    cost_aware: Any = False,
    is_warm: bool = False,
) -> SearchOptions:
    """Check the options that the front ends share. If ``seed`` is ``None``, draw a random seed."""
    strategy = _checks.option("strategy", strategy, ("guided", "adaptive", "paper"))
    cost_aware = _checks.flag("cost_aware", cost_aware)
    if cost_aware and strategy != "guided":
        raise ValueError(
            f"cost_aware=True needs a model to weigh gain against cost, and strategy={strategy!r} "
            "has none. Use strategy='guided', or drop cost_aware."
        )
    if n_startup_trials is None:
        # Step 2 of the paper places the spiders uniformly at random, which is what happens when
        # there are no start-up trials.
        by_strategy = {"guided": N_STARTUP_TRIALS, "adaptive": POPULATION_SIZE, "paper": 0}
        n_startup_trials = by_strategy[strategy]
        if cost_aware and not is_warm:
            # These start-up trials are chosen to be cheap, so each shows less of the space.
            n_startup_trials *= 2
    seed = _checks.seed(seed)
    return SearchOptions(
        strategy=strategy,
        population_size=_checks.whole_number("population_size", population_size, 2, MAX_POPULATION),
        n_startup_trials=_checks.whole_number("n_startup_trials", n_startup_trials, 0, MAX_ASK),
        allow_repeats=_checks.flag("allow_repeats", allow_repeats),
        seed=secrets.randbits(64) if seed is None else seed,
        cost_aware=cost_aware,
    )
