"""A plan as OpenQASM 3 programs, with a table for their counts."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from qiskit import QuantumCircuit, qasm3
from qiskit.circuit import Parameter
from qiskit.exceptions import QiskitError

from ..evolutions.pulse import PulseEvolution
from ..execution.lowering import in_standard_gates
from ..experiment.plan import Plan
from ..experiment.settings import Settings
from ..model.waveform import Waveform
from ..records.export import COUNTS_FILE, PROGRAM_FILES, Row, write_rows
from ..records.formats.run import header_of
from ..records.tables.labels import basis_label, prep_label
from .openpulse import pulse_program

MAX_PROGRAMS = 100_000
MAX_BYTES = 2**31
_MAX_LISTED_BITS = 4
_ANGLE = "hamlearn_angle_"
_START = "OPENQASM 3.0;\n"


def to_openqasm(plan: Plan, folder: str | os.PathLike[str] | None = None) -> list[str]:
    """Return a plan's circuits as OpenQASM 3 programs, to run on any control stack.

    Each program's second line gives its number of shots. Its bit 0 is the lowest of the model's qubits that
    it measures. A plan for a device names the physical qubits. Matrices are decomposed into gates, and an
    evolution with noise channels is refused.

    A folder gets one file `setting_N.qasm` for each program, and the table `counts.csv`, which contains the
    model and the plan. Enter each program's counts in the column `count` of its `setting`, with 0 for an
    outcome that did not occur. With more than four measured qubits, add a row for each outcome that you saw,
    and leave its cell `hamlearn` empty. `analyze(folder)` then needs no further input.

    The programs of a `PulseEvolution` contain OpenPulse calibrations, and measure only the qubits that their
    setting needs. For each physical qubit, the control stack must supply a port and a calibrated frame, named
    as `d0` and `q0_frame` are. It must also supply `rz`, `sx`, `x`, `measure`, and the waveforms
    `gaussian_square(amplitude, duration, width, sigma)` and `constant(amplitude, duration)`. A sampled drive
    is written as an array of samples. Vendors differ in these names and in the order of the arguments, so
    compare one program with your stack's manual.

    Args:
        plan: A `Plan`, from `HamiltonianLearner.plan`.
        folder: A new or empty folder to write the files into. By default nothing is written.

    Returns:
        A list with the text of one program for each of `plan.circuits`.

    Raises:
        FileExistsError: If the folder is not empty.

    Example:
        >>> from qiskit.quantum_info import SparsePauliOp
        >>> from qiskit_hamlearn import HamiltonianLearner, Model, TrotterEvolution, to_openqasm
        >>> pub = TrotterEvolution(SparsePauliOp("X", 0.7)), Model(["X"], bound=1)
        >>> programs = to_openqasm(HamiltonianLearner(seed=1).plan(pub, shots=2_000))
        >>> print(programs[0])
        OPENQASM 3.0;
        // setting 0: time=... prep=... basis=... shots=...
        include "stdgates.inc";
        ...
    """
    if not isinstance(plan, Plan):
        raise TypeError(f"to_openqasm takes a plan, from HamiltonianLearner.plan. Got {type(plan).__name__}.")
    path = None if folder is None else Path(folder).expanduser()
    if path is not None and path.exists() and (not path.is_dir() or any(path.iterdir())):
        raise FileExistsError(f"{path} is not an empty folder, and may contain counts. Choose another.")
    programs = programs_of(plan)
    if path is not None:
        write_programs(path, programs, plan)
    return programs


def programs_of(plan: Plan) -> list[str]:
    if plan.num_circuits > MAX_PROGRAMS:
        raise ValueError(f"The plan has {plan.num_circuits:,} circuits, and the limit is {MAX_PROGRAMS:,}.")
    if isinstance(plan.evolution, PulseEvolution):
        texts = [pulse_program(plan.evolution, plan.settings, index) for index in range(plan.num_circuits)]
    else:
        texts = _gate_programs(plan)
    return [f"{_START}// {_label(plan.settings, index)}\n{text}" for index, text in enumerate(texts)]


def holds_programs(folder: Path) -> bool:
    """Tell whether `write_programs` would replace a file."""
    return os.path.lexists(folder / COUNTS_FILE) or any(folder.glob(PROGRAM_FILES))


def write_programs(folder: Path, programs: Sequence[str], plan: Plan) -> None:
    """Write the programs, and the table for their counts."""
    read = plan.settings.bases > 0
    # A pulse's program reads only what its setting needs. Every other reads what any setting does.
    widths = read.sum(axis=1) if isinstance(plan.evolution, PulseEvolution) else read.any(axis=0).sum()
    rows = _blank_rows(np.broadcast_to(widths, len(read)).tolist())
    blank = plan._handed().blank()
    header = header_of(replace(blank, layout=blank.layout or plan.evolution.physical_qubits))
    write_rows(folder / COUNTS_FILE, header, plan.settings, rows)
    digits = len(str(len(programs) - 1))
    for index, program in enumerate(programs):
        (folder / f"setting_{index:0{digits}}.qasm").write_text(program, encoding="utf-8")


def _label(settings: Settings, index: int) -> str:
    levels = settings.sequences[index].signals
    swept = "".join(f" {_word(name)}={level!r}" for name, level in levels if not isinstance(level, Waveform))
    prep, basis = prep_label(settings.axes[index], settings.signs[index]), basis_label(settings.bases[index])
    time = float(settings.times[index])
    return f"setting {index}: time={time!r}{swept} prep={prep} basis={basis} shots={settings.shots[index]}"


def _word(name: str) -> str:
    return re.sub(r"\W", "_", name, flags=re.ASCII)


def _gate_programs(plan: Plan) -> list[str]:
    """Qiskit's exporter is slow, so it writes each sweep once, and the angles are put into its text."""
    programs, size = [""] * plan.num_circuits, 0
    for sweep, rows, table in plan._handed().sweeps(plan.settings):
        pieces = re.split(rf"{_ANGLE}(\d+)", _template(sweep))
        if (size := size + len(rows) * sum(map(len, pieces))) > MAX_BYTES:
            raise ValueError(
                f"The programs would exceed the limit of {MAX_BYTES >> 30} GiB. Plan fewer circuits, or run "
                "them through a sampler."
            )
        places = list(map(int, pieces[1::2]))
        for row, angles in zip(rows.tolist(), table[:, places].tolist(), strict=True):
            pieces[1::2] = map(repr, angles)
            programs[row] = "".join(pieces)
    return programs


def _template(sweep: QuantumCircuit) -> str:
    """Return a sweep's program without its first line, where the free angles stand as numbered names."""
    named = sweep.assign_parameters([Parameter(f"{_ANGLE}{k}") for k in range(sweep.num_parameters)])
    if noise := sorted({"kraus", "quantum_channel"} & named.count_ops().keys()):
        raise ValueError(
            f"The evolution contains noise ({noise[0]}), which OpenQASM cannot express. Use plan.circuits."
        )
    if "unitary" in named.count_ops():
        named = in_standard_gates(named, matrices=False)
    try:
        text = qasm3.dumps(named, disable_constants=True)
    except QiskitError as error:
        raise ValueError(
            f"The circuits cannot be written as OpenQASM 3: {error.message} Use plan.circuits."
        ) from error
    return re.sub(rf"input float\[64\] {_ANGLE}\d+;\n", "", text.removeprefix(_START))


def _blank_rows(widths: Sequence[int]) -> Iterator[Row]:
    for index, bits in enumerate(widths):
        for outcome in range(2**bits if bits <= _MAX_LISTED_BITS else 1):
            yield index, 0, f"|{outcome:0{bits}b}>", ""
