"""The record: all that an estimator gets, with the files that it is read from and written to."""

from __future__ import annotations

import os
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from .data import RecordData
from .export import COUNTS_FILE, write_table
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
        if not (held := [path / name for name in (RUN_FILE, COUNTS_FILE) if (path / name).is_file()]):
            raise FileNotFoundError(f"The folder {path} holds no finished run ({RUN_FILE}).")
        path = held[0]
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    if is_archive(path):
        return Record.of(read_run(path))
    from .tables.read import read_table

    return Record.of(read_table(path, **options))
