"""A Trotter run's result as the errors of its native two-qubit gates.

The fit fixes the coherent errors that one step adds up to, and hardly their parts. So the gates get the
smallest angles of their own that give those sums. That is right for circuits of the same steps. In others
it holds as far as the gates, and not the waits between them, were the cause.
"""

from __future__ import annotations

import math
from collections import defaultdict

import numpy as np
from scipy.sparse import diags_array
from scipy.sparse.linalg import lsqr

from ..evolutions.splitting import Term
from ..model.paulis import LETTERS, Factors
from ..model.priors import TRANSMONS
from ..theory.gates.coherent import CoherentError, coherent, net_errors
from ..theory.gates.sources import placed
from ..theory.gates.timing import Timing
from .known import Deviation, KnownLayer, digest_of
from .learned import IdleErrors, Learned, layout_of, threshold
from .paulis import term_name, term_of

_LARGEST_ANGLE = 0.5  # the width of a prior on each angle, which only decides what the sums leave open


def known_gates(result: Learned, idle: IdleErrors) -> list[KnownLayer]:
    """Return each native gate with its errors.

    Args:
        idle: Errors that are known apart. A step's sums hold them too, so only what passes them counts.
    """
    gates, layout = result.record.process.gates, layout_of(result)
    assert gates is not None

    def physical(factors: Factors) -> Term:
        return term_of((layout[qubit], LETTERS[letter]) for qubit, letter in factors)

    native = {(gate.name, gate.support): gate.qubits for _, gate in placed(gates) if len(gate.qubits) == 2}
    sources = coherent(gates, TRANSMONS, detailed=False)
    own = {
        column: key
        for column, key in enumerate(sources.priors)
        if isinstance(key, CoherentError) and (key.cause, key.qubits) in native
    }
    paulis, matrix = net_errors(sources, gates)
    sums, span = _sums(result), Timing.of(gates, TRANSMONS).span
    terms = list(map(physical, paulis))
    angles, stds = np.reshape([sums.get(term, (0.0, math.inf)) for term in terms], (-1, 2)).T
    waiting = np.array([2 * span * _idle_speed(idle, term) for term in terms])
    real = np.abs(angles) > threshold(len(terms)) * stds + waiting
    weighted = diags_array(1 / stds) @ matrix[:, list(own)]
    errors: dict[tuple[str, tuple[int, ...]], dict[Term, Deviation]] = defaultdict(dict)
    if weighted.nnz:
        beyond = np.abs(angles) > waiting
        learned, cancelled = (
            lsqr(weighted, angles * kept / stds, damp=1 / _LARGEST_ANGLE, atol=1e-10, btol=1e-10)[0].tolist()
            for kept in (beyond, real)
        )
        for key, angle, sure in zip(own.values(), learned, cancelled, strict=True):
            errors[key.cause, key.qubits][physical(key.factors)] = Deviation(angle, 0.0, sure)
    reached = abs(weighted).sum(axis=1) > 0
    hidden = tuple(term_name(terms[row]) for row in np.flatnonzero(real & ~reached))
    return [
        KnownLayer(
            frozenset(layout[qubit] for qubit in qubits),
            {},
            errors[key],
            hidden=hidden * (number == 0),
            sources=(digest_of(result),),
            native=(key[0], tuple(layout[qubit] for qubit in qubits)),
        )
        for number, (key, qubits) in enumerate(native.items())
    ]


def pair_errors(result: Learned) -> dict[tuple[int, ...], tuple[float, float]]:
    """Return each physical pair's average infidelity for one gate, with its standard error."""
    data, layout = result.data, layout_of(result)
    if "gate_errors" not in data:
        return {}
    return {
        tuple(sorted(layout[qubit] for qubit in pair)): (float(error), float(std))
        for pair, error, std in zip(data.gate_pairs, data.gate_errors, data.gate_error_stds, strict=True)
    }


def _sums(result: Learned) -> dict[Term, tuple[float, float]]:
    data, gates = result.data, result.record.process.gates
    assert gates is not None
    place = dict(zip(gates.layout or range(result.model.num_qubits), layout_of(result), strict=False))
    return {
        term_of((place[int(factor[1:])], factor[0]) for factor in name.split()): (angle, std)
        for name, angle, std in zip(data.stray_names, data.stray_angles, data.stray_angle_stds, strict=True)
        if std > 0
    }


def _idle_speed(idle: IdleErrors, term: Term) -> float:
    """Return how fast the idle errors on a term's qubits may turn about it, in any frame."""
    near = (abs(value) for edge, value in idle.couplings.items() if set(term.qubits) <= set(edge))
    return sum(near) + abs(idle.fields.get(term.qubits[0], 0.0)) * (len(term.qubits) == 1)
