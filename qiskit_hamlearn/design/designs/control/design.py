"""The planner under control: the longest time, the cycles and the shots. docs/control.md states it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ....experiment.control import capped, under_control
from ....experiment.plan import Plan, Request, largest_error
from ....experiment.settings import Settings
from ....fit.control.estimator import control_effects
from ....model.graph import FEW_QUBITS
from ....theory.effects.base import Scene
from ....theory.effects.gate_noise import GateNoise
from ....theory.gates.incoherent import decay_per_step
from ....theory.layout import Floats
from ....theory.readings import Readings, sites_of
from ....theory.theory import ConesTooLargeError, Theory
from ...planner import plan_fit
from ...probing import Design, design_for
from ...trial import TRIAL_EFFORT, Trial, variances_at
from .budget import Scheme
from .cycles import (
    LONGEST_SLICE_ANGLE,
    Ladder,
    cautious_half_period,
    half_period_for,
    ladder_of,
    largest_field,
    reference_of,
)
from .sets import CommutingSet, commuting_sets, guards_for
from .undoing import Undoing, undoing_of

# Radians at a term's bound. With a number of shots and no `max_time`, longer is always better, so this
# default trades the error against the depth of the circuits.
_USUAL_ANGLE = 32.0
# In one circuit, and times the number of terms: more would take gigabytes to build.
_MOST_SLICES = 8192
_MOST_SLICED_TERMS = 800_000
_MOST_GUARDED_SLICES = 20_000  # on a few qubits, where all pairs can be guarded and a slice is small
_CLEAR_GAIN_ANGLE = 16.0  # from here on, control without noise beats plain circuits, and they are not tried
# The planner takes a rate for a third of its bound, but it may be far less. So rungs from half a decay time
# to three share the shots.
_RATE_PER_BOUND = 1 / 3
_USEFUL_DECAY_TIMES = (0.5, 3.0)
_USEFUL_CALIBRATED_TIMES = (0.6, 1.2)
_WITH_NEIGHBOURS = 2  # a probe loses its phase when a neighbour flips, too
_LARGEST_CUT = 1.5  # of the longest time, at once: shorter times allow longer slices, which decay less
# Plain circuits need no long coherence and name more missing terms, so control must promise this much less.
_LEAST_GAIN = 0.8
_LEAST_NOISY_GAIN = 0.6  # in slices of noisy gates the promise is rough, and a smaller gain may not come true
_PLAIN_SHORTENING = 0.7
_LEAST_PLAIN_REACH = 0.2  # in natural times. If cones are too large under this, the cycles are the cause.
_LAYER_ERROR_ANGLE = 0.3  # radians over the longest time: a layer's errors are drawn this small
_FIRST_TIME_PER_PRECISION = 0.2  # about what the fewest shots need
_PRECISION_MARGIN = 1.15  # for the scatter between Hamiltonians, and the tails of few shots
_OVERSHOOT = 1.05  # so that the next trial passes
_MOST_TRIALS = 8
_MAX_SHOTS = 1e16
_RESOLUTION_QUANTILE = 0.1


def plan_control(request: Request) -> Plan:
    """Plan ladders of cycles, or plain circuits where those would do better."""
    model = request.model
    _require_slices(request)
    undoing = undoing_of(model, request.process)
    if undoing.scrambles:
        return _plain_plan(request, "the layer's couplings, and the gates between them, do not commute")
    sets = commuting_sets(undoing.terms, model.num_qubits)
    if len(sets) == 1 and not (undoing.before or undoing.after):
        return _commuting_plan(request)
    # Where slices are noisy gates or whole layers, more of them cost signal or leave too few cycles.
    guarded = []
    if request.process.gates is None and not request.process.in_layers:
        guards = guards_for(model.num_qubits)
        guarded = [
            commuting_sets(undoing.terms, model.num_qubits, guards[k:]) for k in range(len(guards) - 1)
        ]
    planner = _Planner(request, design_for(model), sets, guarded, undoing)
    try:
        plan = planner.plan()
    except ConesTooLargeError:
        return _plain_plan(request, "no cycle keeps this model's dynamics local")
    except _NoLadderError as error:
        try:
            return _plain_plan(request, error.reason)
        except ValueError:
            raise ValueError(f"Control cannot be planned: {error.reason}.") from None
    noisy = model.dissipators or request.process.gates or request.process.in_layers
    if not noisy and plan.times.max() * np.median(model.bounds) >= _CLEAR_GAIN_ANGLE:
        return plan
    try:
        plain = _plain_plan(request, "plain circuits promise more, at this noise and this longest time")
    except ValueError:
        return plan
    ratio = (
        math.sqrt(plan.shots / plain.shots)
        if request.precision
        else plan.expected_error / plain.expected_error
    )
    noisy_slices = request.process.gates is not None and not request.process.in_layers
    return plan if ratio < (_LEAST_NOISY_GAIN if noisy_slices else _LEAST_GAIN) else plain


def _require_slices(request: Request) -> None:
    process = request.process
    if process.has_edges:
        raise ValueError(
            "control=True needs an evolution that runs in slices, but each slice of a pulse would have "
            "edges of its own. Leave control off."
        )
    field = largest_field(request.model)
    shortest = float(request.snap(np.array([1e-6 / field]))[0])
    if shortest * field > LONGEST_SLICE_ANGLE and not (process.in_layers or request.model.commuting):
        raise ValueError(
            "control=True needs an evolution that runs in slices, for this bound of at most "
            f"{LONGEST_SLICE_ANGLE / field:.3g}, but its shortest time is {shortest:.3g}. "
            "Leave control off, or lower the bound."
        )


def _plain_plan(request: Request, reason: str) -> Plan:
    plan = capped(plan_fit, request)
    return replace(plan, notes=(*plan.notes, f"No control gates are used: {reason}."))


def _commuting_plan(request: Request) -> Plan:
    """Phases of commuting terms grow by themselves, so they only need the longer times."""
    if not (request.model.dissipators or math.isfinite(request.max_time)):
        request = replace(request, max_time=min(request.time_limit, _wanted_time(request)))
    return _plain_plan(request, "all terms commute, so their phases grow without them")


def _wanted_time(request: Request) -> float:
    if request.precision is not None:
        return max(_FIRST_TIME_PER_PRECISION / request.precision, 2 / request.model.bound)
    stated = min(request.time_limit, request.max_time)
    return stated if math.isfinite(stated) else _USUAL_ANGLE / float(np.median(request.model.bounds))


class _NoLadderError(Exception):
    def __init__(self, reason: str) -> None:
        self.reason = reason


@dataclass(frozen=True, eq=False)
class _Planner:
    """`guarded` holds the same sets with frames that remove more absent terms, the safest first."""

    request: Request
    design: Design
    sets: list[CommutingSet]
    guarded: list[list[CommutingSet]]
    undoing: Undoing
    plain_reach: float = 1.0

    def plan(self) -> Plan:
        """Plan, with shorter plain circuits while the light cones are too large."""
        try:
            return self._plan()
        except ConesTooLargeError:
            if self.plain_reach < _LEAST_PLAIN_REACH:
                raise
        return replace(self, plain_reach=_PLAIN_SHORTENING * self.plain_reach).plan()

    def _plan(self) -> Plan:
        request = self.request
        wanted = _wanted_time(request)
        if request.shots is not None:
            scheme = self._affordable(wanted, request.shots)
            trial = self._trial(scheme.settings(request.shots))
        else:
            scheme, trial = self._precise(wanted)
        top = float(trial.settings.times.max())
        note = (
            f"Control: {len(scheme.ladders)} cycles, repeated up to the time {top:.3g}, in up to "
            f"{max(map(_slices, scheme.ladders)):,} slices. The qubits must stay coherent for that long."
        )
        return Plan(
            model=request.model,
            method="fit",
            settings=trial.settings,
            partitions=tuple(tuple(kept.supports) for kept in self.sets),
            expected_error=trial.error,
            resolution=float(np.quantile(trial.stds, _RESOLUTION_QUANTILE)),
            protocol={"precision": request.precision, "failure_probability": request.failure_probability},
            notes=(note, *self._unguarded_note(scheme)),
        )

    def _unguarded_note(self, scheme: Scheme) -> Iterator[str]:
        if not self.request.process.in_layers and not all(ladder.kept.safe for ladder in scheme.ladders):
            yield (
                "The cycles do not remove all couplings between nearby qubits. If the device has one "
                "that the model lacks, it can shift the values nearby without a warning."
            )

    @property
    def _rates(self) -> Floats:
        return _RATE_PER_BOUND * np.array([dissipator.bound for dissipator in self.request.model.dissipators])

    def _scheme(self, top: float, shots: float) -> Scheme:
        """Return ladders up to `top`, or as far as the evolution, decay and the circuits' size allow."""
        request = self.request
        top = min(top, request.time_limit, request.max_time)
        most_slices = min(_MOST_SLICES, _MOST_SLICED_TERMS / request.model.num_terms)
        while True:
            coarse, ladders = self._ladders(top, shots, most_slices)
            if min(len(ladder.repeats) for ladder in ladders) < 2:
                raise _NoLadderError(f"the time {top:.3g} is too short for two cycles")
            useful, longest = self._useful_times(ladders)
            excess = max(top / longest, math.sqrt(max(map(_slices, coarse)) / most_slices))
            if excess <= 1:
                break
            top /= min(_OVERSHOOT * excess, _LARGEST_CUT)
        tops = [max(1, sum(run.time >= useful for run in ladder.runs)) for ladder in ladders]
        if self._sliced_gates:
            ladders += [reference_of(request, ladder) for ladder in ladders]
            tops *= 2
        return Scheme(request, self.design, dict(zip(ladders, tops, strict=True)), self.plain_reach)

    def _ladders(self, top: float, shots: float, most_slices: float) -> tuple[list[Ladder], list[Ladder]]:
        """Return the ladders with the fewest slices, and the safest ones that keep to the size limit."""
        request = self.request

        def built(sets: list[CommutingSet], half_period: float) -> list[Ladder]:
            return [ladder_of(request, kept, self.undoing, top=top, half_period=half_period) for kept in sets]

        longest = half_period_for(request.model, top, shots / len(self.sets), noisy_gates=self._sliced_gates)
        coarse = built(self.sets, longest)
        cautious = min(longest, cautious_half_period(request.model, top))
        if request.model.num_qubits <= FEW_QUBITS:
            most_slices = min(_MOST_GUARDED_SLICES, _MOST_SLICED_TERMS / request.model.num_terms)
        for sets in self.guarded:
            excess = _OVERSHOOT * max(map(_slices, built(sets, cautious))) / most_slices
            if (half_period := cautious * max(1.0, excess)) <= longest:
                # Shorter cycles would add rungs at times so short that they tell nothing.
                pairs = zip(built(sets, half_period), coarse, strict=True)
                return coarse, [
                    replace(fine, repeats=fine.repeats[-max(2, len(own.repeats)) :]) for fine, own in pairs
                ]
        return coarse, coarse

    @property
    def _sliced_gates(self) -> bool:
        """Whether each slice brings gates whose noise is not among the model's coefficients."""
        return self.request.process.gates is not None and not self.request.process.in_layers

    def _useful_times(self, ladders: list[Ladder]) -> tuple[float, float]:
        """Return the times between which a rung may tell most. Information peaks at a decay by 1/e."""
        request = self.request
        process = request.process
        rate = 2 * self._rates.sum() / request.model.num_qubits
        window = _USEFUL_DECAY_TIMES
        if process.gates is not None and GateNoise.applies(request.model, process):
            ladder = ladders[0]
            slices = (segment.share * ladder.period for segment in ladder.segments if segment.share)
            steps = sum(ladder.steps or process.gate_steps(duration) for duration in slices)
            rate += _WITH_NEIGHBOURS * decay_per_step(process.gates) * steps / ladder.period
            window = _USEFUL_CALIBRATED_TIMES
        return (window[0] / rate, window[1] / rate) if rate else (math.inf, math.inf)

    def _affordable(self, top: float, shots: int) -> Scheme:
        """Drop rungs from the top until the shots suffice for those that are left."""
        scheme = self._scheme(top, shots)
        while scheme.least_shots > shots:
            try:
                scheme = self._scheme(_top(scheme) / 2, shots)
            except _NoLadderError:
                reason = (
                    f"{shots:,} shots are too few for this model, which needs at least {scheme.least_shots:,}"
                )
                raise _NoLadderError(reason) from None
        return scheme

    def _precise(self, top: float) -> tuple[Scheme, Trial]:
        """Lengthen the times at the fewest shots, and take more shots only where that has ended."""
        shots = 1
        for _ in range(_MOST_TRIALS):
            scheme = self._long_enough(top, shots)
            shots = max(shots, scheme.least_shots)
            trial = self._trial(scheme.settings(shots))
            if (excess := self._excess(trial)) <= 1:
                break
            top = _top(scheme) * excess * _OVERSHOOT
            gain = min(
                _top(self._long_enough(top, shots)),
                _top(scheme) if max(scheme.ladders.values()) > 1 else math.inf,
            ) / _top(scheme)
            if (needed := shots * max(1.0, _OVERSHOOT * (excess / gain) ** 2 - 0.01)) > _MAX_SHOTS:
                raise ValueError(
                    f"A precision of {self.request.precision:.3g} would take about {needed:.0e} shots. "
                    "Ask for less."
                )
            shots = math.ceil(needed)
        return scheme, trial

    def _long_enough(self, top: float, shots: int) -> Scheme:
        """Return the scheme for a time that the planner chose, which it may raise to two cycles."""
        return self._scheme(max(top, 2 / self.request.model.bound), shots)

    def _excess(self, trial: Trial) -> float:
        request = self.request
        assert request.precision is not None
        error = largest_error(trial.stds.ravel(), failure_probability=request.failure_probability)
        return _PRECISION_MARGIN * error / request.precision

    def _trial(self, settings: Settings) -> Trial:
        """Predict the fit's errors on a Hamiltonian drawn within the bound."""
        request = self.request
        top = float(settings.times.max())
        effects = control_effects(request.model, request.process)
        theory = Theory(Scene(request.model, request.process, settings, top), effects, effort=TRIAL_EFFORT)
        sites = sites_of(request.model)
        read = np.array([(settings.bases[:, site] > 0).all(axis=1) for site in sites]).T
        read &= ~np.outer(under_control(settings), [len(site) > 1 for site in sites])
        spread = theory.bounds.clip(max=_LAYER_ERROR_ANGLE / top if request.process.in_layers else np.inf)
        parameters = theory.layout.typical.copy()
        parameters[theory.coeffs] += spread * np.random.default_rng([request.seed, 1]).uniform(
            -1, 1, len(spread)
        )
        parameters[theory.rates] = self._rates
        variances = variances_at(theory, Readings.of(settings, sites, read), parameters)
        return Trial(
            settings, np.sqrt(request.model.parameters.matrix.power(2) @ variances[theory.coeffs])[None]
        )


def _top(scheme: Scheme) -> float:
    return max(ladder.runs[-1].time for ladder in scheme.ladders)


def _slices(ladder: Ladder) -> int:
    return max(ladder.repeats, default=0) * sum(segment.share > 0 for segment in ladder.segments)
