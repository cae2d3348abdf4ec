"""Decoherence on more qubits than the Lindblad equation can be solved for in reasonable time.

The unitary evolution is mixed with a stationary state that is diagonal in Z:

    ⟨O⟩ → e^{−γt} ⟨O⟩ + (1 − e^{−γt}) m,    with a free m = β/γ for each qubit's Z and each pair's ZZ.

That keeps a blockade or a conserved number, but is exact only for noise that commutes with the Hamiltonian.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.special import exprel

from ...experiment.findings import Finding
from ..layout import Block, Floats, Unit
from ..readings import Readings
from .base import ByBlock, Distortion, Effect, Scene, Status

FADING = "fading"
FADING_DRIFT = "fading_drift"

_PRIOR_DECAYS = 3.0  # within the longest time: data that decay faster hold little signal
_MOST_PAIRED = 20  # qubits: beyond, the pairs would outnumber the coefficients by far
_TINY = 1e-6  # γt is raised to this in a quotient, whose limit at 0 is finite


class Fading(Effect):
    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        qubits = range(scene.model.num_qubits)
        supports = [
            *combinations(qubits, 1),
            *(combinations(qubits, 2) if len(qubits) <= _MOST_PAIRED else ()),
        ]
        self._place = {support: place for place, support in enumerate(supports)}

    @staticmethod
    def status(scene: Scene) -> Status:
        """It is no candidate of its own: the remedy for decay falls back on it."""
        return "off"

    def blocks(self) -> Sequence[Block]:
        width = _PRIOR_DECAYS / self.scene.max_time
        return [
            Block(FADING, 1, width, lower=0.0, unit=Unit.RATE),
            Block(FADING_DRIFT, len(self._place), width, unit=Unit.RATE),
        ]

    def distort(self, readings: Readings, means: Floats, values: ByBlock) -> Distortion:
        rows = readings.rows
        times = rows.settings.times[rows.setting]
        decays = values[FADING][0] * times
        place = np.array([self._place.get(support, -1) for support in rows.supports])[rows.support]
        # The part of a reading that lies along Z on all of its qubits, times (1 − e^{−γt})/γ.
        reach = np.where(place >= 0, times * exprel(-decays), 0.0)
        heights = rows.settings.basis_vectors()[:, :, 2]
        for group in readings.subsets:
            reach[group.rows] *= heights[rows.setting[group.rows, None], group.qubits].prod(axis=1)
        kept = np.exp(-decays)
        drift = reach * values[FADING_DRIFT][place]
        by_rate = -times * (kept * means + _lag(decays) * drift)
        columns = place.clip(0).astype(np.int32), np.arange(len(means) + 1, dtype=np.int32)
        by_block = {
            FADING: csr_array(by_rate[:, None]),
            FADING_DRIFT: csr_array((reach, *columns), shape=(len(means), len(self._place))),
        }
        return Distortion(kept * means + drift, csr_array(diags_array(kept)), by_block)

    def report(self, values: ByBlock, stds: ByBlock) -> Mapping[str, Any]:
        return {FADING: float(values[FADING][0]), f"{FADING}_std": float(stds[FADING][0])}

    def findings(self, values: ByBlock, stds: ByBlock) -> Iterator[Finding]:
        yield Finding(
            "fading_added",
            "The curves decay, and the model is too large to be fitted with dissipators. The fit has "
            f"therefore damped the signal at the rate {values[FADING][0]:.3g} (`data.fading`). That only "
            "approximates decoherence, so the true errors may be larger than the error bars. `max_time=` can "
            "leave out the late times.",
        )


def _lag(decays: Floats) -> Floats:
    """Return −d/dx of ln((1 − e^{−x})/x), which is 1/x − 1/(eˣ − 1)."""
    safe = np.maximum(decays, _TINY)
    return np.asarray(1 / safe - np.exp(-safe) / -np.expm1(-safe))
