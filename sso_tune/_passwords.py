"""Keep a database password out of anything we print."""

import re
from typing import Any, Self
from urllib.parse import unquote

_PASSWORD = re.compile(
    r"\w\w:/+[^:/]*:(.+)@|(?:password|passwd|pwd)(?:=|%3D)([^&;\s]+)", re.IGNORECASE
)


def hide_password(text: str, url: str) -> str:
    """Remove the password of ``url`` from a text, even if a parser has cut it up."""
    secrets = set()
    for match in _PASSWORD.finditer(url):
        password = match[1] or match[2]
        pieces = (piece for piece in re.split(r"[@/:?{}\\'\s]", password) if len(piece) > 2)
        secrets |= {password, unquote(password), *pieces}
    for secret in sorted(secrets, key=len, reverse=True):
        text = text.replace(secret, "***")
    return text


def discreet(storage: Any) -> Any:
    """Wrap a URL that has a password in an equal string whose repr hides the password.

    The URLs in a list or a tuple are wrapped too. Any other value is returned unchanged.
    """
    if type(storage) in (list, tuple) and any(discreet(item) is not item for item in storage):
        return type(storage)(map(discreet, storage))
    return _Url(storage) if type(storage) is str and _PASSWORD.search(storage) else storage


class _Url(str):
    __slots__ = ()

    def __repr__(self) -> str:
        return repr(hide_password(str(self), self))

    def __deepcopy__(self, memo: Any) -> Self:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (str(self),)
