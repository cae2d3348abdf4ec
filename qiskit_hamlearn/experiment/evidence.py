"""Tests of whether reference circuits show any noise, and of whether what it leaves matters.

A correction widens the error bars, so where no noise is expected, it is made only on evidence.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy.special import chdtrc, ndtr

from .estimate import Floats

# How often each test sees noise where there is none. That costs a run some precision, while a test that
# misses noise leaves an error outside the error bars.
_FALSE_ALARMS = 0.004
# A sampler of unknown noise counts as a device up to so many terms. With more, their pooled references find
# weak noise by themselves, and a noiseless run need not pay for the doubt.
FEW_TERMS = 40
# A likely bias of this many standard errors gets a warning. With the noise, it may add up to twice as many.
LARGE_BIAS = 2
# A precision is planned for typical Hamiltonians, so the risk of missing it scatters from one to the next.
# A run warns if that risk passes this value, and three times the planned one.
_LIKELY_MISS = 0.3


def precision_warnings(stds: Floats, protocol: Mapping[str, Any]) -> Iterator[str]:
    """Warn if the error bars are too wide for the precision that was asked for."""
    if isinstance(precision := protocol.get("precision"), (int, float)):
        risk = 1 - np.prod(1 - 2 * ndtr(-precision / stds))
        if risk > max(_LIKELY_MISS, 3 * protocol.get("failure_probability", 0)):
            yield (
                "The error bars are wider than planned: the chance of an error above the precision "
                f"{precision:.3g} is {risk:.0%}. Take more shots."
            )


def mean_large(replicates: Floats) -> bool:
    """Tell whether the mean of some estimates, each a row with its replicates after it, is above 0."""
    mean = replicates.mean(axis=0)
    return bool(ndtr(-mean[0] / mean[1:].std()) < _FALSE_ALARMS)


def all_large(scores: Floats) -> bool:
    """Tell whether standard normal scores are too large as a whole, by their χ²."""
    return bool(chdtrc(len(scores), (scores**2).sum()) < _FALSE_ALARMS)


def any_large(scores: Floats) -> bool:
    """Tell whether the largest of some standard normal scores is too large."""
    return bool(2 * len(scores) * ndtr(-np.abs(scores).max()) < _FALSE_ALARMS)
