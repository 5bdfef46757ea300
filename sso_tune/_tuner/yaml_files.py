"""Read a YAML file without the surprising conversions of YAML 1.1, and limit its size.

PyYAML follows YAML 1.1, in which ``1e-5`` is text, ``no`` is false and ``010`` is 8. Here they are
a number, a word and 10.
"""

import dataclasses
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import yaml

from sso_tune import _files

MAX_BYTES, MAX_VALUES, MAX_DEPTH = 1_000_000, 100_000, 20

_TAG = "tag:yaml.org,2002:"
_DIGITS = r"([0-9]{1,3}(_[0-9]{3})+|[0-9]+)"
_PLAIN_VALUES = {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": rf"[-+]?{_DIGITS}",
    "float": rf"[-+]?(({_DIGITS}(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?|\.inf|\.Inf|\.INF)",
    "merge": r"<<",
}


def read_yaml(path: Path) -> Any:
    """Return the file's content as dicts, lists, numbers and text. Every key is text."""
    content = _files.read_bytes(path, MAX_BYTES + 1)
    if len(content) > MAX_BYTES:
        raise ValueError(f"it is over the limit of {MAX_BYTES:,} bytes. Make it shorter.")
    try:
        _check_size(yaml.parse(content, _Loader))
        return yaml.load(content, _Loader)
    except yaml.MarkedYAMLError as error:
        raise ValueError(_in_words(error)) from None
    except yaml.YAMLError:
        raise ValueError("it is not text in UTF-8. Save it as that.") from None


class _Loader(yaml.SafeLoader):
    def compose_mapping_node(self, anchor: Any) -> yaml.MappingNode:
        """Read every key as text, and refuse duplicates, of which PyYAML would keep the last."""
        node, seen = super().compose_mapping_node(anchor), set()
        for key, _ in node.value:
            place = f"line {key.start_mark.line + 1}"
            if not isinstance(key, yaml.ScalarNode):
                raise ValueError(f"{place} has a list or a mapping as a key. Give a name there.")
            if key.value in seen:
                raise ValueError(f"{place} repeats the key {key.value!r}. Remove one of the two.")
            seen.add(key.value)
            if key.tag != f"{_TAG}merge":
                key.tag = f"{_TAG}str"
        return node


_Loader.yaml_implicit_resolvers = {}
_Loader.yaml_constructors = {
    tag: construct
    for tag, construct in yaml.SafeLoader.yaml_constructors.items()
    if tag is None or tag.removeprefix(_TAG) in ("null", "float", "str", "seq", "map")
}
for _kind, _pattern in _PLAIN_VALUES.items():
    _Loader.add_implicit_resolver(_TAG + _kind, re.compile(f"({_pattern})$"), None)
_Loader.add_constructor(f"{_TAG}int", lambda _, node: int(str(node.value)))
_Loader.add_constructor(f"{_TAG}bool", lambda _, node: str(node.value).lower() == "true")


@dataclasses.dataclass
class _Extent:
    """The size of a value, with its aliases written out."""

    anchor: str | None
    n_values: int = 1
    depth: int = 0


def _check_size(events: Iterable[Any]) -> None:
    """Refuse a file with too many values, or with values that are nested too deeply.

    The check runs on the parser's events before any value is built, because aliases can make a
    small file expand enormously.
    """
    enclosing = [_Extent(None)]
    by_anchor: dict[str, _Extent] = {}
    for event in events:
        if isinstance(event, yaml.CollectionStartEvent):
            enclosing.append(_Extent(event.anchor, depth=1))
            _require_within_limits(event, len(enclosing) - 1, 1)
            continue
        if isinstance(event, yaml.CollectionEndEvent):
            ended = enclosing.pop()
        elif isinstance(event, yaml.ScalarEvent):
            ended = _Extent(event.anchor)
        elif isinstance(event, yaml.AliasEvent):
            ended = _extent_of_alias(event, by_anchor)
        else:
            continue
        if ended.anchor is not None:
            by_anchor[ended.anchor] = ended
        parent = enclosing[-1]
        parent.n_values += ended.n_values
        parent.depth = max(parent.depth, ended.depth + 1)
        n_values = sum(extent.n_values for extent in enclosing)
        _require_within_limits(event, len(enclosing) - 1 + ended.depth, n_values)


def _extent_of_alias(event: Any, by_anchor: dict[str, _Extent]) -> _Extent:
    if event.anchor not in by_anchor:
        raise ValueError(
            f"line {event.start_mark.line + 1} has the alias *{event.anchor}, but no value with "
            f"the anchor &{event.anchor} ends before it. If it is text, put it in quotes."
        )
    return by_anchor[event.anchor]


def _require_within_limits(event: Any, depth: int, n_values: int) -> None:
    place = f"by line {event.start_mark.line + 1}, counting aliases,"
    if depth > MAX_DEPTH:
        raise ValueError(f"{place} it is nested over the limit of {MAX_DEPTH} levels. Flatten it.")
    if n_values > MAX_VALUES:
        raise ValueError(
            f"{place} it is over the limit of {MAX_VALUES:,} values. Use ranges for long lists."
        )


def _in_words(error: yaml.MarkedYAMLError) -> str:
    marks = [mark for mark in (error.context_mark, error.problem_mark) if mark is not None]
    lines = " or ".join(dict.fromkeys(str(mark.line + 1) for mark in marks))
    return (
        f"line {lines} cannot be read as YAML: {error.problem}. Indent with spaces, close every "
        "bracket, and put text with special characters in quotes."
    )
