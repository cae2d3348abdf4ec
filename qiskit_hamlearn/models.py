"""Ready-made models."""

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
