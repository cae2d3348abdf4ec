"""The search's warnings: answers that fit as well as the one given, and a search that was cut short."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...experiment.estimate import listing, qubits_of, term_listing
from ...experiment.findings import Finding
from ...model.flat import scales_of
from ..base import Fitter
from ..posterior import Posterior
from ..solve.comparison import is_large, widened_stds

_DIFFERENT = 4  # standard errors: the error bars already tell of a smaller difference
_EXAMPLES = 6  # terms of a competitor that are shown


def competing_minima(fit: Posterior, fitter: Fitter) -> Iterator[Finding]:
    """Report the other solutions that fit as well, and a search that was cut short."""
    yield from _competitors(fit)
    model = fit.theory.model
    late = fit.data.times[0] * model.bound > 1 and fit.theory.process.imported
    remedy = f"Data at times under {1 / model.bound:.3g}, or a tighter bound," if late else "A tighter bound"
    if not fit.theory.process.imported and (model.bounds > fitter.model.bounds.max()).any():
        remedy = "A new run that is planned for a wider bound"
    if not fit.exhaustive:  # An early time and a good fit vouch for the minimum all the same.
        yield Finding(
            "incomplete_search",
            "The model or its bound is too large for a full search for the best fit, so other values may fit "
            f"these data as well or better. {remedy} would help.",
            warning=bool(late or fit.bad),
        )


def _competitors(fit: Posterior) -> Iterator[Finding]:
    """Name the terms in which the competitors differ, and show the competitor that differs in most."""
    if not fit.competitors:
        return
    model = fit.theory.model
    ties, coeffs = model.parameters.matrix, fit.theory.coeffs
    best = ties @ fit.solution.parameters[coeffs]
    values = np.array([ties @ other.coeffs for other in fit.competitors])
    limits = _DIFFERENT * (abs(ties) @ widened_stds(fit.solution)[coeffs])
    differs = np.abs(values - best) > limits
    if not differs.any():
        return
    resized = np.abs(np.abs(values) - np.abs(best)) > limits
    kinds = {"signs": differs & ~resized, "values": differs & resized}
    what = " or ".join(kind for kind, found in kinds.items() if found.any())
    shown = (resized if is_large(fit.theory) and resized.any() else differs).sum(axis=1).argmax()
    example = (
        f"{model.names[m]} = {values[shown, m] / scales_of(model)[m]:.3g}"
        for m in np.flatnonzero(differs[shown])
    )
    errors = "The error bars describe only the solution that is reported."
    if is_large(fit.theory):
        errors = (
            "The error bars allow for the other magnitudes, as far as those are likely, but not for other "
            "signs."
        )
    yield Finding(
        "competing_minima",
        f"Several solutions fit these data equally well. They differ in the {what} of "
        f"{term_listing(model, differs.any(axis=0))}: another has {listing(example, most=_EXAMPLES)}. "
        f"{errors} Other preparations, bases or times, or a tighter bound, would decide between them.",
        qubits_of(model, differs.any(axis=0)),
    )
