"""Ready-made models."""

from .model.library import tfim, two_local, xyz

__all__ = ["tfim", "two_local", "xyz"]
