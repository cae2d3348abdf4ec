"""Gate noise in the preparation of a Gibbs state. After k passes through the circuit, a mean becomes

    ⟨P⟩ e^{−kλ} + d_P (1 − e^{−kλ}) / (1 − e^{−λ}).

The loss λ is the one that the mirror circuit measured on the qubits of P. Each observable has its own drift
d for the rest: relaxation, coherent errors, and errors that the circuit has spread. So to first order, no
form of the noise is assumed. Plain circuits have k = 1 and folded ones k = 3, which tells it from H.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.special import exprel

from ...experiment.folding import FOLDED, FOLDED_PASSES
from ..layout import Block, Floats
from ..readings import Readings, Support
from .base import ByBlock, Distortion, Effect, Scene, Status

DRIFT = "thermal_drift"

# Wider than any drift that can be corrected, so that the folded circuits alone decide.
_DRIFT_WIDTH = 0.1


class ThermalNoise(Effect):
    @staticmethod
    def status(scene: Scene) -> Status:
        return "on" if scene.process.thermal else "off"

    def blocks(self) -> Sequence[Block]:
        return [Block(DRIFT, len(self._drifts), _DRIFT_WIDTH)] if self._drifts else ()

    def distort(self, readings: Readings, means: Floats, values: ByBlock) -> Distortion | None:
        if not self._drifts:
            return None
        rows = readings.rows
        folded = rows.settings.sequences == FOLDED
        passes = (np.where(folded, FOLDED_PASSES, 1.0) * (rows.settings.times > 0))[rows.setting]
        by_qubit = (
            np.zeros(rows.settings.num_qubits)
            if self.scene.mirror_losses is None
            else self.scene.mirror_losses
        )
        losses = np.array([by_qubit[list(support)].max() for support in rows.supports])[rows.support]
        kept = np.exp(-passes * losses)
        growth = passes * exprel(-passes * losses) / exprel(-losses)
        by_drift = csr_array(diags_array(growth) @ self._observables(readings))
        return Distortion(
            kept * means + by_drift @ values[DRIFT], csr_array(diags_array(kept)), {DRIFT: by_drift}
        )

    def report(self, values: ByBlock, stds: ByBlock) -> Mapping[str, Any]:
        """Report nothing: the drifts mean little alone. The check of the preparation reports the loss."""
        return {}

    @cached_property
    def _drifts(self) -> dict[tuple[Support, bytes], int]:
        """The place of each observable that a folded circuit reads. Those of later terms come later."""
        model, settings = self.scene.model, self.scene.settings
        bases = np.unique(settings.bases[settings.sequences == FOLDED], axis=0)
        supports: list[Support] = [(qubit,) for qubit in range(model.num_qubits)]
        for support in model.supports:
            supports += [*combinations(support, 2), support]
        keys = (
            (support, letters.tobytes())
            for support in supports
            for letters in bases[:, support]
            if letters.all()
        )
        return {key: place for place, key in enumerate(dict.fromkeys(keys))}

    def _observables(self, readings: Readings) -> csr_array:
        """Return the incidence of rows and drifts."""
        rows = readings.rows
        supports = (rows.supports[support] for support in rows.support)
        keys = (
            (support, rows.settings.bases[s, support].tobytes())
            for support, s in zip(supports, rows.setting, strict=True)
        )
        places = np.array([self._drifts.get(key, -1) for key in keys])
        found = np.flatnonzero(places >= 0)
        return csr_array((np.ones(len(found)), (found, places[found])), (len(places), len(self._drifts)))
