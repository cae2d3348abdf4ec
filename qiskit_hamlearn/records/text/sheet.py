"""The columns under a header, whatever stands above it and in whichever order they come.

Tables and Hamiltonian files are both read here. What a cell means is left to the caller.
"""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from .lines import SEPARATORS, Rows, open_text, read_lines, read_rows, split_line
from .units import SPELLED, is_unit, plain_unit

T = TypeVar("T")

MAX_BYTES = 2**30
MAX_ROWS = 5_000_000
MAX_TITLE_LINES = 1_000
MAX_TITLE_LENGTH = 1_000
SEARCHED_LINES = 10 * MAX_TITLE_LINES  # for a header, so that one past the limit is refused as such

UNKNOWN = "?"
"""Begins the key of a column that is kept though nobody knows its meaning."""

Finder = Callable[[Sequence[str]], dict[str, list[int]]]
"""Given a row's cells, tells where each column would stand if that were the header."""

_HEADING = re.compile(rf"(.+?)\s*(?:[(\[/]\s*(?:in )?(.*?)[)\]]?|(?:[ _]in|,)?[ _]({SPELLED}))?")
_BRACKETS = re.compile(r" ([(\[][^()\[\]]*[)\]])")
_SPREADSHEET_ERROR = re.compile(r"#+|#\S*[!?]|#\w/\w|#NV")
_UNIT = re.compile(r"|(?:1/|2 ?(?:pi|π)[ *×·]*)?[a-zπ%°][a-z%°/ .]{0,15}")
# These say nothing of the physics.
_BOOKKEEPING = re.compile(
    r"|(?:row |job |circuit |run |shot |record )?(?:id|index|idx|no|nr|number)|unnamed.*|level [0-9]|job|run|"
    r"row|shot|rep|repeat|repetition|seed|notes?|comments?|remarks?|date|datetime|timestamp|setting|batch"
)
_SPLIT = "If that changes what the rows mean, split or convert the table."
# Of these, one value throughout is as harmless.
_PROVENANCE = re.compile(r"backend|device|chip|sample|experiment|name|author|user|lab|source|file|filename")


@dataclass(frozen=True, eq=False)
class Sheet:
    """The columns of a file, as text, with the line that each row came from.

    Attributes:
        header: The headings as they were written.
        places: Each cell's own position, for a column that was gathered from several.
        line: What a row is called in messages.
        titles: The lines above the header, and the first comments below it.
    """

    name: str
    separator: str
    positions: dict[str, int]
    units: dict[str, str]
    columns: dict[str, list[str]]
    lines: list[int]
    places: dict[str, list[int]] = field(default_factory=dict)
    header: Sequence[str] = ()
    line: str = "line"
    titles: list[str] = field(default_factory=list)

    def at(self, rows: Sequence[int]) -> Sheet:
        """Return some of the rows, which may repeat."""
        return replace(
            self,
            columns={key: [cells[row] for row in rows] for key, cells in self.columns.items()},
            lines=[self.lines[row] for row in rows],
            places={key: [places[row] for row in rows] for key, places in self.places.items()},
        )

    def without(self, columns: Collection[str | None]) -> Sheet:
        """Return the other columns."""
        return self._with_keys({key: key for key in self.columns if key not in columns})

    def renamed(self, old: str, new: str) -> Sheet:
        """Return the sheet with one column under another key."""
        return self._with_keys({key: key for key in self.columns if key != new} | {old: new})

    def _with_keys(self, keys: Mapping[str, str]) -> Sheet:
        def moved(values: dict[str, T]) -> dict[str, T]:
            return {keys[key]: value for key, value in values.items() if key in keys}

        return replace(
            self,
            positions=moved(self.positions),
            units=moved(self.units),
            columns=moved(self.columns),
            places=moved(self.places),
        )

    def title(self, column: str) -> str:
        """Return a column's heading as a message shows it."""
        position = self.positions[column]
        return quoted(self.header[position]) if self.header[position] else f"number {position + 1}"

    def error(self, row: int, column: str, problem: str) -> ValueError:
        """Return the error for one damaged cell."""
        cell = self.columns[column][row]
        position = self.places[column][row] if column in self.places else self.positions.get(column)
        place = f"{self.line} {self.lines[row]}"
        if position is not None:
            heading = self.header[position][:40] if self.header else column
            place += f", column {position + 1} ({heading if heading.isprintable() else column})"
        return ValueError(f"{self.name}, {place}: {quoted(cell)} {problem}")

    def encode(self, column: str, convert: Callable[[str], T]) -> tuple[list[T], NDArray[np.intp]]:
        """Convert each distinct cell, and tell which is each row's. A ValueError gains the cell's place."""
        cells = self.columns[column]
        numbers = {cell: number for number, cell in enumerate(dict.fromkeys(cells))}
        values = []
        for cell in numbers:
            try:
                values.append(convert(cell))
            except ValueError as error:
                raise self.error(cells.index(cell), column, str(error)) from None
        return values, np.fromiter(map(numbers.__getitem__, cells), np.intp, len(cells))

    def parse(self, column: str, convert: Callable[[str], T]) -> list[T]:
        """Convert a column, each distinct cell once."""
        values, index = self.encode(column, convert)
        return [values[number] for number in index.tolist()]


def quoted(cell: str) -> str:
    """Return a cell as a message shows it: short, and with control characters escaped."""
    if not cell:
        return "an empty cell"
    return repr(cell if len(cell) <= 40 else cell[:37] + "...")


def is_remark(cells: Sequence[str]) -> bool:
    """Say whether a row is empty, a comment or a code fence. ``#N/A`` is a damaged cell."""
    if not any(cells):
        return True
    if cells[0].startswith("#"):
        return cells[0] == "#" or not _SPREADSHEET_ERROR.fullmatch(cells[0])
    return cells[0].startswith("```")


def heading(cell: str) -> tuple[str, str]:
    """Split a column heading such as ``Time (µs)`` into a lower-case name and a unit."""
    match = _HEADING.fullmatch(cell.lstrip("# ").lower()) if len(cell) < 80 else None
    if match is None:
        return "", ""
    return re.sub(r"[ _.-]+", " ", match[1]).strip(), match[2] or match[3] or ""


def find_columns(cells: Sequence[str], names: Mapping[str, Sequence[str]]) -> dict[str, list[int]]:
    """Return where each column stands in a header. Its earlier names win over later ones."""
    headings = [heading(cell)[0] for cell in cells]
    found = {}
    for column, aliases in names.items():
        if alias := next((alias for alias in aliases if alias in headings), None):
            found[column] = [i for i, name in enumerate(headings) if name == alias]
    return found


def with_unknown(found: dict[str, list[int]], cells: Sequence[str]) -> dict[str, list[int]]:
    """Add the columns of a header that were not found, under keys that begin with `UNKNOWN`."""
    taken = {place for places in found.values() for place in places}
    return found | {f"{UNKNOWN}{place}": [place] for place in range(len(cells)) if place not in taken}


def unused_notes(sheet: Sheet, used: Collection[str], advice: str = _SPLIT) -> list[str]:
    """Name the columns that were not used, and could have changed what the rows mean."""
    names = []
    for column, position in sorted(sheet.positions.items(), key=lambda item: item[1]):
        if column in used or not any(cells := sheet.columns[column]):
            continue
        spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]{2})|[\W_]+", " ", sheet.header[position][:200])
        words = spaced.lower().strip()
        if not _BOOKKEEPING.fullmatch(words) and not (_PROVENANCE.fullmatch(words) and len(set(cells)) == 1):
            names.append(sheet.title(column))
    listing = ", ".join(names[:8]) + f" and {len(names) - 8} more" * (len(names) > 8)
    return [
        f"{sheet.name}: no use was made of the column{'s' * (len(names) > 1)} {listing}. {advice} "
        "If not, remove it."
    ] * bool(names)


def warn_of_unused(sheet: Sheet, used: Collection[str]) -> None:
    """Give `unused_notes` as Python warnings, for readers whose result has no place for notes."""
    for note in unused_notes(sheet, used):
        warnings.warn(note, stacklevel=3)


def read_sheet(
    path: str | os.PathLike[str],
    find: Finder,
    *,
    min_columns: int,
    max_bytes: int = MAX_BYTES,
    max_rows: int = MAX_ROWS,
    needs_header: bool = True,
) -> Sheet | None:
    """Read the rows under the first line in which `find` knows `min_columns`, if there is such a line.

    A header under too many titles is refused. Without `needs_header` it is overlooked, since the caller has
    another way to read the file.
    """
    name = Path(path).name
    with open_text(path, max_bytes=max_bytes) as stream:
        lines, titles = read_lines(stream, name), list[str]()
        searched = SEARCHED_LINES if needs_header else MAX_TITLE_LINES
        for number, line in enumerate(islice(lines, searched + 1), start=1):
            for separator in SEPARATORS:
                header = _spaced_header(line) if separator == " " else split_line(line, separator)
                known = count_known(find(header))
                # A title may mention the columns in a sentence.
                if known >= min_columns and (separator != " " or 2 * known > len(header)):
                    check_titles(len(titles), name)
                    rows = read_rows(lines, name, separator, start=number)
                    return sheet_under(
                        header, rows, find, name, separator=separator, max_rows=max_rows, titles=titles
                    )
            titles.append(line[:MAX_TITLE_LENGTH])
    return None


def check_titles(count: int, name: str) -> None:
    """Refuse a header under too many titles."""
    if count > MAX_TITLE_LINES:
        raise ValueError(
            f"{name} has {count:,} lines above its header, but the limit is {MAX_TITLE_LINES:,}. Remove some."
        )


def _spaced_header(line: str) -> list[str]:
    """Split headings at spaces, but keep a unit in brackets with the name before it."""
    joined = _BRACKETS.sub(lambda match: match[1].replace(" ", "\N{NO-BREAK SPACE}"), " ".join(line.split()))
    return split_line(joined.lstrip("# "), " ")


def count_known(found: Iterable[str]) -> int:
    """Count the columns whose meaning is known."""
    return sum(not column.startswith(UNKNOWN) for column in found)


def sheet_under(
    header: list[str],
    rows: Rows,
    find: Finder,
    name: str,
    *,
    separator: str = ",",
    line: str = "line",
    max_rows: int = MAX_ROWS,
    titles: Sequence[str] = (),
) -> Sheet:
    """Return the sheet of the rows under a header."""
    found = find(header)
    for column, places in found.items():
        if len(places) > 1:
            raise ValueError(
                f"{name}: columns {places[0] + 1} and {places[1] + 1} could both be {column!r}. "
                "Rename or remove one."
            )
    positions = {column: places[0] for column, places in found.items()}
    units = {column: plain_unit(heading(header[place])[1]) for column, place in positions.items()}
    columns: dict[str, list[str]] = {column: [] for column in found}
    sheet = Sheet(name, separator, positions, units, columns, [], header=header, line=line, titles=[*titles])
    fill_sheet(sheet, _without_headers(sheet, rows, header), header, max_rows)
    return sheet


def _without_headers(sheet: Sheet, rows: Rows, header: list[str]) -> Iterator[tuple[int, list[str]]]:
    """Drop a row of units under the header, and the headers of files that were joined."""
    for index, (number, cells) in enumerate(rows):
        if index == 0:
            known = {c: cells[i] for c, i in _known(sheet).items() if i < len(cells)}
            if _are_units(list(known.values())):
                _take_units(sheet, cells, number)
                continue
        if cells != header:
            yield number, cells


def _take_units(sheet: Sheet, cells: list[str], number: int) -> None:
    for column, place in sheet.positions.items():
        unit, own = plain_unit(cells[place]) if place < len(cells) else "", sheet.units[column]
        if unit and unit != own and is_unit(own) and not column.startswith(UNKNOWN):
            raise ValueError(
                f"{sheet.name}: the heading {sheet.title(column)} names one unit, and {sheet.line} {number} "
                f"under it names another, {quoted(cells[place])}. Keep the right one."
            )
        sheet.units[column] = unit or own


def _known(sheet: Sheet) -> dict[str, int]:
    return {column: place for column, place in sheet.positions.items() if not column.startswith(UNKNOWN)}


def _are_units(cells: list[str]) -> bool:
    # A time of 1, a preparation and an outcome could each pass for a unit.
    are_data = "1" in cells and all(re.fullmatch("[-rl1]*", cell) for cell in cells)
    has_label = any(re.search("[XYZ]|^[Iixyz]+$", cell) for cell in cells)
    spelled = all(_UNIT.fullmatch(plain_unit(cell)) for cell in cells)
    return len(cells) > 1 and spelled and not has_label and not are_data


def fill_sheet(sheet: Sheet, rows: Rows, header: Sequence[str], max_rows: int) -> None:
    """Append rows to a sheet. Repeated cells share one string, which halves a table's memory."""
    named = max(i for i, cell in enumerate(header) if cell) + 1
    targets = [(sheet.columns[column], place) for column, place in sheet.positions.items()]
    shared: dict[str, str] = {}
    # In a column that is not ours, such as one of run numbers, a cell may well begin with #.
    ours = _known(sheet).values() or [0]
    starts_with_ours = 0 in ours
    for number, cells in rows:
        if is_remark(cells) and (starts_with_ours or not any(cells[max(ours) :])):
            if len(sheet.titles) < 2 * MAX_TITLE_LINES:
                sheet.titles.append(" ".join(cells)[:MAX_TITLE_LENGTH])
            continue
        if len(cells) > len(header) and any(cells[named:]):
            raise ValueError(
                f"{sheet.name}, line {number} has {len(cells)} cells, but there are {named} "
                "columns. If a number has a comma in it, put it in quotes or use semicolons "
                "between the cells."
            )
        if len(sheet.lines) == max_rows:
            raise ValueError(f"{sheet.name} has over {max_rows:,} rows, the limit. Use fewer.")
        sheet.lines.append(number)
        for column, place in targets:
            cell = cells[place] if place < len(cells) else ""
            column.append(shared.setdefault(cell, cell))
    if not sheet.lines:
        raise ValueError(f"{sheet.name} has a header but no rows of data under it.")
