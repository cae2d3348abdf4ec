"""One PUB on its way to a plan: the device it runs on, the planner it goes to, and what identifies it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..evolutions.base import Evolution
from ..evolutions.constant import has_constant_rotations
from ..evolutions.custom import check_width
from ..evolutions.idle import IdleEvolution, device_qubits
from ..execution import samplers
from ..execution.compiling import Device
from ..execution.identity import model_digest, options_to_plain, outcomes_digest, process_digest
from ..execution.loads import typical_gate_error
from ..experiment.control import longest_stretch
from ..experiment.gates import Gates
from ..experiment.options import ProtocolOptions
from ..experiment.plan import Plan, Request
from ..experiment.process import Process
from ..methods import Method
from ..model.devices import dead_qubits, idle, instruction_error
from ..model.flat import flattened, last_time, unflattened
from ..model.model import Model
from ..model.priors import TRANSMONS, DevicePriors
from ..progress import on_standard_error
from ..records.record import Record
from .inputs import Budget


@dataclass(frozen=True, eq=False)
class Problem:
    """A PUB with all that the learner adds to it.

    Attributes:
        model: In its flat form.
        box: The evolution as the user gave it.
        previous: Earlier shots to add to.
        planner: For one of several rounds, what plans it in place of the method.
    """

    evolution: Evolution
    model: Model
    budget: Budget
    method: Method
    options: ProtocolOptions
    device: Device | None
    control: bool = False
    max_time: float | None = None
    box: Evolution | None = None
    adaptive: bool = False
    previous: Record | None = None
    planner: Callable[[Request], Plan] | None = None

    @property
    def process(self) -> Process:
        return self.evolution.described()

    def identity(self) -> dict[str, Any]:
        """Return what must be the same for a stored run to go on, as JSON data. The keys are a format."""
        model = model_digest(unflattened(self.model))
        return {
            # The ready-made model follows the day's dead qubits, which may change while a job queues.
            "model": "idle" if model == self._idle_digest() else model,
            "process": process_digest(self.process),
            "method": self.method.name,
            "options": options_to_plain(self.options),
            "shots": self.budget.shots,
            "precision": self.budget.precision,
            "failure_probability": self.budget.failure_probability,
            "control": self.control,
            "max_time": self.max_time,
            "adaptive": self.adaptive,
            "previous": self.previous and outcomes_digest(self.previous),
            "backend": self.device.backend.name if self.device else None,
            "layout": list(self.device.layout) if self.device and self.device.layout else None,
        }

    def for_round(self, model: Model, scaled: Model, planner: Callable[[Request], Plan] | None) -> Problem:
        """Return the problem of a round with this model. Its evolution is bound to `scaled`."""
        assert self.box is not None
        evolution = bind(self.box, flattened(scaled), self.method, self.device and self.device.backend)
        return replace(self, evolution=evolution, model=flattened(model), planner=planner)

    def like(self, layout: tuple[int, ...] | None, gates: Gates | None) -> Problem:
        """Return the problem on the qubits and with the gates that earlier shots had."""
        device = self.device and replace(self.device, layout=layout)
        return replace(self, device=device, evolution=self.evolution.made_of(gates))

    def key(self) -> tuple[Any, ...]:
        """Return what the plan depends on. A spread of snapped times stands for the evolution's grid."""
        grid = self.evolution.snap(np.geomspace(1e-3, 1e2, 41) / self.model.bound).tolist()
        box = asdict(self.process), self.evolution.max_time, grid, self.evolution.source
        return (
            self.model,
            self.budget,
            self.planner,
            *box,
            self._gate_error(),
            self._resting(),
            self._constant_rotations(),
        )

    def plan(self, *, circuit_cost: float, seed: int, priors: DevicePriors) -> Plan:
        """Ask the method's planner. The evolution tells it only which times exist, and how they act."""
        resting = self._resting()
        request = Request(
            self.model,
            **asdict(self.budget),
            process=self.process,
            snap=self.evolution.snap,
            max_time=self.evolution.max_time,
            circuit_cost=circuit_cost,
            coherence=self.evolution.coherence,
            seed=seed,
            priors=priors,
            control=self.control,
            time_limit=min(self.max_time or np.inf, last_time(self.model)),
            gate_error=self._gate_error(),
            reversible=self.evolution.reversible,
            constant_rotations=self._constant_rotations(),
            readout=self._readout() if priors.readout_error == TRANSMONS.readout_error else None,
        )
        with on_standard_error("Planning"):
            plan = self.planner(request) if self.planner else self.method.plan(request, self.options)
        return _leave_out(replace(plan, model=unflattened(self.model)), resting)

    def refined(self, plan: Plan) -> Plan:
        """Return the plan with the evolution as it will run."""
        evolution = self.evolution.refine(max_time=longest_stretch(plan), tolerance=plan.resolution)
        return replace(plan, evolution=evolution)

    def _constant_rotations(self) -> bool:
        return self.method.reads_slopes and has_constant_rotations(self.evolution, self.model)

    def _gate_error(self) -> float:
        return typical_gate_error(self.device.backend) if self.device else 0.0

    def _readout(self) -> NDArray[np.float64] | None:
        """Return the chosen qubits' calibrated readout errors. A prior of the user's own comes first."""
        gates = self.process.gates
        if self.device is None or gates is None or gates.layout is None:
            return None
        qubits = gates.layout[: self.model.num_qubits]
        return np.array([instruction_error(self.device.backend, "measure", qubit) for qubit in qubits])

    def _resting(self) -> dict[int, int]:
        """Return the dead qubits that the model has no use for, each with its physical number."""
        if self.device is None or self.device.layout is None:
            return {}
        dead = {
            q: p
            for q, p in enumerate(self.device.layout[: self.model.num_qubits])
            if p in (self.device.dead or ())
        }
        noisy = {qubit for dissipator in self.model.dissipators for qubit in dissipator.qubits}
        if used := [p for q, p in dead.items() if self.model.terms_on[q] or q in noisy]:
            raise ValueError(
                f"The model has terms on the qubits {used} of {self.device.backend.name}, which are dead. "
                "Choose other qubits, or leave those terms out, as models.idle does."
            )
        return dead

    def _idle_digest(self) -> str | None:
        if not isinstance(self.evolution, IdleEvolution) or not self.model.dissipators:
            return None
        return model_digest(idle(self.evolution.backend, self.evolution.physical_qubits))


def bind(evolution: Evolution, model: Model, method: Method, backend: Any) -> Evolution:
    """Adapt an evolution to the experiment, and compare its width with the model's."""
    scale = float(model.magnitudes.max())
    bound = evolution.driven_by(model, to_run=True).bind(
        num_qubits=model.num_qubits, scale=scale, backend=backend, smooth=method.reads_slopes
    )
    check_width(model.num_qubits, bound.num_qubits)
    return bound


def choose_backend(given: Any, evolution: Evolution, sampler: Any) -> Any:
    """Return the device to compile for, if the learner, the evolution or a Runtime sampler names one."""
    named = {
        "the learner": given,
        "the evolution": evolution.backend,
        "the sampler": samplers.device_of(sampler),
    }
    backends = {owner: backend for owner, backend in named.items() if backend is not None}
    if isinstance(evolution, IdleEvolution) and (twin := samplers.imitated(sampler)) is not None:
        # Delays are counted in samples, which on another device mean another time.
        backends["the sampler"] = twin
    if len({backend.name for backend in backends.values()}) > 1:
        listed = ", ".join(f"{owner} has {backend.name}" for owner, backend in backends.items())
        raise ValueError(f"The backends differ: {listed}. Give them all the same one.")
    return next(iter(backends.values()), None)


def choose_device(backend: Any, evolution: Evolution, pass_manager: Any, layout: Any) -> Device | None:
    """Return where and how to compile, or None to hand the gates over as they are."""
    if backend is None:
        if pass_manager is not None or layout is not None:
            raise ValueError("pass_manager and layout need a device to compile for. Give backend= too.")
        return None
    fixed = evolution.physical_qubits
    chosen = fixed if layout is None else device_qubits(layout, backend)
    if fixed is not None and chosen != tuple(fixed):
        raise ValueError(
            f"The evolution belongs on the qubits {fixed}, but layout is {chosen}. Leave it out."
        )
    dead = dead_qubits(backend)
    if chosen is None and dead and evolution.num_qubits == backend.target.num_qubits:
        # No other layout of the whole device avoids its dead qubits, and they must be known to be left out.
        chosen = tuple(range(evolution.num_qubits))
    return Device(backend, pass_manager, chosen, dead)


def _leave_out(plan: Plan, resting: dict[int, int]) -> Plan:
    """Keep dead qubits in |0⟩ and unread, so that they only shift their neighbours by a constant."""
    if not resting:
        return plan
    dead, settings = np.isin(np.arange(plan.model.num_qubits), list(resting)), plan.settings
    settings = replace(
        settings,
        axes=np.where(dead & (settings.axes > 0), 3, settings.axes),
        signs=np.where(dead, 1, settings.signs),
        bases=np.where(dead, 0, settings.bases),
    )
    note = f"Dead qubits are left out: {', '.join(map(str, resting.values()))}."
    return replace(plan, settings=settings, notes=(*plan.notes, note))
