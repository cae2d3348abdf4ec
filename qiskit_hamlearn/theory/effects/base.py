"""An effect: one piece of physics besides the model's Hamiltonian and dissipators."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from ...experiment.process import Process
from ...experiment.settings import Run, Settings
from ...model.model import Model
from ...predictors.base import Predictor
from ...predictors.dynamics import Dynamics
from ..layout import Block, Floats
from ..readings import Readings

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
    """What an effect may know of an experiment.

    Attributes:
        max_time: The longest time that has data.
        misreadings: None while the experiment is planned, and where time 0 may already include a pulse.
        known_readout: The readout errors, where the user has given them.
        protocol: That of the record.
    """

    model: Model
    process: Process
    settings: Settings
    max_time: float
    misreadings: Misreadings | None = None
    known_readout: Floats | None = None
    protocol: Mapping[str, Any] = field(default_factory=dict)


class Batch(NamedTuple):
    """Settings of one run, with their `share` of all shots.

    Attributes:
        draw: Their preparations and bases. By default the planner's own probes.
        multiple: Their number is a multiple of this, times the design's cycle unless they have a `draw`.
    """

    run: Run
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

    def __init__(self, scene: Scene) -> None:
        self.scene = scene

    @staticmethod
    def applies(model: Model, process: Process) -> bool:
        """Tell whether an experiment has this effect."""
        return True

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

    def predictor(self, dynamics: Dynamics) -> type[Predictor] | None:
        """Return the kind of predictor for these dynamics, if the effect knows better than the costs do."""
        return None

    def distort(self, readings: Readings, means: Floats, values: ByBlock) -> Distortion | None:
        """Return what the effect makes of the means, or None if it leaves them alone."""
        return None

    def sums(self) -> Mapping[str, tuple[str, csr_array]]:
        """Return named sums, each a block and a matrix on it. `report` gets them as if they were blocks."""
        return {}

    def report(self, values: ByBlock, stds: ByBlock) -> Mapping[str, Any]:
        """Return fields for `result.data`: by default each block's `name`, and `name_stds`."""
        names = [block.name for block in self.blocks()]
        return {name: values[name] for name in names} | {f"{name}_stds": stds[name] for name in names}

    def bias(self) -> float:
        """Return the likely error that the flaws beyond this effect's model leave in each coefficient."""
        return 0.0

    def warnings(self, values: ByBlock, stds: ByBlock) -> Iterable[str]:
        """Return sentences for `result.warnings`."""
        return ()
