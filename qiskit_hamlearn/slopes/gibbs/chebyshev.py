"""The paper's estimator for Gibbs states, with practical settings."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from ...experiment.options import ProtocolOptions
from ...experiment.plan import Plan, Request
from ...experiment.thermal_bases import (
    CALIBRATION_SHARE,
    MOST_SHOTS,
    Floats,
    calibrated,
    fewest_shots,
    partitions_and_bases,
    reads,
    thermal_settings,
)
from ...predictors.thermal.patch import Patch, busiest_patch
from ..polynomial import chebyshev_nodes, shot_fractions
from .weights import check_request, coefficient_weights, is_odd

# More nodes cut the bias and raise the noise. Past this many they do not pay at any budget that can be run.
_MOST_NODES = 5
# The ends of the interval that are tried, in units of the inverse of the strongest field.
_SPANS = np.geomspace(0.02, 2, 28)
# The bias is tried on so many Hamiltonians, at so many β, with clusters of this size. More cost time.
_DRAWS = 16
_GRID = 14
_CLUSTER_SIZE = 4
# Bias counts for more than noise, since the error bars leave it out.
_BIAS_PRICE = 2.0
# One more node is one more state to prepare, which it must repay with this much less error.
_NODE_PRICE = 1.04
# For a precision: room for readout errors of a few per cent, and for the noise of their calibration.
_MARGIN = 1.35


@dataclass(frozen=True, eq=False)
class _Nodes:
    """Inverse temperatures, their shares of the shots, and the keywords of their polynomial."""

    betas: Floats
    fractions: Floats
    powers: int
    odd: bool
    through_origin: bool

    @cached_property
    def weights(self) -> Floats:
        return coefficient_weights(
            self.betas, self.fractions, powers=self.powers, odd=self.odd, through_origin=self.through_origin
        )

    @property
    def noise(self) -> float:
        """A coefficient's standard error, times the square root of the shots that read its term."""
        return math.sqrt((self.weights**2 / self.fractions).sum())


def plan_gibbs_chebyshev(request: Request, options: ProtocolOptions) -> Plan:
    """Plan the nodes that make the largest error least, bias and noise together."""
    check_request(request, options)
    model, patch = request.model, busiest_patch(request.model)
    partitions, bases = partitions_and_bases(model, parallel=options.parallel)
    spread = 1 / np.sqrt((1 - CALIBRATION_SHARE) * reads(model, bases).mean(axis=0)[patch.terms])
    candidates = list(_candidates(request, options, patch.field))
    longest = max(nodes.betas.max() for nodes in candidates)
    typical = _bias_of(patch, longest, extreme=False)
    if request.precision is None:
        shots = request.shots or 0
        affordable = [n for n in candidates if fewest_shots(len(n.betas) * len(bases)) <= shots]
        nodes = min(
            affordable or candidates[:1],
            key=lambda n: (
                patch.largest_error(_BIAS_PRICE * typical(n), n.noise * spread / math.sqrt(max(shots, 1)))
                * _NODE_PRICE ** len(n.betas)
            ),
        )
    else:
        nodes, shots = _for_precision(
            request, patch, candidates, _bias_of(patch, longest, extreme=True), spread
        )
        shots = max(shots, fewest_shots(len(nodes.betas) * len(bases)))
    fractions = np.repeat(nodes.fractions, len(bases)) / len(bases)
    settings = calibrated(thermal_settings(nodes.betas, bases), fractions, shots)
    stds = nodes.noise * spread / math.sqrt(shots)
    protocol: dict[str, Any] = {
        "powers": nodes.powers,
        "odd": nodes.odd,
        "through_origin": nodes.through_origin,
    }
    if request.precision is not None:
        protocol |= {"precision": request.precision, "failure_probability": request.failure_probability}
    expected = patch.largest_error(typical(nodes), stds)
    notes = ("mean_degree acts on the guaranteed method only.",) if options.mean_degree else ()
    return Plan(model, "chebyshev", settings, partitions, expected, float(stds.min()), protocol, notes)


def _candidates(request: Request, options: ProtocolOptions, field: float) -> Iterator[_Nodes]:
    through_origin = options.through_origin is not False
    if options.num_nodes == 1 and not through_origin:
        raise ValueError(
            "One node cannot determine a slope without through_origin. Give num_nodes of 2 or more."
        )
    odd = through_origin and is_odd(request.model)
    spans = [options.max_time] if options.max_time else np.unique((_SPANS / field).clip(max=request.max_time))
    for count in [options.num_nodes] if options.num_nodes else range(2 - through_origin, _MOST_NODES + 1):
        powers = count - (not through_origin)
        for span in spans:
            nodes = (
                chebyshev_nodes(count, span, two_sided=odd)
                if odd or not through_origin
                else _beside_origin(count, span)
            )
            betas = np.asarray(request.snap(nodes), dtype=float)
            even = _Nodes(betas, np.full(count, 1 / count), powers, odd, through_origin)
            fractions = even.fractions if options.allocate_shots is False else shot_fractions(even.weights)
            yield _Nodes(betas, fractions, powers, odd, through_origin)


def _beside_origin(count: int, span: float) -> Floats:
    """Return the Chebyshev nodes that are left when the first of `count` + 1 is moved to the origin."""
    nodes = chebyshev_nodes(count + 1, span)
    return np.asarray(nodes[1:] - nodes[0])


def _bias_of(patch: Patch, longest: float, *, extreme: bool) -> Callable[[_Nodes], Floats]:
    """Return the map from nodes to their bias, by draw and term."""
    draws, expansion = patch.draws(_DRAWS, extreme=extreme), patch.expansion()
    grid, level = chebyshev_nodes(_GRID, longest), expansion.level_for(_CLUSTER_SIZE)
    # ⟨P⟩/β is smooth, so one polynomial for each draw and term serves all candidates.
    ratios = np.hstack([expansion.means(coeffs, grid, level) for coeffs in draws]) / grid[:, None]
    series = chebyshev.chebfit(2 * grid / longest - 1, ratios, _GRID - 1)

    def bias(nodes: _Nodes) -> Floats:
        values = chebyshev.chebvander(2 * nodes.betas / longest - 1, _GRID - 1) @ series
        return np.asarray(((nodes.weights * nodes.betas) @ values).reshape(draws.shape) - draws)

    return bias


def _for_precision(
    request: Request, patch: Patch, candidates: list[_Nodes], bias: Callable[[_Nodes], Floats], spread: Floats
) -> tuple[_Nodes, int]:
    """Return the cheapest nodes, and the shots that they need."""
    precision = request.precision or 0.0
    unit = _MARGIN * patch.largest_error(np.zeros((1, 1)), spread, request.failure_probability)
    worst = [(nodes, float(np.abs(bias(nodes)).max())) for nodes in candidates]
    roots = [(nodes, unit * nodes.noise / (precision - size)) for nodes, size in worst if size < precision]
    best = min(roots, key=lambda pair: pair[1] * _NODE_PRICE ** len(pair[0].betas), default=None)
    if best is None or best[1] > math.sqrt(MOST_SHOTS):
        raise ValueError(
            f"A precision of {precision:g} is out of the Chebyshev method's reach on these nodes. Ask for a "
            "coarser one, leave num_nodes and max_time out, or use method='fit'."
        )
    return best[0], math.ceil(best[1] ** 2)
