"""Keep a database password out of anything we print."""

from __future__ import annotations

import re
from urllib.parse import unquote

_PASSWORD = re.compile(r"\w\w:/+[^:/]*:(.+)@|(?:password|passwd|pwd)=([^&;\s]+)", re.IGNORECASE)


def hide_password(text: str, url: str) -> str:
    """``text`` without the password of ``url``, or the pieces that a parser may cut it into."""
    secrets = set()
    for match in _PASSWORD.finditer(url):
        password = match[1] or match[2]
        pieces = (piece for piece in re.split(r"[@/:?{}\\'\s]", password) if len(piece) > 2)
        secrets |= {password, unquote(password), *pieces}
    for secret in sorted(secrets, key=len, reverse=True):
        text = text.replace(secret, "***")
    return text
