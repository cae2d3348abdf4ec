"""What a store keeps of its circuits, to tell them from those of another experiment.

A new calibration may change how the same evolution is compiled. So the compiled circuits count only together
with what made them: the pass manager, and the device's two-qubit gates.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from qiskit.exceptions import QiskitError

from ..experiment.sequence import PLAIN
from ..experiment.settings import Body
from . import managers
from .cycles import inside
from .digests import circuit_digest, digest
from .experiment import Experiment
from .isa import placed

_NOTHING = Body(PLAIN, 0.0)


@dataclass(frozen=True)
class Imprint:
    """Hashes of one PUB's circuits. The attributes' names are keys of the store's format.

    Attributes:
        circuits: Of the evolution's own circuit for each cycle that does something.
        max_time: The longest time that the evolution offers, or None if the user has set none.
        compiled: Of all these circuits as the device gets them, or None without a device.
        passes: Of the user's pass manager, or None without one.
        entanglers: The names of the compiled circuits' two-qubit gates.
    """

    circuits: list[str]
    max_time: float | None = None
    compiled: str | None = None
    passes: str | None = None
    entanglers: list[str] | None = None

    @classmethod
    def of(cls, experiment: Experiment) -> Imprint:
        device, evolution = experiment.device, experiment.plan.evolution
        # That of a device's delays is its T2 of the day.
        longest = evolution.max_time if evolution.coherence is None else math.inf
        manager = device and device.pass_manager
        sweeps = list(experiment.circuits.values()) if device else []
        return cls(
            circuits=_body_digests(experiment, thorough=True),
            max_time=float(longest) if math.isfinite(longest) else None,
            compiled=digest([circuit_digest(inside(sweep)) for sweep in sweeps]) if sweeps else None,
            passes=None if manager is None else digest(managers.described(manager)),
            entanglers=_entanglers(experiment),
        )

    def differences(self, experiment: Experiment) -> list[str]:
        """Name what an experiment with the stored plan has that the stored run had not."""
        today = Imprint.of(experiment)
        checks = {"layout": _other_layout(experiment)}
        if not experiment.plan.evolution.follows_calibration:
            checks["evolution"] = (today.circuits, today.max_time) != (self.circuits, self.max_time)
        if today.compiled != self.compiled and not any(checks.values()):
            checks["pass manager"] = today.passes != self.passes
            checks["the device's gates"] = bool(today.compiled) and today.entanglers != self.entanglers
        return [name for name, differs in checks.items() if differs]


@dataclass(frozen=True)
class EarlyImprint:
    """What versions 1 and 2 kept: coarser hashes of the evolution, and nothing of the pass manager."""

    circuits: list[str]

    def differences(self, experiment: Experiment) -> list[str]:
        """Name what an experiment with the stored plan has that the stored run had not."""
        evolution, settings = experiment.plan.evolution, experiment.plan.settings
        checks = {"layout": _other_layout(experiment)}
        if not evolution.follows_calibration:
            longest = settings.times[settings.sequences == PLAIN].max(initial=0)
            too_long = evolution.described().in_layers and longest > evolution.max_time
            checks["evolution"] = too_long or _body_digests(experiment, thorough=False) != self.circuits
        gates, device = experiment.blank.process.gates, experiment.device
        if gates and device and device.pass_manager is None and not any(checks.values()):
            known = {gate.name for part in gates.parts for gate in part.gates}
            checks["the device's gates"] = not known.issuperset(_entanglers(experiment))
        return [name for name, differs in checks.items() if differs]


def imprint_from(entry: Mapping[str, Any], version: int) -> Imprint | EarlyImprint:
    """Read the imprint of a PUB's entry in a store of any version."""
    return Imprint(**entry["imprint"]) if version > 2 else EarlyImprint(entry["circuits"])


def _body_digests(experiment: Experiment, *, thorough: bool) -> list[str]:
    bodies = (body for cycle, body in experiment.bodies.items() if cycle != _NOTHING)
    return [circuit_digest(body, thorough=thorough) for body in bodies]


def _entanglers(experiment: Experiment) -> list[str]:
    sweeps = experiment.circuits.values() if experiment.device else ()
    return sorted({item.name for sweep in sweeps for item, qubits in placed(sweep) if len(qubits) == 2})


def _other_layout(experiment: Experiment) -> bool:
    """Tell whether a function's circuits or the pass manager name other qubits than the run is on."""
    device = experiment.device
    if device is None or device.layout is not None:  # A layout that the call gives is in its identity.
        return False
    stated = {body.metadata.get("physical_qubits") for body in experiment.bodies.values()} - {None}
    if not stated and device.pass_manager is not None and managers.names_qubits(device.pass_manager):
        with suppress(QiskitError):  # Compiling has failed in the same way, and has told why.
            empty = next(iter(experiment.bodies.values())).copy_empty_like()
            stated = {managers.chosen_layout(device.pass_manager, experiment.frame.around(empty))}
    return bool(stated) and experiment.layout not in stated
