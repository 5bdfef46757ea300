"""Convert the ranges of Optuna and scikit-optimize to `Float`, `Int` and `Choice`.

The ranges are recognised by their attributes and class names, so this module imports neither
library.
"""

from typing import Any

from sso_tune._space.choices import is_number
from sso_tune._space.parameters import Choice, Float, Int, built_in

_PRIORS = ("uniform", "log-uniform")
_MISSPELT = ("loguniform", "log_uniform", "log uniform")


def is_optunas(written: Any) -> bool:
    return hasattr(written, "to_internal_repr") and not isinstance(written, type)


def from_optuna(distribution: Any) -> Float | Int | Choice:
    if hasattr(distribution, "choices"):
        return Choice(distribution.choices)
    kind = Int if isinstance(distribution.low, int) else Float
    return kind(distribution.low, distribution.high, log=distribution.log, step=distribution.step)


def from_skopt(written: Any) -> Float | Int | Choice | None:
    """Convert one of scikit-optimize's forms, or return ``None``."""
    if type(written) in (tuple, list):
        return _from_skopt_tuple(written)
    names = {kind.__name__ for kind in type(written).__mro__} if hasattr(written, "prior") else ()
    if "Categorical" in names and hasattr(written, "categories"):
        weights = [1] * len(written.categories) if written.prior is None else written.prior
        likely = [c for c, weight in zip(written.categories, weights, strict=True) if weight > 0]
        return Choice(likely, ordered=False)
    if "Real" in names or "Integer" in names:
        kind: Any = Int if "Integer" in names else Float
        return kind(written.low, written.high, log=written.prior == "log-uniform")
    return None


def _from_skopt_tuple(written: Any) -> Float | Int | None:
    """Convert ``(low, high, prior)``, or return ``None`` if ``written`` is not of that form.

    An optional fourth item, the base of the logarithm, does not affect the range.
    """
    if len(written) not in (3, 4):
        return None
    low, high, prior, *base = map(built_in, written)
    if not (isinstance(prior, str) and all(map(is_number, (low, high, *base)))):
        return None
    if prior.lower() in _MISSPELT:
        raise ValueError(f"{written} has no known prior. Write Float({low}, {high}, log=True).")
    # In a list, "uniform" may well be a choice, such as a way of binning.
    if prior not in _PRIORS or (prior == "uniform" and type(written) is list):
        return None
    kind: Any = Int if type(low) is type(high) is int else Float
    return kind(low, high, log=prior == "log-uniform")
