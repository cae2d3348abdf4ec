"""Loss under control: after r repeats of a cycle, a qubit's signal has shrunk by exp(−λ r / R).

R is the most repeats of that cycle, and there is one λ for each qubit and cycle. It stands for the
incoherent errors of a thousand pulses, and for decay that the model does not name. A phase is read in both
quadratures, so λ hardly moves a coefficient: it keeps the error bars true.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array

from ...experiment.control import cycle_key, cycle_numbers
from ...experiment.estimate import listing
from ...experiment.findings import Finding
from ...experiment.settings import Body
from ..layout import Block, Floats
from ..readings import Readings
from .base import ByBlock, Distortion, Effect, Scene, Status

LOSS = "control_loss"

_PRIOR_WIDTH = 2.0  # allows for a signal that is gone by the longest time
_NOTABLE_LOSS = 0.5  # past this, how the signal was lost starts to matter for its phase
_SURE = 2.0  # standard errors. A signal that is gone leaves λ a wide one.


class ControlLoss(Effect):
    """Where the model has dissipators, they and `ControlGates` say what is lost, and this does nothing."""

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        settings = scene.settings
        numbers = np.full(len(settings), -1) if scene.model.dissipators else cycle_numbers(settings)
        self._cycles: dict[Body, tuple[int, float]] = {}
        for number in range(numbers.max(initial=-1) + 1):
            bodies = settings[numbers == number].bodies()[0]
            self._cycles[cycle_key(bodies[0])] = number, max(body.sequence.repeats for body in bodies)

    @staticmethod
    def status(scene: Scene) -> Status:
        return "on" if scene.under_control else "off"

    def blocks(self) -> Sequence[Block]:
        size = len(self._cycles) * self.scene.model.num_qubits
        return [Block(LOSS, size, _PRIOR_WIDTH, lower=0.0)] if size else ()

    def distort(self, readings: Readings, means: Floats, values: ByBlock) -> Distortion | None:
        if not self._cycles:
            return None
        bodies, body_of = readings.rows.settings.bodies()
        numbers, most = np.array([self._cycles.get(cycle_key(body), (0, np.inf)) for body in bodies]).T
        body_of_row = body_of[readings.rows.setting]
        cycle = numbers[body_of_row]
        share = (np.array([body.sequence.repeats for body in bodies]) / most)[body_of_row]

        exposure = csr_array(diags_array(share) @ readings.qubits_of_supports[readings.rows.support])
        offsets = (cycle * self.scene.model.num_qubits).repeat(np.diff(exposure.indptr))
        columns = (exposure.indices + offsets).astype(np.int32)
        exposure = csr_array((exposure.data, columns, exposure.indptr), (len(means), len(values[LOSS])))
        factors = np.exp(-(exposure @ values[LOSS]))
        by_loss = csr_array(diags_array(-factors * means) @ exposure)
        return Distortion(factors * means, csr_array(diags_array(factors)), {LOSS: by_loss})

    def report(self, values: ByBlock, stds: ByBlock) -> Mapping[str, Any]:
        return {LOSS: values[LOSS].reshape(len(self._cycles), -1)} if self._cycles else {}

    def findings(self, values: ByBlock, stds: ByBlock) -> Iterator[Finding]:
        if not self._cycles:
            return
        fading = (values[LOSS] - _SURE * stds[LOSS] > _NOTABLE_LOSS).reshape(len(self._cycles), -1)
        if (qubits := np.flatnonzero(fading.any(axis=0))).size:
            yield Finding(
                "signal_lost",
                f"Under control, much of the signal is lost on the model's qubits {listing(qubits)}, through "
                "decay, noisy pulses or a missing term. The true errors may be larger than the error bars. "
                "Give the model dissipators, or lower max_time.",
                qubits,
            )
