"""The most that all rounds may cost. It is shown with the first, and no later one may pass it."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...execution.experiment import Experiment
from ...execution.tasks import JOB_OVERHEAD_SECONDS
from ...experiment.plan import Plan

# Later circuits are deeper than the first round's. Most of a shot's time is the wait before it, which stays.
_DEEPER = 1.5
_JOBS = 24  # in all rounds, besides one for each minute
_LEAST_SHARE = 0.3  # of a round's shots: fewer are not worth taking


def most_seconds(first: Experiment, shots: int) -> float:
    """Return the QPU time that so many shots are allowed, in rounds that begin with this one."""
    evolution = first.plan.evolution
    waits = (
        evolution.max_time if first.blank.process.in_real_time and math.isfinite(evolution.max_time) else 0.0
    )
    seconds = shots * (_DEEPER * float(first.seconds.max()) + waits)
    return seconds + JOB_OVERHEAD_SECONDS * (_JOBS + seconds / 60)


def with_costs(first: Experiment, shots: int, *, until_precise: bool) -> Plan:
    """Return the first round's plan, which tells what all may cost."""
    note = "This is the first round. Each later one is planned from the shots before it."
    if until_precise:
        note += " They stop once the precision is reached, which may take far fewer shots than max_shots."
    plan = first.plan
    return replace(
        plan, most_shots=shots, most_qpu_seconds=most_seconds(first, shots), notes=(note, *plan.notes)
    )


def within(plan: Plan, seconds: float) -> Plan:
    """Return the plan with as many of its shots as take no more than this QPU time."""
    share = seconds / plan.qpu_seconds
    shots = np.floor(share**2 * plan.settings.shots)  # The jobs' overhead does not fall with the shots.
    if share < _LEAST_SHARE or shots.min() < 1:
        raise ValueError("it would exceed the QPU time that the plan stated. Add shots with previous=")
    return replace(plan, settings=replace(plan.settings, shots=shots))
