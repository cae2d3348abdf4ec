"""The planner under control: the longest time, the cycles and the shots. See docs/how-it-works/designs.md."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ....experiment.control import under_control
from ....experiment.settings import Settings
from ....model.graph import FEW_QUBITS
from ....theory.effects.gate_noise import has_gate_noise
from ....theory.gates.incoherent import decay_per_step
from ....theory.layout import Floats
from ....theory.readings import Readings, supports_of
from ....theory.theory import TooCostlyError
from ...base import Design, Proposal, Task, Trial, Unsuitable
from ...precision import excess as excess_variance
from ...precision import scaled_shots
from ...probing import Probing, probing_for
from ...times import wanted_time
from ...trial import trial_theory, variances_at
from .budget import Scheme
from .cycles import (
    LONGEST_SLICE_ANGLE,
    TimeSchedule,
    cautious_half_period,
    half_period_for,
    largest_field,
    reference_of,
    schedule_of,
)
from .sets import CommutingSet, checking_set, commuting_sets, guards_for
from .undoing import Undoing, undoing_of

# In one circuit, and times the number of terms: more would take gigabytes to build.
_MOST_SLICES = 8192
_MOST_SLICED_TERMS = 800_000
_MOST_GUARDED_SLICES = 20_000  # on a few qubits, where all pairs can be guarded and a slice is small
_CLEAR_GAIN_ANGLE = 16.0  # from here on, control without noise beats plain circuits, and they are not tried
# The planner takes a rate for a third of its bound, but it may be far less. So depths from half a decay time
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
_OVERSHOOT = 1.05  # so that the next trial passes
_MOST_TRIALS = 8
_CHECK_TIMES = 3  # of the cycle that only looks for missing terms


class Control(Design):
    unused = "No control gates are used"
    meets_precision = True  # by longer times, before more shots
    margin = 1.15  # for the tails of few shots too

    def applies(self, task: Task) -> bool:
        return task.control

    def propose(self, task: Task) -> Proposal:
        model, process = task.model, task.process
        _require_slices(task)
        undoing = undoing_of(model, process)
        if undoing.scrambles:
            raise Unsuitable("the layer's couplings, and the gates between them, do not commute")
        sets = commuting_sets(undoing.terms, model.num_qubits, core=undoing.core)
        if len(sets) == 1 and not (undoing.before or undoing.after):
            raise Unsuitable("all terms commute, so their phases grow without them")
        # Where slices are noisy gates or whole layers, more of them cost signal or leave too few cycles.
        guards = guards_for(model.num_qubits) if process.gates is None and not process.in_layers else ()
        guarded = [
            commuting_sets(undoing.terms, model.num_qubits, guards[k:]) for k in range(len(guards) - 1)
        ]
        try:
            proposal = _Planner(task, probing_for(model), sets, guarded, undoing).plan()
        except TooCostlyError:
            raise Unsuitable("no control cycle keeps this model's dynamics local") from None
        noisy = model.dissipators or process.gates or process.in_layers
        if not noisy and proposal.settings.times.max() * np.median(model.bounds) >= _CLEAR_GAIN_ANGLE:
            return proposal
        noisy_slices = process.gates is not None and not process.in_layers
        return replace(proposal, must_gain=_LEAST_NOISY_GAIN if noisy_slices else _LEAST_GAIN)


def _require_slices(task: Task) -> None:
    process = task.process
    if process.has_edges:
        raise ValueError(
            "control=True needs an evolution that can be cut into slices, but each slice of a pulse would "
            "have rising and falling edges of its own. Leave control off."
        )
    field = largest_field(task.model)
    shortest = float(task.snap(np.array([1e-6 / field]))[0])
    if shortest * field > LONGEST_SLICE_ANGLE and not (process.in_layers or task.model.commuting):
        raise ValueError(
            "control=True needs an evolution that can be cut into slices, which for this bound may last at "
            f"most {LONGEST_SLICE_ANGLE / field:.3g}, but its shortest time is {shortest:.3g}. Leave control "
            "off, or lower the bound."
        )


@dataclass(frozen=True, eq=False)
class _Planner:
    """`guarded` holds the same sets with frames that remove more absent terms, the safest first."""

    task: Task
    probing: Probing
    sets: list[CommutingSet]
    guarded: list[list[CommutingSet]]
    undoing: Undoing
    plain_reach: float = 1.0

    def plan(self) -> Proposal:
        """Plan, with shorter plain circuits while the light cones are too large."""
        try:
            return self._plan()
        except TooCostlyError:
            if self.plain_reach < _LEAST_PLAIN_REACH:
                raise
        return replace(self, plain_reach=_PLAIN_SHORTENING * self.plain_reach).plan()

    def _plan(self) -> Proposal:
        task = self.task
        wanted = wanted_time(task)
        if task.shots is not None:
            scheme = self._affordable(wanted, task.shots)
            trial = self._trial(scheme.settings(task.shots))
        else:
            scheme, trial = self._precise(wanted)
        top = float(trial.settings.times.max())
        note = (
            f"Control: {len(scheme.schedules)} cycles of one-qubit gates are repeated up to the evolution "
            f"time {top:.3g}, which is cut into up to {max(map(_slices, scheme.schedules)):,} slices. The "
            "qubits must stay coherent for that long."
        )
        partitions = tuple(tuple(kept.supports) for kept in self.sets)
        return Proposal(trial, partitions, (note, *self._unguarded_note(scheme)))

    def _unguarded_note(self, scheme: Scheme) -> Iterator[str]:
        if not self.task.process.in_layers and not all(schedule.kept.safe for schedule in scheme.schedules):
            yield (
                "The control cycles do not cancel all possible couplings between nearby qubits. If the "
                "device has a coupling that the model lacks, it can shift the values nearby without a "
                "warning."
            )

    @property
    def _rates(self) -> Floats:
        return _RATE_PER_BOUND * np.array([dissipator.bound for dissipator in self.task.model.dissipators])

    def _scheme(self, top: float, shots: float) -> Scheme:
        """Return schedules up to `top`, or as far as the evolution, decay and the circuits' size allow."""
        task = self.task
        top = min(top, task.time_limit, task.max_time)
        most_slices = min(_MOST_SLICES, _MOST_SLICED_TERMS / task.model.num_terms)
        while True:
            coarse, schedules = self._schedules(top, shots, most_slices)
            if min(len(schedule.repeats) for schedule in schedules) < 2:
                raise Unsuitable(f"the longest time, {top:.3g}, is too short for two cycles")
            useful, longest = self._useful_times(schedules)
            excess = max(top / longest, math.sqrt(max(map(_slices, coarse)) / most_slices))
            if excess <= 1:
                break
            top /= min(_OVERSHOOT * excess, _LARGEST_CUT)
        tops = [max(1, sum(body.time >= useful for body in schedule.bodies)) for schedule in schedules]
        if self._sliced_gates:
            schedules += [reference_of(task, schedule) for schedule in schedules]
            tops *= 2
        check = None
        if self.undoing.mixes_axes and (kept := checking_set(self.undoing, self.sets)) is not None:
            check = schedule_of(task, kept, self.undoing, top=top, half_period=1.0)
            check = replace(check, repeats=check.repeats[-_CHECK_TIMES:]) if len(check.repeats) > 1 else None
        return Scheme(task, self.probing, dict(zip(schedules, tops, strict=True)), self.plain_reach, check)

    def _schedules(
        self, top: float, shots: float, most_slices: float
    ) -> tuple[list[TimeSchedule], list[TimeSchedule]]:
        """Return the schedules with the fewest slices, and the safest ones that keep to the size limit."""
        task = self.task

        def built(sets: list[CommutingSet], half_period: float) -> list[TimeSchedule]:
            return [schedule_of(task, kept, self.undoing, top=top, half_period=half_period) for kept in sets]

        longest = half_period_for(task.model, top, shots / len(self.sets), noisy_gates=self._sliced_gates)
        coarse = built(self.sets, longest)
        cautious = min(longest, cautious_half_period(task.model, top))
        if task.model.num_qubits <= FEW_QUBITS:
            most_slices = min(_MOST_GUARDED_SLICES, _MOST_SLICED_TERMS / task.model.num_terms)
        for sets in self.guarded:
            excess = _OVERSHOOT * max(map(_slices, built(sets, cautious))) / most_slices
            if (half_period := cautious * max(1.0, excess)) <= longest:
                # Shorter cycles would add depths at times so short that they tell nothing.
                pairs = zip(built(sets, half_period), coarse, strict=True)
                return coarse, [
                    replace(fine, repeats=fine.repeats[-max(2, len(own.repeats)) :]) for fine, own in pairs
                ]
        return coarse, coarse

    @property
    def _sliced_gates(self) -> bool:
        """Whether each slice brings gates whose noise is not among the model's coefficients."""
        return self.task.process.gates is not None and not self.task.process.in_layers

    def _useful_times(self, schedules: list[TimeSchedule]) -> tuple[float, float]:
        """Return the times between which a depth may tell most. Information peaks at a decay by 1/e."""
        task = self.task
        process = task.process
        rate = 2 * self._rates.sum() / task.model.num_qubits
        window = _USEFUL_DECAY_TIMES
        if process.gates is not None and has_gate_noise(task.model, process):
            schedule = schedules[0]
            slices = (segment.share * schedule.period for segment in schedule.segments if segment.share)
            steps = sum(schedule.steps or process.gate_steps(duration) for duration in slices)
            rate += _WITH_NEIGHBOURS * decay_per_step(process.gates, task.priors) * steps / schedule.period
            window = _USEFUL_CALIBRATED_TIMES
        return (window[0] / rate, window[1] / rate) if rate else (math.inf, math.inf)

    def _affordable(self, top: float, shots: int) -> Scheme:
        """Drop depths from the top until the shots suffice for those that are left."""
        scheme = self._scheme(top, shots)
        while scheme.least_shots > shots:
            try:
                scheme = self._scheme(_top(scheme) / 2, shots)
            except Unsuitable:
                reason = (
                    f"{shots:,} shots are too few for this model, which needs at least {scheme.least_shots:,}"
                )
                raise Unsuitable(reason) from None
        return scheme

    def _precise(self, top: float) -> tuple[Scheme, Trial]:
        """Lengthen the times at the fewest shots, and take more shots only where that has ended."""
        shots = 1
        for _ in range(_MOST_TRIALS):
            scheme = self._long_enough(top, shots)
            shots = max(shots, scheme.least_shots)
            trial = self._trial(scheme.settings(shots))
            if (ratio := math.sqrt(excess_variance(self.task, trial, Control.margin))) <= 1:
                break
            top = _top(scheme) * ratio * _OVERSHOOT
            gain = min(
                _top(self._long_enough(top, shots)),
                _top(scheme) if max(scheme.schedules.values()) > 1 else math.inf,
            ) / _top(scheme)
            shots = scaled_shots(self.task, shots, max(1.0, _OVERSHOOT * (ratio / gain) ** 2 - 0.01))
        return scheme, trial

    def _long_enough(self, top: float, shots: int) -> Scheme:
        """Return the scheme for a time that the planner chose, which it may raise to two cycles."""
        return self._scheme(max(top, 2 / self.task.model.bound), shots)

    def _trial(self, settings: Settings) -> Trial:
        """Predict the fit's errors on a Hamiltonian drawn within the bound."""
        task = self.task
        top = float(settings.times.max())
        theory = trial_theory(task, settings)
        supports = supports_of(task.model)
        read = np.array([(settings.bases[:, support] > 0).all(axis=1) for support in supports]).T
        read &= ~np.outer(under_control(settings), [len(support) > 1 for support in supports])
        used = np.flatnonzero(read.any(axis=0))
        supports, read = [supports[at] for at in used], read[:, used]
        spread = theory.bounds.clip(max=_LAYER_ERROR_ANGLE / top if task.process.in_layers else np.inf)
        parameters = theory.layout.typical.copy()
        parameters[theory.coeffs] += spread * np.random.default_rng([task.seed, 1]).uniform(
            -1, 1, len(spread)
        )
        if task.belief is not None:
            parameters[theory.coeffs] = task.belief.values
        parameters[theory.rates] = self._rates
        variances = variances_at(theory, Readings.of(settings, supports, read), parameters)
        return Trial(
            settings, np.sqrt(task.model.parameters.matrix.power(2) @ variances[theory.coeffs])[None]
        )


def _top(scheme: Scheme) -> float:
    return max(schedule.bodies[-1].time for schedule in scheme.schedules)


def _slices(schedule: TimeSchedule) -> int:
    return max(schedule.repeats, default=0) * sum(segment.share > 0 for segment in schedule.segments)
