"""Write the file that ``{config}`` stands for: a trial's settings, alone or within a base file."""

import copy
import json
from collections.abc import Iterator, Sequence, Set
from pathlib import Path
from typing import Any

import yaml

from sso_tune import _checks
from sso_tune._space.fingerprints import digest
from sso_tune._tuner.yaml_files import read_text
from sso_tune._types import Params


class ConfigWriter:
    """Writes a trial's settings as JSON, or into a copy of the user's YAML or JSON file.

    A YAML file is changed as a tree of nodes, so that every other value keeps its spelling and its
    tag, whichever version of YAML the program reads.
    """

    def __init__(self, base: Path | None, names: Sequence[str], required: Set[str]) -> None:
        """Read the base. It must have an entry for each of the ``names`` that is ``required``."""
        self.suffix = base.suffix if base else ".json"
        self._is_json, self._tree = self.suffix.lower() == ".json", None
        if base is None:
            return
        try:
            text = read_text(base).removeprefix("\ufeff")
            self._tree = json.loads(text) if self._is_json else yaml.compose(text)
        except (OSError, ValueError, yaml.YAMLError) as error:
            raise ValueError(f"config: {base} cannot be read as YAML or JSON: {error}") from None
        places = list(_places(self._tree))
        for name in names:
            if problem := _problem_with(name, names, places, is_required=name in required):
                raise ValueError(f"config: {base} {problem}")
        # The copy would lose a tag that its own reader does not need.
        for *_, node in () if self._is_json else places:
            if text.startswith("!!str", node.start_mark.index):
                node.style = '"'

    def in_words(self) -> list[str]:
        """Describe the base's content, to tell whether it changes later."""
        return [] if self._tree is None else [f"config=#{digest(self.text({}))}"]

    def text(self, params: Params) -> str:
        """Return the text of a trial's config file.

        A parameter that the trial lacks keeps the value that it has in the base file.
        """
        if self._tree is None:
            return json.dumps(params, indent=2)
        tree = copy.deepcopy(self._tree)
        for name, owner, key, _ in [place for place in _places(tree) if place[0] in params]:
            if self._is_json:
                owner[key] = params[name]
            else:
                _replace(tree, owner, key, params[name])
        if self._is_json:
            return json.dumps(tree, indent=2)
        return yaml.serialize(tree, allow_unicode=True)


def _problem_with(
    name: str,
    names: Sequence[str],
    places: Sequence[tuple[str, Any, Any, Any]],
    *,
    is_required: bool,
) -> str | None:
    """Say why a parameter's value might not reach the program, or might change another value."""
    found = [(owner, key) for known, owner, key, _ in places if known == name]
    if not found and is_required:
        return (
            f"has no entry {name!r}, so the program would never get its value. Add it there or to "
            "the command, or name the parameter by its path, like optim.lr."
            + _checks.did_you_mean(name, {known for known, *_ in places})
        )
    if len(found) > 1:
        return f"has several entries {name!r}. Keep only one."
    for owner, key in found:
        first = next(known for known, *place, _ in places if place[0] is owner and place[1] == key)
        if first != name:
            return f"has {name!r} only as an alias of {first!r}. Give it an entry of its own."
        if inner := [other for other in names if other.startswith(f"{name}.")]:
            return f"would get both {name!r} and {inner[0]!r} within it. Tune only one of them."
    return None


def _places(owner: Any, prefix: str = "", depth: int = 20) -> Iterator[tuple[str, Any, Any, Any]]:
    """Yield each value of a tree, after its dotted name, its container and its key there."""
    for name, key, child in _children(owner) if depth else ():
        yield prefix + name, owner, key, child
        yield from _places(child, f"{prefix}{name}.", depth - 1)


def _children(owner: Any) -> list[tuple[str, Any, Any]]:
    if isinstance(owner, yaml.MappingNode):
        return [(str(key.value), place, child) for place, (key, child) in enumerate(owner.value)]
    if isinstance(owner, dict):
        return [(key, key, child) for key, child in owner.items()]
    items = owner.value if isinstance(owner, yaml.SequenceNode) else owner
    return [(str(i), i, item) for i, item in enumerate(items)] if isinstance(items, list) else []


def _replace(tree: yaml.Node, owner: yaml.Node, place: int, value: Any) -> None:
    """Replace a node as an edit of the text would, so that its aliases follow."""
    new: Any = yaml.representer.SafeRepresenter().represent_data(value)
    # Without quotes, some readers would take a text for a number or a flag.
    for node in [new, *(child for *_, child in _places(new))]:
        node.style = '"' if node.tag.endswith(":str") else None
    old = _children(owner)[place][2]
    uses = [(o, k) for _, o, k, child in _places(tree) if child is old]
    is_anchor = uses[0][0] is owner and uses[0][1] == place
    for parent, key in uses if is_anchor else [(owner, place)]:
        is_mapping = isinstance(parent, yaml.MappingNode)
        parent.value[key] = (parent.value[key][0], new) if is_mapping else new
