"""Text for any object that is the same in the next process: no addresses, no pickles."""

from __future__ import annotations

import dis
import enum
import functools
import hashlib
import inspect
import re
import sysconfig
from collections.abc import Iterator, Mapping, Set
from types import CodeType, FunctionType, MethodType
from typing import Any

import numpy as np

_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")
_PLAIN = (bool, int, float, complex, str, bytes, range, type(None))
_MAX_DEPTH = 24
_HARMLESS = {"n_jobs", "verbose"}  # settings that change no result
_INSTALLED = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
_MEANINGFUL = {
    *("LOAD_CONST", "RETURN_CONST", "LOAD_SMALL_INT", "LOAD_GLOBAL", "LOAD_ATTR", "LOAD_METHOD"),
    "COMPARE_OP",
}


def label(value: Any) -> str:
    """A name for people to read."""
    return _describe(value, thorough=False, parents=())


def fingerprint(value: Any) -> str:
    """Like `label`, but it also changes with the body of a user's function."""
    return _describe(value, thorough=True, parents=())


def digest(*parts: str | bytes | memoryview) -> str:
    summary = hashlib.sha256()
    for part in parts:
        summary.update(part.encode(errors="backslashreplace") if isinstance(part, str) else part)
        summary.update(b"\0")
    return summary.hexdigest()[:12]


def _describe(value: Any, *, thorough: bool, parents: tuple[int, ...]) -> str:
    if isinstance(value, np.generic):
        value = value.item()
    if type(value) in _PLAIN:
        return repr(value)
    if id(value) in parents or len(parents) > _MAX_DEPTH:
        return "..."
    inner = functools.partial(_describe, thorough=thorough, parents=(*parents, id(value)))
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
    if isinstance(value, FunctionType) and thorough and not _is_installed(value):
        captured = [cell for cell in _captured(value) if type(cell) in _PLAIN]
        settings = inner((value.__defaults__, value.__kwdefaults__, captured))
        return f"{value.__name__}#{digest(settings, *sorted(set(_ingredients(value.__code__))))}"
    if isinstance(getattr(value, "__name__", None), str):
        return value.__name__
    settings_by_name = _settings(value)
    if settings_by_name is None:
        return _ADDRESS.sub("", repr(value))
    kept = sorted(settings_by_name.keys() - (_HARMLESS if thorough else set()))
    listed = ", ".join(f"{name}={inner(settings_by_name[name])}" for name in kept)
    return f"{type(value).__name__}({listed})"


def _settings(value: Any) -> dict[str, Any] | None:
    """What an object was made from. Defaults are left out, since upgrades add new ones."""
    if hasattr(value, "get_params"):
        declared = inspect.signature(type(value).__init__).parameters
        return {
            name: item
            for name, item in value.get_params(deep=False).items()
            if name not in declared or not _is_default(item, declared[name].default)
        }
    return dict(vars(value)) if getattr(value, "__dict__", None) else None


def _is_default(item: Any, default: Any) -> bool:
    return item is default or (type(item) in (*_PLAIN, tuple) and repr(item) == repr(default))


def _is_installed(function: FunctionType) -> bool:
    return function.__code__.co_filename.startswith(_INSTALLED)


def _captured(function: FunctionType) -> Iterator[Any]:
    for cell in function.__closure__ or ():
        try:
            yield cell.cell_contents
        except ValueError:  # a variable that has not been assigned yet
            continue


def _ingredients(code: CodeType) -> Iterator[str]:
    """Constants, names and operators: unlike bytecode, they outlast a Python upgrade."""
    for instruction in dis.get_instructions(code):
        argument = instruction.argval
        if isinstance(argument, CodeType):
            yield from _ingredients(argument)
        elif instruction.opname == "BINARY_OP" and instruction.argrepr != "[]":
            yield instruction.argrepr
        elif instruction.opname == "UNARY_NEGATIVE":
            yield "negative"
        elif instruction.opname in _MEANINGFUL and not isinstance(argument, tuple | None):
            yield label(argument)
