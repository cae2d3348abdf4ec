"""Ready-made models of spin lattices, ions, atoms, idle devices and gate layers.

Example:
    >>> from qiskit_hamlearn import models
    >>> models.tfim(4)
    <Model: 7 terms on 4 qubits, bound 1>
"""

from .layer_model import layer
from .model.devices import calibration, idle
from .model.flat import time_dependent
from .model.laboratory import hopping, long_range_ising, long_range_xy, rydberg
from .model.library import tfim, two_local, unknown, xyz
from .model.power_law import power_law

__all__ = [
    "calibration",
    "hopping",
    "idle",
    "layer",
    "long_range_ising",
    "long_range_xy",
    "power_law",
    "rydberg",
    "tfim",
    "time_dependent",
    "two_local",
    "unknown",
    "xyz",
]
