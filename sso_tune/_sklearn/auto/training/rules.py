"""Apply the user's ``where`` rule to the baseline and to parameters that training sets."""

from collections.abc import Sequence
from itertools import islice

import numpy as np

from sso_tune._space.nearest import nearest_params
from sso_tune._space.space import Space
from sso_tune._types import Params

_N_DRAWS = 256


def rule_reads(space: Space, name: str) -> bool:
    """Return whether the ``where`` rule reads the parameter ``name``.

    The rule is tried on random settings. It reads the parameter if leaving that out makes it raise
    an error or give a different answer.
    """
    if not (space.rule and space.region and name in space.parameter_names):
        return False
    rng = np.random.default_rng(0)
    allowed = islice(space.region.random_points(rng), _N_DRAWS)
    for point in [*allowed, *space.snap(rng.random((_N_DRAWS, len(space.tags))))]:
        params = space.decode(point)
        try:
            if space.rule(params) != space.rule(_without(params, name)):
                return True
        except ValueError:
            return True
    return False


def changes_to_obey(space: Space, baseline: Params, starts: Sequence[Params]) -> Params:
    """Return a few parameter changes that make the baseline satisfy the ``where`` rule.

    The new values come from the first setting in ``starts`` that makes the baseline satisfy the
    rule. If none does, they come from an arbitrary allowed setting.
    """
    rule, baseline = space.rule, {name: baseline.get(name) for name in space.parameter_names}
    if rule is None or rule.surely_allows(baseline):
        return {}
    assert space.region is not None
    assert space.region.example is not None
    good = (nearest_params(space.branches[0], start)[0] for start in starts)
    fallback = space.decode(space.region.example)
    changes = next((start for start in good if rule.surely_allows(baseline | start)), fallback)
    for name in list(changes):
        if rule.surely_allows(baseline | _without(changes, name)):
            changes = _without(changes, name)
    return changes


def _without(params: Params, name: str) -> Params:
    return {other: value for other, value in params.items() if other != name}
