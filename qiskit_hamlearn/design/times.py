"""The fit's times: three Chebyshev nodes, and shorter ones that rule out their aliases."""

import math

import numpy as np

from ..experiment.settings import Settings
from ..model.flat import knot_times, last_time, presences
from ..model.model import Model
from ..theory.readings import Floats
from .base import Task
from .probing import MIN_SHOTS_PER_PARTITION, Probing
from .trial import typical_rates

LONGEST_ANGLE = 16.0  # radians at a term's bound, where nothing else ends the gain from longer times

# The positive Chebyshev nodes of degree 6, scaled to end at 1, and the share of the shots at each.
# Information grows with the time, and the shorter nodes guard against a blind spot of the longest.
_NODES = np.sin(np.pi * np.array([1, 3, 5]) / 12) / math.sin(5 * math.pi / 12)
_SHARES = (0.12, 0.28, 0.6)
# Once the signal of some terms has spread away, half of the longest time tells as much as that does.
_SPREAD_NODES, _SPREAD_SHARES = np.array([0.2, 0.5, 1.0]), (0.12, 0.4, 0.5)
# A short time only rules out the aliases of the next. Wider gaps save shots, and risk an alias.
_TIME_RATIO = 2.5
_UNWRAP_SHARE = 0.04
_LARGEST_FLOOR = 0.25  # the most that the minimum of shots may raise one time's share to
_FIRST_ANGLE = 0.6  # radians of the local field at the first time: well within the first branch
_BEFORE_DECAY = 0.75  # of an evolution's longest time: information peaks before the signal falls to 1/e
_DECAY_TIMES = 2  # of one qubit, where the evolution states no longest time
# Radians at a term's bound. Under control, with a number of shots and no `max_time`, longer is always better,
# so this default trades the error against the depth of the circuits.
_CONTROLLED_ANGLE = 32.0
_TIME_PER_PRECISION = 0.2  # about what the fewest shots need under control
_SHAPE_TIMES = 8  # at least
_LATE_POWER = 0.5  # the shots along a shape grow as this power of the time
_MOST_SHORT_TIMES = 30
_OTHER_TIMES = 2.5  # the nodes and the calibration, counted in short times


def local_fields(model: Model, sizes: Floats) -> Floats:
    """Return the root sum of squares of the terms on each qubit that has any."""
    sizes = sizes * np.sqrt(presences(model))
    return np.array([np.linalg.norm(sizes[list(terms)]) for terms in model.terms_on if terms])


def natural_time(model: Model) -> float:
    """Return the inverse of a typical local field. A uniform draw within ±b has the rms b/√3."""
    return 1 / float(np.median(local_fields(model, np.hypot(model.nominal, model.bounds / math.sqrt(3)))))


def first_time(model: Model) -> float:
    """Return a time so short that no coefficient within the bounds can be taken for another."""
    sizes = model.bounds / (1 if model.commuting else math.sqrt(3))
    return _FIRST_ANGLE / float(local_fields(model, sizes).max())


def wanted_time(task: Task) -> float:
    """Return the longest time under control, before decay and the size of the circuits cut it."""
    if task.precision is not None:
        return max(_TIME_PER_PRECISION / task.precision, 2 / task.model.bound)
    stated = min(task.time_limit, task.max_time)
    return stated if math.isfinite(stated) else _CONTROLLED_ANGLE / float(np.median(task.model.bounds))


def late_start_notes(task: Task, settings: Settings) -> list[str]:
    """Say so if the first time cannot tell the coefficients from their aliases."""
    late = task.belief is None and settings.times[settings.times > 0].min() * task.model.bound > 1
    return [
        "The shortest possible evolution time is long for this bound, so the fit must search among aliases: "
        "values whose phases differ by multiples of 2π."
    ] * bool(late)


def longest_time(task: Task, probing: Probing, shots: int) -> float:
    """Return the longest time that the evolution, decay and the shots for the short times allow."""
    model = task.model
    longest = task.max_time * (_BEFORE_DECAY if model.dissipators else 1.0)
    if follows_a_shape(model):
        return min(task.max_time, last_time(model))
    if task.control and model.commuting and not (model.dissipators or math.isfinite(longest)):
        longest = min(task.time_limit, wanted_time(task))  # Such phases grow with no gates.
    elif not math.isfinite(longest):
        longest = LONGEST_ANGLE / float(np.median(model.bounds))
        if model.dissipators:
            longest = min(longest, _DECAY_TIMES * model.num_qubits / typical_rates(task).sum())
    # At most half of the shots go to the times under the two longest.
    short_times = shots / (2 * MIN_SHOTS_PER_PARTITION * len(probing.partitions))
    growth = _TIME_RATIO ** min(short_times - _OTHER_TIMES, _MOST_SHORT_TIMES)
    first = max(first_time(model), task.belief.reach if task.belief else 0.0)
    growth = max(growth, 1.0) if task.follows else growth
    return float(min(longest, first / _NODES[0] * growth))


def follows_a_shape(model: Model) -> bool:
    """Tell whether the model changes in time, so that a plan must see all of its shapes."""
    return math.isfinite(last_time(model))


def _along_the_shape(model: Model, top: float) -> tuple[Floats, tuple[float, ...]]:
    """Return shares of the longest time, with the shots at each: the knots and the times between them."""
    knots = np.unique([0.0, *(time for time in knot_times(model) if time < top), top]) / top
    pieces = math.ceil(_SHAPE_TIMES / (len(knots) - 1))
    nodes = np.interp(np.arange(1, pieces * (len(knots) - 1) + 1) / pieces, range(len(knots)), knots)
    return nodes, tuple((nodes**_LATE_POWER / (nodes**_LATE_POWER).sum()).tolist())


def short_times(task: Task, time: float) -> list[float]:
    """Return the rising times before this one, each of which rules out the aliases of the next."""
    times = [time]
    while times[0] > first_time(task.model):
        times.insert(0, times[0] / _TIME_RATIO)
    return times[:-1]


def times_up_to(
    task: Task, probing: Probing, top: float, shots: int, *, spread: bool = False
) -> tuple[Floats, Floats]:
    """Return the distinct times that the evolution can run, and the relative share of the shots at each."""
    model = task.model
    at_nodes: tuple[float, ...]
    nodes, at_nodes = (_SPREAD_NODES, _SPREAD_SHARES) if spread else (_NODES, _SHARES)
    if follows_a_shape(model):
        nodes, at_nodes = _along_the_shape(model, top)
    earlier = short_times(task, top * nodes[0])
    times = [*earlier, *(top * nodes)]
    shares = [*[_UNWRAP_SHARE] * len(earlier), *at_nodes]
    # After many turns under large nominal values, one time cannot tell a frequency from its mirror image.
    shortest = _FIRST_ANGLE / local_fields(model, model.magnitudes).max()
    if model.nominal.any() and not model.commuting and times[0] > 2 * shortest:
        times[:0] = [shortest, max(2 * shortest, times[0] / _TIME_RATIO)]
        shares[:0] = [_UNWRAP_SHARE] * 2
    if task.belief is not None and not follows_a_shape(
        model
    ):  # The earlier shots stand in for the times that they foretell.
        first = int(np.clip(np.searchsorted(times, task.belief.reach) - 1, 0, len(times) - 2))
        times, shares = times[first:], shares[first:]
    distinct, index = np.unique(task.snap(np.array(times)), return_inverse=True)
    weights = np.bincount(index, shares)
    # Two copies of a gate such as CX cancel some of its errors, which then show at odd depths alone.
    if task.process.in_layers and len(distinct) > 1 and not (distinct[-2:] % 2).any():
        distinct[-2] -= distinct[-2] - 1 not in distinct
    floor = min(_LARGEST_FLOOR, MIN_SHOTS_PER_PARTITION * len(probing.partitions) / shots)
    return distinct, np.maximum(weights / weights.sum(), floor)
