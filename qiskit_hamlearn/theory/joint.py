"""The theory of several runs: one set of coefficients and rates, and each run's own effects.

Run i has the parameters Pᵢ p. Its coefficients are θ + δᵢ, where the offset δᵢ has a normal prior. That
stands for what moves a coefficient in one run alone, such as drift. Where nothing does, δᵢ is 0.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import product
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import block_diag, csr_array, eye_array, vstack

from ..experiment.settings import Settings
from ..model.model import Model, revised
from ..predictors.base import Effort
from ..predictors.cones.generators import Ints
from ..predictors.dynamics import COEFFS, RATES
from .effects.base import Effect
from .layout import Block, Floats, Layout, Unit
from .readings import Readings
from .theory import Forecast, Theory

_SHARED = (COEFFS, RATES)


class JointTheory(Theory):
    """Predicts each setting by the theory of its run, which `settings.sources` names.

    Args:
        theories: Of models with the same terms. Their dissipators are the same too, or else none.
        variances: For each run, the prior variance of its offset on each shared parameter.

    Attributes:
        offsets: Where each of those offsets lies among the parameters, or −1 where there is none.
    """

    def __init__(self, theories: Sequence[Theory], variances: Floats) -> None:
        self._theories = theories
        lead = max(theories, key=lambda theory: (theory.rates.stop, theory.model.bound))
        settings = Settings.of_runs([theory.scene.settings for theory in theories])
        longest = max(theory.scene.max_time for theory in theories)
        self.scene = replace(lead.scene, settings=settings, max_time=longest)
        self.model, self.process, self.bounds = lead.model, lead.process, lead.bounds
        self.executor, self.effort, self.predictor = lead.executor, lead.effort, lead.predictor
        self.usual_seconds = sum(theory.usual_seconds for theory in theories)
        self.dynamics, self.kinds, self.effects = lead.dynamics, lead.kinds, []

        blocks = [_copied(lead.layout, block, block.name) for block in lead.layout.blocks[: len(_SHARED)]]
        for run, theory in enumerate(theories):
            own = theory.layout.blocks[len(_SHARED) :]
            blocks += [_copied(theory.layout, block, _of_run(block.name, run)) for block in own]
            shared = ((name, variances[run, theory.layout[name]]) for name in _SHARED)
            blocks += [_offsets(_of_run(name, run), each) for name, each in shared if each.any()]
        self.layout = Layout(blocks)
        self._variances, self.offsets = variances, np.full(variances.shape, -1)
        for run, name in product(range(len(theories)), _SHARED):
            places = np.arange(self.layout.size)[self.layout[_of_run(name, run)]]
            self.offsets[run, lead.layout[name].start + np.arange(len(places))] = places
        self.coeffs, self.rates, self.own = lead.coeffs, lead.rates, lead.own
        self._maps = [self._map(run) for run in range(len(theories))]
        self.layout.fixed[self.own] = (
            self._any_run([~theory.layout.fixed for theory in theories])[self.own] == 0
        )
        self.dynamic = self._any_run([theory.dynamic for theory in theories]) > 0
        self._parts: WeakKeyDictionary[Readings, list[tuple[int, Readings, Ints]]] = WeakKeyDictionary()

    def _map(self, run: int) -> csr_array:
        def picking(name: str, size: int) -> csr_array:
            span = self.layout[name]
            return self.layout.placed(name, csr_array(eye_array(size, span.stop - span.start)))

        parts = [
            picking(block.name, block.size) + picking(_of_run(block.name, run), block.size)
            for block in self._theories[run].layout.blocks
        ]
        return csr_array(vstack(parts))

    def _any_run(self, masks: Sequence[Floats | np.typing.NDArray[np.bool_]]) -> Floats:
        return np.sum([1.0 * mask @ matrix for mask, matrix in zip(masks, self._maps, strict=True)], axis=0)

    @property
    def runs(self) -> list[tuple[Theory, csr_array]]:
        return list(zip(self._theories, self._maps, strict=True))

    def point(self, shared: Floats, runs: Sequence[Floats]) -> Floats:
        """Return the parameters with these shared ones, and all else as near to each run's own as can be."""
        point = self.layout.start.copy()
        point[: len(shared)] = shared
        private = ~self.layout.fixed & (np.arange(self.layout.size) >= self.own.stop)
        for matrix, own in zip(self._maps, runs, strict=True):
            point += private * ((own - matrix @ point) @ matrix)
        return point

    def recast(
        self,
        parameters: Floats,
        *,
        model: Model | None = None,
        effects: Iterable[type[Effect]] | None = None,
        effort: Effort | None = None,
    ) -> tuple[Theory, Floats]:
        """Return the theory with more free coefficients. Each run keeps its own effects and dissipators."""
        assert model is not None and effects is None
        theories = [
            theory.recast(
                matrix @ parameters, model=revised(model, dissipators=theory.model.dissipators), effort=effort
            )[0]
            for theory, matrix in self.runs
        ]
        more = np.full(theories[0].coeffs.stop - self.coeffs.stop, self.coeffs.stop)
        other = JointTheory(theories, np.insert(self._variances, more, 0.0, axis=1))
        return other, other.layout.taken_from(self.layout, parameters, other.layout.start)

    def choose_predictor(self, settings: Settings, parameters: Floats) -> None:
        for theory, own, point in self.by_run(settings, parameters):
            theory.choose_predictor(own, point)
        self.predictor = self._theories[0].predictor

    def seconds(self, settings: Settings, parameters: Floats) -> float:
        return sum(theory.seconds(own, point) for theory, own, point in self.by_run(settings, parameters))

    def by_run(self, settings: Settings, parameters: Floats) -> list[tuple[Theory, Settings, Floats]]:
        parts = ((*run, settings[settings.sources == number]) for number, run in enumerate(self.runs))
        return [(theory, own, matrix @ parameters) for theory, matrix, own in parts if len(own)]

    def forecast(
        self, parameters: Floats, readings: Readings, *, tolerance: float, jacobian: bool = True
    ) -> Forecast:
        if readings not in self._parts:
            sources = readings.rows.settings.sources
            assert sources is not None
            runs = np.unique(sources[readings.rows.setting]).tolist()
            self._parts[readings] = [(run, *readings.part(sources == run)) for run in runs]
        parts = self._parts[readings]
        forecasts = [
            self._theories[run].forecast(
                self._maps[run] @ parameters, own, tolerance=tolerance, jacobian=jacobian
            )
            for run, own, _ in parts
        ]
        order = np.argsort(np.concatenate([rows for _, _, rows in parts]))
        pairs = [(forecast, self._maps[run]) for forecast, (run, _, _) in zip(forecasts, parts, strict=True)]
        # The ideal means stay in the order of the runs, since only their product with `by_ideal` is used.
        ideal = (
            vstack([own.ideal_jacobian @ matrix for own, matrix in pairs], format="csr") if jacobian else None
        )
        return Forecast(
            np.concatenate([forecast.means for forecast in forecasts])[order],
            any(forecast.saturated for forecast in forecasts),
            csr_array(block_diag([forecast.by_ideal for forecast in forecasts], format="csr"))[order],
            ideal,
            csr_array(vstack([forecast.direct @ matrix for forecast, matrix in pairs], format="csr"))[order],
        )

    def refine_derivatives(self, factor: float) -> None:
        for theory in self._theories:
            theory.refine_derivatives(factor)

    @property
    def derivative_threshold(self) -> float:
        return max(theory.derivative_threshold for theory in self._theories)


def _of_run(name: str, run: int) -> str:
    return f"{name} of run {run}"


def _copied(layout: Layout, block: Block, name: str) -> Block:
    return replace(block, name=name, fixed=layout.fixed[layout[block.name]])


def _offsets(name: str, variances: Floats) -> Block:
    widths = np.sqrt(np.where(variances > 0, variances, variances.max()))
    return Block(name, len(variances), widths, fixed=variances == 0, unit=Unit.RATE)
