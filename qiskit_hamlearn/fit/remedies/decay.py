"""Relaxation and dephasing, for curves that fade though their model has no dissipator."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...experiment.significance import ALPHA, critical_score
from ...model.dissipators import Dissipator
from ...model.model import Model, revised
from ...predictors.diagonal.physics import is_diagonal
from ...progress import note
from ...theory.covariance import inverse_hessian
from ...theory.effects.fading import Fading
from ...theory.effects.table import with_effects
from ...theory.theory import Theory
from ..base import Fitter
from ..extension import LEFT_OVER, gain, is_significant, may_decay
from ..polish import polished
from ..posterior import Posterior
from ..solve.comparison import refine, refine_on
from ..solve.size import allowed_seconds

_FASTEST = 10  # decays within the longest time: the bound on each rate
_MOST_SEARCHED_QUBITS = 4  # beyond this, a search among density matrices takes minutes
_TIME_SHARE = 0.5  # of the seconds that a prediction may take, for one with dissipators
# Shares of the longest time. Decay has had less time to mislead a search of the first.
_WINDOWS = (0.35, 0.6, 1.0)
_FEWEST_TIMES = 4  # in the first of them
_MOST_RETRIED = 6  # competing minima, the likeliest first: each takes a descent among density matrices


def added_decay(fit: Posterior, fitter: Fitter) -> Posterior | None:
    """Test whether the qubits relax or dephase."""
    theory = fit.theory
    if len(theory.model.dissipators) > len(fitter.model.dissipators):
        return _without_needless_decay(fit)
    few = theory.model.num_qubits <= _MOST_SEARCHED_QUBITS
    if not (fit.bad and _can_decay(theory)):
        return None
    note("Checking for decay")
    if (model := _decaying(fit)) is None:
        return _nearby(fit, with_decay(fit, fitter), fitter)
    if fit.searched and not (few or is_diagonal(theory.dynamics)):
        return _nearby(fit, fit.extend(model=model), fitter)
    # A gross misfit may be a wrong minimum, which no descent leaves.
    if not (fit.gross or is_significant(fit.tested.extend(model=model), fit.tested)):
        return None
    other = fitter.start(fit.data.restored(), model)
    return other if other.excess < LEFT_OVER * fit.excess else None


def with_decay(fit: Posterior, fitter: Fitter) -> Posterior:
    """Return the nearby fit with dissipators, or with fading if those cost too much, where it can decay."""
    if not _can_decay(fit.theory):
        return fit
    if (model := _decaying(fit)) is None:
        return fit.extend(effects=with_effects(fit.theory.kinds, [Fading], fitter.effects))
    return fit.extend(model=model)


def fades(fit: Posterior) -> bool:
    """Tell whether the readings shrink with time, by a score test that is far keener than that of χ²."""
    point, rows = fit.solution.point, fit.window.readings.rows
    loss = point.whitening.matrix @ (-rows.settings.times[rows.setting] * point.forecast.means)
    loss -= point.jacobian @ inverse_hessian(fit.theory.layout, point.hessian).solve(point.jacobian.T @ loss)
    return bool(loss @ fit.solution.residuals > critical_score(2 * ALPHA.nuisance) * np.linalg.norm(loss))


def _can_decay(theory: Theory) -> bool:
    """Cycles have their own effect for lost signal, and on many qubits no predictor with dissipators."""
    return may_decay(theory) and not (
        theory.scene.under_control and theory.model.num_qubits > _MOST_SEARCHED_QUBITS
    )


def _decaying(fit: Posterior) -> Model | None:
    """Return the model with relaxation and dephasing on each qubit, unless its predictions cost too much."""
    plain, bound = fit.theory.model, _FASTEST / fit.window.max_time
    kinds = Dissipator.relaxation, Dissipator.dephasing
    jumps = [kind(qubit, bound=bound) for qubit in range(plain.num_qubits) for kind in kinds]
    model = revised(plain, dissipators=jumps)
    richer, start = fit.theory.recast(fit.parameters, model=model)
    seconds = richer.seconds(fit.window.readings.rows.settings, start)
    few = model.num_qubits <= _MOST_SEARCHED_QUBITS
    return model if few or seconds <= _TIME_SHARE * allowed_seconds(model) else None


def _without_needless_decay(fit: Posterior) -> Posterior | None:
    """Decay may have stood in for a cause that another remedy has since removed."""
    if fit.bad or fit.with_rejected or fit.theory.scene.under_control:
        return None
    plain = fit.extend(model=revised(fit.theory.model, dissipators=()))
    return None if is_significant(fit, plain) else polished(plain)


def _nearby(plain: Posterior, richer: Posterior, fitter: Fitter) -> Posterior | None:
    """Return the richer fit if it is significant. If it still misfits, start anew from the early times."""
    if not is_significant(richer, plain):
        return None
    data = plain.used
    early = data.until(_WINDOWS[0] * data.times[-1])
    if richer.bad and len(early.times) >= _FEWEST_TIMES:
        parameters, coeffs = richer.parameters.copy(), plain.theory.coeffs
        first = fitter.start(early, plain.theory.model)
        parameters[coeffs] = first.parameters[coeffs]
        for share in _WINDOWS:
            solution = refine(richer.theory, data.until(share * data.times[-1]), parameters)
            parameters = solution.parameters
        other = replace(
            richer, solution=solution, competitors=first.moved(richer.theory, solution).competitors
        )
        richer = other if gain(other, richer) > 0 else richer
    return polished(_with_competitors_retried(richer))


def _with_competitors_retried(fit: Posterior) -> Posterior:
    """A misfit has let other minima compete. Without it, those of other sizes must earn their place anew."""
    free, sizes = fit.theory.coeffs, np.abs(fit.parameters[fit.theory.coeffs])
    copies = tuple(
        c for c in fit.competitors if (np.abs(np.abs(c.coeffs) - sizes) <= fit.solution.stds[free]).all()
    )
    others = sorted(
        (c for c in fit.competitors if all(c is not copy for copy in copies)), key=lambda c: c.cost
    )
    starts = (np.concatenate([other.coeffs, fit.parameters[free.stop :]]) for other in others[:_MOST_RETRIED])
    solutions = [fit.solution, *(refine_on(fit.theory, fit.window, start, fit.tolerance) for start in starts)]
    best = Posterior.among(fit.data, fit.theory, solutions)
    moved = replace(fit, competitors=copies).moved(fit.theory, best.solution)
    return replace(moved, competitors=(*moved.competitors, *best.competitors))
