"""Reference circuits: the black box at a time so short that only the noise of its gates acts.

A slope is read with the same gates at every time. Their noise multiplies the signal by a constant, and their
coherent errors add one:

    R(±t) = f · (R₀(±t) ± c).

A *survival* setting prepares a Pauli and measures the same one, which gives f. An *offset* setting is one of
the protocol's own, which gives c.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....experiment.estimate import Floats
from ....experiment.evidence import FEW_TERMS
from ....experiment.plan import Request
from ....experiment.settings import Settings
from ....records.record import Record
from ..moats import Arrangement, build_settings
from ..patterns import balance, sign_patterns
from ..probes import Probe

# The references' time, over the first node's. At much less, a transpiler takes the gates for identities.
_TIME_RATIO = 0.01
# A grid of times may round that up, but beyond this ratio the Hamiltonian would pass for noise.
_LONGEST_RATIO = 0.03
_SURVIVAL_BITS = 2
SURVIVAL_CIRCUITS = 2 << _SURVIVAL_BITS
"""For each partition: P and Q, under four patterns of signs."""


class Shares(NamedTuple):
    """The references' shares of the shots."""

    survival: float = 0.0
    offset: float = 0.0


# On a device both constants are there, and these shares make the corrected error about least.
_ON_A_DEVICE = Shares(survival=0.08, offset=0.17)
# Elsewhere there is mostly no noise. These shares look for it, and cost 5% in the error.
_ELSEWHERE = Shares(survival=0.03, offset=0.06)
# On a device, the references' own noise and the readout errors widen the error bars by about this factor.
_CORRECTION_NOISE = 1.5
# The loss of signal, over the summed errors of the gates on a term's qubits. P lies on only one of them.
_TOUCHED = 0.75
# Past this loss no signal is left, and a plan only has to stay finite.
_HOPELESS = 3.0


def expects_noise(request: Request) -> bool:
    """Tell whether coherent errors are to be corrected even where the references do not prove them."""
    if request.process.in_real_time:
        return False
    few_terms = request.model.num_terms <= FEW_TERMS
    return bool(request.gate_error or (request.process.gates and few_terms) or request.constant_rotations)


def reference_shares(request: Request) -> Shares:
    """Return the shares that a request calls for. A delay has no gates, and so needs none."""
    if request.process.in_real_time:
        return Shares()
    return _ON_A_DEVICE if expects_noise(request) else _ELSEWHERE


def expected_widening(request: Request) -> float:
    """Return the factor by which a device's noise, once it is corrected, widens the error bars.

    The loss of signal is estimated from the backend's calibrated gate error. A plan knows nothing of the size
    of a sampler's own noise, so with such a sampler a requested precision can be missed.
    """
    if not expects_noise(request):
        return 1.0
    model, process = request.model, request.process
    gates = np.zeros(model.num_qubits)
    for label, support in zip(model.terms, model.supports, strict=True):
        passes = sum(label in stage for stage in process.stages) * (process.steps or 0)
        gates[list(support)] += max(passes, 1) * 2 * (len(support) - 1)
    loss = request.gate_error * max(gates[list(support)].sum() for support in model.supports)
    return _CORRECTION_NOISE * math.exp(min(_TOUCHED * loss, _HOPELESS))


def reference_time(request: Request, first_node: float) -> float | None:
    """Return the references' time, or None if the evolution has none that is short enough."""
    time = float(request.snap(np.array([_TIME_RATIO * first_node]))[0])
    return time if time <= _LONGEST_RATIO * first_node else None


def survival_settings(
    arrangements: Sequence[Arrangement],
    probes: Sequence[Sequence[Probe]],
    time: float,
    shots: int,
    rng: np.random.Generator,
) -> Settings:
    """Prepare and measure each partition's Q, and then its P, `shots` times for each pattern of signs.

    Balanced signs cancel what relaxation and an uneven readout add to the outcomes.
    """
    chosen, patterns = [], []
    for arrangement in arrangements:
        if not arrangement.backward:
            strings = {tuple(q for q, _ in probe.string): math.inf for probe in probes[arrangement.partition]}
            vectors, _ = balance(strings, len(arrangement.axes), _SURVIVAL_BITS, rng)
            chosen += [
                replace(arrangement, bases=arrangement.axes),
                replace(arrangement, axes=arrangement.bases),
            ]
            patterns += [sign_patterns(vectors, _SURVIVAL_BITS, rng)] * 2
    return offset_settings(chosen, patterns, time, shots)


def offset_settings(
    arrangements: Sequence[Arrangement], patterns: Sequence[NDArray[np.int8]], time: float, shots: int
) -> Settings:
    """Run every pattern `shots` times. References belong to no group, which sets them apart from nodes."""
    settings = build_settings(arrangements, patterns, np.array([time]), [shots])
    return replace(settings, groups=np.full(len(settings), -1))


@dataclass(frozen=True, eq=False)
class References:
    """A record's reference settings.

    Attributes:
        rows: Which settings they are. There are none in a record that was not planned with them.
        depths: Each setting's number of gates, over that of a reference. It is 1 unless the black box takes
            more steps for a longer time.
    """

    time: float
    rows: NDArray[np.bool_]
    depths: Floats

    @classmethod
    def of(cls, record: Record) -> References:
        settings, time = record.settings, record.protocol.get("reference_time")
        rows = (settings.times == time) & (settings.groups == -1) & (settings.shots > 0)
        depths = np.ones(len(settings))
        if not rows.any():
            return cls(0.0, np.zeros(len(settings), dtype=bool), depths)
        try:
            times, counts = np.array(record.protocol.get("gate_counts", [[0, 0]]), dtype=float).T
        except (TypeError, ValueError) as error:
            raise ValueError(
                "The record's protocol has no readable gate_counts. Use method='fit'."
            ) from error
        if own := np.interp(float(settings.times[rows][0]), times, counts):
            depths = np.interp(settings.times, times, counts) / own
        return cls(float(settings.times[rows][0]), rows, depths)
