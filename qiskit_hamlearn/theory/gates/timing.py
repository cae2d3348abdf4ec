"""How long a step lasts, and how much of it each qubit waits."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

from ...experiment.gates import Gates
from ...model.priors import DevicePriors


@dataclass(frozen=True, eq=False)
class Timing:
    """One step's two-qubit gates, each as early as it can run. Unknown durations count as 0.

    Attributes:
        span: The step's duration in seconds.
        busy: The seconds that each qubit spends in those gates.
        counts: Their number on each qubit, as `(qubit,)`, and on each pair.
    """

    span: float
    busy: dict[int, float]
    counts: dict[tuple[int, ...], float]

    @staticmethod
    def of(gates: Gates, priors: DevicePriors) -> Timing:
        clock: Counter[int] = Counter()
        busy: dict[int, float] = {}
        counts: dict[tuple[int, ...], float] = {}
        for gate in gates.per_step():
            if len(gate.qubits) == 2:
                seconds = gate.count * (gate.duration or 0.0)
                pulse = priors.pulse_duration * bool(seconds)  # about one stands beside each gate
                end = max(clock[qubit] for qubit in gate.qubits) + seconds + pulse
                counts[gate.support] = counts.get(gate.support, 0.0) + gate.count
                for qubit in gate.qubits:
                    clock[qubit] = end  # type: ignore[assignment]
                    busy[qubit] = busy.get(qubit, 0.0) + seconds
                    counts[qubit,] = counts.get((qubit,), 0.0) + gate.count
        return Timing(max(clock.values(), default=0.0), busy, counts)

    def each(self, qubits: tuple[int, ...]) -> float:
        """Return the step's duration over the number of gates on a qubit or a pair."""
        return self.span / self.counts.get(qubits, 1.0)

    def idle(self, qubit: int) -> float:
        """Return how long a qubit waits for each of its gates."""
        return (self.span - self.busy.get(qubit, 0.0)) / self.counts.get((qubit,), 1.0)
