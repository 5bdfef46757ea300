"""Keep a database password out of anything we print."""

import re
from typing import Any, Self
from urllib.parse import unquote

_PASSWORD = re.compile(
    r"\w\w:/+[^:/]*:(.+)@|(?:password|passwd|pwd)(?:=|%3D)([^&;\s]+)", re.IGNORECASE
)


def hide_password(text: str, url: str) -> str:
    """Mask the password of ``url`` in a text, even if the text holds only pieces of it.

    A URL parser may split a password at special characters, and quote a piece in its error message.
    """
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
