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
    """Check the convergence of the optimisation and the truncation of the predictions."""
    solution, thermal = fit.solution, fit.theory.process.thermal
    if not solution.converged:
        yield Finding(
            "not_converged",
            "The fit did not converge, so its values may be wrong. Check the bound and the terms.",
        )
    if (last := fit.window.max_time) < fit.data.times[-1]:
        what = "light cones grow too large after time"
        if thermal:
            what = "clusters of the thermal expansion grow too large after β ="
        elif is_dense(fit.theory):
            what = "predictions take too long after time"
        yield Finding(
            "times_left_out",
            f"The {what} {last:.3g}, so the fit left out the data beyond that. The error bars come from the "
            "remaining data.",
        )
    if solution.point.forecast.saturated or np.any(
        (fit.shift > _NOTABLE_SHIFT * solution.stds)[fit.theory.coeffs]
    ):
        yield Finding(
            "truncation",
            "The predictions had to be truncated before their error was well under the shot noise, so the "
            "true errors may be larger than the error bars. `data.bias` includes the likely shift of each "
            "coefficient.",
        )
