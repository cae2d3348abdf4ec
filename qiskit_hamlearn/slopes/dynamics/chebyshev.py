"""The paper's estimator with practical settings."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ...experiment.options import ProtocolOptions
from ...experiment.plan import Plan, Request, largest_error
from ...experiment.settings import Settings
from ...model.graph import Partitions
from ...model.model import Model
from .expansion import Expander, trial_values
from .moats import Arrangement, balanced_patterns, build_settings, lay_out
from .nodes import Nodes, candidate_nodes
from .noise.references import (
    SURVIVAL_CIRCUITS,
    expected_widening,
    expects_noise,
    offset_settings,
    reference_shares,
    reference_time,
    survival_settings,
)
from .plans import protocol_of, readout_settings, select_terms
from .probes import Probe
from .speed import CIRCUITS, UNCHECKED, check_settings, check_shots

# The Hamiltonians on which the bias is tried. More steady the choice of nodes, and cost time.
_TRIALS = 6
# All partitions share the readout's calibration, so this share keeps its error well under their own.
_CALIBRATION_SHARE = 0.03
_FEWEST_CALIBRATION_SHOTS = 128
# Circuits with equal shots share a job, so the calibration is cut into circuits as small as the check's. With
# fewer of them, the check of a long run would take more shots than it needs.
_MOST_CALIBRATION_CIRCUITS = 96
# A bias above the noise counts this many times, since the error bars leave it out.
_BIAS_PRICE = 2
# The patterns balance the strings up to this order in time. Higher orders are many, and small.
_BALANCED_ORDER = 4
# Few terms of a real system have all their neighbours on the bound, where the bias is worked out.
_TYPICAL_BIAS = 0.5
# The largest bias, as a share of a coefficient's range, on nodes that we choose and that the user does.
_WORST_BIAS = 0.25
_WORST_ASKED_BIAS = 0.75
# One more node means more circuits, which it must repay with this much less error.
_NODE_PRICE = 1.04
# The patterns grow until what they leave unbalanced is this small beside the noise.
_LEAK_SHARE = 0.4
_MOST_PATTERNS = 128
# Where strings were too many to list, more patterns thin out the unlisted ones, if shots are so plentiful.
_SHOTS_PER_SPARE_CIRCUIT = 20_000
# Readout errors shrink the signal. A requested precision leaves this much room for them.
_READOUT_MARGIN = 1.12
_MOST_SHOTS = 2**62


def plan_chebyshev(request: Request, options: ProtocolOptions | None = None) -> Plan:
    """Plan the nodes, patterns and shots that make the largest error least, bias and noise together."""
    options = options or ProtocolOptions()
    model, rng = request.model, np.random.default_rng(request.seed)
    two_sided = not model.dissipators if options.backward_time is None else options.backward_time
    probes, groups = select_terms(request, options)
    arrangements = lay_out(model, probes, groups, two_sided=two_sided)
    patterns, _ = next(balanced_patterns(arrangements, rng))
    # Coefficients on their bounds bend the signal most. A fixed seed keeps the times the same in every run.
    values = trial_values(model, _TRIALS, np.random.default_rng(0), extreme=True)
    candidates = candidate_nodes(request, probes, values, options, two_sided=two_sided)
    candidates = _readable(model, candidates, options)
    shares, widening = reference_shares(request), expected_widening(request)
    if request.shots is None:
        nodes, bias, budget = _for_precision(request, candidates, len(groups) * widening**2)
        checks = _check_shots(budget)
    else:
        per_node = len(arrangements) * len(patterns[0])
        checks = _check_shots(request.shots)
        checks *= request.shots - CIRCUITS * checks >= _fewest_shots(candidates, per_node)
        request = replace(request, shots=request.shots - CIRCUITS * checks)
        nodes, bias, budget = _for_shots(
            request, candidates, len(groups) * widening**2, per_node, sum(shares)
        )

    complete = _demand_higher_orders(model, probes, groups, arrangements, nodes, values)
    noise = nodes.noise * math.sqrt(len(groups) / budget)
    each = budget // (len(arrangements) * len(nodes.times))
    fewest = 0 if complete else each // (2 * _SHOTS_PER_SPARE_CIRCUIT)
    most = math.inf if request.shots is None else each
    patterns = _finer_patterns(arrangements, _LEAK_SHARE * noise, fewest, most, rng) or patterns

    per_node = len(arrangements) * len(patterns[0])
    references = []
    if (time := reference_time(request, nodes.times[0])) and any(shares):
        whole = request.shots or budget / (1 - sum(shares))
        survivals = int(shares.survival * whole / (SURVIVAL_CIRCUITS * len(groups)))
        offsets = int(shares.offset * whole / per_node)
        # With fewer shots than circuits, gate noise is lost in the shot noise.
        if survivals and offsets and budget < whole * (1 - sum(shares)) + 1:
            by_group = [[probes[term] for term in group] for group in groups]
            references = [
                survival_settings(arrangements, by_group, time, survivals, rng),
                offset_settings(arrangements, patterns, time, offsets),
            ]
    taken = sum(int(part.shots.sum()) for part in references)
    if request.shots is not None:
        budget = max(budget, request.shots - _calibration_shots(request.shots) - taken)

    shots = _split(max(budget // per_node + (request.shots is None), len(nodes.times)), nodes.fractions)
    spent = per_node * sum(shots)
    spare = _calibration_shots(spent) if request.shots is None else request.shots - spent - taken
    main = build_settings(arrangements, patterns, nodes.times, shots)
    checking = [check_settings(request, nodes.times[-1], checks, rng)] if checks else []
    settings = Settings.concatenate(
        [readout_settings(model.num_qubits, spare, checks), *references, *checking, main]
    )

    noise = replace(nodes, fractions=np.array(shots) / sum(shots)).noise * math.sqrt(len(groups) / spent)
    expected = math.hypot(largest_error(np.full(model.num_terms, widening * noise)), _TYPICAL_BIAS * bias)
    protocol = protocol_of(model, probes, groups, nodes, settings)
    if references:
        protocol |= {"reference_time": time, "noisy_gates": expects_noise(request)}
    if request.precision is not None:
        protocol |= {"precision": request.precision, "failure_probability": request.failure_probability}
    notes = _notes(model, options)
    if not checks:
        protocol, notes = protocol | {"unchecked": True}, (*notes, UNCHECKED)
    return Plan(model, "chebyshev", settings, groups, expected, noise, protocol, notes)


def _fewest_shots(candidates: list[tuple[Nodes, float]], per_node: int) -> int:
    """Return the shots that calibrate the readout, and run each circuit of the fewest nodes once."""
    return per_node * min(len(nodes.times) for nodes, _ in candidates) + _FEWEST_CALIBRATION_SHOTS


def _for_shots(
    request: Request, candidates: list[tuple[Nodes, float]], cost: float, per_node: int, reserved: float
) -> tuple[Nodes, float, int]:
    """Return the best nodes, their bias, and their shots beside calibration and the `reserved` share.

    A coefficient's variance is `cost` times that of the nodes, over all their shots.
    """
    shots = request.shots or 0
    if shots < (fewest := _fewest_shots(candidates, per_node)):
        raise ValueError(
            f"{shots:,} shots are too few: the Chebyshev method needs at least "
            f"{fewest:,} for this model, to run each of its circuits once."
        )
    budget = max(int(shots * (1 - reserved)) - _calibration_shots(shots), fewest - _FEWEST_CALIBRATION_SHOTS)
    spread = largest_error(np.ones(request.model.num_terms))

    def rank(pair: tuple[Nodes, float]) -> tuple[bool, float]:
        nodes, bias = pair
        noise = nodes.noise * math.sqrt(cost / budget)
        # The error bars leave the bias out, so nodes that keep it under them come first.
        if bias > noise:
            return True, spread * noise + _BIAS_PRICE * bias
        return False, (spread * noise + _TYPICAL_BIAS * bias) * _NODE_PRICE ** len(nodes.times)

    nodes, bias = min((pair for pair in candidates if per_node * len(pair[0].times) <= budget), key=rank)
    return nodes, bias, budget


def _for_precision(
    request: Request, candidates: list[tuple[Nodes, float]], cost: float
) -> tuple[Nodes, float, int]:
    """Return the cheapest nodes, their bias, and the shots that they need."""
    precision, ones = request.precision or 0.0, np.ones(request.model.num_terms)
    spread = _READOUT_MARGIN * largest_error(ones, failure_probability=request.failure_probability)
    costs = [
        (nodes, bias, cost * min(spread * nodes.noise / (precision - bias), 1e100) ** 2)
        for nodes, bias in candidates
        if bias < precision
    ]
    if not costs:
        raise ValueError(
            f"A precision of {precision:g} is out of the Chebyshev method's reach: at the available times, "
            f"its bias alone may be {min((bias for _, bias in candidates)):.2g}. Use method='fit'."
        )
    nodes, bias, shots = min(costs, key=lambda entry: entry[2] * _NODE_PRICE ** (2 * len(entry[0].times)))
    if shots > _MOST_SHOTS:
        raise ValueError(
            f"A precision of {precision:g} needs more shots than a plan can hold. Ask for a coarser "
            "precision."
        )
    return nodes, bias, math.ceil(shots)


def _readable(
    model: Model, candidates: list[tuple[Nodes, float]], options: ProtocolOptions
) -> list[tuple[Nodes, float]]:
    """Drop the nodes that miss the slope, however little noise they have."""
    limit = (_WORST_ASKED_BIAS if options.max_time else _WORST_BIAS) * model.magnitudes.max()
    if readable := [(nodes, bias) for nodes, bias in candidates if bias <= limit]:
        return readable
    times, way_out = "the evolution's shortest times", "Use method='fit'"
    if options.max_time:
        times, way_out = f"the nodes of max_time={options.max_time:g}", "Shorten it, or tighten the bounds"
    raise ValueError(
        f"No slope can be estimated: by {times}, values within the model's bounds would rotate or damp the "
        f"qubits too far. {way_out}."
    )


def _demand_higher_orders(
    model: Model,
    probes: Sequence[Probe],
    groups: Partitions,
    arrangements: Sequence[Arrangement],
    nodes: Nodes,
    values: NDArray[np.float64],
) -> bool:
    """Price each string by the error it would cause if left unbalanced. Return whether all were listed."""
    complete = True
    expander, sides = Expander(model), nodes.weights.reshape(1 + nodes.two_sided, -1)
    for index, group in enumerate(groups):
        for term in group:
            expansion = expander.expand(probes[term], depth=_BALANCED_ORDER)
            complete &= expansion.complete
            for arrangement, weights in zip(arrangements[index * len(sides) :], sides, strict=False):
                errors = np.tensordot(weights, expansion.evolve(values, arrangement.backward, nodes.times), 1)
                arrangement.demand(expansion, (errors**2).mean(axis=1))
    return complete


def _finer_patterns(
    arrangements: Sequence[Arrangement], tolerance: float, fewest: int, most: float, rng: np.random.Generator
) -> list[NDArray[np.int8]]:
    """Double the patterns until what they leave unbalanced is tolerable. Empty if `most` are too few."""
    best: list[NDArray[np.int8]] = []
    for patterns, leak in balanced_patterns(arrangements, rng):
        count = len(patterns[0])
        best = patterns if count <= most else best
        if (count > fewest and leak <= tolerance) or 2 * count > min(most, _MOST_PATTERNS):
            break
    return best


def _split(total: int, fractions: NDArray[np.float64]) -> list[int]:
    """Divide `total` into positive whole parts."""
    parts = [1 + int((total - len(fractions)) * fraction) for fraction in fractions]
    parts[int(fractions.argmax())] += total - sum(parts)
    return parts


def _calibration_shots(shots: int) -> int:
    return max(_FEWEST_CALIBRATION_SHOTS, round(_CALIBRATION_SHARE * shots))


def _check_shots(shots: int) -> int:
    """Return the shots of one circuit that checks the bound or calibrates the readout."""
    return max(check_shots(shots), _calibration_shots(shots) // _MOST_CALIBRATION_CIRCUITS)


def _notes(model: Model, options: ProtocolOptions) -> tuple[str, ...]:
    notes = []
    if model.dissipators:
        notes.append("The Chebyshev method does not learn the rates; method='fit' does.")
    if options.mean_degree or options.commuting_bound is not None:
        notes.append("mean_degree and commuting_bound act on the guaranteed method only.")
    return tuple(notes)
