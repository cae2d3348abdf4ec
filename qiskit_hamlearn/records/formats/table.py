"""The column `hamlearn` of an exported table: all that its rows cannot say of their record.

It is a run's header and the rest of its settings, compressed, in letters that are safe in any CSV dialect.
"""

from __future__ import annotations

import base64
import json
import re
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...experiment.settings import Settings
from ..text import sheet as text
from .archive import Arrays, to_json
from .run import fields_from
from .settings import check_arrays, settings_from_plain, settings_to_plain
from .versions import NewerFormat

MAX_SHOTS = 200_000_000
MAX_PACKED_BYTES = 2**31

_CELL = 30_000  # a spreadsheet's cell holds 32,767 characters
_PIECE = re.compile(r"part([0-9]{1,6})of([0-9]{1,6}):([A-Za-z0-9_=-]+)")
_MAX_ORIGIN_BYTES = 2**29
_IN_ROWS = ("axes", "signs", "bases", "shots", "prep_angles", "basis_angles", "stds")
# Only in a table whose circuits have gates or steps of their own, which its rows alone do not describe.
SEQUENCE_COLUMN = "gate sequence"


@dataclass(frozen=True, eq=False)
class Origin:
    """What an exported table knows of its record, beyond what its rows say.

    Attributes:
        fields: Keywords of `Record`.
        arrays: The stored arrays of all exported settings, but for those that the rows hold.
        sequences: The stored sequences, which those arrays refer to.
        shots: The total that was exported.
    """

    fields: dict[str, Any]
    arrays: Arrays
    sequences: list[Any]
    shots: int

    @property
    def times(self) -> NDArray[np.float64]:
        return self.arrays["times"]

    @property
    def groups(self) -> NDArray[np.int64]:
        return self.arrays["groups"]

    def restore(self, settings: Settings, numbers: NDArray[np.int64]) -> Settings:
        """Return settings that were read from the rows, with all else of the exported settings `numbers`."""
        shown = {key: array for key, array in settings_to_plain(settings)[0].items() if key in _IN_ROWS}
        hidden = {key: array[numbers] for key, array in self.arrays.items()}
        return settings_from_plain(hidden | shown, self.sequences)


def too_large(limit: str) -> ValueError:
    return ValueError(f"The table would exceed the limit of {limit}. Use `record.save` instead.")


def origin_cells(header: dict[str, Any], arrays: Arrays) -> list[str]:
    """Return the cells of the column `hamlearn`."""
    hidden = {key: array for key, array in arrays.items() if key not in _IN_ROWS}
    data = to_json(header | {"settings": hidden, "shots": arrays["shots"].sum()}).encode()
    if len(data) > _MAX_ORIGIN_BYTES:
        raise too_large(f"{_MAX_ORIGIN_BYTES >> 20} MiB for its model and protocol")
    code = base64.urlsafe_b64encode(zlib.compress(data)).decode()
    parts = [code[start : start + _CELL] for start in range(0, len(code), _CELL)]
    return [f"part{number}of{len(parts)}:{part}" for number, part in enumerate(parts, start=1)]


def read_origin(sheet: text.Sheet) -> Origin | None:
    """Return what `write_table` put into the column `hamlearn`, or None if there is no such column."""
    if "hamlearn" not in sheet.columns:
        if SEQUENCE_COLUMN in sheet.columns:
            raise ValueError(
                f"{sheet.name} was exported from circuits with gates inside the evolution, which only its "
                "column 'hamlearn' describes. That column is gone. Export the record again."
            )
        return None
    try:
        if not {"setting", "batch"} <= set(sheet.columns):
            raise ValueError("it needs the columns 'setting' and 'batch' beside it")
        return _origin(json.loads(_unpack(sheet)))
    except NewerFormat as error:
        raise ValueError(f"{sheet.name} cannot be read: {error}.") from error
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError, zlib.error) as error:
        raise ValueError(
            f"{sheet.name}: the column 'hamlearn', which holds the model and the protocol, cannot be read: "
            f"{str(error).rstrip('.')}. Export the record again, or remove the column and give a model."
        ) from error


def _origin(header: dict[str, Any]) -> Origin:
    fields = fields_from(header)
    if header["version"] == 1:
        header["settings"] = {key: header[key] for key in ("times", "groups")}
    arrays = {key: np.array(values) for key, values in header["settings"].items()}
    arrays |= {"times": arrays["times"].astype(float), "groups": arrays["groups"].astype(np.int64)}
    if arrays["times"].ndim != 1 or len({len(array) for array in arrays.values()}) > 1:
        raise ValueError("its arrays of the settings differ in length")
    check_arrays(arrays)
    return Origin(fields, arrays, list(header.get("sequences", ())), int(header["shots"]))


def _unpack(sheet: text.Sheet) -> bytes:
    parts: dict[int, str] = {}
    expected = 1
    for row, cell in enumerate(sheet.columns["hamlearn"]):
        if not cell:
            continue
        if not (piece := _PIECE.fullmatch(cell)):
            raise sheet.error(row, "hamlearn", "is damaged")
        if parts.setdefault(int(piece[1]), piece[3]) != piece[3]:
            raise sheet.error(row, "hamlearn", "belongs to another export")
        expected = int(piece[2])
    if len(parts) != expected:
        raise ValueError("one of its cells is gone, perhaps with a deleted row")
    inflater = zlib.decompressobj()
    code = "".join(parts[number] for number in sorted(parts))
    data = inflater.decompress(base64.urlsafe_b64decode(code), _MAX_ORIGIN_BYTES)
    if not inflater.eof:
        raise ValueError("it is cut short, or too large")
    return data
