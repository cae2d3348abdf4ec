"""The paper's algorithm with the settings that it proves."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ...experiment.options import MAX_NODES, ProtocolOptions
from ...experiment.plan import Plan, Request
from ...experiment.settings import Settings
from ...model.graph import degree, half_mean_degree
from ...model.model import Model
from ..bounds import LogDerivative, Prescription, commuting_bound, general_bound, prescribe, prescribe_on
from ..polynomial import chebyshev_nodes, shot_fractions, slope_weights
from .moats import balanced_patterns, build_settings, lay_out
from .nodes import Nodes
from .noise.references import SURVIVAL_CIRCUITS, survival_settings
from .plans import protocol_of, readout_settings, select_terms
from .speed import CIRCUITS, check_settings

_MOST_SHOTS = 2**62
# The finest precision that is tried, over the bound, and the ratio at which the search for one ends.
_FINEST = 1e-9
_BISECTED = 1.001
# The proof takes gates and readout as perfect. This share of its shots is added to check that, which is
# enough since its own error bars are wide, and so is this number in any run that can be taken.
_CHECK_SHARE = 0.01
_MOST_CHECK_SHOTS = 10**6
# With fewer shots in each circuit, the readout's calibration would widen the errors of the smallest runs.
_FEWEST_CHECK_SHOTS = 64

_WEIGHTED_TIES = (
    "The proof bounds the error of each term's own slope. The value of tied terms is then the least-squares "
    "fit to their slopes."
)


def plan_guaranteed(request: Request, options: ProtocolOptions | None = None) -> Plan:
    """Plan Algorithm 3, so that all coefficients are within the precision but for the failure probability.

    Given shots in place of a precision, plan for the finest precision that they prove.
    """
    options = options or ProtocolOptions()
    model = request.model
    _check_provable(model, options)
    probes, groups = select_terms(request, options)
    arrangements = lay_out(model, probes, groups, two_sided=False)
    rng = np.random.default_rng(request.seed)
    patterns, _ = next(balanced_patterns(arrangements, rng))
    bound = derivative_bound(model, options)

    def design(precision: float) -> tuple[Prescription, Nodes, list[int]]:
        prescription, nodes = _prescribe_nodes(request, options, bound, precision)
        # Each of the K groups is one batch of every setting's shots, and so holds every pattern equally.
        batch = prescription.shots_per_node * prescription.num_nodes / len(patterns[0])
        return prescription, nodes, [math.ceil(batch * f) * prescription.num_groups for f in nodes.fractions]

    survival_circuits = SURVIVAL_CIRCUITS * len(groups)

    def check_shots(prescription: Prescription) -> int:
        """Return the shots of each survival circuit. The readout takes as many as all of them."""
        spare = min(_CHECK_SHARE * prescription.shots * len(groups), _MOST_CHECK_SHOTS)
        each = max(spare / (2 * survival_circuits), _FEWEST_CHECK_SHOTS)
        return math.ceil(each / prescription.num_groups) * prescription.num_groups

    def speed_shots(prescription: Prescription) -> int:
        return max(_FEWEST_CHECK_SHOTS, prescription.num_groups)

    def total(precision: float) -> int:
        prescription, _, shots = design(precision)
        checks = 2 * survival_circuits * check_shots(prescription) + CIRCUITS * speed_shots(prescription)
        return sum(shots) * len(patterns[0]) * len(groups) + checks

    # A precision beyond the coefficients' whole range would allow times at which the signal wraps around.
    precision = min(request.precision or precision_for(request, total), 2 * float(model.magnitudes.max()))
    if precision < _FINEST * model.magnitudes.max() or total(precision) > _MOST_SHOTS:
        raise ValueError(
            f"To prove a precision of {precision:g} takes more than the {_MOST_SHOTS:.1e} shots that a plan "
            "can hold. Ask for a coarser one, or use method='fit' or method='chebyshev'."
        )
    prescription, nodes, shots = design(precision)
    by_group, each = [[probes[term] for term in group] for group in groups], check_shots(prescription)
    parts = [
        build_settings(arrangements, patterns, nodes.times, shots),
        readout_settings(model.num_qubits, survival_circuits * each),
        survival_settings(arrangements, by_group, nodes.times[0], each, rng),
        check_settings(request, nodes.times[-1], speed_shots(prescription), rng),
    ]
    settings = Settings.concatenate(parts)
    protocol = protocol_of(model, probes, groups, nodes, settings) | {
        "reference_time": float(nodes.times[0]),
        "max_time": prescription.max_time,
        "num_nodes": prescription.num_nodes,
        "shots_per_node": prescription.shots_per_node,
        "num_groups": prescription.num_groups,
    }
    resolution = nodes.noise / math.sqrt(prescription.shots)
    notes = _notes(prescription, options) + (_WEIGHTED_TIES,) * (model.ties is not None)
    return Plan(model, "guaranteed", settings, groups, precision, resolution, protocol, notes)


def _check_provable(model: Model, options: ProtocolOptions) -> None:
    if model.dissipators:
        raise ValueError(
            "The guarantee is proved for unitary evolution, but the model has dissipators. "
            "Use method='fit' or method='chebyshev'."
        )
    if options.backward_time:
        raise ValueError(
            "The guarantee is proved for forward time. For backward_time, use method='chebyshev'."
        )
    if options.commuting_bound and not model.commuting:
        raise ValueError("commuting_bound is True, but the model's terms do not commute. Leave it out.")


def derivative_bound(model: Model, options: ProtocolOptions) -> LogDerivative:
    """Return the tightest of the paper's bounds that holds for the model and that the options allow."""
    overlap = half_mean_degree(model) if options.mean_degree else degree(model)
    norm = float(model.magnitudes.max())
    if model.commuting and options.commuting_bound is not False:
        return commuting_bound(overlap, norm)
    if overlap == 0:
        raise ValueError(
            "No terms overlap (D = 0), and in that case only the bound for commuting terms is valid. Leave "
            "commuting_bound out."
        )
    return general_bound(overlap, norm)


def _prescribe_nodes(
    request: Request, options: ProtocolOptions, bound: LogDerivative, precision: float
) -> tuple[Prescription, Nodes]:
    """Return the cheapest prescription that survives the evolution's grid of times."""
    slope_error, found = 2 * precision, []
    rule = partial(
        prescribe,
        bound,
        slope_error=slope_error,
        num_terms=request.model.num_terms,
        failure_probability=request.failure_probability,
    )
    best = rule(num_nodes=options.num_nodes, max_time=options.max_time)
    chosen = options.num_nodes or options.max_time
    for ideal in [best] if chosen else [rule(num_nodes=count) for count in range(2, MAX_NODES + 1)]:
        if ideal.max_time > request.max_time:
            ideal = rule(num_nodes=ideal.num_nodes, max_time=request.max_time)
        times = np.asarray(request.snap(chebyshev_nodes(ideal.num_nodes, ideal.max_time)), dtype=float)
        if proved := prescribe_on(times, ideal, bound, slope_error=slope_error):
            found.append((proved, times))
    if not found:
        raise ValueError(
            f"The proof needs {best.num_nodes} distinct times under {best.max_time:.3g}, which the "
            "evolution's grid of times lacks. Use method='fit'."
        )
    proved, times = min(found, key=lambda pair: pair[0].shots)
    even = np.full(len(times), 1 / len(times))
    nodes = Nodes(times, even, len(times) - 1, False, bool(options.through_origin))
    if options.allocate_shots:
        nodes = replace(nodes, fractions=shot_fractions(slope_weights(times)))
    return proved, nodes


def precision_for(request: Request, total: Callable[[float], int]) -> float:
    """Return the finest precision whose plan fits in the request's shots."""
    shots, coarse = request.shots or 0, request.model.bound
    if (needed := total(coarse)) > shots:
        raise ValueError(
            f"{shots:,} shots are too few: to prove an error under the bound itself, the guaranteed method "
            f"needs {needed:,}. Use method='fit' or method='chebyshev'."
        )
    fine = _FINEST * coarse
    while coarse > _BISECTED * fine:
        middle = math.sqrt(coarse * fine)
        try:
            fits = total(middle) <= shots
        except ValueError:  # the grid or the options rule this precision out
            fits = False
        coarse, fine = (middle, fine) if fits else (coarse, middle)
    return coarse


def _notes(prescription: Prescription, options: ProtocolOptions) -> tuple[str, ...]:
    values = (
        f"A = {prescription.max_time:.3g}, L = {prescription.num_nodes}, "
        f"N = {prescription.shots_per_node:,}, K = {prescription.num_groups}."
    )
    if options.mean_degree or options.allocate_shots or options.through_origin:
        return values, "The chosen optimisations are heuristics, so the error bound is not proved."
    return values, "The proof assumes perfect preparation, gates and readout."
