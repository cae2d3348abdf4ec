"""An effect: one piece of physics besides the model's Hamiltonian and dissipators."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from ...experiment.control import has_echoes, tracks_phases
from ...experiment.estimate import listing
from ...experiment.findings import Finding
from ...experiment.process import Process
from ...experiment.settings import Body, Settings
from ...model.idle import is_idle
from ...model.model import Model
from ...model.priors import TRANSMONS, DevicePriors
from ...predictors.dynamics import Dynamics
from ..layout import Block, Floats, Mask
from ..readings import Readings

_NAMED = 2  # standard errors, from which a qubit is named as having an effect

Status = Literal["on", "off", "candidate"]

Sums = Mapping[str, csr_array]
"""A matrix on each of some blocks. The products add up."""

ByBlock = Mapping[str, Floats]
"""Numbers for all parameters, by the name of their block."""

Draw = Callable[[int, np.random.Generator], tuple[NDArray[Any], NDArray[Any], NDArray[Any]]]
"""Returns the axes, signs and bases of a number of settings."""


class Misreadings(NamedTuple):
    """How often each qubit's +1 and −1 state was read `wrong` at time 0, and out of how many `shots`."""

    wrong: Floats
    shots: Floats


@dataclass(frozen=True, eq=False)
class Scene:
    """What an effect may know of an experiment: its circuits and its device.

    Attributes:
        max_time: The longest time that has data.
        misreadings: None while the experiment is planned, and where time 0 may already include a pulse.
        known_readout: The readout errors, where the user has given them.
        mirror_losses: For Gibbs states, the loss on each qubit that the mirror circuit has measured.
    """

    model: Model
    process: Process
    settings: Settings
    max_time: float
    misreadings: Misreadings | None = None
    known_readout: Floats | None = None
    mirror_losses: Floats | None = None
    priors: DevicePriors = TRANSMONS

    @cached_property
    def under_control(self) -> bool:
        """Whether some circuits repeat a cycle of gates to measure a phase."""
        return tracks_phases(self.settings)

    @property
    def steered(self) -> bool:
        """Whether gates steer the evolution, so that a coefficient's error need not add up in time."""
        return self.process.in_layers or self.echoed or self.under_control

    @cached_property
    def echoed(self) -> bool:
        """Whether some circuits hold echo pulses."""
        return has_echoes(self.settings)

    @property
    def idles_with_echoes(self) -> bool:
        """Whether a device waits in real time, with echoes and without, which tells its slow noise apart."""
        return self.process.in_real_time and self.echoed

    @cached_property
    def has_ramsey_curves(self) -> bool:
        """Whether the terms are Z and ZZ alone, and some qubit's phase is followed through plain delays."""
        settings, process = self.settings, self.process
        if process.stepped or process.thermal or process.gates or settings.tilted or not is_idle(self.model):
            return False
        across = np.isin(settings.axes, (1, 2)) & np.isin(settings.bases, (1, 2))
        return bool(across.any()) and self.only_pauli_gates and not self.under_control

    @cached_property
    def only_pauli_gates(self) -> bool:
        """Whether all gates within the evolution are π pulses."""
        segments = (segment for sequence in set(self.settings.sequences) for segment in sequence.segments)
        return all(gate.is_pauli for segment in segments for gate in segment.gates)


class Batch(NamedTuple):
    """Settings of one body, with their `share` of all shots.

    Attributes:
        draw: Their preparations and bases. By default the planner's own probes.
        multiple: Their number is a multiple of this, times the design's cycle unless they have a `draw`.
    """

    body: Body
    share: float
    draw: Draw | None = None
    multiple: int = 1


class Distortion(NamedTuple):
    """Changed means, with their derivatives by the means that came in, and by the parameters of blocks."""

    means: Floats
    by_means: csr_array
    by_block: Mapping[str, csr_array]


class Effect:
    """The base of all effects. Each overrides what it needs, and is listed in `table.EFFECTS`.

    One that acts within the circuit overrides `dress`, and the predictor then gives its derivatives.
    One that acts on the predicted means overrides `distort`.
    """

    replaces: ClassVar[type[Effect] | None] = None
    """Another effect, of which this is a richer form."""

    always_tested: ClassVar[bool] = False
    """Whether a candidate is tested even where χ² shows no misfit."""

    def __init__(self, scene: Scene) -> None:
        self.scene = scene

    @staticmethod
    def status(scene: Scene) -> Status:
        """Tell whether an experiment has this effect. A candidate is fitted if it is significant."""
        return "on"

    @staticmethod
    def reveal(model: Model, process: Process, times: Floats) -> Sequence[Batch]:
        """Return the settings that a plan with these `times` needs to see the effect."""
        return ()

    def blocks(self) -> Sequence[Block]:
        """Return the parameters. With more terms in the model, a block may grow only at its end."""
        return ()

    def dress(self, dynamics: Dynamics) -> Dynamics:
        """Return the dynamics with this effect in it."""
        return dynamics

    def unused(self) -> Mapping[str, Mask]:
        """Return the parameters of other blocks that `dress` has left without any effect."""
        return {}

    def distort(self, readings: Readings, means: Floats, values: ByBlock) -> Distortion | None:
        """Return what the effect makes of the means, or None if it leaves them alone."""
        return None

    def sums(self, values: ByBlock) -> Mapping[str, Sums]:
        """Return named linear functions of the parameters. `report` gets them as if they were blocks."""
        return {}

    def report(self, values: ByBlock, stds: ByBlock) -> Mapping[str, Any]:
        """Return fields for `result.data`: by default each block's `name`, and `name_stds`."""
        names = [block.name for block in self.blocks()]
        return {name: values[name] for name in names} | {f"{name}_stds": stds[name] for name in names}

    def variances(self, values: ByBlock) -> Floats | float:
        """Return what the effect adds to each coefficient's variance, besides its own parameters' errors."""
        return 0.0

    def bias(self) -> float:
        """Return the likely error that the flaws beyond this effect's model leave in each coefficient."""
        return 0.0

    def findings(self, values: ByBlock, stds: ByBlock) -> Iterable[Finding]:
        """Return what the user should know of the fitted effect."""
        return ()


def added_effect(scene: Scene, code: str, what: str, values: Floats, stds: Floats, unit: str = "") -> Finding:
    """Return the finding of a candidate with one value for each qubit. Those take the place of `{}`."""
    pulls = np.abs(values) / np.maximum(stds, np.finfo(float).tiny)
    named = np.flatnonzero(pulls >= min(_NAMED, pulls.max()))
    unit = f" {unit} per {scene.process.unit or 'unit of time'}" if unit else ""
    sizes = listing(f"{values[q]:.3g} ± {stds[q]:.2g}{unit} on qubit {q}" for q in named)
    return Finding(code, f"The fit has added a significant effect, {what.format(sizes)}.", named)
