"""Slow noise: a qubit's frequency is normal from shot to shot, so its coherence falls as exp(−(2πσs)²/2)."""

import numpy as np

from ..layout import Floats
from .quasistatic import Quasistatic

SLOW_NOISE = "slow_noise"


class SlowNoise(Quasistatic):
    name = SLOW_NOISE
    description = "slow frequency noise, which makes the decay Gaussian: its standard deviation is {}"

    @staticmethod
    def envelope(variance: Floats) -> tuple[Floats, Floats]:
        factors = np.exp(-variance / 2)
        return factors, -factors / 2

    def typical(self) -> float:
        return self.scene.priors.slow_noise  # A plan's longest time is about T2.
