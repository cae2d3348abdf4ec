"""The coefficients of a Hamiltonian file, and all that the file says of their unit, sign and scale."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator

from ..text.cells import decimal_mark, parse_number
from ..text.sheet import UNKNOWN, Sheet, quoted
from ..text.units import is_unit, plain_unit

_WITH_UNIT = re.compile(r"(.*[0-9.)])\s*([a-zA-Zμ%][a-zA-Zμ/]{0,11})")
_TWO_PI = r"2 ?[*×·]? ?\\?(?:pi(?![a-z])|π)"
# A sign, a function, a square, or a factor before or after the name. Brackets hold a unit.
_FORMULA = re.compile(
    r"^[-−|√]|^(?:abs|log[0-9]*|ln|sqrt)(?![a-z])|^[^(\[/]*(?:\^2|\*\*2|²|(?:[*×·]| x) ?[0-9])|"
    r"^[0-9][0-9.e^+-]* ?(?:[*×·]|x |coef|theta|j$)",
    re.IGNORECASE,
)
_CYCLES = re.compile(rf"hz|hertz|{_TWO_PI}|^(?:cycles?|turns?|rev)\b")
# Energies in these last units are angular frequencies, since ħ = 1 in them.
_ANGULAR = re.compile(
    r"[kmg]?rad.*|(?:1 ?/|/|per ) ?(?!cm)[a-z ]+|[fpnum]?s(?: ?\^? ?[{(]?[-⁻][1¹][})]?)?|dt|"
    r"a\.?u\.?|arb.*|ha|hartrees?|e_?h|(?:units? of )?j"
)
_NATURAL = re.compile(r"(?:(?:\\?hbar|ħ|j) ?= ?)+1")
# A number is a scale, unless it counts something, as in "run 2".
_OTHER_SCALE = re.compile(
    r"^(?![a-z]{3,} ?[0-9]+$).*[0-9]|[%π]|\b(?:pi|deg|[mukg]?ev|cm|m?k|kelvin|joules?|k?cal|kj)\b"
)
# In a title, a unit after a number is that number's, as in "a transmon at 5 GHz".
_IN_TITLE = re.compile(
    rf"(?<![0-9])(?<![0-9] )(?:(?:[kmgt]|kilo|mega|giga|(?<![a-z]))(?:hz|hertz)|(?<![a-zμ])[muμ]?ev)"
    rf"(?![a-z])"
    rf"|(?:[/_]|over|of)[ _(]*{_TWO_PI}"
)
# These are no units: a name that is given a value, the entangled state, and the field along Z beside another.
_NAMESAKES = re.compile(r"\b(?:[hH]z|ev)(?= ?=)|\bGHZ(?=[ _-](?!unit)[a-z])|\bh[xy](?:,| and) hz\b")
# Columns that are part of a coefficient, with the cells that leave it as it is. Rounding counts as 0, and a
# phase in words is one of matter.
_ZERO = r"[+-]?(?:0*[.,]?0*(?:e[+-]0+)?|[0-9.,]+[eE]-(?:1[3-9]|[2-9][0-9]))j?"
_ONE = r"\+?(?:1(?:[.,]0*)?)?"
_NEUTRAL = {
    "imag": _ZERO,
    "phase": _ZERO + r"|(?!.*\b(?i:pi)\b)[A-Za-z][A-Za-z -]+",
    "sign": _ONE,
    "factor": _ONE,
}


def split_unit(cell: str) -> tuple[str, str]:
    """Split a cell such as '0.5 rad/us' into its number and its unit, which may be ''."""
    match = _WITH_UNIT.fullmatch(cell[:400])
    return (match[1], match[2]) if match and is_unit(match[2]) else (cell, "")


def read_coefficients(sheet: Sheet) -> list[float]:
    """Return the coefficients, unless the file says that they are not in radians per one unit of time."""
    _check_units(sheet)
    if sheet.header and _FORMULA.search(sheet.header[sheet.positions["coeff"]]):
        raise ValueError(
            f"{sheet.name} has the heading {sheet.title('coeff')}, which is a function of the coefficients. "
            "Give the coefficients themselves, with their signs."
        )
    mark = decimal_mark(split_unit(cell)[0] for cell in sheet.columns["coeff"])
    for column in sorted(_NEUTRAL.keys() & sheet.columns.keys()):
        for row, cell in enumerate(sheet.columns[column]):
            if not re.fullmatch(_NEUTRAL[column], cell):
                problem = "would change the coefficient beside it. Give one real number, and no such column."
                raise sheet.error(row, column, problem)
    return sheet.parse("coeff", lambda cell: parse_number(split_unit(cell)[0], mark, sheet.separator))


def _stated(sheet: Sheet) -> Iterator[str]:
    yield sheet.units.get("coeff", "")
    yield from sheet.columns.get("unit", ())
    yield from (split_unit(cell)[1] for cell in set(sheet.columns["coeff"]))


def _check_units(sheet: Sheet) -> None:
    units = sorted({plain_unit(text) for text in set(_stated(sheet))} - {""})
    units = [unit for unit in units if not _NATURAL.fullmatch(unit)]
    for unit in units:
        _check_unit(sheet, unit)
    angular = [unit for unit in units if _ANGULAR.fullmatch(unit)]
    if len({re.sub(r"^rad(?:ians?)?|^1|per|\W|_|1$", "", unit) for unit in angular}) > 1:
        raise ValueError(
            f"{sheet.name} gives its coefficients in {' and '.join(map(repr, angular))}. Use one unit."
        )
    if angular:
        return
    # A heading with no cells under it may be the unit of its neighbour, parted from it by a space.
    loose = [sheet.header[place] for key, place in sheet.positions.items() if not any(sheet.columns[key])]
    others = [set(cells) - {""} for key, cells in sheet.columns.items() if key[0] == UNKNOWN]
    # Among the names of other terms, "hz" is a field's.
    remarks = [cell for cells in others for cell in cells if len(cells) == 1 or not cell.startswith("hz")]
    for title in (*sheet.titles, *loose, *sorted(remarks)):
        if (match := _IN_TITLE.search(_NAMESAKES.sub("", title).lower())) and not re.search(
            r"(?<![a-z])rad(?:ians?)?\b", title.lower()
        ):
            raise ValueError(
                f"{sheet.name} says {quoted(title.strip())} beside its terms, and {match[0]!r} may or may "
                "not leave out a factor 2π. Give radians per unit of time, and a heading such as "
                "'coeff (rad/us)'."
            )


def _check_unit(sheet: Sheet, unit: str) -> None:
    said = f"{sheet.name} gives its coefficients in {quoted(unit)}"
    advice = "Convert them to radians per unit of time, and remove the unit."
    if _CYCLES.search(unit):
        raise ValueError(f"{said}, which may or may not leave out a factor 2π. {advice}")
    if _ANGULAR.fullmatch(unit):
        return
    if _OTHER_SCALE.search(unit):
        raise ValueError(f"{said}, which is not an angular frequency. {advice}")
    warnings.warn(
        f"{said}, which is not a known unit. They were read as radians per unit of time.", stacklevel=5
    )
