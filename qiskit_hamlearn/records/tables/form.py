"""Which of a table's columns its rows are read from."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ..text.cells import is_pauli
from ..text.sheet import Sheet, quoted
from .columns import VALUES, is_formula
from .means import error_column

_WEIGHTS: tuple[str, ...] = ("count", "probability", "population", "shots", "outcome")
NEEDED = (
    "A table has the columns time and prep (or beta, for Gibbs states), and then basis, outcome and count, "
    "or observable, expectation and shots. Populations such as P1, or a column for each observable, will do "
    "for the expectations, and std for the shots."
)


@dataclass(frozen=True)
class Form:
    """The keys of the columns that a table's rows are read from."""

    clock: str
    prep: str
    basis: str
    value: str
    counted: bool
    steps: bool


def with_one_basis(sheet: Sheet) -> tuple[Sheet, set[str]]:
    """Let 'basis' be the column that says what was measured. Return the keys that this accounts for."""
    names = ("basis", "observable") if "outcome" in sheet.columns else ("observable", "basis")
    present = [name for name in names if name in sheet.columns]
    if not present or "axes" in sheet.columns:
        return sheet, set()
    chosen = present[0]
    pairs = set(zip(sheet.columns[chosen], sheet.columns[present[-1]], strict=True))
    agree = all(len(a) == len(b) and all(p in ("I", q) for p, q in zip(a, b, strict=True)) for a, b in pairs)
    renamed = replace(
        sheet,
        columns=sheet.columns | {"basis": sheet.columns[chosen]},
        positions=sheet.positions | {"basis": sheet.positions[chosen]},
        units=sheet.units | {"basis": ""},
    )
    return renamed, set(present) if agree else {chosen}


def form_of(sheet: Sheet, given: Sheet, *, stepped: bool) -> Form:
    """Return the form of a long table, or name the columns that the table as it was `given` lacks."""
    present = set(sheet.columns)
    if {"time", "beta"} <= present:
        raise ValueError(
            f"{sheet.name} has both a time and a beta column, so it could hold dynamics or Gibbs states. "
            "Rename the one that does not apply."
        )
    clock = next((column for column in ("beta", "time", "steps") if column in present), "time")
    prep = "prep_axes" if "prep_axes" in present else "prep"
    basis = "axes" if "axes" in present else "basis"
    needed = [clock] if clock == "beta" else [clock, prep]
    counted = "outcome" in present and ("count" in present or "expectation" not in present)
    if counted:
        value = next(column for column in _WEIGHTS if column in present)
        needed += ["shots"] * (value in VALUES)
    else:
        lacking = "outcome" if "count" in present else "expectation"
        value = next((column for column in (*VALUES, "zeros") if column in present), lacking)
        needed += [value] + ["observable"] * (value == "expectation" and basis not in present)
        needed += ["shots"] * (error_column(sheet) is None and value != "outcome")
    if missing := [name for name in needed if name not in present]:
        if formula := next(filter(is_formula, given.header), None):
            raise ValueError(
                f"{sheet.name} has the heading {quoted(formula)}, which could be a function of a measured "
                "value. Give the plain mean of each observable, under a heading such as 'Z' or 'Z0 Z1'."
            )
        headings = ", ".join(map(given.title, sorted(given.positions, key=given.positions.__getitem__)[:12]))
        raise ValueError(
            f"{sheet.name} has no column {' or '.join(map(repr, missing))}, but only {headings}. {NEEDED}"
        )
    if basis not in present:
        _check_no_hidden_basis(given)
    return Form(clock, prep, basis, value, counted, steps=stepped and {"time", "steps"} <= present)


def _check_no_hidden_basis(sheet: Sheet) -> None:
    """A table with no basis is read in Z, unless one of its other columns looks like a basis."""
    for column, cells in sheet.columns.items():
        if is_pauli(cells[0]) and all(map(is_pauli, set(cells))):
            raise ValueError(
                f"{sheet.name} has no column 'basis', but the column {sheet.title(column)} holds Pauli "
                "labels. Name it 'basis' if it is one, with a letter for each qubit. If not, add that column."
            )
