"""The Hamiltonian acts for t + t₀: during a pulse's edges, or the pulses that prepare and measure."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ...experiment.process import Process
from ...experiment.settings import Run
from ...model.model import Model
from ...predictors.dynamics import Dynamics, Schedule
from ..layout import Block, Unit
from .base import ByBlock, Effect

TIME_OFFSET = "time_offset"

_GATE_SECONDS = 1e-7  # about two one-qubit pulses: the prior's width on a device


class TimeOffset(Effect):
    """Time 0 stays 0. For data from elsewhere t₀ is fixed, until the search finds that they call for it."""

    at_zero = False

    @staticmethod
    def applies(model: Model, process: Process) -> bool:
        return (process.foreign and not process.stepped) or process.has_edges or process.in_real_time

    def blocks(self) -> Sequence[Block]:
        process = self.scene.process
        width = process.offset or (self.scene.max_time if process.foreign else _GATE_SECONDS)
        return [Block(TIME_OFFSET, 1, width, centre=process.offset, fixed=process.foreign, unit=Unit.TIME)]

    def dress(self, dynamics: Dynamics) -> Dynamics:
        def shifted(run: Run, schedule: Schedule) -> Schedule:
            return schedule._replace(shifted=run.time > 0 or self.at_zero)

        return replace(dynamics.rescheduled(shifted), offset_block=TIME_OFFSET)

    def report(self, values: ByBlock, stds: ByBlock) -> Mapping[str, Any]:
        return {"time_offset": float(values[TIME_OFFSET][0]), "time_offset_std": float(stds[TIME_OFFSET][0])}


class TimeOffsetFromZero(TimeOffset):
    """Time 0 is shifted too, as for a pulse of nothing but edges."""

    at_zero = True
