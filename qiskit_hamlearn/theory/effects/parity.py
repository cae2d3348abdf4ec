"""Charge parity: in each shot a qubit's frequency is f + ν or f − ν, so its coherence beats as cos 2πνs."""

import numpy as np

from ...model.priors import DevicePriors
from ..layout import Floats
from .quasistatic import Quasistatic

PARITY = "parity"


class ChargeParity(Quasistatic):
    name = PARITY
    description = (
        "charge parity, which splits a frequency into f ± ν: ν is {}. A ZZ coupling that the model lacks, to "
        "a qubit in superposition, would give the same data"
    )

    @staticmethod
    def envelope(variance: Floats) -> tuple[Floats, Floats]:
        angle = np.sqrt(variance)
        return np.cos(angle), -np.sinc(angle / np.pi) / 2

    def typical(self) -> float:
        return (2 * np.pi * self.scene.priors.parity * self.scene.max_time) ** 2


def before_beats(priors: DevicePriors) -> float:
    """Return the seconds up to which a Ramsey curve keeps its sign: a little under a quarter of a beat."""
    return 0.21 / priors.largest_parity
