"""From the estimate of a flat model to the user's: H₀, each signal's H_s, and coefficients in time."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from qiskit.quantum_info import SparsePauliOp
from scipy.sparse import coo_array, csr_array

from ..experiment.estimate import Estimate, Floats
from ..model.flat import placed_parts
from ..model.model import Model
from ..model.signal import Channel
from ..model.waveform import Signals, value_at

_NO_WEIGHT = 1e-12


@dataclass(frozen=True, eq=False)
class SignalResult:
    """What was learned of the terms H_s that one signal multiplies, as `result.signals[name]` gives it.

    All values are for a signal of 1.

    Attributes:
        model: The signal's own model, whose terms the arrays follow.
        coeffs: The coefficient of each term.
        stds: Their standard errors, which are infinite for undetermined terms.
        covariance: Their covariance matrix, as a SciPy sparse array.
        bias: The likely size of each coefficient's systematic error.
        parameters: The free parameters, in the order of `model.parameters.names`.
        parameter_stds: Their standard errors.
        hamiltonian: H_s as a `SparsePauliOp`.

    Example:
        >>> from qiskit.quantum_info import SparsePauliOp
        >>> from qiskit_hamlearn import AerMPSSampler, HamiltonianLearner, Model, Signal, TrotterEvolution
        >>> drive = Signal("amplitude", Model(["X"], bound=5), values=[0.1, 0.2])
        >>> model = Model(["Z"], bound=1, signals=[drive])
        >>> hidden = TrotterEvolution(SparsePauliOp("Z", 0.4), signals={"amplitude": SparsePauliOp("X", 3)})
        >>> learner = HamiltonianLearner(AerMPSSampler(seed=1), seed=1)
        >>> result = learner.run([(hidden, model)], shots=10_000).result()[0]
        >>> print(result.signals["amplitude"].coeffs.round())
        [3.]
    """

    model: Model
    coeffs: Floats
    stds: Floats
    covariance: csr_array
    bias: Floats
    parameters: Floats
    parameter_stds: Floats

    @property
    def hamiltonian(self) -> SparsePauliOp:
        return SparsePauliOp(list(self.model.terms), self.coeffs)


def parted(estimate: Estimate, flat: Model, model: Model) -> tuple[Estimate, dict[str, SignalResult]]:
    """Return the estimate of H₀, in which a term with knots has its mean, and that of each signal."""
    signals = {
        each.name: SignalResult(each.model, **_of(estimate, flat, each.model, each.name))
        for each in model.signals
    }
    return replace(estimate, **_of(estimate, flat, model, "")), signals


def _of(estimate: Estimate, flat: Model, owner: Model, name: str) -> dict[str, Any]:
    free = len(owner.parameters) if owner.terms else 0
    by_term, by_parameter = (
        csr_array((owner.num_terms, flat.num_terms)),
        csr_array((free, len(flat.parameters))),
    )
    for part, terms, parameters in placed_parts(flat):
        if (channel := part.channel or Channel("", "")).name == name:
            hat = channel.shape if channel.knot is not None else None
            weight = float(hat.means(0.0, hat.end)) if hat else 1 / channel.scale
            by_term += coo_array((np.full(len(terms), weight), (part.terms, terms)), by_term.shape)
            by_parameter += coo_array(
                (np.full(len(parameters), weight), (part.parameters, parameters)), by_parameter.shape
            )
    stds, covariance = _errors(by_term, estimate)
    # The knots' errors are correlated, so that of a parameter's mean comes from one of its terms.
    parameter_stds = by_parameter @ estimate.parameter_stds
    if owner._knots:
        ties = abs(owner.parameters.matrix).tocsc()
        moving, term = owner.parameters.of_terms(owner._knots.terms), np.asarray(ties.argmax(axis=0))
        alone = np.diff(owner.parameters.matrix.indptr)[term[moving]] == 1
        parameter_stds[moving[alone]] = (stds[term] / ties.max(axis=0).toarray().ravel())[moving[alone]]
    return {
        "coeffs": by_term @ estimate.coeffs,
        "stds": stds,
        "covariance": covariance,
        "bias": by_term @ estimate.bias,
        "parameters": by_parameter @ estimate.parameters,
        "parameter_stds": parameter_stds,
    }


def _errors(matrix: csr_array, estimate: Estimate) -> tuple[Floats, csr_array]:
    """Return the errors of some sums of coefficients. One with an undetermined part is undetermined."""
    finite = estimate.covariance.copy()
    finite.data[~np.isfinite(finite.data)] = 0.0
    free = abs(matrix) @ ~np.isfinite(estimate.stds) > _NO_WEIGHT * abs(matrix).sum(axis=1)
    places = np.flatnonzero(free)
    endless = coo_array((np.full(len(places), np.inf), (places, places)), (len(free),) * 2)
    covariance = csr_array(matrix @ finite @ matrix.T + endless)
    return np.sqrt(covariance.diagonal().clip(0)), covariance


def all_terms(model: Model) -> list[str]:
    """Return the model's terms, and then those that only its signals have."""
    return list(dict.fromkeys([*model.terms, *(term for each in model.signals for term in each.model.terms)]))


def in_time(
    estimate: Estimate, flat: Model, terms: list[str], times: Floats, signals: Signals
) -> tuple[Floats, Floats]:
    """Return the whole coefficient of each of `terms` with its error, by time."""
    place = {term: index for index, term in enumerate(terms)}
    rows = [place[term] for term in flat.terms]
    levels: dict[Channel | None, Floats] = {None: np.ones(len(times))}
    for channel in filter(None, set(flat.channels)):
        levels[channel] = value_at(channel.level(dict(signals)), times) / channel.scale
    weights = np.array([levels[channel] for channel in flat.channels])
    values, stds = np.zeros((2, len(times), len(terms)))
    for index, column in enumerate(weights.T):
        matrix = csr_array((column, (rows, np.arange(len(rows)))), (len(terms), len(rows)))
        values[index], stds[index] = matrix @ estimate.coeffs, _errors(matrix, estimate)[0]
    return values, stds
