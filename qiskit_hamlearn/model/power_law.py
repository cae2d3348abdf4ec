"""A power law through couplings that were fitted freely."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import curve_fit

from .laboratory import distances_of


class PowerLaw(NamedTuple):
    """The power law J_ij = coupling / r_ij^exponent that `models.power_law` returns.

    Attributes:
        coupling: J for the nearest pair, whose distance r counts as 1.
        coupling_std: Its standard error.
        exponent: The exponent α.
        exponent_std: Its standard error.
        reduced_chi2: χ² per degree of freedom of the couplings about the law. If it is above 1, both standard
            errors have been multiplied by its square root.
    """

    coupling: float
    coupling_std: float
    exponent: float
    exponent_std: float
    reduced_chi2: float


def power_law(result: Any, positions: ArrayLike | None = None) -> PowerLaw:
    """Fit a power law to the learned couplings of `models.long_range_xy` or `models.long_range_ising`.

    J_ij = J / r_ij^α, where r is 1 for the nearest pair

    The fit uses the covariance of the couplings, and leaves out undetermined ones.

    Args:
        result: A `LearningResult` for such a model, made without an `exponent`.
        positions: Each qubit's coordinates. The default is an evenly spaced chain.

    Returns:
        A `PowerLaw`, with `coupling`, `exponent`, their standard errors and `reduced_chi2`.

    Example:
        >>> from qiskit.quantum_info import SparsePauliOp
        >>> from qiskit_hamlearn import AerMPSSampler, HamiltonianLearner, TrotterEvolution, models
        >>> model = models.long_range_ising(3, bound=1, fields="")
        >>> hidden = TrotterEvolution(SparsePauliOp(["IXX", "XXI", "XIX"], [0.8, 0.8, 0.2]))
        >>> learner = HamiltonianLearner(AerMPSSampler(seed=1), seed=1)
        >>> law = models.power_law(learner.run([(hidden, model)], shots=10_000).result()[0])
        >>> round(law.coupling, 1), round(law.exponent)
        (0.8, 2)
    """
    model = result.model
    distances = distances_of(model.num_qubits if positions is None else positions)
    if len(distances) != model.num_qubits:
        raise ValueError(
            f"There are {len(distances)} positions, but the model has {model.num_qubits} qubits."
        )
    matrix = model.parameters.matrix.tocsc()
    first = [matrix.indptr[column] for column, name in enumerate(model.parameters.names) if name[:2] == "J("]
    first = [entry for entry in first if np.isfinite(result.data.stds[matrix.indices[entry]])]
    terms, weights = matrix.indices[first], matrix.data[first]
    ranges = np.array([distances[model.supports[term]] for term in terms])
    if len(set(ranges.round(9))) < 2:
        raise ValueError("A power law needs free couplings J(i,j), determined at two distances or more.")
    ranges /= distances[distances > 0].min()
    couplings = result.data.coeffs[terms] / weights
    covariance = result.data.covariance[terms][:, terms].toarray() / np.outer(weights, weights)

    def law(r: NDArray[np.float64], coupling: float, exponent: float) -> NDArray[np.float64]:
        return coupling * r**-exponent

    start = couplings[ranges.argmin()], 1.0
    best, spread = curve_fit(law, ranges, couplings, start, covariance, absolute_sigma=True)
    misses = couplings - law(ranges, *best)
    reduced = float(misses @ np.linalg.solve(covariance, misses)) / max(1, len(terms) - 2)
    stds = np.sqrt(spread.diagonal() * max(1.0, reduced))
    return PowerLaw(float(best[0]), float(stds[0]), float(best[1]), float(stds[1]), reduced)
