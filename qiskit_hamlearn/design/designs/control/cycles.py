"""A set's cycle, the length of its slices, and its schedule of repeats.

The cycle visits the frames forward and then backward, which cancels the first order of the Magnus
expansion. The second leaves couplings of about ε = s²θ³/3, where a term keeps its sign for the time s.
The fit models them, so they give no bias; but they spread a probe's signal over more qubits as εT grows.
"""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import networkx as nx
import numpy as np

from ....experiment.sequence import Rotation, Segment, Sequence
from ....experiment.settings import Body
from ....model.graph import coupling_graph
from ....model.model import Model
from ...base import Task
from ...times import local_fields
from .sets import CommutingSet
from .undoing import Undoing

_HALF_PERIOD_ANGLE = 0.3  # radians of the largest local field: a longer one averages less well
_NOISY_HALF_PERIOD_ANGLE = 0.9  # where each slice costs signal
LONGEST_SLICE_ANGLE = 0.6  # likewise, of the shortest possible slice: past this, nothing averages away
_LONGEST_HALF_CYCLE = 2  # half periods: a missing term may keep its sign for all of it
# εT at the bounds: where the predictor's clusters hold two shells around each qubit, and elsewhere.
# Larger values save gates, and leave errors of the prediction, as their square.
_SPREAD_WITHIN_SHELLS = 2.0
_SPREAD_BEYOND = 0.4
_CLUSTER_QUBITS = 7
# A term δ that the model lacks shifts the others by about δθ²s², though every cycle removes it. At this εT,
# one that is just too weak for the plain circuits to hint at moves them by under three standard errors.
_SPREAD_OF_CAUTION = 0.8
_SHOTS_OF_SPREAD = 2000  # at the top of one schedule; more shots would see those errors, so εT falls
_REFERENCE_SHORTENING = 16  # the Hamiltonian then turns little, yet no gate is dropped for its tiny angle
_MANTISSA_BITS = 20  # of a slice: its multiples are then exact, so that all depths share one cycle
_ROUNDING = 1e-9
_REACH_SHARE = 1 / 3  # Phases are unwrapped on single qubits, whose readings tell less than all of them.
_SHORTER_SHARE = (
    5 / 6
)  # of the greatest depth's repeats: 2ᵏ whole turns there are then 1 rad or more off whole ones


@dataclass(frozen=True, eq=False)
class TimeSchedule:
    """A set's cycle, which lasts `period`, and its rising numbers of `repeats`."""

    kept: CommutingSet
    segments: tuple[Segment, ...]
    period: float
    repeats: tuple[int, ...]
    steps: int | None = None

    @property
    def bodies(self) -> list[Body]:
        return [self._body(count) for count in self.repeats]

    @property
    def longest_two(self) -> list[Body]:
        """The greatest depth, and one just under it if there is room.

        They have the same shots, and so share a job. If the device has moved since the smaller depths, by
        whole turns at the top, the two disagree.
        """
        near = round(_SHORTER_SHARE * self.repeats[-1])
        return [self._body(count) for count in sorted({near} - set(self.repeats) | {self.repeats[-1]})]

    def _body(self, count: int) -> Body:
        return Body(Sequence(self.segments, count, self.steps), count * self.period)


def schedule_of(
    task: Task, kept: CommutingSet, undoing: Undoing, *, top: float, half_period: float
) -> TimeSchedule:
    """Return the schedule that halves down from `top`. It has no depth if one cycle is longer than that."""
    slices = 2 * len(kept.frames) if len(kept.frames) > 1 else 1
    half_cycle = min(half_period / kept.slowness, _LONGEST_HALF_CYCLE * half_period)
    wanted = top / slices / math.ceil(top / (2 * half_cycle))
    mantissa, exponent = math.frexp(wanted)
    wanted = math.ldexp(math.floor(math.ldexp(mantissa, _MANTISSA_BITS)), exponent - _MANTISSA_BITS)
    duration = 1.0 if task.process.in_layers else float(task.snap(np.array([wanted]))[0])
    gates = None if task.process.in_layers else task.process.gates
    joined = not (undoing.before or undoing.after) and _possible(task, 2 * duration)
    most = math.floor(top / (slices * duration) + _ROUNDING)
    steps = 1 if gates is not None and gates.adjustable else None
    repeats = tuple(most >> halvings for halvings in reversed(range(most.bit_length())))
    if task.belief is not None:  # Of the depths that earlier shots foretell, the last is enough.
        foretold = sum(
            count * slices * duration <= _REACH_SHARE * task.belief.reach for count in repeats[:-1]
        )
        repeats = repeats[max(0, foretold - 1) :]
    return TimeSchedule(kept, _segments(kept, undoing, joined=joined), slices * duration, repeats, steps)


def reference_of(task: Task, schedule: TimeSchedule) -> TimeSchedule:
    """Return the same gates in far less time. Their error angles then show apart from the Hamiltonian."""
    shortest = min(segment.share for segment in schedule.segments if segment.share)
    duration = float(task.snap(np.array([shortest * schedule.period / _REFERENCE_SHORTENING]))[0])
    return replace(schedule, period=duration / shortest)


def half_period_for(model: Model, top: float, shots: float, *, noisy_gates: bool) -> float:
    """Return the longest half period s that keeps the dynamics local, for `shots` at the greatest depth."""
    graph = coupling_graph(model)
    shells = max(len(nx.single_source_shortest_path_length(graph, qubit, cutoff=2)) for qubit in graph)
    spread = _SPREAD_WITHIN_SHELLS if shells <= _CLUSTER_QUBITS else _SPREAD_BEYOND
    spread *= min(1.0, _SHOTS_OF_SPREAD / shots) ** 0.25
    angle = _NOISY_HALF_PERIOD_ANGLE if noisy_gates else _HALF_PERIOD_ANGLE
    return min(angle / largest_field(model), _half_period_at(model, top, spread))


def cautious_half_period(model: Model, top: float) -> float:
    """Return a half period so short that a weak term which the model lacks does no harm."""
    return _half_period_at(model, top, _SPREAD_OF_CAUTION)


def _half_period_at(model: Model, top: float, spread: float) -> float:
    # The second order is a product of three terms that meet, and the largest of them need not be alike.
    cubes = (np.sort(model.magnitudes[list(terms)])[::-1] for terms in model.terms_on if len(terms) > 1)
    cube = max((sizes[0] ** 2 * sizes[1] for sizes in cubes), default=float(model.magnitudes.max()) ** 3)
    return math.sqrt(3 * spread / (top * cube))


def largest_field(model: Model) -> float:
    """Return the largest root sum of squares of the terms on one qubit, at their bounds."""
    return float(local_fields(model, model.magnitudes).max())


def _possible(task: Task, duration: float) -> bool:
    return math.isclose(float(task.snap(np.array([duration]))[0]), duration, rel_tol=_ROUNDING)


def _segments(kept: CommutingSet, undoing: Undoing, *, joined: bool) -> tuple[Segment, ...]:
    """Return a slice in each frame, forward and backward. With `joined`, the middle two are one."""
    frames = [*kept.frames, *kept.frames[::-1]] if len(kept.frames) > 1 else [*kept.frames]
    segments: list[Segment] = []
    for frame, following in pairwise([*frames, frames[0]]):
        # A pulse is undone by one of the opposite sign, which undoes its over-rotation too.
        pulses = tuple(
            Rotation(qubit, int(kept.axes[qubit]), math.pi if following[qubit] else -math.pi)
            for qubit in np.flatnonzero(frame != following).tolist()
        )
        share = 1 / len(frames)
        if undoing.before:
            segments.append(Segment(0.0, undoing.before))
        if joined and segments and not segments[-1].gates:
            share += segments.pop().share
        segments.append(Segment(share, undoing.after + pulses))
    return tuple(segments)
