"""The paper's prescription for Gibbs states, whose settings hold β where the others hold a time."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...experiment.options import ProtocolOptions
from ...experiment.plan import Plan, Request
from ...experiment.settings import check_size
from ...experiment.thermal_bases import Floats, check_countable, partitions_and_bases, thermal_settings
from ...model.graph import degree, half_mean_degree
from ...model.model import Model
from ..bounds import LogDerivative, Prescription, prescribe
from ..dynamics.guaranteed import precision_for
from ..polynomial import chebyshev_nodes, shot_fractions
from .weights import CAVEAT, check_request, coefficient_weights

# A precision under this share of the bound needs more shots than can be counted.
_FINEST = 1e-9


def gibbs_bound(overlap: float, norm: float) -> LogDerivative:
    """|f^(m)(0)| ≤ norm^m (m + 1)! (2e²(D² − 1))^(m + 1), for an interaction graph of degree D > 1."""
    growth = math.log(2 * math.e**2 * (overlap**2 - 1))
    return lambda order: order * math.log(norm) + math.lgamma(order + 2) + (order + 1) * growth


def _overlap(model: Model, options: ProtocolOptions) -> float:
    # The printed bound is 0 at D = 1. A graph of lower degree is also one of degree at most 2.
    return max(half_mean_degree(model), math.sqrt(2)) if options.mean_degree else max(degree(model), 2)


def plan_gibbs_guaranteed(request: Request, options: ProtocolOptions) -> Plan:
    """Plan the paper's prescription. A setting's group is its place in the median of means."""
    check_request(request, options)
    model = request.model
    partitions, bases = partitions_and_bases(model, parallel=options.parallel)
    bound = gibbs_bound(_overlap(model, options), float(model.magnitudes.max()))
    through_origin = bool(options.through_origin)

    def design(precision: float) -> tuple[Prescription, Floats, Floats, list[int]]:
        # The slope is −θ, so an error in θ is the same error in the slope.
        found = prescribe(
            bound,
            slope_error=precision,
            num_terms=model.num_terms,
            failure_probability=request.failure_probability,
            num_nodes=options.num_nodes,
            max_time=options.max_time,
        )
        count, betas = found.num_nodes, chebyshev_nodes(found.num_nodes, found.max_time)
        weights = coefficient_weights(
            betas, np.ones(count), powers=count - 1, odd=False, through_origin=through_origin
        )
        shots = [found.shots_per_node] * count
        if options.allocate_shots:
            shots = [math.ceil(sum(shots) * fraction) for fraction in shot_fractions(weights)]
        return found, betas, weights, shots

    def total(precision: float) -> int:
        found, _, _, shots = design(precision)
        return sum(shots) * found.num_groups * len(bases)

    precision = request.precision or precision_for(request, total)
    check_countable(total(precision) if precision > _FINEST * model.magnitudes.max() else math.inf)
    found, betas, weights, shots = design(precision)
    check_size(found.num_groups * len(betas) * len(bases), model.num_qubits)
    settings = thermal_settings(np.tile(betas, found.num_groups), bases)
    settings = replace(
        settings,
        shots=np.repeat(shots * found.num_groups, len(bases)),
        groups=np.arange(found.num_groups).repeat(len(betas) * len(bases)),
    )
    protocol = {
        "powers": found.num_nodes - 1,
        "odd": False,
        "through_origin": through_origin,
        "max_time": found.max_time,
        "num_nodes": found.num_nodes,
        "shots_per_node": found.shots_per_node,
        "num_groups": found.num_groups,
        "bias": found.bias,
    }
    resolution = math.sqrt((weights**2 / shots).sum() / found.num_groups)
    notes = _notes(found, options)
    return Plan(model, "guaranteed", settings, partitions, precision, resolution, protocol, notes)


def _notes(found: Prescription, options: ProtocolOptions) -> tuple[str, ...]:
    notes = (
        f"A = {found.max_time:.3g}, L = {found.num_nodes}, N = {found.shots_per_node:,}, "
        f"K = {found.num_groups}.",
        CAVEAT,
    )
    if options.mean_degree or options.allocate_shots or options.through_origin:
        return *notes, "The chosen optimisations are heuristics, so the error bound is not proved."
    return *notes, "The proof also assumes perfect thermal states and readout."
