"""A stored run made ready to go on, whatever has happened to its device since."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

import numpy as np

from ..experiment.plan import Plan
from ..model.flat import flattened
from ..model.model import Model
from ..records.record import Record
from .caveats import KEPT_GATES
from .circuits import Frame
from .compiling import Device
from .experiment import Experiment, bodies_of, prepare, priced
from .manifest import Saved

_ADVICE = re.compile(r" (Choose|Use) [^.]*\.$")
_NEW_DEAD = (
    "The device's dead qubits have changed since this run began. The run keeps the model that it began with, "
    "which is result.model."
)
_UNKNOWN_PASSES = (
    "An earlier release began this store, and did not record its pass manager. The result is valid only if "
    "that was the same as this call's."
)
_CHANGED_GATES = (
    "An earlier release began this store, and let its pass manager drop, merge or change gates of the "
    "evolution, as this call's would. The shots taken then describe those changed gates, and any taken now "
    "describe the evolution's own. If that difference matters, begin a new store."
)


def resume(saved: Saved, plan: Plan, sampler: Any, device: Device | None, model: Model) -> Experiment:
    """Return the stored experiment. If it can no longer be sent, its jobs can still be collected.

    Args:
        plan: The stored plan, with today's evolution.
        model: Today's model. A ready-made one has followed the dead qubits, and the run keeps its own.
    """
    settings, followed = plan.settings, flattened(plan.model).terms != model.terms
    blank = Record(settings[:0], bits=np.zeros((0, (settings.num_qubits + 7) // 8), np.uint8), **saved.fields)
    if followed:
        blank = replace(blank, notes=(*blank.notes, _NEW_DEAD))
    early_passes = device is not None and device.pass_manager is not None and saved.version < 3
    if early_passes:
        blank = replace(blank, notes=(*blank.notes, _UNKNOWN_PASSES))
    pinned = device and replace(device, layout=saved.layout, dead=() if followed else device.dead)
    try:
        # Version 1 handed over the evolution's own gates. Others could get other noise than its first jobs.
        experiment = prepare(plan, sampler, pinned, lowered=saved.version > 1)
        if early_passes and KEPT_GATES in experiment.plan.notes:
            blank = replace(blank, notes=(*blank.notes[:-1], _CHANGED_GATES))
        return replace(experiment, limits=saved.limits, blank=blank, device=device)
    except ValueError as error:
        if device is None:
            raise
        # Its advice is about a new run, so only the cause is passed on.
        cause = _ADVICE.sub("", str(error)).rstrip(".")
        plan, _, seconds = priced(plan, sampler, device.backend, {})
        return Experiment(
            plan=plan,
            frame=Frame.of(settings),
            bodies=bodies_of(plan),
            circuits={},
            layout=saved.layout,
            limits=saved.limits,
            blank=blank,
            seconds=seconds,
            device=device,
            obstacle=f"Their circuits can no longer run on {device.backend.name}. {cause}.",
        )
