"""Refuse a misspelt parameter before any fit."""

from collections.abc import Iterator
from typing import Any

from sklearn.base import clone

from sso_tune import _checks
from sso_tune._sklearn.shared.cloning import unfitted_copy
from sso_tune._space.branch import Branch
from sso_tune._space.choices import Choices
from sso_tune._space.space import Space
from sso_tune._types import Params


def check_names(estimator: Any, space: Space, argument: str) -> None:
    """Raise ``ValueError`` if the space has a parameter name that ``set_params`` rejects.

    Looking in ``get_params`` is not enough, because some estimators accept names that they do not
    list.
    """
    for branch in space.branches:
        for probe in _probes(branch):
            model = unfitted_copy(estimator)
            for name in sorted(probe, key=lambda name: name.count("__")):
                known = model.get_params(deep=True)
                try:
                    if name not in known or _is_parent(name, branch):
                        model.set_params(**{name: clone(probe[name], safe=False)})
                except (ValueError, AttributeError):
                    if name in known:
                        # The name is valid and the value is not, which the fits will report.
                        continue
                    owner = known.get(name.rpartition("__")[0], model)
                    raise ValueError(
                        f"Invalid parameter {name!r} in {argument}: "
                        f"{_checks.brief(owner)} has no such parameter.{_hint(name, known)}"
                    ) from None


def _hint(name: str, known: Params) -> str:
    last = name.rpartition("__")[2]
    prefixed = [other for other in known if other.endswith(f"__{last}")]
    return _checks.did_you_mean(name, prefixed or known, cutoff=0)


def _is_parent(name: str, branch: Branch) -> bool:
    return any(other.startswith(f"{name}__") for other in branch)


def _probes(branch: Branch) -> Iterator[Params]:
    """Yield settings with which to test that every parameter name in a branch is accepted.

    There is a base setting, and a variant that activates each conditional parameter. If the space
    chooses between nested estimators, each setting is repeated with every choice, because they may
    accept different names.
    """
    base = {name: axis.decode(0.0) for name, axis in branch.items()}
    bases = [base] + [
        base | {parent: values[0] for parent, values in branch.demands_of([name]).items()}
        for name in branch.conditions
    ]
    for setting in bases:
        yield branch.without_inactive(setting)
        for name, axis in branch.items():
            if isinstance(axis, Choices) and _is_parent(name, branch):
                others = (value for value in axis.values if value is not setting[name])
                yield from (branch.without_inactive(setting | {name: value}) for value in others)
