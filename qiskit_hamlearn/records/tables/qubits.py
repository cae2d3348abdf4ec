"""Rows that name their own qubits, in a column `qubit` or as in 'Z0 Z1', widened to labels of them all."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

from ...model.limits import MAX_QUBITS, check_limit
from ..text.cells import is_sparse, parse_qubits, parse_sparse, unwrap
from ..text.sheet import Sheet
from .labels import UNPREPARED, undo_number

Qubit = int | str
Qubits = tuple[Qubit, ...]

_ONE_QUBIT_VALUES = {"population", "ground", "ones", "zeros"}


@dataclass(frozen=True)
class Widened:
    """A sheet whose labels span all qubits.

    Attributes:
        layout: The table's own number for each qubit, where these are not 0, 1, 2 and so on.
        used: Whether the column `qubit` had a part in it.
        apart: Whether the rows say nothing of the other qubits' preparation.
    """

    sheet: Sheet
    layout: tuple[int, ...] | None = None
    used: bool = False
    apart: bool = False
    notes: list[str] = field(default_factory=list)


def label_width(sheet: Sheet) -> int:
    """Return how many qubits the longest preparation or basis spans."""
    widths = [
        len(_letters(column, cell))
        for column in ("prep", "prep_axes", "basis", "axes")
        for cell in set(sheet.columns.get(column, ()))
        if not (column == "basis" and is_sparse(cell))
    ]
    return max(widths, default=0)


def widened(sheet: Sheet, num_qubits: int | None) -> Widened:
    """Give every row a basis, Z where the table has none, and a label for each qubit."""
    basis = "axes" if "axes" in sheet.columns else "basis"
    named = _named_qubits(sheet, basis)
    if named is None:
        if basis not in sheet.columns:
            sheet = _with(sheet, basis, ["Z" * (num_qubits or label_width(sheet))] * len(sheet.lines))
        return Widened(sheet)
    sheet, qubits, used = named
    prep = next((column for column in ("prep_axes", "prep") if column in sheet.columns), None)
    apart = prep is not None and used and "qubit" not in sheet.places and _spans_only(sheet, prep, qubits)
    names = sorted({qubit for row in set(qubits) for qubit in row}, key=_natural)
    width = num_qubits or max(label_width(sheet), len(names))
    check_limit(width, MAX_QUBITS, "qubits")
    index_of, layout, notes = _numbering(sheet, names, width)
    indices = {row: tuple(index_of[qubit] for qubit in row) for row in set(qubits)}
    places = [indices[row] for row in qubits]
    if used and any(len(row) > 1 for row in indices) and width > 1:
        notes += _order_note(sheet, [basis, *([prep] if prep and apart else [])], qubits)
    sheet = _with(sheet, basis, _spread(sheet, basis, places, width, "I"))
    if prep and apart:
        sheet = _with(
            sheet, prep, _spread(sheet, prep, places, width, UNPREPARED if "beta" in sheet.columns else "0")
        )
    return Widened(sheet, layout, used, apart and any(len(row) < width for row in indices), notes)


def _named_qubits(sheet: Sheet, basis: str) -> tuple[Sheet, list[Qubits], bool] | None:
    """Return each row's qubits, rising, and whether the column `qubit` gave them, if rows name any."""
    cells = sheet.columns.get(basis)
    if basis == "basis" and cells and any(is_sparse(cell) for cell in set(cells)):
        letters, qubits = zip(*sheet.parse(basis, _sparse), strict=True)
        return _with(sheet, basis, list(letters)), list(qubits), False
    if not any(sheet.columns.get("qubit", ())):
        return None
    named = sheet.parse("qubit", _qubits)
    if cells is None:
        return _with(sheet, basis, ["Z" * len(row) for row in named]), named, True
    one_qubit = "qubit" in sheet.places or not _ONE_QUBIT_VALUES.isdisjoint(sheet.columns)
    if one_qubit or _spans_only(sheet, basis, named) or _agrees(sheet, basis, named):
        return sheet, named, True
    return None


def _sparse(cell: str) -> tuple[str, Qubits]:
    text = unwrap(cell).upper()
    if re.fullmatch("[IXYZ]+", text):
        return text, tuple(q for q, letter in enumerate(text[::-1]) if letter != "I")
    factors = parse_sparse(text)
    return "".join(letter for _, letter in factors[::-1]), tuple(qubit for qubit, _ in factors)


def _qubits(cell: str) -> Qubits:
    return tuple(sorted(parse_qubits(cell), key=_natural))


def _natural(qubit: Qubit) -> list[tuple[int, str]]:
    pieces = re.findall(r"[0-9]{1,9}|[^0-9]+", str(qubit))
    return [(int(piece), "") if piece.isdigit() else (-1, piece) for piece in pieces]


def _letters(column: str, cell: str) -> Sequence[str]:
    """Return what a cell says of each qubit, from the left."""
    return re.sub(r"\s*:\s*", ":", cell).split() if column.endswith("axes") else undo_number(cell)


def _spans_only(sheet: Sheet, column: str, qubits: list[Qubits]) -> bool:
    """Tell whether no cell of the column spans more than its row's own qubits."""
    return all(
        len(_letters(column, c)) <= len(row)
        for c, row in set(zip(sheet.columns[column], qubits, strict=True))
    )


def _agrees(sheet: Sheet, basis: str, qubits: list[Qubits]) -> bool:
    """Tell whether the column `qubit` only repeats which qubits the full labels read."""
    return all(
        row == tuple(q for q, letter in enumerate(_letters(basis, cell)[::-1]) if letter.upper() != "I")
        for cell, row in set(zip(sheet.columns[basis], qubits, strict=True))
    )


def _numbering(
    sheet: Sheet, names: list[Qubit], width: int
) -> tuple[dict[Qubit, int], tuple[int, ...] | None, list[str]]:
    """Return the model's qubit for each of the table's, the layout, and a note if that was a guess."""
    numbers = [name for name in names if isinstance(name, int)]
    if len(numbers) == len(names) and max(numbers, default=0) < width:
        return {number: number for number in numbers}, None, []
    listing = ", ".join(map(repr, names[:12])) + ", …" * (len(names) > 12)
    if len(names) != width:
        raise ValueError(
            f"{sheet.name} has rows of the qubits {listing}, but the model's terms span {width}. Give the "
            f"model {len(names)} qubits, keep only some qubits' rows, or number them from 0 to {width - 1}."
        )
    index_of = {name: index for index, name in enumerate(names)}
    if len(numbers) == len(names):
        return index_of, tuple(numbers), []
    return (
        index_of,
        None,
        [f"{sheet.name}: the qubits {listing} are numbered from 0, in this order."] * (width > 1),
    )


def _order_note(sheet: Sheet, columns: Iterable[str], qubits: list[Qubits]) -> list[str]:
    for column in columns:
        for cell, row in dict.fromkeys(zip(sheet.columns[column], qubits, strict=True)):
            letters = _letters(column, cell)
            if len(letters) == len(row) > 1 and (letters != letters[::-1] or "outcome" in sheet.columns):
                return [
                    f"{sheet.name}: in a row of several qubits, the lowest was taken to be the rightmost."
                ]
    return []


def _spread(sheet: Sheet, column: str, places: list[tuple[int, ...]], width: int, filler: str) -> list[str]:
    """Return labels that have the rows' letters on their own qubits, and `filler` on the others."""
    pairs = list(zip(sheet.columns[column], places, strict=True))
    labels = {}
    for cell, qubits in dict.fromkeys(pairs):
        letters = _letters(column, cell)[::-1]
        if column == "prep" and cell.isdigit():
            letters = "".join(letters).ljust(len(qubits), "0")
        if len(letters) == width:
            letters = [letters[qubit] for qubit in qubits]
        if len(letters) != len(qubits):
            problem = f"spans {len(letters)} qubits, but its row names {len(qubits)}, of {width} in all."
            raise sheet.error(pairs.index((cell, qubits)), column, problem)
        label = [filler] * width
        for qubit, letter in zip(qubits, letters, strict=True):
            label[width - 1 - qubit] = letter
        text = " ".join(label) if column.endswith("axes") else "".join(label)
        labels[cell, qubits] = f"|{text}>" if column == "prep" else text
    return [labels[pair] for pair in pairs]


def _with(sheet: Sheet, column: str, cells: list[str]) -> Sheet:
    return replace(sheet, columns=sheet.columns | {column: cells})
