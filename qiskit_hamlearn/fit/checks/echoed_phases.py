"""The Z error of an ecr's control, which the gate's own echo keeps from adding up over a layer's copies.

So it shows only once in a circuit, as do the phases that the qubit gains during the pulses that prepare and
measure it. The fit cannot tell the two apart.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ...experiment.estimate import Allowance
from ...model.paulis import LETTERS, Factors
from ...theory.gates.coherent import static_zz
from ..base import Fitter
from ..posterior import Posterior

_PULSES = 2  # in a preparation, and in a change of basis
_NEIGHBOURS = 2.5


def echoed_phases(fit: Posterior, fitter: Fitter) -> Iterator[Allowance]:
    """Count the phases of the preparation and measurement pulses as a bias of a layer's Z errors."""
    process, priors = fit.theory.process, fit.theory.scene.priors
    if not process.in_layers or process.gates is None:
        return
    speeds: dict[Factors, float] = {
        ((gate.qubits[0], LETTERS.index("Z")),): math.pi * priors.detuning
        + _NEIGHBOURS * static_zz(gate, priors)
        for gate in process.gates.per_step()
        if gate.name == "ecr" and gate.duration
    }
    if speeds:
        own = np.array([speeds.get(factors, 0.0) for factors in fit.theory.model.factors])
        yield Allowance(bias=_PULSES * priors.pulse_duration * own)
