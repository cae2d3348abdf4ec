"""A layer of gates, repeated a whole number of times."""

from __future__ import annotations

import copy
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Instruction
from qiskit.transpiler import TranspileLayout

from ..model.numbers import plain_arguments
from ..model.waveform import Waveform
from .base import Evolution
from .idle import device_qubits
from .splitting import Term
from .swept import alike, probing_levels, with_levels
from .timing import MARKER
from .unboxing import for_model, plain_circuit

Stage = dict[Term, float]

_QUARTER = math.pi / 4

# Each gate as a product of exp(−iθP), in the order of action, up to a phase. The first letter is on the
# gate's first qubit. For a gate with an angle, θ is per radian of it.
_GENERATORS: dict[str, list[tuple[str, float]]] = {
    **{f"r{letters.lower()}": [(letters, 0.5)] for letters in ("X", "Y", "Z", "XX", "YY", "ZZ", "ZX")},
    **{letter.lower(): [(letter, 2 * _QUARTER)] for letter in "XYZ"},
    **{f"c{p.lower()}": [("Z" + p, _QUARTER), ("ZI", -_QUARTER), ("I" + p, -_QUARTER)] for p in "XYZ"},
    **{f"cr{p.lower()}": [("Z" + p, -0.25), ("I" + p, 0.25)] for p in "XYZ"},
    "p": [("Z", 0.5)],
    "s": [("Z", _QUARTER)],
    "sdg": [("Z", -_QUARTER)],
    "t": [("Z", _QUARTER / 2)],
    "tdg": [("Z", -_QUARTER / 2)],
    "sx": [("X", _QUARTER)],
    "sxdg": [("X", -_QUARTER)],
    "h": [("Z", 2 * _QUARTER), ("Y", _QUARTER)],
    "cp": [("ZZ", -0.25), ("ZI", 0.25), ("IZ", 0.25)],
    "ecr": [("ZX", _QUARTER), ("XI", 2 * _QUARTER)],
    "swap": [("XX", _QUARTER), ("YY", _QUARTER), ("ZZ", _QUARTER)],
    "iswap": [("XX", -_QUARTER), ("YY", -_QUARTER)],
    "id": [],
}


class LayerEvolution(Evolution):
    """A layer of gates that is repeated, so that its small errors add up. Time counts the copies.

    The gate exp(−iθP) is the term P with the coefficient θ, so `rzz(0.3)` has ZZ = 0.15 per layer.
    `models.layer` gives the matching model, and `layer_pubs` makes both for every layer of a circuit.

    Barriers separate the copies, so that no transpiler merges them. For a device, the layer is only
    translated and never optimised, so write it in the device's own gates. Only `method="fit"` applies,
    because whole layers have no slope at time 0.

    Args:
        layer: A circuit of gates, delays and barriers, with or without boxes. For a simulator it may contain
            Aer's noise instructions. An unbound parameter takes the model's signal of that name.
        max_repeats: The most copies in one circuit.
        backend: The device that the layer belongs to.
        qubits: The physical qubit behind each qubit of the layer. It needs `backend`. The learner's `layout`
            has the same effect.

    Attributes:
        physical_qubits: The physical qubits as a tuple, or `None` if none were given.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit_hamlearn import AerMPSSampler, HamiltonianLearner, LayerEvolution, models
        >>> intended, real = QuantumCircuit(1), QuantumCircuit(1)
        >>> _ = intended.rx(0.5, 0), real.rx(0.54, 0)
        >>> pub = LayerEvolution(real, max_repeats=16), models.layer(intended, noise_weight=0)
        >>> result = HamiltonianLearner(AerMPSSampler(seed=1), seed=1).run([pub], shots=10_000).result()[0]
        >>> print(f"{2 * result.data.coeffs[0]:.2f}")  # the real angle
        0.54
    """

    in_layers = True

    @plain_arguments
    def __init__(
        self,
        layer: QuantumCircuit,
        *,
        max_repeats: int = 64,
        backend: Any = None,
        qubits: Iterable[int] | None = None,
    ) -> None:
        if isinstance(max_repeats, bool) or not isinstance(max_repeats, Integral) or max_repeats < 1:
            raise ValueError(f"`max_repeats` must be a whole number from 1 up. Got {max_repeats!r}.")
        free = {each.name: 1.0 for each in getattr(layer, "parameters", ())}
        self._stages: list[Stage] = stages_of(with_levels(layer, probing_levels(free)) if free else layer)
        self._layer: QuantumCircuit = plain_circuit(layer, "layer")
        self._layout: TranspileLayout | None = layer.layout
        self.num_qubits = layer.num_qubits
        self.max_time = float(max_repeats)
        self.backend = backend
        if qubits is not None:
            if backend is None:
                raise ValueError("`qubits` names physical qubits, so give `backend` too.")
            self.physical_qubits = device_qubits(qubits, backend)

    def signals_among(self, names: frozenset[str]) -> frozenset[str]:
        own = frozenset(each.name for each in self._layer.parameters)
        if spare := sorted(own - names):
            raise ValueError(
                f"The layer has the unbound parameter {spare[0]}. Bind it first, or give the model a Signal "
                "of that name."
            )
        return own

    def circuit(self, time: float) -> QuantumCircuit:
        if time != round(time) or time < 0:
            raise ValueError(f"A layer repeats a whole number of times. Got {time}.")
        circuit = QuantumCircuit(self.num_qubits, name="layers")
        for repeat in range(round(time)):
            if repeat:
                circuit.barrier()  # or a transpiler merges the copies
            levels = {
                name: float(level.means(repeat, repeat + 1)) if isinstance(level, Waveform) else level
                for name, level in self.levels.items()
            }
            circuit.compose(with_levels(self._layer, levels), inplace=True)
        return circuit

    def snap(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        times = np.asarray(times, dtype=float)
        return np.where(times > 0, np.maximum(np.rint(times), 1), 0.0)

    def process(self) -> dict[str, Any]:
        return self._process(self._stages)

    def _process(self, stages: list[Stage]) -> dict[str, Any]:
        whole = totals(stages)
        shares = [
            {
                term.label(self.num_qubits): angle / whole[term] if whole[term] else 1.0
                for term, angle in stage.items()
            }
            for stage in stages
        ]
        return {"kind": "product", "stages": shares, "step": 1.0, "unit": "layer"}

    def bind(self, *, num_qubits: int, scale: float, backend: Any, smooth: bool) -> LayerEvolution:
        if smooth:
            raise ValueError(
                "A layer repeats a whole number of times, so it has no slope at time 0 for this method to "
                "measure. Use method='fit'."
            )
        laid = for_model(self._layer, self._layout, num_qubits, "layer")
        bound = copy.copy(self)
        bound.notes = laid.notes
        if laid.qubits is not None:
            bound._layer, bound._layout = laid.circuit, None
            bound.num_qubits, bound.physical_qubits = num_qubits, laid.qubits
        if self.levels:
            alike(lambda levels: bound._process(stages_of(with_levels(bound._layer, levels))), self.levels)
        if self.levels or laid.qubits is not None:
            bound._stages = stages_of(with_levels(bound._layer, probing_levels(self.levels)))
        return bound


def stages_of(layer: QuantumCircuit) -> list[Stage]:
    """Write the layer as stages of commuting rotations, each in the earliest stage that it can reach."""
    if not isinstance(layer, QuantumCircuit):
        raise TypeError(f"A layer is a QuantumCircuit. Got {type(layer).__name__}.")
    if layer.parameters:
        raise ValueError(f"The layer has the unbound parameter {layer.parameters[0]}. Bind it first.")
    return staged(rotations_of(plain_circuit(layer, "layer")))


def rotations_of(circuit: QuantumCircuit, *, zeros: bool = False) -> list[tuple[Term, float]]:
    """Return each P and θ of a plain circuit Π exp(−iθP). With `zeros`, a u gate always gives three."""
    return list(_rotations(circuit, range(circuit.num_qubits), zeros))


def staged(rotations: Iterable[tuple[Term, float]]) -> list[Stage]:
    """Put each rotation in the first stage after all that it does not commute with."""
    stages: dict[int, Stage] = defaultdict(dict)
    placed: dict[int, dict[Term, int]] = defaultdict(dict)
    for term, angle in rotations:
        near = [item for qubit in term.qubits for item in placed[qubit].items()]
        index = max((stage + 1 for other, stage in near if term.anticommutes(other)), default=0)
        stages[index][term] = stages[index].get(term, 0.0) + angle
        for qubit in term.qubits:
            placed[qubit][term] = index
    return list(stages.values())


def totals(stages: Sequence[Stage]) -> Stage:
    """Return each term's coefficient: the sizes of its rotations added up, with the sign of the first."""
    whole: Stage = {}
    for stage in stages:
        for term, angle in stage.items():
            before = whole.get(term, 0.0)
            whole[term] = before + math.copysign(angle, before or angle)
    return whole


def _rotations(circuit: QuantumCircuit, qubits: Sequence[int], zeros: bool) -> Iterator[tuple[Term, float]]:
    for item in circuit.data:
        operation, own = item.operation, [qubits[circuit.find_bit(qubit).index] for qubit in item.qubits]
        if item.name in ("barrier", "delay", MARKER, "quantum_channel", "kraus"):
            continue
        if item.is_standard_gate() and item.name in _GENERATORS:
            angle = float(item.params[0]) if item.params else 1.0
            if not math.isfinite(angle):
                raise ValueError(
                    f"The layer's {item.name} on qubits {own} has the angle {angle}. Give a number."
                )
            for letters, factor in _GENERATORS[item.name]:
                yield _term(letters, own), factor * angle
        elif item.is_standard_gate() and item.name == "u":
            theta, phi, lam = map(float, item.params)
            euler = (("Z", lam), ("Y", theta), ("Z", phi))
            yield from ((_term(letter, own), angle / 2) for letter, angle in euler if angle or zeros)
        elif not isinstance(operation, Instruction):  # a Clifford or an annotated operation
            alone = QuantumCircuit.from_instructions([item], qubits=item.qubits)
            gates = transpile(
                alone, basis_gates=["u", "cx"], optimization_level=0, qubits_initially_zero=False
            )
            yield from _rotations(gates, own, zeros)
        elif operation.definition is None:
            raise ValueError(
                f"The layer has {item.name!r} on qubits {own}, which is not a gate with a definition. A "
                "layer may contain only gates, delays and barriers."
            )
        else:
            yield from _rotations(operation.definition, own, zeros)


def _term(letters: str, qubits: Sequence[int]) -> Term:
    pairs = sorted((qubit, letter) for qubit, letter in zip(qubits, letters, strict=True) if letter != "I")
    return Term("".join(letter for _, letter in pairs), tuple(qubit for qubit, _ in pairs))
