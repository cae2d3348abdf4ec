"""A qubit is prepared in the opposite state with the probability p, so its Bloch vector is 1 − 2p long."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...predictors.dynamics import Dynamics
from ..layout import Block
from .base import ByBlock, Effect

PREPARATION = "preparation"

# Only entangling dynamics tell p from a readout error, and faintly, so its prior decides how much of the
# lost contrast it may take. A wider one costs precision; a narrower one biases a device that resets badly.
_WIDEST_PRIOR = 5  # times the usual error
_LARGEST_ERROR = 0.4  # at one half the state is fully mixed, and all derivatives vanish


class Preparation(Effect):
    def blocks(self) -> Sequence[Block]:
        scene = self.scene
        width = np.full(scene.model.num_qubits, scene.priors.preparation_error)
        if scene.misreadings is not None:
            # Preparation can be to blame for no more errors than were seen at time 0.
            wrong, shots = scene.misreadings
            seen = (wrong.sum(axis=1) + 1) / np.maximum(shots.sum(axis=1), 1)
            width = np.where(shots.any(axis=1), seen.clip(max=_WIDEST_PRIOR * width), width)
        # A thermal state does not inherit these errors, so no data could tell them from errors of readout.
        fixed = scene.process.thermal
        return [Block(PREPARATION, len(width), width, lower=0.0, upper=_LARGEST_ERROR, fixed=fixed)]

    def dress(self, dynamics: Dynamics) -> Dynamics:
        return replace(dynamics, preparation_block=PREPARATION)

    def report(self, values: ByBlock, stds: ByBlock) -> Mapping[str, Any]:
        return {"preparation": values[PREPARATION]}
