"""Drift in a table whose delays were run one after another, from the shortest to the longest, T.

A qubit's Z coefficient is then θ + D (t/T − ½) at the delay t. The model's θ is that of the run's middle.
"""

from collections.abc import Sequence

from ...experiment.settings import Run
from ...predictors.dynamics import Dynamics, Generator, Schedule, Step
from ..layout import Block, Unit
from .base import Effect

DRIFT = "z_drift"

_PRIOR_RADIANS = 10  # over the longest time: too wide to matter


class SweptDrift(Effect):
    def blocks(self) -> Sequence[Block]:
        scene = self.scene
        return [Block(DRIFT, scene.model.num_qubits, _PRIOR_RADIANS / scene.max_time, unit=Unit.RATE)]

    def dress(self, dynamics: Dynamics) -> Dynamics:
        fields = [Generator.rotation(((qubit, 3),)) for qubit in range(self.scene.model.num_qubits)]
        dynamics, generators = dynamics.with_generators(DRIFT, fields)
        dynamics, stage = dynamics.with_stage(dict.fromkeys(generators, 1.0))

        def drifted(run: Run, schedule: Schedule) -> Schedule:
            turn = Step(stage, run.time * (run.time / self.scene.max_time - 0.5))
            return schedule._replace(first=(*schedule.first, turn))

        return dynamics.rescheduled(drifted)
