"""The time that the light cones would take for one prediction, in seconds of one core.

It is observables × strings × edges of a string × Taylor terms × lanes. The strings grow
with the angle by which a qubit has turned, until they fill the qubits that the cone can reach. The constants
are fitted to timings (benchmarks/predictors.py). The estimate holds to about a factor of five.
"""

import math
from collections.abc import Iterator
from functools import cache

import numpy as np
from numpy.typing import NDArray

from ...experiment.settings import Settings
from ...model.flat import presences
from ...model.model import Model
from ...model.paulis import Factors
from ..dynamics import Dynamics, Floats, Step

Bits = tuple[int, int]
"""The x and z masks of a Pauli string."""

_CALL = 2e-3
_EDGE = 2e-8  # for one edge in one Taylor term
_LANE = 1.2e-9  # more for each derivative along it
_READING = 1e-8  # for one string in one row
# A cone holds the nested commutators up to an order that grows with the angle of the local field.
_FIRST_ORDERS = 2.2
_ORDERS_PER_RADIAN = 1.7
_COUNTED_STRINGS = 150  # counting more would take longer than a small prediction
_COUNTED_ORDERS = 8
_SLOWING = 0.4  # the power, which is under 1 since late strings are ever more often known ones
_WIDEST_CONE = 20  # qubits, to keep the estimate finite
_TERMS_PER_RADIAN = 4
_TERMS_PER_STEP = 4
_RATE_PER_BOUND = 1 / 3  # bounds cover outliers


def typical_values(dynamics: Dynamics) -> Floats:
    """Return the likely size of each value. A uniform draw within ±b has the rms b/√3."""
    model = dynamics.model
    values = np.zeros(dynamics.num_values)
    values[: len(dynamics.generators)] = ~dynamics.learned
    rates = [_RATE_PER_BOUND * dissipator.bound for dissipator in model.dissipators]
    own = np.concatenate([np.hypot(model.nominal, model.bounds / math.sqrt(3)), rates])
    values[: len(own)] = own
    return values


def observables_of(model: Model, settings: Settings) -> tuple[int, int]:
    """Estimate the supports that one setting reads, and the distinct Paulis of all settings."""
    pairs = len({support for support in model.supports if len(support) > 1})
    read = float((settings.bases > 0).sum(axis=1).mean()) / model.num_qubits
    letters = 3 if settings.tilted else np.count_nonzero(np.bincount(settings.bases.ravel())[1:])
    supports = read * model.num_qubits + read**2 * pairs
    paulis = letters * model.num_qubits + letters**2 * pairs * (read * model.num_qubits > 1)
    return max(1, math.ceil(supports)), max(1, int(paulis))


def cone_seconds(
    dynamics: Dynamics, settings: Settings, values: Floats | None = None, most_strings: float = math.inf
) -> float:
    """Estimate one prediction with derivatives, by default at typical values."""
    model = dynamics.model
    width = model.num_qubits
    values = typical_values(dynamics) if values is None else np.abs(values)
    weights = np.array([len(generator.qubits) for generator in dynamics.generators])
    crowd = weights.sum() / width
    field = math.sqrt(presences(model) * weights[: model.num_terms] @ values[: model.num_terms] ** 2 / width)
    rates = (2 * np.abs(dynamics.weights) @ (values[: len(weights)] * weights) / width).tolist()
    supports, paulis = observables_of(model, settings)
    # A term that is 0, as a candidate is, acts only once: in its own derivative.
    acting = values[: model.num_terms] > 0
    acting = acting if acting.any() else ~acting
    growth, copies = _growth(model, acting), 1 + weights[: model.num_terms] @ ~acting / width

    bodies, body_of = settings.bodies()
    seconds = _CALL
    done = 0.0
    for index, (body, count) in enumerate(zip(bodies, np.bincount(body_of), strict=True)):
        schedule = dynamics.schedule(body)
        steps = [step for step in schedule.cycle if isinstance(step, Step)]
        angle = sum(rates[step.stage] * abs(step.duration) for step in steps)
        terms = schedule.repeats * (_TERMS_PER_RADIAN * angle + _TERMS_PER_STEP * len(steps))
        # A schedule of times goes on from the time before.
        continued = index and bodies[index - 1].sequence == body.sequence and not dynamics.process.steps
        continued = continued and (dynamics.scaled_from is None or len(schedule.cycle) == 1)
        new_terms = max(terms - done, _TERMS_PER_STEP) if continued else terms
        done = terms
        strings = _strings(growth, _FIRST_ORDERS + _ORDERS_PER_RADIAN * field * body.time, width)
        strings = min(copies * strings, most_strings, 4.0 ** min(width, _WIDEST_CONE))
        near = min(len(weights), crowd * (1 + math.log2(strings) / 2))
        seconds += paulis * strings * near / 4 * new_terms * (_EDGE + _LANE * near)
        seconds += count * supports * strings * _READING
    return seconds


def _growth(model: Model, acting: NDArray[np.bool_]) -> list[int]:
    """Count the strings that nested commutators of each order make of the busiest qubit's X or Z."""
    busiest = max(range(model.num_qubits), key=lambda qubit: acting[list(model.terms_on[qubit])].sum())
    fresh = {(1 << busiest, 0), (0, 1 << busiest)}
    seen = set(fresh)
    counts = [1]

    @cache
    def near(qubit: int) -> set[Bits]:
        return {_bits(model.factors[term]) for term in model.terms_on[qubit] if acting[term]}

    while len(seen) < _COUNTED_STRINGS and len(counts) <= _COUNTED_ORDERS:
        fresh = {
            (x ^ term_x, z ^ term_z)
            for x, z in fresh
            for qubit in _qubits(x | z)
            for term_x, term_z in near(qubit)
            if (x & term_z ^ z & term_x).bit_count() & 1
        } - seen
        seen |= fresh
        counts.append(len(seen) // 2)
    return counts


def _bits(factors: Factors) -> Bits:
    return sum((letter < 3) << qubit for qubit, letter in factors), sum(
        (letter > 1) << qubit for qubit, letter in factors
    )


def _qubits(mask: int) -> Iterator[int]:
    while mask:
        yield (qubit := mask.bit_length() - 1)
        mask ^= 1 << qubit


def _strings(growth: list[int], order: float, width: int) -> float:
    """Past the counted orders, the logarithm of the strings goes on as a power of the order."""
    logarithms = np.log(growth)
    last = len(growth) - 1
    further = (logarithms[-1] - logarithms[-2]) * last * ((order / last) ** _SLOWING - 1) / _SLOWING
    logarithm = np.interp(order, range(len(growth)), logarithms) + max(0.0, further)
    return math.exp(min(logarithm, min(width, _WIDEST_CONE) * math.log(4)))
