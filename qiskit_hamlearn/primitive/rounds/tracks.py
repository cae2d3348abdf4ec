"""From the learner's problems to the experiment of each round."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...execution import samplers
from ...execution.experiment import Experiment
from ...execution.manifest import Saved
from ...execution.store import Store
from ...experiment.plan import Plan
from ...experiment.settings import Settings
from ...model.flat import unflattened
from ...model.model import Model
from ...records.record import Record
from ...records.several import joined
from ..problem import Problem
from ..result import LearningResult
from .campaign import Campaign, Track
from .costs import most_seconds, with_costs, within
from .course import Course, Step, Stop
from .stopping import error_of

_PRECISE = "The earlier shots reach this precision already, so no new one is taken."


class Rounds:
    """The PUBs of one call that learns in rounds, or adds to earlier shots.

    Args:
        fit: Analyses some runs together.
        experiment: Plans a problem, or takes its stored plan, and builds the circuits.
        prepare: Builds the circuits of a plan.
    """

    def __init__(
        self,
        problems: Sequence[Problem],
        sampler: Any,
        max_shots: int,
        fit: Callable[[list[Record], Model], LearningResult],
        experiment: Callable[[Problem, Saved | None], Experiment],
        prepare: Callable[[Problem, Plan, Saved | None], Experiment],
    ) -> None:
        if any(problem.process.thermal for problem in problems):
            asked = "adaptive=True" if problems[0].adaptive else "previous="
            raise ValueError(
                f"{asked} needs an evolution in time. For Gibbs states, take separate runs and merge them "
                "with analyze([first, second])."
            )
        self._sampler, self._experiment, self._prepare = sampler, experiment, prepare
        self._tracks = [
            Track(
                p,
                Course(
                    p.model, p.process, p.budget, p.budget.shots or max_shots, p.adaptive, p.previous, fit
                ),
            )
            for p in problems
        ]

    def first(self, stored: Sequence[Saved | None]) -> list[Experiment]:
        """Return the first round of every PUB, or of none if the earlier shots are precise enough for all."""
        steps = [saved or track.course.next() for track, saved in zip(self._tracks, stored, strict=True)]
        if all(isinstance(step, Stop) for step in steps):
            return []
        experiments = []
        for track, step in zip(self._tracks, steps, strict=True):
            experiments.append(self._built(track, track.course.main() if isinstance(step, Stop) else step))
            if previous := track.course.previous:
                try:
                    joined([previous, experiments[-1].blank], unit=None)
                except ValueError as error:
                    raise ValueError(
                        "The new shots could not be fitted together with previous=, which is called run 1 "
                        f"here. {error}"
                    ) from None
        return experiments

    def first_plan(self, saved: Saved | None) -> Plan:
        """Return the first round of the only PUB."""
        (track,) = self._tracks
        course = track.course
        if not (experiments := self.first([saved])):
            none = np.zeros((0, course.model.num_qubits))
            settings = Settings(*(np.zeros(0), none, none, none, np.zeros(0), np.zeros(0)))  # type: ignore[arg-type]
            plan = Plan(
                unflattened(course.model),
                "fit",
                settings,
                (),
                error_of(course.result()),
                math.nan,
                notes=(_PRECISE,),
            )
            return replace(plan, qpu_seconds=0.0, evolution=track.problem.evolution)
        if not course.adaptive:
            return experiments[0].plan
        return with_costs(experiments[0], course.limit, until_precise=course.budget.precision is not None)

    def in_all(self, first: Sequence[Experiment]) -> list[Experiment]:
        """Return the first round with the shots of all, if those are known, for the check of allowances."""
        whole = []
        for track, experiment in zip(self._tracks, first, strict=True):
            plan = experiment.plan
            factor = max(1, (track.course.budget.shots or 0) // plan.shots)
            settings = replace(plan.settings, shots=factor * plan.settings.shots)
            whole.append(replace(experiment, plan=replace(plan, settings=settings)))
        return whole

    def started(
        self,
        first: Sequence[Experiment],
        check: Callable[[list[Experiment]], None],
        store: Store | None,
        missing: str | None,
    ) -> Campaign:
        campaign = Campaign(self._tracks, self._built, check, self._sampler, store, missing)
        campaign.start(first)
        return campaign

    def _built(self, track: Track, source: Step | Saved) -> Experiment:
        if isinstance(source, Saved):
            return self._experiment(track.problem_for(source.plan.model, None), source)
        problem = track.problem_for(source.model, source)
        experiment = self._experiment(problem, None)
        if track.experiments and samplers.service_of(self._sampler) is not None:
            spent = sum(each.plan.qpu_seconds for each in track.experiments)
            left = most_seconds(track.experiments[0], track.course.limit) - spent
            if experiment.plan.qpu_seconds > left:
                return self._prepare(problem, within(experiment.plan, left), None)
        return experiment
