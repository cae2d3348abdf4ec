"""A Sampler on Aer's matrix product states, tuned for sweeps of wide, shallow circuits.

It renumbers the qubits so that coupled ones are close, fuses gates, lets Aer evolve each distinct state once,
and draws all shots of that state in a compiled kernel. A deep circuit that repeats one cycle, as under
control, is not run gate by gate: see powers.py and layers.py. Noise instructions, resets after a gate, gates
after a measurement and control flow run shot by shot, which is far slower.
"""

from __future__ import annotations

import ctypes
import sys
from collections.abc import Iterator
from contextlib import closing
from functools import cache
from itertools import chain, islice
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from qiskit import QuantumCircuit, transpile
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.transpiler import Target, TranspilerError
from qiskit_aer import AerSimulator

from ...model.numbers import plain_arguments
from ...model.targets import translatable, without_width
from ...threads import coerce_executor, cores
from ..gates import Columns, Matrices, Step, distinct_rows, swept_product
from ..jobs import Block, LocalSampler, Seeded, binding_table, register_columns
from ..pools import in_order
from .layers import Layered
from .loops import find_loop
from .powers import Repetition
from .program import Cycles, Fused, Program, fuse, matrices, split
from .tasks import SweepTask, TrajectoryTask

_BINDINGS_PER_THREAD = 24  # in one task: enough to pay for handing the circuit to Aer
_BITS_PER_TASK = 1 << 23
_LAYERED_WIDTHS = range(10, 21)  # too many for a dense power, and few enough for a state vector
_KEYED_INSTRUCTIONS = 20_000

Work = tuple[NDArray[np.intp], SweepTask | TrajectoryTask]


class AerMPSSampler(LocalSampler):
    """A Sampler with exact gates, which simulates wide circuits as matrix product states in Aer.

    It suits any circuit whose entanglement stays small: chains of any length, and other geometries of up to
    about 20 qubits. Where a state vector is cheaper, it uses one. Delays do nothing, a `PauliEvolutionGate`
    runs as its product formula, and opaque gates are refused.

    Args:
        seed: An integer or a NumPy generator, which fixes all shots.
        readout_error: The probability that a bit is measured wrongly: one number, one for each qubit, or for
            each qubit a pair (P(read 1 | 0), P(read 0 | 1)).
        executor: A `concurrent.futures.Executor` or a Dask `Client` to run on. The shots do not depend on it.
            By default the sampler uses threads on every core, so a script needs no `__main__` guard.
            `OMP_NUM_THREADS` limits Aer's share of them.

    Attributes:
        circuit_cost: About how many shots take as long as one more distinct circuit. The planner uses it.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit_hamlearn import AerMPSSampler
        >>> circuit = QuantumCircuit(100)
        >>> _ = circuit.h(0), circuit.cx(range(99), range(1, 100))
        >>> circuit.measure_all()
        >>> counts = AerMPSSampler(seed=1).run([circuit]).result()[0].data.meas.get_counts()
        >>> sorted(counts) == ["0" * 100, "1" * 100]
        True
    """

    circuit_cost = 3000.0
    """About how many shots take as long as one more distinct circuit."""

    @plain_arguments
    def __init__(
        self,
        *,
        seed: int | np.random.Generator | None = None,
        readout_error: ArrayLike | None = None,
        executor: Any = None,
    ) -> None:
        super().__init__(seed)
        self._readout_error = _check_readout(readout_error)
        self._executor = coerce_executor(executor)

    def _stream(self, pub: SamplerPub) -> np.random.SeedSequence:
        """Key a very deep circuit's stream by its start and its length. Reading all would take seconds."""
        if len(pub.circuit.data) <= _KEYED_INSTRUCTIONS:
            return super()._stream(pub)
        short = pub.circuit.copy_empty_like()
        short.data = pub.circuit.data[:_KEYED_INSTRUCTIONS] + pub.circuit.data[-_KEYED_INSTRUCTIONS:]
        short.metadata = {"circuit": pub.circuit.metadata, "length": len(pub.circuit.data)}
        if short.parameters != pub.circuit.parameters:
            return super()._stream(pub)
        return super()._stream(SamplerPub(short, pub.parameter_values, pub.shots, validate=False))

    def _check_operations(self, circuit: QuantumCircuit) -> None:
        if split(circuit) is None:
            _in_aer_gates(circuit.assign_parameters(np.ones(circuit.num_parameters)))

    def _start(self, pubs: list[Seeded], metadata: dict[str, Any]) -> Iterator[Block]:
        work = [self._work(pub, seed) for pub, seed in pubs]
        return self._blocks((index, item) for index, items in enumerate(work) for item in items)

    def _work(self, pub: SamplerPub, seed: np.random.SeedSequence) -> Iterator[Work]:
        """Check the PUB now, and build its tasks only as they are needed."""
        program = split(pub.circuit, find_loop(pub.circuit))
        errors = self._errors(pub.circuit, program)
        seeds = np.random.default_rng(seed).integers(2**64, size=(pub.size, 2), dtype=np.uint64)
        if program is None:
            tasks = _trajectory_tasks(pub, errors, seeds)
            return chain(list(islice(tasks, 1)), tasks)  # Building the first one checks the gates.
        return _sweep_tasks(pub, program, errors, seeds, 1 if self._executor else cores())

    def _errors(self, circuit: QuantumCircuit, program: Program | None) -> NDArray[np.float64] | None:
        errors = self._readout_error
        if errors is None or errors.ndim == 0:
            return None if errors is None else np.full((circuit.num_qubits, 2), errors)
        if program is None:
            read = [q for item in circuit.get_instructions("measure") for q in item.qubits]
            last = max((circuit.find_bit(qubit).index for qubit in read), default=-1)
        else:
            last = program.order[program.sources[program.sources >= 0]].max(initial=-1)
        if last >= len(errors):
            raise ValueError(
                f"readout_error covers {len(errors)} qubits, but the circuit measures qubit "
                f"{last}. Give an entry for each qubit, or one number for all."
            )
        return np.pad(errors, ((0, max(0, circuit.num_qubits - len(errors))), (0, 0)))

    def _blocks(self, work: Iterator[tuple[int, Work]]) -> Iterator[Block]:
        try:
            with closing(
                in_order((((index, rows), task) for index, (rows, task) in work), self._executor)
            ) as done:
                for (index, rows), packed in done:
                    yield index, rows, packed
        finally:
            _release_memory()


def _release_memory() -> None:
    """Return what Aer has freed to the system. glibc keeps it, in a separate heap for each thread."""
    if sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), "malloc_trim"):
        libc.malloc_trim(0)


def _sweep_tasks(
    pub: SamplerPub,
    program: Program,
    errors: NDArray[np.float64] | None,
    seeds: NDArray[np.uint64],
    threads: int,
) -> Iterator[Work]:
    table, parameters = binding_table(pub), list(pub.circuit.parameters)
    in_body = set().union(*(step.parameters for step in program.body))
    _, group = distinct_rows(table[:, [p in in_body for p in parameters]])
    flips = None if errors is None else errors[program.order[program.sources]]
    registers = register_columns(pub.circuit)
    limit = np.clip(_BITS_PER_TASK // (pub.shots * len(program.order)), 1, _BINDINGS_PER_THREAD * threads)
    for label in range(group.max(initial=-1) + 1):
        members = np.flatnonzero(group == label)
        body, repetition = _bound_body(program, dict(zip(parameters, table[members[0]], strict=True)))
        for rows in np.array_split(members, -(-len(members) // limit)):
            columns = dict(zip(parameters, table[rows].T, strict=True))
            task = SweepTask(
                initial=program.initial,
                body=body,
                preparations=_bloch_angles(_products(program.heads, columns, len(rows))),
                bases=_products(program.tails, columns, len(rows)),
                sources=program.sources,
                flips=flips,
                registers=registers,
                shots=pub.shots,
                seeds=seeds[rows],
                threads=threads,
                repetition=repetition,
            )
            yield rows, task


def _bound_body(
    program: Program, values: dict[Any, float]
) -> tuple[list[Fused], Repetition | Layered | None]:
    """Return the body as gates for Aer, or as a repetition that is quicker without."""
    for place, step in enumerate(program.body):
        if isinstance(cycles := step.operation, Cycles):
            before, cycle, after = (
                fuse(steps, values)
                for steps in (program.body[:place], cycles.steps, program.body[place + 1 :])
            )
            repetition = Repetition(before, cycle, cycles.repeats, after, len(program.order))
            if repetition.on_chain:
                return [], repetition
            layered = Layered(before, matrices(cycles.steps, values), cycles.repeats, after, repetition.width)
            if repetition.width in _LAYERED_WIDTHS and layered.possible:
                return [], layered
            return repetition.gates(), None
    return fuse(program.body, values), None


def _products(gates: list[list[Step]], columns: Columns, size: int) -> Matrices:
    return np.stack([swept_product(steps, columns, size) for steps in gates], axis=1)


def _bloch_angles(gates: Matrices) -> NDArray[np.float64]:
    zero, one = gates[..., 0, 0], gates[..., 1, 0]
    return np.stack([2 * np.arctan2(abs(one), abs(zero)), np.angle(one * zero.conj())], axis=-1)


def _trajectory_tasks(
    pub: SamplerPub, errors: NDArray[np.float64] | None, seeds: NDArray[np.uint64]
) -> Iterator[Work]:
    for row, values in enumerate(binding_table(pub)):
        circuit = _in_aer_gates(pub.circuit.assign_parameters(values))
        yield np.array([row]), TrajectoryTask(circuit, errors, pub.shots, int(seeds[row, 0]) >> 2)


@cache
def _aer_target() -> Target:
    return translatable(without_width(AerSimulator(method="matrix_product_state").target))


def _in_aer_gates(circuit: QuantumCircuit) -> QuantumCircuit:
    try:
        return transpile(circuit, target=_aer_target(), optimization_level=0)
    except TranspilerError as error:
        raise ValueError(
            f"AerMPSSampler cannot write the circuit in Aer's operations: {error.message.rstrip('.')}. "
            "Give each instruction of your own a definition, or use a sampler that knows it."
        ) from error


def _check_readout(value: ArrayLike | None) -> NDArray[np.float64] | None:
    if value is None:
        return None
    errors = np.array(value, dtype=float)
    if errors.ndim == 1:
        errors = np.column_stack([errors, errors])
    if errors.ndim and errors.shape[1:] != (2,):
        raise ValueError(
            f"readout_error has shape {errors.shape}. Give one number, one for each qubit, or "
            "for each qubit a pair (P(read 1 | 0), P(read 0 | 1))."
        )
    outside = errors[~((errors >= 0) & (errors <= 1))]
    if outside.size:
        raise ValueError(f"readout_error contains {outside[0]}. Give probabilities, from 0 to 1.")
    return errors
