"""A transpiler pass that writes a learned idle Hamiltonian into a circuit."""

from __future__ import annotations

import math
import warnings
from collections import defaultdict, deque
from collections.abc import Iterable
from typing import Any, NamedTuple

from qiskit.circuit import ControlFlowOp, Operation
from qiskit.circuit.library import CPhaseGate, PhaseGate
from qiskit.dagcircuit import DAGCircuit, DAGOpNode
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import Target, TransformationPass

from ..evolutions.idle import SECONDS
from ..experiment.estimate import listing
from ..model.library import device_edges
from ..model.operators import pauli_sum

_NO_TIME = 1e-14  # seconds: far under any sample time, far over rounding
_ERRORS = ("kraus", "quantum_channel", "unitary")  # what stands for an error in a circuit, and takes no time


class Timed(NamedTuple):
    """An error that follows all operations which start before its time, in seconds from the circuit's end."""

    time: float
    operation: Operation
    qubits: tuple[int, ...]


class IdlePhases(TransformationPass):
    """The work of `AddIdleErrors`, for a Hamiltonian and a target that are known to go together.

    Args:
        timed: Further errors to add. Within the circuit, they would hold their qubits up as a barrier does.
    """

    def __init__(
        self, hamiltonian: SparsePauliOp, target: Target | None, timed: Iterable[Timed] = ()
    ) -> None:
        super().__init__()
        self._timed = sorted(timed, key=lambda each: each.time)
        self._energies, self._couplings = _by_excitation(hamiltonian)
        self._width = hamiltonian.num_qubits
        self._target = target

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        """Return the circuit with `p` and `cp` gates for its waits."""
        if dag.num_qubits() > self._width:
            raise ValueError(
                f"The circuit has {dag.num_qubits()} qubits, but the Hamiltonian has {self._width}. "
                "Use result.physical_hamiltonian, which spans the whole device."
            )
        out = dag.copy_empty_like()
        free: dict[int, float] = {}  # since when each qubit waits, once it has left |0⟩
        measured: set[int] = set()
        pending = deque(self._timed)

        def add_errors(until: float) -> None:
            while pending and pending[0].time < until:
                _, operation, qubits = pending.popleft()
                out.apply_operation_back(operation, [dag.qubits[qubit] for qubit in qubits])

        for start, end, node in self._schedule(dag):
            add_errors(start)
            if node.name not in ("delay", "barrier"):
                for qubit in _indices(dag, node):
                    self._settle(out, qubit, start, free)
                    if not node.is_directive():
                        free[qubit] = end
                        (measured.add if node.name == "measure" else measured.discard)(qubit)
            out.apply_operation_back(node.op, node.qargs, node.cargs)
        add_errors(math.inf)
        # Nothing reads a phase on a measured qubit, and it would make Aer run each shot separately.
        free = {qubit: since for qubit, since in free.items() if qubit not in measured}
        for qubit in list(free):
            self._settle(out, qubit, 0.0, free)
        return out

    def _settle(self, dag: DAGCircuit, qubit: int, now: float, free: dict[int, float]) -> None:
        """Add what a qubit has gathered since its last gate, alone and with its neighbours."""
        if qubit not in free or now - free[qubit] < _NO_TIME:
            return
        if energy := self._energies[qubit]:
            dag.apply_operation_back(PhaseGate(-energy * (now - free[qubit])), [dag.qubits[qubit]])
        for other, coupling in self._couplings[qubit].items():
            together = now - max(free[qubit], free.get(other, math.inf))
            if coupling and together > _NO_TIME:
                dag.apply_operation_back(
                    CPhaseGate(-coupling * together), [dag.qubits[qubit], dag.qubits[other]]
                )
        free[qubit] = now

    def _schedule(self, dag: DAGCircuit) -> list[tuple[float, float, DAGOpNode]]:
        """Return each operation's start and end, in order, with the circuit ending at time 0."""
        begins: dict[Any, float] = defaultdict(float)
        timed = []
        for node in reversed(list(dag.topological_op_nodes())):
            wires = [*node.qargs, *node.cargs]
            end = min((begins[wire] for wire in wires), default=0.0)
            start = end - self._duration(node, _indices(dag, node))
            begins.update(dict.fromkeys(wires, start))
            timed.append((start, end, node))
        timed.reverse()  # so that ties keep the order of the circuit
        return sorted(timed, key=lambda item: item[0])

    def _duration(self, node: DAGOpNode, qubits: tuple[int, ...]) -> float:
        target = self._target
        if isinstance(node.op, ControlFlowOp):
            raise ValueError(f"The timing of {node.name!r} is not known in advance. Remove the control flow.")
        if node.name == "delay":
            scale = getattr(target, "dt", None) if node.op.unit == "dt" else SECONDS.get(node.op.unit)
            if scale is None or node.is_parameterized():
                raise ValueError(
                    f"Cannot tell how long the delay of {node.op.duration} {node.op.unit} is. Bind its "
                    "parameters, and pass target=backend.target for delays in dt."
                )
            return float(node.op.duration * scale)
        if target is None or node.is_directive() or node.name in _ERRORS:
            return 0.0
        known = target[node.name].get(qubits) if node.name in target else None
        if known is None or known.duration is None:
            raise ValueError(
                f"The target has no duration for {node.name!r} on qubits {list(qubits)}. Transpile the "
                "circuit for the backend first, or leave out the target so that gates take no time."
            )
        return float(known.duration)


class AddIdleErrors(IdlePhases):
    """A transpiler pass that adds the phases which Z and ZZ terms give to waiting qubits.

    It inserts `p` and `cp` gates, so that an ideal simulator shows their effect. Crosstalk during gates,
    decay and readout errors are not added. For those, use `to_aer`.

    The circuit starts in |0…0⟩, its qubit i is the device's qubit i, and its gates come as late as they can.
    A qubit waits whenever no gate acts on it, with or without a delay. A qubit that never gets a gate stays
    in |0⟩. While a gate acts on a qubit, that qubit counts as |0⟩ for its neighbours. Control flow and
    unbound delays are refused.

    Args:
        hamiltonian: Z and ZZ terms on physical qubits, in radians per second, such as
            `result.physical_hamiltonian` or a twin's `hamiltonian`. Other terms are refused.
        target: The device's `Target`, for which the circuit must be transpiled. It gives the durations of the
            gates. Without it, gates take no time, and delays need a unit other than `dt`. An operator that is
            wider than the target is refused, and a ZZ term on qubits that it does not couple gives a warning.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit.quantum_info import SparsePauliOp
        >>> from qiskit_hamlearn import AddIdleErrors
        >>> circuit = QuantumCircuit(1)
        >>> _ = circuit.h(0), circuit.delay(5, unit="us"), circuit.h(0)
        >>> noisy = AddIdleErrors(SparsePauliOp("Z", 1e4))(circuit)
        >>> [(item.name, round(item.params[0], 3)) for item in noisy.get_instructions("p")]
        [('p', 0.1)]
    """

    def __init__(self, hamiltonian: SparsePauliOp, target: Target | None = None) -> None:
        if target is not None and not isinstance(target, Target):
            raise TypeError(f"`target` must be a Target, such as backend.target. Got {target!r}.")
        super().__init__(_checked(hamiltonian), target)
        if target is None or not (edges := device_edges(target)):
            return
        if self._width > target.num_qubits:
            raise ValueError(
                f"The Hamiltonian spans {self._width} qubits, but the target has {target.num_qubits}. "
                "Give the target of the device that it was learned on."
            )
        pairs = {(a, b) for a, others in self._couplings.items() for b, zz in others.items() if a < b and zz}
        if apart := sorted(pairs - edges):
            warnings.warn(
                f"The Hamiltonian has ZZ terms on the qubits {listing(apart)}, which the target does not "
                "couple. Check that it was learned on this device.",
                stacklevel=2,
            )


def _indices(dag: DAGCircuit, node: DAGOpNode) -> tuple[int, ...]:
    return tuple(dag.find_bit(qubit).index for qubit in node.qargs)


def _checked(hamiltonian: Any) -> SparsePauliOp:
    if (operator := pauli_sum(hamiltonian)) is None:
        raise TypeError(
            f"The Hamiltonian must be a SparsePauliOp, such as result.physical_hamiltonian. "
            f"Got {type(hamiltonian).__name__}."
        )
    return operator


def _by_excitation(hamiltonian: SparsePauliOp) -> tuple[dict[int, float], dict[int, dict[int, float]]]:
    """Return a and b of H = Σ a n + Σ b n n′ + constant, where Z = 1 − 2n."""
    energies: dict[int, float] = defaultdict(float)
    couplings: dict[int, dict[int, float]] = defaultdict(dict)
    for letters, qubits, value in hamiltonian.to_sparse_list():
        if letters not in ("", "Z", "ZZ") or value.imag or not math.isfinite(value.real):
            raise ValueError(
                f"The Hamiltonian has {value} {letters} on qubits {qubits}. Idle errors are Z and ZZ terms "
                "with real, finite coefficients. Leave the others out."
            )
        for qubit in qubits:
            energies[qubit] -= 2 * value.real
        if len(qubits) == 2:
            a, b = qubits
            couplings[a][b] = couplings[b][a] = couplings[a].get(b, 0.0) + 4 * value.real
    return energies, couplings
