"""Circuits that hold the Gibbs state of a known Hamiltonian, to try the learner on."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import UnitaryGate
from qiskit.quantum_info import SparsePauliOp

from ...model.operators import as_hamiltonian
from .chain import MAX_SPAN, chain_purification, complete_unitary, has_quimb, lay_out

MAX_EXACT_QUBITS = 10
# Up to here the exact circuit is the cheaper one, whatever the geometry.
_ALWAYS_EXACT_QUBITS = 6
_SHORT_SPAN = 3


def thermal_states(hamiltonian: SparsePauliOp) -> Callable[[float], QuantumCircuit]:
    """Return circuits that prepare the thermal states of a known Hamiltonian, for `GibbsStates`.

    ρ(β) = exp(−βH) / Tr exp(−βH)

    On up to 10 qubits in any geometry, the circuit is an exact purification, which any sampler runs. A longer
    chain or ring is purified as a matrix product state, for `AerMPSSampler`. That needs quimb, which the
    extra `gibbs` installs, and can shift an expectation value by about 10⁻⁴. Chains of 7 to 10 qubits take
    this faster route too if quimb is installed.

    Args:
        hamiltonian: H, as a `SparsePauliOp` or any other operator that `Model` takes. On more than 10 qubits,
            it must be possible to line the qubits up so that each term lies within 4 consecutive ones.

    Returns:
        A function from β to a circuit on 2n qubits. The first n are left in the thermal state, and the rest
        are ancillas.

    Example:
        >>> from qiskit.quantum_info import SparsePauliOp, Statevector
        >>> from qiskit_hamlearn import thermal_states
        >>> circuit = thermal_states(SparsePauliOp("Z"))(0.5)
        >>> print(f"{Statevector(circuit).expectation_value(SparsePauliOp('IZ')).real:.3f}")  # −tanh β
        -0.462
    """
    hamiltonian = as_hamiltonian(hamiltonian).simplify(atol=0, rtol=0)
    width = hamiltonian.num_qubits
    chain = lay_out(hamiltonian)
    build: Callable[[float], QuantumCircuit]
    short_chain = width > _ALWAYS_EXACT_QUBITS and chain.span <= _SHORT_SPAN and has_quimb()
    if width <= MAX_EXACT_QUBITS and not short_chain:
        build = partial(exact_purification, hamiltonian)
    elif chain.span <= MAX_SPAN:
        if not has_quimb():
            raise ImportError(
                "Thermal states of long chains need quimb: pip install 'qiskit-hamlearn[gibbs]'."
            )
        build = partial(chain_purification, chain)
    else:
        raise ValueError(
            f"This Hamiltonian has {width} qubits, and lined up its terms span as many as "
            f"{chain.span}. Thermal states are simulated for any geometry on up to "
            f"{MAX_EXACT_QUBITS} qubits, and beyond that for chains whose terms span at most "
            f"{MAX_SPAN}. Use fewer qubits, or give GibbsStates a function of your own."
        )
    return _Purifier(build)


class _Purifier:
    """A function from β to a circuit that remembers its last circuits, and that can be pickled."""

    def __init__(self, build: Callable[[float], QuantumCircuit]) -> None:
        self._build = build
        self._cached = lru_cache(maxsize=16)(build)

    def __call__(self, beta: float) -> QuantumCircuit:
        if not (math.isfinite(beta) and beta >= 0):
            raise ValueError(f"beta is {beta}, but it must be finite and not negative.")
        return self._cached(float(beta)).copy()

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return _Purifier, (self._build,)


def exact_purification(hamiltonian: SparsePauliOp, beta: float) -> QuantumCircuit:
    """Return a circuit for Σ √p_k |E_k⟩|k⟩, with p the Boltzmann weights."""
    width = hamiltonian.num_qubits
    energies, vectors = np.linalg.eigh(hamiltonian.to_matrix())
    amplitudes = np.exp(-beta * (energies - energies[0]) / 2)
    amplitudes /= np.linalg.norm(amplitudes)
    system, ancillas = range(width), range(width, 2 * width)
    circuit = QuantumCircuit(2 * width)
    circuit.append(UnitaryGate(complete_unitary(amplitudes[:, None]), check_input=False), system)
    circuit.cx(system, ancillas)
    circuit.append(UnitaryGate(vectors, check_input=False), system)
    return circuit
