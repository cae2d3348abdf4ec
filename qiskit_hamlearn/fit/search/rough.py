"""Quick predictions for the search, and a count of the work that they take."""

from __future__ import annotations

import math

import numpy as np

from ...predictors.base import Effort, Prediction, Rows
from ...predictors.cones.cost import typical_values
from ...predictors.cones.predictor import ConePredictor
from ...predictors.dense.predictor import DensePredictor
from ...theory.layout import Floats
from .space import Space

_TOLERANCE = 0.02  # in a mean: enough to tell the minima apart
_CONE_SIZES = (256, 1024, 4096)  # tried in turn; a point that needs more is too costly to visit
# The work of one prediction, in rough seconds: fitted to timings.
_WORK_PER_CALL = 6e-4
_WORK_PER_ROW = 1.5e-6
_WORK_PER_CUBED_PARAMETER = 1e-10
_WORK_PER_EDGE_AND_RADIAN = 3e-8
_RADIANS_PER_ANGLE = 8  # a qubit has about four terms, and each turns it by 2θt
_MAX_RADIANS = 2e4  # only a start drawn from a bound in the wrong unit has more
_WORK_TO_REFUSE = 0.01
_REFUSED = Prediction(np.zeros(0), None, saturated=True)


class RoughPredictor:
    """Predicts some rows at any point of a space: by small light cones, or else from the whole state."""

    def __init__(self, space: Space, rows: Rows, max_time: float) -> None:
        self._space = space
        self._rows = rows
        self._max_time = max_time
        dynamics = space.dynamics
        typical = typical_values(dynamics)
        dense = DensePredictor.seconds(dynamics, rows.settings, typical)
        self._has_dense = math.isfinite(dense)
        self._cones = {}
        if dense > ConePredictor.seconds(dynamics, rows.settings, typical):
            self._cones = {size: ConePredictor(dynamics, Effort(max_strings=size)) for size in _CONE_SIZES}
        self._observables = len(np.unique(rows.settings.bases, axis=0))

    def __call__(self, point: Floats, *, jacobian: bool = True) -> Prediction:
        """Return a saturated prediction if the point is too costly."""
        space = self._space
        space.work += _WORK_PER_CALL + _WORK_PER_ROW * len(self._rows)
        space.work += _WORK_PER_CUBED_PARAMETER * len(point) ** 3 * jacobian
        values = space.to_values @ point + space.known
        ideal = self._by_cones(point, values, jacobian) if self._cones else _REFUSED
        if ideal.saturated and self._has_dense:
            before = space.dense.work
            ideal = space.dense.predict(values, self._rows, tolerance=_TOLERANCE, jacobian=jacobian)
            space.work += space.dense.work - before
        space.work += _WORK_TO_REFUSE * ideal.saturated
        return ideal

    def _by_cones(self, point: Floats, values: Floats, jacobian: bool) -> Prediction:
        """Try cones of rising size, which also tells how much work this point takes."""
        space = self._space
        model = space.model
        radians = 1 + _RADIANS_PER_ANGLE * self._max_time * np.abs(point[space.coeffs]).mean()
        if radians > _MAX_RADIANS:
            return _REFUSED
        for size, predictor in self._cones.items():
            ideal = predictor.predict(values, self._rows, tolerance=_TOLERANCE, jacobian=jacobian)
            if not ideal.saturated or size == _CONE_SIZES[-1]:
                break
        crowd = max(map(len, model.terms_on))
        strings = min(size, 4**model.num_qubits, 2 ** (crowd + 2) if model.commuting else size)
        space.work += _WORK_PER_EDGE_AND_RADIAN * self._observables * strings * crowd * radians
        return ideal
