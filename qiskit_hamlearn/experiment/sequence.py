"""What one circuit does between its preparation and its measurement."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

from ..model.waveform import Signals, Waveform


@dataclass(frozen=True)
class Rotation:
    """The one-qubit gate exp(−i angle σ/2), where σ is X, Y or Z for the axis 1, 2 or 3."""

    qubit: int
    axis: int
    angle: float = math.pi

    @property
    def is_pauli(self) -> bool:
        return abs(self.angle) == math.pi


@dataclass(frozen=True)
class Segment:
    """A stretch of the black box, and the one-qubit gates that follow it in their order.

    Attributes:
        share: Its duration, over that of one repeat. At 0 there are only the gates, and below 0 the
            black box runs backward.
        stage: The stage of a product formula that acts, or None for the whole black box.
    """

    share: float = 1.0
    gates: tuple[Rotation, ...] = ()
    stage: int | None = None


@dataclass(frozen=True)
class Sequence:
    """U(t) = [G_k V(s_k t/r) ⋯ G_1 V(s_1 t/r)]^r, for the black box V, shares s, gates G and repeats r.

    An echo is two halves with an X after each. A Trotter formula or a repeated layer is its stages,
    which `Process.unfold` writes out.

    Attributes:
        steps: The number of product steps in each segment, in place of the process's own rule.
        signals: What the black box is given. A waveform starts anew in each segment.
    """

    segments: tuple[Segment, ...] = (Segment(),)
    repeats: int = 1
    steps: int | None = None
    signals: Signals = ()

    @property
    def plain(self) -> bool:
        """Whether it is the black box once and by its own rule, whatever the signals."""
        return replace(self, signals=()) == PLAIN if self.signals else self == PLAIN

    @property
    def has_waveforms(self) -> bool:
        return any(isinstance(level, Waveform) for _, level in self.signals)

    def duration(self, segment: Segment, time: float) -> float:
        """Return how long one of the segments lasts, in a circuit of this total time."""
        return time * segment.share / self.repeats

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        # Thousands of settings share one sequence, which may hold a gate for each qubit.
        gates = tuple((segment.share, segment.gates) for segment in self.segments)
        return hash((gates, self.repeats, self.steps or 0, self.signals))


PLAIN = Sequence()
"""The black box once, for the whole time, with no gates."""
