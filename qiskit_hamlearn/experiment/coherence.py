"""What a planner may know of a device that idles."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

REPETITION_DELAY = "repetition_delay"
"""The key of a protocol that holds the device's seconds between two shots."""

ABSENT_EDGES = "absent_edges"
"""The key that lists the device's edges which the plan has probed, though its model has no term there."""

RAMSEY_PARTS = 4
"""Drift is measured on so many parts of each setting's shots. More see faster changes, and cost time."""


@dataclass(frozen=True, eq=False)
class Coherence:
    """The provider's figures for each of the model's qubits. They guide the plan, and never the fit.

    Attributes:
        t1, t2: In seconds. T2 is that of an echo.
        readout: The mean probability of a wrong reading.
        repetition_delay: The seconds between two shots, which set how long drift has to act.
        edges: The pairs that the device couples, each in ascending order.
    """

    t1: NDArray[np.float64]
    t2: NDArray[np.float64]
    readout: NDArray[np.float64]
    repetition_delay: float
    edges: tuple[tuple[int, int], ...] = ()
