"""The model of an idle device, and what its provider has measured of it."""

from __future__ import annotations

import math
import operator
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .dissipators import Dissipator
from .model import Model, made_for
from .origin import Origin

# The worst edge in IBM's published snapshots has a ZZ of 1.37 MHz, and θ_ZZ = 2π·zz/4.
ZZ_BOUND = 2 * math.pi * 1.5e6 / 4
# A qubit is tuned with its neighbours in |0⟩, so its Z holds the sum of its edges, and a detuning.
Z_BOUND = 1.5 * ZZ_BOUND
RATE_BOUND = 1 / 2e-6
_DEAD_READOUT = 0.4
_DEAD_GATE = 0.5


@dataclass(frozen=True, eq=False)
class Calibration:
    """A backend's own calibration by physical qubit, as `models.calibration` returns it.

    A figure that the backend does not state is NaN.

    Attributes:
        zz: A dict from each edge `(low, high)` to its static ZZ in Hz. The Pauli coefficient is 2π·zz/4.
        t1: Each qubit's T1, in seconds.
        t2: Each qubit's T2, in seconds.
        readout: Each qubit's readout error, averaged over |0⟩ and |1⟩.
        dead: A dict from each dead qubit to the reason why it counts as dead.
    """

    zz: dict[tuple[int, int], float]
    t1: NDArray[np.float64]
    t2: NDArray[np.float64]
    readout: NDArray[np.float64]
    dead: dict[int, str]


def idle(backend: Any, qubits: Iterable[int] | None = None) -> Model:
    """Return the model of a device whose qubits wait, for use with `IdleEvolution`.

    H = Σ θ_i Z_i + Σ θ_ij Z_i Z_j, with relaxation and dephasing on each qubit

    | in the model, in this order | bound | in a laboratory's terms |
    |---|---|---|
    | Z on each live qubit | 3.5·10⁶ rad/s | detuning = −(θ_i + Σ θ_ij)/π Hz, with the neighbours at 0 |
    | ZZ on each edge | 2.4·10⁶ rad/s | ZZ = 4 θ_ij / 2π Hz, which is at most 1.5 MHz |
    | relaxation γ↓ of each qubit | 5·10⁵ /s | 1/T1 = γ↓ + γ↑, where γ↑ is the thermal excitation |
    | dephasing γφ of each qubit | 5·10⁵ /s | 1/T2 = γφ + 1/(2 T1) |

    The bounds cover every edge in IBM's published snapshots. A qubit whose stated T1 or T2 is under 2.5 µs
    gets a bound of 10⁷ /s on that rate.

    A qubit is dead if it is not operational, or has a readout error of at least 0.4 or an `sx` error of at
    least 0.5. A dead qubit keeps its place in the labels, but has no term, gets no gate and is not measured.
    Like a qubit that was not chosen, it stays in |0⟩, so its ZZ only adds a constant to its neighbours' Z. An
    edge whose two-qubit gate is faulty is still learned.

    Args:
        backend: The device.
        qubits: The physical qubit behind each of the model's qubits, by default the whole device. Give
            `IdleEvolution` the same backend and qubits, because a model that was made for others is refused.

    Returns:
        A `Model` whose unit of time is the second.

    Example:
        >>> from qiskit_ibm_runtime.fake_provider import FakeManilaV2
        >>> from qiskit_hamlearn import models
        >>> model = models.idle(FakeManilaV2(), [2, 3])
        >>> model.terms, [dissipator.name for dissipator in model.dissipators]
        (('IZ', 'ZI', 'ZZ'), ['relaxation', 'relaxation', 'dephasing', 'dephasing'])
    """
    chosen = _chosen(backend, qubits)
    dead = dead_qubits(backend)
    live = {physical: qubit for qubit, physical in enumerate(chosen) if physical not in dead}
    if not live:
        raise ValueError(f"All of the qubits {chosen} are dead on {backend.name}. Choose others.")
    edges = [(live[a], live[b]) for a, b in couplers(backend) if a in live and b in live]
    supports: list[tuple[int, ...]] = [*((qubit,) for qubit in live.values()), *edges]
    t1, t2 = _lifetimes(backend, "t1"), _lifetimes(backend, "t2")
    model = Model(
        ["".join("IZ"[q in support] for q in reversed(range(len(chosen)))) for support in supports],
        bound=[Z_BOUND] * len(live) + [ZZ_BOUND] * len(edges),
        dissipators=[
            *(Dissipator.relaxation(qubit, bound=_rate_bound(t1[p])) for p, qubit in live.items()),
            *(Dissipator.dephasing(qubit, bound=_rate_bound(t2[p])) for p, qubit in live.items()),
        ],
    )
    return made_for(model, Origin(getattr(backend, "name", None), qubits=chosen))


def calibration(backend: Any) -> Calibration:
    """Return the provider's own figures for a device, to compare with what was learned.

    The plan for an idle device uses the stated T1, T2 and readout errors. Its fit uses none of them.

    Args:
        backend: The device.

    Returns:
        A `Calibration`, with `zz`, `t1`, `t2`, `readout` and `dead` by physical qubit.

    Example:
        >>> from qiskit_ibm_runtime.fake_provider import FakeManilaV2
        >>> from qiskit_hamlearn import models
        >>> stated = models.calibration(FakeManilaV2())
        >>> list(stated.zz), stated.t1.shape, stated.dead
        ([(0, 1), (1, 2), (2, 3), (3, 4)], (5,), {})
    """
    qubits = _chosen(backend, None)
    properties = backend.properties() if hasattr(backend, "properties") else None
    # The entries are in GHz. Their names are not padded, so only the coupling map can split them.
    stored = {entry.name: entry.value for entry in getattr(properties, "general", ())}
    return Calibration(
        zz={(a, b): 1e9 * (stored.get(f"zz_{a}{b}") or math.nan) for a, b in couplers(backend)},
        t1=_lifetimes(backend, "t1"),
        t2=_lifetimes(backend, "t2"),
        readout=np.array([instruction_error(backend, "measure", qubit) for qubit in qubits]),
        dead=dead_qubits(backend),
    )


def dead_qubits(backend: Any) -> dict[int, str]:
    """Return the qubits that cannot be prepared or read, each with the reason."""
    dead = {}
    for qubit in range(backend.target.num_qubits or 0):
        if not backend.target.instruction_supported("measure", (qubit,)):
            dead[qubit] = "not operational"
        elif (error := instruction_error(backend, "measure", qubit)) >= _DEAD_READOUT:
            dead[qubit] = f"readout error {error:.2g}"
        elif (error := instruction_error(backend, "sx", qubit)) >= _DEAD_GATE:
            dead[qubit] = f"gate error {error:.2g}"
    return dead


def _chosen(backend: Any, qubits: Iterable[int] | None) -> tuple[int, ...]:
    width = getattr(getattr(backend, "target", None), "num_qubits", None)
    if not width:
        raise TypeError(f"A device model needs a backend, such as FakeBoston(). Got {backend!r}.")
    try:
        chosen = tuple(map(operator.index, range(width) if qubits is None else qubits))
    except TypeError:
        raise TypeError(f"Physical qubits come as a list of whole numbers. Got {qubits!r}.") from None
    if not chosen or len(set(chosen) & set(range(width))) < len(chosen):
        raise ValueError(f"Choose distinct qubits of {backend.name}, from 0 to {width - 1}. Got {chosen}.")
    return chosen


def couplers(backend: Any) -> list[tuple[int, int]]:
    """Return all pairs (low, high). The target drops one whose gate is faulty, but its ZZ is still there."""
    listed = backend.configuration().coupling_map if hasattr(backend, "configuration") else None
    return sorted({(min(pair), max(pair)) for pair in listed or backend.coupling_map or ()})


def instruction_error(backend: Any, name: str, qubit: int) -> float:
    """Return the stated error of an instruction on one qubit, or NaN."""
    target = backend.target
    error = getattr(target[name].get((qubit,)), "error", None) if name in target else None
    return math.nan if error is None else float(error)


def _lifetimes(backend: Any, name: str) -> NDArray[np.float64]:
    known = backend.target.qubit_properties or [None] * backend.target.num_qubits
    return np.array([getattr(qubit, name, None) or math.nan for qubit in known])


def _rate_bound(lifetime: float) -> float:
    """The same for every qubit but the rare one that is known to decay within microseconds."""
    return RATE_BOUND if not lifetime < 1.25 / RATE_BOUND else 20 * RATE_BOUND
