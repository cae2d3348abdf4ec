"""`record.to_table("run.csv")` writes a record as a plain CSV table, which `analyze` reads back.

```text
time,prep,basis,outcome,count,setting,batch,hamlearn
0.25,|+0>,XZ,|01>,212,0,0,part1of1:eJx1kM...
0.25,|+0>,XZ,|11>,288,0,0,
```

The table gives the same result as the record did. Only the order of the shots within a setting is lost.
Labels are written as kets, so that a spreadsheet takes none of them for a number or a formula. You may sort
the file, and save it again with other separators and fewer digits.

The table has these columns besides those of any table of measurements:

- `setting` is the circuit's number, which keeps equal circuits apart.
- `batch` is the shots' group in the guaranteed method's median of means, and otherwise 0.
- `hamlearn` contains, in its top cells, all that the rows do not say: the saved run's JSON header, the
  remaining arrays of the settings, and the total number of `shots`. This is compressed with zlib, written in
  URL-safe base64, and cut into numbered parts.
- `gate_sequence` is the index of the setting's sequence, if any circuit has gates or signals inside its
  evolution. Such a table is refused without its column `hamlearn`, which describes the sequences.
- `signal NAME` is the value of the swept signal of that name, if there is one.

If rows go missing, as they do beyond a spreadsheet's last row, the result has a warning. To change the times,
or to read the file as an imported table, delete the column `hamlearn`. The columns `setting` and `batch` are
then ignored.
"""

from __future__ import annotations

import os
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..experiment.coherence import RAMSEY_PARTS
from ..experiment.control import has_echoes
from ..experiment.settings import Settings
from ..model.waveform import Waveform
from .data import RecordData
from .formats.archive import atomic_write
from .formats.run import header_of
from .formats.settings import settings_to_plain
from .formats.table import MAX_PACKED_BYTES, MAX_SHOTS, origin_cells, too_large
from .tables.axes import label_cells, label_columns
from .tables.columns import SIGNAL
from .text import sheet as text

COUNTS_FILE = "counts.csv"
"""The table beside a plan's programs."""
PROGRAM_FILES = "setting_*.qasm"

Row = tuple[int, int, str, str]
"""A setting's index, a batch of its shots, an outcome or a mean, and its shots with any standard error."""


def write_table(record: RecordData, path: str | os.PathLike[str]) -> None:
    """Write a record as counts, or as expectations if that is what it holds."""
    if record.parts:
        raise ValueError("A table holds one run. Export each of `record.parts`, or use `record.save`.")
    if record.bits is not None and (record.shots > MAX_SHOTS or record.bits.nbytes > MAX_PACKED_BYTES):
        raise too_large(f"{MAX_SHOTS:,} shots or {MAX_PACKED_BYTES >> 30} GiB of outcomes")
    rows = _count_rows(record) if record.means is None else _mean_rows(record.means, record.settings)
    write_rows(Path(path), header_of(record), record.settings, rows, counts=record.means is None)


def write_rows(
    path: Path, header: dict[str, Any], settings: Settings, rows: Iterable[Row], *, counts: bool = True
) -> None:
    """Write a table from a record's header and settings, and its rows in the order of the settings."""
    if path.is_dir() or (path.is_file() and zipfile.is_zipfile(path)):
        raise FileExistsError(f"{path} is a folder, a saved run or a workbook. Choose another name.")
    clock = "beta" if header["process"]["kind"] == "gibbs" else "time"
    prep, basis = label_columns(settings, "basis" if counts else "observable")
    form = "outcome,count" if counts else "expectation,shots" + ("" if settings.stds is None else ",std")
    arrays, sequences = settings_to_plain(settings)
    numbers = arrays.get("sequence")
    swept = sorted(
        {n for own in set(settings.sequences) for n, s in own.signals if not isinstance(s, Waveform)}
    )
    first = ",".join([clock, *(SIGNAL + name for name in swept)])
    names = f"{first},{prep},{basis},{form},setting,batch,hamlearn" + (
        "" if numbers is None else ",gate_sequence"
    )
    pieces = origin_cells(header | {"sequences": sequences}, arrays)
    with atomic_write(path) as file:
        size = file.write(f"{names}\n".encode())
        for number, line in enumerate(_lines(settings, rows, pieces, numbers, swept), start=1):
            size += file.write(line.encode())
            if number > text.MAX_ROWS or size > text.MAX_BYTES:
                raise too_large(f"{text.MAX_ROWS:,} rows or {text.MAX_BYTES >> 30} GiB")


def _lines(
    settings: Settings,
    rows: Iterable[Row],
    pieces: Sequence[str],
    sequences: NDArray[np.int64] | None,
    swept: list[str],
) -> Iterator[str]:
    remaining = iter(pieces)
    current, batch = -1, 0
    start = value = shots = end = ""
    for index, batch, value, shots in rows:
        if index != current:
            levels = dict(settings.sequences[index].signals)
            values = (repr(level) if isinstance(level := levels.get(name), float) else "" for name in swept)
            start = ",".join([repr(float(settings.times[index])), *values, *label_cells(settings, index)])
            end = "\n" if sequences is None else f",{sequences[index]}\n"
            current = index
        yield f"{start},{value},{shots},{index},{batch},{next(remaining, '')}{end}"
    no_shots = ",".join(["0", *shots.split(",")[1:]])
    for piece in remaining:
        yield f"{start},{value},{no_shots},{current},{batch},{piece}{end}"


def _count_rows(record: RecordData) -> Iterator[Row]:
    batches = _num_batches(record)
    for index, bases in enumerate(record.settings.bases):
        packed, read = record.packed(index), np.flatnonzero(bases)[::-1]
        if not len(packed):
            yield index, 0, f"|{'0' * len(read)}>", "0"
        edges = np.arange(batches + 1) * len(packed) // batches
        for batch, shots in enumerate(np.split(packed, edges[1:-1])):
            yield from ((index, batch, f"|{bits}>", str(count)) for bits, count in _tally(shots, read))


def _num_batches(record: RecordData) -> int:
    """Counts lose the order of the shots. A median of means and a device's drift need that of their parts."""
    if record.process.in_real_time and has_echoes(record.settings):
        return RAMSEY_PARTS
    return 1 if record.process.thermal else int(record.protocol.get("num_groups", 1))


def _tally(packed: NDArray[np.uint8], read: NDArray[np.intp]) -> Iterator[tuple[str, int]]:
    # As opaque items, rows sort many times faster than with `axis=0`.
    items = np.ascontiguousarray(packed).view(f"V{packed.shape[1]}").ravel()
    _, first, counts = np.unique(items, return_index=True, return_counts=True)
    digits = np.unpackbits(packed[first], axis=1, bitorder="little")[:, read] + ord("0")
    return zip((outcome.tobytes().decode() for outcome in digits), counts.tolist(), strict=True)


def _mean_rows(means: NDArray[np.float64], settings: Settings) -> Iterator[Row]:
    for index, (mean, shots) in enumerate(zip(means.tolist(), settings.shots.tolist(), strict=True)):
        std = "" if settings.stds is None else f",{float(settings.stds[index])!r}"
        yield index, 0, repr(mean), f"{shots}{std}"
