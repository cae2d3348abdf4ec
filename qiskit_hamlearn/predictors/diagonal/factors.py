"""The values of the one-qubit factors, and their derivatives.

A probe's σ± becomes exp(±2iθs − Γt) σ±, after the time t and the net time s. A spectator's aI + bZ obeys

    d/dt (a, b) = M (a, b),    M = [[0, μ + w], [w, −γ]],    w = 2i Σ ±θ_ZZ over the probes that it feels,

in the toggling frame, where μ and w change sign with the qubits' Z.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..dynamics import Floats
from .expansion import Factors, Ints
from .frames import Frames
from .physics import COHERENCE_DECAY, FIELD, POPULATION_DECAY, PREPARATION, PUMPING, Physics

Complexes = NDArray[np.complex128]

_SERIES_BELOW = 1e-2  # κt, under which the closed forms cancel, and two terms of their series suffice


class Evaluated(NamedTuple):
    """Factors, and for each a row of derivatives with the index of the number that each is by."""

    values: Complexes
    slopes: Complexes
    numbers: Ints


def probe_factors(
    factors: Factors, chosen: Ints, frames: Frames, physics: Physics, numbers: Floats, turn: Floats
) -> Evaluated:
    """Evaluate the `chosen` factors, which are probes. `turn` is the ∫θ dt that other stages add to each."""
    qubit, body, sense = factors.qubit[chosen], factors.body[chosen], factors.sense[chosen]
    columns: Ints = 5 * qubit[:, None] + np.array([FIELD, COHERENCE_DECAY, PREPARATION])
    field, decay, wrong = numbers[columns.T]
    shifted, last_sign = frames.shifted[body], frames.signs[body, 0, qubit]
    offset = numbers[physics.offset] * shifted
    time = frames.times().sum(axis=1)[body] + offset
    net = frames.net_times()[body, qubit] + last_sign * offset
    pure = factors.start[chosen] * np.exp(2j * sense * (field * net + turn) - decay * time)
    values = (1 - 2 * wrong) * pure
    by_offset = shifted * (2j * sense * field * last_sign - decay) * values
    slopes = np.column_stack([2j * sense * net * values, -time * values, -2 * pure, by_offset])
    return Evaluated(values, slopes, np.column_stack([columns, np.full(len(qubit), physics.offset)]))


def spectator_factors(
    factors: Factors, chosen: Ints, frames: Frames, physics: Physics, numbers: Floats, *, derive: bool
) -> Evaluated:
    """Evaluate the `chosen` factors, which are spectators."""
    qubit, body, couplings = factors.qubit[chosen], factors.body[chosen], factors.couplings[chosen]
    columns: Ints = 5 * qubit[:, None] + np.array([PREPARATION, POPULATION_DECAY, PUMPING])
    wrong, decay, pumping = numbers[columns.T]
    times = frames.times()
    times[:, 0] += numbers[physics.offset] * frames.shifted
    state = np.array([~factors.read[chosen], factors.read[chosen]], dtype=complex)
    # By the offset, γ, μ and each coupling.
    tangents = np.zeros((2, (3 + couplings.shape[1]) * derive, len(qubit)), dtype=complex)
    for step in range(times.shape[1]):
        live = np.flatnonzero(times[body, step]) if step else np.arange(len(body))
        own = frames.signs[body[live], step, qubit[live]]
        theirs = frames.signs[body[live, None], step, factors.probes[chosen[live]]]
        by_coupling = 2j * own[:, None] * theirs * factors.probe_senses[chosen[live]]
        drive = (by_coupling * numbers[couplings[live]]).sum(axis=1)
        propagator = _Propagator(decay[live], own * pumping[live], drive, times[body[live], step])
        if derive:
            by_decay, by_pumping, by_drive = propagator.slopes(state[:, live])
            moved = propagator.apply(tangents[:, :, live])
            moved[:, 1] += by_decay
            moved[:, 2] += own * by_pumping
            moved[:, 3:] += by_coupling.T * by_drive[:, None]
            if step == 0:
                moved[:, 0] = frames.shifted[body] * propagator.rate(propagator.apply(state))
            tangents[:, :, live] = moved
        state[:, live] = propagator.apply(state[:, live])
    start = factors.start[chosen]
    polarisation = (1 - 2 * wrong) * start
    slopes = np.vstack([-2 * start * state[1], tangents[0] + polarisation * tangents[1]]).T
    indices = np.column_stack([columns[:, 0], np.full(len(qubit), physics.offset), columns[:, 1:], couplings])
    return Evaluated(state[0] + polarisation * state[1], slopes, indices)


class _Propagator:
    """exp(Mt) = e^(−γt/2) [cosh κt + N sinh(κt)/κ], with N = M + γ/2 and N² = κ² = γ²/4 + w(μ + w)."""

    def __init__(self, decay: Floats, pumping: Floats, drive: Complexes, time: Floats) -> None:
        self._decay, self._pumping, self._drive, self._time = decay, pumping, drive, time
        square = (decay**2 / 4 + drive * (pumping + drive)) * time**2
        small = np.abs(square) < _SERIES_BELOW**2
        angle = np.sqrt(square)
        rising, falling = np.exp(angle - decay * time / 2), np.exp(-angle - decay * time / 2)
        envelope, safe = np.exp(-decay * time / 2), np.where(small, 1, angle)
        sinhc = np.where(small, envelope * (1 + square / 6), (rising - falling) / (2 * safe))
        self._even = (rising + falling) / 2
        self._odd = time * sinhc
        series = envelope * (1 / 6 + square / 60)
        self._odd_by_square = time**3 * np.where(small, series, (self._even - sinhc) / (2 * safe**2))

    def _traceless(self, state: Complexes) -> Complexes:
        a, b = state
        half = self._decay / 2
        return np.array([half * a + (self._pumping + self._drive) * b, self._drive * a - half * b])

    def rate(self, state: Complexes) -> Complexes:
        """Return M (a, b)."""
        return self._traceless(state) - self._decay / 2 * state

    def apply(self, state: Complexes) -> Complexes:
        """Return exp(Mt) (a, b)."""
        return np.asarray(self._even * state + self._odd * self._traceless(state))

    def slopes(self, state: Complexes) -> tuple[Complexes, Complexes, Complexes]:
        """Return the derivatives of exp(Mt) (a, b) by γ, μ and w."""
        a, b = state
        by_square = self._time * self._odd / 2 * state + self._odd_by_square * self._traceless(state)
        return (
            (self._decay * by_square + self._odd * np.array([a, -b]) - self._time * self.apply(state)) / 2,
            self._drive * by_square + self._odd * np.array([b, 0 * a]),
            (self._pumping + 2 * self._drive) * by_square + self._odd * np.array([b, a]),
        )
