"""Chebyshev nodes, and the weights that turn values on nodes into a slope at zero."""

from __future__ import annotations

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike, NDArray


def chebyshev_nodes(num_nodes: int, max_time: float, *, two_sided: bool = False) -> NDArray[np.float64]:
    """Return the roots -cos((2l - 1) pi / 2L) of T_L, mapped to [0, max_time], ascending.

    With ``two_sided``, return the ``num_nodes`` positive roots of T_2L on [-max_time, max_time].
    """
    if two_sided:
        return max_time * _roots(2 * num_nodes)[num_nodes:]
    return max_time * (1 + _roots(num_nodes)) / 2


def _roots(order: int) -> NDArray[np.float64]:
    return -np.cos((2 * np.arange(1, order + 1) - 1) * np.pi / (2 * order))


def slope_weights(
    times: ArrayLike,
    *,
    degree: int | None = None,
    through_origin: bool = False,
    variances: ArrayLike | None = None,
) -> NDArray[np.float64]:
    """Return w such that f'(0) = sum_l w[l] f(times[l]) for every polynomial f of a degree.

    Args:
        times: Distinct nodes, which may be negative. On nodes in pairs of opposite sign the
            weights are odd, so this also fits an odd polynomial to half the differences.
        degree: By default the highest that the nodes fix, which is interpolation (Algorithm 1).
            Below it, the weights are those of least variance.
        through_origin: Assume that f(0) = 0 (Optimisation 3).
        variances: Of the value at each node; equal by default.
    """
    nodes = np.asarray(times, dtype=float)
    highest = len(nodes) - (not through_origin)
    degree = highest if degree is None else degree
    if not 1 <= degree <= highest:
        raise ValueError(f"{len(nodes)} times cannot determine the slope of a polynomial of degree {degree}.")
    values, slopes = _basis(nodes, degree, through_origin)
    spread = np.ones_like(nodes) if variances is None else np.sqrt(np.asarray(variances, float))
    scaled, *_ = np.linalg.lstsq((values / spread[:, None]).T, slopes, rcond=None)
    return np.asarray(scaled / spread, dtype=np.float64)


def _basis(
    nodes: NDArray[np.float64], degree: int, through_origin: bool
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return a well-conditioned polynomial basis on the nodes, and its slopes at zero."""
    low, high = min(nodes.min(), 0.0), max(nodes.max(), 0.0)
    half = (high - low) / 2
    mapped, origin = (nodes - low) / half - 1, -low / half - 1
    if through_origin:
        values = nodes[:, None] * chebyshev.chebvander(mapped, degree - 1)
        return values / half, chebyshev.chebvander(origin, degree - 1)[0] / half
    slopes = chebyshev.chebval(origin, chebyshev.chebder(np.eye(degree + 1))) / half
    return np.asarray(chebyshev.chebvander(mapped, degree), dtype=np.float64), slopes


def shot_fractions(weights: ArrayLike) -> NDArray[np.float64]:
    """Return the split of shots over nodes that makes sum w^2 / shots least (Optimisation 2)."""
    sizes = np.abs(np.asarray(weights, dtype=float))
    return np.asarray(sizes / sizes.sum(), dtype=np.float64)
