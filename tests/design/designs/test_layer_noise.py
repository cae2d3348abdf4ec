import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import Operator, SparsePauliOp

from qiskit_hamlearn import HamiltonianLearner, LayerEvolution, models
from qiskit_hamlearn.design.designs.layer_noise.draws import pair_bases
from tests.layer_oracle import gate_layer


def plan_of(layer, edges=(), *, max_repeats=64, budget=None, **options):
    pub = LayerEvolution(layer, max_repeats=max_repeats), models.layer(layer, edges=edges, noise_weight=2)
    return HamiltonianLearner(StatevectorSampler(), seed=1, **options).plan(pub, **budget or {})


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(2, 15))
def test_any_two_colours_meet_in_all_nine_pairs_of_bases(count):
    bases = pair_bases(np.arange(count))
    assert len(bases) == 9 or count > 4
    assert all(len(set(map(tuple, bases[:, [a, b]]))) == 9 for a in range(count) for b in range(a))


@pytest.mark.parametrize("gate", [("cz",), ("rzz", 0.7)], ids=lambda gate: gate[0])
@pytest.mark.parametrize("graph", [nx.cycle_graph(3), nx.complete_graph(4)], ids=["triangle", "complete"])
def test_the_echo_undoes_the_gates_with_their_z_and_zz_errors(gate, graph):
    layer = gate_layer(len(graph), [(2, 0)], *gate)
    echo = plan_of(layer, graph).settings.bodies()[0][-1]
    flawed, rng = layer.copy(), np.random.default_rng(0)
    for qubit in graph:
        flawed.rz(rng.normal(), qubit)
    for edge in graph.edges:
        flawed.rzz(rng.normal(), *edge)
    whole = SparsePauliOp.from_operator(Operator(LayerEvolution(flawed).sequenced(*echo)))
    assert echo.time == 64 and len(whole.simplify(atol=1e-9)) == 1


def test_a_wider_layer_takes_no_more_circuits():
    plans = [plan_of(gate_layer(n, [(q, q + 1) for q in range(0, n, 2)]), nx.path_graph(n)) for n in (4, 16)]
    assert plans[0].num_circuits == plans[1].num_circuits < 400
    assert all(99_000 < plan.shots <= 100_000 and plan.expected_error < 1e-3 for plan in plans)


@pytest.mark.parametrize(
    "limit", [{"max_repeats": 21}, {"max_time": 21}, {"max_repeats": 5}, {"max_repeats": 2}]
)
def test_no_circuit_passes_the_limit_on_repeats(limit):
    assert plan_of(gate_layer(2, [(0, 1)]), **limit).times.max() <= min(limit.values())


def test_a_precision_sets_the_shots():
    coarse, fine = (plan_of(gate_layer(2, [(0, 1)]), budget={"precision": p}) for p in (2e-3, 1e-3))
    assert fine.shots == pytest.approx(4 * coarse.shots, rel=0.05) and fine.expected_error < 1e-3


def test_a_layer_that_no_echo_undoes_gets_the_general_plan():
    layer = gate_layer(2, [(0, 1)])
    layer.ry(0.4, 0)
    layer.rx(0.3, 0)
    assert "layer_noise" not in plan_of(layer, max_repeats=8).protocol
