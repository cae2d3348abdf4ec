"""Flat-top microwave drives, whose width is the evolution time."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from qiskit import QuantumCircuit
from qiskit.circuit import Gate, Parameter
from qiskit.circuit.library import get_standard_gate_name_mapping

from ..model.numbers import plain_arguments
from ..model.waveform import ROUNDING, Level, Waveform, as_waveform, peak_of
from .base import Evolution


@dataclass(frozen=True)
class Drive:
    """One microwave tone on one qubit's drive line, for `PulseEvolution`.

    On resonance it adds (Ω/2)(X cos φ + Y sin φ) to H, where Ω is the amplitude times the line's strength.

    The amplitude and the detuning may each be a number, the name of one of the model's signals, or samples
    `(times, values)` with times in seconds. Samples span the flat top, and the edges keep their first and
    last values. The carrier's frame follows a swept or sampled detuning δ, as after `shift_frequency`, so the
    Hamiltonian has the term πδ·Z on that qubit. A cross-resonance pulse is linear in its amplitude only over
    a narrow range, because the control's Stark shift grows as the square.

    Args:
        qubit: The qubit whose line is driven.
        amplitude: The height of the flat top as a fraction of the line's full scale, from −1 to 1.
        phase: The phase φ, in radians.
        carrier: The qubit whose frequency and phase the tone follows, by default the driven one. For cross
            resonance, it is the target qubit.
        detuning: A shift that is added to the carrier's frequency, in Hz. The Hamiltonian is learned in the
            qubits' own frames, where a tone with a fixed detuning is not constant, so it gives a misfit.

    Example:
        >>> from qiskit_hamlearn import Drive
        >>> Drive(qubit=1, amplitude=0.2, carrier=0)  # cross resonance, with the control 1 and the target 0
        Drive(qubit=1, amplitude=0.2, phase=0.0, carrier=0, detuning=0.0)
    """

    qubit: int
    amplitude: Any
    phase: float = 0.0
    carrier: int | None = None
    detuning: Any = 0.0

    def __post_init__(self) -> None:
        if isinstance(self.carrier, numbers.Real) and float(self.carrier) > 1e6:
            raise ValueError(f"A carrier is a qubit's index, not a frequency. Got {self.carrier}.")
        vars(self).update(
            qubit=_whole(self.qubit, "A drive's qubit", least=0),
            carrier=None if self.carrier is None else _whole(self.carrier, "A drive's carrier", least=0),
            phase=_real(self.phase, "A drive's phase"),
            amplitude=_level(self.amplitude, "A drive's amplitude"),
            detuning=_level(self.detuning, "A drive's detuning"),
        )
        if self.height > 1:
            given = self.amplitude if isinstance(self.amplitude, float) else self.height
            raise ValueError(f"An amplitude is a fraction of full scale, from -1 to 1. Got {given}.")

    @property
    def height(self) -> float:
        """The largest size of the amplitude, or 0 while a signal has not set it."""
        return 0.0 if isinstance(self.amplitude, str) else peak_of(self.amplitude)

    @property
    def leads_frame(self) -> bool:
        """Whether the carrier's frame follows the detuning."""
        return not isinstance(self.detuning, float)

    def at(self, levels: Mapping[str, Level]) -> Drive:
        """Return the drive with values in place of its signals' names."""
        amplitude, detuning = self.amplitude, self.detuning
        if lacking := [
            each for each in (amplitude, detuning) if isinstance(each, str) and each not in levels
        ]:
            raise ValueError(
                f"The drive follows the signal {lacking[0]!r}, but the model has none of that name."
            )
        if isinstance(detuning, str):
            detuning = as_waveform(levels[detuning])
        return replace(
            self, amplitude=levels[amplitude] if isinstance(amplitude, str) else amplitude, detuning=detuning
        )

    def turned(self, times: ArrayLike) -> Any:
        """Return the radians that the detuning has added at times from the start of the flat top."""
        detuning = as_waveform(self.detuning)
        return 2 * np.pi * (detuning.integrals(times)[0] - detuning.integrals(0.0)[0])

    @property
    def frame(self) -> int:
        """The qubit whose frame the tone follows."""
        return self.qubit if self.carrier is None else self.carrier


@dataclass(frozen=True)
class Edge:
    """The rise of a pulse: half a Gaussian, stretched to run from 0 to 1. Times are in seconds."""

    duration: float
    sigma: float

    @property
    def _floor(self) -> float:
        return math.exp(-0.5 * (self.duration / self.sigma) ** 2)

    @property
    def area(self) -> float:
        """The width of a flat top with the same area."""
        if not self.duration:
            return 0.0
        gaussian = self.sigma * math.sqrt(math.pi / 2) * math.erf(self.duration / self.sigma / math.sqrt(2))
        return (gaussian - self._floor * self.duration) / (1 - self._floor)

    def height(self, times: ArrayLike) -> NDArray[np.float64]:
        """Return the envelope at times from the start of the rise."""
        gaussian = np.exp(-0.5 * ((np.asarray(times) - self.duration) / self.sigma) ** 2)
        return np.asarray((gaussian - self._floor) / (1 - self._floor))


class PulseGate(Gate):
    """An opaque gate whose one parameter is the width of the flat top, in seconds."""

    def __init__(
        self, name: str, num_qubits: int, width: float, drives: tuple[Drive, ...], edge: Edge
    ) -> None:
        super().__init__(name, num_qubits, [width])
        self.drives = drives
        self.edge = edge

    @property
    def fingerprint(self) -> str:
        """What tells this pulse from another of the same name and width, for a run that is resumed."""
        return repr((self.drives, self.edge))


class PulseEvolution(Evolution):
    """Microwave drives that rise together, stay flat for the evolution time, and fall together.

    The learned Hamiltonian is that of the flat top, in the qubits' own rotating frames, where it must be
    constant. Times are in seconds, and coefficients in radians per second. For cross resonance, keep the
    control qubit's Z in the model: the drive shifts its frequency, and that is often the largest term.

    The edges act even when the flat top has no width. The fit learns them as a time offset, and as a small
    rotation about each term before and after the flat top, so they do not bias the coefficients. The methods
    `"chebyshev"` and `"guaranteed"` take square pulses only. With many shots, steep edges can appear as a
    small missing term on an off-resonant qubit. A longer `rise`, with a `sigma` of a quarter of it, is
    smoother.

    In a circuit, the pulse is one opaque gate on all its qubits, whose parameter is the width in seconds. It
    runs on a `TransmonSampler`, on a backend whose target has a gate of this `name`, or on an OpenPulse
    control stack through `to_openqasm`. IBM's devices offer no such gate.

    Args:
        drives: One `Drive`, or a list of those that play together.
        dt: The hardware's sample time, in seconds.
        granularity: Widths and edges are rounded to multiples of this many samples.
        rise: The length of each edge, which is half a Gaussian, lowered to start at 0. With 0, the pulse is
            square.
        sigma: The standard deviation of that Gaussian, by default half of `rise`.
        num_qubits: The number of qubits, if there are spectators besides those that the drives name.
        physical_qubits: The device's qubit behind each of these qubits.
        max_time: The longest flat top to run.
        name: The name of the gate in circuits.

    Example:
        >>> from qiskit_hamlearn import Drive, HamiltonianLearner, Model, PulseEvolution, TransmonSampler
        >>> pub = PulseEvolution(Drive(0, amplitude=0.02), dt=0.5e-9), Model(["X", "Y", "Z"], bound=1e7)
        >>> transmon = TransmonSampler([5e9], drive_strengths=100e6, seed=1)
        >>> result = HamiltonianLearner(transmon, seed=1).run([pub], shots=10_000).result()[0]
        >>> print(f"{result.data.coeffs[0] / 3.1416e6:.1f} MHz")  # the Rabi frequency, θ/π
        2.0 MHz
    """

    @plain_arguments
    def __init__(
        self,
        drives: Drive | Iterable[Drive],
        *,
        dt: float,
        granularity: int = 16,
        rise: float = 32e-9,
        sigma: float | None = None,
        num_qubits: int | None = None,
        physical_qubits: Sequence[int] | None = None,
        max_time: float = 10e-6,
        name: str = "flat_top",
    ) -> None:
        self.drives = _checked_drives(drives)
        self.dt = _seconds(dt, "dt", most=1e-5)
        self.granularity = _whole(granularity, "The granularity", least=1)
        self.max_time = _seconds(max_time, "max_time", most=1.0)
        if self.max_time < self._step:
            raise ValueError(f"`max_time` must be at least one step of the grid, {self._step:.3g} s.")
        own = [
            each.end for d in self.drives for each in (d.amplitude, d.detuning) if isinstance(each, Waveform)
        ]
        if own and min(own) < self._step * (1 - ROUNDING):
            raise ValueError(
                f"A drive's samples end at {min(own):.3g} s, within the grid's first step, {self._step:.3g} "
                "s."
            )
        if own:
            self.max_time = min(
                self.max_time, math.floor(min(own) / self._step * (1 + ROUNDING)) * self._step
            )
        self.edge = self._edge(rise, sigma)
        needed = 1 + max(max(drive.qubit, drive.frame) for drive in self.drives)
        given = (
            num_qubits
            if num_qubits is not None
            else needed
            if physical_qubits is None
            else len(physical_qubits)
        )
        self.num_qubits = _whole(given, "The number of qubits that these drives need", least=needed)
        if physical_qubits is not None:
            self.physical_qubits = tuple(_whole(q, "A physical qubit", least=0) for q in physical_qubits)
            if not len(set(self.physical_qubits)) == len(physical_qubits) == self.num_qubits:
                raise ValueError(f"Give {self.num_qubits} distinct physical qubits. Got {physical_qubits}.")
        self.name = _checked_name(name)

    @property
    def _step(self) -> float:
        return self.dt * self.granularity

    def _edge(self, rise: float, sigma: float | None) -> Edge:
        if _real(rise, "`rise`") == 0:
            return Edge(0.0, self.dt)
        # Whole steps for each edge keep every flat top, and the whole pulse, on the grid.
        duration = max(1, round(_seconds(rise, "rise", most=1e-3) / self._step)) * self._step
        return Edge(
            duration, duration / 2 if sigma is None else _seconds(sigma, "sigma", most=1e3 * duration)
        )

    def signals_among(self, names: frozenset[str]) -> frozenset[str]:
        for drive in self.drives:
            drive.at(dict.fromkeys(names, 0.0))
        return frozenset(
            each for d in self.drives for each in (d.amplitude, d.detuning) if isinstance(each, str)
        )

    def check_levels(self) -> None:
        self.tones()

    def tones(self) -> tuple[Drive, ...]:
        """Return the drives with their signals' values."""
        return _checked_drives(drive.at(self.levels) for drive in self.drives)

    def snap(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        times = np.asarray(times, dtype=float)
        return np.where(times > 0, np.maximum(np.rint(times / self._step), 1) * self._step, 0.0)

    def process(self) -> dict[str, Any]:
        return {"kind": "pulse", "offset": 2 * self.edge.area, "unit": "s"}

    def bind(self, *, num_qubits: int, scale: float, backend: Any, smooth: bool) -> Evolution:
        if smooth and self.edge.duration:
            raise ValueError(
                "A pulse's edges act even at zero width, which would spoil a slope at time 0. "
                "Use method='fit', which learns the edges."
            )
        if scale * self.max_time < 1e-3:
            raise ValueError(
                f"A bound of {scale:g} is too small to rotate a qubit within {self.max_time:g} s. Pulses "
                "count in seconds: give the bound in radians per second."
            )
        if backend is not None:
            self._check_target(backend.target)
        return self

    def _check_target(self, target: Any) -> None:
        if self.name not in target.operation_names:
            raise ValueError(
                f"The backend offers no gate {self.name!r}. Give the `name` under which it has this pulse, "
                "run on a TransmonSampler, or export the plan with `to_openqasm`."
            )
        steps = self._step / ((target.dt or self.dt) * target.granularity)
        if target.dt and not math.isclose(steps, round(steps), rel_tol=1e-6):
            raise ValueError(
                f"The backend's grid has dt={target.dt!r} and granularity={target.granularity}. Give "
                "PulseEvolution these values."
            )

    def circuit(self, time: float) -> QuantumCircuit:
        circuit = QuantumCircuit(self.num_qubits)
        circuit.append(
            PulseGate(self.name, self.num_qubits, float(time), self.tones(), self.edge), circuit.qubits
        )
        return circuit

    def __repr__(self) -> str:
        return f"<PulseEvolution: {list(self.drives)} on {self.num_qubits} qubits, {self.edge}>"


def _level(value: Any, what: str) -> Level | str:
    """Return a number, a waveform, or the name of a signal."""
    if isinstance(value, (str, Parameter)):
        if not (name := getattr(value, "name", value)).isidentifier():
            raise TypeError(f"{what} must be a real number, samples, or a signal's name. Got {value!r}.")
        return str(name)
    return (
        Waveform.of(value, what)
        if isinstance(value, (tuple, list, Waveform)) or np.ndim(value)
        else _real(value, what)
    )


@plain_arguments
def _real(value: Any, what: str) -> float:
    if not isinstance(value, numbers.Real):
        raise TypeError(f"{what} must be a real number. Got {value!r}.")
    if not math.isfinite(value):
        raise ValueError(f"{what} must be finite. Got {value}.")
    return float(value)


@plain_arguments
def _whole(value: Any, what: str, *, least: int) -> int:
    if not isinstance(value, numbers.Integral):
        raise TypeError(f"{what} must be an integer. Got {value!r}.")
    if int(value) < least:
        raise ValueError(f"{what} must be at least {least}. Got {value}.")
    return int(value)


def _seconds(value: Any, name: str, *, most: float) -> float:
    if not 0 < (seconds := _real(value, f"`{name}`")) <= most:
        raise ValueError(f"`{name}` is in seconds, above 0 and at most {most:g}. Got {value}.")
    return seconds


def _checked_drives(drives: Drive | Iterable[Drive]) -> tuple[Drive, ...]:
    found = (drives,) if isinstance(drives, Drive) else tuple(drives)
    if not found:
        raise ValueError("A pulse needs at least one Drive. For a wait, use IdleEvolution.")
    if others := [drive for drive in found if not isinstance(drive, Drive)]:
        raise TypeError(f"`drives` must contain Drive objects. Got {others[0]!r}.")
    for qubit in {drive.qubit for drive in found}:
        if (total := sum(drive.height for drive in found if drive.qubit == qubit)) > 1 + 1e-12:
            raise ValueError(f"The amplitudes on qubit {qubit} add up to {total:g}, but the full scale is 1.")
    return found


def _checked_name(name: str) -> str:
    if not isinstance(name, str) or not re.fullmatch("[A-Za-z][A-Za-z0-9_]{0,63}", name):
        raise ValueError(
            f"A gate's name must be a letter, followed by letters, digits or underscores. Got {name!r}."
        )
    if name in get_standard_gate_name_mapping() or name in ("barrier", "unitary"):
        raise ValueError(f"{name!r} is a standard gate, which would run in place of the pulse. Use another.")
    return name
