"""A cheap screen of candidate terms, ahead of the exact score test.

A score test is valid with any approximation to a candidate's derivative, and only loses power by a crude
one. Here each qubit's reading O evolves on a small patch around that qubit. A term P then moves it by

    2 Im ∫ ⟨χ(s)| P |ψ(s)⟩ ds,

for the state ψ(s), and the state χ(s) that evolves into O ψ(t). So one pass serves all candidates.
"""

from __future__ import annotations

from functools import reduce
from itertools import islice

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from ..experiment.settings import Settings
from ..model.graph import coupling_graph
from ..model.paulis import Factors, factors_of
from ..theory.covariance import inverse_hessian
from ..theory.layout import Floats
from .posterior import Posterior

Complexes = NDArray[np.complex128]

_PATCH = 5  # qubits: a sixth triples the time, and adds little power
_MOST_ANGLE = 4.0  # radians of the largest coefficient. Later, a reading has long left its patch.
_NODES = 8  # of the quadrature in time
_LEAST_INFORMATION = 0.01  # of a candidate's own, which stands for the error of its derivative


def can_screen(fit: Posterior) -> bool:
    """Tell whether the circuits are short, plain evolutions of more qubits than a patch, all read."""
    scene, process = fit.theory.scene, fit.theory.process
    plain = not (process.thermal or process.in_layers or scene.under_control or scene.echoed)
    fine = not process.stepped or (process.gates is None and not process.recorded)
    short = scene.model.commuting or np.abs(fit.coeffs).max() * fit.window.max_time <= _MOST_ANGLE
    large = fit.theory.model.num_qubits > _PATCH
    return large and plain and fine and short and all(record.bits is not None for record in fit.data.records)


def screening_scores(fit: Posterior, candidates: list[str]) -> Floats:
    """Return the size of each candidate's rough score, which is standard normal if the model holds."""
    model, readings, point = fit.theory.model, fit.window.readings, fit.solution.point
    graph, factors = coupling_graph(model), list(map(factors_of, candidates))
    derivatives = np.zeros((len(readings), len(candidates)))
    early = readings.rows.settings.times * np.abs(fit.coeffs).max() <= _MOST_ANGLE
    for support, rows in zip(readings.rows.supports, readings.row_of, strict=True):
        if len(support) == 1 and (rows[early] >= 0).any():
            patch, read = _patch(graph, support[0]), (rows >= 0) & early
            terms = [k for k, term in enumerate(model.factors) if set(dict(term)) <= set(patch)]
            inside = [k for k, term in enumerate(factors) if set(dict(term)) <= set(patch)]
            derivatives[np.ix_(rows[read], np.array(inside, dtype=int))] = _derivatives(
                patch,
                {model.factors[k]: fit.coeffs[k] for k in terms},
                [factors[k] for k in inside],
                readings.rows.settings[read],
            )
    whitened = point.whitening.matrix @ derivatives
    whitened[readings.pairs[0]] = 0.0  # Their own derivatives are not known here.
    mixed = point.jacobian.T @ whitened
    absorbed = inverse_hessian(fit.theory.layout, point.hessian).solve(mixed)
    residuals, own = fit.solution.residuals, (whitened**2).sum(axis=0)
    scores = residuals @ whitened - (point.jacobian.T @ residuals) @ absorbed
    information = (own - (mixed * absorbed).sum(axis=0)).clip(0) + _LEAST_INFORMATION * own
    # A candidate that lies in no patch has not been ruled out.
    return np.divide(np.abs(scores), np.sqrt(information), out=np.full(len(own), np.inf), where=own > 0)


def _patch(graph: nx.Graph, qubit: int) -> list[int]:
    """Return the qubit, and then those nearest to it: by their couplings, or else by their numbers."""
    distances = nx.single_source_shortest_path_length(graph, qubit, cutoff=_PATCH)
    return list(islice(sorted(graph, key=lambda q: (distances.get(q, np.inf), abs(q - qubit))), _PATCH))


def _derivatives(
    patch: list[int], terms: dict[Factors, float], candidates: list[Factors], settings: Settings
) -> Floats:
    """Return the derivative of the reading of the patch's first qubit, by setting and candidate."""
    states = np.arange(2 ** len(patch))
    hamiltonian = np.zeros((len(states),) * 2, dtype=complex)
    for term, coeff in terms.items():
        images, phases = _action(term, patch)
        hamiltonian[images, states] += coeff * phases
    energies, vectors = np.linalg.eigh(hamiltonian)

    def evolved(amplitudes: Complexes, times: Floats) -> Complexes:
        turned = (amplitudes @ vectors.conj())[:, None] * np.exp(-1j * times[..., None] * energies)
        return np.asarray(turned.reshape(-1, len(states)) @ vectors.T).reshape(turned.shape)

    times, start = settings.times[:, None], _product_states(settings.prep_vectors()[:, patch])
    end, bases = evolved(start, times)[:, 0], settings.basis_vectors()[:, patch[0]]
    read = np.zeros_like(end)
    for letter in (1, 2, 3):
        images, phases = _action(((patch[0], letter),), patch)
        read[:, images] += bases[:, [letter - 1]] * phases * end
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    forward, backward = evolved(start, times * (nodes + 1) / 2), evolved(read, times * (nodes - 1) / 2)
    overlaps = (backward.conj() * weights[:, None]).swapaxes(1, 2) @ forward
    actions = (_action(candidate, patch) for candidate in candidates)
    columns = [(overlaps[:, images, states] @ phases).imag for images, phases in actions]
    return np.asarray(times * np.reshape(columns, (len(candidates), len(times))).T)


def _action(factors: Factors, patch: list[int]) -> tuple[NDArray[np.int64], Complexes]:
    """Return the basis state that a Pauli string makes of each, and its phase."""
    states = np.arange(2 ** len(patch))
    flips = sum((letter != 3) << patch.index(qubit) for qubit, letter in factors)
    signs = sum((letter != 1) << patch.index(qubit) for qubit, letter in factors)
    phase = 1j ** sum(letter == 2 for _, letter in factors)
    return states ^ flips, phase * (-1.0) ** np.bitwise_count(states & signs)


def _product_states(bloch: Floats) -> Complexes:
    """Return the amplitudes by setting, for Bloch vectors by setting and qubit."""
    half = np.arccos(bloch[..., 2].clip(-1, 1)) / 2
    spinors = np.stack(
        [np.cos(half), np.sin(half) * np.exp(1j * np.arctan2(bloch[..., 1], bloch[..., 0]))], axis=-1
    )
    joined = reduce(
        lambda low, high: (high[:, :, None] * low[:, None]).reshape(len(low), -1), spinors.swapaxes(0, 1)
    )
    return np.asarray(joined)
