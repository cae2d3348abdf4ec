"""Ready-made models."""

from .model.devices import calibration, idle
from .model.library import tfim, two_local, xyz

__all__ = ["calibration", "idle", "tfim", "two_local", "xyz"]
