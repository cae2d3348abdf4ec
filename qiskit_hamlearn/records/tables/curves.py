"""The curve table of qiskit-experiments, `ScatterTable`, turned into a table of ours."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..text.cells import decimal_mark
from ..text.sheet import UNKNOWN, Sheet, heading
from .columns import VALUES
from .means import read_fractions, read_shots

# The formatted rows are averages of the raw ones. All others are a fitted curve or its residuals.
_CATEGORIES = ("raw", "formatted")
_MINUS_X = f"{math.pi / 2}:{math.pi}"
# The preparation and the measured axis of each series, where the qubit only waits between them.
_CIRCUITS = {
    "T1Analysis": {"": ("1", "Z")},
    "T2RamseyAnalysis": {"": ("l", "Y")},
    "RamseyXYAnalysis": {"X": ("l", "Y"), "Y": ("l", _MINUS_X)},
}
# The outcome whose probability is `yval`, in the analyses whose `xval` is a delay in seconds.
_OUTCOMES = dict.fromkeys([*_CIRCUITS, "ZZRamseyAnalysis"], 1) | {"T2HahnAnalysis": 0}
_LONGEST_SECONDS = 0.1  # Longer delays have been converted to another unit.
_WHOLE = 0.02  # how far from a whole number a count may come out, for the rounding of `yval`


def from_curve_table(sheet: Sheet) -> tuple[Sheet, list[str]]:
    """Return a curve table's measured rows under our keys, with warnings. Other tables pass unchanged."""
    keys = {heading(sheet.header[place])[0]: key for key, place in sheet.positions.items()}
    known = (key for key in sheet.columns if not key.startswith(UNKNOWN))
    if "yval" not in keys or any(key in (*VALUES, "outcome", "count") or ":" in key for key in known):
        return sheet, []
    if "category" in keys:
        sheet = _measured(sheet, keys["category"])
    analyses = set(sheet.columns.get(keys.get("analysis", ""), [""]))
    analysis = min(analyses) if len(analyses) == 1 else ""
    mark = decimal_mark(sheet.columns[keys["yval"]])
    notes = []
    if analysis not in _OUTCOMES:
        notes.append(
            f"{sheet.name}: 'xval' was taken for the time, and 'yval' for the probability of 1, though the "
            "table does not say so. If they are that, name them 'time' and 'P1'."
        )
    elif "xval" in keys and not sheet.units[keys["xval"]] and _in_seconds(sheet, keys["xval"]):
        sheet = replace(sheet, units=sheet.units | {keys["xval"]: "s"})
    if sheet.columns.keys().isdisjoint({"prep", "prep_axes"}):
        sheet = _with_circuits(sheet, analysis, keys.get("series name", ""))
        if "Ramsey" in analysis:
            notes.append(
                f"{sheet.name}: the Ramsey circuits rotate the qubit at the frequency `osc_freq` on purpose, "
                "which the table does not record. Subtract π × osc_freq from the coefficient of Z."
            )
    spent = {keys.get("category")} | ({keys.get("analysis")} if len(analyses) == 1 else set())
    spent |= {key for name in ("series name", "series id") if _follows_labels(sheet, key := keys.get(name))}
    sheet = _with_values(sheet, keys["yval"], _OUTCOMES.get(analysis, 1), mark)
    return sheet.without(spent), notes


def _measured(sheet: Sheet, column: str) -> Sheet:
    cells = sheet.columns[column]
    for category in _CATEGORIES:
        if rows := [row for row, cell in enumerate(cells) if cell.lower() == category]:
            return sheet.at(rows)
    raise sheet.error(
        0, column, "is not a category of measured rows, and no row has one. Keep the 'raw' rows."
    )


def _in_seconds(sheet: Sheet, column: str) -> bool:
    if "unit" in sheet.columns or any(cell.endswith("s") for cell in sheet.columns[column]):
        return False
    return bool(read_fractions(sheet, column, decimal_mark(sheet.columns[column])).max() < _LONGEST_SECONDS)


def _with_circuits(sheet: Sheet, analysis: str, series: str) -> Sheet:
    circuits = _CIRCUITS.get(analysis, {})
    names = [""] * len(sheet.lines) if "" in circuits else sheet.columns.get(series, ["?"])
    if not set(names) <= circuits.keys() or not sheet.columns.keys().isdisjoint({"basis", "observable"}):
        raise ValueError(
            f"{sheet.name} is a curve table, which does not say what was prepared and measured. Add the "
            "columns 'prep' and 'basis', as in table.dataframe.assign(prep='0', basis='Z'). Only a table "
            f"of one {' or '.join(_CIRCUITS)} can do without both."
        )
    preps, axes = zip(*(circuits[name] for name in names), strict=True)
    return replace(sheet, columns=sheet.columns | {"prep": list(preps), "axes": list(axes)})


def _follows_labels(sheet: Sheet, series: str | None) -> bool:
    """Tell whether the rows' labels tell the series apart, so that no two of them are pooled."""
    if series is None:
        return False
    names = ("prep", "prep_axes", "basis", "observable", "axes", "qubit")
    labels = list(zip(*(sheet.columns[name] for name in names if name in sheet.columns), strict=True))
    return len(set(zip(labels, sheet.columns[series], strict=True))) == len(set(labels))


def _with_values(sheet: Sheet, column: str, outcome: int, mark: str | None) -> Sheet:
    """Go back to the counts k, if the values are the library's estimates (k + ½) / (shots + 1)."""
    if all(sheet.columns.get("shots", [""])):
        values, shots = read_fractions(sheet, column, mark), read_shots(sheet, "shots", mark)
        # Some analyses give 1 − 2 P(1) in place of the probability.
        for ones in (values if outcome else 1 - values, (1 - values) / 2):
            counts = ones * (shots + 1) - 0.5
            if (np.abs(counts - np.rint(counts).clip(0, shots)) < _WHOLE).all():
                whole = [str(round(count)) for count in counts.tolist()]
                sheet = replace(sheet, columns=sheet.columns | {column: whole})
                return sheet.without({"std"}).renamed(column, "ones")
    else:
        sheet = sheet.without({"shots"})
    return sheet.renamed(column, "population" if outcome else "ground")
