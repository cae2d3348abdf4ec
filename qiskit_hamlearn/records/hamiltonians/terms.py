"""The terms of a Hamiltonian file: labels, sparse names, or letters beside a list of their qubits."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable

from ..text.cells import is_sparse, parse_pauli, parse_qubits, parse_sparse
from ..text.sheet import Sheet, heading

QUBITS = "qubits"
"""Begins the key of each column of qubits."""

_NO_QUBITS = re.compile(r"[-\s()\[\]{}]*|nan|none", re.IGNORECASE)
_LISTED = re.compile(r"^[\[({]|^[qQ]?[0-9]+(?:[\s,;:_-]+[qQ]?[0-9]+)+$|^[qQ][0-9]")


def read_labels(sheet: Sheet) -> list[str]:
    """Return the terms, which are all labels or all sparse names. The identity's sparse name is ''."""
    cells, lists = sheet.columns["term"], _qubit_lists(sheet)
    sparse = 2 * sum(map(is_sparse, cells)) > len(cells)
    if sparse:
        labels = sheet.parse("term", lambda cell: _name(parse_sparse(cell)))
    else:
        labels = sheet.parse("term", lambda cell: "" if lists and not cell else parse_pauli(cell))
    if lists and (sparse or _are_whole_labels(labels, lists)):
        for row, (label, qubits) in enumerate(zip(labels, lists, strict=True)):
            if _support(label) != sorted(qubits):
                problem = f"acts on the qubits {_support(label)}, but its row lists {qubits}. Correct one."
                raise sheet.error(row, "term", problem)
    elif lists:
        labels, sparse = (
            [_placed(sheet, row, *pair) for row, pair in enumerate(zip(labels, lists, strict=True))],
            True,
        )
    width = Counter(map(len, labels)).most_common(1)[0][0]
    first_row: dict[str, int] = {}
    for row, label in enumerate(labels):
        if len(label) != width and not sparse:
            problem = f"spans {len(label)} qubits, but other terms span {width}. Pad with 'I'."
            raise sheet.error(row, "term", problem)
        if (first := first_row.setdefault(label, row)) != row:
            problem = f"is on {sheet.line} {sheet.lines[first]} already. Give each term once."
            raise sheet.error(row, "term", problem)
    return labels


def _qubit_lists(sheet: Sheet) -> list[list[int]]:
    """Return each row's qubits in the order given, from one column or several. Return [] if none has any."""
    keys = [key for key in sheet.columns if key.startswith(QUBITS) or _is_index_list(sheet, key)]
    if len(keys) == 1 and _only_describes(sheet, keys[0]):
        return []
    # A gate's control is its first qubit, wherever that column stands.
    keys.sort(key=lambda key: (_heading(sheet, key) != "control", sheet.positions[key]))
    columns = [sheet.parse(key, _numbers) for key in keys]
    lists = [[qubit for cell in row for qubit in cell] for row in zip(*columns, strict=True)]
    return lists if any(lists) else []


def _is_index_list(sheet: Sheet, key: str) -> bool:
    """A column 'index' numbers the rows, unless its cells are lists."""
    cells = sheet.columns[key]
    return _heading(sheet, key) in ("index", "idx") and any(map(_LISTED.search, cells))


def _only_describes(sheet: Sheet, key: str) -> bool:
    """Tell whether a column beside whole labels holds their width, their weight or the row's number."""
    labels, cells = sheet.columns["term"], sheet.columns[key]
    if len(set(map(len, labels))) > 1 or len(labels[0]) < 2 or any(map(is_sparse, labels)):
        return False
    weights = [len(label) - label.upper().count("I") for label in labels]
    counts: list[Iterable[int]] = [range(len(labels)), range(1, len(labels) + 1), weights, map(len, labels)]
    # One number cannot place two letters. With one letter in each term, it may well be that letter's qubit.
    return max(weights) > 1 and len(labels) > 1 and any(cells == list(map(str, each)) for each in counts)


def _heading(sheet: Sheet, key: str) -> str:
    return heading(sheet.header[sheet.positions[key]])[0] if sheet.header else ""


def _numbers(cell: str) -> list[int]:
    qubits = [] if _NO_QUBITS.fullmatch(cell) else parse_qubits(cell)
    numbers = [qubit for qubit in qubits if isinstance(qubit, int)]
    if len(numbers) < len(qubits):
        raise ValueError("is not a list of qubits. Write their numbers, from 0, separated by spaces.")
    return numbers


def _are_whole_labels(labels: list[str], lists: list[list[int]]) -> bool:
    """Tell whether the labels span all qubits, so that the lists only repeat where they act."""
    return len(set(map(len, labels))) == 1 and any(
        "I" in label and 0 < len(qubits) < len(label) for label, qubits in zip(labels, lists, strict=True)
    )


def _support(label: str) -> list[int]:
    factors = parse_sparse(label) if is_sparse(label) else enumerate(label[::-1])
    return [qubit for qubit, letter in factors if letter != "I"]


def _placed(sheet: Sheet, row: int, letters: str, qubits: list[int]) -> str:
    """The first letter acts on the first qubit listed, as in `SparsePauliOp.from_sparse_list`."""
    if not qubits and not letters.strip("I"):
        return ""
    if len(letters) != len(qubits) or len(set(qubits)) < len(qubits):
        problem = f"has {len(letters)} letters, but its row lists {qubits}. Give each its own qubit."
        raise sheet.error(row, "term", problem)
    if "I" in letters and letters != letters[::-1]:
        raise sheet.error(
            row,
            "term",
            f"could begin with qubit {qubits[0]}, as a sparse list does, or end with it, as a label does. "
            "Leave out the I and its qubit, or write a name such as 'Z0 Z1'.",
        )
    return _name(sorted(zip(qubits, letters, strict=True)))


def _name(factors: list[tuple[int, str]]) -> str:
    return " ".join(f"{letter}{qubit}" for qubit, letter in factors)
