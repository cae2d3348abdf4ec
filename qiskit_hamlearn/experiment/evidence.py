"""Tests of whether reference circuits show any noise, and of whether what it leaves matters.

A correction widens the error bars, so where no noise is expected, it is made only on evidence.
"""

from __future__ import annotations

import numpy as np
from scipy.special import chdtrc, ndtr

from .estimate import Floats
from .significance import ALPHA

# A sampler of unknown noise counts as a device up to so many terms. With more, their pooled references find
# weak noise by themselves, and a noiseless run need not pay for the doubt.
FEW_TERMS = 40
# A likely bias of this many standard errors gets a warning. With the noise, it may add up to twice as many.
LARGE_BIAS = 2


def mean_large(replicates: Floats) -> bool:
    """Tell whether the mean of some estimates, each a row with its replicates after it, is above 0."""
    mean = replicates.mean(axis=0)
    return bool(ndtr(-mean[0] / mean[1:].std()) < ALPHA.misfit)


def all_large(scores: Floats) -> bool:
    """Tell whether standard normal scores are too large as a whole, by their χ²."""
    return bool(chdtrc(len(scores), (scores**2).sum()) < ALPHA.misfit)


def any_large(scores: Floats) -> bool:
    """Tell whether the largest of some standard normal scores is too large."""
    return bool(2 * len(scores) * ndtr(-np.abs(scores).max()) < ALPHA.misfit)
