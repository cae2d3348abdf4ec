"""The planner of the fit: it asks each design that applies, and takes the best proposal."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import fields, replace
from functools import partial

from ..experiment.control import capped
from ..experiment.plan import Plan, Request
from ..model.model import has_channels
from ..model.priors import with_priors
from ..progress import expect
from ..theory.effects.table import EFFECTS, Effects
from .base import Design, Proposal, Task, Unsuitable
from .designs.control.design import Control
from .designs.echoes.design import Echoes
from .designs.layer_noise.design import LayerNoise
from .designs.noisy_gates import NoisyGates
from .designs.plain import Plain
from .designs.random_states import RandomStates
from .designs.rough import Rough
from .designs.thermal import Thermal
from .precision import for_precision, topped_up
from .tailoring import tailored

_FOR_KNOWN_TERMS = (Thermal(), Rough(), LayerNoise(), Control(), Echoes(), NoisyGates(), Plain())

DESIGNS: tuple[Design, ...] = (
    RandomStates(lambda task: _best(task, _FOR_KNOWN_TERMS), lambda task: _least(task, _FOR_KNOWN_TERMS)),
    *_FOR_KNOWN_TERMS,
)
"""A design stands before those that account for less of the device, or that it must beat."""

_USUAL_TRIALS = 8


def plan_fit(request: Request, designs: Sequence[Design] = DESIGNS, effects: Effects = EFFECTS) -> Plan:
    """Spend the budget, or reach the precision, with the design that promises the least error."""
    task = _task(request, effects)
    expect(_USUAL_TRIALS * (1 if task.precision is None else 2))
    best = _best(task, designs)
    trial = best.trial.after(task.belief)
    asked = {"precision": task.precision, "failure_probability": task.failure_probability}
    return Plan(
        model=task.model,
        method="fit",
        settings=trial.settings,
        partitions=tuple(group for group in best.partitions if group),
        expected_error=trial.error,
        resolution=trial.resolution,
        analysis_seconds=trial.seconds,
        protocol=with_priors(asked | dict(best.protocol), task.priors),
        notes=best.notes,
    )


def least_shots(request: Request) -> int:
    """Return the fewest shots with which some design can serve."""
    return _least(_task(request, EFFECTS), DESIGNS)


def _least(task: Task, designs: Sequence[Design]) -> int:
    *others, last = _applying(task, designs)
    return (others[0] if others and task.rough else last).least_shots(task)


def _applying(task: Task, designs: Sequence[Design]) -> Iterator[Design]:
    for design in designs:
        if design.applies(task):
            yield design
            if design.indispensable:
                return


def _task(request: Request, effects: Effects) -> Task:
    return Task(**{field.name: getattr(request, field.name) for field in fields(Request)}, effects=effects)


def _best(task: Task, designs: Sequence[Design]) -> Proposal:
    """Return the best proposal, with notes on the designs that were passed over."""
    offers: dict[Design, Proposal] = {}
    reasons: dict[Design, str] = {}
    for design in _applying(task, designs):
        try:
            offers[design] = capped(partial(_proposal, design), task)
        except Unsuitable as reason:
            reasons[design] = str(reason)
        else:
            if math.isinf(offers[design].must_gain):
                break
    if not offers:
        *others, last = reasons
        cause = f"The fit cannot be planned: {reasons[last]}."
        raise ValueError(" ".join([cause, *(f"{design.unused}: {reasons[design]}." for design in others)]))

    *challengers, chosen = offers
    for design in reversed(challengers):
        if _ratio(task, offers[design], offers[chosen]) < offers[design].must_gain:
            chosen = design
        else:
            reasons[design] = (
                "plain circuits are expected to give smaller errors at this level of noise and this longest "
                "time"
            )
    best = offers[chosen]
    trial = tailored(task, best.trial)
    if task.precision is not None and trial is not best.trial:
        trial = topped_up(task, trial, chosen.least_shots(task))
    passed_over = (f"{d.unused}: {reasons[d]}." for d in designs[: designs.index(chosen)] if d in reasons)
    return replace(best, trial=trial, notes=(*best.notes, *passed_over))


def _proposal(design: Design, task: Task) -> Proposal:
    if has_channels(task.model) and not design.takes_signals:
        raise Unsuitable(
            "its cycles are made for one constant Hamiltonian, and the model has signals or knots"
        )
    least = design.least_shots(task)
    if task.shots is not None and task.shots < least:
        raise Unsuitable(f"{task.shots:,} shots are too few for this model, which needs at least {least:,}")
    if task.shots is not None or design.meets_precision:
        return design.propose(task)
    return for_precision(design, task, least)


def _ratio(task: Task, proposal: Proposal, other: Proposal) -> float:
    """Return the ratio of the errors that two proposals would have from the same shots."""
    if task.precision is None:
        return proposal.trial.error / other.trial.error
    return math.sqrt(proposal.trial.shots / other.trial.shots)
