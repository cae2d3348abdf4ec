"""Hamiltonian files with no header that we know, whose columns are told by what they hold."""

from __future__ import annotations

import re
from pathlib import Path

from ..text.cells import is_number, is_pauli, is_sparse
from ..text.lines import SEPARATORS, open_text, read_lines, read_rows, split_line
from ..text.sheet import MAX_TITLE_LENGTH, Sheet, fill_sheet, heading, is_remark
from ..text.units import plain_unit
from .coefficients import split_unit
from .terms import QUBITS

MAX_BYTES = 2**28
MAX_ROWS = 200_000

_WITHIN_NAME = re.compile(r"([XYZxyz]_?[0-9]+)[ *]+(?=[XYZxyz]_?[0-9])")
_LIST = re.compile(r"\[[0-9, ]*\]|\([0-9]+,[0-9, ]*\)|[0-9]+(?: [0-9]+)+")


def _lines(path: Path) -> list[str]:
    name = path.name
    lines = []
    with open_text(path, max_bytes=MAX_BYTES) as stream:
        for line in read_lines(stream, name):
            lines.append(_WITHIN_NAME.sub(r"\1", line))
            if len(lines) > MAX_ROWS:
                raise ValueError(f"{name} has over {MAX_ROWS:,} lines, the limit. Use fewer.")
    return lines


def bare_rows(path: Path) -> Sheet | None:
    """Read rows of a label and a number, in either order and perhaps with their qubits, under any title."""
    lines = _lines(path)
    for start, line in enumerate(lines):
        # Commas last: in "ZZ 0,5" and "ZZ;0,5" they are decimal marks.
        for separator in sorted(SEPARATORS, key=lambda s: s == ","):
            cells = split_line(line, separator)
            if (positions := _roles(cells)) is None:
                continue
            # A damaged first row must not pass for a title.
            above = (i for i in range(start) if _resembles(lines[i], separator, positions))
            start = next(above, start)
            name = path.name
            titles = [title[:MAX_TITLE_LENGTH] for title in lines[:start]]
            names = _header_above(titles, separator, positions)
            units = {"coeff": plain_unit(heading(names[positions["coeff"]])[1]) if names else ""}
            columns: dict[str, list[str]] = {key: [] for key in positions}
            sheet = Sheet(name, separator, positions, units, columns, [], header=names, titles=titles)
            header = ["column"] * (max(positions.values()) + 1)
            rows = read_rows(lines[start:], name, separator, start=start)
            fill_sheet(sheet, rows, header, MAX_ROWS)
            return sheet
    return None


def _roles(cells: list[str]) -> dict[str, int] | None:
    filled = [i for i, cell in enumerate(cells) if cell]
    lists = [i for i in filled[1:2] if _LIST.fullmatch(cells[i])] if len(filled) > 2 else []
    if len(filled) == 4 and filled[0] == 0 and cells[0].isdigit():  # the row numbers of a data frame
        filled, lists = filled[1:], [i for i in filled[2:3] if _LIST.fullmatch(cells[i])]
    filled = [i for i in filled if i not in lists]
    if len(filled) == 2 and not is_remark(cells):
        for term, coeff in (filled, filled[::-1]):
            if is_term(cells[term]) and is_number(split_unit(cells[coeff])[0]):
                return {"term": term, "coeff": coeff} | dict(zip([QUBITS], lists, strict=False))
    return None


def _header_above(titles: list[str], separator: str, positions: dict[str, int]) -> list[str]:
    """Return the last title's cells, if it is a header with names that we do not know."""
    cells = split_line(titles[-1], separator) if titles and separator != " " else []
    return cells if len(cells) == max(positions.values()) + 1 and " " not in cells[positions["term"]] else []


def _resembles(line: str, separator: str, positions: dict[str, int]) -> bool:
    cells = split_line(line, separator)
    if is_remark(cells):
        return False
    padded = cells + [""] * max(positions.values())
    if [cell for cell in cells if cell] == ["0", "1", "2"]:  # the header of a data frame with no names
        return False
    if is_number(padded[positions["coeff"]]) and sum(map(bool, cells)) <= len(positions) + (
        QUBITS in positions
    ):
        return True
    words = re.split(r"[\s,;:*]+", " ".join(cells))
    return any(map(is_term, (words[0], words[-1], padded[positions["term"]])))


def bare_labels(path: Path) -> Sheet:
    """Read labels parted by line ends, commas, semicolons or spaces."""
    name = path.name
    found: list[tuple[int, int, str]] = []
    for number, line in enumerate(_lines(path), start=1):
        cells = split_line(re.sub(r"[,;\[\]]", " ", line), " ")
        is_title = not found and not any(_is_nearly_pauli(cell) for cell in cells)
        if not is_remark(cells) and not is_title:
            found += [(number, place, cell) for place, cell in enumerate(cells)]
    if not found:
        raise ValueError(f"{name} has no Pauli labels. Write one to a line, as in 'IZZ'.")
    numbers, places, cells = map(list, zip(*found, strict=True))
    return Sheet(name, " ", {}, {}, {"term": cells}, numbers, {"term": places})


def _is_nearly_pauli(word: str) -> bool:
    """A label with one mistake in it is reported, never skipped as a title."""
    if re.match("[XYZ]_?[0-9]", word) or is_sparse(word):
        return True
    letters = sum(letter in "IXYZ" for letter in word.upper())
    return letters >= max(len(word) - 1, 1) and (word.isupper() or letters == len(word))


def is_term(cell: str) -> bool:
    """Tell whether a cell is a label or a sparse name."""
    return is_pauli(cell) or is_sparse(cell)
