"""The distinct two-qubit layers of a circuit, each as a PUB."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from qiskit import QuantumCircuit
from qiskit.circuit import BoxOp, CircuitInstruction, Gate
from qiskit.transpiler import Target

from .evolutions.corrected import CorrectedLayer
from .evolutions.layer import LayerEvolution
from .evolutions.unboxing import plain_circuit
from .exports.compensation.memory import intended_of
from .exports.compensation.played import own_corrections
from .layer_model import layer as layer_model
from .model.devices import dead_qubits
from .model.model import Model
from .model.numbers import plain_arguments

_SYMMETRIC = {"cz", "cp", "rxx", "ryy", "rzz", "swap", "iswap"}
_PASSIVE = {"barrier", "delay"}
_ANGLE_DIGITS = 9
# With more neighbours than a square lattice has, a coupling map tells where gates can run, and not which
# qubits disturb each other.
_MOST_NEIGHBOURS = 4

Edge = tuple[int, int]


class _Placed(NamedTuple):
    """A two-qubit gate on physical qubits."""

    qubits: tuple[int, ...]
    gate: Gate

    @property
    def key(self) -> tuple[Any, ...]:
        qubits = sorted(self.qubits) if self.gate.name in _SYMMETRIC else self.qubits
        return *qubits, self.gate.name, *(round(float(angle), _ANGLE_DIGITS) for angle in self.gate.params)


@plain_arguments
def layer_pubs(
    circuit: QuantumCircuit, backend: Any, *, neighbours: bool = True, max_repeats: int = 64, **options: Any
) -> list[tuple[LayerEvolution, Model]]:
    """Return one PUB for each distinct layer of two-qubit gates in a transpiled circuit.

    - A gate joins the first layer that its qubits and the barriers allow. A box, or a branch of control flow,
      contains layers of its own. Use barriers or boxes to keep the layers few.
    - Two layers are the same if they have the same two-qubit gates, angles and qubits. One-qubit gates are
      left out.
    - Every PUB spans all qubits that the circuit uses. Its evolution's `physical_qubits` lists them in
      ascending order.
    - Each of the backend's couplings among these qubits gets a ZZ term. If some qubit of the device has more
      than four couplings, only the pairs that the circuit's gates use get one.

    For a circuit from `CompensateErrors`, each layer runs with its own corrections, which are the virtual
    rotations and the changed angles of `rzz`, while its model has the intended angles. The result's distance
    from `model.nominal` is then the error that remains. A ZZ error that is cancelled elsewhere in the
    circuit, or by an echo, is still part of the layer and appears again.

    Args:
        circuit: A circuit that has been transpiled for the backend, with or without boxes. Its one-qubit
            gates may have unbound parameters.
        backend: The device.
        neighbours: Whether to include the live qubits next to a gate, even if the circuit does not use them.
        max_repeats: The most copies of a layer in one circuit.
        **options: Keywords for `models.layer`, except `edges`. Here `noise_weight` is 2 by default.

    Returns:
        A list of pairs `(LayerEvolution, Model)` for `HamiltonianLearner.run`, in the order in which the
        layers first appear.

    Raises:
        ValueError: If a two-qubit gate is not one of the backend's, or has an unbound angle.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit_ibm_runtime.fake_provider import FakeManilaV2
        >>> from qiskit_hamlearn import layer_pubs
        >>> circuit = QuantumCircuit(5)
        >>> _ = circuit.cx([0, 1, 0], [1, 2, 1])
        >>> pubs = layer_pubs(circuit, FakeManilaV2())
        >>> len(pubs), pubs[0][0].physical_qubits
        (2, (0, 1, 2, 3))
    """
    if not isinstance(circuit, QuantumCircuit):
        raise TypeError(f"layer_pubs takes one QuantumCircuit. Got a {type(circuit).__name__}.")
    if not isinstance(target := getattr(backend, "target", None), Target):
        raise TypeError(
            f"layer_pubs needs the backend that the circuit is for. Got a {type(backend).__name__}."
        )
    if "edges" in options:
        raise TypeError(
            "layer_pubs takes the edges from the backend. For others, call models.layer yourself."
        )
    if circuit.num_qubits > (target.num_qubits or math.inf):
        raise ValueError(
            f"The circuit has {circuit.num_qubits} qubits, but {backend.name} has {target.num_qubits}."
        )
    circuit, memory = intended_of(circuit, backend.name)
    everywhere = range(circuit.num_qubits)
    layers: dict[frozenset[Any], list[_Placed]] = {}
    for gates in _layers(circuit, everywhere, backend):
        layers.setdefault(
            frozenset(gate.key for gate in gates), sorted(gates, key=lambda gate: min(gate.qubits))
        )
    if not layers:
        raise ValueError("The circuit has no two-qubit gate, so it has no layer to learn.")

    pairs = {(min(qubits), max(qubits)) for gates in layers.values() for qubits, _ in gates}
    edges = pairs | _couplings(target)
    used = set(_used(circuit, everywhere))
    if neighbours:
        busy = {qubit for pair in pairs for qubit in pair}
        used |= {qubit for edge in edges if busy & set(edge) for qubit in edge} - set(dead_qubits(backend))
    qubits = sorted(used)
    place = {physical: qubit for qubit, physical in enumerate(qubits)}
    own_edges = [(place[a], place[b]) for a, b in edges if a in place and b in place]
    pubs = []
    for gates in layers.values():
        layer = QuantumCircuit(len(qubits))
        for physical, gate in gates:
            layer.append(gate, [place[qubit] for qubit in physical])
        where: dict[str, Any] = {"max_repeats": max_repeats, "backend": backend, "qubits": qubits}
        corrections = own_corrections(layer, qubits, memory.layers, target) if memory.layers else {}
        evolution = (
            CorrectedLayer(layer, corrections, **where) if corrections else LayerEvolution(layer, **where)
        )
        pubs.append((evolution, layer_model(layer, edges=own_edges, **{"noise_weight": 2, **options})))
    return pubs


def _couplings(target: Target) -> set[Edge]:
    coupling = target.build_coupling_map()
    if coupling is None:
        return set()
    edges = {(min(edge), max(edge)) for edge in coupling.get_edges()}
    ends = [qubit for edge in edges for qubit in edge]
    return edges if max(map(ends.count, ends), default=0) <= _MOST_NEIGHBOURS else set()


def _items(
    circuit: QuantumCircuit, qubits: Sequence[int]
) -> Iterator[tuple[CircuitInstruction, tuple[int, ...]]]:
    index = dict(zip(circuit.qubits, qubits, strict=True))
    return ((item, tuple(index[qubit] for qubit in item.qubits)) for item in circuit.data)


def _used(circuit: QuantumCircuit, qubits: Sequence[int]) -> Iterator[int]:
    """A scheduled circuit has delays on the whole device, so those do not count. A box's qubits all do."""
    for item, own in _items(circuit, qubits):
        if item.is_control_flow() and not isinstance(item.operation, BoxOp):
            yield from (qubit for block in item.operation.blocks for qubit in _used(block, own))
        elif item.name not in _PASSIVE:
            yield from own


def _layers(circuit: QuantumCircuit, qubits: Sequence[int], backend: Any) -> list[list[_Placed]]:
    """Return every layer in its order, those within boxes and control flow too."""
    depth: dict[int, int] = defaultdict(int)
    loose: dict[int, list[_Placed]] = defaultdict(list)
    enclosed: dict[int, list[list[_Placed]]] = defaultdict(list)
    for item, own in _items(circuit, qubits):
        level = max((depth[qubit] for qubit in own), default=0)
        if item.is_control_flow():
            inner = [gates for block in item.operation.blocks for gates in _layers(block, own, backend)]
            enclosed[level] += inner
            level += bool(inner)
        elif len(own) > 1 and item.name != "barrier":
            loose[level].append(_Placed(own, _native_gate(item, own, backend)))
            level += 1
        depth.update(dict.fromkeys(own, level))
    levels = sorted({*loose, *enclosed})
    return [gates for level in levels for gates in (loose[level], *enclosed[level]) if gates]


def _native_gate(item: CircuitInstruction, qubits: tuple[int, ...], backend: Any) -> Gate:
    """Return the gate as Qiskit's own, also where a file has defined it anew."""
    if len(qubits) > 2 or not backend.target.instruction_supported(item.name, qubits):
        hint = " For rzz, load the backend with use_fractional_gates=True." * (item.name == "rzz")
        raise ValueError(
            f"The circuit has {item.name!r} on the qubits {list(qubits)}, which is not a two-qubit gate of "
            f"{backend.name}. Transpile it for that backend first.{hint}"
        )
    if item.is_parameterized():
        raise ValueError(
            f"The {item.name} on the qubits {list(qubits)} has the unbound angle {item.params[0]}. "
            "A gate's errors depend on its angle, so bind it first."
        )
    if item.is_standard_gate():
        return item.operation
    opened = plain_circuit(QuantumCircuit.from_instructions([item], qubits=item.qubits), "circuit").data
    if [own.name for own in opened] != [item.name]:
        raise ValueError(
            f"The circuit defines its own {item.name!r}, which is not the gate of {backend.name}."
        )
    return opened[0].operation
