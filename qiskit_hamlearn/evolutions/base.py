"""What the learner asks of a black box."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit


class Evolution(ABC):
    """A black box: which times are possible, and the circuit for one.

    The learner calls `bind`, plans with `process`, `snap` and `max_time`, calls `refine`, and then asks
    for a `circuit` at each positive time. `bind` and `refine` return copies.

    Attributes:
        num_qubits: The width of the system.
        backend: The device that the evolution belongs to, if any.
        physical_qubits: Where on that device it must run, if that is fixed.
        max_time: The longest time worth running.
    """

    num_qubits: int
    backend: Any = None
    physical_qubits: tuple[int, ...] | None = None
    max_time: float = math.inf

    @abstractmethod
    def circuit(self, time: float) -> QuantumCircuit:
        """Return the evolution for a snapped, positive time, with no parameter and no measurement."""

    def snap(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the nearest possible times. 0 stays 0, and a positive time stays positive."""
        return np.asarray(times, dtype=float)

    def process(self) -> dict[str, Any]:
        """Return the keywords of `Process` that say how time acts. They hold no coefficient."""
        return {}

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
