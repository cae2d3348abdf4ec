"""Each circuit's schedule, with the noise of its gates between the rotations."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from ...experiment.gates import Gates
from ...experiment.process import Process
from ...experiment.sequence import Segment, Sequence
from ...experiment.settings import Body
from ...predictors.dynamics import Dynamics, Flip, Schedule, Step, by_term
from .sources import Place, Sources

# Noise whose place is unknown is spread over slices of the evolution. More of them are truer, and slower.
_SLICES_PER_RADIAN = 3
_FEWEST_SLICES = 2
_MOST_SLICES = 24


class Entry(NamedTuple):
    """A stage that either turns with the time, or acts once for each step."""

    stage: int
    timed: bool


def with_noise(dynamics: Dynamics, gates: Gates, all_sources: Iterable[Sources]) -> Dynamics:
    """Add the sources, and write every circuit out gate by gate."""
    noise: dict[Place, dict[int, float]] = defaultdict(dict)
    for sources in filter(len, all_sources):
        generators = [source.generator for source in sources]
        dynamics, indices = dynamics.with_generators(sources.name, generators, sources.matrix())
        for index, source in zip(indices, sources, strict=True):
            for place, weight in source.weights.items():
                noise[place][index] = weight

    model = dynamics.model
    unlisted = set(range(model.num_terms + len(model.dissipators)))
    parts = []

    def entry(stage: Mapping[int, float], *, timed: bool) -> list[Entry]:
        nonlocal dynamics
        if not any(stage.values()):
            return []
        dynamics, index = dynamics.with_stage(stage)
        return [Entry(index, timed)]

    for number, part in enumerate(gates.parts):
        entries = entry(noise[number, 0], timed=False)
        for slot, terms in enumerate(by_term(model, part.moves or dynamics.process.stages), 1):
            unlisted -= terms.keys()
            entries += entry(terms, timed=True) + entry(noise[number, slot], timed=False)
        parts.append(entries)
    rest = entry(dict.fromkeys(sorted(unlisted), 1.0), timed=True)
    writer = _Writer(dynamics, dynamics.process, gates, parts, rest)
    return dynamics.rescheduled(writer.schedule)


@dataclass(frozen=True, eq=False)
class _Writer:
    """Writes schedules. `rest` holds the terms that no gate turns, and the model's dissipators."""

    plain: Dynamics
    process: Process
    gates: Gates
    parts: list[list[Entry]]
    rest: list[Entry]

    def schedule(self, body: Body, _: Schedule) -> Schedule:
        sequence = body.sequence
        cycle: list[Step | Flip] = []
        for segment in sequence.segments:
            if segment.share and (body.time or sequence.steps):
                operations, copies = self._black_box(sequence.duration(segment, body.time), sequence.steps)
                if sequence.segments == (Segment(),):
                    return Schedule(cycle=tuple(operations), repeats=copies * sequence.repeats)
                cycle += operations * copies
            cycle += self.plain.schedule(Body(Sequence((Segment(0.0, segment.gates),)), 0.0)).cycle
        return Schedule(cycle=tuple(cycle), repeats=sequence.repeats) if cycle else Schedule()

    def _black_box(self, time: float, chosen: int | None) -> tuple[list[Step], int]:
        """Return operations, and how many copies of them make up the black box."""
        count = chosen or self.process.gate_steps(time)
        if not (self.gates.parts[0].moves or self.process.stepped):
            radians = time * self.plain.model.magnitudes.max()
            slices = min(max(math.ceil(_SLICES_PER_RADIAN * radians), _FEWEST_SLICES), _MOST_SLICES)
            half = _steps(self.parts[0], 0.0, count / slices / 2)
            return half + _steps(self.rest, time / slices) + half, slices
        steps = max(1, round(count))
        if len(self.parts) == 1:
            return _steps(self.parts[0] + self.rest, time / steps), steps
        operations: list[Step] = []
        for part, share in self.gates.order(steps):
            ends_a_step = part == 0 and bool(operations)
            operations += _steps(self.parts[part], share * time / steps)
            operations += _steps(self.rest, time / steps) * ends_a_step
        return operations, 1


def _steps(entries: list[Entry], time: float, copies: float = 1.0) -> list[Step]:
    steps = (Step(entry.stage, time if entry.timed else copies) for entry in entries)
    return [step for step in steps if step.duration]
