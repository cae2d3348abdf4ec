"""Wherever a table is kept, brought to one form: columns of text under a header."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from ..text.lines import open_text
from ..text.packed import check_file, zip_members
from ..text.sheet import MAX_BYTES, MAX_ROWS, Finder, Sheet, read_sheet, sheet_under
from ..text.values import text_of
from ..text.workbook import read_workbook

# Both are parsed far more slowly than CSV, and take several times their size in memory.
MAX_WORKBOOK_BYTES = 2**28
MAX_JSON_BYTES = 2**28

_REMARK = re.compile(r"^(?:```|//).*", re.MULTILINE)
_IN_MEMORY = "The table"


def sheet_of(source: Any, find: Finder, *, min_columns: int) -> Sheet | None:
    """Read a file, a data frame, a list of rows or a dict of columns. Return None if no header is found."""
    if not isinstance(source, (str, os.PathLike)):
        return sheet_in_memory(source, find, _IN_MEMORY)
    path = Path(source)
    if is_workbook(path):
        return read_workbook(path, find, min_columns=min_columns)
    if is_json(path):
        return sheet_in_memory(load_json(path), find, path.name)
    return read_sheet(path, find, min_columns=min_columns)


def is_workbook(path: Path) -> bool:
    """Tell a workbook by its content, and refuse one that is too large."""
    check_file(path, MAX_BYTES)
    members = {member.filename: member.file_size for member in zip_members(path)}
    if "xl/workbook.xml" not in members:
        return False
    if (unpacked := sum(members.values())) > MAX_WORKBOOK_BYTES:
        raise ValueError(
            f"{path.name} unpacks to {unpacked:,} bytes, and the limit for a workbook is "
            f"{MAX_WORKBOOK_BYTES:,}. Save the sheet as CSV."
        )
    return True


def is_json(path: Path) -> bool:
    """Tell whether a file begins like JSON rows or columns."""
    with open_text(path, max_bytes=MAX_BYTES) as stream:
        return "".join(_REMARK.sub("", stream.read(2**12)).split()).startswith(('[{"', '[["', '{"'))


def load_json(path: Path) -> Any:
    """Read one JSON value, or one on each line."""
    with open_text(path, max_bytes=MAX_JSON_BYTES) as stream:
        text = _REMARK.sub("", stream.read())
    try:
        try:
            return json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
        return [json.loads(line) for line in text.splitlines() if line.strip()]
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path.name} begins like JSON, but is damaged: {error}.") from None


def _numbered(rows: Iterable[Iterable[Any]], *, start: int) -> Iterator[tuple[int, list[str]]]:
    texts = enumerate(([text_of(value) for value in row] for row in rows), start=start)
    return ((number, cells) for number, cells in texts if any(cells))


def sheet_in_memory(source: Any, find: Finder, name: str) -> Sheet | None:
    """Read a data frame, a list of rows or a dict of columns."""
    names, rows = _names_and_rows(source, find, name)
    header = [" ".join(map(text_of, n)).strip() if isinstance(n, tuple) else text_of(n) for n in names]
    if not any(header):
        return None
    return sheet_under(header, _numbered(rows, start=0), find, name, line="row")


def _names_and_rows(source: Any, find: Finder, name: str) -> tuple[Sequence[Any], Iterable[Iterable[Any]]]:
    if hasattr(source, "artifact_id"):  # qiskit-experiments keeps its ScatterTable in an artifact
        source = source.data
    if hasattr(type(source), "dataframe"):
        source = source.dataframe
    if hasattr(source, "itertuples"):  # pandas
        durations = source.index.name is None and source.index.dtype.kind == "m"
        if durations and "time" not in find(list(map(text_of, source.columns))):
            source = source.rename_axis("time")
        if any(level is not None and level not in source.columns for level in source.index.names):
            source = source.reset_index(allow_duplicates=True)
        source = source.astype(object).where(source.notna(), None)
        return list(source.columns), source.itertuples(index=False, name=None)
    if hasattr(source, "iter_rows"):  # polars
        # As Python objects, its durations would lose their nanoseconds.
        source = {
            c.name: c.to_numpy() if c.dtype.is_temporal() else c.to_list() for c in source.get_columns()
        }
    if hasattr(source, "to_pydict"):  # Arrow
        source = source.to_pydict()
    if isinstance(source, np.ndarray) and source.dtype.names:
        return source.dtype.names, zip(*(source.ravel()[key] for key in source.dtype.names), strict=True)
    if isinstance(source, Mapping):
        return list(source), _rows_of_columns(source, name)
    if not isinstance(source, Iterable) or isinstance(source, bytes) or hasattr(source, "read"):
        raise TypeError(
            f"The data are a record, a path, a data frame or a list of rows. Got {type(source).__name__}."
        )
    rows = [row._asdict() if hasattr(row, "_asdict") else row for row in islice(source, MAX_ROWS + 2)]
    if all(isinstance(row, Mapping) for row in rows):
        names = list(dict.fromkeys(chain.from_iterable(rows)))
        return names, (map(row.get, names) for row in rows)
    if all(isinstance(row, (list, tuple, np.ndarray)) for row in rows):
        return rows[0], rows[1:]
    kinds = " and ".join(sorted({type(row).__name__ for row in rows}))
    raise TypeError(
        "Each row is a dict from a column's name to its value, such as {'time': 0.5, 'prep': '+', 'basis': "
        f"'X', 'counts': {{'0': 480, '1': 20}}}}. Got {kinds}."
    )


def _rows_of_columns(columns: Mapping[Any, Any], name: str) -> Iterable[Iterable[Any]]:
    """A single value holds for every row. A dict by row number is what pandas writes by default."""
    if all(isinstance(column, Mapping) for column in columns.values()):
        keys = dict.fromkeys(chain.from_iterable(columns.values()))
        return ([column.get(key) for column in columns.values()] for key in keys)
    lists = {
        key: list(column)
        for key, column in columns.items()
        if isinstance(column, Iterable)
        and not isinstance(column, (str, Mapping))
        and getattr(column, "shape", None) != ()
    }
    lengths = {len(column) for column in lists.values()} or {1}
    if len(lengths) > 1:
        sizes = ", ".join(f"{key!r} has {len(column):,}" for key, column in lists.items())
        raise ValueError(f"{name} has columns of different lengths: {sizes}.")
    return ([lists[k][row] if k in lists else v for k, v in columns.items()] for row in range(max(lengths)))
