"""A learned Hamiltonian and its collapse operators, for QuTiP's solvers."""

from __future__ import annotations

import math
import warnings
from typing import Any

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from ..experiment.estimate import listing
from ..model.limits import check_limit
from ..model.paulis import short_name
from .learned import Learned, rated_jumps, warn_of_unexported

MAX_QUTIP_QUBITS = 16


def to_qutip(result: Learned) -> tuple[Any, list[Any]]:
    """Return H and the collapse operators √γ L, as `qutip.mesolve(H, state, times, c_ops)` takes them.

    They act on the model's qubits, in the result's unit of time. The factors of a tensor product come in the
    order of a label's letters, so qubit 0 is the last. Undetermined values keep the fit's choice, with a
    warning.
    """
    if not hasattr(result, "record"):
        raise TypeError(f"Give one PUB's result, as in job.result()[0]. Got a {type(result).__name__}.")
    try:
        import qutip
    except ImportError:
        raise ImportError("to_qutip needs QuTiP: pip install qutip.") from None
    model, data, width = result.model, result.data, result.model.num_qubits
    check_limit(width, MAX_QUTIP_QUBITS, "qubits for QuTiP")
    if result.metadata["time_unit"] == "layer" and not model.commuting:
        raise ValueError(
            "The layer's terms do not commute, so no one Hamiltonian of them gives the layer. Use to_aer."
        )
    warn_of_unexported([result])
    rated = rated_jumps(result)
    unknown = [
        short_name(term) for term, std in zip(model.terms, data.stds, strict=True) if not np.isfinite(std)
    ]
    unknown += [str(dissipator) for dissipator, _, std in rated if not np.isfinite(std)]
    if unknown:
        message = (
            f"The data do not determine {listing(unknown)}. Their values are one choice of many that fit."
        )
        warnings.warn(message, stacklevel=2)

    def in_qutip(operator: SparsePauliOp) -> Any:
        return qutip.Qobj(operator.to_matrix(sparse=True), dims=[[2] * width] * 2)

    jumps = [
        math.sqrt(rate)
        * in_qutip(SparsePauliOp.from_operator(d.jump, atol=0).apply_layout(list(d.qubits), width))
        for d, rate, _ in rated
        if rate > 0
    ]
    return in_qutip(SparsePauliOp(list(model.terms), np.nan_to_num(data.coeffs))), jumps
