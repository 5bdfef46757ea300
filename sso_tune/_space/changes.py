"""Tell from the descriptions of two spaces whether a run may go on from one to the other."""

import re
from collections.abc import Mapping, Sequence

from sso_tune._space.fingerprints import shorten

# A description has its ranges first, then any listed values, and then any condition.
_RANGE = re.compile(r"(Float|Int)\([-+.e\d]+, [-+.e\d]+(, log=True)?(?:, step=[-+.e\d]+)?\)")
_LIST, _NUMBER = re.compile(r"(ordered )?\["), re.compile(r"\[[-+.e\d]+\]$")
_CONDITION = re.compile(r"(?<=[\])]) when (?=\S+ is )")
_FUNCTION = re.compile(r"([\w<>]+)#([0-9a-f]{12})")
_SHORTENED = re.compile(r"\.\.\.#[0-9a-f]{12}$")
_TOKEN = re.compile(r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|, | and | or |.""", re.DOTALL)
_BRANCH = re.compile(r"( in dict \d+)?$")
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
    if entry is None or not olds:
        return all(_comes_with_a_choice(key, text, first, new) for text in olds or [entry or ""])
    has_other_choices = any(
        _LIST.match(text) and first.get(other, text) not in (text, shorten(text)) and other != key
        for other, text in new.items()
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


def _comes_with_a_choice(key: str, description: str, first: Described, new: Described) -> bool:
    """Return whether a parameter applies only to choices that one of two spaces lacks."""
    for condition in _CONDITION.split(description, 1)[1:]:
        for name, _, values in (part.partition(" is ") for part in _split(condition, " and ")):
            parent = repr(name) + _BRANCH.findall(key)[0]
            before, now = first.get(parent), new.get(parent)
            # Such a parent must pass this test itself.
            if before is None or now is None:
                return True
            if _SHORTENED.search(before):
                is_different = before != shorten(now)
            else:
                is_different = set(_split(values, " or ")) <= set(_items(before)) ^ set(_items(now))
            if is_different:
                return True
    return False


def _items(description: str) -> list[str]:
    """Return the descriptions of the values in the first list of a description."""
    return _split(description.partition("[")[2], ", ")


def _split(text: str, separator: str) -> list[str]:
    """Split text outside quotes and brackets, up to a bracket that closes an earlier one."""
    parts, depth = [""], 0
    for token in _TOKEN.findall(text):
        depth += (token in "([{") - (token in ")]}")
        if depth < 0:
            break
        if token == separator and not depth:
            parts.append("")
        else:
            parts[-1] += token
    return parts


def _has_edited_function(old: str, new: str) -> bool:
    """Return whether a function among the choices may have kept its name but changed its code."""
    before, now = set(_FUNCTION.findall(old)), set(_FUNCTION.findall(new))
    names = {name for name, _ in before}
    return any(name in names or _SHORTENED.search(old) for name, _ in now - before)
