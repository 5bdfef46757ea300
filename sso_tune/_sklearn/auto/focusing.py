"""Point the optimiser at one stage's trials, and give it good settings to begin with."""

from collections.abc import Sequence

import numpy as np

from sso_tune._options import check_options
from sso_tune._sklearn.auto.evaluation import Evaluation
from sso_tune._sklearn.auto.stage import Stage
from sso_tune._space.warm_start import Source
from sso_tune._tuning.focus import Focus
from sso_tune._tuning.trial import Record
from sso_tune._types import Params

# A stage on a larger sample begins with this many of the previous stage's best candidates.
N_PROMOTED = 3


def focus_on(
    stage: Stage, earlier: Stage | None, sources: Sequence[Source], *, minds_the_cost: bool
) -> None:
    """Make the optimiser propose candidates for ``stage``, learning from that stage's trials.

    The proposals are also guided by the warm starts in ``sources``, and by the ranking of the
    candidates in the stage ``earlier``, if there is one.
    """
    run, training = stage.context.trials.run, stage.context.fitter.training
    ranked = _best_first(earlier.candidates) if earlier else []
    if ranked:
        sources = [*sources, Source(ranked, list(range(len(ranked))))]
    starts = _starts(stage, earlier, ranked)
    options = check_options(
        cost_aware=minds_the_cost,
        seed=np.random.default_rng([stage.plan.seed, stage.plan.n_rows]),
        is_warm=bool(sources or starts),
    )
    begun = [record.id for record in run.records() if _is_of(stage, record)]
    first_id = min(begun, default=run.store.next_id)
    run.focus_on(Focus(training.space, options, sources, first_id, stage.as_searched))
    for start in _to_train_longer(stage) + ([] if begun else starts):
        run.enqueue(training.space.accept_partial(start))


def _to_train_longer(stage: Stage) -> list[Params]:
    """Return the candidates that the clock cut short and that now have more time, best first."""
    due = {trial.record.id for trial in stage.context.trials.to_train_longer(stage.plan)}
    return _best_first([candidate for candidate in stage.candidates if candidate.id in due])


def _is_of(stage: Stage, record: Record) -> bool:
    return record.state != "cancelled" and stage.as_searched(record) is not None


def _best_first(candidates: Sequence[Evaluation]) -> list[Params]:
    scored = (candidate for candidate in candidates if not candidate.failure)
    return [
        candidate.searched or {} for candidate in sorted(scored, key=lambda e: -e.penalised_score)
    ]


def _starts(stage: Stage, earlier: Stage | None, ranked: list[Params]) -> list[Params]:
    """Return the settings that a stage tries first.

    A first stage tries the starting points that come with a ready-made space. A later stage tries
    the previous stage's best setting adapted to the larger sample, then the first of those starting
    points, and then the previous stage's best settings unchanged.
    """
    training, n_rows = stage.context.fitter.training, stage.plan.n_rows
    if earlier is None:
        return training.starts_for(n_rows)
    ratio = n_rows / earlier.plan.n_rows
    grown = training.allowed(training.resized(best, ratio) for best in ranked[:1])
    return [*grown, *training.starts_for(n_rows)[:1], *ranked[:N_PROMOTED]]
