"""Whether the descent has ended, and the predictions were exact enough."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...experiment.findings import Finding
from ..base import Fitter
from ..posterior import Posterior
from ..solve.size import is_dense

_NOTABLE_SHIFT = 0.5  # standard errors of truncation: it adds a quarter to the mean squared error


def convergence(fit: Posterior, fitter: Fitter) -> Iterator[Finding]:
    """Check the descent and the truncation."""
    solution, thermal = fit.solution, fit.theory.process.thermal
    if not solution.converged:
        yield Finding(
            "not_converged",
            "The fit did not converge, so its values may be wrong. Check the bound and the terms.",
        )
    if (last := fit.window.max_time) < fit.data.times[-1]:
        what = "light cones grow too large after time"
        if thermal:
            what = "clusters grow too large after β ="
        elif is_dense(fit.theory):
            what = "predictions take too long after time"
        yield Finding(
            "times_left_out",
            f"The {what} {last:.3g}, so the fit left out the data beyond. The error bars allow for that.",
        )
    if solution.point.forecast.saturated or np.any(
        (fit.shift > _NOTABLE_SHIFT * solution.stds)[fit.theory.coeffs]
    ):
        yield Finding(
            "truncation",
            "The predictions reached their size limit before their error was well under the shot noise, so "
            "the true errors may be larger than the error bars. `data.bias` holds the likely difference.",
        )
