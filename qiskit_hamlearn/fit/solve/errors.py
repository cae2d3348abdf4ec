"""Error bars: the larger of two estimates of each variance.

The posterior's, diag A with A = (JᵀJ + Λ)⁻¹, misses correlations between the readings of one shot. The
sandwich formula's, diag A (Σ_c s_c s_cᵀ) A with the score s_c = J_cᵀ r_c of each independent cluster of
shots, sees them. But it is itself noisy, and blind to the priors.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array, diags_array, vstack

from ...records.record import Record
from ...theory.covariance import inverse_hessian, undetermined
from ...theory.normal import Factorization, gram
from ...theory.readings import Floats
from ...theory.theory import Theory
from ..data import Dataset
from .descent import Solution

# A cluster is a setting. With fewer of those the sandwich is too noisy, so their shots are dealt into
# batches, about this many in all.
_ENOUGH_SETTINGS = 100
_BATCHES = 200
_CLUSTERS_AT_ONCE = 256  # bounds the memory
_MOST_EXCESS = 0.5  # of a variance. Outcomes that are predicted as certain would leave none of it.


@dataclass(frozen=True, eq=False)
class Errors:
    """`stds` is infinite for undetermined parameters. `correlation` is kept for near ones only."""

    stds: Floats
    correlation: csr_array


def errors_of(theory: Theory, solution: Solution, data: Dataset) -> Errors:
    """Return each parameter's standard error, and the posterior's correlations.

    Under control, few shots in a dozen settings fix each coefficient. Both estimates would then widen its
    error bar: the weights assume more noise than there is, and the sandwich often wins by chance.
    """
    few_shots, hessian = theory.scene.under_control, solution.point.hessian
    factorization = inverse_hessian(theory.layout, hessian)
    covariance = factorization.covariance()
    variances = np.abs(covariance.diagonal())
    scores = _scores(solution, data)
    sandwich, fourths = np.zeros((2, theory.layout.size))
    for first in range(0, scores.shape[0], _CLUSTERS_AT_ONCE):
        shifts = factorization.solve(scores[first : first + _CLUSTERS_AT_ONCE].toarray().T)
        sandwich += (shifts**2).sum(axis=1)
        fourths += (shifts**4).sum(axis=1) if few_shots else 0.0
    predicted = variances.copy()
    if few_shots:
        excess = _assumed_excess(theory, solution, factorization)
        predicted[theory.coeffs] -= np.minimum(excess, _MOST_EXCESS * variances[theory.coeffs])
        sandwich -= np.sqrt(2 / 3 * fourths)  # its own standard error, for normal scores
    stds = np.sqrt(np.maximum(predicted, sandwich))
    stds[undetermined(theory.layout, hessian, variances)] = np.inf
    stds[theory.layout.fixed] = 0.0
    scale = diags_array(variances**-0.5)
    return Errors(stds, csr_array(scale @ covariance @ scale))


def _assumed_excess(theory: Theory, solution: Solution, factorization: Factorization) -> Floats:
    """Return the coefficients' part of diag A Jᵀ (1 − E) J A, where E holds each residual's true variance."""
    point = solution.point
    surplus = gram(csr_array(diags_array(np.sqrt((1 - point.whitening.expected).clip(0))) @ point.jacobian))
    places = np.arange(theory.layout.size)
    parts = []
    for chosen in np.array_split(places[theory.coeffs], 1 + theory.coeffs.stop // _CLUSTERS_AT_ONCE):
        columns = factorization.solve((places[:, None] == chosen).astype(float))
        parts.append((columns * (surplus @ columns)).sum(axis=0))
    return np.concatenate(parts)


def _scores(solution: Solution, data: Dataset) -> csr_array:
    """Return the gradient that each independent cluster of shots contributes."""
    readings = solution.window.readings
    jacobian = solution.point.jacobian
    rows = readings.rows

    def by_setting(residuals: Floats) -> csr_array:
        places = rows.setting.astype(np.int32), np.arange(len(rows), dtype=np.int32)
        return csr_array(csr_array((residuals, places), shape=(len(rows.settings), len(rows))) @ jacobian)

    evolved = int(np.count_nonzero(rows.settings.times))
    count = min(-(-_BATCHES // max(evolved, 1)), int(rows.settings.shots.min()))
    if evolved >= _ENOUGH_SETTINGS or count < 2 or any(record.bits is None for record in data.records):
        return by_setting(solution.residuals)

    batches = np.concatenate([_batch_means(record, data, count) for record in data.records], axis=1)
    noise = (
        data.spread(means, readings, solution.window.settings) - solution.window.observed for means in batches
    )
    scale = (count * (count - 1)) ** -0.5
    return csr_array(vstack([by_setting(scale * (solution.point.whitening.matrix @ part)) for part in noise]))


def _batch_means(record: Record, data: Dataset, count: int) -> Floats:
    """Deal each setting's shots into batches, in a way that does not depend on their order."""
    rng = np.random.default_rng(0)
    dealt = []
    for setting in range(len(record.settings)):
        packed = record.packed(setting)
        dealt.append(packed[rng.permutation(np.lexsort(packed.T))])
    shots = (record.settings.shots[:, None] + np.arange(count)) // count
    split = replace(record.settings[np.repeat(np.arange(len(record.settings)), count)], shots=shots.ravel())
    means = Record(split, bits=np.concatenate(dealt)).parities(data.supports)
    return means.reshape(len(record.settings), count, -1).swapaxes(0, 1)
