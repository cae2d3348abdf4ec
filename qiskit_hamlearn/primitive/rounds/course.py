"""What the next round of one PUB is, given its shots so far.

The first rounds find the scale of the coefficients, from how fast random product states lose their signal. A
rough round of plain circuits follows, at times too short to have aliases. Each later round is planned from
the posterior. The next round depends on the earlier records alone, so that a stopped run goes on as it would
have.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...design.planner import least_shots
from ...design.scale import Scale, first_times, rescaled, scale_of, scale_plan
from ...experiment.estimate import SIGNIFICANT
from ...experiment.findings import Finding
from ...experiment.plan import Plan, Request
from ...experiment.process import Process
from ...experiment.rounds import APART, HISTORY, LAST, MAIN, PLANNED, ROUGH, SCALE, STAGE
from ...methods import FIT
from ...model.flat import flattened, unflattened
from ...model.model import Model, candidates_of, with_bounds
from ...records.record import Record
from ...records.rounds import history_of, runs_of
from ...theory.layout import Floats
from ..inputs import Budget
from ..result import LearningResult, flat_result
from .knowledge import belief_of, holding, is_sound, planning_model, planning_process, safe_time
from .stopping import error_of, has_drifted, is_precise, limit_of, stopped, without_signal

MOST_MAIN_ROUNDS = 8

# The rough look takes this share of the shots, up to so many, or more if it must find the terms.
_ROUGH_SHARE, _SEARCH_SHARE = 0.04, 0.4
_MOST_ROUGH_SHOTS = 20_000
# Where shots are few it takes up to this share, to reach so many times its fewest: errors of about 4%.
_MOST_ROUGH_SHARE, _FAIR_LOOK = 0.2, 5
_ROUGH_PILOT = 2  # times the fewest shots: the plan from which those for a precision are guessed
_LATER_GAIN = 2  # a precision takes about so many times fewer shots than a rough look with that typical error
_GROWTH = 25  # the most shots of a round, over all before it. A limit of bias or drift then shows in time.
# The first round from a posterior takes this share of the shots, if that is so many times the fewest.
_FIRST_SHARE, _ENOUGH = 0.3, 8
_LEFT_OVER = 0.05  # of all shots: what rounding leaves is not worth a round
_LEAST_REST = 0.25  # of a round's shots: fewer are not left over for another
_USEFUL_ANGLE = 0.2  # radians: with less, the error bars are some ten times wider than they need be
_LAYER_ANGLE = (
    0.2  # radians: the bound on a layer's errors, whatever the guess. Three copies have no alias in it.
)


class Step(NamedTuple):
    """A round to take: the model that its record will have, and what plans it."""

    model: Model
    plan: Callable[[Request], Plan]


class Stop(NamedTuple):
    """The end of the rounds, with a finding if that is early."""

    finding: Finding | None = None


@dataclass(eq=False)
class Course:
    """The rounds of one PUB.

    Attributes:
        limit: The most shots in all rounds.
        previous: Earlier shots, which count for the precision but not for the shots.
        analyze: Fits some runs together.
        rounds: The record of each round so far.
    """

    model: Model
    process: Process
    budget: Budget
    limit: int
    adaptive: bool
    previous: Record | None
    analyze: Callable[[list[Record], Model], LearningResult]
    rounds: list[Record] = field(default_factory=list)
    _fit: tuple[int, LearningResult] | None = None

    @property
    def spent(self) -> int:
        return sum(record.shots for record in self.rounds)

    def runs(self, *more: Record) -> list[Record]:
        """Return the runs that hold all shots so far."""
        taken = [record for record in (*self.rounds, *more) if record.shots]
        return [*filter(None, [self.previous]), *(runs_of(taken) if taken else ())]

    def result(self) -> LearningResult:
        """Return the fit of all shots so far, by the terms of the flat model."""
        return flat_result(self.answer())

    def answer(self) -> LearningResult:
        """Return the fit of all shots so far. In rounds the bound is only a guess, and gives way to them."""
        if self._fit is None or self._fit[0] != len(self.rounds):
            if not self.runs():
                raise ValueError("No shot has been taken yet, so there is nothing to analyse.")
            result = self.analyze(self.runs(), unflattened(self._model))
            widened = any(finding.code == "bound_widened" for finding in result.findings)
            if widened and (wider := self._holding(flat_result(result))) is not self._model:
                result = self.analyze(self.runs(), unflattened(wider))
            self._fit = len(self.rounds), result
        return self._fit[1]

    def next(self) -> Step | Stop:
        """Return the next round, or why there is none."""
        stages = self._stages
        if self.previous is None and not self.adaptive:  # It only runs beside a PUB that has earlier shots.
            return Stop() if stages else Step(self.model, FIT.plan)
        if self.previous is None and set(stages) <= {SCALE}:
            return self._first_look()
        if self.rounds and not self.adaptive:
            return Stop()
        result, budget = self.result(), self.budget
        # A rough look neither measures noise nor confirms the terms that it has found.
        plain = not (self.model.dissipators or result.record.process.gates or candidates_of(self.model))
        if is_precise(result, budget) and (stages[-1:] != [ROUGH] or (plain and is_sound(result))):
            return Stop()
        if self.rounds and self.rounds[-1].protocol[LAST]:
            reason = "they have used all the shots that max_shots allowed"
            return Stop(stopped("precision_missed", reason, result, budget) if budget.precision else None)
        if stages[-1:] == [MAIN]:
            protocol = self.rounds[-1].protocol
            shots, before = protocol[HISTORY][-1]
            if limit := limit_of(result, budget, shots, before or math.inf, protocol[PLANNED] or math.inf):
                return Stop(limit)
        if stages.count(MAIN) >= MOST_MAIN_ROUNDS:
            return Stop(
                stopped("error_floor", f"they have reached the limit of {len(stages)} rounds", result, budget)
            )
        return self.main()

    def main(self) -> Step:
        """Return a round that is planned from the posterior."""
        result = self.result()
        return Step(self._holding(result), partial(self._main, result))

    @property
    def _stages(self) -> list[str]:
        return [record.protocol.get(STAGE, MAIN) for record in self.rounds]

    @property
    def _model(self) -> Model:
        """That of the last round. An earlier run in rounds has found better bounds than the user's guess."""
        if self.rounds:
            assert self.rounds[-1].model is not None
            return flattened(self.rounds[-1].model)
        earlier = self.previous and history_of(self.previous) and self.previous.model
        if earlier and (earlier := flattened(earlier)).parameters.names == self.model.parameters.names:
            return with_bounds(self.model, earlier.parameters.bounds)
        return self.model

    def _holding(self, result: LearningResult) -> Model:
        """A layer keeps its bounds. Past them a gate is wrong, which needs its warning."""
        return holding(result, self._model) if self.adaptive and not self.process.in_layers else self._model

    def _found_scale(self) -> Scale:
        rounds = [record for record in self.rounds if record.protocol.get(STAGE) == SCALE]
        return scale_of(rounds, self.model, negligible=self.budget.precision or 0.0)

    def doubts(self) -> Iterator[Finding]:
        """Say so if the search ended before the scale was found, and no later round made up for it."""
        if self._stages[:1] != [SCALE] or self._stages[-1] == SCALE:
            return
        scale, result = self._found_scale(), self.result()
        if scale.times and (scale.lost or not _is_significant(result)):
            seen, wrong = (
                ("the signal had already decayed", "small")
                if scale.lost
                else ("the qubits had not yet moved", "large")
            )
            yield Finding(
                "scale_not_found",
                "The search for the size of the coefficients ran out of shots. At every time that it "
                f"tried, {seen}, so the bound is far too "
                f"{wrong}{', or the gates leave no signal' * scale.lost}. The values are not reliable. Give "
                "a better bound, or more shots.",
            )
        elif scale.unmoved and _has_hardly_moved(result) and not is_precise(result, self.budget):
            yield Finding(
                "scale_not_found",
                "The search for the size of the coefficients gave up, and the qubits had hardly moved even "
                f"at the longest time, {result.record.settings.times.max():.3g}. So the bound is far too "
                "large, or the evolution does nothing. The error bars may be far wider than these shots "
                "could give. Check the unit of time, and give a smaller bound.",
            )

    def _first_look(self) -> Step | Stop:
        model = self.model
        if self.process.in_layers:  # One copy is the shortest time, and shows any error.
            model = with_bounds(model, np.full(len(model.parameters), _LAYER_ANGLE))
            return Step(model, partial(self._rough, model))
        if not self.rounds:
            return Step(model, partial(self._scale, first_times(model)))
        scale = self._found_scale()
        if scale.hopeless:
            return Stop(without_signal(self.spent))
        if scale.times and self.spent < self.limit / 3:
            return Step(model, partial(self._scale, scale.times))
        model = rescaled(model, scale)
        return Step(model, partial(self._rough, model))

    def _scale(self, times: tuple[float, ...], request: Request) -> Plan:
        plan = scale_plan(self._request(request), times, first=not self.rounds)
        if not self.rounds:
            least = 2 * plan.shots + least_shots(replace(request, rough=True))
            if self.limit < least:
                raise ValueError(
                    f"{self.limit:,} shots are too few to learn this model in rounds, which needs at least "
                    f"{least:,}."
                )
        return self._marked(plan, SCALE, request)

    def _rough(self, model: Model, request: Request) -> Plan:
        request = replace(self._request(request), model=model, rough=True, precision=None)
        least, left = least_shots(request), self.limit - self.spent
        searching = candidates_of(model) is not None
        if (total := self.budget.shots) is None:
            assert self.budget.precision is not None
            pilot = FIT.plan(replace(request, shots=_ROUGH_PILOT * least))
            ratio = min(pilot.expected_error / self.budget.precision, 1e9)
            total = int(min(self.limit, pilot.shots * ratio**2 * (4 if searching else 1 / _LATER_GAIN)))
        shots = _SEARCH_SHARE * total if searching else min(_ROUGH_SHARE * total, _MOST_ROUGH_SHOTS)
        shots = int(max(shots, least, min(_MOST_ROUGH_SHARE * total, _FAIR_LOOK * least)))
        # The next round needs its fewest shots too. If no look leaves it those, this one takes all.
        room = left - _least_to_follow(request)
        shots = min(shots, room) if room >= least else left
        return self._marked(FIT.plan(replace(request, shots=shots)), ROUGH, request)

    def _main(self, result: LearningResult, request: Request) -> Plan:
        # A device in real time drifts while a round queues. As a run of its own, each may drift.
        drifts = self.process.in_real_time and MAIN in self._stages
        apart = bool(not self.rounds or result.record.parts or drifts or has_drifted(result))
        model = planning_model(result, self._model)
        request = replace(
            self._request(request),
            model=model,
            belief=belief_of(result, joined=not apart and is_sound(result)),
            readout=_readout(result, request),
            process=planning_process(result, request),
            time_limit=min(request.time_limit, safe_time(result) if not request.control else math.inf),
        )
        plan = self._sized(request, result) if self.adaptive else FIT.plan(request)
        history = [*history_of(result.record), [result.record.shots, _finite(error_of(result))]]
        return self._marked(
            plan, MAIN, request, {APART: apart, HISTORY: history, PLANNED: _finite(plan.expected_error)}
        )

    def _sized(self, request: Request, result: LearningResult) -> Plan:
        """Plan for what is left to do, or for a part of it if the rest gains from a better posterior."""
        left, least = self.limit - self.spent, least_shots(request)
        if self.rounds and left < least:  # A round that must stand alone needs more than a second look.
            return FIT.plan(replace(request, shots=left, precision=None, rough=True, belief=None))
        plan = None if request.precision is None else FIT.plan(request)
        wanted = left if plan is None else min(left, plan.shots)
        shots = min(wanted, max(least, _GROWTH * result.record.shots))
        # Cycles and echoes gain nothing from that, and would each time have to climb to their longest time.
        tailored = not (request.control or request.coherence or candidates_of(request.model))
        if tailored and self._stages[-1:] == [ROUGH] and _FIRST_SHARE * wanted > _ENOUGH * least:
            shots = min(shots, int(_FIRST_SHARE * wanted))
        if wanted < (1 + _LEAST_REST) * shots or self._stages.count(MAIN) == MOST_MAIN_ROUNDS - 1:
            shots = wanted
        if plan is not None and plan.shots == shots:
            return plan
        return FIT.plan(replace(request, shots=shots, precision=None))

    def _request(self, request: Request) -> Request:
        """Give each round random choices of its own."""
        earlier = self.spent + (self.previous.shots if self.previous else 0)
        seed = np.random.SeedSequence([request.seed, earlier]).generate_state(1, np.uint64)[0] >> 1
        return replace(request, seed=int(seed))

    def _marked(self, plan: Plan, stage: str, request: Request, more: dict[str, Any] | None = None) -> Plan:
        """The precision is that of all rounds together, so no one record carries it."""
        rest = self.limit - self.spent - plan.shots
        last = stage != SCALE and rest < max(_least_to_follow(request), _LEFT_OVER * self.limit)
        marks = {"precision": None, STAGE: stage, LAST: last}
        return replace(plan, protocol={**plan.protocol, **marks, **(more or {})})


def _is_significant(result: LearningResult) -> bool:
    return bool((np.abs(result.data.coeffs) > SIGNIFICANT * result.data.stds).any())


def _has_hardly_moved(result: LearningResult) -> bool:
    """Tell whether no term is known to rotate by a useful angle within the longest time."""
    least = np.abs(result.data.coeffs) - SIGNIFICANT * result.data.stds
    return not (least * result.record.settings.times.max() > _USEFUL_ANGLE).any()


def _least_to_follow(request: Request) -> int:
    """Return the fewest shots of a later round. Without noisy gates they are those of a rough look."""
    return least_shots(replace(request, rough=request.process.gates is None))


def _readout(result: LearningResult, request: Request) -> Floats | None:
    """Return each qubit's readout error, as the shots so far or else the calibration give it."""
    errors = result.data.readout
    measured = errors.shape == (request.model.num_qubits, 2) and is_sound(result)
    return errors.mean(axis=1) if measured else request.readout


def _finite(error: float) -> float | None:
    return error if math.isfinite(error) else None


def has_scale(rounds: Sequence[Record]) -> bool:
    """Tell whether some round was planned for a bound that the shots have shown."""
    return any(record.protocol.get(STAGE) != SCALE for record in rounds)
