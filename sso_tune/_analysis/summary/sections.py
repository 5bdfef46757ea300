"""Write the text of each section of a summary."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from sso_tune._analysis import importance
from sso_tune._analysis.confirmation import judge
from sso_tune._analysis.edges import PressedBound, has_evidence
from sso_tune._analysis.effects import effects
from sso_tune._analysis.gap import errors_to_be_clear, fold_noise
from sso_tune._analysis.model import Model
from sso_tune._analysis.ranges import as_yaml
from sso_tune._analysis.recommendation import RecommendedTrial
from sso_tune._analysis.summary.report import Section
from sso_tune._analysis.trials import TrialHistory
from sso_tune._sklearn.shared.scores import failure_kind, standard_error
from sso_tune._tuning.trial import Record
from sso_tune._types import Params
from sso_tune._wording import count

_MOST_SETTINGS, _MOST_ROWS, _MOST_MESSAGES = 16, 5, 3
# Progress is judged only after this many trials, because the first trials mostly explore the
# space.
_FEWEST_TO_JUDGE = 12
# A search that has only just begun often goes a few trials without a gain. So the summary says that
# a search has stopped improving only after this many trials, in total and per parameter.
_FEWEST_TO_FINISH, _FEWEST_TO_FINISH_PER_PARAMETER = 30, 4
# A parameter with a smaller share of the importance would be shown as 0%, so it is left out.
_LEAST_SHARE = 0.005
# A gain is negligible below this fraction of the gap between the median result and the best.
_NEGLIGIBLE = 0.01
_NO_MESSAGE = "no message: the result was None or NaN, or the error was not stored"


def title(trials: TrialHistory) -> str:
    if not trials.finished:
        return "No trial has finished yet."
    states = Counter(record.state for record in trials.finished)
    counts = [
        f"{states[state]:,} {state}" for state in ("complete", "pruned", "failed") if states[state]
    ]
    if n_beyond := sum(not record.is_feasible for record in trials.finished if record.values):
        counts.append(f"{n_beyond:,} of the complete beyond the limits")
    if n_outside := sum(record.is_outside for record in trials.finished):
        counts.append(f"{n_outside:,} in all outside today's space")
    goals = zip(trials.objective.directions, _names(trials), strict=True)
    aim = ", ".join(f"{direction} {name}" for direction, name in goals)
    return f"{count(len(trials.finished), 'trial')} to {aim}: {', '.join(counts)}."


def best(trials: TrialHistory) -> Section | None:
    if (record := trials.best) is None:
        return _without_a_best(trials)
    text = f"{_shown(record.value)}, in trial {record.id}. {_gain(trials, record)}".strip()
    return Section("Best", text, _settings(trials.chosen_params or record.params), _outside(trials))


def _outside(trials: TrialHistory) -> str:
    """Name a result that would be the best, if the space still had its settings."""
    if (rival := trials.objective.better_outside(trials.finished, trials.best)) is None:
        return ""
    return f"Trial {rival.id} had {_shown(rival.value)}, but lies outside today's space."


def recommendation(trials: TrialHistory, pick: RecommendedTrial | None) -> Section | None:
    """Return the summary's section that recommends settings and gives their expected value.

    If the results show neither noise nor exactness, the section says that instead. For exact
    results, and for too few to judge, return ``None``.
    """
    if pick is None or not pick.error > 0:
        return None
    if not pick.noise:
        text = (
            "the results cannot tell whether there is any. If there is, the best value may be off "
            f"by about {pick.error:.2g}. To find out, run the best settings again."
        )
        was_rerun = any(one.trial == pick.record.id for one in trials.confirmations)
        is_too_early = len(trials.results) < _FEWEST_TO_JUDGE
        return None if was_rerun or is_too_early else Section("Noise", text)
    expected = f"Expect {_shown(pick.value, 4)} on average (standard error {pick.error:.2g})."
    if not pick.do_repeats_differ:
        expected += " If the same settings always score the same, the best trial stands."
    verb = "are" if pick.do_repeats_differ else "look"
    noisy = f"The results {verb} noisy, by about {pick.noise:.2g}"
    if pick.record is trials.best:
        return Section("Recommended", f"the best trial's settings. {noisy}. {expected}")
    twins = (r for r in trials.comparable if trials.best and r.params == trials.best.params)
    reason = "so the best trial was probably lucky"
    if any(record.values and not record.is_feasible for record in twins):
        reason = "and the best trial's settings were beyond the limits in another trial"
    text = f"trial {pick.record.id}. {noisy}, {reason}. {expected}"
    return Section("Recommended", text, _settings(pick.record.params))


def confirmation(trials: TrialHistory, pick: RecommendedTrial | None) -> Section | None:
    """Return the section that reports the latest finished confirmation."""
    if not trials.confirmations:
        return None
    finished = [one for one in trials.confirmations if not one.due]
    notes = [f"It is the last of {len(finished):,} confirmations."] if len(finished) > 1 else []
    if n_due := len(trials.confirmations[-1].due):
        notes.append(f"The latest one is unfinished, with {count(n_due, 'run')} to go.")
    if not finished:
        return Section("Confirmation", notes[0])
    last = finished[-1]
    confirmed = (record.params for record in trials.finished if record.id == last.trial)
    if pick and pick.record.params not in confirmed:
        notes.append(f"Trial {pick.record.id}, which is recommended now, is not confirmed.")
    return Section("Confirmation", judge(last, trials.objective).report, footer=" ".join(notes))


def front(trials: TrialHistory) -> Section | None:
    if not (members := trials.front):
        return _without_a_best(trials)
    places = np.unique(np.linspace(0, len(members) - 1, _MOST_ROWS).round().astype(int))
    rows = [["trial", *_names(trials), "settings"]] + [
        [str(r.id), *map(_shown, r.values or ()), ", ".join(map("=".join, _pairs(r.params)))]
        for r in (members[place] for place in places)
    ]
    some = f" Here are {len(places)}, from end to end." if len(places) < len(members) else ""
    footer = ""
    if baseline := trials.baseline:
        pairs = zip(_names(trials), map(_shown, baseline.values or ()), strict=True)
        footer = f"The baseline had {', '.join(map(' '.join, pairs))}."
    return Section("Front", f"{count(len(members), 'trial')} that none beats.{some}", rows, footer)


def improvement(trials: TrialHistory, noise: float) -> Section | None:
    """Return the section that says whether the search is still improving.

    The verdict depends on whether the last quarter of the trials made more than a negligible gain.
    Failed trials are left out, since an outage says nothing of what there is still to find.
    """
    objective, heading = trials.objective, "Still improving"
    records = [record for record in trials.results if not record.is_outside]
    if not trials.front:
        return None
    which = " that did not fail" if len(trials.results) < len(trials.comparable) else ""
    which += " in today's space" if len(records) < len(trials.results) else ""
    too_early = Section(heading, f"too early to say, after {count(len(records), 'trial')}{which}.")
    if len(records) < _FEWEST_TO_JUDGE:
        return too_early
    n_late = len(records) // 4
    earlier, late = objective.front(records[:-n_late]), f"The last {n_late:,} trials{which}"
    if not earlier:
        return Section(heading, f"yes. {late} found the first usable result. Run more.")
    old, new, complete = (
        np.array([objective.losses(r.values) for r in some if r.values]).clip(-1e300, 1e300)
        for some in (earlier, trials.front, records)
    )
    # A member of the front counts as a gain if it beats each member of the earlier front by more
    # than a negligible amount in at least one objective.
    scale = np.maximum(np.median(complete, axis=0) - new.min(axis=0), 1e-300)
    n_gains = sum(bool((old - losses > _NEGLIGIBLE * scale).any(axis=1).all()) for losses in new)
    gain = old.min() - new.min()
    gained = f"{late} gained {_shown(gain, 2)}"
    if objective.is_several:
        if n_gains:
            return Section(heading, f"yes. {late} added {n_gains} to the front. Run more.")
        verdict = f"no. {late} added nothing much to the front."
    elif gain == 0:
        verdict = f"no. {late} found nothing better."
    elif not n_gains:
        verdict = f"hardly. {late} gained only {_shown(gain, 2)}."
    elif gain < fold_noise(trials, trials.front[0], earlier[0]):
        verdict = f"hardly. {gained}, which is within the folds' noise."
    elif gain < noise:
        verdict = f"hardly. {gained}, which is within the noise."
    else:
        return Section(heading, f"yes. {gained}. Run more.")
    return Section(heading, verdict) if _may_be_finished(trials) else too_early


def _may_be_finished(trials: TrialHistory) -> bool:
    """Return whether enough trials have run to conclude anything from a lack of improvement."""
    enough = max(_FEWEST_TO_FINISH, _FEWEST_TO_FINISH_PER_PARAMETER * len(trials.distributions))
    return len(trials.results) >= min(enough, trials.box.max_points)


def importances(trials: TrialHistory, models: Sequence[Model | None]) -> Section | None:
    if not trials.searched:
        return None
    names = _names(trials)
    texts = [_what_mattered(trials, model) for model in models]
    rows = []
    for index, (name, model) in enumerate(zip(names, models, strict=True)):
        found = effects(trials, model, index) if model else []
        best = [[one.name, one.in_words()] for one in found[: _MOST_ROWS // len(names)]]
        if len(names) == 1:
            return Section("What mattered", f"{texts[0]}.", best)
        rows += [[f"for {name}", texts[index]], *(["", " ".join(pair)] for pair in best)]
    if len(set(texts)) == 1 and len(rows) == len(names):
        return Section("What mattered", f"{texts[0]}.")
    return Section("What mattered", rows=rows)


def _what_mattered(trials: TrialHistory, model: Model | None) -> str:
    if model is None:
        return "too few different results to say"
    if not model.is_chance:
        shares = importance.importances(model, trials.box).items()
        return _some([f"{name} {share:.0%}" for name, share in shares if share >= _LEAST_SHARE])
    # A pruned trial has only a rough estimate of its value, and that error can hide a real pattern.
    if sum(record.state == "pruned" for record in trials.searched) > len(trials.searched) / 2:
        return "nothing that could be seen, with most trials pruned"
    if _may_be_finished(trials):
        return "nothing that could be seen. The results look like pure noise"
    return "too early to say. So far the results could be pure noise"


def ranges(trials: TrialHistory, edges: Sequence[PressedBound]) -> Section | None:
    if not (trials.front and trials.searched):
        return None
    if not edges:
        verdict = "none was seen to be too narrow." if has_evidence(trials) else "too early to say."
        names = _some(sorted(trials.narrowed))
        return Section("Ranges", verdict + f" Narrowed ones are not judged: {names}." * bool(names))
    rows = [
        [edge.name, f"at its {'upper' if edge.is_upper else 'lower'} end", _try(trials, edge)]
        for edge in edges[:_MOST_ROWS]
    ]
    unlisted = [edge.name for edge in edges[_MOST_ROWS:]]
    more = f"Also {_some(unlisted)}. " if unlisted else ""
    advice = "Give a new search the wider ranges, and this run as warm_start."
    if all(edge.name in trials.widenable for edge in edges):
        place = f"in {trials.file}" if trials.file else "in the space"
        advice = f"Widen the ranges {place}, and resume: the run keeps its results."
    return Section("Ranges", "the best values press against an end.", rows, more + advice)


def _try(trials: TrialHistory, edge: PressedBound) -> str:
    """Suggest the wider range, in YAML if the space came from a file and otherwise in Python."""
    return f"try {as_yaml(edge.wider, upwards=edge.is_upper) if trials.file else edge.wider}"


def failures(trials: TrialHistory) -> Section | None:
    """Return the section that counts the failures by message.

    Messages that differ only in their numbers are counted together.
    """
    groups: defaultdict[str, list[str]] = defaultdict(list)
    for error in trials.errors:
        message = (error or _NO_MESSAGE).strip().partition("\n")[0]
        groups[failure_kind(message)].append(message)
    if not groups:
        return None
    largest = sorted(groups.values(), key=len, reverse=True)
    rows = [
        [f"{len(group):,}", "such as " * (len(set(group)) > 1) + group[0]]
        for group in largest[:_MOST_MESSAGES]
    ]
    n_others = sum(map(len, largest[_MOST_MESSAGES:]))
    if n_others:
        rows.append([f"{n_others:,}", "with other messages"])
    return Section("Failures", f"{len(trials.errors):,}.", rows)


def _without_a_best(trials: TrialHistory) -> Section | None:
    within = " within the limits" if any(record.values for record in trials.finished) else ""
    if any(record.is_outside for record in trials.finished):
        within = " that counts in today's space"
    text = f"none yet. No trial has a result{within}."
    return Section("Best", text, footer=_outside(trials)) if trials.finished else None


def _gain(trials: TrialHistory, winner: Record) -> str:
    """Describe how the best trial compares with the baseline, if the run has one."""
    baseline, scores = trials.baseline, trials.fold_scores[winner.id]
    name = "the baseline" if baseline and baseline.params else "the untuned model"
    if (
        baseline is None
        or baseline is winner
        or (winner.params and baseline.params == winner.params)
    ):
        sentences = [f"It is {name}."] if baseline else []
        if noise := standard_error(scores):
            sentences.append(f"Over its {len(scores)} folds, the standard error is {noise:.2g}.")
        return " ".join(sentences)
    gain = trials.objective.loss(baseline.value) - trials.objective.loss(winner.value)
    beyond = "" if baseline.is_feasible else ", beyond the limits"
    text = f"That is {_shown(abs(gain), 3)} {'worse' if gain < 0 else 'better'} than {name} "
    text += f"({_shown(baseline.value)}{beyond})."
    if gain == 0 or math.isnan(gain):
        return f"That is level with {name}."
    if (noise := fold_noise(trials, winner, baseline)) == 0:
        return text
    text += f" The folds' noise is {noise:.2g} (one standard error)"
    if abs(gain) <= 2 * noise:
        return f"{text}, so the gap is within the noise."
    if abs(gain) > errors_to_be_clear(trials, baseline) * noise:
        return f"{text}, so the gap is clear."
    return (
        f"{text}. The best of {count(len(trials.results), 'trial')} can be that far ahead by luck, "
        "so only new data can tell whether the gap is real."
    )


def _settings(params: Params) -> list[list[str]]:
    """Return table rows of names and values, with two parameters in a row if there are many."""
    pairs = _pairs(params)
    if len(pairs) > _MOST_SETTINGS:
        pairs[_MOST_SETTINGS - 1 :] = [[f"and {len(pairs) - _MOST_SETTINGS + 1:,} more", ""]]
    if len(pairs) <= _MOST_ROWS:
        return pairs
    half = math.ceil(len(pairs) / 2)
    return [
        left + right for left, right in zip(pairs[:half], [*pairs[half:], ["", ""]], strict=False)
    ]


def _pairs(params: Params) -> list[list[str]]:
    return [[name, _shown(value)] for name, value in params.items()]


def _names(trials: TrialHistory) -> list[str]:
    objective, n_objectives = trials.objective, len(trials.objective.directions)
    return objective.names or (
        [f"objective {i}" for i in range(n_objectives)] if n_objectives > 1 else ["the value"]
    )


def _shown(value: Any, digits: int = 5) -> str:
    return f"{value:.{digits}g}" if isinstance(value, float) else " ".join(str(value).split())


def _some(texts: Sequence[str]) -> str:
    more = f" and {len(texts) - _MOST_ROWS:,} more" if len(texts) > _MOST_ROWS else ""
    return ", ".join(texts[:_MOST_ROWS]) + more
