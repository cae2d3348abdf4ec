"""What is expected of a device before its data are seen."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from numbers import Real
from typing import Any

from .numbers import plain

_KEY = "priors"


@dataclass(frozen=True, kw_only=True)
class DevicePriors:
    """The usual sizes of a device's flaws. The defaults are those of IBM's transmons.

    A plan expects these values. The fit takes them as the widths of its priors, so a wider one allows for a
    worse device and costs some precision. Times are in seconds and frequencies in Hz. An angle is the δ of
    exp(−iδP), which is half that of the rotation.

    Attributes:
        readout_error, preparation_error: The probabilities of a wrong reading and of a wrong initial state.
        gate_error, pulse_error: The infidelities of two-qubit and one-qubit gates that have no calibration.
        gate_angle: The coherent error of a two-qubit gate about its own axes.
        pulse_angle: That of a one-qubit pulse, and of a two-qubit gate about any other axis.
        unmodelled_angle: What one step of gates adds beyond the fit's model of them. It counts as bias.
        pulse_duration: Of a one-qubit pulse.
        repetition_delay: Between two shots, where a record does not tell.
        detuning: Of a qubit from its frame.
        tunable_zz, fixed_zz: The static ZZ with tunable couplers and with fixed ones, where a backend has
            none.
        excitation: A qubit's rate of thermal excitation, over the bound on its rate of relaxation.
        parity, largest_parity: The ν of charge parity, which splits a frequency into f ± ν.
        slow_noise: The variance (2πσ T2)² of the Ramsey phase at the time T2, from slow frequency noise.
        diffusion: The variance in Hz² that a qubit's frequency gains in each second.

    Example:
        >>> DevicePriors(gate_angle=0.03).pulse_angle
        0.003
    """

    readout_error: float = 0.01
    preparation_error: float = 0.01
    gate_error: float = 0.01
    pulse_error: float = 0.001
    gate_angle: float = 0.01
    pulse_angle: float = 0.003
    unmodelled_angle: float = 0.001
    pulse_duration: float = 4e-8
    repetition_delay: float = 250e-6
    detuning: float = 1.5e4
    tunable_zz: float = 1e4
    fixed_zz: float = 7e4
    excitation: float = 0.1
    parity: float = 3.4e3
    largest_parity: float = 150e3
    slow_noise: float = 0.7
    diffusion: float = 0.4e3**2 / 90

    def __post_init__(self) -> None:
        for name, value in plain(vars(self)).items():
            if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
                raise ValueError(f"The prior {name} is {value!r}, but it must be a positive, finite number.")
            if name.endswith("_error") and float(value) >= 0.5:
                raise ValueError(f"The prior {name} is {value!r}, but it is a probability under 0.5.")
            vars(self)[name] = float(value)


TRANSMONS = DevicePriors()


def checked_priors(priors: object) -> DevicePriors:
    """Return a user's priors, or the default ones for None."""
    if priors is not None and not isinstance(priors, DevicePriors):
        raise TypeError(
            f"priors must be a DevicePriors, such as DevicePriors(gate_angle=0.03). Got {priors!r}."
        )
    return priors or TRANSMONS


def with_priors(protocol: Mapping[str, Any], priors: DevicePriors) -> dict[str, Any]:
    """Return a plan's or a record's protocol that carries these priors. The defaults need no entry."""
    changed = {name: value for name, value in asdict(priors).items() if value != getattr(TRANSMONS, name)}
    return {key: value for key, value in protocol.items() if key != _KEY} | (
        {_KEY: changed} if changed else {}
    )


def priors_of(protocol: Mapping[str, Any]) -> DevicePriors:
    """Return the priors that a protocol carries."""
    changed = protocol.get(_KEY, {})
    if not isinstance(changed, Mapping) or set(changed) - {field.name for field in fields(DevicePriors)}:
        raise ValueError(
            f"The record's priors cannot be read: {changed!r}. Give analyze() others as priors=."
        )
    return DevicePriors(**changed)
