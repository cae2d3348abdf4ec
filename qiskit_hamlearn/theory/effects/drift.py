"""Drift in a table whose delays were run one after another, from the shortest to the longest, T.

A qubit's Z coefficient is then θ + D (t/T − ½) at the delay t. The model's θ is that of the run's middle.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ...experiment.findings import Finding
from ...experiment.settings import Body
from ...predictors.dynamics import Dynamics, Generator, Schedule, Step
from ..layout import Block, Floats, Unit
from .base import ByBlock, Effect, Scene, Status, added_effect

DRIFT = "z_drift"

_PRIOR_RADIANS = 10  # over the longest time: too wide to matter


class SweptDrift(Effect):
    @staticmethod
    def status(scene: Scene) -> Status:
        """A record that tells when its circuits ran is not taken for such a sweep."""
        settings = scene.settings
        order_known = settings.jobs is not None or settings.spans is not None
        return "candidate" if scene.has_ramsey_curves and not (order_known or scene.echoed) else "off"

    def blocks(self) -> Sequence[Block]:
        scene = self.scene
        return [Block(DRIFT, scene.model.num_qubits, _PRIOR_RADIANS / scene.max_time, unit=Unit.RATE)]

    def dress(self, dynamics: Dynamics) -> Dynamics:
        fields = [Generator.rotation(((qubit, 3),)) for qubit in range(self.scene.model.num_qubits)]
        dynamics, generators = dynamics.with_generators(DRIFT, fields)
        dynamics, stage = dynamics.with_stage(dict.fromkeys(generators, 1.0))

        def drifted(body: Body, schedule: Schedule) -> Schedule:
            turn = Step(stage, body.time * (body.time / self.scene.max_time - 0.5))
            return schedule._replace(first=(*schedule.first, turn))

        return dynamics.rescheduled(drifted)

    def findings(self, values: ByBlock, stds: ByBlock) -> Iterator[Finding]:
        what = (
            "drift from the shortest delay to the longest: the Z coefficient changes by {}. The value given "
            "is that at the middle of the sweep, and its error bar includes the drift"
        )
        yield added_effect(self.scene, "drift_added", what, values[DRIFT], stds[DRIFT])

    def variances(self, values: ByBlock) -> Floats:
        supports = self.scene.model.supports
        return np.array([(values[DRIFT][support[0]] / 2) ** 2 * (len(support) == 1) for support in supports])
