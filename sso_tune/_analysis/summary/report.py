"""Lay out a summary as text and as HTML.

Text that comes from users is escaped, so that neither a terminal nor a browser interprets it.
"""

import html
import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

from sso_tune._wording import aligned, printable

_WIDTH, _WIDEST_CELL = 100, 90
_CELL_STYLE = "text-align: left; padding: 0.1em 1em"
# Without these CSS classes, a notebook would typeset any text between two dollar signs as maths.
_NO_MATHS = "tex2jax_ignore mathjax_ignore"


class Section(NamedTuple):
    heading: str
    text: str = ""
    rows: Sequence[Sequence[str]] = ()
    footer: str = ""


class Summary:
    """What `summary` returns. ``at_edge`` names the parameters whose ranges seem too narrow."""

    __module__ = "sso_tune"

    def __init__(self, title: str, sections: Sequence[Section], at_edge: list[str]) -> None:
        # Plain tuples keep the name of `Section` out of pickles.
        self._sections: list[tuple[Any, ...]] = [tuple(section) for section in sections]
        self._title, self.at_edge = title, at_edge

    def __repr__(self) -> str:
        lines = _wrapped(self._title)
        for heading, text, rows, footer in self._sections:
            lines += ["", *_wrapped(f"{heading}: {text}"), *_aligned(rows)]
            lines += _wrapped(footer, indent="  ")
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        parts = [f"<p>{_escaped(self._title)}</p>"]
        for heading, text, rows, footer in self._sections:
            parts.append(f"<p><b>{heading}:</b> {_escaped(text)}</p>")
            parts += [f"<table>{''.join(map(_html_row, rows))}</table>"] if rows else []
            parts += [f"<p>{_escaped(footer)}</p>"] if footer else []
        return f'<div class="{_NO_MATHS}">{"".join(parts)}</div>'


def _escaped(text: str) -> str:
    return html.escape(printable(text))


def _short(cell: str) -> str:
    return cell if len(cell) <= _WIDEST_CELL else f"{cell[: _WIDEST_CELL - 3]}..."


def _wrapped(text: str, indent: str = "") -> list[str]:
    return textwrap.wrap(printable(text), _WIDTH, initial_indent=indent, subsequent_indent="  ")


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    cells = [[_short(printable(cell)) for cell in row] for row in rows]
    return [f"  {line}" for line in aligned(cells)]


def _html_row(row: Sequence[str]) -> str:
    cells = (f'<td style="{_CELL_STYLE}">{_escaped(cell)}</td>' for cell in row)
    return f"<tr>{''.join(cells)}</tr>"
