"""Read what users pass to ``tell``: one candidate or a batch, with values and costs."""

from typing import Any

from sso_tune import _checks
from sso_tune._space.copies import is_same
from sso_tune._tuner.metrics import read_result
from sso_tune._tuning.run import Run
from sso_tune._tuning.trial import Candidate, Record, Result, origin_of


def results_by_id(run: Run, candidates: Any, values: Any, costs: Any) -> dict[int, Result]:
    if not _checks.is_batch(candidates):
        return {id_of(run, candidates): _result(run, values, costs)}
    ids = [id_of(run, candidate) for candidate in candidates]
    values = _one_each("value", values, len(ids), "a failure")
    costs = [None] * len(ids) if costs is None else costs
    costs = _one_each("cost", costs, len(ids), "an unknown one")
    if len(set(ids)) < len(ids):
        raise ValueError(f"A candidate is twice in the batch {_checks.brief(ids)}. Tell each once.")
    return {id_: _result(run, values[i], costs[i], f"[{i}]") for i, id_ in enumerate(ids)}


def id_of(run: Run, candidate: Any, *, files_a_result: bool = True) -> int:
    if isinstance(candidate, Candidate):
        record = run.find(candidate.id)
        if record is not None and record.state in ("queued", "pending"):
            _require_ours(candidate, record)
            if files_a_result:
                _require_unedited(candidate, record)
        return candidate.id
    if _checks.as_float(candidate) is None:
        raise TypeError(
            f"candidate must come from ask(), or be its id; got {_checks.brief(candidate)}. "
            "To report the result of some settings, use observe(params, value)."
        )
    return _checks.whole_number("A candidate's id", candidate, 0)


def id_to_retract(run: Run, candidate: Any) -> int:
    id_ = id_of(run, candidate, files_a_result=False)
    if isinstance(candidate, Candidate) and (record := run.find(id_)) is not None:
        _require_ours(candidate, record)
    return id_


def _require_ours(candidate: Candidate, record: Record) -> None:
    origin = origin_of(candidate)
    if origin:
        is_ours = is_same(origin.asked, record.params)
    # A candidate that was taken from `Tuner.history` has no `Origin`, so its current settings are
    # compared instead.
    elif record.finished or record.reopened_as is not None:
        is_ours = is_same(candidate.params, record.params)
    else:
        is_ours = candidate.state == "pending"
    if not is_ours:
        raise ValueError(
            f"{candidate!r} is from another tuner: this one's is {record.candidate()!r}. Give it "
            "to the tuner that made it, or add its result with observe(candidate.params, value)."
        )


def _require_unedited(candidate: Candidate, record: Record) -> None:
    origin = origin_of(candidate)
    # Users often remove or add keys as they pass the settings on, so only a changed value counts as
    # an edit.
    handed = origin.handed if origin else record.params
    edits = [
        f"{name!r} from {_checks.brief(record.params[name])} to {_checks.brief(value)}"
        for name, value in candidate.params.items()
        if name in handed and not is_same(value, handed[name])
    ]
    if edits:
        raise ValueError(
            f"Candidate {record.id} was edited after ask(): {', '.join(edits)}. Nothing was "
            "recorded. If you evaluated the new values, cancel() the candidate and use "
            "observe(params, value). If they only stand for the old ones, give candidate.id."
        )


def warn_if_costs_are_unknown(run: Run) -> None:
    if not any(record.cost for record in run.finished()):
        _checks.warn(
            "cost_aware=True has no effect until costs are known. "
            "Pass them too, as in tell(candidate, value, cost=seconds)."
        )


def _one_each(name: str, items: Any, count: int, meaning_of_none: str) -> list[Any]:
    if not _checks.is_batch(items):
        raise TypeError(
            f"A list of {count} candidates needs a list of {count} {name}s; "
            f"got {_checks.brief(items)}."
        )
    listed = list(items)
    if len(listed) != count:
        raise ValueError(
            f"The batch has {count} candidates but {len(listed)} {name}s. "
            f"Give one {name} for each, with None for {meaning_of_none}."
        )
    return listed


def _result(run: Run, value: Any, cost: Any, index: str = "") -> Result:
    result = read_result(run.objective, f"value{index}", value)
    if cost is None:
        return result
    if hasattr(cost, "total_seconds"):
        cost = cost.total_seconds()
    if (amount := _checks.finite_number(f"cost{index}", cost)) <= 0:
        raise ValueError(
            f"cost{index} must be above 0; got {_checks.brief(cost)}. If unknown, leave it out."
        )
    return result._replace(cost=amount)
