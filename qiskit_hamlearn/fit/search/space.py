"""Where the rough search may look, and how much work it has done.

A point holds the free coefficients, the rates, the time offset, and one contrast c that stands in for all
errors of preparation and readout. On many qubits, one rate of fading stands in for decoherence too.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from ...model.model import Model, revised
from ...predictors.base import Effort
from ...predictors.choice import cheapest
from ...predictors.dense.predictor import DensePredictor
from ...predictors.dynamics import COEFFS, RATES, Dynamics
from ...predictors.modulation import under_signals
from ...predictors.table import Ints
from ...theory.effects.time_offset import TIME_OFFSET, TimeOffset
from ...theory.layout import Block, Floats, Layout, Mask
from ...theory.theory import Theory, values_matrix
from ..data import Dataset

CONTRAST = "contrast"
FADING = "rough_fading"


# The search goes past the bounds, so that one that is a little too small gives the right values and a
# warning. A wider range has more aliases in it.
_RANGE_IN_BOUNDS = 2
_NOISE_IN_BOUNDS = 0.05  # a value this little beyond its bound counts as within it
_LEAST_CONTRAST = 0.4  # with less, a flat line would fit any curve whose frequency is wrong
_OFFSET_PER_SPAN = 1 / 4  # of the times' span: a longer offset could trade whole periods for a phase
_MOST_FADING = 3.0  # decays within the longest time: with more, a flat line fits all but the first times
_DEARER_WITH_NOISE = 5  # dissipators that multiply the work by this are left to the fading
_ROUGH_SLICES = 0.2  # radians, by which the slices of a waveform may be off at worst
_ROUGH_EFFORT = Effort(max_strings=1 << 16)


class Space:
    """The limits of the search, and a count of the work that it has done.

    Work is estimated from the problem's size, in rough seconds. A clock would make results irreproducible.

    Attributes:
        coeffs: The slice of a point that holds the free coefficients.
        offset, contrast, fading: Where those lie in a point.
        guided: Whether the model is too large to be searched through.
        reach: How far the time offset may move. It is 0 where that is fixed.
        to_values, known: A point's values for the predictor are `to_values @ point + known`.
    """

    def __init__(self, theory: Theory, data: Dataset, *, guided: bool) -> None:
        self.theory = theory
        self.data = data
        self.model = theory.model
        self.work = 0.0
        self.bounds = theory.bounds
        self.nominal = theory.layout.centre[theory.coeffs]
        self.reach = _reach(theory, data)
        self.guided = guided
        self.dynamics = _rough_dynamics(theory, data, guided=guided)
        self.dense = DensePredictor(self.dynamics, _ROUGH_EFFORT)
        rate_bounds = np.array([dissipator.bound for dissipator in self.dynamics.model.dissipators])
        fades = (guided or theory.process.gates is not None or theory.process.recorded) and not len(
            rate_bounds
        )
        priors = np.where(self.model.parameters.informed, self.bounds, np.inf)
        self.layout = Layout(
            [
                replace(_range(COEFFS, self.nominal, _RANGE_IN_BOUNDS * self.bounds), width=priors),
                Block(RATES, len(rate_bounds), np.inf, lower=0.0, upper=_RANGE_IN_BOUNDS * rate_bounds),
                _range(TIME_OFFSET, np.array([theory.process.offset]), self.reach),
                Block(CONTRAST, 1, np.inf, centre=1.0, lower=_LEAST_CONTRAST, upper=1.0),
                Block(FADING, 1, np.inf, lower=0.0, upper=fades * _MOST_FADING / data.times[-1]),
            ]
        )
        self.coeffs = self.layout[COEFFS]
        self.offset = self.layout[TIME_OFFSET].start
        self.contrast = self.layout[CONTRAST].start
        self.fading = self.layout[FADING].start
        self.to_values: csr_array = values_matrix(self.dynamics, self.layout)
        self.known = np.zeros(self.dynamics.num_values)
        self.known[: len(self.dynamics.generators)] = ~self.dynamics.learned

    @cached_property
    def flipping(self) -> Mask:
        """Which coefficients have a term with X or Y."""
        flips = [set(term) - {"I", "Z"} != set() for term in self.model.terms]
        return np.asarray(np.array(flips) @ abs(self.model.parameters.matrix) > 0)

    @cached_property
    def kinds(self) -> Ints:
        """A number for each coefficient, which is the same for those with the same letters and bound."""
        letters = (self.model.terms[term].replace("I", "") for term in self._main_terms)
        keys = list(zip(letters, self.bounds, strict=True))
        return np.array([keys.index(key) for key in keys])

    @cached_property
    def distances(self) -> Floats:
        """How far apart each coefficient's qubits are, if they lie in a row. It is 1 for a single qubit."""
        return np.array([np.ptp(self.model.supports[term]) for term in self._main_terms], float).clip(1)

    @cached_property
    def _main_terms(self) -> Ints:
        return np.asarray(abs(self.model.parameters.matrix).argmax(axis=0))

    @cached_property
    def fields(self) -> Floats:
        """The matrix that gives each qubit's field along Z in the first prepared state."""
        settings = self.data.settings
        heights = settings[[np.argmax(settings.times > 0)]].prep_vectors()[0, :, 2]
        by_term = np.zeros((self.model.num_qubits, self.model.num_terms))
        for term, support in enumerate(self.model.supports):
            for qubit in support if set(self.model.terms[term]) <= {"I", "Z"} else ():
                by_term[qubit, term] = np.prod([heights[other] for other in support if other != qubit])
        return np.asarray(by_term @ self.model.parameters.matrix)

    def point(self, coeffs: Floats) -> Floats:
        """Return the point with these coefficients, and all else as expected."""
        point = self.layout.centre.copy()
        point[self.coeffs] = coeffs
        return point

    def from_fit(self, parameters: Floats) -> Floats:
        """Return the point that shares its values with the full fit's parameters."""
        return self.layout.taken_from(self.theory.layout, parameters, self.layout.centre)

    def to_fit(self, point: Floats, start: Floats) -> Floats:
        """Return the full fit's parameters at a point. What the point lacks is taken from `start`."""
        return self.theory.layout.taken_from(self.layout, point, start)

    def outside(self, point: Floats) -> bool:
        """Tell whether a coefficient passes its bound."""
        deviations = np.abs(point[self.coeffs] - self.nominal)
        return bool((deviations > (1 + _NOISE_IN_BOUNDS) * self.bounds).any())


def _rough_dynamics(theory: Theory, data: Dataset, *, guided: bool) -> Dynamics:
    """Return the model's dynamics with the time offset. Other effects are too small to matter here."""
    model = theory.model
    shifted = any(issubclass(kind, TimeOffset) for kind in theory.kinds)

    def dynamics_of(own: Model) -> Dynamics:
        bare = Dynamics.of(own, theory.process, data.settings.sequences)
        dressed = TimeOffset(theory.scene).dress(bare) if shifted else bare
        return under_signals(dressed, data.settings, tolerance=_ROUGH_SLICES)

    dynamics = dynamics_of(model)
    if guided and model.dissipators:
        unitary = dynamics_of(revised(model, dissipators=()))
        if cheapest(dynamics, data.settings)[1] > _DEARER_WITH_NOISE * cheapest(unitary, data.settings)[1]:
            dynamics = unitary
    return dynamics


def _range(name: str, centre: Floats, radius: Floats | float) -> Block:
    """Return a block with limits and no prior."""
    return Block(name, len(centre), np.inf, centre=centre, lower=centre - radius, upper=centre + radius)


def _reach(theory: Theory, data: Dataset) -> float:
    """Only a pulse's edges or an unknown origin can shift the times enough to lead to another minimum."""
    process = theory.process
    if not (process.unknown_origin or process.has_edges) or not theory.layout.mask(TIME_OFFSET).any():
        return 0.0
    span = data.times[-1] - data.times[0]
    return float(process.offset or max(data.times[0], _OFFSET_PER_SPAN * span))
