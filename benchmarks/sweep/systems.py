"""Models on two to five qubits, a true Hamiltonian for each, and the faults that set the two apart."""

from dataclasses import replace
from itertools import combinations, product

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from qiskit_hamlearn import Model, models

SMALL_BOUND = "small bound"
MISSING_TERM = "missing term"
BROKEN_TIE = "broken tie"
DEAD_GATE = "dead gate"
WRONG_GATE = "wrong gate"
STRAY_ROTATIONS = "stray rotations"


def label(letters, qubits, width):
    return SparsePauliOp.from_sparse_list([(letters, qubits, 1)], width).paulis[0].to_label()


def chain(width):
    return [(qubit, qubit + 1) for qubit in range(width - 1)]


def ising(choices, width, bound):
    return models.tfim(width, bound=bound)


def xyz(choices, width, bound):
    return models.xyz(min(width, 4), bound=bound)


def two_local(choices, width, bound):
    return models.two_local(2, bound=bound)


def commuting(choices, width, bound):
    supports = [*chain(width), *((qubit,) for qubit in range(width))]
    return Model([label("Z" * len(qubits), qubits, width) for qubits in supports], bound=bound)


def any_letters(choices, width, bound):
    """One term with random letters on each qubit and on each edge of a chain, with uneven bounds."""
    supports = [*chain(width), *((qubit,) for qubit in range(width))]
    terms = [label("".join(choices.rng.choice(list("XYZ"), len(on))), on, width) for on in supports]
    return Model(terms, bound=bound * choices.rng.choice([0.5, 1.0], len(terms)))


def near_nominal(choices, width, bound):
    terms = models.tfim(width).terms
    return Model(terms, bound=0.2 * bound, nominal=bound * choices.rng.uniform(-0.8, 0.8, len(terms)))


def shared_xy(choices, width, bound):
    width = min(width, 4)
    pairs = [(label("XX", edge, width), label("YY", edge, width)) for edge in chain(width)]
    fields = [label("Z", [qubit], width) for qubit in range(width)]
    return Model([*(term for pair in pairs for term in pair), *fields], bound=bound, shared=pairs)


def uniform_ising(choices, width, bound):
    terms = models.tfim(width).terms
    return Model(terms, bound=bound, shared=[terms[width - 1 :]])


def hopping(choices, width, bound):
    return models.hopping(min(width, 4), bound=bound)


def ions(choices, width, bound):
    return models.long_range_ising(3, bound=bound, exponent=1.2)


def atoms(choices, width, bound):
    return models.rydberg(np.arange(min(width, 3)), c6=2 * bound, bound=2 * bound, uniform=True)


FREE = {ising: 4, xyz: 2, two_local: 1, commuting: 2, any_letters: 3, near_nominal: 1}
TIED = {shared_xy: 1, uniform_ising: 1, hopping: 1}
LONG_RANGE = {ions: 1, atoms: 1}


def draw_model(choices, fault, *, unit, widest=5, on_a_chain=False):
    """Return a model whose bound is about `unit`. It has ties if the fault is to break one."""
    tied = TIED if on_a_chain else TIED | LONG_RANGE
    family = choices.pick("model", tied if fault == BROKEN_TIE else FREE | tied)
    width = choices.one_of([width for width in (2, 2, 3, 3, 3, 4, 4, 5) if width <= widest])
    model = family(choices, width, unit)
    choices.made["qubits"] = model.num_qubits
    return model


# The letters of the couplings, and that of the field.
ON_A_GRAPH = {"ising": (["ZZ"], "X"), "xyz": (["XX", "YY", "ZZ"], "Z"), "commuting": (["ZZ"], "Z")}


def draw_lattice_model(choices, fault, edges, *, unit):
    """Return a model on a connected graph. Its fields are tied in some, and if the fault is to break that."""
    couplings, field = ON_A_GRAPH[choices.pick("model", {"ising": 3, "xyz": 1, "commuting": 1})]
    width = max(map(max, edges)) + 1
    fields = [label(field, [qubit], width) for qubit in range(width)]
    tied = choices.pick("tied", [True] if fault == BROKEN_TIE else {False: 4, True: 1})
    terms = [label(letters, edge, width) for edge in edges for letters in couplings]
    return Model([*terms, *fields], bound=unit, shared=[fields] * tied)


def draw_coefficients(choices, model):
    """Return coefficients that keep the model's ties and bounds."""
    free = model.parameters
    return free.matrix @ (free.nominal + free.bounds * choices.rng.uniform(-1, 1, len(free)))


def narrowed(model, factor):
    """Return the model with all bounds divided by `factor`."""
    ties = model.ties and replace(model.ties, bounds=model.ties.bounds / factor)
    return rebuilt(model, bound=model.bounds / factor, ties=ties)


def rebuilt(model, **changes):
    fields = {"bound": model.bounds} | {
        name: getattr(model, name) for name in ("nominal", "shared", "dissipators", "ties")
    }
    return Model(model.terms, **(fields | changes))


def absent_term(choices, model, edges):
    """Return a label on one or two qubits that the model lacks, or None if it has them all."""
    width = model.num_qubits
    pairs = combinations(range(width), 2) if edges is None else edges
    supports = [*((qubit,) for qubit in range(width)), *pairs]
    labels = [label("".join(p), on, width) for on in supports for p in product("XYZ", repeat=len(on))]
    absent = [term for term in labels if term not in model.terms]
    return choices.one_of(absent) if absent else None


def planted(choices, fault, model, *, edges=None):
    """Return the model that the learner gets, and the true Hamiltonian as a dict by label.

    A planted coupling lies on one of the `edges`, or on any pair if there are none.
    """
    size = model.magnitudes.max()
    true = dict(zip(model.terms, draw_coefficients(choices, model), strict=True))
    if fault == SMALL_BOUND:
        model = narrowed(model, choices.between("factor", 2, 30))
    elif fault == BROKEN_TIE:
        matrix = model.parameters.matrix.toarray() != 0
        column = choices.one_of(np.flatnonzero(matrix.sum(axis=0) > 1))
        term = model.terms[choices.one_of(np.flatnonzero(matrix[:, column]))]
        true[term] += choices.sign() * size * choices.between("by", 0.1, 1)
    elif fault == DEAD_GATE:
        true[choices.one_of(model.terms)] = 0.0
    elif fault in (MISSING_TERM, WRONG_GATE):
        if (term := absent_term(choices, model, edges)) is None:
            term = choices.one_of(model.terms)
            model = Model([other for other in model.terms if other != term], bound=model.bound)
        choices.made["term"] = term
        if fault == MISSING_TERM:
            true[term] = choices.sign() * size * choices.between("size", 0.04, 0.8)
        else:
            replaced = choices.one_of(model.terms)
            true[term], true[replaced] = true[replaced], 0.0
    return model, true
