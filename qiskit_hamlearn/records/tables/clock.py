"""A table's times, and their unit: in the heading, in a column of its own, or after each number."""

from __future__ import annotations

import re

import numpy as np
from numpy.typing import NDArray

from ...experiment.units import EXPONENTS, all_converted, unit_named
from ..text.cells import parse_number
from ..text.sheet import Sheet
from ..text.units import clock_seconds, plain_unit, seconds_text

_WITH_UNIT = re.compile(r"(.*[0-9.])\s*([a-zA-Zμ]{1,12})")
_IN_TITLE = re.compile(
    r"\b(?:times?|delays?|durations?|units?)\b(?:[ _]units?| is| are| given| in)*[ :=(\[]+(\w+)"
)


def split_unit(cell: str) -> tuple[str, str]:
    """Split a cell such as '100 ns' into its number and its unit, which may be ''."""
    if (seconds := clock_seconds(cell)) is not None:
        cell = seconds_text(seconds)
    match = _WITH_UNIT.fullmatch(cell[:400])
    return (match[1], unit) if match and (unit := unit_named(match[2])) else (cell, "")


def has_unit_column(sheet: Sheet) -> bool:
    """Tell whether there is a column of units, and it is of the times and not of the values."""
    return any(plain_unit(cell) in (*EXPONENTS, "dt") for cell in set(sheet.columns.get("unit", ())))


def read_times(
    sheet: Sheet, column: str, mark: str | None, time_unit: str | None
) -> tuple[NDArray[np.float64], str]:
    """Return the times and their unit: `time_unit` if one is asked for, else the table's own, or ''."""

    def number(cell: str) -> float:
        if (time := parse_number(split_unit(cell)[0], mark, sheet.separator)) < 0:
            raise ValueError("is negative. Times and inverse temperatures start at 0.")
        return abs(time)

    values, index = sheet.encode(column, number)
    times = np.array(values)[index]
    units = _units(sheet, column)
    # Zero is zero in any unit.
    found = sorted({unit for unit, time in zip(units, times.tolist(), strict=True) if time} or {""})
    if len(found) > 1 and (odd := [unit for unit in found if unit not in EXPONENTS]):
        row = next(row for row, unit in enumerate(units) if unit == odd[0] and times[row])
        place = "unit" if has_unit_column(sheet) else column
        raise sheet.error(row, place, "has no unit that converts to the other rows'. Give one, such as ns.")
    if time_unit is None:
        if len(found) > 1:
            raise ValueError(
                f"{sheet.name} has times in {' and '.join(found)}. Say which unit the bound is in, as with "
                f"time_unit={found[-1]!r} or --time-unit {found[-1]}."
            )
        return times, found[0] if found[0] in EXPONENTS else ""
    if found[0] and found[0] not in EXPONENTS:
        raise ValueError(
            f"{sheet.name} has times in {found[0]!r}, which cannot be converted to {time_unit}. Convert them "
            "yourself, or ask for no unit, and give the bound in radians per the table's own."
        )
    for unit in filter(None, found):
        rows = np.array([own == unit for own in units])
        times[rows] = all_converted(times[rows], unit, time_unit)
    return times, time_unit


def stated_units(sheet: Sheet, column: str) -> list[str]:
    """Return the units that a column's times are given in."""
    return sorted(set(_units(sheet, column)) - {""}) if column in sheet.columns else []


def _units(sheet: Sheet, column: str) -> list[str]:
    heading = sheet.units.get(column, "")
    after = sheet.parse(column, lambda cell: split_unit(cell)[1])
    beside = sheet.parse("unit", plain_unit) if has_unit_column(sheet) else [""] * len(after)
    units = {}
    for pair in dict.fromkeys(zip(after, beside, strict=True)):
        stated = sorted({heading, *pair} - {""})
        if len(stated) > 1:
            row = list(zip(after, beside, strict=True)).index(pair)
            raise sheet.error(
                row, column, f"is said to be in both {stated[0]!r} and {stated[1]!r}. Keep one."
            )
        units[pair] = stated[0] if stated else ""
    return [units[pair] for pair in zip(after, beside, strict=True)]


def title_notes(sheet: Sheet, unit: str) -> list[str]:
    """Warn if bare times were taken to be in `unit`, though a title or a comment names another."""
    named = {unit_named(word) for title in sheet.titles for word in _IN_TITLE.findall(title.lower())}
    others = sorted(filter(None, named - {unit}))
    if not (unit and others and "time" in sheet.columns) or any(_units(sheet, "time")):
        return []
    return [
        f"{sheet.name}: the times were taken to be in {unit}, though a title or a comment speaks of "
        f"{others[0]}. Put their unit into the heading, as in 'time ({others[0]})'."
    ]
