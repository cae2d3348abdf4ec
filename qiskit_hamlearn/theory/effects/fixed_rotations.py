"""Rotations by the model's own terms that a black box adds whatever its time, as a miscalibrated gate does.

They act as the edges of a pulse do. At the short times of the slope methods they pass for terms, and only
those methods' reference circuits, whose time is nearly 0, tell the two apart.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ...experiment.findings import Finding
from ..layout import Block
from .base import ByBlock, Scene, Status
from .pulse_edges import EDGES, PulseEdges

_ANGLE = 0.03  # the prior's width on each half
_REFERENCE_SHARE = 0.02  # of the longest time
_REFERENCE_ANGLE = 0.03  # radians at the bound


class FixedRotations(PulseEdges):
    always_tested = True

    @staticmethod
    def status(scene: Scene) -> Status:
        process, settings = scene.process, scene.settings
        # A state that is read in its own basis, as in the search for the scale, shows no small rotation.
        times = settings.times[((settings.bases != settings.axes) & (settings.bases > 0)).any(axis=1)]
        if process.has_edges or process.gates or process.thermal or process.in_layers or scene.under_control:
            return "off"
        longest = min(_REFERENCE_SHARE * scene.max_time, _REFERENCE_ANGLE / scene.model.bound)
        return "candidate" if (times < longest)[times > 0].any() and not process.in_real_time else "off"

    def blocks(self) -> Sequence[Block]:
        return [Block(EDGES, self.scene.model.num_terms, _ANGLE)]

    def report(self, values: ByBlock, stds: ByBlock) -> Mapping[str, Any]:
        return {"fixed_rotations": 2 * values[EDGES], "fixed_rotation_stds": 2 * stds[EDGES]}

    def findings(self, values: ByBlock, stds: ByBlock) -> Iterator[Finding]:
        yield Finding(
            "rotations_added",
            f"The evolution rotates the qubits by up to {2 * abs(values[EDGES]).max():.2g} rad about the "
            "model's terms even at a time near 0, so the fit has added those rotations "
            "(`data.fixed_rotations`).",
            warning=False,
        )
