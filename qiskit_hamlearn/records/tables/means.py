"""Expectations and populations, and how precise they are: by their shots or by their standard errors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc

from ..text.cells import parse_count, parse_number
from ..text.sheet import Sheet

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

MAX_ROW_SHOTS = 10**12
# How far a correction for readout errors may plausibly carry a mean.
MAX_CORRECTED = 1.5
# Stated variances count as shot noise within this share of it, which leaves room for two printed digits.
SHOT_NOISE_TOLERANCE = 0.15
# The chance that sound repeats of a table's settings are said to disagree.
FALSE_ALARM = 1e-4

# The mean of ±1 is offset + gain × value.
_SCALES = {"expectation": (0, 1), "population": (1, -2), "probability": (1, -2), "ground": (-1, 2)}


@dataclass(frozen=True, eq=False)
class Means:
    """Means of ±1 outcomes. With `stds`, the shots are only a rough measure of their precision."""

    values: Floats
    shots: Ints
    stds: Floats | None = None

    @property
    def weights(self) -> Floats:
        return self.shots.astype(float) if self.stds is None else self.stds**-2


def read_shots(sheet: Sheet, column: str, mark: str | None) -> Ints:
    """Return a column of whole numbers."""

    def parse(cell: str) -> int:
        if (shots := parse_count(cell, mark, sheet.separator)) > MAX_ROW_SHOTS:
            raise ValueError("is more than the limit of 10^12 shots in a row.")
        return shots

    values, index = sheet.encode(column, parse)
    return np.array(values, dtype=np.int64)[index]


def read_fractions(sheet: Sheet, column: str, mark: str | None, *, percent: bool = False) -> Floats:
    """Return a column of numbers, of which some or all may be in per cent."""
    percent = percent or sheet.units.get(column) == "%"

    def parse(cell: str) -> float:
        number = parse_number(cell.removesuffix("%").rstrip(), mark, sheet.separator)
        return number / 100 if percent or cell.endswith("%") else number

    values, index = sheet.encode(column, parse)
    return np.array(values)[index]


def read_means(sheet: Sheet, column: str, mark: str | None, *, corrected: bool, exact: bool) -> Means:
    """Return each row's mean and precision.

    Args:
        corrected: Whether readout errors have been taken out, so that a mean may pass ±1.
        exact: Whether the table is an export, whose shots and errors need no second look.
    """
    shots = read_shots(sheet, "shots", mark) if "shots" in sheet.columns else None
    if column in ("ones", "zeros"):
        return _from_tallies(sheet, column, mark, shots)
    offset, gain = _SCALES[column]
    values = offset + gain * read_fractions(sheet, column, mark)
    stds = _read_stds(sheet, column, mark)
    stds = None if stds is None else abs(gain) * stds
    limit = (
        MAX_CORRECTED
        if corrected
        else 1 + 1e-9
        if stds is None
        else np.minimum(1 + 1e-9 + 5 * stds, MAX_CORRECTED)
    )
    if (beyond := np.flatnonzero(np.abs(values) > limit)).size:
        raise sheet.error(
            beyond[0],
            column,
            f"is not between {'-1' if gain == 1 else '0'} and 1. Give the plain mean of the outcomes, with "
            "'(%)' in the heading for per cent. For corrected data, give readout=0 or --readout 0.",
        )
    if stds is None:
        assert shots is not None
        return _with_excess_noise(values, shots)
    if exact and shots is not None and stds.all():
        return Means(values, shots, stds)
    return _from_errors(sheet, values, shots, stds)


def _from_tallies(sheet: Sheet, column: str, mark: str | None, shots: Ints | None) -> Means:
    if shots is None:
        raise ValueError(
            f"{sheet.name} counts one outcome, but has no column 'shots' to say out of how many."
        )
    tallies = read_shots(sheet, column, mark)
    if (beyond := np.flatnonzero(tallies > shots)).size:
        raise sheet.error(beyond[0], column, f"is more than the row's {shots[beyond[0]]:,} shots.")
    ones = tallies if column == "ones" else shots - tallies
    return Means(1 - 2 * ones / np.maximum(shots, 1), shots)


def error_column(sheet: Sheet) -> str | None:
    """Return the key of the column of standard errors or variances, if it is there and not empty."""
    return next((column for column in ("std", "variance") if any(sheet.columns.get(column, ()))), None)


def _read_stds(sheet: Sheet, value: str, mark: str | None) -> Floats | None:
    if (column := error_column(sheet)) is None:
        return None
    percent = sheet.units.get(value) == "%" or sheet.columns[value][0].endswith("%")
    numbers = read_fractions(sheet, column, mark, percent=percent and column == "std")
    if (bad := np.flatnonzero((numbers < 0) | (numbers > 1e6))).size:
        raise sheet.error(bad[0], column, "is not the standard error of a mean between -1 and 1.")
    return numbers if column == "std" else np.sqrt(numbers) / (100 if percent else 1)


def _with_excess_noise(values: Floats, shots: Ints) -> Means:
    """A correction that divides by the contrast c leaves the variance (1/c² − m²)/N.

    So the means that pass ±1 do it by (1/c² − 1)/N in the mean square, which gives c.
    """
    excess = np.abs(values) - 1
    if not (beyond := excess > 1e-9).any():
        return Means(values.clip(-1, 1), shots)
    spread = 1 + max(np.mean(shots[beyond] * excess[beyond] ** 2), 0.1)
    return Means(values, shots, np.sqrt((spread - values.clip(-1, 1) ** 2) / np.maximum(shots, 1)))


def _from_errors(sheet: Sheet, values: Floats, shots: Ints | None, stds: Floats) -> Means:
    """Go back to shots if the errors are just √((1 − m²)/N).

    Such errors follow the noise in m, so as weights they would pull the fit towards ±1.
    """
    column = error_column(sheet) or "std"
    single = (1 - values**2).clip(0)
    informative = (single > 0.1) & (stds > 0)
    typical = float(np.median(single[informative] / stds[informative] ** 2)) if informative.any() else 0.0
    if informative.any() and typical < 2:
        if shots is None:
            raise ValueError(
                f"{sheet.name}: the column of errors is as large as the spread of single shots. Give the "
                "standard error of each mean, or add a column 'shots'."
            )
        return _with_excess_noise(values, shots)
    if shots is None and (bad := np.flatnonzero((stds == 0) & ((single > 0.1) | (not stds.any())))).size:
        raise sheet.error(bad[0], column, "is not a possible standard error: a measured mean is not exact.")
    number = (
        np.maximum(shots, 1)
        if shots is not None
        else np.full(len(values), typical or np.median(stds[stds > 0]) ** -2)
    )
    excess = stds**2 * number - single
    if shots is None:
        excess = np.abs(excess)
    inside = np.abs(values).max() <= 1 + 1e-9
    if inside and (excess <= SHOT_NOISE_TOLERANCE * single + 8 / number + 0.005).all():
        return Means(values.clip(-1, 1), _whole(number) if shots is None else shots)
    # Near ±1, an error from a few counts can come out as 0. One more count keeps it honest.
    variances = stds**2 + (2 / number) ** 2 * ((single < 0.2) & (stds < 10 / number))
    if shots is not None:
        return Means(values, shots, np.sqrt(np.maximum(variances, single / number)))
    return Means(values, _whole(np.maximum(single, 0.25) / variances), np.sqrt(variances))


def _whole(shots: Floats) -> Ints:
    return np.rint(shots).clip(1, MAX_ROW_SHOTS).astype(np.int64)


def pooled(means: Means, first: NDArray[np.intp], index: NDArray[np.intp]) -> Means:
    """Return the weighted mean of each setting's rows, given its first row and each row's setting."""
    weights = means.weights
    totals = np.bincount(index, weights)
    # Written as a correction to the first row, so that a mean given once keeps all its digits.
    excess = np.bincount(index, weights * (means.values - means.values[first][index]))
    values = means.values[first] + excess / np.where(totals > 0, totals, 1)
    shots = np.bincount(index, means.shots).astype(np.int64)
    if means.stds is None:
        return Means(values.clip(-1, 1), shots)
    return Means(values, shots, np.where(np.bincount(index) > 1, totals**-0.5, means.stds[first]))


def disagreement_notes(sheet: Sheet, means: Means, pool: Means, index: NDArray[np.intp]) -> list[str]:
    """Warn if the rows that were pooled differ by more than their noise."""
    repeats = np.count_nonzero(means.shots) - np.count_nonzero(pool.shots)
    centre, shots = pool.values[index], np.maximum(means.shots, 1)
    variances = (1 - centre**2 + 4 / shots) / shots if means.stds is None else means.stds**2
    squares = (means.values - centre) ** 2 / variances * (means.shots > 0)
    if repeats <= 0 or chdtrc(repeats, squares.sum()) > FALSE_ALARM:
        return []
    rows = np.flatnonzero(index == index[squares.argmax()])
    low, high = sorted(sheet.lines[rows[pick(means.values[rows])]] for pick in (np.argmin, np.argmax))
    return [
        f"{sheet.name}: rows of the same time, preparation and observable were pooled, but they disagree "
        f"(χ²/dof {squares.sum() / repeats:.1f}), as {sheet.line}s {low} and {high} do. The device drifted, "
        "or they are of different experiments."
    ]
