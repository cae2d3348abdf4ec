"""A table with knots: find the minimum for constant coefficients, and then let each knot go its own way."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...model.flat import knot_times, steadied
from ...theory.theory import Theory
from ..base import Fitter
from ..data import Dataset
from ..polish import polish
from ..posterior import Competitor, Posterior
from ..solve.continuation import continue_in_time


def steady_start(theory: Theory, data: Dataset, fitter: Fitter) -> Posterior | None:
    """A search among all the knots' values would be far larger, and a plan's short times need none."""
    if not (theory.process.imported and knot_times(theory.model)):
        return None
    model, places = steadied(theory.model)
    steady = fitter.minimum(data, model)
    start = theory.layout.taken_from(steady.theory.layout, steady.parameters, theory.layout.start)
    start[theory.coeffs] = steady.parameters[places]
    fit = polish(theory, data, start, steady.window.max_time)
    if fit.bad:  # Where the coefficients change much, constant ones fit only the early times.
        rough = continue_in_time(theory, data, start, singles=False)[0]
        fit = min(
            fit, polish(theory, data, rough.parameters, fit.window.max_time), key=lambda each: each.excess
        )
    # A competitor with other signs is a symmetry, which holds at each knot. Any other moves along.
    best, stds = steady.parameters[steady.theory.coeffs], steady.local_stds[steady.theory.coeffs]
    competitors = tuple(
        Competitor(np.sign(other.coeffs * best)[places] * fit.parameters[theory.coeffs], other.cost)
        if (np.abs(np.abs(other.coeffs) - np.abs(best)) <= stds).all()
        else Competitor(other.coeffs[places] + (fit.parameters - start)[theory.coeffs], other.cost)
        for other in steady.competitors
    )
    return replace(fit, competitors=competitors, searched=True, exhaustive=steady.exhaustive)
