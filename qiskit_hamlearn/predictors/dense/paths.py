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
    """The place of the time offset t₀, where ∂x/∂t₀ = A x for the A of stage 0."""


Operation = Step | Flip | Shift


class Path(NamedTuple):
    """`first`, then `cycle` for `repeats` times, then `last`."""

    first: tuple[Operation, ...]
    cycle: tuple[Operation, ...]
    repeats: int
    last: tuple[Operation, ...]

    @staticmethod
    def of(schedule: Schedule, offset: float) -> Path:
        first, cycle, repeats, last, shifted = schedule
        match cycle:
            case [Step(stage, duration)] if stage == 0 or not shifted:
                whole = Step(stage, duration * repeats + offset * shifted)
                return Path(first, (whole,), 1, (Shift(),) * shifted + last)
        return Path(first, cycle, repeats, (Step(0, offset), Shift()) * shifted + last)

    def operations(self) -> tuple[Operation, ...]:
        return self.first + self.cycle * self.repeats + self.last

    def beyond(self, done: Path) -> Path | None:
        """Return what is left to do after the cycles of `done`, or None if this path does not extend it."""
        if self.first != done.first or len(self.cycle) != len(done.cycle):
            return None
        match done.cycle, self.cycle:
            case [Step(stage, before)], [Step(other, after)] if stage == other and after >= before:
                return Path((), (Step(stage, after - before),), 1, self.last)
        if self.repeats >= done.repeats and all(map(_same, done.cycle, self.cycle)):
            return Path((), self.cycle, self.repeats - done.repeats, self.last)
        return None


class Leg(NamedTuple):
    """One run, for the states of the preparations `preps`. Unless it is `fresh`, it goes on from the last."""

    path: Path
    preps: Ints
    fresh: bool


def legs(paths: Sequence[Path], preps_by_body: Sequence[Ints]) -> Iterator[Leg]:
    """Yield each body's leg, so that a schedule of times on the same preparations costs only its longest."""
    held = np.zeros(0, dtype=np.int64)
    done = None
    for path, preps in zip(paths, preps_by_body, strict=True):
        rest = None if done is None else path.beyond(done)
        if rest is not None and set(preps.tolist()) <= set(held.tolist()):
            yield Leg(rest, held, fresh=False)
        else:
            held = preps
            yield Leg(path, held, fresh=True)
        done = path


def _same(first: Operation, second: Operation) -> bool:
    if isinstance(first, Step) and isinstance(second, Step):
        close = math.isclose(first.duration, second.duration, rel_tol=_SAME_DURATION)
        return close and first.stage == second.stage
    return first == second
