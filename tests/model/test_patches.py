"""The good part of a chip, and what is said of a model that does not fit one."""

import networkx as nx
import pytest
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import CouplingMap, InstructionProperties
from qiskit_ibm_runtime.fake_provider import FakeFez

from qiskit_hamlearn import DeviceTwin, HamiltonianLearner, TrotterEvolution, best_patch, models
from tests.oracles import random_hamiltonian


def grid(gates=(), readouts=()):
    """A 3×4 grid with even errors, but for those given."""
    backend = GenericBackendV2(12, ["cz", "rz", "sx", "x"], coupling_map=CouplingMap.from_grid(3, 4), seed=0)
    for name, usual, own in (("cz", 0.003, dict(gates)), ("measure", 0.01, dict(readouts)), ("sx", 2e-4, {})):
        for qubits in backend.target[name]:
            error = own.get(tuple(sorted(qubits)), usual)
            backend.target.update_instruction_properties(name, qubits, InstructionProperties(1e-7, error))
    return backend


def physical_edges(graph, layout):
    return {tuple(sorted((layout[a], layout[b]))) for a, b in graph}


def test_dead_and_poor_parts_are_left_out():
    graph, layout = best_patch(grid({(1, 2): 1.0, (5, 6): 0.08}, {(0,): 0.5, (11,): 0.2}))
    assert layout == list(range(1, 11))
    whole = {tuple(sorted(edge)) for edge in CouplingMap.from_grid(3, 4) if set(edge) <= set(layout)}
    assert physical_edges(graph, layout) == whole - {(1, 2), (5, 6)}


def test_a_size_takes_the_best_qubits_and_poor_ones_only_if_it_must():
    backend = grid(
        readouts={(qubit,): 0.05 for qubit in range(12) if qubit not in (6, 7, 10, 11)} | {(0,): 0.3}
    )
    assert best_patch(backend, 4)[1] == [6, 7, 10, 11]
    assert 0 not in best_patch(backend, 11)[1] and len(best_patch(backend, 12)[1]) == 12


@pytest.mark.parametrize("size", [0, 13, 2.5, True, "4"])
def test_a_size_that_cannot_be_is_refused(size):
    with pytest.raises((TypeError, ValueError), match=r"whole number|Ask for 1 to 12"):
        best_patch(grid(), size)


def test_a_patch_may_be_one_qubit_and_is_no_graph_itself():
    graph, layout = patch = best_patch(backend := grid(), 1)
    model = models.tfim(graph)
    learner = HamiltonianLearner(DeviceTwin(backend), layout=layout)
    assert learner.plan((TrotterEvolution(random_hamiltonian(model, 0)), model)).two_qubit_gates == 0
    with pytest.raises(TypeError, match="the graph alone"):
        models.tfim(patch)


def test_a_snapshot_gives_one_connected_patch():
    backend = FakeFez()
    graph, layout = best_patch(backend)
    assert len(layout) > 145 and nx.is_connected(nx.Graph(list(graph)))
    assert max(backend.target["cz"][edge].error for edge in physical_edges(graph, layout)) < 0.03


@pytest.mark.parametrize(
    ("edges", "layout", "named"),
    [
        (list(CouplingMap.from_grid(3, 4)), None, "couplers 1-2 are dead"),
        ([(0, 1), (1, 2), (0, 2)], None, "loop of 3"),
        ([(0, leaf) for leaf in range(1, 6)], None, "qubit 0 has the edges 0-1"),
        ([(0, 1), (1, 2)], [0, 1, 2], "on the qubits 1-2"),
    ],
)
def test_a_model_that_does_not_fit_names_its_edges_and_the_way_out(edges, layout, named):
    model, learner = models.tfim(edges), HamiltonianLearner(DeviceTwin(grid({(1, 2): 1.0})), layout=layout)
    with pytest.raises(ValueError, match=f"{named}.*best_patch"):
        learner.plan((TrotterEvolution(random_hamiltonian(model, 0)), model))
