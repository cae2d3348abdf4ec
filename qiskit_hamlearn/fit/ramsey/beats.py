"""The search for charge parity in a table, with no starting guess.

A fit without beats settles on one of the two lines f ± ν, or between them, and takes the rest for decay. So
each qubit's θ_Z, ν and decay are scanned together, with the couplings as they are. A neighbour in
superposition beats just as parity does, so each beat is also tried in the other's place.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import minimum_filter

from ...predictors.diagonal.physics import COHERENCE_DECAY, one_qubit_numbers
from ...predictors.dynamics import Generator
from ...theory.effects.parity import PARITY
from ...theory.effects.preparation import PREPARATION
from ...theory.effects.readout import READOUT
from ...theory.effects.slow_noise import SLOW_NOISE
from ...theory.effects.table import Effects
from ...theory.layout import Floats
from ...theory.theory import Theory
from ..data import Dataset
from ..posterior import Posterior
from ..solve.comparison import choose, delta_chi2, refine, tolerance_for
from ..solve.descent import Solution
from .scans import STEP_ANGLE, Trace, grid, ramsey_traces, scan_beats
from .signals import Quadratures, free_terms

_DECAYS = np.array([0, 1, 2.5, 6, 15])  # the Γt that are tried at the longest time
_SLOW_DECAY = 0.3  # Γt at the longest time: a scan starts from rates of at most this
_MOST_BEATS = 700  # points of the grid, which reach 45 cycles over the longest time
_MINIMA = 3  # of one scan, which a full fit tries
_ROUNDS = 4
# These bound the work on a wide table, and on one whose few times leave little to find.
_MOST_FITS = 250
_FITS_PER_TIME = 5
_SAME_ANGLE = 0.7  # radians over the longest time, within which two frequencies count as one
_BETTER = 4.0  # in χ²: a smaller gain is a tie, which the slower beats win


def search_beats(fit: Posterior, effects: Effects) -> Posterior:
    """Return the best minimum of the theory with these effects, parity among them, and its competitors."""
    data, (theory, start) = fit.used, fit.theory.recast(fit.parameters, effects=effects)
    moves = _Moves(theory, data)
    pool = [refine(theory, data, start), refine(theory, data, moves.all_scanned(start))]
    best = pool[int(delta_chi2(pool).argmin())]
    for _ in range(_ROUNDS):
        before = best
        for qubit in range(theory.model.num_qubits):
            room = max(min(_MOST_FITS, _FITS_PER_TIME * len(data.times)) - len(pool), 0)
            tried = [refine(theory, data, point) for point in moves.around(best.parameters, qubit)[:room]]
            scores = delta_chi2([best, *tried])
            best = tried[int(scores.argmin()) - 1] if scores[0] > _BETTER else best
            pool += tried
        if best is before:
            break
    best, others = _slowest(theory, pool)
    moved = fit.moved(theory, best)
    # The symmetries of all terms have been tried here, but for those with ties.
    kept = moved.competitors if len(free_terms(theory)) < theory.model.num_terms else ()
    return replace(moved, competitors=kept, tolerance=tolerance_for(data)).competing_with(others)


def _slowest(theory: Theory, pool: list[Solution]) -> tuple[Solution, list[Solution]]:
    """Among ties take the slowest beats, and then the lowest frequencies.

    One quadrature cannot tell cos(δt) cos(νt) from its exchange, nor evenly spaced times δ from its alias.
    """
    best, competitors = choose(theory, pool)
    equals = [best, *competitors]
    scores = delta_chi2(equals)
    tied = np.flatnonzero(scores < scores[0] + _BETTER)
    points = np.array([own.parameters for own in equals]) - theory.layout.centre
    beats = np.sqrt(points[:, theory.layout[PARITY]]).sum(axis=1)
    turns = 2 * np.abs(points[:, theory.coeffs]).sum(axis=1) * theory.scene.max_time
    for angles in (beats, turns):
        tied = tied[angles[tied] < angles[tied].min() + _SAME_ANGLE]
    best = choose(theory, [equals[index] for index in tied])[0]
    return best, [other for other in equals if other is not best]


class _Moves:
    """Points from which a descent may reach a better minimum, or an equal one."""

    def __init__(self, theory: Theory, data: Dataset) -> None:
        self._theory = theory
        self._own = Quadratures(data)
        self._terms = free_terms(theory)
        self._longest = theory.scene.max_time
        self._step = float(np.median(np.diff(data.times)))
        self._parity = np.flatnonzero(theory.layout.mask(PARITY))

    def all_scanned(self, parameters: Floats) -> Floats:
        """Put every qubit at the best point of its own scan."""
        point = self._calm(parameters)
        for qubit, trace in ramsey_traces(self._own.signals(self._theory, point)).items():
            point = next(self._scanned(point, qubit, trace))
        return point

    def around(self, parameters: Floats, qubit: int) -> list[Floats]:
        """Return the moves that concern one qubit."""
        edges = [edge for edge in self._terms if len(edge) == 2 and qubit in edge]
        points = list(self._symmetric(parameters, qubit, edges))
        calm = self._calm(parameters, qubit)
        if (trace := ramsey_traces(self._own.signals(self._theory, calm)).get(qubit)) is not None:
            points += self._scanned(calm, qubit, trace)
        for edge in edges:
            exchanged = parameters.copy()
            coupling = self._terms[edge]
            beat = np.sqrt(parameters[self._parity[qubit]]) / self._longest
            exchanged[coupling] = np.copysign(beat / 2, parameters[coupling])
            exchanged[self._parity[qubit]] = (2 * parameters[coupling] * self._longest) ** 2
            # The neighbour's own beat was fitted beside the wrong coupling.
            points += [exchanged, self.all_scanned(exchanged)]
        return points

    def _symmetric(
        self, parameters: Floats, qubit: int, edges: Sequence[tuple[int, ...]]
    ) -> Iterator[Floats]:
        """Yield the symmetric solutions and aliases that lie within the bounds."""
        theory, beat_index = self._theory, self._parity[qubit]
        changes: list[dict[int, float]] = [
            {self._terms[edge]: -parameters[self._terms[edge]]} for edge in edges if edge[0] == qubit
        ]
        if qubit == 0 and edges:
            changes.append({index: -parameters[index] for index in self._terms.values()})
        if (index := self._terms.get((qubit,))) is not None:
            field, beat = parameters[index], np.sqrt(parameters[beat_index]) / self._longest
            period = np.pi / self._step
            changes += [{index: value} for value in (-field, field + period, field - period)]
            changes.append(
                {index: np.copysign(beat / 2, field), beat_index: (2 * field * self._longest) ** 2}
            )
            if beat > period / 4:  # Its alias is not much faster, and so is as plausible.
                alias = ((period - beat) * self._longest) ** 2
                changes += [{index: field + sign * period / 2, beat_index: alias} for sign in (1, -1)]
        for change in changes:
            point = parameters.copy()
            point[list(change)] = list(change.values())
            excess = np.abs(point - theory.layout.centre)[theory.coeffs] - 1.1 * theory.bounds
            if not (excess[(point != parameters)[theory.coeffs]] > 0).any():
                yield point

    def _calm(self, parameters: Floats, qubit: int | None = None) -> Floats:
        """Take out what may stand for a beat, on one qubit or on all: decay, noise and lost contrast."""
        layout, point = self._theory.layout, parameters.copy()
        for name in (PARITY, SLOW_NOISE, PREPARATION, READOUT):
            block, fixed = (a[layout[name]].reshape(len(self._parity), -1) for a in (point, layout.fixed))
            chosen = slice(None) if qubit is None else qubit
            block[chosen] *= fixed[chosen]
        for index, dissipator in enumerate(self._theory.model.dissipators, self._theory.rates.start):
            if qubit is None or qubit in dissipator.qubits:
                point[index] = min(point[index], _SLOW_DECAY / self._longest)
        return point

    def _scanned(self, calm: Floats, qubit: int, trace: Trace) -> Iterator[Floats]:
        """Yield the best minima. Beats past a quarter of the sampling rate are aliases of slower ones."""
        time, index = float(trace.times[-1]), self._terms.get((qubit,))
        beats = np.arange(0, np.pi / (2 * self._step), STEP_ANGLE / time)[:_MOST_BEATS]
        shifts = np.zeros(1) if index is None else self._shifts(calm, index, beats[-1], time)
        scan = scan_beats(trace, shifts, beats, _DECAYS / time, power=1, any_height=True)
        cells = np.argwhere(scan.costs == minimum_filter(scan.costs, size=7, mode="nearest"))
        for shift, beat in cells[np.argsort(scan.costs[tuple(cells.T)], kind="stable")[:_MINIMA]]:
            point = calm.copy()
            if index is not None:
                point[index] += shifts[shift]
            point[self._parity[qubit]] = (beats[beat] * self._longest) ** 2
            self._add_decay(point, qubit, scan.decays[shift, beat])
            yield point

    def _shifts(self, parameters: Floats, index: int, fastest: float, time: float) -> Floats:
        """The fit so far is on one of the lines at worst, so θ_Z is off by no more than half of a beat."""
        theory = self._theory
        shifts = grid(fastest, time)
        bound = 1.1 * theory.bounds[index - theory.coeffs.start]
        inside = np.abs(parameters[index] + shifts - theory.layout.centre[index]) <= bound
        return np.asarray(shifts[inside | (shifts == 0)])

    def _add_decay(self, point: Floats, qubit: int, decay: float) -> None:
        """Give the decay to the qubit's dissipator that dephases most."""
        shares = [
            one_qubit_numbers(Generator(d.qubits, jumps=(d.jump,))).get(COHERENCE_DECAY, 0.0)
            * (qubit in d.qubits)
            for d in self._theory.model.dissipators
        ]
        if any(shares):
            point[self._theory.rates.start + int(np.argmax(shares))] += decay / max(shares)
