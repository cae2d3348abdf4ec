"""Each qubit's own readings, and what they would be if the qubit were turned about Z.

Turned by φ, a reading is a cos φ + b sin φ, where a is its prediction and b the prediction for a preparation
turned by a quarter. That holds for any φ, so a whole range of frequencies is tried with two forecasts.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from ...experiment.sequence import PLAIN
from ...experiment.settings import Settings
from ...theory.effects.readout import READOUT
from ...theory.layout import Floats, Mask
from ...theory.readings import Readings
from ...theory.theory import Theory
from ..data import Dataset

_TOLERANCE = 0.01  # in a mean, where the predictor truncates


@dataclass(frozen=True, eq=False)
class Signals:
    """Arrays by setting and qubit, with the readout's bias taken out of all but `predicted`.

    Attributes:
        shots: 0 where the qubit was not read alone.
    """

    settings: Settings
    shots: Floats
    observed: Floats
    in_phase: Floats
    quadrature: Floats
    bias: Floats

    @property
    def predicted(self) -> Floats:
        return self.in_phase + self.bias

    @property
    def across(self) -> Mask:
        """Where a qubit is prepared and read across Z, so that its phase shows."""
        return _across(self.settings)

    @property
    def ramsey(self) -> Mask:
        """Where that is so in a plain delay."""
        plain = (self.settings.sequences == PLAIN) & (self.settings.times > 0)
        return np.asarray(self.across & plain[:, None])


class Quadratures:
    """Makes the `Signals` of some data, for any theory and parameters. The rows are laid out once."""

    def __init__(self, data: Dataset) -> None:
        settings = self._settings = data.settings
        means = np.full(settings.axes.shape, np.nan)
        for support, column in zip(data.supports, data.means.T, strict=True):
            if len(support) == 1:
                means[:, support[0]] = column
        read = np.isfinite(means)
        self._shots = read * settings.shots[:, None].astype(float)
        self._observed = np.nan_to_num(means)
        # X becomes Y, and Y becomes −X.
        turned = replace(
            settings,
            axes=np.array([0, 2, 1, 3])[settings.axes],
            signs=np.where(settings.axes == 2, -settings.signs, settings.signs),
        )
        supports = [(qubit,) for qubit in range(settings.num_qubits)]
        self._readings = (
            Readings.of(settings, supports, read),
            Readings.of(turned, supports, read & _across(settings)),
        )

    def signals(self, theory: Theory, parameters: Floats) -> Signals:
        """Predict every qubit's own readings in both quadratures."""
        errors = parameters[theory.layout[READOUT]].reshape(-1, 2)
        bias = errors[:, 1] - errors[:, 0]
        in_phase, quadrature = np.zeros((2, *self._shots.shape))
        for table, readings in zip((in_phase, quadrature), self._readings, strict=True):
            rows = readings.rows
            means = theory.forecast(parameters, readings, tolerance=_TOLERANCE, jacobian=False).means
            table[rows.setting, rows.support] = means - bias[rows.support]
        return Signals(self._settings, self._shots, self._observed - bias, in_phase, quadrature, bias)


def _across(settings: Settings) -> Mask:
    return np.asarray(np.isin(settings.axes, (1, 2)) & np.isin(settings.bases, (1, 2)))


def free_terms(theory: Theory) -> dict[tuple[int, ...], int]:
    """Return, by their qubits, the parameter of each Z and ZZ term that is tied to no other."""
    ties = csr_array(theory.dynamics.ties[0].matrix)
    uses = np.bincount(ties.indices)
    found = {}
    for term, factors in enumerate(theory.model.factors):
        span = slice(*ties.indptr[term : term + 2])
        alone = ties.data[span].tolist() == [1] and uses[ties.indices[span][0]] == 1
        if alone and len(factors) <= 2 and all(letter == 3 for _, letter in factors):
            found[theory.model.supports[term]] = theory.coeffs.start + int(ties.indices[span][0])
    return found
