"""Keep a database password out of anything we print or ship."""

import re
from typing import Any, Self
from urllib.parse import unquote

MASK = "***"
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
        text = text.replace(secret, MASK)
    return text


def has_password(text: str) -> bool:
    """Return whether a text is a URL with a password."""
    return "://" in text and bool(_PASSWORD.search(text))


def masked(url: str) -> str:
    """Mask the password where it stands in a URL.

    Unlike `hide_password`, this keeps a user's name that equals the password, since masking that
    too would give the password away.
    """
    for match in reversed(list(_PASSWORD.finditer(url))):
        start, end = match.span(match.lastindex or 0)
        url = url[:start] + MASK + url[end:]
    return url


def is_masked(text: str) -> bool:
    """Return whether a text has the mask in the place of a password."""
    return any((match[1] or match[2]).startswith(MASK) for match in _PASSWORD.finditer(text))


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
