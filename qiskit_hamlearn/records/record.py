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
    """The circuits of a run and their outcomes, from which the run can be analysed again.

    A record holds plain data, and no circuit objects. You get one as `result.record` or from `Record.load`,
    and need not construct one yourself. `analyze(record)` learns from it, with its own model or another.

    Attributes:
        shots: The total number of shots.
        num_qubits: The number of qubits.
        model: The `Model` that the run was planned for, or None for an imported table.
        layout: The physical qubit behind each of the record's qubits, or None if that is unknown.
        settings: The circuits. Its length is their number, and its attributes `times`, `axes`, `signs`,
            `bases` and `shots` are the arrays of those names in a saved run.
        bits: The outcomes, packed as in a saved run, with one row for each shot, setting after setting.
            Qubit q is bit q % 8 of byte q // 8, and 1 is the eigenvalue −1. It is None if the data are
            expectation values.
        means: For data that are expectation values, the one of each setting. Otherwise it is None.
        device: The name of the backend that the circuits were compiled for, or None.
        date: When the last shots were taken, in ISO 8601 and UTC, or None if that is unknown.
        notes: Warnings from the taking of the data, which every analysis repeats.
        parts: For several runs that were fitted together, the record of each. Otherwise it is empty.

    Example:
        >>> from qiskit.quantum_info import SparsePauliOp
        >>> from qiskit_hamlearn import AerMPSSampler, HamiltonianLearner, Model, TrotterEvolution, analyze
        >>> pub = TrotterEvolution(SparsePauliOp("X", 0.5)), Model(["X"], bound=1)
        >>> learner = HamiltonianLearner(AerMPSSampler(seed=1), seed=1)
        >>> record = learner.run([pub], shots=10_000).result()[0].record
        >>> record.num_qubits, record.shots <= 10_000
        (1, True)
        >>> print(f"{analyze(record).data.coeffs[0]:.1f}")
        0.5
    """

    @staticmethod
    def of(data: RecordData) -> Record:
        """Return the record of what a reader has found. No array is copied."""
        values = {field.name: getattr(data, field.name) for field in fields(RecordData)}
        values["parts"] = tuple(map(Record.of, data.parts))
        return Record(**values)

    def save(self, path: str | os.PathLike[str]) -> None:
        r"""Write the record to one file, as a saved run.

        The file appears whole or not at all. `Record.load` and `analyze` read it, in later releases too.

        Args:
            path: The file, whose name is used exactly as given. For a folder, the file is `run.npz` in it.
                An earlier saved run there is replaced.

        Raises:
            FileExistsError: If the file exists, and is neither empty nor a saved run.

        Example:
            >>> from pathlib import Path
            >>> from qiskit_hamlearn import Record
            >>> rows = ["time,prep,basis,outcome,count", "0.5,0,Z,0,770", "0.5,0,Z,1,230"]
            >>> _ = Path("rabi.csv").write_text("\n".join(rows))
            >>> Record.load("rabi.csv").save("rabi.npz")
            >>> Record.load("rabi.npz").shots
            1000
        """
        write_run(self, Path(path))

    @staticmethod
    def load(path: str | os.PathLike[str]) -> Record:
        r"""Read a record from a file or a folder, without analysing it.

        Args:
            path: A saved run, a table of measurements, a store with a finished run, or a folder of a plan's
                OpenQASM programs whose table of counts you have filled in.

        Returns:
            The record. For an imported table, its `model` is None.

        Raises:
            FileNotFoundError: If there is no such file, or the folder has neither a finished run nor counts.
            ValueError: If the file is damaged or ambiguous, or comes from a newer release.

        Example:
            >>> from pathlib import Path
            >>> from qiskit_hamlearn import Record
            >>> rows = ["time,prep,basis,outcome,count", "0.5,0,Z,0,770", "0.5,0,Z,1,230"]
            >>> _ = Path("rabi.csv").write_text("\n".join(rows))
            >>> record = Record.load("rabi.csv")
            >>> record.shots, record.num_qubits, record.settings.times.tolist()
            (1000, 1, [0.5])
        """
        return load_record(Path(path))

    def to_table(self, path: str | os.PathLike[str]) -> None:
        r"""Write the record as a CSV table, which a spreadsheet can open and `analyze` reads back.

        The table keeps the model and the plan. Only the order of the shots within a setting is lost.

        Args:
            path: The file to write. An existing text file is replaced.

        Raises:
            FileExistsError: If the path is a folder, a saved run or a workbook.
            ValueError: If the record has several runs, or is too large for a table. `save` takes both.

        Example:
            >>> from pathlib import Path
            >>> from qiskit_hamlearn import Record
            >>> rows = ["time,prep,basis,outcome,count", "0.5,0,Z,0,770", "0.5,0,Z,1,230"]
            >>> _ = Path("rabi.csv").write_text("\n".join(rows))
            >>> Record.load("rabi.csv").to_table("export.csv")
            >>> print(Path("export.csv").read_text())
            time,prep,basis,outcome,count,setting,batch,hamlearn
            0.5,|0>,Z,|0>,770,0,0,part1of1:...
            0.5,|0>,Z,|1>,230,0,0,
        """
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
