"""Pieces of Markdown."""

import re
from textwrap import indent


def table(headings, rows):
    def line(cells):
        return (
            "| " + " | ".join(re.sub(r"(?<!\\)\|", r"\\|", " ".join(cell.split())) for cell in cells) + " |"
        )

    return "\n".join([line(headings), "|" + "---|" * len(headings), *map(line, rows)])


def definitions(pairs):
    """Return a list in which each name is followed by its text, which may have several paragraphs."""
    return "\n".join(f"- `{name}`: {indent(text, '  ').strip()}" for name, text in pairs)


def link(name):
    """Return a link to the heading on the same page that consists of this name."""
    return f"[`{name}`](#{re.sub(r'[^a-z0-9_ -]', '', name.lower()).replace(' ', '-')})"
