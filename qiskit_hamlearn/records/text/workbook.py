"""The sheets of a workbook, with merged cells and number formats read as a person sees them."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

from .lines import clean
from .sheet import (
    MAX_ROWS,
    MAX_TITLE_LINES,
    SEARCHED_LINES,
    Finder,
    Sheet,
    check_titles,
    count_known,
    heading,
    sheet_under,
)
from .units import is_unit, plain_unit, seconds_text
from .values import text_of

Row = tuple[int, list[str]]

_MERGE = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]{1,3}[0-9]{1,7}:[A-Z]{1,3}[0-9]{1,7})["']""")
_LITERAL = re.compile(r'"([^"]*)"|\\(.)')  # text in a number format, such as a unit
_MAX_HEADER_ROWS = 4
_DAY = 86_400
# pandas writes a duration as a number of days, in the format of whole numbers. Nobody else would show so
# small a number as 0.
_HIDDEN_DAYS = 1e-3


class _Merge(NamedTuple):
    """A merged range, with columns counted from 0 and rows from 1. The last of each is included."""

    left: int
    top: int
    right: int
    bottom: int


Merges = dict[int, list[_Merge]]
"""The merged ranges that begin in each row."""


def read_workbook(path: Path, find: Finder, *, min_columns: int, max_rows: int = MAX_ROWS) -> Sheet | None:
    """Read the one sheet that has a header in which `find` knows `min_columns`, if there is one."""
    try:
        from openpyxl import load_workbook
    except ImportError:
        raise ImportError(
            f"{path.name} is a workbook. Run `pip install openpyxl`, or save the sheet as CSV."
        ) from None
    # As a stream, since openpyxl judges a path by its suffix.
    with path.open("rb") as file:
        found, late = {}, 0
        for page in _guarded(lambda: load_workbook(file, read_only=True, data_only=True).worksheets, path):
            merges: Merges = defaultdict(list)
            for merge in _guarded(_merges(page).__iter__, path):
                merges[merge.top].append(merge)
            rows = _filled_down(_guarded(_page_rows(page).__iter__, path), merges)
            if table := _headed(rows, merges, find, min_columns):
                if len(table[0]) > MAX_TITLE_LINES:  # Another sheet may be the one that is meant.
                    late = len(table[0])
                else:
                    found[page.title] = table
        if len(found) > 1:
            raise ValueError(
                f"{path.name} has tables in the sheets {', '.join(map(repr, found))}. Join them, with "
                "a column 'qubit' if that is how they differ, or save the one that you want as CSV."
            )
        for titles, header, rows in found.values():
            return sheet_under(header, rows, find, path.name, line="row", max_rows=max_rows, titles=titles)
    check_titles(late, path.name)
    return None


def _guarded(items: Callable[[], Iterable[Any]], path: Path) -> Iterator[Any]:
    """Yield what `items()` does. A damaged workbook raises errors of many kinds, from several parsers."""
    try:
        yield from items()
    except Exception as error:
        raise ValueError(f"{path.name} is damaged, and cannot be read as a workbook: {error}.") from error


def _merges(page: Any) -> Iterator[_Merge]:
    """openpyxl lists merged ranges only if it holds all cells in memory, so they are read from the XML."""
    from openpyxl.utils import range_boundaries

    with page._get_source() as source:
        for match in _MERGE.finditer(source.read()):
            left, top, right, bottom = range_boundaries(match[1].decode())
            yield _Merge(left - 1, top, right - 1, bottom)


def _page_rows(page: Any) -> Iterator[list[str]]:
    page.reset_dimensions()  # Some programs state wrong ones, which would cut the table short.
    page.parent._date_formats = set()  # openpyxl would round durations to milliseconds.
    for row in islice(page.iter_rows(), 2 * MAX_ROWS):
        yield [_shown(cell) for cell in row]


def _shown(cell: Any) -> str:
    value = cell.value
    if type(value) not in (int, float) or (style := cell.number_format) == "General":
        return text_of(value)
    from openpyxl.styles.numbers import is_date_format, is_timedelta_format

    if "%" in style:
        return f"{100 * value!r}%"
    if is_unit(unit := "".join(map("".join, _LITERAL.findall(style.split(";")[0]))).strip()):
        return clean(f"{text_of(value)} {unit}")
    if is_date_format(style):
        return seconds_text(_DAY * value) if value < 1 or is_timedelta_format(style) else f"date {value}"
    return seconds_text(_DAY * value) if style == "0" and 0 < value < _HIDDEN_DAYS else text_of(value)


def _filled_down(rows: Iterable[list[str]], merges: Merges) -> Iterator[Row]:
    """Yield the rows that are not empty. A merged cell holds for each row that it spans."""
    running: list[tuple[_Merge, str]] = []
    for number, cells in enumerate(rows, start=1):
        running = [(merge, text) for merge, text in running if merge.bottom >= number]
        if any(cells):
            for merge, text in running:
                cells += [""] * (merge.left + 1 - len(cells))
                cells[merge.left] = text
            running += [(m, cells[m.left]) for m in merges.get(number, ()) if m.left < len(cells)]
            yield number, cells


def _headed(
    rows: Iterator[Row], merges: Merges, find: Finder, min_columns: int
) -> tuple[list[str], list[str], Iterator[Row]] | None:
    """Return the titles, the first header, and the rows under it."""
    top = list(islice(rows, SEARCHED_LINES + _MAX_HEADER_ROWS + 1))
    for start in range(min(len(top), SEARCHED_LINES + 1)):
        depth, header = _header(top[start : start + _MAX_HEADER_ROWS], merges, find)
        known = count_known(find(header))
        # A title or a remark may be merged too. Then one of these rows is a better header on its own.
        alone = [count_known(find(cells)) for _, cells in top[start : start + depth]]
        words = [cell for cell in top[start][1] if not cell.isdigit()]
        is_title = not count_known(find(words)) and not any(is_unit(heading(w)[1] or w) for w in words)
        if max(alone[1:], default=0) > max(known - is_title, alone[0]):
            continue
        if alone[0] > known:
            depth, header, known = 1, top[start][1], alone[0]
        if known >= min_columns:
            titles = [" ".join(cells) for _, cells in top[:start]]
            return titles, header, chain(top[start + depth :], rows)
    return None


def _header(rows: list[Row], merges: Merges, find: Finder) -> tuple[int, list[str]]:
    """Return how many rows the header takes that begins in the first, and one heading for each column."""
    width = max(len(cells) for _, cells in rows)
    grid = [cells + [""] * (width - len(cells)) for _, cells in rows]
    if not any(grid[0][1:]):
        return 1, rows[0][1]  # a title, however wide
    depth, grouped = 1, set()
    while depth < len(rows):
        (number, _), above, below = rows[depth - 1], grid[depth - 1], grid[depth]
        # A heading over several columns is a group's only if they have headings of their own.
        groups = [m for m in merges.get(number, ()) if any(below[m.left + 1 : m.right + 1])]
        for left, _, right, _ in groups:
            for column in range(left, min(right + 1, width)):
                above[column] = above[left]
                grouped.add(column)
        if not groups and all(m.bottom < rows[depth][0] for n, _ in rows[:depth] for m in merges.get(n, ())):
            break
        depth += 1
    header = [_joined([row[i] for row in grid[:depth]], find, grouped=i in grouped) for i in range(width)]
    # Under headings of several levels, pandas gives the names of the index a row of their own.
    if grouped and depth < len(rows) and not any(grid[depth][min(grouped) :]):
        header = [name or upper for name, upper in zip(grid[depth], header, strict=True)]
        depth += 1
    return depth, header


def _joined(levels: list[str], find: Finder, *, grouped: bool) -> str:
    """Return one heading for a column's levels, as 'P1 q0 (%)' for 'P1 (%)' over 'q0'."""
    *uppers, last = list(dict.fromkeys(filter(None, levels))) or [""]
    if not uppers:
        return last
    units = [unit for upper in uppers for unit in (upper, heading(upper)[1]) if is_unit(unit)]
    names = [heading(upper)[0] if is_unit(heading(upper)[1]) else upper for upper in uppers]
    suffix = f" ({units[0]})" if units else ""
    whole = " ".join([*names, last]) + suffix
    # The upper level may only sort the columns, as 'settings' does, or the lower one may be a unit.
    part = last + suffix if grouped else " ".join(uppers) + f" ({last})" * bool(plain_unit(last))
    return next((text for text in (whole, part) if count_known(find([text]))), whole)
