from concurrent.futures import ThreadPoolExecutor
from itertools import combinations

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import SparsePauliOp

from qiskit_hamlearn import Model, models
from qiskit_hamlearn.experiment.settings import Settings
from qiskit_hamlearn.model.paulis import label_of
from qiskit_hamlearn.predictors.base import Rows
from qiskit_hamlearn.predictors.dynamics import Dynamics
from qiskit_hamlearn.predictors.thermal.clusters import cluster_size, expansions, is_exact
from qiskit_hamlearn.predictors.thermal.expansion import ClusterExpansion
from qiskit_hamlearn.predictors.thermal.predictor import ThermalPredictor
from qiskit_hamlearn.slopes.gibbs.weights import coefficient_weights, is_odd
from tests.oracles import random_hamiltonian
from tests.thermal_oracles import GIBBS, chain, gibbs_state, random_model, thermal_means


def grid(rows, columns):
    return nx.convert_node_labels_to_integers(nx.grid_2d_graph(rows, columns))


def all_rows(betas, bases, supports):
    ones = np.ones_like(bases)
    settings = Settings(betas, 0 * ones, ones, bases, ones[:, 0], -ones[:, 0])
    support, setting = np.divmod(np.arange(len(supports) * len(betas)), len(betas))
    return Rows(settings, tuple(supports), support, setting)


def random_rows(model, betas, seed):
    bases = np.random.default_rng(seed).integers(1, 4, (len(betas), model.num_qubits))
    return all_rows(
        np.array(betas), bases, sorted({*model.supports, *[(q,) for q in range(model.num_qubits)]})
    )


def exact_rows(hamiltonian, rows):
    means = np.zeros(len(rows))
    for beta in np.unique(rows.settings.times):
        chosen = np.flatnonzero(rows.settings.times[rows.setting] == beta)
        factors = [
            [(q, rows.settings.bases[rows.setting[i], q]) for q in rows.supports[rows.support[i]]]
            for i in chosen
        ]
        means[chosen] = thermal_means(
            hamiltonian, beta, [label_of(f, hamiltonian.num_qubits) for f in factors]
        )
    return means


def predictor_of(model):
    return ThermalPredictor(Dynamics.of(model, GIBBS))


def values_of(hamiltonian):
    return np.concatenate([hamiltonian.coeffs.real, np.zeros(hamiltonian.num_qubits + 1)])


@pytest.mark.parametrize("seed", range(3))
def test_predictions_and_derivatives_agree_with_expm(seed):
    model = random_model(5, 12, seed)
    hamiltonian, rows = random_hamiltonian(model, seed), random_rows(model, [0.4] * 6 + [1.1] * 6, seed)
    prediction = predictor_of(model).predict(values_of(hamiltonian), rows, tolerance=1e-9)
    exact = exact_rows(hamiltonian, rows)
    assert np.ptp(exact) > 0.5
    np.testing.assert_allclose(prediction.means, exact, atol=1e-9)
    step = 1e-5 * random_hamiltonian(model, 100 + seed)
    change = (exact_rows(hamiltonian + step, rows) - exact_rows(hamiltonian - step, rows)) / 2
    np.testing.assert_allclose(prediction.jacobian @ values_of(step), change, atol=1e-11)


def test_derivatives_hold_where_all_energies_coincide():
    model = models.two_local(3)
    expansion = ClusterExpansion(model.factors, model.factors)
    jacobian = expansion.jacobian(np.zeros(model.num_terms), 0.7, 0)
    np.testing.assert_allclose(jacobian.toarray(), -0.7 * np.eye(model.num_terms), atol=1e-12)


@pytest.mark.parametrize("patterns", [["Y", "Z", "XX", "ZZ", "XY"], ["X", "ZZ", "XZY"]])
def test_truncation_meets_its_tolerance(patterns):
    hamiltonian = chain(9, patterns, seed=1)
    model = Model(hamiltonian, bound=1.0)
    rows = random_rows(model, [0.8] * 9, seed=2)
    exact, predictor, errors = exact_rows(hamiltonian, rows), predictor_of(model), []
    for tolerance in (0.1, 1e-3, 1e-9):
        prediction = predictor.predict(values_of(hamiltonian), rows, tolerance=tolerance, jacobian=False)
        errors.append(np.abs(prediction.means - exact).max())
        assert errors[-1] < tolerance
        assert not prediction.saturated
    assert errors[0] > 1e-6  # something was really cut off


def test_a_lattice_too_cold_for_its_clusters_says_so():
    """With no field, clusters of four and five qubits agree, though both miss the longer loops."""
    lattice = grid(4, 4)
    model = Model(models.tfim(lattice).terms[: len(lattice.edges)], bound=1.0)
    values = np.concatenate([-np.ones(model.num_terms), np.zeros(16)])
    spins = 1 - 2 * (np.arange(2**16)[:, None] >> np.arange(16) & 1).astype(np.int8)
    bonds = spins[:, model.supports].prod(axis=2)
    for beta, saturated in [(0.1, False), (0.4, True)]:
        rows = all_rows(np.array([beta]), np.full((1, 16), 3), model.supports)
        prediction = predictor_of(model).predict(values, rows, tolerance=1e-3, jacobian=False)
        exact = np.average(bonds, axis=0, weights=np.exp(beta * bonds.sum(axis=1)))
        assert prediction.saturated == saturated == (np.abs(prediction.means - exact).max() > 1e-3)


@pytest.mark.parametrize(("width", "saturated"), [(9, False), (12, True), (40, False)])
def test_a_ring_is_not_taken_for_a_chain(width, saturated):
    model = Model(models.tfim(nx.cycle_graph(width)).terms[:width], bound=1.0)
    rows = all_rows(np.array([0.9]), np.full((1, width), 3), model.supports)
    prediction = predictor_of(model).predict(-np.ones(2 * width), rows, tolerance=1e-3, jacobian=False)
    link = np.tanh(0.9)
    error = np.abs(prediction.means - (link + link ** (width - 1)) / (1 + link**width)).max()
    assert prediction.saturated == saturated == (error > 1e-3)


def test_a_long_chain_gives_the_same_on_an_executor():
    hamiltonian = chain(60, ["ZZ"], seed=3)
    model = Model(hamiltonian, bound=1.0)
    rows = all_rows(np.array([0.9]), np.full((1, 60), 3), model.supports)
    with ThreadPoolExecutor(2) as executor:
        prediction = predictor_of(model).predict(
            values_of(hamiltonian), rows, tolerance=1e-6, executor=executor
        )
    exact = -np.tanh(0.9 * hamiltonian.coeffs.real)
    np.testing.assert_allclose(prediction.means, exact, atol=1e-12)
    np.testing.assert_allclose(
        prediction.jacobian.toarray()[:, :59], np.diag(0.9 * (exact**2 - 1)), atol=1e-12
    )


def test_time_zero_holds_the_product_state():
    settings = Settings([0.0, 0.0], [[3, 1], [3, 3]], [[-1, 1], [-1, -1]], [[3, 3], [3, 3]], [1, 1], [-1, -1])
    rows = Rows(settings, ((0,), (1,), (0, 1)), np.repeat([0, 1, 2], 2), np.tile([0, 1], 3))
    prediction = predictor_of(Model(["ZZ"], bound=1.0)).predict(np.ones(4), rows, tolerance=1e-3)
    assert prediction.means.tolist() == [-1, -1, 0, -1, 0, 1]
    assert prediction.jacobian.shape == (6, 4)
    assert prediction.jacobian.nnz == 0


@given(st.sets(st.frozensets(st.integers(0, 11), min_size=1, max_size=3), min_size=1, max_size=12))
def test_the_weights_count_every_linked_pair_once(supports):
    linked = {a | b for a, b in combinations(supports, 2) if a & b}
    for weights in expansions(supports, max_size=6):
        for cluster in supports | {union for union in linked if len(union) <= cluster_size(weights)}:
            assert sum(weight for larger, weight in weights.items() if cluster <= larger) == 1


def test_the_clusters_grow_linearly_and_stop():
    short, long = (expansions(map(frozenset, models.tfim(n).supports))[-1] for n in (40, 400))
    assert cluster_size(short) == cluster_size(long)
    assert len(long) < 2 * 400
    dense = expansions(map(frozenset, combinations(range(60), 2)))
    assert not is_exact(dense[-1])
    assert len(dense[-1]) < 400 * 60


def test_a_term_too_wide_for_a_cluster_is_refused():
    model = Model(["Z" * 11], bound=1.0)
    with pytest.raises(ValueError, match="11 qubits"):
        ClusterExpansion(model.factors, model.factors)


@given(st.sets(st.text("IXYZ", min_size=3, max_size=3).filter(lambda s: s != "III"), min_size=1, max_size=7))
def test_odd_models_have_odd_expectations(labels):
    model = Model(sorted(labels), bound=1.0)
    hamiltonian = random_hamiltonian(model, seed=0)
    even_part = thermal_means(hamiltonian, 1.0, model.terms) + thermal_means(hamiltonian, -1.0, model.terms)
    assert not is_odd(model) or np.abs(even_part).max() < 1e-12


def test_which_models_are_odd():
    assert is_odd(models.tfim(grid(3, 4)))
    assert is_odd(Model(["X", "Y", "Z"], bound=1.0))  # only with the transposition
    assert not is_odd(models.tfim(nx.cycle_graph(3)))
    assert not is_odd(models.xyz(2))


@pytest.mark.parametrize(("odd", "powers"), [(False, 3), (True, 2)])
def test_the_slope_is_minus_theta(odd, powers):
    hamiltonian = SparsePauliOp(["IX", "YI", "ZZ"], [0.3, -0.8, 0.5])
    betas = np.array([0.01, 0.02, 0.04])
    means = [thermal_means(hamiltonian, beta, hamiltonian.paulis.to_labels()) for beta in betas]
    assert gibbs_state(SparsePauliOp("Z"), 1.0)[1, 1].real > 0.5  # the lower energy is the likelier
    weights = coefficient_weights(betas, np.ones(3), powers=powers, odd=odd)
    np.testing.assert_allclose(weights @ means, hamiltonian.coeffs.real, atol=1e-5)
