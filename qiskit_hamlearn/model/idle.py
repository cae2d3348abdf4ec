"""The effects of a device that idles, and which experiments have them all."""

from collections.abc import Iterable

from ..theory.effects.base import Effect
from ..theory.effects.excitation import ThermalExcitation
from ..theory.effects.parity import ChargeParity
from ..theory.effects.readout import Readout
from ..theory.effects.slow_noise import SlowNoise
from .model import Model

Kinds = tuple[type[Effect], ...]

DEVICE_EFFECTS: Kinds = (ThermalExcitation, ChargeParity, SlowNoise)
REPETITION_DELAY = "repetition_delay"
"""The key of the protocol that the planner of echoes writes, in seconds."""

# Seconds, up to which a Ramsey curve keeps its sign for any ν under 180 kHz. The largest seen are 90 kHz.
BEFORE_BEATS = 1.4e-6
DIFFUSION = 0.4e3**2 / 90  # Hz² in a second: an IBM qubit's frequency was seen to drift by 0.4 kHz in 90 s


def with_effects(kinds: Kinds, more: Iterable[type[Effect]]) -> Kinds:
    """Add effects before the readout, which acts last."""
    return (*(kind for kind in kinds if kind is not Readout), *more, Readout)


def is_idle(model: Model) -> bool:
    """Tell whether the terms are Z and ZZ alone."""
    return all(len(factors) <= 2 and {letter for _, letter in factors} == {3} for factors in model.factors)


def drift_variance(seconds: float) -> float:
    """Return the variance of a frequency's mean over a run about its first value, in Hz²: Dt/3."""
    return DIFFUSION * seconds / 3
