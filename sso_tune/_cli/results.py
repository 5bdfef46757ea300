"""Read the results that are given to ``sso-tune tell``, and record them.

Telling the same result again does no harm.
"""

import math
import re
import shlex
from collections.abc import Mapping, Sequence

from sso_tune import _checks
from sso_tune._tuner.metrics import read_result
from sso_tune._tuning.objective import UNNAMED, Objective
from sso_tune._tuning.run import Run
from sso_tune._tuning.trial import Record, Result

# Results within this relative tolerance are the same, because a spreadsheet keeps only 15 digits,
# and so may a database.
_SAME = 1e-13


def result_names(objective: Objective) -> list[str]:
    """Return the names of the values that every result must have, with the objectives first."""
    return objective.required_names or [UNNAMED]


def result_of(objective: Objective, numbers: Mapping[str, float]) -> Result:
    """Build a result from the numbers for its named values. Any NaN makes it a failure."""
    return read_result(objective, "The result", numbers if objective.names else numbers[UNNAMED])


def numbers_of(objective: Objective, told: Record | Result) -> dict[str, float]:
    """Return the required values of a complete result, by name."""
    known = told.metrics or {result_names(objective)[0]: told.value}
    return {name: known.get(name, math.nan) for name in result_names(objective)}


def as_words(objective: Objective, told: Record | Result, digits: str = "") -> str:
    """Format a complete result as arguments of ``tell``. ``digits`` is the numbers' format spec."""
    numbers = numbers_of(objective, told)
    return " ".join(f"{name}={number:{digits}}" for name, number in numbers.items())


def read_id(word: str) -> int:
    if not re.fullmatch(r"[0-9]{1,15}", word.strip()):
        raise ValueError(
            f"{_checks.brief(word)} is not the id of a trial. Give the id that ask printed, and "
            "then the result."
        )
    return int(word)


def read_words(objective: Objective, words: Sequence[str]) -> Result:
    """Read a result from command-line arguments: a bare value, or ``name=value`` for each name.

    If there are no arguments, the result is a failure.
    """
    if not words:
        return Result(math.nan)
    names, numbers = result_names(objective), {}
    example = " ".join(f"{name}=0.31" for name in names) if len(names) > 1 else "0.31"
    for word in words:
        name, equals, text = word.rpartition("=")
        if not equals and objective.is_several:
            raise ValueError(f"{_checks.brief(word)} has no name. Give results like: {example}")
        name = name if equals else names[0]
        if name in numbers:
            raise ValueError(f"{name!r} is given twice. Give one result, like: {example}")
        if name not in names and not objective.names:
            raise ValueError(
                f"This run has no objective called {name!r}. Give a bare value, like: {example}"
            )
        try:
            numbers[name] = float(text)
        except ValueError:
            raise ValueError(
                f"{_checks.brief(word)} is not a result. Give a number with a decimal point, like "
                f"{example}, or else --failed."
            ) from None
    if missing := [name for name in names if name not in numbers]:
        raise ValueError(f"The result lacks {missing[0]!r}. Give every name, like: {example}")
    return result_of(objective, numbers)


def tell_all(run: Run, results: Mapping[int, Result], file: str) -> int:
    """Record the results that are new, and return how many there were.

    If any result is refused, none is recorded.
    """
    due = dict(results)
    while due:
        try:
            run.tell(due)
            break
        except ValueError:
            # The trials are read only after a refusal, so that an ordinary tell does not need to
            # read the study.
            run.refresh()
            still_due = {id_: one for id_, one in due.items() if _is_new(run, id_, one, file)}
            if len(still_due) == len(due):
                raise
            due = still_due
    return len(due)


def _is_new(run: Run, id_: int, result: Result, file: str) -> bool:
    """Return ``True`` if the trial is pending, and ``False`` if it already has this result.

    Raise ``ValueError`` if the trial has a different result, or is neither pending nor finished.
    """
    record, quoted = run.find(id_), shlex.quote(file)
    if record is None or record.state in ("queued", "cancelled"):
        raise ValueError(
            f"No trial with the id {id_} is open, so nothing was recorded. "
            f"List the open ones with: sso-tune show {quoted} --pending"
        )
    if not record.finished:
        return True
    if not is_same_result(run.objective, record, result):
        before, now = (_described(run.objective, told) for told in (record, result))
        raise ValueError(
            f"Trial {id_} already has another result ({before}), so this one ({now}) is refused, "
            "and nothing was recorded. If the first was wrong, run: "
            f"sso-tune retract {quoted} {id_}"
        )
    return False


def is_same_result(objective: Objective, first: Record | Result, second: Result) -> bool:
    if first.state != "complete" or second.state != "complete":
        return first.state == second.state
    pairs = zip(*(numbers_of(objective, told).values() for told in (first, second)), strict=True)
    return all(math.isclose(one, other, rel_tol=_SAME) for one, other in pairs)


def _described(objective: Objective, told: Record | Result) -> str:
    return as_words(objective, told) if told.state == "complete" else told.state
