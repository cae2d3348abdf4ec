"""The Hamiltonian acts for t + t₀: during a pulse's edges, or the pulses that prepare and measure."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from ...experiment.findings import Finding
from ...experiment.process import Process
from ...experiment.settings import Body
from ...predictors.dynamics import Dynamics, Schedule
from ..layout import Block, Unit
from .base import ByBlock, Effect, Scene, Status

TIME_OFFSET = "time_offset"

_PULSES = 2.5  # the prior's width on a device, in one-qubit pulses


class TimeOffset(Effect):
    """Time 0 stays 0."""

    at_zero = False

    @staticmethod
    def status(scene: Scene) -> Status:
        process = scene.process
        if process.stepped or process.thermal:
            return "off"
        if _is_expected(process):
            return "on"
        played = any(sequence.has_waveforms for sequence in set(scene.settings.sequences))
        return "off" if scene.under_control or played else "candidate"

    def blocks(self) -> Sequence[Block]:
        scene, process = self.scene, self.scene.process
        usual = process.offset or _PULSES * scene.priors.pulse_duration
        width = usual if _is_expected(process) else scene.max_time
        return [Block(TIME_OFFSET, 1, width, centre=process.offset, unit=Unit.TIME)]

    def dress(self, dynamics: Dynamics) -> Dynamics:
        def shifted(body: Body, schedule: Schedule) -> Schedule:
            return schedule._replace(shifted=body.time > 0 or self.at_zero)

        return replace(dynamics.rescheduled(shifted), offset_block=TIME_OFFSET)

    def report(self, values: ByBlock, stds: ByBlock) -> Mapping[str, Any]:
        return {"time_offset": float(values[TIME_OFFSET][0]), "time_offset_std": float(stds[TIME_OFFSET][0])}

    def findings(self, values: ByBlock, stds: ByBlock) -> Iterator[Finding]:
        if not _is_expected(self.scene.process):
            yield Finding(
                "time_offset_added",
                f"The fit has added {values[TIME_OFFSET][0]:.3g} ± {stds[TIME_OFFSET][0]:.2g} to every time, "
                "since the curves do not begin at time 0 (`data.time_offset`).",
                warning=False,
            )


class TimeOffsetFromZero(TimeOffset):
    """Time 0 is shifted too, as for a pulse of nothing but edges."""

    at_zero = True
    replaces = TimeOffset

    @staticmethod
    def status(scene: Scene) -> Status:
        return "candidate" if scene.process.unknown_origin and (scene.settings.times == 0).any() else "off"


def _is_expected(process: Process) -> bool:
    return process.has_edges or (process.in_real_time and not process.unknown_origin)
