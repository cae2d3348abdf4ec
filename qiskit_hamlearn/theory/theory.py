"""From parameters p to predicted readings μ(p): what the planner and the fit have in common.

    p → the dynamics' values → a predictor's expectations → each effect's distortion → μ

The derivatives follow by the chain rule.
"""

from __future__ import annotations

import copy
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import coo_array, csr_array, eye_array, hstack, vstack

from ..experiment.settings import Settings
from ..model.model import Model
from ..predictors.base import FULL_EFFORT, Effort
from ..predictors.choice import cheapest
from ..predictors.dynamics import COEFFS, RATES, Dynamics
from ..predictors.modulation import under_signals
from .covariance import undetermined
from .effects.base import Effect, Scene
from .effects.table import effects_for
from .layout import Block, Floats, Layout, Mask, Unit
from .normal import Hessian
from .readings import Readings
from .whitening import Whitening

# The prior on a coefficient or a rate is this many bounds wide, or turns over the longest time if that is
# more. It is too wide to bias anything, and keeps undetermined ones finite.
_PRIOR_IN_BOUNDS = 10
_FINEST_DERIVATIVES = 1e-7  # past this threshold, rounding limits the derivatives
# A refinement overshoots, and at least halves the threshold, because each one costs a new descent.
_OVERSHOOT = 1.5
_LEAST_REFINEMENT = 2.0

USUAL_PREDICTIONS = 9
"""A fit that meets no trouble costs about so many predictions of all its readings, with derivatives."""


class TooCostlyError(Exception):
    """A prediction would pass its limit of size or time."""


@dataclass(frozen=True, eq=False)
class Forecast:
    """Predicted readings, with all effects. Their derivatives are `by_ideal @ ideal_jacobian + direct`."""

    means: Floats
    saturated: bool
    by_ideal: csr_array
    ideal_jacobian: csr_array | None
    direct: csr_array

    def with_derivatives_of(self, nearby: Forecast) -> Forecast:
        """Borrow the costly derivatives from a forecast for nearly the same parameters."""
        return replace(self, ideal_jacobian=nearby.ideal_jacobian)

    def jacobian(self, whitening: Whitening) -> csr_array:
        """Return the derivatives of the whitened readings by the parameters."""
        # One product is far faster than a sum of two, since that would sort every row.
        both = hstack([self.by_ideal, self.direct], format="csr")
        stacked = vstack([self.ideal_jacobian, eye_array(self.direct.shape[1], format="csr")], format="csr")
        return csr_array((whitening.matrix @ both) @ stacked)


class Theory:
    """A model under a process, with its effects: by default those of the table that apply.

    Under signals it predicts the bodies of its scene, and those of the settings that are `asked` for.

    Attributes:
        coeffs: The slice of the free coefficients, which are the model's `parameters`.
        rates: That of the dissipators' rates.
        own: Both together: the model's own parameters, which come first.
        bounds: The model's bound on each free coefficient.
        dynamic: Which parameters go through the predictor.
        predictor: The kind of predictor that expects the least time for the scene's settings.
        usual_seconds: That time, on one core.
    """

    def __init__(
        self,
        scene: Scene,
        effects: Iterable[type[Effect]] | None = None,
        *,
        executor: Executor | None = None,
        effort: Effort = FULL_EFFORT,
        asked: Sequence[Settings] = (),
    ) -> None:
        self.scene = scene
        self.model = scene.model
        self.process = scene.process
        self.executor = executor
        self.effort = effort
        self.kinds = effects_for(scene) if effects is None else tuple(effects)
        self.effects = [kind(scene) for kind in self.kinds]
        self.bounds = self.model.parameters.bounds
        effect_blocks = [block for effect in self.effects for block in effect.blocks()]
        self.layout = Layout([*_model_blocks(scene), *effect_blocks])
        for effect in self.effects:
            for name, unused in effect.unused().items():
                self.layout.fixed[self.layout[name]] |= unused
        self.coeffs = self.layout[COEFFS]
        self.rates = self.layout[RATES]
        self.own = slice(0, self.rates.stop)

        dynamics = Dynamics.of(self.model, self.process, scene.settings.sequences)
        for effect in self.effects:
            dynamics = effect.dress(dynamics)
        self.dynamics = dynamics = under_signals(dynamics, scene.settings, *asked)
        self.dynamic = self.layout.mask(*(tie.block for tie in dynamics.all_ties()))
        self._to_values = values_matrix(dynamics, self.layout)
        self._known = np.pad(~dynamics.learned, (0, dynamics.num_values - len(dynamics.generators)))
        self.predictor, self.usual_seconds = cheapest(dynamics, scene.settings)
        self._predictor = self.predictor(dynamics, effort)

    @property
    def runs(self) -> list[tuple[Theory, csr_array]]:
        """The theory of each run, with the matrix that gives its parameters. Here there is one."""
        return [(self, eye_array(self.layout.size, format="csr"))]

    def fixing(self, fixed: Mask) -> Theory:
        """Return the theory in which just these parameters are fixed."""
        changed = copy.copy(self)
        changed.layout = self.layout.fixing(fixed)
        return changed

    def by_run(self, settings: Settings, parameters: Floats) -> list[tuple[Theory, Settings, Floats]]:
        """Return each run's theory with its own settings and parameters. It knows no other run's signals."""
        return [(self, settings, parameters)]

    def choose_predictor(self, settings: Settings, parameters: Floats) -> None:
        """Take the predictor that is cheapest for these settings and parameters, in place of typical ones."""
        self.predictor = cheapest(self.dynamics, settings, self.values(parameters))[0]
        self._predictor = self.predictor(self.dynamics, self.effort)

    def recast(
        self,
        parameters: Floats,
        *,
        model: Model | None = None,
        effects: Iterable[type[Effect]] | None = None,
        effort: Effort | None = None,
    ) -> tuple[Theory, Floats]:
        """Return the theory with another `model` or other `effects`, and the same point as far as it has it.

        A model may gain terms only at its end.
        """
        scene = self.scene if model is None else replace(self.scene, model=model)
        other = Theory(scene, effects or self.kinds, executor=self.executor, effort=effort or self.effort)
        start = other.layout.taken_from(self.layout, parameters, other.layout.start)
        for block in (block for e in other.effects if e.replaces in self.kinds for block in e.blocks()):
            span = other.layout[block.name]
            if block.size != len(parameters[self.layout[block.name]]):  # Its entries mean other things.
                start[span] = other.layout.start[span]
        return other, start

    def seconds(self, settings: Settings, parameters: Floats) -> float:
        """Estimate one prediction at known parameters, which may lie far under their bounds."""
        return self.predictor.seconds(self.dynamics, settings, self.values(parameters))

    def coefficients(self, parameters: Floats) -> Floats:
        """Return the coefficient of each of the model's terms."""
        return np.asarray(self.model.parameters.matrix @ parameters[self.coeffs])

    def values(self, parameters: Floats) -> Floats:
        """Return the dynamics' values."""
        return np.asarray(self._to_values @ parameters + self._known)

    def forecast(
        self, parameters: Floats, readings: Readings, *, tolerance: float, jacobian: bool = True
    ) -> Forecast:
        """Predict the readings, each with a truncation error of about `tolerance` or less."""
        values = self.values(parameters)
        ideal = self._predictor.predict(
            values, readings.rows, tolerance=tolerance, jacobian=jacobian, executor=self.executor
        )
        if np.isnan(ideal.means).any():
            raise TooCostlyError
        means, by_ideal, direct = self._distorted(ideal.means, readings, parameters)
        by_parameters = None if ideal.jacobian is None else _product(ideal.jacobian, self._to_values)
        return Forecast(means, ideal.saturated, by_ideal, by_parameters, direct)

    def _distorted(
        self, means: Floats, readings: Readings, parameters: Floats
    ) -> tuple[Floats, csr_array, csr_array]:
        """Return the means after all effects, and their derivatives by those before and by the parameters."""
        by_block = self.layout.split(parameters)
        chain = None
        direct = csr_array((len(readings), self.layout.size))
        for effect in self.effects:
            if (distortion := effect.distort(readings, means, by_block)) is None:
                continue
            means = distortion.means
            if chain is None:
                chain = distortion.by_means
            else:
                chain = distortion.by_means @ chain
                direct = distortion.by_means @ direct
            for name, part in distortion.by_block.items():
                placed = self.layout.placed(name, part)
                direct = direct + placed if direct.nnz else placed
        return means, csr_array(eye_array(len(means)) if chain is None else chain), csr_array(direct)

    def sharpen(self, hessian: Hessian, variances: Floats, *, allowed: float) -> bool:
        """Take finer derivatives from now on, if their errors could pass for information. Tell if so.

        Where parameters nearly mimic each other, what tells them apart is a small difference of
        derivatives: smaller than each by the root of the variance inflation factor. And a term whose effect
        the others average away has a small derivative, with an error as large as theirs.
        """
        threshold = self.derivative_threshold
        if threshold <= _FINEST_DERIVATIVES:
            return False
        squares = hessian.diagonal.copy()
        squares[self.coeffs] = _largest_nearby(self.model, squares[self.coeffs])
        inflation = variances * squares * ~undetermined(self.layout, hessian, variances)
        excess = threshold * np.sqrt(inflation[self.own].max()) / allowed
        if excess > 1:
            self.refine_derivatives(max(_LEAST_REFINEMENT, _OVERSHOOT * excess))
        return bool(excess > 1)

    @property
    def derivative_threshold(self) -> float:
        """The amplitude under which the predictor truncates derivatives, or 0 if they are exact."""
        return self._predictor.derivative_threshold

    def refine_derivatives(self, factor: float) -> None:
        """Lower that threshold by a factor."""
        self._predictor.derivative_threshold /= factor


def _largest_nearby(model: Model, squares: Floats) -> Floats:
    """Return for each free coefficient the largest squared derivative of those on the same qubits."""
    if len(model.parameters) != model.num_terms or model.ties is not None:
        return squares  # A tied parameter has a unit of its own.
    on_qubit = np.array([squares[list(terms)].max(initial=0.0) for terms in model.terms_on])
    return np.array([on_qubit[list(support)].max() for support in model.supports])


def _model_blocks(scene: Scene) -> list[Block]:
    def width(limits: Floats) -> Floats:
        return _PRIOR_IN_BOUNDS * np.maximum(limits, 1 / scene.max_time)

    free = scene.model.parameters
    widths = np.where(free.informed, free.bounds, width(free.bounds))
    rate_bounds = np.array([dissipator.bound for dissipator in scene.model.dissipators])
    return [
        Block(COEFFS, len(free), widths, centre=free.nominal, informed=free.informed, unit=Unit.RATE),
        Block(RATES, len(rate_bounds), width(rate_bounds), lower=0.0, unit=Unit.RATE),
    ]


def values_matrix(dynamics: Dynamics, layout: Layout) -> csr_array:
    """Return the matrix that maps the parameters to the dynamics' values."""
    parts = [(coo_array(tie.matrix), tie.start, layout[tie.block].start) for tie in dynamics.all_ties()]
    entries = np.concatenate([part.data for part, _, _ in parts])
    rows = np.concatenate([part.row + first for part, first, _ in parts]).astype(np.int32)
    columns = np.concatenate([part.col + first for part, _, first in parts]).astype(np.int32)
    return csr_array((entries, (rows, columns)), shape=(dynamics.num_values, layout.size))


def _product(jacobian: csr_array, to_values: csr_array) -> csr_array:
    """Return `jacobian @ to_values`. Where no value has two parameters, that only renames the columns."""
    counts = np.diff(to_values.indptr)
    if counts.max() > 1:
        return csr_array(jacobian @ to_values)
    columns = np.zeros(len(counts), dtype=jacobian.indices.dtype)
    columns[counts > 0] = to_values.indices
    entries = jacobian.data * to_values.sum(axis=1)[jacobian.indices]
    # Shared terms' columns fall on each other, and add up in any later product.
    shape = jacobian.shape[0], to_values.shape[1]
    return csr_array((entries, columns[jacobian.indices], jacobian.indptr), shape)
