"""Signals as stages: each step of a schedule becomes steps whose weights hold the signals' values.

This comes after all effects, which so need know nothing of signals. A gate turns by the integral of its
term's coefficient over its own share of the time, and a layer's gates by the mean over their layer.
Continuous time is cut into slices.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..experiment.settings import Body, Settings
from ..model.flat import presences
from ..model.model import has_channels
from ..model.waveform import Waveform, as_waveform, value_at
from .dynamics import Dynamics, Flip, Floats, Operations, Schedule, Stage, Step
from .slicing import Slicer

# The radians that the slices may leave at worst, over the noise of one mean of all shots, and at most. Their
# errors mostly cancel, and the true coefficients lie within the bounds, so the means are some ten times
# closer.
_TOLERANCE_IN_NOISE = 5.0
_LOOSEST = 0.04
_NEGLIGIBLE = 1e-12


def under_signals(dynamics: Dynamics, *settings: Settings, tolerance: float | None = None) -> Dynamics:
    """Return the dynamics of just these settings, with their signals. The first set the `tolerance`."""
    bodies = (
        list(dict.fromkeys(b for each in settings for b in each.bodies()[0]))
        if has_channels(dynamics.model)
        else []
    )
    if not bodies:
        return dynamics
    if tolerance is None:
        tolerance = min(_LOOSEST, _TOLERANCE_IN_NOISE / math.sqrt(max(settings[0].shots.sum(), 1)))
    writer = _Writer(dynamics, tolerance / (max(body.time for body in bodies) or 1.0))
    schedules = {body: writer.schedule(body) for body in bodies}
    return replace(
        dynamics,
        stages=tuple(writer.stages),
        schedule=schedules.__getitem__,
        scaled_from=len(dynamics.stages),
    )


class _Writer:
    """Rewrites schedules, and collects the stages that they need."""

    def __init__(self, dynamics: Dynamics, rate: float) -> None:
        self._dynamics, self.stages = dynamics, list(dynamics.stages)
        self._channels = list(dict.fromkeys(filter(None, dynamics.model.channels)))
        places = {channel: place for place, channel in enumerate(self._channels)}
        # The generators with no channel take the last level, which is 1.
        self._channel_of = np.array([places[g.channel] if g.channel else -1 for g in dynamics.generators])
        self._scales = np.array([*(channel.scale for channel in self._channels), 1.0])
        self._driven = [bool((self._channel_of[list(stage)] >= 0).any()) for stage in dynamics.stages]
        self._numbers: dict[tuple[int, bytes], int] = {}
        strengths, frequency = self._speeds()
        self._slicer = Slicer(strengths / self._scales[:-1], frequency, rate)
        process = dynamics.process
        self._in_gates = process.stepped or bool(process.gates and process.gates.parts[0].moves)

    def _speeds(self) -> tuple[Floats, float]:
        """Return how fast each channel can turn a qubit, and how fast all terms together."""
        model = self._dynamics.model
        squares = np.zeros((len(self._scales), model.num_qubits))
        together = np.zeros(model.num_qubits)
        for term, (size, presence) in enumerate(zip(2 * model.magnitudes, presences(model), strict=True)):
            squares[self._channel_of[term], list(model.supports[term])] += size**2
            together[list(model.supports[term])] += presence * size**2
        decay = max((dissipator.bound for dissipator in model.dissipators), default=0.0)
        frequency = math.sqrt(together.max()) + decay if decay or not model.commuting else 0.0
        return np.sqrt(squares[:-1].max(axis=1)), frequency

    def schedule(self, body: Body) -> Schedule:
        plain, sequence = self._dynamics.schedule(body), body.sequence
        signals = dict(sequence.signals)
        levels = [channel.level(signals) for channel in self._channels]
        period = sequence.duration(max(sequence.segments, key=lambda segment: segment.share), body.time)
        start, end = ([float(value_at(level, time)) for level in levels] for time in (0.0, period))
        if period and any(isinstance(level, Waveform) for level in levels):
            programme = [as_waveform(level) for level in levels]
            cycle, repeats = tuple(self._in_time(plain.cycle * plain.repeats, programme, period)), 1
            if plain.shifted and (edge := self._dynamics.process.offset / 2):
                # The time offset is added at the end, but half of a pulse's belongs to its rise.
                cycle = (Step(self._stage(0, start), edge), *cycle, Step(self._stage(0, end), -edge))
        else:
            cycle, repeats = self._held(plain.cycle, start), plain.repeats
        first, last = self._held(plain.first, start), self._held(plain.last, end)
        return Schedule(
            first, cycle, repeats, last, plain.shifted, self._stage(0, end) if plain.shifted else 0
        )

    def _held(self, operations: Operations, levels: list[float]) -> Operations:
        return tuple(
            each if isinstance(each, Flip) else Step(self._stage(each.stage, levels), each.duration)
            for each in operations
        )

    def _in_time(
        self, operations: Operations, programme: list[Waveform], period: float
    ) -> Iterator[Step | Flip]:
        """Each generator has a clock, which runs while it acts, and starts anew with the black box."""
        clocks = np.zeros(len(self._channel_of))
        in_layers = self._dynamics.process.in_layers
        for operation in operations:
            if isinstance(operation, Flip) or not self._driven[operation.stage]:
                yield operation
                continue
            weights = self._dynamics.weights[operation.stage]
            own = np.flatnonzero((weights != 0) & (self._channel_of >= 0))
            lengths = operation.duration * (np.abs(weights[own]) if in_layers else weights[own])
            middles = (clocks[own] + lengths / 2) % period
            clocks[own] += lengths
            if in_layers:
                middles, lengths = np.floor(middles) + 0.5, np.ones(len(own))
            starts, stops = middles - lengths / 2, middles + lengths / 2
            if self._in_gates:
                factors = np.ones(len(weights))
                for place in np.unique(self._channel_of[own]):
                    mine = self._channel_of[own] == place
                    factors[own[mine]] = (
                        programme[place].means(starts[mine], stops[mine]) / self._scales[place]
                    )
                yield Step(self._scaled(operation.stage, factors), operation.duration)
                continue
            start = float(starts[0]) if starts[0] > _NEGLIGIBLE * period else 0.0
            for piece in self._slicer(programme, start, start + operation.duration):
                yield Step(self._stage(operation.stage, list(piece.levels)), piece.duration)

    def _stage(self, stage: int, levels: list[float]) -> int:
        if not self._driven[stage]:
            return stage
        return self._scaled(stage, (np.array([*levels, 1.0]) / self._scales)[self._channel_of])

    def _scaled(self, stage: int, factors: Floats) -> int:
        if (key := (stage, factors.tobytes())) not in self._numbers:
            self._numbers[key] = len(self.stages)
            listed = factors.tolist()
            scaled: Stage = {
                g: w * listed[g] for g, w in self.stages[stage].items() if abs(listed[g]) > _NEGLIGIBLE
            }
            self.stages.append(scaled)
        return self._numbers[key]
