"""Set up the progress reporter of `SSOSearchCV`, and announce how many fits will run."""

import math

from sso_tune._evaluate.schedule import Schedule
from sso_tune._sklearn.shared.private import CallbackTask
from sso_tune._sklearn.shared.reporting import Extent, Reporter, Standing


def start_reporting(
    schedule: Schedule, n_splits: int, root: CallbackTask, verbose: int, *, races: bool
) -> Reporter:
    """Return the search's reporter. With ``verbose`` above 1, first print the number of fits."""
    run, n_stored = schedule.run, schedule.run.n_finished()
    total = max(int(schedule.n_trials), n_stored) if schedule.n_trials < math.inf else None
    if verbose > 1:
        stored = f" ({n_stored} of the candidates are stored)" if n_stored else ""
        print(_plan(n_splits, total, "up to " if races else "") + stored)

    def standing() -> Standing:
        with run.reading_once():
            best = run.best()
            return Standing(run.n_finished(), best.value if best else None)

    name = "candidate" if schedule.asynchronous else "generation"
    n_batches = None if total is None else _n_batches(schedule, total - n_stored)
    extent = Extent(name, total, n_batches, n_splits)
    return Reporter(root, verbose, schedule.timer, extent, standing)


def _plan(n_splits: int, total: int | None, at_most: str) -> str:
    folds = f"Fitting {at_most}{n_splits} folds for each"
    if total is None:
        return f"{folds} candidate, until time or patience runs out"
    return f"{folds} of {total} candidates, totalling {at_most}{n_splits * total} fits"


def _n_batches(schedule: Schedule, n_left: int) -> int | None:
    options = schedule.run.options
    if schedule.asynchronous:
        return n_left
    # With the paper's strategy, generations vary in size, so their number is unknown.
    return None if options.strategy == "paper" else math.ceil(n_left / options.population_size)
