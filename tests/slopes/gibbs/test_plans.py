import math
from itertools import combinations, product

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qiskit_hamlearn import Dissipator, Model, ProtocolOptions, models
from qiskit_hamlearn.experiment.plan import Request
from qiskit_hamlearn.experiment.thermal_bases import check_bases, partitions_and_bases
from qiskit_hamlearn.methods import method_named
from qiskit_hamlearn.model.graph import degree
from qiskit_hamlearn.slopes.gibbs.guaranteed import gibbs_bound
from tests.oracles import random_hamiltonian
from tests.thermal_oracles import GIBBS, thermal_means


def plan(model, method, options=None, **budget):
    return method_named(method).plan(Request(model, process=GIBBS, **budget), options)


@given(
    st.sets(st.text("IXYZ", min_size=4, max_size=4).filter(lambda s: s != "IIII"), min_size=1, max_size=12)
)
def test_each_basis_reads_its_partition(labels):
    model = Model(sorted(labels), bound=1.0)
    partitions, bases = partitions_and_bases(model)
    assert sorted(term for partition in partitions for term in partition) == list(range(len(labels)))
    assert len(partitions) <= degree(model) + 1
    for partition, basis in zip(partitions, bases, strict=True):
        label = "".join("IXYZ"[letter] for letter in basis[::-1])
        assert all(a in ("I", b) for term in partition for a, b in zip(model.terms[term], label, strict=True))


@pytest.mark.parametrize(
    ("model", "count"), [(models.tfim(80), 2), (models.xyz(9), 3), (models.two_local(7), 9)]
)
def test_colours_are_merged(model, count):
    assert len(partitions_and_bases(model)[0]) == count < degree(model)


def test_spare_qubits_read_more_terms():
    _, bases = partitions_and_bases(Model(["IX", "IY", "YI"], bound=1.0))
    assert bases[:, 1].tolist() == [2, 2]


@pytest.mark.parametrize("graph", [nx.path_graph(5), nx.cycle_graph(5), nx.complete_graph(6)])
def test_check_bases_read_every_pair(graph):
    bases = check_bases(models.tfim(graph))
    for edge in graph.edges:
        assert set(map(tuple, bases[:, edge].tolist())) == set(product((1, 2, 3), repeat=2))


@pytest.mark.parametrize("method", ["fit", "chebyshev"])
def test_plans_spend_the_budget_on_thermal_states_and_calibration(method):
    found = plan(models.tfim(30), method, shots=100_003)
    settings, thermal = found.settings, found.settings.times > 0
    assert found.shots == 100_003
    assert not settings.axes[thermal].any()
    assert sorted(settings.signs[~thermal, 0]) == [-1, 1]
    assert 0.4 < found.times.max() < 1.5


@pytest.mark.parametrize("method", ["fit", "chebyshev", "guaranteed"])
def test_beta_scales_with_the_inverse_bound(method):
    unit, large = (plan(models.tfim(4, bound=bound), method, precision=0.05 * bound) for bound in (1.0, 1e6))
    np.testing.assert_allclose(large.times * 1e6, unit.times, rtol=1e-6)
    assert large.shots == pytest.approx(unit.shots, rel=1e-3)


@pytest.mark.parametrize("method", ["fit", "chebyshev", "guaranteed"])
def test_too_few_shots_says_how_many_suffice(method):
    with pytest.raises(ValueError, match="too few") as refusal:
        plan(models.tfim(3), method, shots=10)
    needed = int(
        str(refusal.value).split("needs")[1].replace("at least", "").split()[0].strip(".").replace(",", "")
    )
    assert plan(models.tfim(3), method, shots=needed).shots <= needed


@pytest.mark.parametrize("method", ["fit", "chebyshev", "guaranteed"])
def test_what_cannot_be_planned_is_refused(method):
    noisy = Model(["Z"], bound=1.0, dissipators=[Dissipator.relaxation(0, bound=0.1)])
    with pytest.raises(ValueError, match="dissipators"):
        plan(noisy, method, shots=10_000)
    for precision in (1e-12, 1e-300):
        with pytest.raises(ValueError, match="coarser"):
            plan(models.tfim(3), method, precision=precision)


def test_a_lattice_gets_a_beta_that_its_clusters_can_follow():
    small, large = (nx.convert_node_labels_to_integers(nx.grid_2d_graph(n, n)) for n in (3, 5))
    assert (
        plan(models.tfim(large), "fit", shots=10**6).times
        < 0.6 * plan(models.tfim(small), "fit", shots=10**6).times
    )


def test_the_options_are_followed():
    options = ProtocolOptions(
        num_nodes=3, max_time=0.5, through_origin=False, allocate_shots=False, parallel=False
    )
    found = plan(models.tfim(3), "chebyshev", options, shots=100_000)
    np.testing.assert_allclose(found.times, 0.25 * (1 - np.cos(np.array([1, 3, 5]) * np.pi / 6)))
    assert len(found.partitions) == 5
    assert np.ptp(found.settings.shots[found.settings.times > 0]) < 20
    with pytest.raises(ValueError, match="time evolution only"):
        plan(models.tfim(3), "chebyshev", ProtocolOptions(backward_time=True), shots=100_000)


def test_the_prescription_is_the_papers():
    found = plan(models.tfim(80), "guaranteed", precision=0.1, failure_probability=0.15)
    a, nodes, shots, groups = (
        found.protocol[k] for k in ("max_time", "num_nodes", "shots_per_node", "num_groups")
    )
    bias = nodes**2 * (nodes + 1) * (a / 4) ** (nodes - 1) * (2 * math.e**2 * (4**2 - 1)) ** (nodes + 1)
    # The slope is −θ: there is no factor 2, as there is for time evolution.
    assert shots == pytest.approx(34 * 8 * nodes**4 / (5 * a**2) / (0.1 - bias) ** 2, rel=1e-6)
    assert groups == math.ceil(2 * math.log(2 * 159 / 0.15))
    assert found.shots == 2 * shots * nodes * groups
    assert "beta = 0 only" in repr(found)
    heuristic = plan(models.tfim(80), "guaranteed", ProtocolOptions(mean_degree=True), precision=0.1)
    assert heuristic.shots < found.shots / 10
    assert "not proved" in repr(heuristic)


def test_the_derivative_bound_holds_at_zero():
    model = models.tfim(4)
    betas = np.linspace(-0.2, 0.2, 13)
    means = [thermal_means(random_hamiltonian(model, seed=1), beta, model.terms) for beta in betas]
    series = np.polynomial.polynomial.polyfit(betas, means, 8)
    for order in (1, 3, 5):
        assert (
            0.01 < np.abs(series[order]).max() * math.factorial(order) < math.exp(gibbs_bound(4, 1.0)(order))
        )


@pytest.mark.parametrize("width", [3, 4, 5])
def test_on_a_few_qubits_the_check_bases_read_uncoupled_pairs_too(width):
    bases = check_bases(models.tfim(width))
    for pair in combinations(range(width), 2):
        assert len(np.unique(bases[:, pair], axis=0)) == 9


@pytest.mark.parametrize("width", [3, 4, 5])
def test_shots_too_few_for_all_pairs_read_the_coupled_ones(width):
    """Nine bases and two calibrations of 20 shots each."""
    few, enough = (plan(models.tfim(width), "fit", shots=shots) for shots in (220, 400))
    assert few.shots == 220 and "only coupled qubits" in few.notes[0] and not enough.notes
    for made, pairs in [(few, nx.path_graph(width).edges), (enough, combinations(range(width), 2))]:
        assert all(len(np.unique(made.settings.bases[:, pair], axis=0)) == 9 for pair in pairs)
    with pytest.raises(ValueError, match="at least 220"):
        plan(models.tfim(width), "fit", shots=219)
