"""A smooth H(t) as a few constant Hamiltonians in turn.

Over an interval of length h, a signal is taken for the straight line with the same mean m and first moment.
Two halves with the values m ∓ h·slope/3 then give its propagator to fourth order: the commutator-free Magnus
rule of Blanes and Moan. So the work does not grow with the samples.

The error comes from first-order perturbation theory, for a term of strength a that drives a transition of
frequency ω. The slope leaves a·slope·ω³h⁵/2880, and a rest r beside the line about a·r·ω²h³/27.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..model.waveform import Waveform

Floats = NDArray[np.float64]

MAX_SLICES = 200_000
_FLAT = 1e-9  # of a signal's scale: a smaller change over an interval is rounding
_FLAT_REST = 1e-5  # the same for the rest, which is the root of a difference
_ALIKE_SHARE = 0.1  # of the tolerance, by which two programmes may differ while they share their slices
_SLOPES_TOGETHER = 1000  # the two halves' own commutator leaves (a·slope)²·ωh⁵ over this


class Slice(NamedTuple):
    """The signals' `levels` for some `duration`, in an interval that ends at `stop`, or its `whole`."""

    duration: float
    levels: tuple[float, ...]
    stop: float
    whole: bool


class Slicer:
    """Cuts programmes, each a waveform for each channel. One that begins like the last gets the same slices.

    Args:
        strengths: For each channel, the radians per unit of time by which a signal of 1 can turn a qubit.
        frequency: The same for all generators together, or 0 if they commute.
        rate: The radians of error that are allowed per unit of time.
    """

    def __init__(self, strengths: Floats, frequency: float, rate: float) -> None:
        self._strengths, self._frequency, self._rate = strengths, frequency, rate
        self._last: tuple[Sequence[Waveform], list[Slice]] = (), []
        self._count = 0

    def __call__(self, programme: Sequence[Waveform], start: float, stop: float) -> list[Slice]:
        slices = self._shared(programme, stop) if start == 0 and self._frequency else []
        start = slices[-1].stop if slices else start
        for piece in self._cut(programme, start, stop) if stop > start else ():
            if slices and slices[-1].whole and piece.whole and slices[-1].levels == piece.levels:
                piece = piece._replace(duration=slices.pop().duration + piece.duration)
            slices.append(piece)
        self._last = programme, slices
        return slices

    def _shared(self, programme: Sequence[Waveform], stop: float) -> list[Slice]:
        earlier, slices = self._last
        if not slices or not np.isclose(sum(piece.duration for piece in slices), slices[-1].stop, atol=0):
            return []
        if list(earlier) != list(programme):
            times = np.unique(
                np.concatenate([[0.0], *(each.times for each in (*earlier, *programme))]).clip(0)
            )
            # Two points within each piece tell whether its lines differ, also next to a jump.
            inner = times[:-1, None] + np.diff(times)[:, None] * [0.25, 0.75]
            gaps = sum(
                a * np.abs(one(inner) - two(inner)).sum(axis=1)
                for a, one, two in zip(self._strengths, earlier, programme, strict=True)
            )
            apart = np.cumsum(gaps * np.diff(times)) > _ALIKE_SHARE * self._rate * stop
            stop = min(stop, times[apart.argmax()] if apart.any() else times[-1])
        return [piece for piece in slices if piece.stop <= stop]

    def _cut(self, programme: Sequence[Waveform], start: float, stop: float) -> list[Slice]:
        """Halve intervals until each is fine enough: at a sample where there is one, and else evenly."""
        corners = np.unique(np.concatenate([each.times for each in programme]))
        edges = np.array([start, stop])
        while True:
            means, changes, errors = self._lines(programme, edges)
            if not (coarse := np.flatnonzero(errors > 1)).size:
                break
            edges = np.union1d(edges, _cuts(edges[coarse], edges[coarse + 1], errors[coarse], corners))
            self._check(len(edges))
        self._count += len(edges)
        slices = []
        for length, end, mean, change in zip(
            np.diff(edges).tolist(), edges[1:].tolist(), means.T, changes.T, strict=True
        ):
            sides = (-1, 1) if self._frequency and change.any() else (0,)
            slices += [
                Slice(length / len(sides), _rounded(mean + side * change / 3), end, not side)
                for side in sides
            ]
        return slices

    def _lines(self, programme: Sequence[Waveform], edges: Floats) -> tuple[Floats, Floats, Floats]:
        """Return each line's mean and its change over the interval, and the error over the allowed one."""
        lengths, middles = np.diff(edges), (edges[:-1] + edges[1:]) / 2
        means, moments, squares = (
            np.diff([each.integrals(edges) for each in programme]).swapaxes(0, 1) / lengths
        )
        changes = 12 * (moments - middles * means) / lengths
        rests = np.sqrt((squares - means**2 - changes**2 / 12).clip(0))
        peaks = np.array([[each.peak] for each in programme])
        changes[np.abs(changes) < _FLAT * peaks * (edges[1:] / lengths) ** 2] = 0.0
        rests[rests < _FLAT_REST * peaks] = 0.0
        angles, sloping = self._frequency * lengths, self._strengths @ np.abs(changes)
        errors = sloping * (angles**3 / 2880 + sloping * lengths * angles / _SLOPES_TOGETHER)
        errors += self._strengths @ rests * np.minimum(1, angles**2 / 27)
        return means, changes, errors / self._rate

    def _check(self, count: int) -> None:
        if self._count + count > MAX_SLICES:
            raise ValueError(
                f"Integrating the evolution under these signals takes more than {MAX_SLICES:,} steps. Check "
                "that the bounds are in radians per unit of the waveforms' time, or use fewer or shorter "
                "waveforms."
            )


def _cuts(starts: Floats, stops: Floats, errors: Floats, corners: Floats) -> Floats:
    """Return the times at which to cut some intervals. A straight one's error falls as h⁴."""
    first, last = np.searchsorted(corners, starts, side="right"), np.searchsorted(corners, stops) - 1
    straight = first > last
    near = np.searchsorted(corners, (starts + stops) / 2).clip(first, last)[~straight]
    counts = np.ceil(errors[straight] ** 0.25).clip(2, MAX_SLICES).astype(int)
    even = [
        np.linspace(a, b, n + 1)[1:-1]
        for a, b, n in zip(starts[straight], stops[straight], counts, strict=True)
    ]
    return np.concatenate([corners[near], *even])


def _rounded(levels: Floats) -> tuple[float, ...]:
    """Equal levels share a stage, and so must not differ by the rounding of their integrals."""
    return tuple(float(f"{level:.9e}") for level in levels.tolist())
