"""Share the shots among plain circuits, trains of pulses, and the depths of the schedules."""

import math
from dataclasses import dataclass

import numpy as np

from ....experiment.sequence import Rotation, Segment, Sequence
from ....experiment.settings import Settings
from ...base import Task
from ...probing import Probing
from ..rough import least_rough_shots, rough_settings, rough_time
from .cycles import TimeSchedule

# Cycles average a missing term away, so only plain circuits can name it. More of them name weaker terms.
_PLAIN_SHARE = 0.3
_LAYER_PLAIN_SHARE = 0.12  # a layer's errors are too small to show in a few copies
_TRAIN_SHARE = 0.03
_CHECK_SHARE = 0.03
_LEAST_TRAIN_SHOTS = 8  # of one setting
# An over-rotation of the gates that undo a layer passes for an error of the layer, so it takes a long train.
_TRAIN_PULSES = (6, 24)
_LAYER_TRAIN_PULSES = (6, 24, 96)
# A depth knows each phase to 1/√40 rad, so the next, at twice the time, slips by π only at about 8σ.
_SHOTS_PER_PHASE = 44
_LEAST_TOP = 3  # times a depth's least shots: with fewer, the last errors are far from normal
_UNWRAP_SHARE = (
    0.35  # of the schedules' shots, where that is more than the least: it buys power against misfits
)
_MOST_BOOST = 12  # beyond this, a depth sees nothing that matters to the next


@dataclass(frozen=True, eq=False)
class Scheme:
    """Schedules, each with the number of its greatest depths, which share the shots that buy precision.

    Attributes:
        plain_reach: The longest time of the plain circuits, in natural times.
        check: A cycle that only looks for terms which the model lacks, with the fewest shots.
    """

    task: Task
    probing: Probing
    schedules: dict[TimeSchedule, int]
    plain_reach: float
    check: TimeSchedule | None = None

    @property
    def least_shots(self) -> int:
        schedules = sum(
            _least_per_depth(schedule) * (len(schedule.repeats) + (_LEAST_TOP - 1) * self.schedules[schedule])
            for schedule in self.schedules
        )
        others = self._least_plain + self._least_trains
        schedules += _least_per_depth(self.check) * len(self.check.repeats) if self.check else 0
        share = self._plain_share + _TRAIN_SHARE
        return math.ceil(schedules + max(others, schedules * share / (1 - share)))

    def settings(self, shots: int) -> Settings:
        """Return all settings, with at most `shots` in all."""
        rng = np.random.default_rng([self.task.seed, 2])
        parts = self._plain(max(self._least_plain, int(self._plain_share * shots)))
        parts += self._trains(max(self._least_trains, int(_TRAIN_SHARE * shots)))
        if (check := self.check) is not None:
            each = max(_least_per_depth(check), int(_CHECK_SHARE * shots) // len(check.repeats)) // (
                2 * len(check.kept.probes)
            )
            parts += [check.kept.settings(body, each, rng, read_all=False) for body in check.bodies]
        left = shots - sum(int(part.shots.sum()) for part in parts)
        lower = sum(
            _least_per_depth(schedule) * (len(schedule.repeats) - self.schedules[schedule])
            for schedule in self.schedules
        )
        boost = max(1.0, min(_UNWRAP_SHARE * left / max(lower, 1), _MOST_BOOST))
        left -= math.ceil(lower * boost)
        # Equal errors need shots in inverse proportion to how often a term is felt.
        needs = [
            len(schedule.kept.probes) / min(schedule.kept.sightings.values()) for schedule in self.schedules
        ]
        read_all = bool(self.task.model.dissipators)
        for schedule, need in zip(self.schedules, needs, strict=True):
            tops = self.schedules[schedule]
            highest = schedule.longest_two if tops == 1 else schedule.bodies[-tops:]
            depths = dict.fromkeys(schedule.bodies[:-tops], _least_per_depth(schedule) * boost)
            depths |= dict.fromkeys(highest, left * need / sum(needs) / len(highest))
            for body, total in depths.items():
                each = int(total) // (2 * len(schedule.kept.probes))
                parts.append(schedule.kept.settings(body, each, rng, read_all=read_all))
        return Settings.concatenate(parts)

    @property
    def _plain_share(self) -> float:
        share = _LAYER_PLAIN_SHARE if self.task.process.in_layers else _PLAIN_SHARE
        return 0.0 if self.task.follows else share

    @property
    def _least_plain(self) -> int:
        return 0 if self.task.follows else least_rough_shots(self.probing)

    def _plain(self, shots: int) -> list[Settings]:
        top = max(schedule.bodies[-1].time for schedule in self.schedules)
        longest = min(self.plain_reach * rough_time(self.task), top)
        return [rough_settings(self.task, self.probing, longest, shots)] if shots else []

    @property
    def _pulsed(self) -> list[int]:
        gates = (
            gate for schedule in self.schedules for segment in schedule.segments for gate in segment.gates
        )
        return sorted({gate.qubit for gate in gates if gate.axis != 3})

    @property
    def _train_pulses(self) -> tuple[int, ...]:
        return _LAYER_TRAIN_PULSES if self.task.process.in_layers else _TRAIN_PULSES

    @property
    def _least_trains(self) -> int:
        return 2 * len(self._train_pulses) * _LEAST_TRAIN_SHOTS * bool(self._pulsed)

    def _trains(self, shots: int) -> list[Settings]:
        """Return X pulses of one sign on |0⟩, read in Y and Z: they add up an over-rotation."""
        if not (pulsed := self._pulsed):
            return []
        segments = (Segment(0.0, tuple(Rotation(qubit, 1) for qubit in pulsed)),)
        along_z = np.full((2, self.task.model.num_qubits), 3)
        bases = np.outer([2, 3], np.isin(np.arange(along_z.shape[1]), pulsed)).astype(np.uint8)
        each = np.full(2, shots // (2 * len(self._train_pulses)))
        return [
            Settings(
                np.zeros(2), along_z, along_z // 3, bases, each, np.full(2, -1), Sequence(segments, count)
            )
            for count in self._train_pulses
        ]


def _least_per_depth(schedule: TimeSchedule) -> int:
    """Return the fewest shots of one depth: the same whole number in each quadrature of each state."""
    each = max(2, math.ceil(_SHOTS_PER_PHASE * schedule.kept.phase_variance / 2))
    return 2 * len(schedule.kept.probes) * each
