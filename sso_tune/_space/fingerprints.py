"""Describe any object as text that is the same in every process.

The text therefore uses neither memory addresses nor pickles.
"""

import enum
import functools
import hashlib
import inspect
import re
import sysconfig
from collections.abc import Callable, Iterator, Mapping, Set
from types import FunctionType, MethodType
from typing import Any, NamedTuple

import numpy as np

from sso_tune._space import bytecode

_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")
_PLAIN = (bool, int, float, complex, str, bytes, range, type(None))
_MAX_DEPTH, _MAX_TEXT = 24, 300
# These settings do not affect results, so descriptions leave them out. The first set must not grow,
# because that would change the fingerprints that studies have stored.
_HARMLESS = frozenset({"n_jobs", "verbose"})
_ALL_HARMLESS = _HARMLESS | {
    *("memory", "cache_size", "train_dir", "storage", "study_name", "verbosity", "silent"),
    *("pre_dispatch", "nthread", "num_threads", "thread_count"),
}
_INSTALLED = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))


class _Style(NamedTuple):
    ignored: Set[str]
    of_users_function: Callable[[FunctionType, Callable[[Any], str]], str]
    with_state: bool = True


def label(value: Any) -> str:
    """Return a readable description of ``value``, for people to see."""
    return _describe(value, _Style(frozenset(), lambda function, _: function.__name__))


def outline(value: Any) -> str:
    """Describe ``value`` as `label` does, but without the settings that do not affect results."""
    return _describe(value, _Style(_ALL_HARMLESS, lambda function, _: function.__name__))


def recipe(value: Any) -> str:
    """Describe ``value`` as `outline` does, but without details that may differ harmlessly.

    These details are the name of a user's function and the state that an object gathers as it is
    used. Fitting a model again and comparing its scores is a better test of whether they matter.
    """
    return _describe(value, _Style(_ALL_HARMLESS, lambda *_: "<function>", with_state=False))


def fingerprint(value: Any, read: Callable[..., Iterator[str]] = bytecode.ingredients) -> str:
    """Describe ``value`` as text that also changes with most edits to a user's function in it.

    The function ``read`` extracts the ingredients of such a function's code.
    """
    return _describe(value, _Style(_HARMLESS, functools.partial(_with_body, read)))


def digest(*parts: str | bytes | memoryview) -> str:
    summary = hashlib.sha256()
    for part in parts:
        summary.update(part.encode(errors="backslashreplace") if isinstance(part, str) else part)
        summary.update(b"\0")
    return summary.hexdigest()[:12]


def shorten(text: str) -> str:
    return text if len(text) <= _MAX_TEXT else f"{text[:_MAX_TEXT]}...#{digest(text)}"


def _describe(value: Any, style: _Style, parents: tuple[int, ...] = ()) -> str:
    if isinstance(value, np.generic):
        value = value.item()
    if type(value) in _PLAIN:
        return repr(value)
    if id(value) in parents or len(parents) > _MAX_DEPTH:
        return "..."
    inner = functools.partial(_describe, style=style, parents=(*parents, id(value)))
    if isinstance(value, enum.Enum):
        return f"{type(value).__name__}.{value.name}"
    if isinstance(value, list):
        return f"[{', '.join(map(inner, value))}]"
    if isinstance(value, tuple):
        return f"({', '.join(map(inner, value))}{',' if len(value) == 1 else ''})"
    if isinstance(value, Mapping):
        return f"{{{', '.join(sorted(f'{inner(k)}: {inner(v)}' for k, v in value.items()))}}}"
    if isinstance(value, Set):
        return f"{{{', '.join(sorted(map(inner, value)))}}}"
    if hasattr(value, "__array__") and not isinstance(value, type):
        text = inner(np.asarray(value).tolist())
        return text if len(text) < 200 else f"array#{digest(text)}"
    if isinstance(value, functools.partial):
        return f"partial{inner((value.func, *value.args, value.keywords))}"
    if isinstance(value, MethodType):
        return f"{inner(value.__self__)}.{inner(value.__func__)}"
    if isinstance(value, FunctionType) and not _is_installed(value):
        return style.of_users_function(value, inner)
    if isinstance(getattr(value, "__name__", None), str):
        return value.__name__
    settings_by_name = _settings(value, with_state=style.with_state)
    if settings_by_name is None:
        return _ADDRESS.sub("", repr(value))
    kept = sorted(settings_by_name.keys() - style.ignored)
    listed = ", ".join(f"{name}={inner(settings_by_name[name])}" for name in kept)
    return f"{type(value).__name__}({listed})"


def _settings(value: Any, *, with_state: bool) -> dict[str, Any] | None:
    """Return the settings that an object was made from, or ``None`` if it shows none.

    An estimator's default settings are left out, because upgrades of its library add new ones.
    """
    if hasattr(value, "get_params"):
        declared = inspect.signature(type(value).__init__).parameters
        return {
            name: item
            for name, item in value.get_params(deep=False).items()
            if name not in declared or not _is_default(item, declared[name].default)
        }
    if not getattr(value, "__dict__", None):
        return None
    if with_state:
        return dict(vars(value))
    arguments = getattr(getattr(type(value).__init__, "__code__", None), "co_varnames", ())
    return {n: item for n, item in vars(value).items() if n in arguments and type(item) in _PLAIN}


def _is_default(item: Any, default: Any) -> bool:
    return item is default or (type(item) in (*_PLAIN, tuple) and repr(item) == repr(default))


def _is_installed(function: FunctionType) -> bool:
    return function.__code__.co_filename.startswith(_INSTALLED)


def _with_body(
    read: Callable[..., Iterator[str]], function: FunctionType, describe: Callable[[Any], str]
) -> str:
    captured = [cell for cell in _captured(function) if type(cell) in _PLAIN]
    settings = describe((function.__defaults__, function.__kwdefaults__, captured))
    return f"{function.__name__}#{digest(settings, *sorted(set(read(function.__code__, label))))}"


def _captured(function: FunctionType) -> Iterator[Any]:
    for cell in function.__closure__ or ():
        try:
            yield cell.cell_contents
        except ValueError:
            # The cell belongs to a variable that has not been assigned yet.
            continue
