"""A table's outcomes, and how often each came up."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..formats.table import MAX_PACKED_BYTES, MAX_SHOTS
from ..text.sheet import Sheet
from .labels import characters, check_digits_survived, exact_label
from .means import Ints, read_fractions, read_shots

# Probabilities of one setting may miss 1 by this much, for their rounding and for rare outcomes left out.
SUM_TOLERANCE = 0.02

_REPEATING_QUBITS = 12  # on more, single shots may well all differ
_HEX = re.compile("0x[0-9a-f]{1,1300}")


def read_outcomes(sheet: Sheet, bases: Sequence[str], *, planned: bool = False) -> NDArray[np.uint8]:
    """Return each row's outcome, packed as in a record.

    An outcome has a bit for each qubit read. If some have one for every qubit, as after `measure_all`, and
    none is spelled out with fewer, then all have, and those of the qubits not read are dropped. The
    programs of a `planned` table leave out the qubits that no setting reads.
    """
    outcomes = sheet.parse("outcome", _outcome)
    check_digits_survived(sheet, "outcome")
    rows_of: dict[str, list[int]] = {}
    for row, basis in enumerate(bases):
        rows_of.setdefault(basis, []).append(row)
    width, cells = len(bases[0]), sheet.columns["outcome"]
    sizes = {basis: width - basis.count("I") for basis in rows_of}
    partial = [(row, sizes[basis]) for basis, rows in rows_of.items() if sizes[basis] < width for row in rows]
    measured = (characters(list(rows_of)) != ord("I")).any(axis=0)
    if not planned or any(len(outcomes[row]) > measured.sum() for row, _ in partial):
        measured[:] = True
    most = int(measured.sum())
    all_read = any(len(outcomes[row]) > size for row, size in partial) and all(
        len(outcomes[row]) == most or cells[row].lower().startswith("0x") for row, _ in partial
    )
    packed = np.zeros((len(bases), (width + 7) // 8), dtype=np.uint8)
    for basis, rows in rows_of.items():
        read = characters([basis])[0] != ord("I")
        size = most if all_read else sizes[basis]
        for row in rows:
            # Only a number can have lost its leading zeros.
            if (length := len(outcomes[row])) != size and not (0 < length < size and cells[row][0] != "|"):
                problem = f"has {length} bits, but its basis reads {size}. Give one for each qubit read."
                raise sheet.error(row, "outcome", problem)
        bits = np.zeros((len(rows), width), dtype=np.uint8)
        bits[:, measured if all_read else read] = characters(
            [outcomes[row].zfill(size) for row in rows]
        ) - ord("0")
        packed[rows] = np.packbits(bits * read, axis=1, bitorder="little")
    return packed


def _outcome(cell: str) -> str:
    if _HEX.fullmatch(cell.lower()):
        return f"{int(cell, 16):b}"
    bits = exact_label(cell).replace(" ", "").removeprefix("0b")
    if "2" in bits and not bits.strip("012"):
        raise ValueError(
            "is not an outcome of qubits. A 2 is a third level, so there is leakage, which the fit does not "
            "model. Write 1 for 2, as a readout of two levels would, or leave those shots out."
        )
    if bits.strip("01"):
        raise ValueError("is not an outcome. Write 0 or 1 for each qubit read, with qubit 0 rightmost.")
    return bits


def read_counts(sheet: Sheet, column: str, mark: str | None, setting: NDArray[np.intp]) -> Ints:
    """Return how often each row's outcome came up. `column` says so, or is 'outcome' for single shots."""
    if column == "outcome":
        return np.ones(len(sheet.lines), dtype=np.int64)
    if column in ("count", "shots"):
        if not any(sheet.parse(column, bool)):
            problem = (
                "is all that this column has. Enter the counts, with 0 for an outcome that did not occur."
            )
            raise sheet.error(0, column, problem)
        counts = read_shots(sheet, column, mark)
        if column == "shots" and counts.min() == counts.max() > 1:
            raise ValueError(
                f"{sheet.name} has the same {sheet.title('shots')} beside every outcome, so it could be "
                "a count or a total. Name the column 'count', or remove it if each row is one shot."
            )
        return counts
    probabilities = read_fractions(sheet, column, mark)
    if (bad := np.flatnonzero((probabilities < -1e-9) | (probabilities > 1 + 1e-9))).size:
        problem = "is not between 0 and 1. If readout errors were corrected, give the raw counts instead."
        raise sheet.error(bad[0], column, problem)
    sums = np.bincount(setting, probabilities)[setting]
    repeats = np.rint(sums).clip(1)
    if (bad := np.flatnonzero(np.abs(sums - repeats) > SUM_TOLERANCE * repeats)).size:
        problem = f"and the setting's other probabilities add up to {sums[bad[0]]:.3g}. List every outcome."
        raise sheet.error(bad[0], column, problem)
    return np.rint(probabilities * read_shots(sheet, "shots", mark)).astype(np.int64)


def check_single_shots(
    sheet: Sheet, outcomes: NDArray[np.uint8], setting: NDArray[np.intp], width: int
) -> None:
    """Refuse rows with no count that list each outcome just once, as counts do and single shots would not."""
    entries = set(zip(setting.tolist(), map(bytes, outcomes), strict=True))
    if width <= _REPEATING_QUBITS and len(entries) == len(setting) > setting.max() + 1:
        raise ValueError(
            f"{sheet.name} has no column 'count', though no outcome of a setting comes twice. Add that "
            "column. If each row really is one shot, fill it with 1."
        )


def matches_totals(sheet: Sheet, counts: Ints, mark: str | None, setting: NDArray[np.intp]) -> bool:
    """Tell whether a column 'shots' beside the counts only repeats their sum."""
    try:
        stated = read_shots(sheet, "shots", mark)
    except ValueError:
        return False
    return not (np.bincount(setting, counts)[setting] % np.maximum(stated, 1)).any()


def check_total(sheet: Sheet, counts: Ints, width: int) -> None:
    """Refuse counts whose single shots would not fit in memory."""
    shots, limit = counts.sum(dtype=float), min(MAX_SHOTS, MAX_PACKED_BYTES // ((width + 7) // 8))
    if shots > limit:
        raise ValueError(
            f"{sheet.name} counts {shots:,.0f} shots, but the limit at this width is {limit:,}. "
            "Give them as expectations instead."
        )
