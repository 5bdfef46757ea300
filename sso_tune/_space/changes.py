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
    if entry is None:
        return all(_needs_other_choices(key, old, earlier, [new]) for old in olds)
    if not olds:
        return _needs_other_choices(key, entry, [new], earlier)
    if any(_has_edited_function(old, entry) for old in olds) or _has_lookalikes(key, earlier, new):
        return False
    is_same_kind = any(_is_same_kind(*(_CONDITION.split(t)[0] for t in (o, entry))) for o in olds)
    is_cut_short = any(map(_SHORTENED.search, olds))
    return is_same_kind and (is_cut_short or _applies_as_before(key, earlier, new))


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
    # A list that keeps none of its values, such as a changed constant, describes another problem.
    return bool(set(before) & set(now) or _SHORTENED.search(old))


def _has_lookalikes(key: str, earlier: Sequence[Described], new: Described) -> bool:
    """Return whether a changed list has choices that are stored by their places.

    Those are the choices that look like another, even like one in another dict of the space.
    """
    first = next(space for space in earlier if key in space)
    if _items(new[key]) == _items(first[key]):
        return False
    for space in (first, new):
        lists = {
            k: _items(text) for k, text in space.items() if without_dict(k) == without_dict(key)
        }
        others = {item for items in lists.values() for item in items} - set(lists.get(key, ()))
        names = [_FUNCTION.sub(r"\1", item) for item in [*lists.get(key, ()), *others]]
        if len(set(names)) < len(names):
            return True
    return False


def _needs_other_choices(
    key: str, description: str, own: Sequence[Described], others: Sequence[Described]
) -> bool:
    """Return whether a parameter of the spaces ``own`` could never apply in the ``others``."""
    for parent, values in _conditions(key, description).items():
        lists = [space[parent] for space in others if parent in space]
        # A parent that the others lack must pass this test itself.
        if all(
            text not in {shorten(space.get(parent, "")) for space in own}
            if _SHORTENED.search(text)
            else values.isdisjoint(_items(text))
            for text in lists
        ):
            return True
    return False


def _applies_as_before(key: str, earlier: Sequence[Described], new: Described) -> bool:
    """Return whether a parameter's conditions differ only in choices that came or went."""
    olds = [_conditions(key, space[key]) for space in earlier if key in space]
    now = _conditions(key, new[key])
    if now in olds:
        return True
    for parent in {parent for conditions in (now, *olds) for parent in conditions}:
        known = {item for space in earlier for item in _items(space.get(parent, ""))}
        kept = known & set(_items(new.get(parent, "")))
        before = {value for conditions in olds for value in conditions.get(parent, kept)}
        is_unchanged = all(conditions.get(parent) == now.get(parent) for conditions in olds)
        if not (is_unchanged or (kept and before & kept == now.get(parent, kept) & kept)):
            return False
    return True


def _conditions(key: str, description: str) -> dict[str, set[str]]:
    """Return the values under which a parameter applies, by the key of each of its parents."""
    parts = (p for text in _CONDITION.split(description, 1)[1:] for p in _split(text, " and "))
    return {
        repr(name) + _BRANCH.findall(key)[0]: set(_split(values, " or "))
        for name, _, values in (part.partition(" is ") for part in parts)
    }


def without_dict(key: str) -> str:
    """Return a parameter's key without the words that say which dict of the space it is in."""
    return _BRANCH.sub("", key)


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
