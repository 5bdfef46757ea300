"""Write the file that ``{config}`` stands for: a trial's settings, alone or within a base file."""

import copy
import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import yaml

from sso_tune import _checks
from sso_tune._space.fingerprints import digest
from sso_tune._tuner.yaml_files import read_text
from sso_tune._types import Params


class Config:
    """Writes a trial's settings as JSON, or into a copy of the user's YAML or JSON file.

    A YAML file is changed as a tree of nodes, so that every other value keeps its spelling and its
    tag, whichever version of YAML the program reads.
    """

    def __init__(self, base: Path | None, names: Sequence[str]) -> None:
        self.suffix = base.suffix if base else ".json"
        self._is_json, self._tree = self.suffix.lower() == ".json", None
        if base is None:
            return
        try:
            text = read_text(base).removeprefix("\ufeff")
            self._tree = json.loads(text) if self._is_json else yaml.compose(text)
        except (OSError, ValueError, yaml.YAMLError) as error:
            raise ValueError(f"config: {base} cannot be read as YAML or JSON: {error}") from None
        known = [name for name, *_ in _places(self._tree)]
        for name in (name for name in names if known.count(name) != 1):
            entries = "several entries" if name in known else "no entry"
            raise ValueError(
                f"config: {base} has {entries} {name!r}, so the program might never get its value. "
                "Add it there once, or name the parameter by its path, like optim.lr."
                + _checks.did_you_mean(name, set(known) - {name})
            )

    def in_words(self) -> list[str]:
        """Describe the base's content, to tell whether it changes later."""
        return [] if self._tree is None else [f"config=#{digest(self.text({}))}"]

    def text(self, params: Params) -> str:
        """Return the file for a trial. A parameter that does not apply keeps the base's value."""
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
