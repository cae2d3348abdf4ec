"""A file of positions gives the coordinates of each qubit, for `--positions`.

```text
atom,x,y
0,0,0
1,0,6.5
2,6.5,0
```

It is delimited text with a header, and with the columns `x`, `y` and `z`, or some of them. All coordinates
must be in one unit, which is not converted. Qubit 0 is in the first row. If a column `qubit`, `atom`, `ion`
or `site` numbers the rows, they are taken in the ascending order of those numbers instead.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from .text.cells import decimal_mark, parse_number, parse_qubits
from .text.sheet import Sheet, find_columns, read_sheet, warn_of_unused, with_unknown
from .text.units import plain_unit

MAX_BYTES = 2**20

_AXES = {axis: (axis,) for axis in "xyz"}
_OTHERS = {"qubit": ("qubit", "atom", "ion", "site"), "unit": ("unit", "units")}


def read_positions(path: Path) -> list[list[float]]:
    """Read one row for each qubit, with any of the columns x, y and z.

    Qubit 0 is in the first row, unless a column such as 'qubit' or 'atom' numbers the rows.
    """
    # With one column, any separator fits a title such as "x", so more columns are looked for first.
    sheets = (read_sheet(path, _find, min_columns=count, max_bytes=MAX_BYTES) for count in (2, 1))
    sheet = next(filter(None, sheets), None)
    if sheet is None:
        raise ValueError(f"{path.name} has no line that names the columns. Begin it with x, x,y or x,y,z.")
    axes = [axis for axis in _AXES if axis in sheet.columns]
    units = {sheet.units[axis] for axis in axes} | set(map(plain_unit, sheet.columns.get("unit", ())))
    if len(units := units - {""}) > 1:
        raise ValueError(f"{path.name} has coordinates in {' and '.join(sorted(units))}. Use one unit.")
    mark = decimal_mark(cell for axis in axes for cell in sheet.columns[axis])
    number = partial(parse_number, mark=mark, separator=sheet.separator)
    points = [list(point) for point in zip(*(sheet.parse(axis, number) for axis in axes), strict=True)]
    warn_of_unused(sheet, {*_AXES, *_OTHERS})
    return [points[row] for row in _order(sheet)]


def _find(cells: Sequence[str]) -> dict[str, list[int]]:
    found = find_columns(cells, {**_AXES, **_OTHERS})
    return {} if found.keys().isdisjoint(_AXES) else with_unknown(found, cells)


def _order(sheet: Sheet) -> list[int]:
    """Return the rows by rising number of their qubit, as a table's qubits are taken.

    Names, and places on a lattice such as '(0, 1)' or '-1', give no order.
    """
    rows = list(range(len(sheet.lines)))
    try:
        qubits = [qubit for (qubit,) in map(parse_qubits, sheet.columns.get("qubit", [""]))]
    except ValueError:
        return rows
    if not all(isinstance(qubit, int) for qubit in qubits):
        return rows
    if len(set(qubits)) < len(qubits):
        row = next(row for row in rows if qubits.index(qubits[row]) != row)
        raise sheet.error(row, "qubit", "has a row already. Give each qubit one position.")
    return sorted(rows, key=qubits.__getitem__)
