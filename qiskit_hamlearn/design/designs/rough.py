"""A first look at a model whose scale is known: plain circuits at times too short to have aliases."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...experiment.sequence import PLAIN, Sequence
from ...experiment.settings import Body, Settings
from ...model.flat import knot_times, last_time
from ...theory.effects.base import Batch
from ...theory.theory import TooCostlyError
from ..allocation import allocate
from ..base import Design, Proposal, Task, Unsuitable
from ..probing import Probing, probing_for
from ..times import natural_time, short_times
from ..trial import try_settings

_TIMES = (0.5, 1.0)  # of the longest
_LAYER_DEPTH = 3  # at least: the errors must be known well enough to foresee the phases of many copies
_LEAST_SHOTS = 400
_SHOTS_PER_PARTITION = 80
_MERGED = 3  # the settings take this many times the usual shots, and are that much fewer
_CALIBRATION_BOOST = 3  # the readout's circuits serve later circuits too
_SHORTENING = 0.7
_MOST_SHORTENINGS = 8


class Rough(Design):
    """The round between the search for the scale and those that are planned from a posterior."""

    unused = "The round for a first rough estimate of the coefficients is left out"
    takes_signals = True

    def applies(self, task: Task) -> bool:
        return task.rough

    def least_shots(self, task: Task) -> int:
        return least_rough_shots(probing_for(task.model))

    def propose(self, task: Task) -> Proposal:
        assert task.shots is not None
        probing, longest = probing_for(task.model), min(rough_time(task), task.max_time)
        for shortenings in range(_MOST_SHORTENINGS):
            top = longest * _SHORTENING**shortenings
            settings = rough_settings(task, probing, top, task.shots, short_times(task, _TIMES[0] * top))
            try:
                return Proposal(try_settings(task, settings), probing.partitions)
            except TooCostlyError:
                continue
        raise Unsuitable("its light cones would be too large")


def least_rough_shots(probing: Probing) -> int:
    return max(_LEAST_SHOTS, _SHOTS_PER_PARTITION * len(probing.partitions))


def rough_time(task: Task) -> float:
    if knot_times(task.model):  # Each knot needs a first value.
        return last_time(task.model)
    return max(natural_time(task.model), _LAYER_DEPTH * task.process.in_layers)


def rough_settings(
    task: Task, probing: Probing, longest: float, shots: int, earlier: list[float] | None = None
) -> Settings:
    """Return the probes at `longest`, at half of that and at any `earlier` times, with the calibration."""
    knots = [time for time in knot_times(task.model) if 0 < time < longest]
    times = np.unique(task.snap(np.array([*(earlier or ()), *knots, *(longest * np.array(_TIMES))])))
    sequence = Sequence(steps=1) if task.rough and task.process.open_steps else PLAIN
    batches = [Batch(Body(sequence, time), time) for time in times.tolist()]
    settings = allocate(task, probing, batches, shots // _MERGED)
    weights = np.where(settings.times == 0, _CALIBRATION_BOOST, 1)
    return replace(settings, shots=weights * (shots // weights.sum()))
