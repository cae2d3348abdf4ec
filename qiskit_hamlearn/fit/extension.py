"""Whether a larger theory is needed: the one test for added terms, effects and decay.

It is a likelihood-ratio test. Where a misfit remains, the extension must also remove a fair share of it,
since one that removes less may only imitate the real cause.
"""

from __future__ import annotations

import numpy as np
from scipy.special import chdtri

from ..experiment.significance import ALPHA
from ..theory.effects.fading import Fading
from ..theory.effects.gate_noise import has_gate_noise
from ..theory.theory import Theory
from .posterior import Posterior
from .solve.comparison import delta_chi2

LEFT_OVER = 0.7
"""The largest share of a misfit that its cause may leave."""


def gain(richer: Posterior, plain: Posterior) -> float:
    """Return the χ² by which one fit beats another of the same readings, or 0."""
    return float(delta_chi2([plain.solution, richer.solution])[0])


def mends(richer: Posterior, plain: Posterior) -> bool:
    """Tell whether a fit leaves no misfit, or much less than another."""
    return not richer.bad or richer.excess < LEFT_OVER * plain.excess


def is_significant(richer: Posterior, plain: Posterior, alpha: float = ALPHA.effect) -> bool:
    """Tell whether the richer theory fits better than its further parameters would by chance."""
    more = np.count_nonzero(~richer.theory.layout.fixed) - np.count_nonzero(~plain.theory.layout.fixed)
    return gain(richer, plain) > chdtri(max(more, 1), alpha) and mends(richer, plain)


def may_decay(theory: Theory) -> bool:
    """Tell whether a theory has time in which to decay, and nothing yet that stands for decay."""
    process, model = theory.process, theory.model
    return not (
        model.dissipators or process.thermal or has_gate_noise(model, process) or Fading in theory.kinds
    )
