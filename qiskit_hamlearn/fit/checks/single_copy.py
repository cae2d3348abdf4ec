"""Whether one copy of a layer does what the fit has learned from many.

A gate that is dead, or off by π/4 or π/2, looks perfect at even depths. The few settings at depth 1 then
contradict the fit outright, but they are too few to raise its χ², so they are judged on their own.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc, rel_entr

from ...experiment.estimate import listing
from ...experiment.findings import Finding
from ...experiment.significance import ALPHA
from ..base import Fitter
from ..posterior import Posterior

_ALLOWANCE = 0.05  # in an outcome's probability. Smaller misfits are left to the test of χ².


def single_copy(fit: Posterior, fitter: Fitter) -> Iterator[Finding]:
    """Test the fit against one copy of a layer."""
    theory, solution = fit.theory, fit.solution
    readings = solution.window.readings
    rows, settings = readings.rows, readings.rows.settings
    if not theory.process.in_layers:
        return
    once = (settings.times == 1) & settings.plain
    alone = np.array([len(support) == 1 for support in rows.supports])
    shots = readings.shots * once[rows.setting] * alone[rows.support]
    seen = (1 + solution.window.observed.clip(-1, 1)) / 2
    expected = (1 + solution.point.forecast.means.clip(-1, 1)) / 2
    expected += np.clip(seen - expected, -_ALLOWANCE, _ALLOWANCE)
    deviance = 2 * shots * (rel_entr(seen, expected) + rel_entr(1 - seen, 1 - expected))
    qubits = readings.qubits_of_supports[rows.support]
    p_values = chdtrc(np.maximum((shots > 0) @ qubits, 1), deviance @ qubits)
    if not (wrong := np.flatnonzero(p_values < ALPHA.gross / len(p_values))).size:
        return
    yield Finding(
        "wrong_gate",
        f"One copy of the layer does not act on the model's qubits {listing(wrong)} as the learned values "
        "predict, so those values are wrong. A gate there may be dead, or off by an angle that repetition "
        "hides, such as π/4 or π/2. Check the gates, or learn them with a bound of 1.",
        wrong,
    )
