"""Slow noise: a qubit's frequency is normal from shot to shot, so its coherence falls as exp(−(2πσs)²/2)."""

import numpy as np

from ..layout import Floats
from .quasistatic import Quasistatic

SLOW_NOISE = "slow_noise"
TYPICAL_VARIANCE = 0.7  # (2πσ T2)², at which a Ramsey curve lasts 0.78 of the echo's T2, as is usual


class SlowNoise(Quasistatic):
    name = SLOW_NOISE

    @staticmethod
    def envelope(variance: Floats) -> tuple[Floats, Floats]:
        factors = np.exp(-variance / 2)
        return factors, -factors / 2

    def typical(self) -> float:
        return TYPICAL_VARIANCE  # A plan's longest time is about T2.
