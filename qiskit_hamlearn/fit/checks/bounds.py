"""The values against the user's model: those past their bounds, and decay that the model lacks."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...experiment.estimate import SIGNIFICANT, listing, term_finding
from ...experiment.findings import Finding
from ..base import Fitter
from ..posterior import Posterior

_LIKE_A_UNIT = 300  # times the bound. Units of time differ by 1,000, and a bound has room to spare.


def bounds(fit: Posterior, fitter: Fitter) -> Iterator[Finding]:
    """Compare the coefficients and the rates with their bounds."""
    theory, model = fit.theory, fitter.model
    free, known = theory.coeffs, model.parameters
    # Other minima excuse a value only if one of them keeps to the bounds.
    excused = any((np.abs(other.coeffs - known.nominal) <= known.bounds).all() for other in fit.competitors)
    own = fit.stds if excused else fit.local_stds
    stds = known.term_errors(own[free], fit.errors.correlation[free, free])[0]
    # A true value at the bound is measured beyond it half of the time.
    sizes = np.abs(fit.coeffs - model.nominal) - SIGNIFICANT * stds
    beyond = sizes > model.bounds
    if (sizes <= theory.model.bounds).all():
        factor = (theory.model.bounds / model.bounds).max()
        message = (
            "The coefficients of {} exceed the model's bound. The same shots were therefore fitted again "
            f"with {factor:.2g} times that bound, and the values come from that fit. "
        )
        if factor > _LIKE_A_UNIT:
            message += "So large a factor suggests that the bound was given in another unit of time."
        elif theory.process.imported:
            message += f"Analyse them with a bound above {theory.model.bound:.2g} to rule out larger values."
        else:
            message += (
                "The times were chosen for the smaller bound, so the values may be aliases of larger ones, "
                f"even if χ² is good. Confirm them in a new run with a bound above {theory.model.bound:.2g}, "
                "or with adaptive=True."
            )
        yield from term_finding("bound_widened", message, model, beyond)
    else:
        message = (
            "The coefficients of {} exceed the model's bound, and no wider bound gave a better fit of these "
            "shots. The evolution times were chosen for that bound, so any of the values may be wrong. Check "
            "the terms and the unit of time, or run again with a larger bound."
        )
        yield from term_finding("beyond_bound", message, model, beyond)

    if len(theory.model.dissipators) > len(model.dissipators):
        yield Finding(
            "decay_added",
            "The curves decay, but the model has no dissipator. Each qubit's relaxation and dephasing were "
            "therefore fitted too, and their rates are in `data.decay`.",
        )
        return
    rates, rate_stds = fit.parameters[theory.rates], fit.stds[theory.rates]
    limits = np.array([dissipator.bound for dissipator in model.dissipators])
    for code, text, chosen in (
        ("undetermined_rate", "The data cannot determine the rate of {}.", ~np.isfinite(rate_stds)),
        (
            "rate_beyond_bound",
            "The rate of {} exceeds its bound. The evolution times were chosen for slower decay, so raise "
            "that bound for the next run.",
            (rates - limits > SIGNIFICANT * rate_stds) & (rate_stds > 0),
        ),
    ):
        if named := [model.dissipators[index] for index in np.flatnonzero(chosen)]:
            yield Finding(code, text.format(listing(named)), (q for each in named for q in each.qubits))
