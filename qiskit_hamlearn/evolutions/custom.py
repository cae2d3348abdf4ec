"""Black boxes that users write themselves: a circuit with a time parameter, or a function of time."""

from __future__ import annotations

import inspect
import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit
from qiskit.circuit import Delay, Gate, ParameterExpression
from qiskit.quantum_info import SparseObservable, SparsePauliOp
from qiskit.transpiler import TranspileLayout

from ..model.waveform import Level, Waveform
from .base import Evolution
from .formula import product_process, written_out
from .idle import SECONDS, delay_grid, snap_to_grid
from .swept import alike, with_levels
from .unboxing import for_model, plain_circuit

# Delays in finer ratios than this would leave only times that are too far apart.
_MAX_DENOMINATOR = 1000
_ANY = "**"  # among a function's keywords


@dataclass(frozen=True, eq=False)
class CircuitEvolution(Evolution):
    """A circuit whose parameters are the time, and any signals.

    Attributes:
        grid: The step and the least value of the time, where the lengths of delays grow with it.
        formula: The keywords of its `Process`, if it is a product formula of terms that do not commute.
    """

    template: QuantumCircuit
    num_qubits: int
    layout: TranspileLayout | None = None
    grid: tuple[float, float] | None = None
    formula: dict[str, Any] = field(default_factory=dict)
    physical_qubits: tuple[int, ...] | None = None
    notes: tuple[str, ...] = ()
    levels: Mapping[str, Level] = field(default_factory=dict)

    def signals_among(self, names: frozenset[str]) -> frozenset[str]:
        own = {parameter.name for parameter in self.template.parameters}
        if not own - names:
            raise ValueError(
                "The evolution's circuit has only the model's signals as parameters. Give it the time too."
            )
        if len(own - names) > 1:
            raise ValueError(
                f"The evolution's circuit has the parameters {_names(self.template)}, but only one, the "
                "time, may be free, besides those that are named as the model's signals. Bind the spare "
                "parameters with assign_parameters."
            )
        return names & own

    def check_levels(self) -> None:
        if shaped := [name for name, level in self.levels.items() if isinstance(level, Waveform)]:
            raise ValueError(
                f"The circuit's Parameter {shaped[0]!r} can take only one value, but that signal has a "
                "shape. Give the evolution as a function f(t, **signals), which gets the shape as a "
                "function of time."
            )

    @property
    def _timed(self) -> QuantumCircuit:
        """The circuit in the time alone."""
        return with_levels(self.template, self.levels)

    def circuit(self, time: float) -> QuantumCircuit:
        circuit = written_out(self._timed) if self.formula else self._timed.copy()
        for place, item in enumerate(circuit.data):
            if item.name == "delay" and item.is_parameterized() and item.operation.unit == "dt":
                samples = round(_length(item.operation, time))
                circuit.data[place] = item.replace(operation=Delay(samples, "dt"))
        return circuit.assign_parameters(dict.fromkeys(circuit.parameters, float(time)))

    def snap(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        return snap_to_grid(times, *self.grid) if self.grid else super().snap(times)

    def process(self) -> dict[str, Any]:
        time = self._timed.parameters[0]
        unit = next((delay.unit for delay in self._delays() if delay.params[0] == time), None)
        return {"unit": "s"} if unit == "s" else self.formula

    def bind(self, *, num_qubits: int, scale: float, backend: Any, smooth: bool) -> Evolution:
        laid = for_model(self.template, self.layout, num_qubits, "evolution")
        return replace(
            self,
            template=laid.circuit,
            num_qubits=laid.circuit.num_qubits,
            layout=None,
            grid=_common_grid(self._delays(), backend),
            formula=alike(
                lambda levels: product_process(written_out(with_levels(laid.circuit, levels))), self.levels
            ),
            physical_qubits=laid.qubits or self.physical_qubits,
            notes=laid.notes,
        )

    def _delays(self) -> list[Delay]:
        return [item.operation for item in self._timed.get_instructions("delay") if item.is_parameterized()]


@dataclass(frozen=True, eq=False)
class CallableEvolution(Evolution):
    """A function from a time and signals to a circuit, called as planned and under noise a few times more."""

    function: Callable[..., QuantumCircuit]
    num_qubits: int = 0
    levels: Mapping[str, Level] = field(default_factory=dict)

    def signals_among(self, names: frozenset[str]) -> frozenset[str]:
        # A decorator may supply arguments itself, or pass on only what the function within takes.
        outer, inner = (_keywords(self.function, within=within) for within in (False, True))
        if spare := [name for name, needed in (outer or {}).items() if needed and name not in names]:
            raise ValueError(
                f"The evolution's function needs {spare[0]!r}, but the model has no signal of that name."
            )
        taken = outer if outer is not None and _ANY not in outer else inner or {}
        return names if _ANY in taken else names.intersection(taken)

    def circuit(self, time: float) -> QuantumCircuit:
        circuit = self.function(float(time), **self.levels)
        if not isinstance(circuit, QuantumCircuit):
            raise TypeError(
                f"The evolution must return a QuantumCircuit. At time {time:.6g} it returned "
                f"{type(circuit).__name__}."
            )
        laid = for_model(_plain(circuit), circuit.layout, self.num_qubits, "evolution")
        check_width(self.num_qubits, laid.circuit.num_qubits)
        if circuit.parameters:
            raise ValueError(
                f"The evolution's circuit has the spare parameters {_names(circuit)}. Bind them all."
            )
        # A function tells its qubits only when it is called, so they travel with its circuit.
        laid.circuit.metadata = {"physical_qubits": laid.qubits, "notes": laid.notes}
        return laid.circuit

    def bind(self, *, num_qubits: int, scale: float, backend: Any, smooth: bool) -> Evolution:
        return replace(self, num_qubits=num_qubits)


def _keywords(function: Callable[..., Any], *, within: bool) -> dict[str, bool] | None:
    """Return the keywords that may follow the time, and whether each must."""
    try:
        _, *own = inspect.signature(function, follow_wrapped=within).parameters.values()
    except (TypeError, ValueError):  # With no signature or no argument, its first call tells what is wrong.
        return None
    named = (each for each in own if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY))
    further = {_ANY: False} if any(each.kind is each.VAR_KEYWORD for each in own) else {}
    return {each.name: each.default is each.empty for each in named} | further


def as_evolution(box: Any) -> Evolution:
    """Return any of the accepted black boxes as an `Evolution`."""
    if isinstance(box, Evolution):
        return box
    if isinstance(box, Gate):
        box = _as_circuit(box)
    if isinstance(box, QuantumCircuit):
        template = _plain(box)
        if not template.parameters:
            raise ValueError("The evolution's circuit has no Parameter. Give it exactly one: the time.")
        return CircuitEvolution(template, box.num_qubits, box.layout)
    if callable(box) and not isinstance(box, (type, SparsePauliOp)):
        return CallableEvolution(box)
    hint = ""
    if isinstance(box, (SparsePauliOp, SparseObservable)):
        hint = " To simulate a Hamiltonian, wrap it in TrotterEvolution."
    elif isinstance(box, (str, os.PathLike)):
        hint = " Load a file first, with qiskit.qasm3.load or qiskit.qpy.load."
    elif isinstance(box, list):
        hint = " qpy.load returns a list of circuits: take one of them."
    raise TypeError(
        "An evolution must be one of the package's classes, such as TrotterEvolution, a circuit whose one "
        f"Parameter is the time, or a function from a time to a circuit. Got {type(box).__name__}.{hint}"
    )


def as_continuous(evolution: Evolution) -> Evolution:
    """Return a bound evolution whose circuit is not read as a product formula."""
    return replace(evolution, formula={}) if isinstance(evolution, CircuitEvolution) else evolution


def check_width(model: int, evolution: int) -> None:
    """Refuse a model whose width is not the evolution's."""
    if model != evolution:
        raise ValueError(
            f"The model's terms span {model} qubits, but the evolution has {evolution}. "
            "Give each term one letter for each qubit, padded with 'I'."
        )


def _as_circuit(gate: Gate) -> QuantumCircuit:
    circuit = QuantumCircuit(gate.num_qubits)
    circuit.append(gate, circuit.qubits)
    return circuit


def _plain(circuit: QuantumCircuit) -> QuantumCircuit:
    moved = [] if circuit.layout is None else circuit.layout.routing_permutation()
    if moved != sorted(moved):
        raise ValueError(
            "The transpiler routed the evolution with swaps, so its qubits end in other places than they "
            "began. Give the circuit as it was before transpiling, with backend=."
        )
    return plain_circuit(circuit, "evolution")


def _length(delay: Delay, time: float) -> float:
    length: ParameterExpression = delay.params[0]
    return float(length.bind(dict.fromkeys(length.parameters, time)))


def _common_grid(delays: list[Delay], backend: Any) -> tuple[float, float] | None:
    """Return the step and the least value of the times at which every delay lies on the device's grid."""
    dt: float = 0.0 if backend is None else backend.target.dt or 0.0
    step, least = delay_grid(backend.target) if dt else (1, 1)
    rates = {
        abs(_length(delay, 2.0) - _length(delay, 1.0))
        * (1 if delay.unit == "dt" else SECONDS[delay.unit] / dt)
        for delay in delays
        if dt or delay.unit == "dt"
    } - {0.0}
    if not rates:
        return None
    slowest = min(rates)
    ratios = (Fraction(rate / slowest).limit_denominator(_MAX_DENOMINATOR) for rate in rates)
    samples = step * math.lcm(*(ratio.denominator for ratio in ratios))
    return samples / slowest, samples * math.ceil(least / samples) / slowest


def _names(circuit: QuantumCircuit) -> str:
    names = [repr(parameter.name) for parameter in circuit.parameters]
    return ", ".join(names[:5] + ["…"] * (len(names) > 5))
