"""Coupled three-level transmons under flat-top drives, solved with QuTiP.

H = Σ ω n + (α/2) n(n − 1) + Σ J (a†b + ab†) + Σ (Ω/2) s(t) (a† e^{i(φ − ω_d t)} + h.c.), with the
rotating-wave approximation. Inside this module times are in ns, which keeps the solver's numbers near 1.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from ...evolutions.pulse import Drive, Edge
from ...model.waveform import Waveform, value_at

try:
    import qutip
except ImportError:  # Only making a sampler needs it: `import *` and help() must work without.
    qutip = None

Matrix = NDArray[np.complex128]

LEVELS = 3
_NS = 1e-9
_PER_HZ = 2 * math.pi * _NS
_FINEST_STEP = 0.05
_SOLVER = {"atol": 1e-10, "rtol": 1e-9, "nsteps": 10**8, "method": "dop853"}


class Transmons:
    """The undriven system. A state's index has qubit 0 as its least significant digit, in base 3."""

    def __init__(
        self,
        frequencies: NDArray[np.float64],
        anharmonicities: NDArray[np.float64],
        couplings: Mapping[tuple[int, int], float],
        drive_strengths: NDArray[np.float64],
    ) -> None:
        if qutip is None:
            raise ImportError("TransmonSampler needs QuTiP: pip install 'qiskit-hamlearn[pulse]'.")
        width = len(frequencies)
        self.lowering = [
            qutip.expand_operator(qutip.destroy(LEVELS), [LEVELS] * width, width - 1 - q)
            for q in range(width)
        ]
        counts = [a.dag() * a for a in self.lowering]
        self.number = sum(counts)
        self.static: Any = _PER_HZ * sum(
            float(f) * n + float(alpha) / 2 * n * (n - 1)
            for f, alpha, n in zip(frequencies, anharmonicities, counts, strict=True)
        )
        for (i, j), coupling in couplings.items():
            hop = self.lowering[i].dag() * self.lowering[j]
            self.static += _PER_HZ * coupling * (hop + hop.dag())
        self.strengths = _PER_HZ * drive_strengths
        self.levels = np.arange(LEVELS**width)[:, None] // LEVELS ** np.arange(width) % LEVELS
        energies, self.dressed = _dressed_states(self.static.full(), self.levels)
        # Each qubit is calibrated with the others in |0⟩.
        self.frames = energies[LEVELS ** np.arange(width)] - energies[0]

    def pulse(self, drives: Sequence[Drive], edge: Edge) -> Callable[[float], Matrix]:
        """Map a width in seconds to the propagator, on dressed states and in the qubits' frames."""
        carriers = [self.frames[d.frame] + _PER_HZ * float(value_at(d.detuning, 0.0)) for d in drives]
        rise = edge.duration / _NS
        sampled = [each for d in drives for each in (d.amplitude, d.detuning) if isinstance(each, Waveform)]
        sampled = [each for each in sampled if np.ptp(each.values)]
        # The solver must not step over a waveform's features.
        step = min((np.diff(np.unique(each.times)).min() / _NS for each in sampled), default=0.0)
        options = _SOLVER | {"max_step": max(step, _FINEST_STEP) if sampled else 0.0}

        def evolve(envelope: Callable[[float], float], start: float, stop: float, width: float) -> Any:
            if stop == start:
                return qutip.qeye_like(self.static)
            hamiltonian = self._driven(drives, carriers[0], envelope, rise, width)
            return qutip.propagator(hamiltonian, [start, stop], options=options)[-1]

        def fall(width: float) -> Any:
            end = width + 2 * rise
            return evolve(lambda t: float(edge.height((end - t) * _NS)), rise + width, end, width)

        up = evolve(lambda t: float(edge.height(t * _NS)), 0.0, rise, 0.0)
        # With one carrier, the top is constant in its frame and the fall is the same at every width.
        down = fall(0.0) if len(set(carriers)) == 1 and not sampled else None

        def propagator(seconds: float) -> Matrix:
            width = seconds / _NS
            if down is None:
                whole = fall(width) * evolve(lambda t: 1.0, rise, rise + width, width) * up
            else:
                top = self._driven(drives, carriers[0], lambda t: 1.0, rise, width)(0.0)
                whole = down * (-1j * width * top).expm() * up
            angles = (width + 2 * rise) * (self.frames - carriers[0])
            for qubit, drive in {d.frame: d for d in drives[::-1] if d.leads_frame}.items():
                angles[qubit] += _gained(drive, rise, width)(width + 2 * rise)
            phases = np.exp(1j * self.levels @ angles)
            return np.asarray(phases[:, None] * (self.dressed.conj().T @ whole.full() @ self.dressed))

        return propagator

    def _driven(
        self,
        drives: Sequence[Drive],
        frame: float,
        envelope: Callable[[float], float],
        rise: float,
        width: float,
    ) -> Any:
        """Return H(t) in a frame of this frequency."""
        total = qutip.QobjEvo(self.static - frame * self.number)
        for drive in drives:
            height = self.strengths[drive.qubit] / 2 * cmath.exp(1j * drive.phase)
            tone = _tone(drive, height, self.frames[drive.frame] - frame, envelope, rise, width)
            half = qutip.QobjEvo([self.lowering[drive.qubit].dag(), tone])
            total += half + half.dag()
        return total


def _gained(drive: Drive, rise: float, width: float) -> Callable[[float], float]:
    """Map a time from the pulse's start to the phase that the detuning has added. Edges hold its ends."""
    first, last = (_PER_HZ * float(value_at(drive.detuning, time * _NS)) for time in (0.0, width))
    if not (drive.leads_frame and np.ptp(drive.detuning.values)):
        return lambda t: first * t
    return lambda t: (
        first * min(t, rise)
        + float(drive.turned(min(max(t - rise, 0.0), width) * _NS))
        + last * max(t - rise - width, 0.0)
    )


def _tone(
    drive: Drive,
    height: complex,
    offset: float,
    envelope: Callable[[float], float],
    rise: float,
    width: float,
) -> Callable[[float], complex]:
    gained, level = _gained(drive, rise, width), drive.amplitude

    def tone(t: float) -> complex:
        amplitude = level if isinstance(level, float) else level(min(max(t - rise, 0.0), width) * _NS)
        return complex(height * amplitude * envelope(t) * cmath.exp(-1j * (offset * t + gained(t))))

    return tone


def _dressed_states(static: Matrix, levels: NDArray[np.int64]) -> tuple[NDArray[np.float64], Matrix]:
    """Return the energies and eigenstates, each in the place and with the phase of its bare state."""
    energies, vectors = np.linalg.eigh(static)
    order = linear_sum_assignment(np.abs(vectors) ** 2, maximize=True)[1]
    energies, vectors = energies[order], vectors[:, order]
    overlaps = np.diag(vectors)
    if (np.abs(overlaps[levels.max(axis=1) < 2]) ** 2).min() < 0.6:
        raise ValueError(
            "These transmons are so near a resonance that their states no longer belong to single qubits. "
            "Move the frequencies apart, or weaken the couplings."
        )
    return energies, vectors * np.exp(-1j * np.angle(overlaps))
