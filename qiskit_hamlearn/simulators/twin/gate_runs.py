"""How a twin runs circuits with two-qubit gates.

Each gate is followed by the depolarising and thermal error that Aer derives from the snapshot. Gates come as
late as they can, and waiting qubits relax and dephase. A rough twin adds angles about ZZ, ZI and IZ after
each two-qubit gate, over-rotated pulses, detunings, the static ZZ of each edge, imperfect reset and readout
crosstalk. Charge parity, slow noise, drift and the ZZ between next neighbours act in idle circuits only.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from concurrent.futures import Executor
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.transpiler import Target
from scipy.sparse import csr_array

from ..gates import Step, bound_matrix
from ..jobs import misread, pack, register_columns
from ..noisy.channels import Floats, transfer_of_unitary
from ..noisy.sampler import SnapshotNoise
from ..noisy.sweeps import FEW_QUBITS, Sweep
from .schedule import over_rotated
from .timeline import Coupling, Wait, timed, with_waits
from .truth import Truth

_SLACK = 0.015  # radians of static ZZ that may come late. At 0, a lattice takes about six times as long.
_SIGNS = np.array([[1, -1, -1, 1], [1, -1, 1, -1], [1, 1, -1, -1]])  # of ZZ, and of Z on each qubit


class TwinNoise:
    """The channel after each step of a timeline. Without `rough`, that has no coherent part."""

    def __init__(self, target: Target, truth: Truth, *, rough: bool) -> None:
        self.target, self.truth, self.rough = target, truth, rough
        self._snapshot = SnapshotNoise(target)

    def __call__(self, step: Step, fields: Floats) -> Floats | None:
        """`fields` holds each qubit's speed about Z, in radians per second."""
        operation, qubit = step.operation, step.qubits[0]
        if isinstance(operation, Coupling):
            return _phases(operation.angle, 0.0, 0.0)
        if isinstance(operation, Wait):
            turn = _turn(fields[qubit] * operation.seconds)
            return turn @ self._decay(qubit, operation.seconds) if operation.decays else turn
        error = self._snapshot(step)
        if not self.rough or step.name == "rz" or step.parameters:
            return error
        if len(step.qubits) == 2:
            both, low, high = self.truth.gate_angles.get((min(step.qubits), max(step.qubits)), (0, 0, 0))
            flaw = _phases(both, *((low, high) if qubit < step.qubits[1] else (high, low)))
        else:
            flaw = _excess(bound_matrix(step, {}).tobytes(), self.truth.over_rotation[qubit])
        return flaw if error is None else error @ flaw

    def _decay(self, qubit: int, seconds: float) -> Floats:
        along, across = np.exp(-seconds / self.truth.t1[qubit]), np.exp(-seconds / self.truth.t2[qubit])
        matrix = np.diag([1.0, across, across, along])
        matrix[3, 0] = (1 - along) * (1 - 2 * self.truth.thermal_population[qubit])
        return matrix


def twin_steps(
    steps: list[Step], noise: TwinNoise, slack: float = _SLACK
) -> tuple[list[Step], Floats, float]:
    """Return the steps with their waits and couplings, each qubit's speed about Z, and the duration."""
    truth, placed = noise.truth, timed(steps, noise.target)
    # A qubit without a gate rests in |0⟩, where its ZZ does nothing.
    used = {qubit for *_, step in placed if step.is_gate for qubit in step.qubits}
    edges = [pair for pair in truth.edges if used.issuperset(pair) and truth.zz[pair] and noise.rough]
    speeds = {pair: math.pi * float(truth.zz[pair]) for pair in edges}
    fields = -2 * math.pi * truth.detuning * noise.rough
    for pair, speed in speeds.items():
        fields[list(pair)] -= speed
    return list(with_waits(placed, speeds, slack * (len(used) > FEW_QUBITS))), fields, -placed[0][0]


class GateRun:
    """One checked PUB on a twin.

    Attributes:
        seconds: How long one shot's gates take.
    """

    def __init__(self, pub: SamplerPub, steps: list[Step], noise: TwinNoise) -> None:
        truth = noise.truth
        steps, fields, self.seconds = twin_steps(steps, noise)
        self.sweep = Sweep(
            pub,
            steps,
            lambda step: noise(step, fields),
            starts=lambda qubit: 1 - 2 * truth.reset_error[qubit],
        )
        self._circuit, self._truth = pub.circuit, truth

    def shots(
        self, rng: np.random.Generator, executor: Executor | None
    ) -> Iterator[tuple[NDArray[np.intp], list[NDArray[np.uint8]]]]:
        """Yield some bindings at a time, with each register's packed shots."""
        sources, width = self.sweep.sources, self._circuit.num_qubits
        crosstalk = csr_array(self._truth.readout_crosstalk[:width, :width])
        flips, registers = self._truth.readout_error[sources], register_columns(self._circuit)
        for rows, drawn in self.sweep.shots(rng, executor):
            read = []
            for bits in drawn:
                if crosstalk.nnz:
                    bits ^= rng.random(bits.shape) < bits @ crosstalk
                read.append(misread(bits, sources, flips, rng))
            yield rows, pack(np.array(read), registers)


@lru_cache(maxsize=4096)
def _phases(both: float, first: float, second: float) -> Floats:
    """Return the channel of exp(−i(both ZZ + first Z₀ + second Z₁)/2)."""
    return transfer_of_unitary(np.diag(np.exp(-0.5j * (np.array([both, first, second]) @ _SIGNS))))


def _turn(angle: float) -> Floats:
    cos, sin = math.cos(angle), math.sin(angle)
    return np.array([[1, 0, 0, 0], [0, cos, -sin, 0], [0, sin, cos, 0], [0, 0, 0, 1]])


@lru_cache(maxsize=4096)
def _excess(gate: bytes, angle: float) -> Floats:
    """Return the channel that an over-rotation adds to a pulse, which is given by its matrix's bytes."""
    matrix = np.frombuffer(gate, dtype=complex).reshape(1, 2, 2)
    return transfer_of_unitary(over_rotated(matrix, angle)[0] @ matrix[0].conj().T)
