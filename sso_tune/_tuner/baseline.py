"""Choose the two settings that a confirmation compares."""

from typing import Any

from sso_tune._tuning.baseline import baseline_of
from sso_tune._tuning.run import Run
from sso_tune._tuning.trial import Record
from sso_tune._types import Params


def settings_to_compare(run: Run, against: Any) -> tuple[Record, Params]:
    """Return the recommended trial and the baseline, which is ``against`` if that is given."""
    # These imports are deferred because they load Optuna.
    from sso_tune._analysis.reading import of_run
    from sso_tune._analysis.recommendation import require_pick

    against = baseline_of(run) if against is None else against
    if against is None:
        raise ValueError(
            "confirm needs a baseline, and no setting was enqueued. Give all the settings that you "
            "use today as against={...}, or as initial_params in a run file."
        )
    # The baseline may lie outside the ranges, or leave parameters to the objective's own defaults.
    baseline = run.space.cells(against, "against")
    return run.record(require_pick(of_run(run, None), "confirm").record.id), baseline
