"""U(t) = E exp(−iH(t + t₀)) E, where E = exp(−i Σ ε_m P_m) is what an edge does beyond its area t₀/2."""

from collections.abc import Mapping, Sequence
from typing import Any

from ...experiment.settings import Body
from ...predictors.dynamics import Dynamics, Schedule, Step
from ..layout import Block
from .base import ByBlock, Effect, Scene, Status

EDGES = "edges"

# The prior on ε is this many radians, plus a share of what the term could do within the edges.
# A wider one allows for less linear drives, and costs precision in θ.
_ERROR_ANGLE = 0.01
_NONLINEAR_SHARE = 0.1


class PulseEdges(Effect):
    @staticmethod
    def status(scene: Scene) -> Status:
        return "on" if scene.process.has_edges else "off"

    def blocks(self) -> Sequence[Block]:
        model = self.scene.model
        width = _ERROR_ANGLE + _NONLINEAR_SHARE * self.scene.process.offset * model.magnitudes
        return [Block(EDGES, model.num_terms, width)]

    def dress(self, dynamics: Dynamics) -> Dynamics:
        terms = dynamics.generators[: dynamics.model.num_terms]
        dynamics, generators = dynamics.with_generators(EDGES, terms)
        dynamics, stage = dynamics.with_stage(dict.fromkeys(generators, 1.0))
        edge = (Step(stage, 1.0),)

        def with_edges(body: Body, schedule: Schedule) -> Schedule:
            if body.time == 0:
                return schedule
            return schedule._replace(first=schedule.first + edge, last=edge + schedule.last)

        return dynamics.rescheduled(with_edges)

    def report(self, values: ByBlock, stds: ByBlock) -> Mapping[str, Any]:
        return {}
