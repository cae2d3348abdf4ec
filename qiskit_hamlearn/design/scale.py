"""Find how large a Hamiltonian is, with no model of it, by going up from short times until the signal moves.

A random product state is read in its own basis. The mean outcome of a qubit in the local field h, the root
sum of squares of its terms, then falls as exp(−4h²t²/3). The fall from the shortest time to a later one gives
h, whatever the readout and one step of noisy gates have taken from both.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import bdtrc

from ..experiment.balance import balanced_columns
from ..experiment.plan import Plan, Request
from ..experiment.sequence import PLAIN, Sequence
from ..experiment.settings import Settings
from ..experiment.significance import ALPHA
from ..model.model import Model, candidates_of, with_bounds, with_candidates
from ..model.priors import priors_of, with_priors
from ..records.record import Record
from ..theory.gates.incoherent import decay_per_step
from ..theory.layout import Floats
from .sweeps import with_values
from .times import local_fields

_CURVATURE = 4 / 3
# Radians of the field. The first round ends at the first angle if the bound is right. No round passes the
# second, for a field up to twenty times the guess or up to what earlier rounds allow.
_FIRST_ANGLE, _MOST_ANGLE = 0.15, 3.0
_AIMED_ANGLE = 0.8  # where the field is roughly known
_FIRST_TIMES = 4
_RATIO = 4.0  # of two times: with more, one could show nothing and the next a revival
_STATES = 12
_OUTCOMES = 280  # at one time at least, over all qubits
_SHARE = 0.001  # of all shots, at one time, where that is more
_MOST_SHOTS = 1200
_MOVED = 4.0  # standard errors, and the least fall that gates or decay would not explain
_LEAST_FALL = 0.02
_LOST = 0.55  # of the signal at time 0: a time that leaves less is too long to start from
_GONE = 0.1  # of it too: gates that leave less, however short the time, leave nothing to learn from
_WORSE_GATES = 2.0  # times the decay that their calibration gives
_LONGEST_REACH = 1e4  # times the guess's own time, past which nothing is taken to move at all
# Times the same: a loss that is still there is the gates'. Far below that, compilers drop the gates.
_SHORTEST_REACH = 1e-9
_MOST_ROUNDS = 6
_DOUBT = 1.3  # the factor within which a field is known, and a bound that fits it is kept
_POOR_READOUT = 0.04
_FLIPPED_ANGLE = 0.7  # by which a qubit has turned at least, if its flips stand out


@dataclass(frozen=True)
class Scale:
    """What the rounds so far say: the rms `field`, or that other `times` are needed first.

    Attributes:
        fast: For each qubit, a field that it is known to pass, or 0.
        lost: Whether the signal is gone even at the shortest time.
        hopeless: Whether that time is so short that no field can be the cause.
        unmoved: Whether the search gave up with no qubit moved, though it was free to try longer times.
    """

    field: float
    fast: Floats | float = 0.0
    times: tuple[float, ...] = ()
    lost: bool = False
    hopeless: bool = False
    unmoved: bool = False


def first_times(model: Model) -> tuple[float, ...]:
    top = _FIRST_ANGLE / _field(model, model.bounds)
    return tuple(top / _RATIO**step for step in range(_FIRST_TIMES))


def scale_plan(request: Request, times: tuple[float, ...], *, first: bool) -> Plan:
    """Return the round that reads the same random states at each time. The request's shots are the run's."""
    width = request.model.num_qubits
    longest = min(request.max_time, request.time_limit)
    snapped = np.unique(request.snap(np.minimum(times, longest)))
    if not (snapped := snapped[snapped <= longest * (1 + 1e-9)]).size:
        snapped = request.snap(np.array([longest / _RATIO]))
    each = math.ceil(np.clip(_SHARE * (request.shots or 0), _OUTCOMES / width, _MOST_SHOTS) / _STATES)
    choice = balanced_columns(6, (_STATES, width), np.random.default_rng(request.seed))
    axes, signs = (1 + choice // 2).astype(np.uint8), (1 - 2 * (choice % 2)).astype(np.int8)
    ones = np.ones(_STATES, dtype=int)
    one_step = Sequence(steps=1) if request.process.open_steps else PLAIN
    parts = [
        Settings(time * ones, axes, signs, axes, each * ones, -ones, one_step if time else PLAIN)
        for time in [0.0] * first + snapped.tolist()
    ]
    return Plan(
        model=request.model,
        method="fit",
        settings=with_values(request.model, Settings.concatenate(parts), request.seed),
        partitions=(),
        expected_error=math.nan,
        resolution=_LEAST_FALL / float(snapped[-1]),
        protocol=with_priors({}, request.priors),
    )


def scale_of(rounds: list[Record], model: Model, negligible: float = 0.0) -> Scale:
    """Read the rounds so far. A field that is under `negligible` is not looked for at longer times."""
    times, flips, shots = _flips(rounds)
    # A round that could not leave the times of the one before has met the evolution's limit.
    earlier = np.concatenate([[np.nan], *(record.settings.times for record in rounds[:-1])])
    more = len(rounds) < _MOST_ROUNDS
    full, first = _signal(flips[:1], shots[:1]), _signal(flips[1:2], shots[1:2])
    # However noisy the gates are said to be, they excuse no signal that is gone altogether.
    gone = _signal(flips[1:][:_FIRST_TIMES], shots[1:][:_FIRST_TIMES]) < _GONE * full
    least = _LOST * full * (1.0 if gone else _left_by_gates(rounds[0], float(times[1])))
    if first < least and times[1] * _field(model, model.bounds) < _SHORTEST_REACH:
        if _signal(flips[1:], shots[1:]) < _GONE * full:
            return Scale(_field(model, model.bounds), lost=True, hopeless=True)
        # The times that were tried in vain would only be so many more chances of a false fall.
        kept = (times == 0) | (times >= np.unique(rounds[0].settings.times)[1])
        times, flips, shots = times[kept], flips[kept], shots[kept]
        more = len(rounds) < 2 * _MOST_ROUNDS
    elif first < least:
        below = tuple(times[1] / _RATIO**step for step in range(1, _FIRST_TIMES + 1))
        return Scale(1 / times[1], times=below * (more and times[1] not in earlier), lost=True)

    outcomes = shots * flips.shape[1]
    chance = (flips.sum(axis=1) + 0.5) / (outcomes + 1)
    signal = (1 - 2 * chance).clip(0.05)
    errors = 2 * np.sqrt(chance * (1 - chance) / outcomes) / signal
    base = min(1, len(times) - 2)  # The shortest time has the noise of the gates, which time 0 has not.
    later = slice(base + 1, None)
    falls, stds = np.log(signal[base] / signal[later]), np.hypot(errors[base], errors[later])
    squares = _CURVATURE * (times[later] ** 2 - times[base] ** 2)
    moved = np.flatnonzero((falls > _LEAST_FALL) & (falls > _MOVED * stds * signal[later] / signal[base]))
    at = int(moved[0]) if moved.size else -1
    fast = _fast_qubits(times[later][:at], flips[later][:at], shots[later][:at], chance[later][:at])
    if moved.size:
        return Scale(math.sqrt(falls[at] / squares[at]), fast)
    fall = max(falls[-1], 0.0)
    most = math.sqrt((fall + 2 * stds[-1]) / squares[-1])
    top = _MOST_ANGLE / most
    if fall > 2 * stds[-1]:
        top = min(top, _AIMED_ANGLE / math.sqrt(fall / squares[-1]))
    top = max(top, 2 * times[-1])
    if most < negligible or times[-1] in earlier:
        return Scale(most, fast)
    if not more or times[-1] * _field(model, model.bounds) > _LONGEST_REACH:
        return Scale(most, fast, unmoved=True)
    count = math.ceil(math.log(top / times[-1]) / math.log(_RATIO))
    return Scale(most, fast, tuple(np.geomspace(times[-1], top, count + 1)[1:].tolist()))


def _signal(flips: Floats, shots: Floats) -> float:
    """Return the mean outcome of all qubits at some times."""
    return float(1 - 2 * flips.mean(axis=1).sum() / shots.sum())


def _left_by_gates(record: Record, time: float) -> float:
    """Return the least share of the signal that noisy gates are expected to leave, however short the time."""
    process = record.process
    if process.gates is None:
        return 1.0
    steps = 1 if process.open_steps else process.gate_steps(time)
    return math.exp(-_WORSE_GATES * steps * decay_per_step(process.gates, priors_of(record.protocol)))


def _flips(rounds: list[Record]) -> tuple[Floats, Floats, Floats]:
    """Return the distinct times from 0 on, how often each qubit that is read has flipped, and the shots."""
    settings = Settings.concatenate([record.settings for record in rounds])
    qubits = [(qubit,) for qubit in range(settings.num_qubits)]
    means = np.concatenate([record.parities(qubits) for record in rounds]) * settings.signs
    times, index = np.unique(settings.times, return_inverse=True)
    flips = np.zeros((len(times), settings.num_qubits))
    np.add.at(flips, index, settings.shots[:, None] * (1 - np.nan_to_num(means, nan=1.0)) / 2)
    return times, flips, np.bincount(index, settings.shots).astype(float)


def _fast_qubits(times: Floats, flips: Floats, shots: Floats, chances: Floats) -> Floats:
    """Return a least field for each qubit that flips far more often than the others."""
    usual = np.maximum(chances, _POOR_READOUT)[:, None]
    p_values = bdtrc(np.round(flips) - 1, shots.astype(int)[:, None], usual)
    stands_out = p_values < ALPHA.nuisance / max(flips.size, 1)
    # One that stands out from the start has a poor readout.
    stands_out &= ~stands_out[:1]
    return np.asarray((stands_out * _FLIPPED_ANGLE / times[:, None]).max(axis=0, initial=0.0))


def _field(model: Model, bounds: Floats) -> float:
    """Return the rms field of a qubit, for coefficients that are uniform within these bounds."""
    squares = (
        local_fields(model, np.hypot(model.nominal, bounds / math.sqrt(3))) ** 2
    ).sum() / model.num_qubits
    sought = candidates_of(model)
    return math.sqrt(
        squares + (sought.bound * (bounds / model.bounds).max()) ** 2 if sought and sought.known else squares
    )


def rescaled(model: Model, scale: Scale) -> Model:
    """Return the model with its bounds in the same ratios, and of a size that fits the field."""
    nominal = _field(model, 0 * model.bounds) ** 2
    spread = _field(model, model.bounds) ** 2 - nominal
    least, middle, most = (
        math.sqrt(max((factor * scale.field) ** 2 - nominal, 0.0) / spread)
        for factor in (1 / _DOUBT, 1.1, _DOUBT)
    )
    # A field under that of the nominal values shows that those are wrong.
    factor = (
        max(1.0, math.sqrt(nominal / spread))
        if not most
        else 1.0
        if least <= 1 <= most
        else max(middle, most / 2)
    )
    fast = np.broadcast_to(scale.fast, model.num_qubits)
    raised = np.array([fast[list(support)].min() for support in model.supports])
    matrix = abs(model.parameters.matrix)
    needed = (matrix.T @ raised) / matrix.power(2).sum(axis=0)
    bounded = with_bounds(model, np.maximum(factor * model.parameters.bounds, needed))
    sought = candidates_of(model)
    return with_candidates(bounded, sought and replace(sought, bound=factor * sought.bound))
