"""Waiting: the evolution that a device performs when it is left alone."""

from __future__ import annotations

import math
import operator
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit
from qiskit.transpiler import Target

from ..experiment.coherence import Coherence
from ..model.devices import calibration
from ..model.numbers import plain_arguments
from ..model.words import counted
from .base import Evolution

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}
# Where a backend states none.
_TYPICAL_LIFETIME = 100e-6
_TYPICAL_READOUT_ERROR = 0.01
_TYPICAL_REPETITION_DELAY = 250e-6


class IdleEvolution(Evolution):
    """The evolution of a device whose qubits wait, made of delays on the device's timing grid.

    Times are in seconds. With `models.idle`, the plan has Ramsey and echo circuits, and one run gives every
    static ZZ, detuning, T1, T2, Ramsey T2, charge-parity splitting and readout error.

    Echoes need `method="fit"`, enough shots and time, and a model of only Z and ZZ terms with dissipators.
    If the plan has none, its notes say why. Slow noise and charge parity may then be mistaken for decay, and
    drift is not measured.

    Args:
        backend: The device.
        qubits: The physical qubit behind each of the model's qubits, by default the whole device. All other
            qubits stay in |0⟩.

    Attributes:
        physical_qubits: The chosen qubits, as a tuple.

    Example:
        >>> from qiskit_ibm_runtime.fake_provider import FakeAachen
        >>> from qiskit_hamlearn import DeviceTwin, HamiltonianLearner, IdleEvolution, models
        >>> backend, qubits = FakeAachen(), [0, 1]
        >>> pub = IdleEvolution(backend, qubits), models.idle(backend, qubits)
        >>> twin = DeviceTwin(backend, seed=1)
        >>> result = HamiltonianLearner(twin, seed=1).run([pub], shots=10_000).result()[0]
        >>> print(abs(result.data.t2 - twin.t2[qubits]) < 4 * result.data.t2_stds)
        [ True  True]
    """

    physical_qubits: tuple[int, ...]

    def __init__(self, backend: Any, qubits: Iterable[int] | None = None) -> None:
        target = getattr(backend, "target", None)
        if not isinstance(target, Target):
            raise TypeError(f"IdleEvolution needs a backend, such as FakeBoston(). Got {backend!r}.")
        if not target.dt or "delay" not in target.operation_names:
            raise ValueError(f"{backend.name} states no sample time dt or has no delay, so it cannot idle.")
        self.backend = backend
        self.physical_qubits = device_qubits(range(target.num_qubits) if qubits is None else qubits, backend)
        self.num_qubits = len(self.physical_qubits)
        self.coherence = _coherence(backend, self.physical_qubits)
        # A shot says most about a frequency at T2, and less at any later time.
        self.max_time = float(np.median(self.coherence.t2))

    def circuit(self, time: float) -> QuantumCircuit:
        target = self.backend.target
        circuit = QuantumCircuit(self.num_qubits)
        for qubit, physical in enumerate(self.physical_qubits):
            # A qubit that the provider marks as faulty has no instructions at all.
            if target.instruction_supported("delay", (physical,)):
                circuit.delay(round(time / target.dt), qubit, unit="dt")
        return circuit

    @property
    def follows_calibration(self) -> bool:
        # A subclass that writes its own circuits may put anything into them.
        return type(self).circuit is IdleEvolution.circuit

    def snap(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        target = self.backend.target
        return snap_to_grid(np.asarray(times) / target.dt, *delay_grid(target)) * float(target.dt)

    def process(self) -> dict[str, Any]:
        return {"unit": "s"}

    def __repr__(self) -> str:
        return f"<IdleEvolution: {counted(self.num_qubits, 'qubit')} of {self.backend.name}>"


def delay_grid(target: Target) -> tuple[int, int]:
    """Return the step and the least length of a delay, in samples, that keep later gates aligned."""
    step = math.lcm(target.granularity or 1, target.pulse_alignment or 1, target.acquire_alignment or 1)
    return step, step * math.ceil((target.min_length or 1) / step)


def snap_to_grid(times: NDArray[np.float64], step: float, least: float) -> NDArray[np.float64]:
    """Round positive times to a multiple of `step` that is at least `least`."""
    times = np.asarray(times, dtype=float)
    return np.where(times > 0, np.maximum(np.rint(times / step), round(least / step)) * step, 0.0)


@plain_arguments
def device_qubits(qubits: Iterable[int], backend: Any) -> tuple[int, ...]:
    """Return distinct qubits of a device as a tuple."""
    try:
        chosen = tuple(map(operator.index, qubits))
    except TypeError:
        raise TypeError(f"Physical qubits come as a list of whole numbers. Got {qubits!r}.") from None
    width = backend.target.num_qubits
    if not chosen or len(set(chosen)) < len(chosen) or not all(0 <= q < width for q in chosen):
        raise ValueError(f"Choose distinct qubits of {backend.name}, from 0 to {width - 1}. Got {chosen}.")
    return chosen


def _coherence(backend: Any, qubits: tuple[int, ...]) -> Coherence:
    def filled(figures: NDArray[np.float64], typical: float) -> NDArray[np.float64]:
        own = figures[list(qubits)]
        known = np.isfinite(own)
        return np.where(known, own, np.median(own[known]) if known.any() else typical)

    stated, place = calibration(backend), {physical: qubit for qubit, physical in enumerate(qubits)}
    pairs = ((place[a], place[b]) for a, b in stated.zz if a in place and b in place)
    return Coherence(
        t1=filled(stated.t1, _TYPICAL_LIFETIME),
        t2=filled(stated.t2, _TYPICAL_LIFETIME),
        readout=filled(stated.readout, _TYPICAL_READOUT_ERROR),
        repetition_delay=getattr(backend, "default_rep_delay", None) or _TYPICAL_REPETITION_DELAY,
        edges=tuple((min(pair), max(pair)) for pair in pairs),
    )
