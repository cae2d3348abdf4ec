"""A design: one way to lay out the circuits of a fit. planner.py lists and ranks them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..experiment.belief import Belief
from ..experiment.plan import Request, largest_error
from ..experiment.settings import Settings
from ..model.graph import Partitions
from ..theory.effects.base import Scene
from ..theory.effects.table import EFFECTS, Effects
from ..theory.layout import Floats

_RESOLUTION_QUANTILE = 0.1  # of the standard errors: the smallest, but for lucky draws
# A fit of this many seconds for each qubit counts as much as losing half of the shots. Fewer qubits than
# these count as these, since nobody minds a minute.
_SECONDS_PER_QUBIT = 3.0
_FEW_QUBITS = 20


@dataclass(frozen=True, eq=False)
class Task(Request):
    """A request, with the table of the effects that the fit will know."""

    effects: Effects = EFFECTS

    def scene(self, settings: Settings | None = None) -> Scene:
        """Return what the effects may know of these settings, or of a plan that has none yet."""
        if settings is None:
            none = np.zeros((0, self.model.num_qubits))
            settings = Settings(*(np.zeros(0), none, none, none, np.zeros(0), np.zeros(0)))  # type: ignore[arg-type]
        return Scene(self.model, self.process, settings, settings.times.max(initial=0.0), priors=self.priors)


@dataclass(frozen=True, eq=False)
class Trial:
    """Settings, and the standard error of each free coefficient, in one row for each drawn Hamiltonian.

    Attributes:
        seconds: What their fit would take on one core, if that is known.
    """

    settings: Settings
    stds: Floats
    seconds: float = np.nan

    @property
    def shots(self) -> int:
        return int(self.settings.shots.sum())

    def after(self, belief: Belief | None) -> Trial:
        """Return the errors of these shots together with the earlier ones."""
        return self if belief is None else replace(self, stds=belief.after(self.stds))

    def scaled(self, factor: float) -> Trial:
        """Return the same settings with `factor` times the shots, rounded up."""
        settings = replace(self.settings, shots=np.ceil(factor * self.settings.shots))
        return Trial(settings, self.stds * np.sqrt(self.shots / settings.shots.sum()), self.seconds)

    @property
    def error(self) -> float:
        """The median of the largest error."""
        return float(np.median([largest_error(row) for row in self.stds]))

    @property
    def resolution(self) -> float:
        return float(np.quantile(self.stds, _RESOLUTION_QUANTILE))

    @property
    def variance(self) -> float:
        """The planner's objective: the mean variance of a coefficient (A-optimality)."""
        return float(np.mean(self.stds**2))

    @property
    def priced_variance(self) -> float:
        """The same, raised for the cost of the fit. Under noisy gates that grows fast with the depth."""
        allowed = _SECONDS_PER_QUBIT * max(self.settings.num_qubits, _FEW_QUBITS)
        return self.variance * (1 + self.seconds / allowed)


@dataclass(frozen=True, eq=False)
class Proposal:
    """What a design offers.

    Attributes:
        protocol: JSON data that the record passes on.
        must_gain: The largest ratio of its error to a later design's at which it is preferred. It is infinite
            for a design that accounts for more of the device, so that their errors cannot be compared.
    """

    trial: Trial
    partitions: Partitions
    notes: tuple[str, ...] = ()
    protocol: Mapping[str, Any] = field(default_factory=dict)
    must_gain: float = np.inf

    @property
    def settings(self) -> Settings:
        return self.trial.settings


class Unsuitable(Exception):
    """A design cannot serve a request that it applies to. The message is a clause that says why."""


class Design:
    """The base of all designs. Each overrides what it needs, and is listed in `planner.DESIGNS`.

    Attributes:
        unused: Opens the note that says why the plan is not of this design.
        meets_precision: Whether `propose` takes a precision too. Else the planner finds the shots for it.
        margin: On the error that is planned for a precision, since the true Hamiltonian is not a drawn one.
        indispensable: Whether no later design can stand in for it, where it applies.
        takes_signals: Whether it serves a model with signals or knots.
    """

    unused = "The design is not used"
    meets_precision = False
    margin = 1.1
    indispensable = False
    takes_signals = False

    def applies(self, task: Task) -> bool:
        """Tell whether the design is meant for this kind of experiment."""
        return True

    def least_shots(self, task: Task) -> int:
        """Return the fewest shots that it can work with."""
        return 1

    def propose(self, task: Task) -> Proposal:
        """Return the best settings for the task's shots, or raise `Unsuitable`."""
        raise NotImplementedError
