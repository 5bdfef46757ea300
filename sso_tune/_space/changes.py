"""Tell from the descriptions of two spaces whether a run may go on from one to the other."""

import re
from collections.abc import Mapping, Sequence

# A description has its ranges first, then any listed values, and then any condition.
_RANGE = re.compile(r"(Float|Int)\([-+.e\d]+, [-+.e\d]+(, log=True)?(?:, step=[-+.e\d]+)?\)")
_LIST, _NUMBER = re.compile(r"(ordered )?\["), re.compile(r"\[[-+.e\d]+\]$")
_CONDITION = re.compile(r"(?<=[\])]) when (?=\S+ is )")
_FUNCTION = re.compile(r"([\w<>]+)#([0-9a-f]{12})")
_SHORTENED = re.compile(r"\.\.\.#[0-9a-f]{12}$")
_TOKEN = re.compile(r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|, |.""", re.DOTALL)
# This maps each parameter's key to its description.
Described = Mapping[str, str]


def may_change(description: str) -> bool:
    return bool(_RANGE.match(description) or _LIST.match(description))


def may_follow(new: Described, earlier: Sequence[Described], key: str) -> bool:
    """Return whether the results of the ``earlier`` spaces still hold, with today's entry ``key``.

    A range may get other ends and steps, or be frozen to one number. A list may gain and lose
    values, together with the parameters that apply only to those.
    """
    olds, entry = [space[key] for space in earlier if key in space], new.get(key)
    first = earlier[0]
    changed_lists = {
        other: (_items(first[other]), _items(text))
        for other, text in new.items()
        if _LIST.match(text) and first.get(other, text) != text and other != key
    }
    has_other_choices = bool(changed_lists)
    if entry is None or not olds:
        # The parameter must apply only to choices that have come or gone with it.
        conditions = [_CONDITION.split(text, 1)[1:] for text in olds or [entry or ""]]
        return all(
            any(_is_only_for(text, before, now) for before, now in changed_lists.values())
            for text in map("".join, conditions)
        )
    if any(_has_edited_function(old, entry) for old in olds):
        return False
    for old in olds:
        (before, *was_gated), (now, *is_gated) = (_CONDITION.split(one, 1) for one in (old, entry))
        keeps_its_condition = was_gated == is_gated or _SHORTENED.search(old) or has_other_choices
        if keeps_its_condition and _is_same_kind(before, now):
            return True
    return False


def _is_same_kind(old: str, new: str) -> bool:
    ranges = [_RANGE.match(text) for text in (old, new)]
    if ranges[0] and ranges[1]:
        return ranges[0].groups() == ranges[1].groups()
    if any(ranges):
        listed, other = (new, old) if ranges[0] else (old, new)
        return bool(_NUMBER.match(listed) or (_LIST.match(listed) and " or [" in other))
    if not (_LIST.match(old) and _LIST.match(new)):
        return False
    before, now = _items(old), _items(new)
    # Choices that look alike are stored by their places, which must then stay the same.
    names = ([_FUNCTION.sub(r"\1", item) for item in items] for items in (before, now))
    if old != new and any(len(set(some)) < len(some) for some in names):
        return False
    # A list that keeps none of its values, such as a changed constant, describes another problem.
    return bool(set(before) & set(now) or _SHORTENED.search(old))


def _items(description: str) -> list[str]:
    """Return the descriptions of the values in the first list of a description."""
    items, depth = [""], 0
    for token in _TOKEN.findall(description.partition("[")[2]):
        depth += (token in "([{") - (token in ")]}")
        if depth < 0:
            break
        if token == ", " and not depth:
            items.append("")
        else:
            items[-1] += token
    return items


def _is_only_for(condition: str, before: list[str], now: list[str]) -> bool:
    """Return whether a part of a condition names only values that just one of two lists has."""
    parts = (part.partition(" is ")[2].split(" or ") for part in condition.split(" and "))
    return any(set(values) <= set(before) ^ set(now) for values in parts)


def _has_edited_function(old: str, new: str) -> bool:
    """Return whether a function among the choices may have kept its name but changed its code."""
    before, now = set(_FUNCTION.findall(old)), set(_FUNCTION.findall(new))
    names = {name for name, _ in before}
    return any(name in names or _SHORTENED.search(old) for name, _ in now - before)
