"""Times, steps and reference circuits for a black box of noisy gates, chosen by their information.

Noise grows with the gates and the signal with the time, so a time takes as few steps as it can. A reference
circuit has a short time and many gates. What sets it apart from few gates at such a time is all noise.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from ...experiment.gates import Gates
from ...experiment.sequence import PLAIN, Sequence
from ...experiment.settings import Body, Settings
from ...model.graph import coupling_graph
from ...theory.effects.base import Batch
from ...theory.effects.gate_noise import GateNoise, RoughGateNoise
from ...theory.effects.table import effects_for
from ...theory.gates.coherent import spectator_angle
from ...theory.gates.incoherent import decay_per_step
from ...theory.theory import TooCostlyError
from ..allocation import allocate
from ..base import Design, Proposal, Task, Trial, Unsuitable
from ..lone import lone_batches
from ..probing import Probing, fewest_shots, probing_for
from ..times import follows_a_shape, late_start_notes, longest_time, natural_time, times_up_to
from ..trial import try_settings

# The largest θ·t of one step. Beyond the first, a term's sign is lost within one step. Beyond the second,
# a fractional rzz gate is folded between X gates, which turns its error angles around.
_STEP_ANGLE = math.pi / 2
_FRACTIONAL_STEP_ANGLE = math.pi / 4
# A coupling near its bound makes the longest step a Pauli gate, which echoes its qubits' fields away. Among
# many terms a few always meet that, and set the largest error. Steps this much shorter avoid it.
_SHORTER_STEPS = 0.8
_MANY_TERMS = 50
_GROWTH = 1.4  # of the longest time, from one trial to the next
# More steps make wider light cones, the more so the more neighbours a qubit has. Those are slow to fit, and
# to rehearse exactly. So the variance must fall as a power of the time: this, for each of 2 to 4 neighbours.
_POWER_PER_NEIGHBOUR = 0.2
# The references' steps over those of the longest time, each with their share of the shots. The first
# serves while the times are chosen, and another must lower the variance by this factor.
_REFERENCES = ((4, 0.15), (8, 0.15), (4, 0.3), (4, 0.06))
_WORTHWHILE_GAIN = 0.95
# Information on the noise peaks after a decay by 1/e. This leaves room for worse errors than calibrated.
_REFERENCE_DECAY = 0.7
# Radians that the fit's model leaves out, in a whole reference. With fixed couplers this ends its depth.
_SPECTATOR_ANGLE = 0.4
_NOTABLE_SPECTATOR = 0.04  # in one step
_MOST_REFERENCE_STEPS = 16  # unless the times themselves take more than half of that; each costs the fit time
# A deep reference turns far under large coherent errors. So a shallow one rules out their aliases first.
_SHALLOW_DEPTH = 1 / 4
_SHALLOW_SHARE = 1 / 5
_DEEP_TIME = 1.25  # over the first time


class NoisyGates(Design):
    """For a black box that is made of noisy gates, and takes any time."""

    unused = "No reference circuits measure the gates' noise"
    takes_signals = True

    def applies(self, task: Task) -> bool:
        return task.process.gates is not None and not (task.process.in_layers or task.process.thermal)

    def least_shots(self, task: Task) -> int:
        return fewest_shots(probing_for(task.model))

    def propose(self, task: Task) -> Proposal:
        gates, probing = task.process.gates, probing_for(task.model)
        assert gates is not None and task.shots is not None
        search = _Search(task, probing, gates, task.shots)
        if (found := search.best_time()) is None:
            raise Unsuitable("their light cones would be too large, even at the shortest time")
        top, best = search.without_blind_spots(*found)
        for reference in _REFERENCES[1:]:
            other = search.trial(top, reference)
            if other is not None and other.priced_variance < _WORTHWHILE_GAIN * best.priced_variance:
                best = other
        notes = late_start_notes(task, best.settings)
        try:
            best = try_settings(task, best.settings)
        except TooCostlyError:  # The fit itself allows for far larger cones than a trial.
            best = replace(best, seconds=math.nan)
            notes.append(
                "The expected error allows only for the main sources of gate noise, and may be too small. "
                "With all sources the light cones are large, so the analysis may take many minutes."
            )
        if (angle := spectator_angle(gates, task.priors)) > _NOTABLE_SPECTATOR:
            notes.append(
                "During each pair's gates, the static ZZ with a third qubit causes a rotation of about "
                f"{angle:.2g} rad, which the fit does not model. Expect a misfit, and larger errors than "
                "planned."
            )
        if gates.pairs and all(gate.error is None for gate in gates.per_step()):
            error = f"{100 * task.priors.gate_error:.2g}%"
            notes.insert(
                0,
                f"The gates have no calibration, so the plan expects an error of {error} from each "
                "two-qubit gate.",
            )
        return Proposal(best, probing.partitions, tuple(notes))


@dataclass(frozen=True, eq=False)
class _Search:
    task: Task
    probing: Probing
    gates: Gates
    shots: int

    def best_time(self) -> tuple[float, Trial] | None:
        """Lengthen the times while that pays, and return the longest with its trial."""
        neighbours = max(degree for _, degree in coupling_graph(self.task.model).degree)
        best, power = None, _POWER_PER_NEIGHBOUR * np.clip(neighbours, 2, 4)
        for top in self._longest_times():
            if (trial := self.trial(top, _REFERENCES[0])) is None:
                break
            if best and trial.priced_variance > best[1].priced_variance * (best[0] / top) ** power:
                break
            best = top, trial
        return best

    def without_blind_spots(self, top: float, best: Trial) -> tuple[float, Trial]:
        """Take several steps a little shorter, if that lowers the largest error among many terms."""
        if (
            self.task.model.num_terms < _MANY_TERMS
            or not self.gates.adjustable
            or self._steps(top) < 2
            or follows_a_shape(self.task.model)
        ):
            return top, best
        other = self.trial(_SHORTER_STEPS * top, _REFERENCES[0])
        if other is None or other.error > _WORTHWHILE_GAIN * best.error:
            return top, best
        return _SHORTER_STEPS * top, other

    def trial(self, top: float, reference: tuple[float, float]) -> Trial | None:
        """Return the errors under the chief noise alone, or None if the light cones are too large."""
        kinds = effects_for(self.task.scene(), self.task.effects)
        rough = [RoughGateNoise if kind is GateNoise else kind for kind in kinds]
        try:
            return try_settings(self.task, self._settings(top, *reference), rough)
        except TooCostlyError:
            return None

    def _settings(self, top: float, depth: float, share: float) -> Settings:
        times, shares = times_up_to(self.task, self.probing, top, self.shots)
        main = [Batch(Body(PLAIN, time), own) for time, own in zip(times.tolist(), shares, strict=True)]
        batches = [*lone_batches(self.probing, times), *main]
        batches = [batch._replace(body=self._fewest_steps(batch.body.time)) for batch in batches]
        steps = self._steps(top)
        steps = min(
            depth * steps,
            max(_MOST_REFERENCE_STEPS, 2 * steps),
            _REFERENCE_DECAY / decay_per_step(self.gates, self.task.priors),
            _SPECTATOR_ANGLE / max(spectator_angle(self.gates, self.task.priors), 1e-9),
        )
        first = float(times[0])
        references = [
            Batch(self._reference(first, max(2, _SHALLOW_DEPTH * steps)), _SHALLOW_SHARE * share),
            Batch(self._reference(_DEEP_TIME * first, max(2, steps)), (1 - _SHALLOW_SHARE) * share),
        ]
        return allocate(self.task, self.probing, [*references, *batches], self.shots)

    def _longest_times(self) -> Iterator[float]:
        """Yield rising candidates. Where steps can be chosen, each fills a whole number of them."""
        ceiling = longest_time(self.task, self.probing, self.shots)
        step = self._longest_step()
        if not self.gates.adjustable and self.gates.layout and self._is_fractional():
            ceiling = min(ceiling, step * self._steps(ceiling))
        if follows_a_shape(self.task.model):
            yield ceiling
            return
        whole = self.gates.adjustable and math.isfinite(step)
        top = ceiling if self.task.model.commuting and not math.isfinite(step) else 0.0
        for index in count():
            wanted = max(top * _GROWTH, natural_time(self.task.model) * _GROWTH**index)
            top = step * max(round(wanted / step), round(top / step) + 1) if whole else wanted
            yield min(top, ceiling)
            if top >= ceiling:
                return

    def _is_fractional(self) -> bool:
        return any(gate.name == "rzz" for gate in self.gates.per_step())

    def _longest_step(self) -> float:
        """Return the time in which the largest rotation of a step reaches its limit."""
        shares = [abs(share) for part in self.gates.parts for move in part.moves for share in move.values()]
        fastest = float(self.task.model.magnitudes.max()) * max(shares, default=1.0)
        if self._is_fractional():
            return _FRACTIONAL_STEP_ANGLE / fastest
        return math.inf if self.task.model.commuting else _STEP_ANGLE / fastest

    def _steps(self, time: float) -> float:
        if self.gates.adjustable:
            return max(1, math.ceil(round(time / self._longest_step(), 9)))
        return max(1.0, self.task.process.gate_steps(time))

    def _fewest_steps(self, time: float) -> Body:
        return Body(Sequence(steps=int(self._steps(time))) if self.gates.adjustable else PLAIN, time)

    def _reference(self, time: float, steps: float) -> Body:
        """Return about so many steps. A black box that has its own number of them is repeated."""
        if self.gates.adjustable:
            return Body(Sequence(steps=round(steps)), time)
        repeats = max(1, round(steps / self._steps(time / steps)))
        return Body(Sequence(repeats=repeats), repeats * float(self.task.snap(np.array([time / repeats]))[0]))
