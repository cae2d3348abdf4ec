"""Exhaustive scans of χ², for one qubit's frequency and beat, or for one edge's ZZ.

With a coefficient moved by Δ and an envelope E, readings are E(t) [a cos 2Δt + b sin 2Δt]. So
χ² = const − 2 Σ_t E L(Δ, t) + Σ_t E² Q(Δ, t), which for all Δ and all envelopes is two matrix products.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...theory.layout import Floats
from .signals import Signals

STEP_ANGLE = 0.4  # radians at the longest time between two points of a grid: well within a descent's reach


@dataclass(frozen=True, eq=False)
class Trace:
    """The sums over the shots of ya, yb, a², ab and b², at each of the `times`."""

    times: Floats
    sums: Floats

    @staticmethod
    def of(times: Floats, shots: Floats, y: Floats, a: Floats, b: Floats) -> Trace:
        distinct, index = np.unique(times, return_inverse=True)
        terms = (y * a, y * b, a * a, a * b, b * b)
        return Trace(distinct, np.array([np.bincount(index, shots * term, len(distinct)) for term in terms]))

    def turned(self, shifts: Floats) -> tuple[Floats, Floats]:
        """Return L and Q by shift and time."""
        ya, yb, aa, ab, bb = self.sums
        angles = 2 * np.outer(shifts, self.times)
        cos, sin = np.cos(angles), np.sin(angles)
        return ya * cos + yb * sin, aa * cos**2 + 2 * ab * cos * sin + bb * sin**2


class Beats(NamedTuple):
    """The least χ², up to a constant, by shift of θ_Z and by beat 2πν, and the decay that gives it."""

    shifts: Floats
    beats: Floats
    costs: Floats
    decays: Floats


def ramsey_traces(signals: Signals) -> dict[int, Trace]:
    """Return the plain delays of each qubit that has any."""
    usable = signals.ramsey & (signals.shots > 0)
    arrays = signals.shots, signals.observed, signals.in_phase, signals.quadrature
    return {
        qubit: Trace.of(signals.settings.times[rows], *(array[rows, qubit] for array in arrays))
        for qubit, rows in enumerate(usable.T)
        if rows.any()
    }


def edge_trace(signals: Signals, edge: tuple[int, ...]) -> Trace:
    """Return the readings in which one end is a probe, and the other stands along Z and sets its sense."""
    settings, parts = signals.settings, []
    for probe, other in (edge, edge[::-1]):
        across = np.isin(settings.axes[:, probe], (1, 2)) & (settings.axes[:, other] == 3)
        arrays = signals.shots, signals.observed, signals.in_phase
        quadrature = signals.quadrature[across, probe] * settings.signs[across, other]
        parts.append([settings.times[across], *(array[across, probe] for array in arrays), quadrature])
    return Trace.of(*np.concatenate(parts, axis=1))


def grid(reach: float, time: float) -> Floats:
    """Return shifts of a coefficient up to ±`reach`, 0 among them, that are fine enough for `time`."""
    step = STEP_ANGLE / (2 * time)
    return step * np.arange(-(count := np.ceil(reach / step)), count + 1)


def scan_shifts(trace: Trace, shifts: Floats) -> Floats:
    """Return χ² at each shift, up to a constant."""
    linear, quadratic = trace.turned(shifts)
    return np.asarray((quadratic - 2 * linear).sum(axis=1))


def scan_beats(
    trace: Trace, shifts: Floats, beats: Floats, decays: Floats, *, power: int, any_height: bool = False
) -> Beats:
    """Try the envelopes cos(beat · t) exp(−decay · tᵖ). With `any_height`, each may shrink to fit."""
    linear, quadratic = (part.astype(np.float32) for part in trace.turned(shifts))
    costs = np.full((len(shifts), len(beats)), np.inf, dtype=np.float32)
    best = np.zeros(costs.shape, dtype=np.float32)
    beating = np.cos(np.outer(trace.times, beats))
    for decay in decays:
        # Far tails are cut, since numbers near underflow are slow.
        envelopes = (beating * np.exp(-np.minimum(decay * trace.times**power, 15))[:, None]).astype(
            np.float32
        )
        overlap, norm = linear @ envelopes, quadratic @ envelopes**2
        height = (overlap / (norm + 1e-9)).clip(0, 1) if any_height else 1
        own = height * (height * norm - 2 * overlap)
        np.copyto(best, decay, where=own < costs)
        np.minimum(costs, own, out=costs)
    return Beats(shifts, beats, costs.astype(float), best.astype(float))
