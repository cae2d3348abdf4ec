"""The fit's theory of Gibbs states."""

from __future__ import annotations

from concurrent.futures import Executor

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, vstack

from ...experiment.settings import Settings
from ...model.model import Model
from ...model.paulis import Factors
from ..base import FULL_EFFORT, Effort, Prediction, Rows
from ..dynamics import Dynamics
from .dense import Floats
from .expansion import Approximation, ClusterExpansion

# The derivatives only steer the fit and scale its error bars, so smaller clusters will do.
_JACOBIAN_TOLERANCE = 0.02

_SECONDS_PER_QUBIT = 5e-3  # on a chain. A lattice's clusters take many times as long.


class ThermalPredictor:
    """Predicts rows whose times are inverse temperatures, by a linked-cluster expansion.

    Settings at time 0 hold product states, which are taken to be perfect: a thermal state does not
    inherit their errors, so no data could tell those from errors of readout.
    """

    derivative_threshold = 0.0

    def __init__(self, dynamics: Dynamics, effort: Effort = FULL_EFFORT) -> None:
        check_thermal(dynamics.model)
        self._model = dynamics.model
        self._expansion: tuple[list[Factors], ClusterExpansion] | None = None
        self.num_values = dynamics.num_values

    @staticmethod
    def seconds(dynamics: Dynamics, settings: Settings, values: Floats) -> float:
        return _SECONDS_PER_QUBIT * dynamics.model.num_qubits if dynamics.process.thermal else np.inf

    def predict(
        self,
        values: Floats,
        rows: Rows,
        *,
        tolerance: float,
        jacobian: bool = True,
        executor: Executor | None = None,
    ) -> Prediction:
        """Predict the rows, on clusters large enough for `tolerance` where they are affordable."""
        coeffs = values[: self._model.num_terms]
        means, observable_of, observables = _sort_out(rows)
        if not observables:
            return Prediction(means, csr_array((len(rows), self.num_values)) if jacobian else None)
        thermal = np.flatnonzero(observable_of >= 0)
        betas, beta_of = np.unique(rows.settings.times[rows.setting[thermal]], return_inverse=True)
        expansion = self._expansion_of(observables)
        tried: list[Approximation] = []
        for approximation in expansion.approximations(coeffs, betas, executor=executor):
            tried.append(approximation)
            if approximation.errors.max() <= tolerance:
                break
        best = tried[-1]
        means[thermal] = best.means[beta_of, observable_of[thermal]].clip(-1, 1)
        derivatives = None
        if jacobian:
            level = next((a for a in tried if a.errors.max() <= _JACOBIAN_TOLERANCE), best).level
            blocks = [expansion.jacobian(coeffs, beta, level, executor=executor) for beta in betas]
            sources = beta_of * len(observables) + observable_of[thermal]
            shape = len(rows), len(betas) * len(observables)
            derivatives = csr_array((np.ones(len(thermal)), (thermal, sources)), shape=shape) @ vstack(blocks)
            derivatives.resize(len(rows), self.num_values)
        return Prediction(means, derivatives, saturated=bool(best.errors.max() > tolerance))

    def _expansion_of(self, observables: list[Factors]) -> ClusterExpansion:
        if self._expansion is None or self._expansion[0] != observables:
            self._expansion = observables, ClusterExpansion(self._model.factors, observables)
        return self._expansion[1]


def check_thermal(model: Model) -> None:
    """Refuse a model that no Gibbs state describes."""
    if model.dissipators:
        raise ValueError(
            "The model has dissipators, but a Gibbs state depends on the Hamiltonian alone. Leave them out."
        )


def _sort_out(rows: Rows) -> tuple[Floats, NDArray[np.int64], list[Factors]]:
    """Return the means of the rows at time 0, each other row's observable (else −1), and the observables."""
    settings = rows.settings
    means, observable_of = np.zeros(len(rows)), np.full(len(rows), -1)
    observables: list[Factors] = []
    starts = np.searchsorted(rows.support, np.arange(len(rows.supports) + 1))
    for support, start, stop in zip(rows.supports, starts, starts[1:], strict=False):
        chosen = rows.setting[start:stop]
        cells = np.ix_(chosen, np.array(support))
        letters, thermal = settings.bases[cells], settings.times[chosen] > 0
        means[start:stop] = np.prod(settings.signs[cells] * (settings.axes[cells] == letters), axis=1)
        distinct, which = np.unique(letters[thermal], axis=0, return_inverse=True)
        observable_of[start:stop][thermal] = len(observables) + which.ravel()
        observables += [tuple(zip(support, row, strict=True)) for row in distinct.tolist()]
    return means, observable_of, observables
