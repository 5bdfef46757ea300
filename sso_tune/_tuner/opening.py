"""Check the options of `Tuner` or of a run file, and open the run that they describe."""

from typing import Any

from sso_tune import _checks
from sso_tune._options import check_options, read_warm_start
from sso_tune._space.space import Space
from sso_tune._tuner.metrics import check_objective
from sso_tune._tuning.run import Run
from sso_tune._tuning.store import Store


def open_run(
    space: Any,
    *,
    direction: Any = "minimize",
    limits: Any = None,
    where: Any = None,
    warm_start: Any = None,
    n_warmup_steps: Any = 0,
    storage: Any = None,
    study_name: Any = None,
    **search_options: Any,
) -> Run:
    """Return the run, without reading its trials. The arguments are those of `Tuner`."""
    parsed = Space(space).restricted(where)
    if not parsed.parameter_names:
        raise ValueError("space is empty. Name a parameter, like {'x': Float(0, 1)}.")
    objective = check_objective(direction, limits)
    sources = read_warm_start(warm_start, parsed, objective)[objective.direction]
    options = check_options(**search_options, is_warm=bool(sources))
    n_warmup_steps = _checks.whole_number("n_warmup_steps", n_warmup_steps, 0)
    name = _checks.study_name(study_name)
    parsed.require_allowed_settings()
    if storage is None:
        return Run(parsed, options, objective, Store(), sources, n_warmup_steps)
    # This import is deferred because it loads Optuna.
    from sso_tune._tuner.study import open_store

    store = open_store(storage, name, parsed, objective, sources)
    return Run(store.space, options, objective, store, sources, n_warmup_steps)
