"""Spin models on any graph. Each lists its couplings first, edge by edge, and then its fields."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from numbers import Integral
from typing import Any

import numpy as np
from qiskit.transpiler import CouplingMap, Target

from .candidates import Candidates
from .limits import MAX_QUBITS, MAX_TERMS, check_limit
from .model import Model, candidates_of, is_driven, made_for, with_candidates
from .numbers import plain_arguments
from .origin import Origin
from .paulis import LETTERS, label_of


def tfim(graph: Any, *, bound: float = 1.0) -> Model:
    """Return the transverse-field Ising model on a graph.

    H = Σ J_ij Z_i Z_j + Σ h_i X_i

    Args:
        graph: The length of an open chain, a list of edges, a dict of each qubit's neighbours, a
            `CouplingMap`, a backend or its target, or a graph of networkx or rustworkx. In rustworkx, a qubit
            is a node's index.
        bound: The largest size of a coefficient, in radians per unit of time.

    Returns:
        A `Model` with the couplings first, edge by edge, and then the fields.

    Example:
        >>> from qiskit_hamlearn import models
        >>> models.tfim(3).terms
        ('IZZ', 'ZZI', 'IIX', 'IXI', 'XII')
    """
    return _on_graph(graph, ["ZZ"], "X", bound)


def xyz(graph: Any, *, bound: float = 1.0, fields: str = "Z") -> Model:
    """Return the anisotropic Heisenberg model on a graph.

    H = Σ (Jx_ij X_i X_j + Jy_ij Y_i Y_j + Jz_ij Z_i Z_j) + Σ h_i Z_i

    Args:
        graph: The length of an open chain, or any graph that `models.tfim` takes.
        bound: The largest size of a coefficient, in radians per unit of time.
        fields: The letters of each qubit's fields, such as `"Z"` or `"XZ"`, or `""` for none.

    Returns:
        A `Model` with the couplings first, edge by edge, and then the fields.

    Example:
        >>> from qiskit_hamlearn import models
        >>> models.xyz(2).terms
        ('XX', 'YY', 'ZZ', 'IZ', 'ZI')
    """
    if set(fields) - set("XYZ"):
        raise ValueError(f"`fields` may contain only the letters X, Y and Z. Got {fields!r}.")
    return _on_graph(graph, ["XX", "YY", "ZZ"], fields, bound)


def two_local(graph: Any, *, bound: float = 1.0) -> Model:
    """Return the model with all nine Pauli pairs on every edge and all three fields on every qubit.

    H = Σ J_ij^ab σ_i^a σ_j^b + Σ h_i^a σ_i^a, where a and b run over X, Y and Z

    Args:
        graph: The length of an open chain, or any graph that `models.tfim` takes.
        bound: The largest size of a coefficient, in radians per unit of time.

    Returns:
        A `Model` with the couplings first, edge by edge, and then the fields.

    Example:
        >>> from qiskit_hamlearn import models
        >>> models.two_local([(0, 1), (1, 2), (2, 0)], bound=0.5)
        <Model: 36 terms on 3 qubits, bound 0.5>
    """
    return _on_graph(graph, list(product("XYZ", repeat=2)), "XYZ", bound)


@plain_arguments
def unknown(num_qubits: Any, *, bound: float, weight: int = 2, known: Model | None = None) -> Model:
    """Return a model whose terms are not known, so that the analysis must find them.

    The candidates are the Paulis on up to `weight` qubits. `result.model` then contains the known terms,
    followed by those that were found, the ones on more qubits first. `result.detection_limit` says how large
    a term must be to be found. Dissipators are not searched for.

    The model serves for the learner, also in rounds, and for `analyze`. It needs `method="fit"` and an
    evolution in time.

    Args:
        num_qubits: The number of qubits, which allows terms on any of them, near or far apart. A graph as in
            `models.tfim` allows only the terms whose qubits are connected on it.
        bound: The largest size of an unknown term's coefficient, in radians per unit of time.
        weight: The largest number of qubits in one unknown term.
        known: A `Model` of terms that are fitted in any case, with their own bounds, ties and dissipators. It
            may not have signals or knots.

    Returns:
        A `Model` that stands for all candidates.

    Example:
        >>> from qiskit.quantum_info import SparsePauliOp
        >>> from qiskit_hamlearn import AerMPSSampler, HamiltonianLearner, TrotterEvolution, models
        >>> model = models.unknown(2, bound=1)
        >>> model
        <Model: 15 candidate terms on 2 qubits, bound 1>
        >>> hidden = TrotterEvolution(SparsePauliOp(["XY", "IZ"], [0.7, -0.5]))
        >>> learner = HamiltonianLearner(AerMPSSampler(seed=1), seed=1)
        >>> learner.run([(hidden, model)], shots=10_000).result()[0].model.terms
        ('XY', 'IZ')
    """
    width, edges = width_and_edges(num_qubits)
    if isinstance(weight, bool) or not isinstance(weight, Integral) or int(weight) < 1:
        raise ValueError(f"weight must be a whole number from 1 up. Got {weight!r}.")
    if known is not None and (not isinstance(known, Model) or candidates_of(known) is not None):
        raise TypeError(f"known must be a Model of known terms, such as models.tfim(4). Got {known!r}.")
    if known is not None and is_driven(known):
        raise ValueError(
            "models.unknown searches one constant Hamiltonian, so `known` takes no signal and no knots."
        )
    if known is not None and known.num_qubits != width:
        raise ValueError(f"The known model has {known.num_qubits} qubits, but the search is on {width}.")
    if np.ndim(bound):
        raise ValueError("The unknown terms have one bound in common. Give one number.")
    graph = None if isinstance(num_qubits, Integral) else tuple(edges)
    candidates = Candidates(width, min(int(weight), width), 1.0, graph, known is not None)
    candidates.check_size()
    # With no known term, the search sets out from the fields, and drops those that it does not find.
    fields = _on_graph(num_qubits, [], "XYZ", bound)
    return with_candidates(known or fields, replace(candidates, bound=fields.bound))


def _on_graph(graph: Any, couplings: Sequence[Sequence[str]], fields: str, bound: float) -> Model:
    width, edges = width_and_edges(graph)
    check_limit(len(edges) * len(couplings) + width * len(fields), MAX_TERMS, "terms")
    terms = [zip(edge, map(LETTERS.index, pair), strict=True) for edge in edges for pair in couplings]
    labels = [label_of(term, width) for term in terms]
    labels += [label_of([(q, LETTERS.index(letter))], width) for q in range(width) for letter in fields]
    return made_for(Model(labels, bound=bound), graph_origin(graph))


def graph_origin(graph: Any) -> Origin:
    """Return which device a graph is, if it is one."""
    edges = device_edges(graph)
    return Origin() if edges is None else Origin(getattr(graph, "name", None), edges=edges)


def device_edges(device: Any) -> frozenset[tuple[int, ...]] | None:
    """Return the coupled pairs (low, high) of a backend or a target, or None for anything else."""
    target = getattr(device, "target", device)
    coupling = target.build_coupling_map() if isinstance(target, Target) else None
    return None if coupling is None else frozenset(tuple(sorted(edge)) for edge in coupling.get_edges())


@plain_arguments
def width_and_edges(graph: Any) -> tuple[int, list[tuple[int, int]]]:
    """Return the number of qubits of any graph that `tfim` takes, and its edges (low, high), each once."""
    if isinstance(graph, Integral):
        if int(graph) < 1:
            raise ValueError(f"A chain needs at least 1 qubit. Got {graph}.")
        check_limit(int(graph), MAX_QUBITS, "qubits")
        return int(graph), [(q, q + 1) for q in range(int(graph) - 1)]
    if isinstance(graph, tuple) and len(graph) == 2 and hasattr(graph[0], "get_edges"):
        raise TypeError("Give the model the graph alone, as in `graph, layout = best_patch(backend)`.")
    nodes, edges = nodes_and_edges(graph)
    qubits = [*nodes, *(qubit for edge in edges for qubit in edge)]
    if not qubits or not all(isinstance(q, Integral) and int(q) >= 0 for q in qubits):
        raise ValueError(
            "A graph's nodes must be qubit numbers from 0. Relabel a networkx graph with "
            "convert_node_labels_to_integers."
        )
    if bad := [edge for edge in edges if len(edge) != 2 or edge[0] == edge[1]]:
        raise ValueError(f"An edge joins two different qubits. Got {bad[0]}.")
    check_limit(max(qubits) + 1, MAX_QUBITS, "qubits")
    return int(max(qubits)) + 1, sorted({(int(min(edge)), int(max(edge))) for edge in edges})


def nodes_and_edges(graph: Any) -> tuple[list[Any], list[tuple[Any, ...]]]:
    """Return what a graph of any package lists, unchecked."""
    graph = getattr(graph, "target", graph)
    if isinstance(graph, Target):
        graph = graph.build_coupling_map()
        if graph is None:
            raise ValueError("The backend has no coupling map. Give the edges themselves.")
    if isinstance(graph, CouplingMap):
        graph = graph.graph
    if hasattr(graph, "node_indices"):  # rustworkx, where a qubit is a node's index and not its payload
        return list(graph.node_indices()), list(graph.edge_list())
    if hasattr(graph, "nodes"):
        return list(graph.nodes), list(graph.edges())
    if isinstance(graph, Mapping) and all(isinstance(node, Integral) for node in graph):
        return list(graph), [(node, other) for node, neighbours in graph.items() for other in neighbours]
    try:
        return [], [tuple(edge) for edge in graph]
    except TypeError:
        raise TypeError(
            f"A graph is a list of edges such as [(0, 1), (1, 2)], a CouplingMap, a backend, or a graph of "
            f"rustworkx or networkx. Got {type(graph).__name__}."
        ) from None
