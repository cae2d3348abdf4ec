"""What the noise in the preparation of Gibbs states may leave, after the fit has allowed for it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...experiment.estimate import Allowance
from ...experiment.sequence import PLAIN
from ...theory.layout import Floats
from ...theory.theory import Theory
from ..base import Fitter
from ..polish import polish
from ..posterior import Posterior


def gibbs_preparation(fit: Posterior, fitter: Fitter) -> Iterator[Allowance]:
    """Allow for the noise of the circuits that made the states."""
    if (noise := fit.data.preparation) is None:
        return
    theory, settings = fit.theory, fit.data.settings

    def uncorrected() -> Floats:
        rows = np.asarray(settings.sequences == PLAIN)
        plain = Theory(replace(theory.scene, settings=settings[rows]), theory.kinds, executor=theory.executor)
        start = plain.layout.taken_from(theory.layout, fit.parameters, plain.layout.start)
        return polish(plain, fit.data.only(rows[:, None]), start, np.inf).coeffs

    stds = abs(theory.model.parameters.matrix) @ fit.stds[theory.coeffs]
    yield noise.allowance(fitter.model, fit.coeffs, stds, uncorrected)
