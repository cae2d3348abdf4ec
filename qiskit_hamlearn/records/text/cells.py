"""What one cell says: numbers in any spreadsheet's spelling, and labels that survived one.

Each parser raises a ValueError that continues a sentence begun with the cell's text.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterable

_DIGITS = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_PLAIN = re.compile(rf"[+-]?{_DIGITS}")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9][0-9]{0,2}(?:[, '][0-9]{3})+(?:\.[0-9]*)?"),
    ",": re.compile(r"[+-]?[1-9][0-9]{0,2}(?:[. '][0-9]{3})+(?:,[0-9]*)?"),
}
_REAL_COMPLEX = re.compile(rf"\(?([+-]?{_DIGITS}) ?[+-] ?0(?:\.0*)?(?:[eE][+-]?0+)?[ji]\)?")
_COMPLEX = re.compile(r".*[0-9.][ji]\)?")
_PAULI = re.compile("[IXYZ]+")
_FACTOR = re.compile(r"([IXYZ])_?([0-9]{1,9})")
_SPARSE = re.compile(rf"(?:{_FACTOR.pattern}[\s*]*)+")
_NUMBERED = re.compile(r"(?:q|qb|qubit|site|atom|ion|\$)?_?([0-9]{1,9})(?:\.0+)?", re.IGNORECASE)
_NUMPY = re.compile(r"np\.\w+\(([^()]*)\)")
_MAX_NUMBER_LENGTH = 400


def unwrap(cell: str) -> str:
    """Remove what keeps a label as text in a spreadsheet: ``'01``, ``="01"`` or ``|01>``."""
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1]
    if cell.startswith("|") and cell.endswith((">", "⟩", "〉")):
        return cell[1:-1]
    return cell.strip("'")


def is_pauli(cell: str) -> bool:
    """Say whether a cell is a Pauli label, in either letter case."""
    return bool(_PAULI.fullmatch(unwrap(cell).upper()))


def parse_pauli(cell: str) -> str:
    """Return a Pauli label in capitals."""
    if not is_pauli(cell):
        raise ValueError("is not a Pauli label. Write one of I, X, Y and Z for each qubit.")
    return unwrap(cell).upper()


def is_sparse(cell: str) -> bool:
    """Say whether a cell is a sparse name such as 'Z0 Z1', in either letter case."""
    return bool(_SPARSE.fullmatch(cell.upper()))


def parse_sparse(cell: str) -> list[tuple[int, str]]:
    """Return the qubits and letters of a sparse name, by rising qubit."""
    if not is_sparse(cell):
        raise ValueError("is not a Pauli label. Write a name such as 'Z0 Z1'.")
    factors = sorted((int(qubit), letter) for letter, qubit in _FACTOR.findall(cell.upper()))
    if len(dict(factors)) < len(factors):
        raise ValueError("names a qubit twice. Give each qubit one letter.")
    return factors


def parse_qubits(cell: str) -> list[int | str]:
    """Return the qubits that a cell lists, in its order: by number, or else by name."""
    text = re.sub(r"(?<=[a-zA-Z]) (?=[0-9])", "", without_numpy(cell))
    words = re.findall(
        r"[^\s,;:&/+|(){}\[\]'\"-]+", re.sub(r"(?<=[0-9])_|(?<=[0-9])(?=[qQ][0-9])", " ", text)
    )
    qubits = [int(match[1]) if (match := _NUMBERED.fullmatch(word)) else word for word in words]
    if not qubits or re.search(r"^#|(?:^|[\[(,]\s*|\s)-[0-9]|^-", cell) or len(set(qubits)) < len(qubits):
        raise ValueError(
            "names no qubit, or one twice. Write a number from 0, or several separated by spaces."
        )
    return qubits


def without_numpy(cell: str) -> str:
    """Remove the type from each number that NumPy has printed, as in ``np.int64(3)``."""
    return _NUMPY.sub(r"\1", cell)


def _read(cell: str, mark: str) -> float | None:
    """Return a cell's value if ``mark`` is the decimal mark, or None if it is no number then."""
    if len(cell) > _MAX_NUMBER_LENGTH:
        return None
    cell = without_numpy(cell) if cell.startswith("np.") else cell.removeprefix("'")
    if cell in ("0j", "-0j"):
        return 0.0
    if real := _REAL_COMPLEX.fullmatch(cell):
        return float(real[1]) if mark == "." or "." not in cell else None
    if cell.startswith("(") and cell.endswith(")"):
        cell = "-" + cell[1:-1]
    elif cell.endswith("-"):
        cell = "-" + cell[:-1]
    if _GROUPED[mark].fullmatch(cell):
        cell = re.sub(rf"[^0-9+\-{mark}]", "", cell)
    elif mark == "," and "." in cell:
        return None
    cell = cell.replace(mark, ".")
    return float(cell) if _PLAIN.fullmatch(cell) else None


def is_number(cell: str) -> bool:
    """Say whether a cell is a number with either decimal mark."""
    return _read(cell, ".") is not None or _read(cell, ",") is not None


def decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark that most decisive cells use, or None if no cell tells.

    ``0,5`` and ``1.2345`` tell; ``12`` and ``1,234`` do not.
    """
    votes = 0
    for cell in set(cells):
        if "." in cell or "," in cell:
            votes += (_read(cell, ".") is not None) - (_read(cell, ",") is not None)
    return None if votes == 0 else "." if votes > 0 else ","


def parse_number(cell: str, mark: str | None, separator: str) -> float:
    """Return a finite number, given the file's decimal mark if it is known."""
    point, comma = _read(cell, "."), _read(cell, ",")
    if point is None and comma is None:
        if _COMPLEX.fullmatch(cell):
            raise ValueError("is not a real number. Write one with no imaginary part.")
        raise ValueError("is not a number. Correct it, or remove the row.")
    if mark is None and None not in (point, comma) and point != comma:
        # A lone 1.234 is ordinary among commas or tabs, and a lone 1,234 among semicolons.
        if (separator == ";") != ("," in cell):
            raise ValueError(_either(point, comma))
        mark = "," if separator == ";" else "."
    value = comma if mark == "," or (mark is None and point is None) else point
    if value is None:
        raise ValueError(f"does not use the decimal mark {mark!r} of the other numbers. Use one.")
    if not math.isfinite(value):
        raise ValueError("is too large to be a finite number. Correct it, or remove the row.")
    return value


def parse_count(cell: str, mark: str | None, separator: str) -> int:
    """Return a whole number that is not negative."""
    readings = {_read(cell, m) for m in mark or ".,"}
    whole = sorted(r for r in readings if r is not None and r.is_integer())
    if len(whole) > 1:
        raise ValueError(_either(*whole))
    value = whole[0] if whole else parse_number(cell, mark, separator)
    if value < 0 or not value.is_integer():
        raise ValueError("is not a number of shots. Write a whole number that is not negative.")
    return int(value)


def _either(first: float | None, second: float | None) -> str:
    return (
        f"could be {first:g} or {second:g}: no other number shows which decimal mark the file "
        "uses. Write it with no thousands separator, or with a fourth decimal."
    )
