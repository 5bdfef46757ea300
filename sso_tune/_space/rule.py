"""Call the user's ``where`` function, which says whether settings are allowed."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sso_tune import _checks
from sso_tune._space.copies import detached
from sso_tune._types import Params

Where = Callable[[dict[str, Any]], Any]


class WhereError(ValueError):
    """The user's ``where`` raised an exception, or returned neither true nor false."""


class WhereRule:
    def __init__(self, where: Where) -> None:
        if not callable(where):
            raise TypeError(
                "where must be a function of the parameters, like "
                f"lambda p: p['low'] <= p['high']; got {_checks.brief(where)}."
            )
        self.where = where

    def __call__(self, params: Params) -> bool:
        try:
            answer = self.where(detached(params))
        except Exception as error:
            raise WhereError(
                f"where raised {error!r} for {_shown(params)}. {_advice(error, params)}"
            ) from error
        if isinstance(answer, int | np.integer | np.bool_) and answer in (0, 1):
            return bool(answer)
        raise WhereError(
            f"where must return True or False; got {_checks.brief(answer)} for {_shown(params)}. "
            "End it in a comparison, like p['a'] + p['b'] <= 1."
        )

    def surely_allows(self, params: Params) -> bool:
        """Return whether the ``where`` function allows ``params``, treating an error as a refusal.

        This is for settings that the rule may not have been written for, such as incomplete
        settings.
        """
        try:
            return self(params)
        except WhereError:
            return False

    def require(self, params: Params) -> None:
        if not self(params):
            raise ValueError(f"where does not allow {_shown(params)}. Change them, or the rule.")


def _shown(params: Params) -> str:
    pairs = [f"{name!r}: {_checks.brief(value)}" for name, value in list(params.items())[:20]]
    if len(params) > len(pairs):
        pairs.append("...")
    return "{" + ", ".join(pairs) + "}"


def _advice(error: Exception, params: Params) -> str:
    if isinstance(error, KeyError) and error.args:
        guess = _checks.did_you_mean(error.args[0], params)
        return f"Read a parameter that only some settings have with p.get(name).{guess}"
    return "It gets one dict, and must return True or False for any settings of the space."
