"""Echoes in delays, timed so that the ZZ phases of each qubit with its neighbours come to 0.

Between two X pulses a qubit's Z has the opposite sign. If F_k(t) is the phase that error k has gathered in
the gap up to the time t, then pulses of length d that start at u and v change that phase by A_k(u) − A_k(v),
where A_k(t) = F_k(t) + F_k(t + d). One gap after another gets the u and v with the least Σ φ_k², given its
neighbours' echoes. So neighbours that both need an echo end up staggered.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from ...evolutions.idle import delay_grid
from ..timeline import Gap, Stretch, Timeline
from .ledger import Error, Ledger

# An echo must remove more infidelity, Σ φ², than this share of its pulses' own. The share is below 1 because
# coherent errors add up in amplitude over a circuit, and those of pulses only in probability.
PULSE_SHARE = 0.1
_TYPICAL_PULSE_ERROR = 3e-4
_DEAD_PULSE_ERROR = 0.1
# Among equally good timings, take the one that is inverted for half of the gap, in its middle: it also echoes
# slow frequency noise. The weight is small enough to leave ZZ under a milliradian for each radian.
_CENTRING = 1e-6
_SWEEPS = 3
_POINTS = 17

Floats = NDArray[np.float64]


def add_echoes(ledger: Ledger, errors: Iterable[Error], echoes: dict[Gap, tuple[int, int]]) -> None:
    """Add and move echoes, so that these errors come close to 0."""
    near: dict[Gap, dict[Error, list[tuple[Stretch, float]]]] = defaultdict(lambda: defaultdict(list))
    for error in errors:
        for first, second, rate in error.overlaps:
            for own, other in ((first, second), (second, first)):
                if isinstance(own, tuple):
                    near[own][error].append((other, rate))
    costs = {gap: cost for gap in near if (cost := _pulse_cost(ledger.timeline, gap)) is not None}
    angles = {error: ledger.angle(error, echoes) for gap in costs for error in near[gap]}

    colours = _colours(near)

    def rank(gap: Gap) -> tuple[int, int]:
        """Long gaps go first. Among like ones, one colour's echoes serve all edges of a lattice."""
        begin, end = ledger.timeline.span(gap)
        return -round(math.log2(end - begin)), colours[gap[0]]

    order, stale = sorted(costs, key=rank), set[Stretch](costs)
    for gap in order * _SWEEPS:
        if gap in stale and (gap in echoes or sum(angles[error] ** 2 for error in near[gap]) > costs[gap]):
            before = echoes.pop(gap, None)
            if (pulses := _best_pulses(ledger, gap, near[gap], echoes, costs[gap])) is not None:
                echoes[gap] = pulses
            if pulses != before:
                angles.update({error: ledger.angle(error, echoes) for error in near[gap]})
                stale.update(other for error in near[gap] for a, b, _ in error.overlaps for other in (a, b))
        stale.discard(gap)


def _colours(near: Mapping[Gap, Mapping[Error, object]]) -> dict[int, int]:
    """Colour the qubits so that neighbours differ. The colour with the most edges for each qubit is 0."""
    graph = nx.Graph([error.term.qubits for errors in near.values() for error in errors])
    colours = nx.greedy_color(graph, "connected_sequential_bfs")
    sizes = Counter(colours.values())
    edges = Counter(colours[qubit] for edge in graph.edges for qubit in edge)
    ranks = sorted(sizes, key=lambda colour: -edges[colour] / sizes[colour])
    return {qubit: ranks.index(colour) for qubit, colour in colours.items()}


def _pulse_cost(timeline: Timeline, gap: Gap) -> float | None:
    """Return what an echo must gain in this gap, or None if the gap can have none."""
    target = timeline.target
    pulse = target["x"].get((gap[0],)) if target and "x" in target else None
    if pulse is None or pulse.duration is None or timeline.is_over(gap):
        return None
    error = pulse.error or _TYPICAL_PULSE_ERROR
    return None if error >= _DEAD_PULSE_ERROR else 2 * PULSE_SHARE * error


def _best_pulses(
    ledger: Ledger,
    gap: Gap,
    errors: dict[Error, list[tuple[Stretch, float]]],
    echoes: dict[Gap, tuple[int, int]],
    cost: float,
) -> tuple[int, int] | None:
    """Search a coarse grid of (u, v), and then ever finer ones around its best point."""
    timeline = ledger.timeline
    begin, end = timeline.span(gap)
    pulse = timeline.duration("x", (gap[0],))
    step, least = delay_grid(timeline.target)
    last = (end - begin - pulse) // step
    if last * step < pulse:
        return None
    plain = np.array([ledger.angle(error, echoes) for error in errors])
    pieces = [
        np.array([(b, e, rate * s) for other, rate in partners for b, e, s in ledger.pieces(other, echoes)])
        for partners in errors.values()
    ]

    def gathered(starts: Floats) -> Floats:
        return np.array([_phase_until(starts, own) + _phase_until(starts + pulse, own) for own in pieces])

    def is_delay(length: Floats) -> NDArray[np.bool_]:
        return (length == 0) | (length >= least)

    best, reach = np.full(2, last / 2), last / 2
    while True:
        grids = (np.unique(np.linspace(at - reach, at + reach, _POINTS).round().clip(0, last)) for at in best)
        u, v = (begin + step * grid for grid in grids)
        left = ((plain[:, None, None] + gathered(u)[:, :, None] - gathered(v)[:, None, :]) ** 2).sum(axis=0)
        u, v = u[:, None], v[None, :]
        fits = is_delay(u - begin) & is_delay(v - u - pulse) & is_delay(end - v - pulse)
        shift = ((v - u) / (end - begin) - 0.5) ** 2 + 0.1 * (
            (u + v + pulse - begin - end) / (end - begin)
        ) ** 2
        score = np.where(fits, left + _CENTRING * (plain @ plain) * shift, np.inf)
        row, column = np.unravel_index(np.argmin(score), score.shape)
        best = (np.array([u[row, 0], v[0, column]]) - begin) / step
        if 2 * reach < _POINTS:
            break
        reach /= 4
    gains = score[row, column] + cost < plain @ plain
    return (int(u[row, 0]), int(v[0, column])) if gains else None


def _phase_until(times: Floats, pieces: Floats) -> Floats:
    """Return F at each time, up to a constant, from rows (begin, end, rate)."""
    return np.asarray((np.clip(times[:, None], pieces[:, 0], pieces[:, 1]) - pieces[:, 0]) @ pieces[:, 2])
