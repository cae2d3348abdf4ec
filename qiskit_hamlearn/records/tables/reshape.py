"""Wide tables and dicts of counts, made long: one value to a row."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from ..text.cells import is_number, without_numpy
from ..text.sheet import MAX_ROWS, Sheet
from .columns import PRECISIONS, VALUES

_MISSING = {"", "-", "nan", "na", "n/a", "#n/a", "none", "null"}
_PLUS_MINUS = re.compile(r" ?(?:±|\+/-) ?")
_SIGNED = re.compile(r"[+-]? ?(?:[<⟨〈][+-]?(?P<inner>[\w *]+)[>⟩〉]|(?P<bare>\w[\w *]*))")
_DICT = re.compile(r"(?:\w+\()?\{(.*)\}\)?", re.DOTALL)
_ENTRY = re.compile(r"""\s*(['"]?)([0-9a-fA-FxX ]+)\1\s*:\s*(\S+)\s*""")


@dataclass(frozen=True)
class _Part:
    """One column of a wide table, and the cells that its heading stands for."""

    column: str
    implied: Mapping[str, str] = field(default_factory=dict)


def lengthened(sheet: Sheet, width: int) -> tuple[Sheet, set[str]]:
    """Return the table with one value to a row, and the keys of the columns that went into the values."""
    for column in ("count", "probability"):
        if any(map(_DICT.fullmatch, sheet.columns.get(column, ())[:100])):
            return _unpack_dicts(sheet, column), {column}
    if not sheet.columns.keys().isdisjoint({"count", "outcome", *VALUES}):
        return _errors_apart(sheet), set()
    for family in ("pauli", "site", "p", "n"):
        labels = [key.split(":")[1] for key in sheet.columns if re.fullmatch(f"{family}:[^:]*", key)]
        if labels:
            long, used = _melt(sheet, *_parts(sheet, family, labels, width))
            return _errors_apart(long), used
    return sheet, set()


def with_signs_apart(sheet: Sheet) -> Sheet:
    """Move the signs of observables such as '-ZZ' or '<Z0>' to a column 'sign', and drop their brackets."""
    cells = sheet.columns.get("basis", ())
    if "expectation" not in sheet.columns or "outcome" in sheet.columns or not cells:
        return sheet
    parts = {cell: _SIGNED.fullmatch(cell) for cell in set(cells)}
    labels = {cell: match["inner"] or match["bare"] for cell, match in parts.items() if match}
    signs = {cell: "-" * (cell.count("-") % 2) for cell in labels}
    parted = {"basis": [labels.get(c, c) for c in cells], "sign": [signs.get(c, "") for c in cells]}
    return replace(sheet, columns=sheet.columns | parted)


def _errors_apart(sheet: Sheet) -> Sheet:
    """Turn values such as '0.52 ± 0.03' into two columns."""
    column = next((key for key in VALUES if key in sheet.columns), None)
    if column is None or "std" in sheet.columns or not _PLUS_MINUS.search(sheet.columns[column][0]):
        return sheet
    pairs = [(*_PLUS_MINUS.split(cell, 1), "") for cell in sheet.columns[column]]
    parted = {column: [pair[0] for pair in pairs], "std": [pair[1] for pair in pairs]}
    places = sheet.places.get(column) or [sheet.positions[column]] * len(pairs)
    return replace(sheet, columns=sheet.columns | parted, places=sheet.places | {"std": places})


def _parts(sheet: Sheet, family: str, labels: list[str], width: int) -> tuple[str, list[_Part]]:
    """Return what the values of a family of columns are, and what each heading says."""

    def parts(meaning: str, pattern: str = "{}") -> list[_Part]:
        return [_Part(f"{family}:{label}", {meaning: pattern.format(label)}) for label in labels]

    if family == "pauli":
        return "expectation", parts("basis")
    cells = {cell for label in labels for cell in sheet.columns[f"{family}:{label}"] if is_number(cell)}
    whole = all(re.fullmatch(r"[0-9]+([.,' ][0-9]{3})*([.,]0*)?", cell) for cell in cells)
    counted = family == "n" and whole and any(not re.fullmatch(r"[01]([.,]0*)?", cell) for cell in cells)
    sizes = _bits_read(sheet, width)
    if family == "site" or (family == "n" and not counted and labels == ["0"]):
        return "population", parts("qubit")
    # A lone P1 could be that of reading 1 as well as that of site 1, so the rows must say which qubit it is.
    one_qubit = sizes == {1} or (family == "p" and len(labels) == 1)
    if one_qubit and {"0", "1"} & set(labels) and not (counted and {"0", "1"} <= set(labels)):
        if "1" in labels:
            return "ones" if counted else "population", [_Part(f"{family}:1")]
        return "zeros" if counted else "ground", [_Part(f"{family}:0")]
    if all(re.fullmatch("[01]+", label) and len(label) in sizes | {width} for label in labels):
        return "count" if counted else "probability", parts("outcome", "|{}>")
    return "ones" if counted else "population", parts("qubit")


def _bits_read(sheet: Sheet, width: int) -> set[int]:
    """Return how many qubits the rows read, as far as that can be told before they are parsed."""
    if "qubit" in sheet.columns:
        return {len(re.findall("[0-9]+", cell)) or 1 for cell in set(sheet.columns["qubit"])}
    if "basis" in sheet.columns:
        return {len(re.findall("[XYZ]", cell.upper())) for cell in set(sheet.columns["basis"])}
    if "axes" in sheet.columns:
        return {sum(word != "I" for word in cell.split()) for cell in set(sheet.columns["axes"])}
    return {width}


def _melt(sheet: Sheet, value: str, parts: list[_Part]) -> tuple[Sheet, set[str]]:
    taken = [
        [row for row, cell in enumerate(sheet.columns[part.column]) if cell.lower() not in _MISSING]
        for part in parts
    ]
    sources = {value: [part.column for part in parts]}
    for kind in PRECISIONS:
        own = [f"{part.column}:{kind}" for part in parts]
        if any(key in sheet.columns for key in own):
            sources[kind] = [key if key in sheet.columns else kind for key in own]
            if lacking := [
                p for p, key in zip(parts, sources[kind], strict=True) if key not in sheet.columns
            ]:
                title = sheet.title(lacking[0].column)
                raise ValueError(f"{sheet.name} gives {kind!r} for some columns, but not for {title}.")
    long = _selected(sheet, [row for rows in taken for row in rows], without={*sources, *parts[0].implied})
    for column, keys in sources.items():
        pairs = list(zip(keys, taken, strict=True))
        long.columns[column] = [_with_unit(sheet, key, row) for key, rows in pairs for row in rows]
        long.places[column] = [sheet.positions[key] for key, rows in pairs for _ in rows]
    for column in parts[0].implied:
        long.columns[column] = [p.implied[column] for p, rows in zip(parts, taken, strict=True) for _ in rows]
        long.places[column] = long.places[value]
    return long, {key for keys in sources.values() for key in keys} | _complement(sheet, parts)


def _with_unit(sheet: Sheet, column: str, row: int) -> str:
    cell = sheet.columns[column][row]
    return cell + "%" if sheet.units[column] == "%" and not cell.endswith("%") else cell


def leakage_notes(sheet: Sheet, used: set[str]) -> tuple[list[str], set[str]]:
    """Say so if the columns of one qubit's levels show a third one. Return too the columns that do."""
    for family in ("p", "n"):
        left = [key for key in (f"{family}:2", f"{family}:0") if key in sheet.columns and key not in used]
        if left and f"{family}:1" in used and any(cell.strip("0.,%") for cell in sheet.columns[left[0]]):
            cause = "is that of a third level" if left[0].endswith("2") else "and that of 1 do not add up"
            note = (
                f"{sheet.name}: the column {sheet.title(left[0])} {cause}, which points to leakage. The fit "
                "models two levels, and counts all that is not 1 as 0."
            )
            return [note], set(left)
    return [], set()


def _complement(sheet: Sheet, parts: list[_Part]) -> set[str]:
    """Return the column P0, if it only repeats what P1 says. With leakage, it says more."""
    if len(parts) > 1 or parts[0].implied or (other := parts[0].column[:-1] + "0") not in sheet.columns:
        return set()
    try:
        pairs = zip(sheet.columns[other], sheet.columns[parts[0].column], strict=True)
        sums = [
            sum(float(cell.replace(",", ".").rstrip("%")) for cell in pair) for pair in pairs if all(pair)
        ]
    except ValueError:
        return set()
    return {other} if any(all(abs(s / whole - 1) < 0.011 for s in sums) for whole in (1, 100)) else set()


def _selected(sheet: Sheet, rows: Sequence[int], *, without: set[str]) -> Sheet:
    """Return some rows, which may repeat, of the columns that say what was done."""
    if not rows:
        raise ValueError(f"{sheet.name} has no values in its columns of data.")
    if len(rows) > MAX_ROWS:
        raise ValueError(f"{sheet.name} holds over {MAX_ROWS:,} values, the limit. Use fewer.")
    return sheet.without(without | {key for key in sheet.columns if re.search("[:?]", key)}).at(rows)


def _unpack_dicts(sheet: Sheet, column: str) -> Sheet:
    entries = sheet.parse(column, _entries)
    rows = [row for row, pairs in enumerate(entries) for _ in pairs]
    long = _selected(sheet, rows, without={column, "outcome"})
    for key, place in (("outcome", 0), (column, 1)):
        long.columns[key] = [pair[place] for pairs in entries for pair in pairs]
        long.places[key] = [sheet.positions[column]] * len(rows)
    return long


def _entries(cell: str) -> list[tuple[str, str]]:
    """Read counts as Python or JSON prints them. Nothing is evaluated."""
    body = _DICT.fullmatch(without_numpy(cell))
    items = [item for item in re.split("[,;]", body[1]) if item.strip()] if body else [""]
    matches = [match for item in items if (match := _ENTRY.fullmatch(item))]
    if len(matches) < len(items):
        raise ValueError("is not a dict of counts, such as {'00': 480, '01': 20} or {'0x0': 480, '0x1': 20}.")
    keys = [match[2].strip() for match in matches]
    numbers = all(
        not m[1] and re.fullmatch("0|[1-9][0-9]{0,99}", k) for m, k in zip(matches, keys, strict=True)
    )
    outcomes = [hex(int(key)) if numbers else key if "x" in key.lower() else f"|{key}>" for key in keys]
    return [(outcome, match[3]) for outcome, match in zip(outcomes, matches, strict=True)]
