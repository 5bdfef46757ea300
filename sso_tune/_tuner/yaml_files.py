"""Read a YAML file by the core schema of YAML 1.2, within limits on its size.

In that schema ``1e-5`` is a number, ``010`` is 10, and ``no`` and ``256_128`` are text.
"""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml
import yamlcore

from sso_tune import _checks, _files

MAX_BYTES, MAX_VALUES, MAX_DEPTH = 1_000_000, 100_000, 20

_TOO_DEEP = f"it is nested over the limit of {MAX_DEPTH} levels, counting aliases. Flatten it."
_NO_BREAK_SPACE = re.compile("[\u00a0\u2007\u202f]")
_TYPOGRAPHIC = re.compile("[\u2018\u201c\u201e]|[\u2013\u2212][0-9.]")


def read_yaml(path: Path, *, words: str) -> Any:
    """Return the file's content as dicts, lists, numbers and text. Every key is text.

    So are the items of a list under the top-level key ``words``, even if they look like numbers.
    """
    try:
        loader = _Loader(_with_plain_spaces(read_text(path)))
        if (root := loader.get_single_node()) is None:
            return None
        for node in _nodes_within_limits(root):
            _refuse_slips(node)
        for key, node in root.value if isinstance(root, yaml.MappingNode) else ():
            if key.value == words and isinstance(node, yaml.SequenceNode):
                node.value = list(map(_as_text, node.value))
        return loader.construct_document(root)
    except RecursionError:
        raise ValueError(_TOO_DEEP) from None
    except yaml.MarkedYAMLError as error:
        marks = [mark for mark in (error.context_mark, error.problem_mark) if mark is not None]
        lines = " or ".join(dict.fromkeys(str(mark.line + 1) for mark in marks))
        raise ValueError(
            f"line {lines} cannot be read as YAML: {error.problem}. Indent with spaces, close "
            "every bracket, and put text with special characters in quotes."
        ) from None


def read_text(path: Path) -> str:
    """Return the text of a file in one of the encodings that YAML allows."""
    content = _files.read_bytes(path, MAX_BYTES + 1)
    if len(content) > MAX_BYTES:
        raise ValueError(f"it is over the limit of {MAX_BYTES:,} bytes. Make it shorter.")
    try:
        # A guessed encoding is not safe here, since the choices go to a program as they are read.
        reader = yaml.reader.Reader(content)
        reader.update(len(content))
        return content.decode(str(reader.encoding))
    except yaml.reader.ReaderError as error:
        line = content[: error.position].count(b"\n") + 1
        raise ValueError(
            f"line {line} is not text in UTF-8, or has a control character. Save the file as plain "
            "text in UTF-8."
        ) from None


class _Loader(yamlcore.CoreLoader):
    def construct_object(self, node: yaml.Node, deep: bool = False) -> Any:
        """Build a value, and name the line of one that does not fit its tag."""
        if not isinstance(node, yaml.ScalarNode):
            return super().construct_object(node, deep=True)
        try:
            return super().construct_object(node)
        except (LookupError, ValueError):
            kind = node.tag.rpartition(":")[2]
            raise _mistake(
                node,
                f"{_checks.brief(node.value)}, which is no {kind}",
                "Mend it, or put it in quotes without a tag",
            ) from None

    def construct_mapping(self, node: yaml.Node, deep: bool = False) -> dict[str, Any]:
        """Build a dict whose keys are as they were written, with what ``<<`` merges into it."""
        if not isinstance(node, yaml.MappingNode):
            return super().construct_mapping(node)
        own: dict[str, Any] = {}
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise _mistake(key, "a list or a mapping as a key", "Give a name there")
            if key.value in own:
                raise _mistake(key, f"the key {key.value!r} a second time", "Remove one of the two")
            own[key.value] = self.construct_object(value)
        merged = own.pop("<<", [])
        bases = merged[::-1] if isinstance(merged, list) else [merged]
        if not all(isinstance(base, dict) for base in bases):
            raise _mistake(node, "a merge (<<) of something that is no mapping", "Merge an alias")
        return {key: value for one in [*bases, own] for key, value in one.items()}


def _as_text(node: yaml.Node) -> yaml.Node:
    is_scalar = isinstance(node, yaml.ScalarNode)
    return yaml.ScalarNode(_Loader.DEFAULT_SCALAR_TAG, node.value) if is_scalar else node


def _mistake(node: yaml.Node, what: str, fix: str) -> ValueError:
    return ValueError(f"line {node.start_mark.line + 1} has {what}. {fix}.")


def _with_plain_spaces(text: str) -> str:
    """Replace the no-break spaces that come with pasted text, except between quotes."""
    plain = _NO_BREAK_SPACE.sub(" ", text)
    if plain == text:
        return text
    characters = list(plain)
    tokens: Iterator[Any] = yaml.scan(plain, _Loader)
    for token in tokens:
        if getattr(token, "style", None) in ("'", '"'):
            quoted = slice(token.start_mark.index, token.end_mark.index)
            characters[quoted] = text[quoted]
    return "".join(characters)


def _nodes_within_limits(root: yaml.Node) -> list[yaml.Node]:
    """Return each node once, or refuse a file that is too large with its aliases written out.

    This runs before any value is built, because aliases can make a small file expand enormously.
    """
    nodes = list(itertools.islice(_written_out(root, depth=1), MAX_VALUES + 1))
    n_characters = sum(len(node.value) for node in nodes if isinstance(node, yaml.ScalarNode))
    if len(nodes) > MAX_VALUES or n_characters > MAX_BYTES:
        limit = f"{MAX_VALUES:,} values" if len(nodes) > MAX_VALUES else f"{MAX_BYTES:,} bytes"
        raise ValueError(
            f"it is over the limit of {limit}, counting aliases. Use ranges for long lists, and "
            "fewer aliases."
        )
    return list(dict.fromkeys(nodes))


def _written_out(node: yaml.Node, depth: int) -> Iterator[yaml.Node]:
    """Yield a node and all that it holds, once for each place where an alias repeats it."""
    yield node
    if isinstance(node, yaml.ScalarNode):
        return
    if depth > MAX_DEPTH:
        raise ValueError(_TOO_DEEP)
    is_mapping = isinstance(node, yaml.MappingNode)
    for child in itertools.chain.from_iterable(node.value) if is_mapping else node.value:
        yield from _written_out(child, depth + 1)


def _refuse_slips(node: yaml.Node) -> None:
    """Refuse what is valid YAML, but means something else than it seems to."""
    if isinstance(node, yaml.SequenceNode) and node.flow_style:
        _require_unsplit(node.value)
    if isinstance(node, yaml.ScalarNode) and node.style is None and _TYPOGRAPHIC.match(node.value):
        what = f"a typographic quote or minus sign in {_checks.brief(node.value)}"
        raise _mistake(node, what, "Type a plain one")


def _require_unsplit(items: list[yaml.Node]) -> None:
    """Refuse a list in brackets if a comma has split one of its items, as in (2, 2) or 0,5."""
    plain = [item for item in items if isinstance(item, yaml.ScalarNode) and item.style is None]
    for item in (item for item in plain if item.value.count("(") > item.value.count(")")):
        raise ValueError(
            f"line {item.start_mark.line + 1} has {_checks.brief(item.value)} as an item, since a "
            "comma ends an item even in parentheses. Write a tuple like [2, 2], or text in quotes."
        )
    pairs = [(a, b) for a, b in itertools.pairwise(plain) if a.end_mark.line == b.start_mark.line]
    tight = [(a, b) for a, b in pairs if b.start_mark.index == a.end_mark.index + 1]
    # A list that has no space after any of its commas is just written compactly.
    for before, after in tight if len(tight) < len(pairs) else ():
        if re.fullmatch(r"[-+]?\d+,\d+", typed := f"{before.value},{after.value}"):
            raise ValueError(
                f"line {before.start_mark.line + 1} has {typed}, which could be one number or two. "
                "Write a decimal point and no mark for thousands, or put a space after the comma."
            )
