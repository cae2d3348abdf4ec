"""What a planner is asked, and what it answers."""

from __future__ import annotations

import html
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit
from scipy.optimize import brentq
from scipy.special import ndtr

from ..model.graph import Partitions
from ..model.model import Model, content_of
from ..model.priors import TRANSMONS, DevicePriors
from ..model.words import counted
from ..progress import rough_duration
from .belief import Belief
from .coherence import Coherence
from .process import Process
from .settings import Settings

CHECK_GROUP = -2
"""The group of the settings that only check the model, and from which a slope method reads no coefficient."""


@dataclass(frozen=True, eq=False)
class Request:
    """All that a planner may know. It has `shots`, or else a `precision` to reach.

    Attributes:
        snap: Maps times to the nearest that the evolution can run, and 0 to 0.
        max_time: The longest time that the evolution offers.
        circuit_cost: How many shots cost as much as one more distinct circuit.
        seed: Of the planner's random choices.
        coherence: For a device that idles, and so can run echoes.
        gate_error: The backend's typical error of a two-qubit gate, or 0 if none is known.
        control: Whether one-qubit gates may stand between slices of the evolution.
        time_limit: The user's cap on one circuit's evolution.
        reversible: Tells whether the circuit at a time can be run backward.
        constant_rotations: Whether the black box may turn the qubits even at time 0.
        priors: The usual sizes of the device's flaws.
        readout: Each qubit's calibrated readout error, with NaN for an unknown one.
        rough: Whether the shots are only a first look, from which later ones will be planned.
        belief: What earlier shots have told. The errors and the precision are then those of all shots.
    """

    model: Model
    shots: int | None = None
    precision: float | None = None
    failure_probability: float = 0.05
    process: Process = field(default_factory=Process)
    snap: Callable[[NDArray[np.float64]], NDArray[np.float64]] = np.asarray
    max_time: float = math.inf
    circuit_cost: float = 1000.0
    seed: int = 0
    coherence: Coherence | None = None
    gate_error: float = 0.0
    control: bool = False
    time_limit: float = math.inf
    reversible: Callable[[float], bool] = lambda time: False
    constant_rotations: bool = False
    priors: DevicePriors = TRANSMONS
    readout: NDArray[np.float64] | None = None
    rough: bool = False
    belief: Belief | None = None

    @property
    def follows(self) -> bool:
        """Whether the shots may rely on the short times of earlier ones."""
        return self.belief is not None and self.belief.joined


class Size(NamedTuple):
    """Of a circuit, with its preparation and its measurement."""

    depth: int
    two_qubit_gates: int


class Handover(Protocol):
    """What builds a plan's circuits for a user, and reads their counts."""

    def size(self, settings: Settings) -> Size:
        """Return that of the largest circuit."""

    def sweeps(
        self, settings: Settings
    ) -> Iterator[tuple[QuantumCircuit, NDArray[np.intp], NDArray[np.float64]]]:
        """Yield each circuit with free angles, the settings that it serves, and a row of angles for each."""

    def blank(self) -> Any:
        """Return the record with no setting."""

    def record(self, settings: Settings, counts: Any) -> Any:
        """Return the record of each setting's counts."""


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """An experiment before any shot is taken, as `HamiltonianLearner.plan` returns it.

    Print it for a summary. To run it through another service or control stack, take `circuits` and give their
    counts to `record`. Do not optimise, twirl or decouple the circuits, because that changes the evolution
    that is to be learned.

    Attributes:
        model: The `Model` to be learned.
        method: The name of the method.
        shots: The total number of shots.
        num_circuits: The number of distinct circuits.
        circuits: A list of pairs `(circuit, shots)`. With a device, they are the circuits that `run` would
            submit, in its gates and on its physical qubits. Without one they use Qiskit's standard gates, but
            a matrix, a noise channel or a pulse stays as it is. Every circuit measures the same qubits, in
            ascending order, into the register `meas`.
        times: The distinct evolution times in ascending order, or for Gibbs states the values of β. Those of
            calibration, reference and check circuits are left out.
        total_time: The evolution time, summed over all shots.
        partitions: The groups of terms that are measured in the same circuits, as indices into `model.terms`.
        expected_error: The median of the largest error over all coefficients, for typical Hamiltonians within
            the bounds. For `"guaranteed"` it is the proved bound.
        qpu_seconds: The estimated QPU time: 2 s for each job, plus the repetition delay and the circuit's
            duration for each shot. Without a device, it assumes a repetition delay of 250 µs and gates that
            take no time.
        analysis_seconds: The estimated time of the fit on one core, or NaN if there is no estimate.
        depth: The depth of the deepest circuit, in the device's gates if there is a device.
        two_qubit_gates: The largest number of two-qubit gates in one circuit.
        notes: Sentences on what you should know before you run the plan.
        most_shots: With `adaptive=True`, the most shots that all rounds together may take, and otherwise
            `None`. With a `precision`, it follows from the learner's `max_shots`, so set that to what you
            would pay for.
        most_qpu_seconds: Likewise, the most QPU time that all rounds may take.

    Example:
        >>> from qiskit.quantum_info import SparsePauliOp
        >>> from qiskit_hamlearn import AerMPSSampler, HamiltonianLearner, Model, TrotterEvolution
        >>> hidden = SparsePauliOp(["ZZ", "IX", "YI"], [0.8, 0.3, -0.6])
        >>> pub = TrotterEvolution(hidden), Model(hidden, bound=1)
        >>> plan = HamiltonianLearner(AerMPSSampler(), seed=1).plan(pub, shots=10_000)
        >>> print(plan)
        Plan
          method          fit
          model           3 terms on 2 qubits
          shots           ...
        >>> sum(shots for circuit, shots in plan.circuits) == plan.shots
        True
    """

    model: Model
    method: str
    settings: Settings
    partitions: Partitions
    expected_error: float
    resolution: float  # the smallest standard error expected, which the evolution's own error must stay under
    protocol: Mapping[str, Any] = field(default_factory=dict)  # JSON data for the estimator
    notes: tuple[str, ...] = ()
    qpu_seconds: float = math.nan
    evolution: Any = None  # the black box, as the learner will run it
    analysis_seconds: float = math.nan
    size: Size | None = None  # of the largest circuit, if the circuits were compiled for a device
    most_shots: int | None = None
    most_qpu_seconds: float | None = None
    _handover: Handover | None = None

    @cached_property
    def circuits(self) -> list[tuple[QuantumCircuit, int]]:
        """Each circuit with its shots, in the device's gates if there is a device, and else in standard ones.

        All read the same qubits, in rising order, into the register `meas`.
        """
        bound: dict[int, QuantumCircuit] = {}
        for sweep, rows, table in self._handed().sweeps(self.settings) if self.num_circuits else ():
            for row, angles in zip(rows.tolist(), table, strict=True):
                circuit = bound[row] = sweep.assign_parameters(angles)
                circuit.name, circuit.metadata = f"setting_{row}", {"setting": row}
        return [(bound[row], shots) for row, shots in enumerate(self.settings.shots.tolist())]

    def record(self, counts: Iterable[Any]) -> Any:
        """Return the record of this plan's circuits, from counts that you have taken yourself.

        Counts in another order than the circuits are refused if their numbers of shots show it. Otherwise the
        fit fails, with the finding `counts_order`. The record does not know when each circuit ran, so the
        drift of an idle device can go unseen. Run such circuits in a random order, or in several passes.

        With `adaptive=True` the plan is the first round. Give its record as `previous=` to plan the next
        shots.

        Args:
            counts: One dict of counts or one `BitArray` for each of `circuits`, in their order. An outcome is
                a string of bits with bit 0 rightmost, a string that begins with `0x` or `0b`, or an integer.
                A circuit may have more or fewer shots than planned, and `{}` stands for one that did not run.

        Returns:
            A `Record`, for `analyze`.

        Raises:
            ValueError: If there are too few or too many sets of counts, if the outcomes have another width,
                or if probabilities are given in place of counts.

        Example:
            >>> from qiskit.quantum_info import SparsePauliOp
            >>> from qiskit_aer import AerSimulator
            >>> from qiskit_hamlearn import AerMPSSampler, HamiltonianLearner, Model, TrotterEvolution
            >>> from qiskit_hamlearn import analyze
            >>> pub = TrotterEvolution(SparsePauliOp(["X", "Z"], [0.7, -0.4])), Model(["X", "Z"], bound=1)
            >>> plan = HamiltonianLearner(AerMPSSampler(), seed=1).plan(pub, shots=10_000)
            >>> counts = [
            ...     AerSimulator(seed_simulator=10_000 * k).run(circuit, shots=shots).result().get_counts()
            ...     for k, (circuit, shots) in enumerate(plan.circuits)
            ... ]
            >>> print(analyze(plan.record(counts)).data.coeffs.round(1))
            [ 0.7 -0.4]
        """
        return self._handed().record(self.settings, counts)

    def _handed(self) -> Handover:
        if self._handover is None:
            raise ValueError("This plan has no circuits to run.")
        return self._handover

    @cached_property
    def _size(self) -> Size:
        return self.size or (self._handover.size(self.settings) if self._handover else Size(0, 0))

    @property
    def depth(self) -> int:
        """The depth of the deepest circuit, in the device's gates if there is a device."""
        return self._size.depth

    @property
    def two_qubit_gates(self) -> int:
        """The most two-qubit gates in one circuit."""
        return self._size.two_qubit_gates

    @property
    def shots(self) -> int:
        return sum(self.settings.shots.tolist())

    @property
    def total_time(self) -> float:
        """The evolution time, summed over all shots."""
        return float(self.settings.times @ self.settings.shots)

    @property
    def num_circuits(self) -> int:
        return len(self.settings)

    @property
    def times(self) -> NDArray[np.float64]:
        """The distinct evolution times, rising. Circuits for readout, reference and checks are left out."""
        times = self.settings.times
        reference = (times == self.protocol.get("reference_time")) & (self.settings.groups < 0)
        return np.unique(times[(times > 0) & ~reference & (self.settings.groups != CHECK_GROUP)])

    def _rows(self) -> dict[str, str]:
        unit = "" if self.evolution is None else self.evolution.described().unit
        rows = {
            "method": self.method,
            "model": f"{content_of(self.model)} on {counted(self.model.num_qubits, 'qubit')}",
            "shots": f"{self.shots:,}",
            "circuits": f"{self.num_circuits:,}",
            "partitions": f"{len(self.partitions):,}",
            "times": ", ".join(f"{time:.3g}" for time in self.times) + f" ({unit})" * bool(unit),
            "expected error": f"{self.expected_error:.3g}" + f" rad/{unit}" * bool(unit),
            "QPU seconds": f"{self.qpu_seconds:,.1f}",
        }
        if self.most_shots is not None:
            del rows["expected error"], rows["partitions"]
            rows["all rounds"] = (
                f"at most {self.most_shots:,} shots and {self.most_qpu_seconds:,.0f} QPU seconds"
            )
        if self.size:
            rows["largest circuit"] = f"depth {self.depth:,}, with {self.two_qubit_gates:,} two-qubit gates"
        if math.isfinite(self.analysis_seconds):
            rows["analysis"] = f"about {rough_duration(self.analysis_seconds)} of one core"
        return rows | ({"notes": " ".join(self.notes)} if self.notes else {})

    def __repr__(self) -> str:
        return "\n".join(["Plan", *(f"  {name:<16}{text}" for name, text in self._rows().items())])

    def _repr_html_(self) -> str:
        rows = (
            f"<tr><th>{name}</th><td>{html.escape(text)}</td></tr>" for name, text in self._rows().items()
        )
        return f"<table><caption>Plan</caption>{''.join(rows)}</table>"


def largest_error(stds: NDArray[np.float64], *, failure_probability: float = 0.5) -> float:
    """Return the error that the largest of independent normal errors passes with the given probability."""
    if not np.isfinite(stds).all():
        return math.inf
    scaled = np.maximum(stds / stds.max(), 1e-12)

    def excess(error: float) -> float:
        return float(np.log1p(-2 * ndtr(-error / scaled)).sum() - math.log1p(-failure_probability))

    return float(stds.max() * brentq(excess, 1e-12, 40))
