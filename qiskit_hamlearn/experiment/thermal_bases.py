"""The bases in which Gibbs states are read, and the split of shots among them."""

from __future__ import annotations

from itertools import product

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from ..model.graph import FEW_QUBITS, Partitions, colour, coupling_graph, interaction_graph
from ..model.model import Model
from .settings import Settings, check_size

Bases = NDArray[np.uint8]
Floats = NDArray[np.float64]

# A readout's offset enters a coefficient divided by β, so it gets a larger share than for dynamics.
CALIBRATION_SHARE = 0.1
# With fewer shots, a setting's mean is too far from normal for the error bars.
MIN_SHOTS = 20
MOST_SHOTS = 2**62


def partitions_and_bases(model: Model, *, parallel: bool = True) -> tuple[Partitions, Bases]:
    """Return the terms that are read together, and a basis for each group."""
    if parallel:
        partitions = merged_partitions(model)
        return partitions, _filled(model, _own_letters(model, partitions))
    partitions = tuple((term,) for term in range(model.num_terms))
    return partitions, _own_letters(model, partitions)


def merged_partitions(model: Model) -> Partitions:
    """Colour the interaction graph, with the colours that one basis can read merged.

    Terms that overlap only in equal letters can be read together, so their edges are dropped before
    the colouring. That finds merges which a colouring of the whole graph would have spoilt, and still
    needs at most D + 1 colours.
    """
    graph = interaction_graph(model)
    letters = [dict(factors) for factors in model.factors]
    graph.remove_edges_from([(a, b) for a, b in graph.edges if _agree(letters[a], letters[b])])
    # Terms with the same letters on every other site fill one basis, so they are coloured in a row.
    sides = nx.greedy_color(coupling_graph(model), "connected_sequential_bfs")

    def pattern(term: int) -> tuple[int, list[tuple[int, int]]]:
        return -len(letters[term]), sorted((sides[q], letter) for q, letter in model.factors[term])

    return colour(graph, sorted(graph, key=pattern))


def _agree(first: dict[int, int], second: dict[int, int]) -> bool:
    return all(second.get(qubit, letter) == letter for qubit, letter in first.items())


def _own_letters(model: Model, partitions: Partitions) -> Bases:
    check_size(len(partitions), model.num_qubits)
    bases = np.zeros((len(partitions), model.num_qubits), dtype=np.uint8)
    for basis, partition in zip(bases, partitions, strict=True):
        for term in partition:
            for qubit, letter in model.factors[term]:
                basis[qubit] = letter
    return bases


def _filled(model: Model, bases: Bases) -> Bases:
    """Let each basis's spare qubits serve the terms that are read least so far."""
    readings = reads(model, bases).sum(axis=0)
    for basis in bases:
        nearby = {term for qubit in np.flatnonzero(basis == 0) for term in model.terms_on[qubit]}
        for term in sorted(nearby, key=lambda term: (readings[term], term)):
            held = basis[list(model.supports[term])]
            letters = [letter for _, letter in model.factors[term]]
            if not held.all() and ((held == 0) | (held == letters)).all():
                basis[list(model.supports[term])] = letters
                readings[term] += 1
    return np.where(bases == 0, 3, bases).astype(np.uint8)


def check_bases(model: Model, *, all_pairs: bool = True) -> Bases:
    """Return bases that read all nine Pauli pairs on coupled qubits, for the terms a model may lack.

    A missing coupling shows only on its own pair, so on a few qubits `all_pairs` count.
    """
    few = all_pairs and model.num_qubits <= FEW_QUBITS
    classes = colour(nx.complete_graph(model.num_qubits) if few else coupling_graph(model))
    colours = np.zeros(model.num_qubits, dtype=int)
    for index, members in enumerate(classes):
        colours[list(members)] = index
    # Any two columns of this orthogonal array hold all nine pairs. It serves one base-4 digit of a colour.
    array = np.array(list(product(range(3), repeat=2))) @ np.array([[1, 0, 1, 1], [0, 1, 1, 2]]) % 3 + 1
    digits = max(1, ((len(classes) - 1).bit_length() + 1) // 2)
    rows = np.concatenate([array[:, colours >> 2 * digit & 3] for digit in range(digits)])
    return np.unique(rows, axis=0).astype(np.uint8)


def reads(model: Model, bases: Bases) -> NDArray[np.bool_]:
    """Tell, by basis and term, whether the basis reads the term."""
    found = np.ones((len(bases), model.num_terms), dtype=bool)
    for term, factors in enumerate(model.factors):
        for qubit, letter in factors:
            found[:, term] &= bases[:, qubit] == letter
    return found


def thermal_settings(betas: Floats, bases: Bases) -> Settings:
    """Return every basis at every β, β by β, with no shots yet."""
    check_size(len(betas) * len(bases), bases.shape[1])
    rows = np.tile(bases, (len(betas), 1))
    zeros = np.zeros(len(rows), dtype=np.int64)
    return Settings(
        np.repeat(betas, len(bases)), 0 * rows, np.ones(rows.shape, np.int8), rows, zeros, zeros - 1
    )


def calibrated(thermal: Settings, fractions: Floats, shots: int) -> Settings:
    """Add the readout's calibration on |0…0⟩ and |1…1⟩, and spend exactly `shots` on it all."""
    letters = np.full((2, thermal.num_qubits), 3, dtype=np.uint8)
    signs = np.array([[1], [-1]], dtype=np.int8).repeat(thermal.num_qubits, axis=1)
    calibration = Settings(np.zeros(2), letters, signs, letters, np.zeros(2, int), np.full(2, -1))
    shares = np.concatenate([[CALIBRATION_SHARE / 2] * 2, (1 - CALIBRATION_SHARE) * fractions])
    arrays = Settings.concatenate([calibration, thermal]).arrays()
    return Settings(**{**arrays, "shots": _split(shots, shares)})


def fewest_shots(num_thermal_settings: int) -> int:
    """Return the smallest budget that `calibrated` takes."""
    return MIN_SHOTS * (num_thermal_settings + 2)


def check_countable(shots: float) -> None:
    """Refuse a number of shots that the settings cannot hold."""
    if not shots < MOST_SHOTS:
        raise ValueError(f"The plan needs over {MOST_SHOTS:.1e} shots. Ask for a coarser precision.")


def _split(shots: int, shares: Floats) -> NDArray[np.int64]:
    check_countable(shots)
    if shots < (needed := MIN_SHOTS * len(shares)):
        raise ValueError(
            f"{shots:,} shots are too few: this model needs at least {needed:,} shots, "
            f"{MIN_SHOTS} for each of {len(shares)} circuits."
        )
    counts = MIN_SHOTS + ((shots - needed) * shares).astype(np.int64)
    counts[shares.argmax()] += shots - counts.sum()
    return counts
