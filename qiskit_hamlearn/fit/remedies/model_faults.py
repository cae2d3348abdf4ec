"""A misfit that the model's own terms or ties explain needs no other remedy. The checks name the cause."""

from __future__ import annotations

from dataclasses import replace

from ...experiment.ties import tied_terms
from ...model.model import revised
from ...theory.theory import TooCostlyError
from ..base import Fitter
from ..drifts import find_drifts
from ..missing import find_missing
from ..posterior import Posterior
from ..solve.comparison import refine_on
from ..solve.quality import quality_of
from ..solve.size import can_scan


def known_missing_terms(fit: Posterior, fitter: Fitter) -> Posterior | None:
    """Look for missing terms that explain the whole misfit."""
    return replace(fit, diagnosed=True) if fit.bad and find_missing(fit).suffice else None


def known_drifts(fit: Posterior, fitter: Fitter) -> Posterior | None:
    """Look for drifting coefficients that explain the whole misfit."""
    return replace(fit, diagnosed=True) if fit.bad and find_drifts(fit).suffice else None


def broken_ties(fit: Posterior, fitter: Fitter) -> Posterior | None:
    """Test whether the misfit disappears without the model's ties."""
    model = fit.theory.model
    if not (fit.gross and tied_terms(model).any()):
        return None
    theory, start = fit.theory.recast(fit.parameters, model=revised(model, shared=(), ties=None))
    if not can_scan(fit.theory, theory, fit.window.readings.rows.settings, fit.parameters):
        raise TooCostlyError
    start[theory.coeffs] = fit.coeffs
    untied = refine_on(theory, fit.tested.window, start, fit.tolerance)
    return None if quality_of(theory, untied).bad else replace(fit, diagnosed=True)
