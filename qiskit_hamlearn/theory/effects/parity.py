"""Charge parity: in each shot a qubit's frequency is f + ν or f − ν, so its coherence beats as cos 2πνs."""

import numpy as np

from ..layout import Floats
from .quasistatic import Quasistatic

PARITY = "parity"
TYPICAL_PARITY = 3.4e3  # Hz: the median ν that was measured on an IBM device


class ChargeParity(Quasistatic):
    name = PARITY

    @staticmethod
    def envelope(variance: Floats) -> tuple[Floats, Floats]:
        angle = np.sqrt(variance)
        return np.cos(angle), -np.sinc(angle / np.pi) / 2

    def typical(self) -> float:
        return (2 * np.pi * TYPICAL_PARITY * self.scene.max_time) ** 2
