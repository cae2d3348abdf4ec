"""The error bounds of Gu, Cincio and Coles, and the settings that follow from them.

Everything here is about the slope f'(0) of a signal of +-1 outcomes, so it serves time evolution
(the slope is 2 theta) and Gibbs states (the slope is -theta) alike. A signal is described by a
function that gives, for an order m, the logarithm of a bound on its m-th derivative.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..experiment.options import MAX_NODES
from .polynomial import slope_weights

LogDerivative = Callable[[int], float]

# With this many variances per squared error in each group, the median of means keeps its promise.
_GROUP_FACTOR = 34

NO_GUARANTEE = (
    "The guarantee holds only for a complete run that was planned with method='guaranteed' for the "
    "same terms. Use method='chebyshev' or method='fit' on these data."
)


@dataclass(frozen=True)
class Prescription:
    """The paper's A, L, N and K, and the bound on the slope's bias that they leave."""

    max_time: float
    num_nodes: int
    shots_per_node: int
    num_groups: int
    bias: float

    @property
    def shots(self) -> int:
        """N L K: the shots for one partition."""
        return self.shots_per_node * self.num_nodes * self.num_groups


def general_bound(degree: float, norm: float) -> LogDerivative:
    """|f^(m)| <= (2 D norm)^m (m + 1)!, for terms that overlap (D > 0)."""
    return lambda order: order * math.log(2 * degree * norm) + math.lgamma(order + 2)


def commuting_bound(degree: float, norm: float) -> LogDerivative:
    """|f^(m)| <= (2 (D + 1) norm)^m, for terms that commute. It holds at D = 0 too."""
    return lambda order: order * math.log(2 * (degree + 1) * norm)


def bias_bound(log_derivative: LogDerivative, num_nodes: int, max_time: float) -> float:
    """Bound the slope's bias on Chebyshev nodes: L^2 (A / 4)^(L - 1) max|f^(L)| / L!."""
    log_bias = _log_bias_scale(log_derivative, num_nodes) + (num_nodes - 1) * math.log(max_time / 4)
    return math.exp(min(log_bias, 700.0))


def _log_bias_scale(log_derivative: LogDerivative, num_nodes: int) -> float:
    return 2 * math.log(num_nodes) + log_derivative(num_nodes) - math.lgamma(num_nodes + 1)


def variance_bound(num_nodes: int, max_time: float) -> float:
    """Bound the slope's variance with one shot on each Chebyshev node: 8 L^4 / (5 A^2)."""
    return 8 * num_nodes**4 / (5 * max_time**2)


def num_groups(num_terms: int, failure_probability: float) -> int:
    """K = 2 log(2 / delta'), where the union bound gives each term delta' = delta / r."""
    return math.ceil(2 * math.log(2 * num_terms / failure_probability))


def prescribe(
    log_derivative: LogDerivative,
    *,
    slope_error: float,
    num_terms: int,
    failure_probability: float,
    num_nodes: int | None = None,
    max_time: float | None = None,
) -> Prescription:
    """Return the cheapest settings that put every slope within ``slope_error``.

    ``num_nodes`` and ``max_time`` are chosen unless given.
    """
    if num_nodes == 1:
        raise ValueError("num_nodes is 1, but the paper's interpolation needs at least 2.")
    groups = num_groups(num_terms, failure_probability)
    options = []
    for nodes in range(2, MAX_NODES + 1) if num_nodes is None else [num_nodes]:
        time = max_time or _best_time(log_derivative, nodes, slope_error)
        bias = bias_bound(log_derivative, nodes, time)
        if bias < slope_error:
            shots = _group_size(variance_bound(nodes, time), slope_error - bias)
            options.append(Prescription(time, nodes, shots, groups, bias))
    if not options:
        raise ValueError(
            f"With max_time={max_time}, the bound on the bias alone exceeds the precision. Shorten max_time, "
            "or leave it out."
        )
    return min(options, key=lambda option: option.shots)


def _best_time(log_derivative: LogDerivative, num_nodes: int, slope_error: float) -> float:
    """N is least where A (error - bias) is greatest, which is where bias = error / L."""
    log_ratio = math.log(slope_error / num_nodes) - _log_bias_scale(log_derivative, num_nodes)
    return 4 * math.exp(log_ratio / (num_nodes - 1))


def _group_size(variance: float, margin: float) -> int:
    return math.ceil(_GROUP_FACTOR * variance / margin**2)


def prescribe_on(
    times: NDArray[np.float64],
    ideal: Prescription,
    log_derivative: LogDerivative,
    *,
    slope_error: float,
) -> Prescription | None:
    """Redo the proof on positive nodes that a hardware grid has moved; None if it fails there.

    Outside the nodes' span, the slope of the interpolant is off by w'(0) f^(L)(x) / L! for some x,
    with w(t) = prod (t - t_l). On Chebyshev nodes this is the paper's bound.
    """
    if times.min() <= 0 or len(np.unique(times)) < ideal.num_nodes:
        return None
    log_node_slope = np.log(times).sum() + np.log((1 / times).sum())
    log_bias = log_node_slope + log_derivative(len(times)) - math.lgamma(len(times) + 1)
    if log_bias >= math.log(slope_error):
        return None
    bias = math.exp(log_bias)
    shots = _group_size(float((slope_weights(times) ** 2).sum()), slope_error - bias)
    shots = max(shots, ideal.shots_per_node)
    return Prescription(ideal.max_time, ideal.num_nodes, shots, ideal.num_groups, bias)
