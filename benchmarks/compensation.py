"""CompensateErrors beside Qiskit's context-aware dynamical decoupling, from errors learned on a twin."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import XGate
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector
from qiskit.transpiler import PassManager, Target
from qiskit.transpiler.passes import ALAPScheduleAnalysis, ContextAwareDynamicalDecoupling
from qiskit_ibm_runtime.fake_provider import FakeAachen, FakeBrisbane
from scipy.linalg import expm

from qiskit_hamlearn import CompensateErrors, DeviceTwin, HamiltonianLearner, IdleEvolution, models

from .rows import row

SHOTS = 40_000
CROSS_RESONANCE = ("ecr", "cx")
ROTARY_TURNS = 20  # of the target, in each half of such a gate
QUBITS = range(6)  # a chain on both devices


def ramsey(width: int, wait: int) -> QuantumCircuit:
    """All qubits wait together, twice, in different superpositions."""
    circuit = QuantumCircuit(width)
    for turn in (1.5, 0.7):
        circuit.ry(turn, range(width))
        circuit.barrier()
        circuit.delay(wait)
        circuit.barrier()
    circuit.h(range(width))
    return circuit


def ising(width: int, wait: int) -> QuantumCircuit:
    """Three Trotter steps, each followed by a wait."""
    circuit = QuantumCircuit(width)
    circuit.h(range(width))
    for _ in range(3):
        for qubit in [*range(0, width - 1, 2), *range(1, width - 1, 2)]:
            circuit.rzz(0.6, qubit, qubit + 1)
        circuit.delay(wait // 48 * 16)
        circuit.rx(0.8, range(width))
    return circuit


def ladder(width: int, wait: int) -> QuantumCircuit:
    """Entanglement spreads from one end, and no two qubits wait at the same times."""
    circuit = QuantumCircuit(width)
    circuit.ry(1.1, range(width))
    circuit.barrier()
    for qubit in range(width - 1):
        circuit.cx(qubit, qubit + 1)
        circuit.delay(wait // 64 * 16 + 160 * qubit, qubit + 1)
        circuit.sx(qubit + 1)
    circuit.barrier()
    circuit.h(range(width))
    return circuit


CIRCUITS: dict[str, Callable[[int, int], QuantumCircuit]] = {
    "ramsey": ramsey,
    "ising": ising,
    "ladder": ladder,
}


def final_state(
    circuit: QuantumCircuit,
    hamiltonian: SparsePauliOp,
    target: Target,
    qubits: Sequence[int],
    *,
    in_pulses: bool,
) -> Statevector:
    """Evolve these qubits under the diagonal H, with each gate at once at the end of its time.

    A two-qubit gate is calibrated with its neighbours in |0⟩, so only their ZZ acts on its qubits. In cross
    resonance the control is echoed and the target turns about X. With `in_pulses`, H also acts during
    one-qubit gates, which come in the middle of their time. Without, such a qubit counts as |0⟩.
    """
    schedule = ALAPScheduleAnalysis(target=target)
    schedule(circuit)
    width, gates, kicks = len(qubits), [], []
    for node, start in sorted(schedule.property_set["node_start_time"].items(), key=lambda x: x[0]._node_id):
        if node.name not in ("delay", "barrier", "measure"):
            physical = tuple(circuit.find_bit(qubit).index for qubit in node.qargs)
            end, own = (
                start + round(target[node.name][physical].duration / target.dt),
                list(map(qubits.index, physical)),
            )
            gates.append((start, end, node.name, own))
            if node.name in CROSS_RESONANCE:
                # An ecr ends with its control flipped. A cx flips it first, so that the echo undoes that.
                flips = [(start + end) / 2, end] if node.name == "ecr" else [start, (start + end) / 2]
                kicks += [(time, XGate(), own[:1]) for time in flips]
            kicks.append(((start + end) / 2 if len(own) == 1 else end, node.op, own))
    last = round(circuit.estimate_duration(target, unit="dt"))
    times = sorted({0, last, *(time for gate in gates for time in gate[:2]), *(kick[0] for kick in kicks)})
    excited = np.arange(2**width)[:, None] >> np.arange(width) & 1
    fields, couplings = np.zeros(width), {}
    for _, support, value in hamiltonian.to_sparse_list():
        own = [qubits.index(qubit) for qubit in support if qubit in qubits]
        fields[own] += value.real * target.dt
        if len(own) == 2:
            couplings[frozenset(own)] = value.real * target.dt
    dressed = {qubit for *_, own in gates if len(own) == 2 for qubit in own}
    state = Statevector.from_int(0, 2**width)
    for now, then in zip(times, [*times[1:], last], strict=True):
        for _, gate, own in (kick for kick in kicks if kick[0] == now):
            state = state.evolve(Operator(gate), own)
        running = [gate for gate in gates if gate[0] <= now < gate[1]]
        pairs = [frozenset(own) for *_, own in running if len(own) == 2]
        n = excited.copy()
        n[:, [own[0] for *_, own in running if len(own) == 1 and not in_pulses and own[0] not in dressed]] = 0
        free = [qubit for qubit in range(width) if not any(qubit in pair for pair in pairs)]
        energies = -2.0 * n[:, free] @ fields[free]
        for pair in couplings.keys() - pairs:
            energies += 4 * couplings[pair] * n[:, list(pair)].prod(axis=1)
        turning = [
            ("X", own[1:], 2 * np.pi * ROTARY_TURNS / (b - a))
            for a, b, name, own in running
            if name in CROSS_RESONANCE
        ]
        drive = SparsePauliOp.from_sparse_list(turning, width).to_matrix()
        state = state.evolve(expm(-1j * (np.diag(energies) + drive) * (then - now)))
    return state


def infidelity(
    circuit: QuantumCircuit, ideal: QuantumCircuit, hamiltonian: SparsePauliOp, *where: Any, in_pulses: bool
) -> float:
    """Return 1 − |⟨ideal|real⟩|². `where` is the target and the qubits."""
    wanted = final_state(ideal, 0 * hamiltonian, *where, in_pulses=False)
    return 1 - abs(wanted.inner(final_state(circuit, hamiltonian, *where, in_pulses=in_pulses))) ** 2


def measure(backend: Any, seed: int, microseconds: float) -> dict[str, list[float]]:
    """Return for each circuit the figures that `main` prints."""
    twin, target, qubits = DeviceTwin(backend, seed=seed), backend.target, list(QUBITS)
    pub = (IdleEvolution(backend, qubits), models.idle(backend, qubits))
    results = HamiltonianLearner(twin, seed=seed).run([pub], shots=SHOTS).result()
    passes = [
        PassManager(CompensateErrors(results, target)),
        PassManager([ALAPScheduleAnalysis(target=target), ContextAwareDynamicalDecoupling(target)]),
    ]
    rows = {}
    for name, build in CIRCUITS.items():
        written = build(len(qubits), round(microseconds * 1e-6 / target.dt / 16) * 16)
        plain = transpile(
            written, target=target, initial_layout=qubits, optimization_level=1, seed_transpiler=1
        )
        variants = [plain, *(manager.run(plain) for manager in passes)]
        rows[name] = [
            infidelity(variant, plain, twin.hamiltonian, target, qubits, in_pulses=in_pulses)
            for in_pulses in (False, True)
            for variant in variants
        ]
        rows[name] += [v.count_ops().get("x", 0) - plain.count_ops().get("x", 0) for v in variants[1:]]
    return rows


def main(seeds: Sequence[int] = (101, 102, 103)) -> None:
    for backend, microseconds in ((FakeAachen(), 8.0), (FakeBrisbane(), 2.0)):
        runs = [measure(backend, seed, microseconds) for seed in seeds]
        for name in CIRCUITS:
            means = np.mean([run[name] for run in runs], axis=0)
            print(f"{name}, if nothing acted during one-qubit gates: {means[:3]}")
            cells = {"device": backend.name, "circuit": name}
            cells |= {
                key: f"{value:.2g}"
                for key, value in zip(("plain", "compensated", "decoupled"), means[3:6], strict=True)
            }
            row("compensation", cells | {"X pulses added by each": f"{means[6]:.0f}, {means[7]:.0f}"})


if __name__ == "__main__":
    main([int(seed) for seed in sys.argv[1:]] or (101, 102, 103))
