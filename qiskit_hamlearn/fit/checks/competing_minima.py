"""The search's warnings: answers that fit as well as the one given, and a search that was cut short."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...experiment.estimate import listing, term_listing
from ...model.paulis import short_name
from ..data import Data
from ..search.comparison import widened_stds
from ..search.finalists import Outcome
from ..search.space import is_many
from ..solve.quality import quality_of

_DIFFERENT = 4  # standard errors: the error bars already tell of a smaller difference
_EXAMPLES = 6  # terms of a rival that are shown


def rival_warnings(outcome: Outcome) -> Iterator[str]:
    """Name the terms in which the rivals differ, and show the rival that differs in most."""
    if not outcome.rivals:
        return
    model = outcome.theory.model
    ties, coeffs = model.parameters.matrix, outcome.theory.coeffs
    best = ties @ outcome.best.parameters[coeffs]
    values = np.array([ties @ rival.parameters[coeffs] for rival in outcome.rivals])
    limits = _DIFFERENT * (abs(ties) @ widened_stds(outcome.best)[coeffs])
    differs = np.abs(values - best) > limits
    if not differs.any():
        return
    resized = np.abs(np.abs(values) - np.abs(best)) > limits
    kinds = {"signs": differs & ~resized, "values": differs & resized}
    what = " or ".join(kind for kind, found in kinds.items() if found.any())
    shown = (resized if is_many(outcome.theory) and resized.any() else differs).sum(axis=1).argmax()
    example = (
        f"{short_name(model.terms[m])} = {values[shown, m]:.3g}" for m in np.flatnonzero(differs[shown])
    )
    errors = "The error bars describe only the answer given."
    if is_many(outcome.theory):
        errors = "The error bars allow for other sizes, as far as those are likely, but not for other signs."
    yield (
        f"Several answers fit these data equally well. They differ in the {what} of "
        f"{term_listing(model, differs.any(axis=0))}: another has {listing(example, most=_EXAMPLES)}. "
        f"{errors} Other preparations, bases or times, or a tighter bound, would decide."
    )


def effort_warnings(outcome: Outcome, data: Data) -> Iterator[str]:
    """Own up to a search that was not whole, where neither an early time nor a good fit vouches for it."""
    theory = outcome.theory
    late = data.times[0] * theory.model.bound > 1 and theory.process.foreign
    if not outcome.whole and (late or quality_of(theory, outcome.best).bad):
        yield (
            "The model or its bound is too large for a full search, so other values may fit these data as "
            f"well or better. Times under {1 / theory.model.bound:.3g}, or a tighter bound, would help."
        )
