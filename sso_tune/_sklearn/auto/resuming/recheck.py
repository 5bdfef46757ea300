"""Repeat one small stored fit, to see whether the scores of earlier trials still hold.

The stored description of a problem cannot show that the code of a function, class or library has
changed. A different score can.
"""

import math
from collections.abc import Sequence

from sso_tune._quiet import thread_is_quiet
from sso_tune._sklearn.auto.evaluation import Evaluation
from sso_tune._sklearn.auto.fitting.fitter import Fitter, as_fit
from sso_tune._sklearn.auto.probing import CHECKED_ROWS, settings_to_probe
from sso_tune._sklearn.auto.seeding import GLOBAL_GENERATOR
from sso_tune._sklearn.auto.subject import Subject
from sso_tune._sklearn.auto.trials import Trial, stored_setting
from sso_tune._sklearn.shared.measuring import hash_of
from sso_tune._sklearn.shared.study import TOLERANCE
from sso_tune._workers.timed import TimedPool

# The refits may take this share of the search's time.
_SHARE = 0.1
# This many identical refits are taken as proof that a model is deterministic.
_IDENTICAL_REFITS = 3


def find_stale_score(
    trials: Sequence[Trial], subject: Subject, seconds: float, pool: TimedPool
) -> str | None:
    """Refit one small stored trial, and describe the change if its score has clearly changed.

    Return ``None`` if the score is the same, or if the evidence is inconclusive.
    """
    latest = max(trials, key=lambda trial: trial.record.id).plan
    fitter = subject.fitter(latest)
    if (probe := _probe_to_refit(trials, fitter, latest.why_ordinary)) is None:
        return None
    outcomes = set()
    pool.end_in(_SHARE * seconds)
    for _ in range(_IDENTICAL_REFITS):
        with thread_is_quiet():
            fit = as_fit(pool.run(fitter.trial(pool, probe, 0, math.inf)), probe.n_rows)
        if fit.reason or math.isclose(fit.score, probe.score, rel_tol=TOLERANCE, abs_tol=1e-12):
            return None
        # A changed score is evidence only if the model is deterministic, and the scores of a random
        # model may agree by chance. So the refits must agree on more than the score. A probe is
        # seeded, but its steps may draw from NumPy's global generator, and an unknown model may
        # have a generator of its own.
        identity = "seeded" if fitter.training.is_stoppable else hash_of(fit.model)
        outcomes.add((fit.score, identity, GLOBAL_GENERATOR.position()))
        if identity is None or len(outcomes) > 1:
            return None
    return (
        f"trial {probe.id} scored {probe.score:.7g} on {probe.n_rows} rows, but in "
        f"{_IDENTICAL_REFITS} refits it scores {fit.score:.7g}"
    )


def _probe_to_refit(
    trials: Sequence[Trial], fitter: Fitter, why_ordinary: str | None
) -> Evaluation | None:
    scored = [
        trial
        for trial in trials
        if (trial.plan.purpose, trial.plan.why_ordinary) == ("probe", why_ordinary)
        if trial.record.state != "failed"
    ]
    for trial in sorted(scored, key=lambda one: abs(math.log(one.plan.n_rows / CHECKED_ROWS))):
        known = [trial.setting] if isinstance(trial.setting, dict) else []
        for searched in [*known, *settings_to_probe(fitter.training, trial.plan)]:
            if stored_setting(searched) == trial.setting:
                probe = trial.fill(fitter.evaluation(searched, trial.plan))
                rounds = probe.fits[0].rounds
                # If the time limit cut the probe short, the refit must stop at the same round.
                if rounds and rounds.was_cut_short:
                    return probe.but(params=fitter.training.learnt_params(probe))
                return probe
    return None
