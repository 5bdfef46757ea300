"""Repeat one small stored fit, to see whether the scores of earlier trials still hold.

The stored description of a problem cannot show that the code of a function, class or library has
changed. A different score can. A hash of the scorer's code decides only where no refit does, since
it changes with harmless edits and misses a changed global.
"""

import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

from sso_tune._evaluate.workers.timed import TimedPool
from sso_tune._quiet import thread_is_quiet
from sso_tune._sklearn.auto.evaluation import Evaluation
from sso_tune._sklearn.auto.fitting.fits import Fit
from sso_tune._sklearn.auto.fitting.fitter import Fitter
from sso_tune._sklearn.auto.probing import CHECKED_ROWS, settings_to_probe
from sso_tune._sklearn.auto.seeding import GLOBAL_GENERATOR
from sso_tune._sklearn.auto.subject import Subject
from sso_tune._sklearn.auto.trials import Trial, stored_setting
from sso_tune._sklearn.shared.measuring import hash_of
from sso_tune._sklearn.shared.study import TOLERANCE

# The refits may take this share of the search's time.
_SHARE = 0.1
# This many identical refits are taken as proof that a model is deterministic.
_IDENTICAL_REFITS = 3


def find_stale_score(
    trials: Sequence[Trial], subject: Subject, seconds: float, pool: TimedPool
) -> str | None:
    """Return evidence that the stored scores no longer hold, or ``None`` if there is none."""
    latest = max(trials, key=lambda trial: trial.record.id).plan
    fitter = Fitter(subject, latest)
    if probe := _probe_to_refit(trials, fitter, latest.why_ordinary):
        pool.end_in(_SHARE * seconds)
        stored, outcomes = probe.fits[0], set()
        for _ in range(_IDENTICAL_REFITS):
            with thread_is_quiet():
                fit = fitter.run_trial(pool, probe, math.inf)
            if not fit.was_fitted:
                break
            if (change := _change(stored, fit, fitter)) is None:
                if _is_telling(stored) and _is_telling(fit):
                    return None
                break
            outcomes.add(change)
            if change.identity is None or len(outcomes) > 1:
                break
        else:
            return f"trial {probe.id}, on {probe.n_rows} rows, {outcomes.pop().in_words}"
    has_scores = any(trial.record.state != "failed" for trial in trials)
    if has_scores and latest.scorer not in (None, subject.metric.code):
        return "the code of scoring differs, and no refit shows that its scores are the same"
    return None


class _Change(NamedTuple):
    in_words: str
    # A change is evidence only if it repeats, and random scores may agree by chance. So the refits
    # must also agree on this, which is ``None`` if they cannot be compared.
    identity: Hashable


def _change(stored: Fit, fit: Fit, fitter: Fitter) -> _Change | None:
    """Return how a refit's scores differ from the stored ones, or ``None`` if they do not."""
    before, now = stored.made_up_score, fit.made_up_score
    if before is not None and now is not None and not _is_close(before, now):
        return _Change(f"scored made-up predictions {before:.7g}, and now {now:.7g}", "made up")
    if _is_close(stored.score, fit.score):
        return None
    # A probe is seeded, but its steps may draw from NumPy's global generator, and an unknown model
    # may have a generator of its own.
    model = "seeded" if fitter.training.is_stoppable else hash_of(fit.model)
    outcome = f"has no score ({fit.reason})" if fit.reason else f"scores {fit.score:.7g}"
    identity = None if model is None else (model, GLOBAL_GENERATOR.position())
    return _Change(f"scored {stored.score:.7g}, and now {outcome}", identity)


def _is_telling(fit: Fit) -> bool:
    """Return whether a fit's scores tell metrics apart. Many give 0 to a model of few rows."""
    return fit.made_up_score is not None or fit.score != 0


def _is_close(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=TOLERANCE, abs_tol=1e-12)


def _probe_to_refit(
    trials: Sequence[Trial], fitter: Fitter, why_ordinary: str | None
) -> Evaluation | None:
    scored = [
        trial
        for trial in trials
        if (trial.plan.purpose, trial.plan.why_ordinary) == ("probe", why_ordinary)
        if trial.record.state != "failed"
    ]
    scored.sort(
        key=lambda one: (
            not _is_telling(one.fits[0]),
            abs(math.log(one.plan.n_rows / CHECKED_ROWS)),
        )
    )
    for trial in scored:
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
