"""The record: all that an estimator gets, with the files that it is read from and written to."""

from __future__ import annotations

import os
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from .data import RecordData
from .export import COUNTS_FILE, PROGRAM_FILES, write_table
from .formats.archive import is_archive
from .formats.run import RUN_FILE, read_run, write_run


@dataclass(frozen=True, eq=False, repr=False)
class Record(RecordData):
    """An experiment and its outcomes, which can be saved and loaded. `RecordData` lists the attributes."""

    @staticmethod
    def of(data: RecordData) -> Record:
        """Return the record of what a reader has found. No array is copied."""
        values = {field.name: getattr(data, field.name) for field in fields(RecordData)}
        values["parts"] = tuple(map(Record.of, data.parts))
        return Record(**values)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the record to one file at exactly `path`. An existing file must be a saved run."""
        write_run(self, Path(path))

    @staticmethod
    def load(path: str | os.PathLike[str]) -> Record:
        """Read a saved run, a store folder with a finished run, or a table."""
        return load_record(Path(path))

    def to_table(self, path: str | os.PathLike[str]) -> None:
        """Write the record as a CSV table, which `analyze` reads back."""
        write_table(self, path)


def load_record(path: Path, **options: Any) -> Record:
    """Read a saved run, a folder's run or counts, or a table, whose reader gets the options."""
    if path.is_dir():
        if (held := shots_in(path)) is None:
            raise FileNotFoundError(f"The folder {path} holds no finished run ({RUN_FILE}).")
        path = held
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    if is_archive(path):
        return Record.of(read_run(path))
    from .tables.read import read_table

    return Record.of(read_table(path, **options))


def shots_in(folder: Path) -> Path | None:
    """Return the file with a folder's shots: its run, or else its table of counts."""
    run, table = folder / RUN_FILE, folder / COUNTS_FILE
    if not run.is_file():
        return table if table.is_file() else None
    if table.is_file() and any(folder.glob(PROGRAM_FILES)) and _is_filled(table):
        raise ValueError(
            f"The folder {folder} holds a run, and also the counts of its programs. Name the one that you "
            f"mean: {run} or {table}."
        )
    return run


def _is_filled(table: Path) -> bool:
    try:
        load_record(table)
    except ValueError:
        return False
    return True
