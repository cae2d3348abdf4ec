"""The parts of a report's HTML page, which loads nothing and runs no script. All text is escaped here."""

from __future__ import annotations

import base64
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib.metadata import PackageNotFoundError, version
from importlib.resources import files

from matplotlib.figure import Figure

from .canvas import rendered

_EMPTY = ("", "–", "undetermined", "none")


def page(heading: str, body: Iterable[str], conventions: str) -> str:
    """Return the whole page around these parts."""
    head = [
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">',
        text("title", heading),
        tag("style", files(__package__).joinpath("page.css").read_text(encoding="utf-8")),
    ]
    footer = text("footer", f"{conventions} Made by {_maker()}.")
    start = ['<!DOCTYPE html><html lang="en"><head>', *head, "</head><body>", text("h1", heading)]
    return "\n".join([*start, *body, footer, "</body></html>\n"])


def box(kind: str, heading: str, content: str) -> str:
    return f'<p class="{kind}"><b>{escape(heading)}:</b> {escape(content)}</p>'


def cards(figures: Mapping[str, str]) -> str:
    return tag(
        "dl", "".join(tag("div", text("dt", name) + text("dd", value)) for name, value in figures.items())
    )


def table(caption: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Return a table without its empty columns. The first two stay, since they say what the rows are."""
    if not rows:
        return text("p", f"{caption}: none." if caption else "None.")
    kept = [k for k in range(len(header)) if k < 2 or any(cells[k] not in _EMPTY for cells in rows)]
    lines = ["".join(text("th", header[k]) for k in kept)]
    lines += ["".join(text("td", cells[k]) for k in kept) for cells in rows]
    table = tag("table", text("caption", caption) + "".join(tag("tr", line) for line in lines))
    return f'<div class="scroll">{table}</div>'


def image(figure: Figure, description: str) -> str:
    return picture(rendered(figure, "svg"), description, "svg+xml")


def picture(content: bytes, description: str, kind: str = "png") -> str:
    source = f"data:image/{kind};base64,{base64.b64encode(content).decode()}"
    return f'<img class="{kind[:3]}" alt="{escape(description)}" src="{source}">'


def row(*parts: str) -> str:
    return f'<div class="row">{"".join(parts)}</div>'


def text(name: str, content: str) -> str:
    return tag(name, escape(content))


def tag(name: str, html: str) -> str:
    return f"<{name}>{html}</{name}>"


def _maker() -> str:
    try:
        return f"qiskit-hamlearn {version('qiskit-hamlearn')}"
    except PackageNotFoundError:  # It runs from a checkout that is not installed.
        return "qiskit-hamlearn"
