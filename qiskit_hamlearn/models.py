"""Ready-made models."""

from .layer_model import layer
from .model.devices import calibration, idle
from .model.library import tfim, two_local, xyz

__all__ = ["calibration", "idle", "layer", "tfim", "two_local", "xyz"]
