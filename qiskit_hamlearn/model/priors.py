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
    """The usual sizes of a device's flaws, before its data are seen. The defaults suit IBM's transmons.

    Give it as `priors=` to the learner or to `analyze`. A plan expects these values, and the fit derives the
    widths of its priors from them. A larger value therefore allows for a worse device, and costs some
    precision. A record keeps the priors of its plan.

    Times are in seconds and frequencies in Hz. An angle is the δ of exp(−iδP) in radians, which is half the
    rotation angle. Every value must be positive.

    Args:
        readout_error: The probability that a qubit is measured wrongly.
        preparation_error: The probability that a qubit is prepared in the opposite state.
        gate_error: The infidelity of a two-qubit gate that has no calibration.
        pulse_error: The infidelity of a one-qubit gate that has no calibration.
        gate_angle: The coherent error of a two-qubit gate about its own axes.
        pulse_angle: The coherent error of a one-qubit pulse, and of a two-qubit gate about any other axis.
        unmodelled_angle: The coherent error of one step of gates that the fit does not model. It is counted
            in `data.bias`.
        pulse_duration: The duration of a one-qubit pulse.
        repetition_delay: The time between two shots, where the record does not give it.
        detuning: A qubit's detuning from its rotating frame.
        tunable_zz: The static ZZ across a tunable coupler, where the backend states none.
        fixed_zz: The static ZZ across a fixed coupler, where the backend states none.
        excitation: A qubit's rate of thermal excitation, as a fraction of the bound on its relaxation rate.
        parity: The typical ν of charge parity, which splits a qubit's frequency into f ± ν.
        largest_parity: The largest ν that the plan and the fit allow for.
        slow_noise: The variance (2πσ T2)² of the Ramsey phase at the time T2, where σ is the standard
            deviation of the frequency from shot to shot.
        diffusion: The variance in Hz² that a qubit's frequency gains in each second by drifting.

    Example:
        >>> from qiskit_hamlearn import AerMPSSampler, DevicePriors, HamiltonianLearner
        >>> priors = DevicePriors(gate_angle=0.03, readout_error=0.05)
        >>> learner = HamiltonianLearner(AerMPSSampler(), priors=priors)
        >>> priors.gate_angle, priors.pulse_angle
        (0.03, 0.003)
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
                raise ValueError(f"The prior {name} is {value!r}, but it must be a probability under 0.5.")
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
