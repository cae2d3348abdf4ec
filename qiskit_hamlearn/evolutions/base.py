"""What the learner asks of a black box."""

from __future__ import annotations

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit

from ..experiment.coherence import Coherence
from ..experiment.gates import Gates
from ..experiment.process import Process
from ..experiment.sequence import Sequence
from ..model.flat import unflattened
from ..model.model import Model
from ..model.waveform import Level
from .pulses import append_rotations

# A slice may miss a possible time by rounding, and by no more.
_GRID_TOLERANCE = 1e-9


class Evolution(ABC):
    """A black box: which times are possible, and the circuit for one.

    The learner calls `driven_by` and `bind`, plans with `process`, `snap` and `max_time`, calls `refine`, and
    then asks for the `sequenced` circuit of each run. `bind` and `refine` return copies.

    Attributes:
        num_qubits: The width of the system.
        backend: The device that the evolution belongs to, if any.
        physical_qubits: Where on that device it must run, if that is fixed.
        max_time: The longest time worth running.
        coherence: If it is a device's delays, what the provider says of the qubits.
        gates: What it is made of, once the learner has found that its gates may be noisy.
        notes: What the result must say of it.
        source: What makes its circuits, where the plan depends on more than `process` and `snap`.
        levels: What its signals do in the next `circuit`.
        in_layers: Whether its time counts the copies of a layer.
    """

    num_qubits: int
    backend: Any = None
    physical_qubits: tuple[int, ...] | None = None
    max_time: float = math.inf
    coherence: Coherence | None = None
    gates: Gates | None = None
    notes: tuple[str, ...] = ()
    source: Any = None
    levels: Mapping[str, Level] = MappingProxyType({})
    in_layers = False

    @abstractmethod
    def circuit(self, time: float) -> QuantumCircuit:
        """Return the evolution for a snapped, positive time, with no parameter and no measurement."""

    def sequenced(self, sequence: Sequence, time: float) -> QuantumCircuit:
        """Return slices of the evolution that last `time` in all, with the sequence's gates between them.

        Barriers part slices from gates, so that no transpiler merges them and all qubits keep in step.
        """
        blocks = list(self.at(dict(sequence.signals))._blocks(sequence, time))
        if len(blocks) * sequence.repeats == 1:
            return blocks[0]
        cycle = QuantumCircuit(max((block.num_qubits for block in blocks), default=self.num_qubits))
        for number, block in enumerate(blocks):
            cycle.metadata = (
                block.metadata | cycle.metadata
            )  # A function's circuits state their qubits there.
            if number:
                cycle.barrier()
            cycle.compose(block, range(block.num_qubits), inplace=True)
        circuit = cycle.copy()
        for _ in range(sequence.repeats - 1):
            circuit.barrier()
            circuit.compose(cycle, inplace=True, copy=False)
        return circuit

    def driven_by(self, model: Model, *, to_run: bool) -> Evolution:
        """Return the evolution with the model's shapes, and with each swept signal at its largest value.

        Args:
            to_run: Whether circuits will be made. Else the evolution only says how recorded data were taken.
        """
        signals = unflattened(model).signals
        levels: dict[str, Level] = {
            each.name: each.shape or max(each.values or (1.0,), key=abs) for each in signals
        }
        taken = self.signals_among(frozenset(levels))
        for signal in signals if to_run else ():
            if not (signal.shape or signal.values):
                raise ValueError(
                    f"The signal {signal.name!r} has neither `values` nor a `shape`, so it can only come "
                    "from recorded data. To run it, give it one of them."
                )
            if signal.values and signal.name not in taken:
                raise ValueError(
                    f"The model sweeps the signal {signal.name!r}, but the evolution takes none of that "
                    "name. A circuit or a layer takes it as a Parameter, a function as a keyword, a "
                    "TrotterEvolution in `signals=`, and a Drive as its amplitude or detuning."
                )
        driven = self.at({name: levels[name] for name in taken})
        for signal in signals if to_run else ():
            for value in signal.values or ():
                driven.at({signal.name: value}).check_levels()
        driven.check_levels()
        return driven

    def signals_among(self, names: frozenset[str]) -> frozenset[str]:
        """Return those of the names that it takes as signals. Refuse if it needs another."""
        return frozenset()

    def at(self, levels: Mapping[str, Level]) -> Evolution:
        """Return a copy whose circuits have these values or waveforms of its signals."""
        if not levels:
            return self
        other = copy.copy(self)
        vars(other)["levels"] = {**self.levels, **levels}
        return other

    def check_levels(self) -> None:
        """Refuse `levels` that it cannot run."""
        return

    def in_steps(self, time: float, steps: int) -> QuantumCircuit:
        """Return the evolution as this many product steps. At time 0 they have their gates, with no angle."""
        raise ValueError(f"{type(self).__name__} has no product steps, so it cannot take {steps} of them.")

    def _blocks(self, sequence: Sequence, time: float) -> Iterator[QuantumCircuit]:
        """Yield the slices and the layers of gates of one repeat."""
        slices: dict[float, QuantumCircuit] = {}
        for segment in sequence.segments:
            if segment.stage is not None:
                raise ValueError(
                    "A black box can only run as a whole, so a circuit cannot contain just one part of it."
                )
            if segment.share and (time or sequence.steps):
                if segment.share not in slices:
                    slices[segment.share] = self._slice(sequence.duration(segment, time), sequence.steps)
                yield slices[segment.share]
            if segment.gates:
                layer = QuantumCircuit(self.num_qubits)
                append_rotations(layer, segment.gates)
                yield layer

    def _slice(self, duration: float, steps: int | None) -> QuantumCircuit:
        possible = float(self.snap(np.array([duration]))[0])
        if not math.isclose(possible, duration, rel_tol=_GRID_TOLERANCE):
            raise ValueError(
                f"The evolution cannot run a slice of {duration:.9g}: the nearest that it offers is "
                f"{possible:.9g}. Round each slice to a possible time, and not only their sum."
            )
        return self.circuit(possible) if steps is None else self.in_steps(possible, steps)

    @property
    def follows_calibration(self) -> bool:
        """Whether the backend and the qubits define it, so that its circuits vary only with their health."""
        return False

    def reversible(self, time: float) -> bool:
        """Tell whether `circuit(-time)` undoes `circuit(time)`, gate by gate."""
        return False

    def snap(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the nearest possible times. 0 stays 0, and a positive time stays positive."""
        return np.asarray(times, dtype=float)

    def process(self) -> dict[str, Any]:
        """Return the keywords of `Process` that say how time acts. They hold no coefficient."""
        return {}

    def described(self) -> Process:
        """Return the process, with its gates."""
        return Process(**self.process(), gates=self.gates)

    def made_of(self, gates: Gates | None) -> Evolution:
        """Return a copy that knows its noisy gates."""
        known = copy.copy(self)
        vars(known)["gates"] = gates
        return known

    def bind(self, *, num_qubits: int, scale: float, backend: Any, smooth: bool) -> Evolution:
        """Adapt to the experiment, before it is planned.

        Args:
            num_qubits: The model's width. The learner compares it with that of the result.
            scale: The largest |θ| that the model allows.
            backend: The device that circuits are compiled for, or None.
            smooth: Whether a slope is read, so that the signal must be smooth in time.
        """
        return self

    def refine(self, *, max_time: float, tolerance: float) -> Evolution:
        """Keep the error that `process` does not describe well under `tolerance`, in units of θ."""
        return self
