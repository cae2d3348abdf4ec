"""Incoherent noise: exp(Σ_k p_k D_k) after each gate, for dissipators D_k.

A pair's first parameter is its whole infidelity per gate, ε = (4/5) Σ_k p_k Σ_L tr(L†L)/d. The others tell
how much of that is relaxation and dephasing, and what they leave is depolarising.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit.quantum_info import Pauli

from ...experiment.gates import Gate, Gates
from ...model.priors import DevicePriors
from ...predictors.dynamics import Generator
from .sources import Prior, Sources, carriers, placed, seen
from .timing import Timing

INCOHERENT = "gate_noise"

# A calibration is often wrong by a factor of two, so a prior is as wide as its centre, and at least this.
_LEAST_WIDTH = 0.001
# With no calibration the fit allows for far worse errors than the usual ones. These are its widths, in those.
_GATE_ALLOWANCE = 3
_PULSE_ALLOWANCE = 5
_CHANNEL_ALLOWANCE = 2
_IDLE_SHARE = 0.5  # a device's qubits decay while they wait, and a simulator's do not
AVERAGE_PER_PROCESS = 0.8  # d/(d + 1), from the process infidelity of two qubits to their average one

# Each jump as a sum of Paulis. A dephasing with the value p shrinks the other two axes by exp(−p).
_CHANNELS: dict[str, dict[str, complex]] = {
    "relaxation": {"X": 0.5, "Y": 0.5j},
    "Z": {"Z": math.sqrt(0.5)},
    "X": {"X": math.sqrt(0.5)},
    "Y": {"Y": math.sqrt(0.5)},
}
_CHANNEL_INFIDELITY = 0.5 * AVERAGE_PER_PROCESS
_DEPOLARISING = {
    width: tuple(Pauli("".join(word)).to_matrix() / 2**width for word in product("IXYZ", repeat=width))[1:]
    for width in (1, 2)
}
_DEPOLARISING_INFIDELITY = {1: 1 / 2, 2: 3 / 4}


def incoherent(gates: Gates, priors: DevicePriors, *, detailed: bool) -> Sources:
    """Return the sources. With `detailed`, each qubit may also have X and Y errors of any size."""
    sources = Sources(INCOHERENT)
    timing = Timing.of(gates, priors)
    channels = list(_CHANNELS) if detailed else ["relaxation", "Z"]
    for place, gate, qubit in carriers(gates):
        timed = _is_timed(gate, gates)
        for channel in channels:
            sources.priors[qubit, channel] = _channel_prior(gates, timing, gate, qubit, channel, priors)
            # Beside a calibrated gate's own decay, these stand for the waiting, outside the gate's frame.
            in_frame = len(gate.qubits) == 2 and not timed and channel not in "XY"
            generator = _in_frame(gate, {(qubit, channel): 1.0}) if in_frame else _on_qubit(qubit, channel)
            sources.add(generator, {(qubit, channel): 1.0}, place, gate.count)
    for place, gate in placed(gates):
        shares: dict[Hashable, float] = {}
        if len(gate.qubits) == 2:
            shares = {(qubit, channel): _CHANNEL_INFIDELITY for qubit in gate.support for channel in channels}
        others = sum(share * sources.priors[key].centre for key, share in shares.items())
        least = 0.0
        if len(gate.qubits) == 2 and _is_timed(gate, gates):
            decays = _decays(gates, gate.qubits, gate.duration or 0.0)
            least = _CHANNEL_INFIDELITY * sum(decays.values())
            # The parameter is the infidelity that T1 and T2 cause during the gate.
            key = gate.support, "thermal"
            sources.priors[key] = Prior(least, least)
            shares[key] = 1.0
            sources.add(
                _in_frame(gate, {k: v / least for k, v in decays.items()}), {key: 1.0}, place, gate.count
            )
        sources.priors[gate.support] = _error_prior(gate, least, others, priors)
        unit = 1 / _DEPOLARISING_INFIDELITY[len(gate.qubits)]
        tie = {gate.support: unit} | {key: -unit * share for key, share in shares.items()}
        sources.add(Generator(gate.support, jumps=_DEPOLARISING[len(gate.qubits)]), tie, place, gate.count)
    return sources


def depolarising(gates: Gates, priors: DevicePriors) -> Sources:
    """Return the same errors, as if they were all depolarising."""
    errors = incoherent(gates, priors, detailed=False).priors
    sources = Sources(INCOHERENT)
    for place, gate in placed(gates):
        if len(gate.qubits) == 2 or not gates.pairs:
            sources.priors[gate.support] = errors[gate.support]
            tie: dict[Hashable, float] = {gate.support: 1 / _DEPOLARISING_INFIDELITY[len(gate.qubits)]}
            sources.add(
                Generator(gate.support, jumps=_DEPOLARISING[len(gate.qubits)]), tie, place, gate.count
            )
    return sources


def decay_per_step(gates: Gates, priors: DevicePriors) -> float:
    """Return the γ by which one step shrinks a typical qubit's Bloch vector, as exp(−γ)."""
    errors = incoherent(gates, priors, detailed=False).priors
    decays: dict[int, float] = defaultdict(float)
    for gate in gates.per_step():
        for qubit in gate.qubits:
            decays[qubit] += (
                gate.count * errors[gate.support].centre / _DEPOLARISING_INFIDELITY[len(gate.qubits)]
            )
    return max(float(np.median(list(decays.values()))), _LEAST_WIDTH)


def _is_timed(gate: Gate, gates: Gates) -> bool:
    return bool(gate.duration and gates.t1 and all(gates.t1[q] and gates.t2[q] for q in gate.qubits))


def _decays(gates: Gates, qubits: tuple[int, ...], seconds: float) -> dict[tuple[int, str], float]:
    """Return t/T1 and t/T2 − t/2T1 for each qubit. Some snapshots have T2 > 2 T1."""
    decays = {}
    for qubit in qubits:
        relaxation = seconds / (gates.t1[qubit] or math.inf)
        decays[qubit, "relaxation"] = relaxation
        decays[qubit, "Z"] = max(0.0, seconds / (gates.t2[qubit] or math.inf) - relaxation / 2)
    return decays


def _channel_prior(
    gates: Gates, timing: Timing, gate: Gate, qubit: int, channel: str, priors: DevicePriors
) -> Prior:
    if not _is_timed(gate, gates):
        return Prior(0.0, _CHANNEL_ALLOWANCE * priors.gate_error)
    waiting = _decays(gates, (qubit,), timing.idle(qubit))
    whole = _decays(gates, (qubit,), timing.each((qubit,)))
    width = whole.get((qubit, channel), max(whole.values()))
    return Prior(_IDLE_SHARE * waiting.get((qubit, channel), 0.0), math.hypot(width, _LEAST_WIDTH))


def _error_prior(gate: Gate, least: float, waiting: float, priors: DevicePriors) -> Prior:
    if gate.error is None:
        if len(gate.qubits) == 2:
            return Prior(priors.gate_error, _GATE_ALLOWANCE * priors.gate_error, lower=0.0)
        return Prior(priors.pulse_error, _PULSE_ALLOWANCE * priors.pulse_error, lower=0.0)
    centre = max(gate.error, least) + waiting
    return Prior(centre, math.hypot(centre, _LEAST_WIDTH), lower=0.0)


def _on_qubit(qubit: int, channel: str) -> Generator:
    jump = sum(factor * Pauli(letter).to_matrix() for letter, factor in _CHANNELS[channel].items())
    return Generator((qubit,), jumps=(np.asarray(jump),))


def _in_frame(gate: Gate, rates: dict[tuple[int, str], float]) -> Generator:
    """Return the sum of some qubits' channels just after a gate, as it acts among the rotations."""
    if not gate.axes and len(rates) == 1:
        return _on_qubit(*next(iter(rates)))
    jumps: list[NDArray[Any]] = []
    for (qubit, channel), rate in rates.items():
        jump = np.zeros((4, 4), dtype=complex)
        for letter, factor in _CHANNELS[channel].items():
            letters, sign = seen("".join(letter if q == qubit else "I" for q in gate.qubits), gate.axes)
            jump += sign * factor * Pauli(letters[::-1]).to_matrix()
        jumps.append(math.sqrt(rate) * jump)
    return Generator(gate.qubits, jumps=tuple(jumps))
