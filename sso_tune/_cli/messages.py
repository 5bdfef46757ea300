"""Write messages to standard error, and format values as text for programs and sheets."""

import json
from typing import Any

import click

from sso_tune._wording import printable


def say(*lines: str) -> None:
    for line in "\n".join(lines).split("\n"):
        click.echo(printable(line), err=True)


def as_text(value: Any) -> str:
    """Format a value: a string as it is, a number with all its digits, and the rest as JSON."""
    if isinstance(value, str | float):
        return str(value)
    return json.dumps(value, ensure_ascii=False, separators=(",", ":"))
