"""A Sampler under the noise of a calibration snapshot, for wide and shallow circuits.

The errors are Aer's. Aer pays for them with one trajectory a shot, or with 4ⁿ numbers. Here a line of
qubits has one matrix product density operator for all shots of a circuit.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import networkx as nx
import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.transpiler import Target
from qiskit_aer.noise.device import basic_device_gate_errors, basic_device_readout_errors

from ..gates import Step, flatten
from ..jobs import Block, LocalSampler, Seeded, binding_table, pack, register_columns
from .channels import Floats, Program, fuse, transfer_of
from .states import sample_line, sample_whole

MAX_WHOLE_QUBITS = 10
_FEW_QUBITS = 7  # up to here the whole density matrix is faster than a product
_NUMBERS_AT_ONCE = 1 << 16  # in the density matrices of one batch of bindings; more would leave the cache
_READ_Z = np.array([[0.5, 0, 0, 0.5], [0.5, 0, 0, -0.5]])


class SnapshotNoise:
    """The errors that Aer derives from a target: depolarising and thermal ones for gates, and readout's."""

    def __init__(self, target: Target) -> None:
        self.target = target
        self._gates: dict[tuple[str, tuple[int, ...]], Floats | None] = {}
        self._readout = {
            on[0]: error.probabilities.T for on, error in basic_device_readout_errors(target=target)
        }

    def __call__(self, step: Step) -> Floats | None:
        key = step.name, step.qubits
        if key not in self._gates:
            self._gates[key] = self._gate_error(*key)
        return self._gates[key]

    def _gate_error(self, name: str, qubits: tuple[int, ...]) -> Floats | None:
        """Ask Aer for one gate's error. Those of a whole device take it seconds."""
        device = self.target
        if not device.instruction_supported(name, qubits):
            raise ValueError(f"The device has no {name!r} on qubits {qubits}. Compile the circuit for it.")
        alone = Target(num_qubits=device.num_qubits, qubit_properties=device.qubit_properties)
        alone.add_instruction(device.operation_from_name(name), {qubits: device[name].get(qubits)})
        errors = basic_device_gate_errors(target=alone)
        return transfer_of(errors[0][2].to_quantumchannel()) if errors else None

    def readout(self, qubit: int) -> Floats:
        """Return the chance of each reading, by row, in each state."""
        return np.asarray(self._readout.get(qubit, np.eye(2)))


class NoisySampler(LocalSampler):
    """Runs a backend's ISA circuits with an error after each gate, and measures at their end.

    The gates must join at most `MAX_WHOLE_QUBITS` qubits, or lie on a line.
    """

    def __init__(self, backend: Any, *, seed: int | None = None, noise: SnapshotNoise | None = None) -> None:
        super().__init__(seed)
        self.backend = backend
        self.noise = noise or SnapshotNoise(backend.target)

    def _check_operations(self, circuit: QuantumCircuit) -> None:
        steps = [step for step in flatten(circuit) if step.name != "barrier"]
        fuse(steps, self.noise, dict.fromkeys(circuit.parameters, np.ones(1)), 1)

    def _start(self, pubs: list[Seeded], metadata: dict[str, Any]) -> Iterator[Block]:
        jobs = [self._prepared(pub, np.random.default_rng(seed)) for pub, seed in pubs]
        return ((index, *block) for index, blocks in enumerate(jobs) for block in blocks)

    def _prepared(self, pub: SamplerPub, rng: np.random.Generator) -> Iterator[tuple[Any, Any]]:
        """Check a PUB now, and return what yields its shots."""
        steps = [step for step in flatten(pub.circuit) if step.name != "barrier"]
        read = _readings(steps)
        columns = dict(zip(pub.circuit.parameters, binding_table(pub).T, strict=True))
        program = fuse(steps, self.noise, columns, pub.size)
        groups = _groups(program)
        registers = register_columns(pub.circuit)

        def blocks() -> Iterator[tuple[Any, Any]]:
            batch = max(1, _NUMBERS_AT_ONCE >> 2 * max(map(len, groups), default=0))
            for first in range(0, pub.size, batch):
                rows = np.arange(first, min(first + batch, pub.size))
                bits = np.zeros((len(rows), pub.shots, pub.circuit.num_clbits), dtype=np.uint8)
                for group in groups:
                    drawn = self._sample(program, group, rows, pub.shots, rng)
                    for clbit, qubit in read.items():
                        if qubit in group:
                            bits[..., clbit] = drawn[..., group.index(qubit)]
                yield rows, pack(bits, registers)

        return blocks()

    def _sample(
        self, program: Program, group: list[int], rows: NDArray[np.intp], shots: int, rng: np.random.Generator
    ) -> NDArray[np.uint8]:
        site = {qubit: place for place, qubit in enumerate(group)}
        blocks = [
            block._replace(qubits=(site[block.qubits[0]], site[block.qubits[1]]))
            for block in program.blocks
            if block.qubits[0] in site
        ]
        starts = np.stack([program.starts[qubit][rows] for qubit in group], axis=1)
        outcomes = np.stack([self.noise.readout(q) @ _READ_Z @ program.ends[q][rows] for q in group], axis=1)
        in_line = all(abs(first - second) == 1 for (first, second), _ in blocks)
        sample = sample_line if in_line and len(group) > _FEW_QUBITS else sample_whole
        return sample(starts, blocks, outcomes, shots, rng)


def _readings(steps: Sequence[Step]) -> dict[int, int]:
    """Return the qubit that each classical bit reads."""
    read: dict[int, int] = {}
    for step in steps:
        if not set(read.values()).isdisjoint(step.qubits):
            raise ValueError(f"Under gate noise, nothing may follow a measurement. Got {step.name!r}.")
        if step.name == "measure":
            read[step.clbits[0]] = step.qubits[0]
    return read


def _groups(program: Program) -> list[list[int]]:
    """Return the sets of qubits that gates join, each line in its order."""
    graph = nx.Graph(block.qubits for block in program.blocks)
    graph.add_nodes_from(program.starts)
    groups = []
    for nodes in nx.connected_components(graph):
        part = graph.subgraph(nodes)
        is_line = nx.is_tree(part) and max(degree for _, degree in part.degree) <= 2
        if not is_line and len(nodes) > MAX_WHOLE_QUBITS:
            raise ValueError(
                f"Gate noise can be simulated on a line of any length, or on {MAX_WHOLE_QUBITS} qubits in "
                f"any shape. These gates join {len(nodes)} qubits that form no line."
            )
        groups.append(list(nx.dfs_preorder_nodes(part, min(sorted(nodes), key=part.degree))))
    return groups
