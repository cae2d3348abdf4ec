"""A chain's Gibbs state as a matrix product state, and that state as a staircase of gates.

Each site is a qubit and its ancilla. They start as a Bell pair, which is the state at β = 0,
and exp(-βH/2) then acts on the qubits alone.
"""

from __future__ import annotations

import importlib.util
import math
import os
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import networkx as nx
import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit
from qiskit.circuit.library import UnitaryGate
from qiskit.quantum_info import SparsePauliOp
from scipy.linalg import expm, null_space

from ...compiled import can_cache

# A chain is refused if a term spans more sites than this, if its state needs a larger bond dimension, or if
# cooling it to the given β takes more steps.
MAX_SPAN = 4
MAX_BOND = 64
MAX_STEPS = 200

# The weight dropped at a bond: while cooling, where it adds up, and once at the end.
_COOLING_CUTOFF = 1e-12
_FINAL_CUTOFF = 1e-8
# Imaginary time of one step, times the norm of the largest block.
_STEP = 0.5
# Suzuki's fourth-order composition of symmetric steps.
_OUTER = 1 / (4 - 4 ** (1 / 3))
_FRACTIONS = (_OUTER, _OUTER, 1 - 4 * _OUTER, _OUTER, _OUTER)

Matrix = NDArray[Any]


@dataclass(frozen=True, eq=False)
class Chain:
    """A Hamiltonian whose qubit ``order[k]`` sits at site k, and the most sites a term spans."""

    hamiltonian: SparsePauliOp
    order: list[int]
    span: int


def has_quimb() -> bool:
    """Tell whether quimb is installed, without paying for its import."""
    return importlib.util.find_spec("quimb") is not None


def lay_out(hamiltonian: SparsePauliOp) -> Chain:
    """Line the qubits up so that terms stay short, which unscrambles a chain and folds a ring."""
    supports = [qubits for _, qubits, _ in hamiltonian.to_sparse_list() if qubits]
    graph = nx.empty_graph(hamiltonian.num_qubits)
    graph.add_edges_from((a, b) for qubits in supports for a in qubits for b in qubits if a < b)

    def chain(order: list[int]) -> Chain:
        sites = np.argsort(order)
        span = max((int(np.ptp(sites[qubits])) + 1 for qubits in supports), default=1)
        return Chain(hamiltonian, order, span)

    orders = list(graph), list(nx.utils.cuthill_mckee_ordering(graph))
    return min(map(chain, orders), key=lambda candidate: candidate.span)


def chain_purification(chain: Chain, beta: float) -> QuantumCircuit:
    """Return the circuit, with the ancilla of qubit q at n + q."""
    width = len(chain.order)
    line = [wire for qubit in chain.order for wire in (qubit, width + qubit)]
    circuit = QuantumCircuit(2 * width)
    for site, tensor in enumerate(_cool(_blocks(chain), width, beta)):
        # The gate takes the left bond from its first wires, and leaves the right bond on the
        # wires of the sites to come.
        left, right, _ = tensor.shape
        wires = 2 + (right - 1).bit_length()
        columns = np.zeros((2**wires, left), dtype=tensor.dtype)
        columns[: 4 * right] = tensor.reshape(left, -1).T
        gate = UnitaryGate(complete_unitary(columns), check_input=False)
        circuit.append(gate, line[2 * site : 2 * site + wires])
    return circuit


def complete_unitary(columns: Matrix) -> Matrix:
    """Return a unitary that starts with these orthonormal columns."""
    return np.hstack([columns, null_space(columns.conj().T)])


def _blocks(chain: Chain) -> list[Matrix]:
    """Split H into blocks: block k acts on ``span`` sites from k on, site k being the slowest."""
    span = max(chain.span, 2)
    sites = np.argsort(chain.order)
    terms: list[list[Any]] = [[] for _ in range(len(chain.order) - span + 1)]
    for letters, qubits, coeff in chain.hamiltonian.to_sparse_list():
        if qubits:
            first = min(sites[qubits].min(), len(terms) - 1)
            terms[first].append((letters, (first + span - 1 - sites[qubits]).tolist(), coeff))
    blocks = [SparsePauliOp.from_sparse_list(block, span).to_matrix() for block in terms]
    return blocks if any(block.imag.any() for block in blocks) else [b.real for b in blocks]


def _cool(blocks: list[Matrix], width: int, beta: float) -> list[Matrix]:
    """Return right-canonical tensors of exp(-βH/2) on Bell pairs, indexed (left, right, site)."""
    if not can_cache(_cool):
        os.environ.setdefault("QUIMB_NUMBA_CACHE", "off")  # quimb's own kernels would stop its import
    import quimb.tensor as qtn

    size = max(np.linalg.norm(block, 2) for block in blocks)
    steps = math.ceil(beta / 2 * size / _STEP)
    if steps > MAX_STEPS:
        raise ValueError(
            f"beta = {beta:g} is too cold for this chain: the limit is "
            f"{2 * MAX_STEPS * _STEP / size:.3g}. Check the model's bound, which sets beta."
        )
    bell = np.array([1, 0, 0, 1], dtype=blocks[0].dtype) / math.sqrt(2)
    state = qtn.MPS_product_state([bell] * width)
    if steps:
        half_step = beta / 4 / steps
        gates = {f: [_on_system(expm(-f * half_step * b)) for b in blocks] for f in {*_FRACTIONS}}
        info = {"cur_orthog": (0, 0)}
        for fraction in _FRACTIONS * steps:
            _sweep(state, gates[fraction], info)
            if state.max_bond() > 2 * MAX_BOND:
                raise _too_entangled(beta)
    state.compress(form="right", cutoff=_FINAL_CUTOFF, cutoff_mode="rsum2")
    if state.max_bond() > MAX_BOND:
        raise _too_entangled(beta)
    state.right_canonicalize_(normalize=True)
    state.permute_arrays("lrp")
    bonds = pairwise([1, *state.bond_sizes(), 1])
    return [state[k].data.reshape(left, right, 4) for k, (left, right) in enumerate(bonds)]


def _sweep(state: Any, gates: list[Matrix], info: dict[str, Any]) -> None:
    """Apply the gates from left to right and back again: one symmetric Trotter step."""
    span = state.L - len(gates) + 1
    options = {"cutoff": _COOLING_CUTOFF, "cutoff_mode": "rsum2"}
    forth = range(len(gates))
    for order, onward in ((forth, True), (forth[::-1], False)):
        for first in order:
            sites = tuple(range(first, first + span))
            if span == 2:
                # Leave the centre where the next gate needs it.
                side, centre = ("right", first + 1) if onward else ("left", first)
                state.gate_split_(gates[first], sites, absorb=side, **options)
                info["cur_orthog"] = (centre, centre)
            else:
                state.gate_nonlocal_(gates[first], sites, info=info, **options)
            tensor = state[info["cur_orthog"][0]]
            tensor.modify(data=tensor.data / np.linalg.norm(tensor.data))


def _on_system(gate: Matrix) -> Matrix:
    """Extend a gate on qubits to sites, whose index is 2·ancilla + qubit."""
    span = len(gate).bit_length() - 1
    tensor = np.kron(np.eye(len(gate)), gate).reshape((2,) * (4 * span))
    rows = [axis for site in range(span) for axis in (site, span + site)]
    return tensor.transpose(rows + [2 * span + axis for axis in rows]).reshape(4**span, -1)


def _too_entangled(beta: float) -> ValueError:
    return ValueError(
        f"At beta = {beta:g} this chain's purification needs a bond dimension above {MAX_BOND}. "
        "Use a smaller beta (a larger bound in the model), or fewer qubits."
    )
