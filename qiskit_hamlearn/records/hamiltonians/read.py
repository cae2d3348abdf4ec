"""Files of Pauli terms, with or without coefficients."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from qiskit.quantum_info import SparsePauliOp

from ...model.limits import MAX_QUBITS, check_limit
from ...model.terms import full_label
from ..tables.sources import is_json, is_workbook, load_json, sheet_in_memory
from ..text.cells import is_sparse, parse_sparse
from ..text.sheet import (
    MAX_TITLE_LINES,
    UNKNOWN,
    Finder,
    Sheet,
    find_columns,
    heading,
    read_sheet,
    warn_of_unused,
    with_unknown,
)
from ..text.workbook import read_workbook
from .coefficients import read_coefficients
from .headless import MAX_BYTES, MAX_ROWS, bare_labels, bare_rows, is_term
from .terms import QUBITS, read_labels

_NAMES = {
    "term": "term, terms, pauli, paulis, pauli string, label, labels, operator, op, letters",
    "coeff": "coeff, coeffs, coefficient, coefficients, coef, value, weight, coeff real, real, re, "
    "strength, coupling, amplitude, frequency, freq, energy, theta, j",
    "unit": "unit, units, coeff unit, coeff units, coefficient unit, freq unit, frequency unit, energy unit",
    "imag": "imag, imaginary, im, coeff imag, coeff im, imag part, imaginary part",
    "phase": "phase",
    "sign": "sign",
    "factor": "factor, prefactor, scale, multiplier",
}
_COLUMNS = {column: names.split(", ") for column, names in _NAMES.items()}
_QUBITS = re.compile(
    r"(?:(?:qubit|site|wire|spin|q)s? ?(?:[0-9]|[a-dijkl]|index|indices|ids?|list)?|indices|qargs|"
    r"support|edge|pair|bond|control|targets|acts on)"
)
# Our own files have these beside the coefficients, and other people's have the like.
_HARMLESS = re.compile(
    r"name|description|true|bias|over 2pi.*|(?:.* )?(?:stds?|stderr|err|errors?|sigma|uncertainty)"
)


def read_hamiltonian(path: str | os.PathLike[str]) -> SparsePauliOp:
    r"""Read a Hamiltonian H = Σ θ P from a file with one term and one real coefficient in each row.

    The columns are named `term` and `coeff`, and a text file with just these two needs no header. The
    coefficients are in radians per unit of time. A term is a Pauli label with qubit 0 rightmost, or a sparse
    name such as `Z0 Z1`. The reference on file formats lists the other headings and forms that are accepted.
    A Python warning names any other column that could change the meaning.

    Args:
        path: A file of delimited text, a workbook or a JSON file.

    Returns:
        The Hamiltonian, with its terms in the order of the file.

    Raises:
        ValueError: If the file is damaged or ambiguous, as it is with coefficients in hertz. The message
            names the line and column of a damaged cell.

    Example:
        >>> from pathlib import Path
        >>> from qiskit_hamlearn import read_hamiltonian
        >>> _ = Path("hamiltonian.csv").write_text("term,coeff\nIZZ,0.5\nXII,-1.25\n")
        >>> hamiltonian = read_hamiltonian("hamiltonian.csv")
        >>> hamiltonian.paulis.to_labels(), hamiltonian.coeffs.real.tolist()
        (['IZZ', 'XII'], [0.5, -1.25])
    """
    sheet = _sheet(Path(path), ("term", "coeff"))
    if sheet is None:
        raise ValueError(
            f"{Path(path).name} has no terms with coefficients. Write one to a line, as in "
            "'IZZ,0.5', or name two columns 'term' and 'coeff'. "
            f"At most {MAX_TITLE_LINES:,} lines may come before those names."
        )
    labels, coeffs = read_labels(sheet), read_coefficients(sheet)
    if qubits := [qubit for label in labels if is_sparse(label) for qubit, _ in parse_sparse(label)]:
        check_limit(width := max(qubits) + 1, MAX_QUBITS, "qubits")
        labels = [full_label(label or "I0", width) for label in labels]
    warn_of_unused(sheet, _accounted(sheet))
    return SparsePauliOp(labels, coeffs)


def read_terms(path: str | os.PathLike[str]) -> list[str]:
    r"""Read the terms of a model from a file, without any coefficients.

    Args:
        path: A Hamiltonian file, whose coefficients are ignored, or a bare list of terms. Pauli labels may
            be separated by line ends, commas or spaces, and sparse names by line ends or commas.

    Returns:
        The terms, in the order of the file. Sparse names such as `Z0 Z1` stay sparse, and letters beside a
        column of qubits become such names. `Model` needs `num_qubits` with them.

    Raises:
        ValueError: If the file is damaged. The message names the line and column.

    Example:
        >>> from pathlib import Path
        >>> from qiskit_hamlearn import Model, read_terms
        >>> _ = Path("terms.txt").write_text("Z0 Z1\nX2\n")
        >>> terms = read_terms("terms.txt")
        >>> terms
        ['Z0 Z1', 'X2']
        >>> list(Model(terms, bound=1, num_qubits=3).terms)
        ['IZZ', 'XII']
    """
    sheet = _sheet(Path(path), ("term", "coeff")) or _sheet(Path(path), ("term",)) or bare_labels(Path(path))
    return [label for label in read_labels(sheet) if label]


def _sheet(path: Path, needed: tuple[str, ...]) -> Sheet | None:
    """Return the file's columns, if the needed ones are among them."""

    def find(cells: Sequence[str]) -> dict[str, list[int]]:
        found = _find_columns(cells)
        return found if found.keys() >= set(needed) else {}

    if is_workbook(path):
        return read_workbook(path, find, min_columns=len(needed), max_rows=MAX_ROWS)
    if is_json(path):
        titles, rows = _json_rows(load_json(path))
        sheet = sheet_in_memory(rows, _find_columns, path.name)
        return replace(sheet, titles=titles) if sheet and find(sheet.header) else None
    sheet = _text_sheet(path, find, len(needed))
    return sheet or (bare_rows(path) if "coeff" in needed and not _lists_only_qubits(path) else None)


def _text_sheet(path: Path, find: Finder, min_columns: int) -> Sheet | None:
    return read_sheet(
        path, find, min_columns=min_columns, max_bytes=MAX_BYTES, max_rows=MAX_ROWS, needs_header=False
    )


def _lists_only_qubits(path: Path) -> bool:
    """Tell whether the numbers beside the terms are their qubits, which must not pass for coefficients."""

    def find(cells: Sequence[str]) -> dict[str, list[int]]:
        found = _find_columns(cells)
        return found if {key.split()[0] for key in found} == {"term", QUBITS} else {}

    sheet = _text_sheet(path, find, 2)
    cells = (cell for cells in sheet.columns.values() for cell in cells) if sheet else ()
    return sheet is not None and not any(re.search(r"\.[0-9]*[1-9]", cell) for cell in cells)


def _find_columns(cells: Sequence[str]) -> dict[str, list[int]]:
    # Beside a column i, a small j is a qubit too, and no coupling.
    indices = ("i", "j", "k", "l") if "i" in cells else ()
    names = [heading(cell)[0] for cell in cells]
    targets = [place for place, name in enumerate(names) if name == "target" and "control" in names]
    qubits = [place for place, cell in enumerate(cells) if cell in indices or _QUBITS.fullmatch(names[place])]
    qubits += targets
    found = find_columns(["" if place in qubits else cell for place, cell in enumerate(cells)], _COLUMNS)
    return with_unknown(found | {f"{QUBITS} {place}": [place] for place in qubits}, cells)


def _accounted(sheet: Sheet) -> set[str]:
    """Return the columns that were read, or that cannot change the Hamiltonian."""
    return {
        key
        for key, place in sheet.positions.items()
        if not key.startswith(UNKNOWN) or _HARMLESS.fullmatch(heading(sheet.header[place])[0])
    }


def _json_rows(value: Any) -> tuple[list[str], Any]:
    """Return the text around the terms, which may name a unit, and rows or columns with names."""
    if isinstance(value, dict) and value and all(map(is_term, value)):
        value = [list(item) for item in value.items()]
    if isinstance(value, dict):
        nested = [key for key, item in value.items() if isinstance(item, (dict, list))]
        if len(nested) != 1 or _find_columns(list(value)).keys() >= {"term", "coeff"}:
            return [], value
        titles, rows = _json_rows(value[nested[0]])
        rest = {key: item for key, item in value.items() if key != nested[0]}
        if isinstance(rows, list):
            rows = [rest | row if isinstance(row, dict) else row for row in rows]
        return [*titles, *value], rest | rows if isinstance(rows, dict) else rows
    if isinstance(value, list) and value and all(isinstance(row, list) for row in value):
        names = {2: ("term", "coeff"), 3: ("term", "qubits", "coeff")}.get(len(value[0]))
        if names and not isinstance(value[0][-1], str) and all(len(row) == len(names) for row in value):
            return [], [dict(zip(names, row, strict=True)) for row in value]
    is_table = isinstance(value, list) and all(isinstance(row, type(value[0])) for row in value)
    return [], value if is_table and value and isinstance(value[0], (dict, list)) else []
