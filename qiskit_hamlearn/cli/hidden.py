"""The Hamiltonian that `hamlearn simulate` hides, and the model that the learner gets in its place."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit.quantum_info import SparsePauliOp

from qiskit_hamlearn import Model, models, read_hamiltonian

_BUILT_IN = {"tfim": models.tfim, "xyz": models.xyz, "two-local": models.two_local}
_DEFAULT_QUBITS = 8


@dataclass(frozen=True, eq=False)
class Hidden:
    """A model, and the true coefficient of each of its terms."""

    model: Model
    true: dict[str, float]

    def unknown(self, weight: int, graph: Any) -> Model:
        """Return the model that knows only the bound, and the lattice if there is one."""
        return models.unknown(
            self.model.num_qubits if graph is None else graph, bound=self.model.bound, weight=weight
        )

    def evolution(self, *, gibbs: bool) -> Any:
        """Return the black box."""
        hamiltonian = SparsePauliOp.from_list(list(self.true.items()))
        if gibbs:
            from qiskit_hamlearn import GibbsStates, thermal_states

            return GibbsStates(thermal_states(hamiltonian))
        from qiskit_hamlearn import TrotterEvolution

        return TrotterEvolution(hamiltonian)


def hide(source: str, *, qubits: int | None, bound: float | None, seed: int, graph: Any = None) -> Hidden:
    """Draw the coefficients of a built-in model, on a graph or a chain, or read them from a file."""
    if build := _BUILT_IN.get(source.lower().replace("_", "-")):
        chain = _DEFAULT_QUBITS if qubits is None else qubits
        model = build(chain if graph is None else graph, bound=bound or 1.0)
        coeffs = np.random.default_rng(seed).uniform(-model.bound, model.bound, model.num_terms)
    elif graph is not None:
        raise ValueError(
            f"--lattice is for the built-in models ({', '.join(_BUILT_IN)}). A file has its own graph."
        )
    else:
        hamiltonian = _read(source, qubits)
        coeffs = hamiltonian.coeffs.real
        model = Model(hamiltonian, bound=bound or round_up(float(np.abs(coeffs).max())))
    return Hidden(model, dict(zip(model.terms, coeffs.tolist(), strict=True)))


def round_up(value: float) -> float:
    """Return the next of 1, 2, 5, 10, …: a bound that tells the learner only the order of magnitude."""
    if value == 0:
        return 1.0
    exponent = math.floor(math.log10(value))
    return next(bound for digit in (1, 2, 5, 10) if (bound := float(f"{digit}e{exponent}")) >= value)


def readout_errors(ends: tuple[float, float], num_qubits: int, *, seed: int) -> NDArray[np.float64] | None:
    """Draw each qubit's two chances of a misreading from a range."""
    return np.random.default_rng(seed).uniform(*ends, (num_qubits, 2)) if any(ends) else None


def _read(source: str, qubits: int | None) -> SparsePauliOp:
    path = Path(source).expanduser()
    if not path.is_file():
        raise ValueError(
            f"{source!r} is neither a built-in model ({', '.join(_BUILT_IN)}) nor a file of terms and "
            "coefficients."
        )
    hamiltonian = read_hamiltonian(path)
    if qubits not in (None, hamiltonian.num_qubits):
        raise ValueError(
            f"--qubits is {qubits}, but the terms of {path.name} span {hamiltonian.num_qubits}. "
            "Leave --qubits out."
        )
    return hamiltonian
