"""What a planner is asked, and what it answers."""

from __future__ import annotations

import html
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq
from scipy.special import ndtr

from ..model.graph import Partitions
from ..model.model import Model, content_of
from ..model.priors import TRANSMONS, DevicePriors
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


_NO_SIZE = Size(0, 0)


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """An experiment, before any shot is taken.

    Attributes:
        partitions: The indices of the terms that are probed together.
        expected_error: The typical (median) largest error over the coefficients. For the
            guaranteed method, the proved bound.
        resolution: The smallest standard error expected, under which an evolution keeps its own error.
        protocol: JSON data that the record passes on to the estimator.
        notes: What the user should know about the plan.
        qpu_seconds: The time that a QPU would bill.
        evolution: The black box, as the learner will run it.
        analysis_seconds: About how long one core would take for the fit, or NaN if that is not estimated.
        size: That of the largest circuit, or what finds it if the circuits have not been built yet.
        most_shots: For the first of several rounds, the most shots of all, and `most_qpu_seconds` their time.
    """

    model: Model
    method: str
    settings: Settings
    partitions: Partitions
    expected_error: float
    resolution: float
    protocol: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    qpu_seconds: float = math.nan
    evolution: Any = None
    analysis_seconds: float = math.nan
    size: Size | Callable[[], Size] = _NO_SIZE
    most_shots: int | None = None
    most_qpu_seconds: float | None = None

    @cached_property
    def _size(self) -> Size:
        return self.size() if callable(self.size) else self.size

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
        rows = {
            "method": self.method,
            "model": f"{content_of(self.model)} on {self.model.num_qubits:,} qubits",
            "shots": f"{self.shots:,}",
            "circuits": f"{self.num_circuits:,}",
            "partitions": f"{len(self.partitions):,}",
            "times": ", ".join(f"{time:.3g}" for time in self.times),
            "expected error": f"{self.expected_error:.3g}",
            "QPU seconds": f"{self.qpu_seconds:,.1f}",
        }
        if self.most_shots is not None:
            del rows["expected error"], rows["partitions"]
            rows["all rounds"] = (
                f"at most {self.most_shots:,} shots and {self.most_qpu_seconds:,.0f} QPU seconds"
            )
        if not callable(self.size) and self.depth:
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
