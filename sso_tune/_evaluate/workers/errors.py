"""Bring an exception back from another process, even one that does not pickle."""

import contextlib
import pickle
import traceback
from collections.abc import Iterator
from typing import Any

from sso_tune._evaluate.workers.pool import Raised, pickled


class Portable(Raised):
    """Wraps an exception so that pickling preserves as much of it as possible."""

    def __reduce__(self) -> tuple[Any, ...]:
        attempts = []
        for form in _forms(self.error):
            with contextlib.suppress(Exception):
                attempts.append(pickled(form))
        return _unpack, (attempts, str(self.error), "".join(traceback.format_exception(self.error)))


class _Rebuilt:
    """Unpickles as an exception, without calling the exception's constructor."""

    def __init__(self, kind: type[BaseException], message: str, attributes: dict[str, Any]) -> None:
        self._parts = kind, message, attributes

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, self._parts


def _forms(error: BaseException) -> Iterator[Any]:
    """Yield the forms in which to try pickling an exception, from most to least faithful."""
    yield error
    attributes = {}
    for name, value in vars(error).items():
        with contextlib.suppress(Exception):
            attributes[name] = pickle.loads(pickled(value))
    yield _Rebuilt(type(error), str(error), attributes)
    for base in type(error).__mro__[1:]:
        if issubclass(base, BaseException):
            yield _Rebuilt(base, f"{type(error).__name__}: {error}", {})


def _rebuild(kind: type[BaseException], message: str, attributes: dict[str, Any]) -> BaseException:
    error = kind.__new__(kind)
    error.args = (message,)
    vars(error).update(attributes)
    return error


def _unpack(attempts: list[bytes], message: str, trace: str) -> Raised:
    error: BaseException = RuntimeError(message)
    for attempt in attempts:
        with contextlib.suppress(Exception):
            if message in str(candidate := pickle.loads(attempt)):
                error = candidate
                break
    error.add_note(f"In the worker:\n{trace}")
    return Raised(error)
