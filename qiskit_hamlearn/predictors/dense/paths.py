"""A circuit's schedule with the time offset written in, and which circuits can go on from the one before."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..dynamics import Flip, Schedule, Step
from ..table import Ints

_SAME_DURATION = 1e-12


class Shift(NamedTuple):
    """The place of the time offset t₀, where ∂x/∂t₀ = A x for the A of a stage."""

    stage: int


Operation = Step | Flip | Shift
Operations = tuple[Operation, ...]


class Path(NamedTuple):
    """`first`, then `cycle` for `repeats` times, then `last`."""

    first: Operations
    cycle: Operations
    repeats: int
    last: Operations

    @staticmethod
    def of(schedule: Schedule, offset: float) -> Path:
        first, cycle, repeats, last, shifted, shifting = schedule
        match cycle:
            case [Step(stage, duration)] if stage == shifting or not shifted:
                whole = Step(stage, duration * repeats + offset * shifted)
                return Path(first, (whole,), 1, (Shift(shifting),) * shifted + last)
        return Path(first, cycle, repeats, (Step(shifting, offset), Shift(shifting)) * shifted + last)

    def operations(self) -> Operations:
        return self.first + self.cycle * self.repeats + self.last

    def beyond(self, done: Path) -> Path | None:
        """Return what is left to do after the cycles of `done`, or None if this path does not extend it."""
        if self.first != done.first:
            return None
        if self.repeats == done.repeats == 1:
            _, left, rest = _parting(done.cycle, self.cycle)
            return None if left else Path((), rest, 1, self.last)
        alike = len(self.cycle) == len(done.cycle) and all(map(_same, done.cycle, self.cycle))
        if alike and self.repeats >= done.repeats:
            return Path((), self.cycle, self.repeats - done.repeats, self.last)
        return None

    def up_to(self, following: Path) -> Path:
        """Return the same path, with its cycle ended where the following one parts from it."""
        if self.first != following.first or not self.repeats == following.repeats == 1 or len(self.cycle) < 2:
            return self
        shared, left, _ = _parting(self.cycle, following.cycle)
        return Path(self.first, shared, 1, left + self.last) if shared else self


class Leg(NamedTuple):
    """One run, for the states of the preparations `preps`. Unless it is `fresh`, it goes on from the last."""

    path: Path
    preps: Ints
    fresh: bool


def legs(paths: Sequence[Path], preps_by_body: Sequence[Ints]) -> Iterator[Leg]:
    """Yield each body's leg, so that a schedule of times on the same preparations costs only its longest."""
    held = np.zeros(0, dtype=np.int64)
    done = None
    for whole, following, preps in zip(paths, [*paths[1:], None], preps_by_body, strict=True):
        path = whole if following is None else whole.up_to(following)
        rest = None
        if done is not None and set(preps.tolist()) <= set(held.tolist()):
            rest = path.beyond(done)
            if rest is None and (rest := whole.beyond(done)) is not None:
                path = whole
        if rest is None:
            held = preps
        yield Leg(rest or path, held, fresh=rest is None)
        done = path


def _parting(one: Operations, other: Operations) -> tuple[Operations, Operations, Operations]:
    """Return how two lists begin alike, and the rest of each. They may part within a step."""
    count = next((k for k, same in enumerate(map(_same, one, other)) if not same), min(len(one), len(other)))
    shared, rests = one[:count], (one[count:], other[count:])
    match rests:
        case (Step(stage, first), *after_first), (Step(again, second), *after_second) if stage == again:
            if (least := min(first, second)) > 0:
                return (
                    (*shared, Step(stage, least)),
                    (*[Step(stage, first - least)] * bool(first > least), *after_first),
                    (*[Step(stage, second - least)] * bool(second > least), *after_second),
                )
    return shared, *rests


def _same(first: Operation, second: Operation) -> bool:
    if isinstance(first, Step) and isinstance(second, Step):
        close = math.isclose(first.duration, second.duration, rel_tol=_SAME_DURATION)
        return close and first.stage == second.stage
    return first == second
