"""Both predictors of noisy gates against a density matrix, and their derivatives against differences."""

import pickle
from dataclasses import replace
from functools import cache, reduce
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator, Pauli, SparsePauliOp
from qiskit_ibm_runtime.fake_provider import FakeKolkataV2

from qiskit_hamlearn import Dissipator, LayerEvolution, Model, TrotterEvolution, best_patch, models
from qiskit_hamlearn.execution.compiling import Device
from qiskit_hamlearn.execution.native import with_gates
from qiskit_hamlearn.experiment.sequence import PLAIN, Rotation, Segment, Sequence
from qiskit_hamlearn.experiment.settings import Settings
from qiskit_hamlearn.predictors.base import Effort
from qiskit_hamlearn.predictors.blocks.predictor import BlockPredictor
from qiskit_hamlearn.predictors.blocks.whole import WholePredictor, _legs
from qiskit_hamlearn.predictors.dynamics import Flip
from qiskit_hamlearn.theory.effects.base import Scene
from qiskit_hamlearn.theory.readings import Readings, supports_of
from qiskit_hamlearn.theory.theory import Theory
from tests.oracles import random_hamiltonian

BACKEND = FakeKolkataV2()
TERMS = ["IIIZY", "IIXXI", "IZIZI", "YZIII", "IIIIX", "IIYII", "ZIIII"]
LAYOUT = (0, 1, 2, 4, 7)
FINE = Effort(derivative_threshold=1e-5)
CYCLE = Sequence((Segment(0.5, (Rotation(0, 1), Rotation(3, 2, 0.7))), Segment(0.5, (Rotation(2, 3),))), 2, 1)


def problem(evolution, model, layout, bodies, states, *, count=12):
    """Return the dynamics, values with coherent errors of 3 mrad, and rows."""
    rng, shape = np.random.default_rng(1), (count, model.num_qubits)
    bound = evolution.bind(num_qubits=model.num_qubits, scale=1.0, backend=BACKEND, smooth=False)
    process = with_gates(bound, model, None, Device(BACKEND, None, layout, {})).described()
    axes, signs = (np.resize(rng.choice(own, (states, shape[1])), shape) for own in ([1, 2, 3], [-1, 1]))
    sequences, times = zip(*(bodies[row // states % len(bodies)] for row in range(count)), strict=True)
    ones = np.ones(count)
    settings = Settings(np.array(times), axes, signs, rng.integers(1, 4, shape), ones, ones, list(sequences))
    theory = Theory(Scene(model, process, settings, max(times)))
    parameters = theory.layout.typical + rng.uniform(0, 0.003, theory.layout.size)
    parameters[theory.coeffs] += rng.uniform(-1, 1, len(theory.bounds)) * theory.bounds
    return theory.dynamics, theory.values(parameters), Readings.of(settings, supports_of(model)).rows


@cache
def case(name):
    if name == "layer":
        layer = QuantumCircuit(5)
        layer.ry(0.5, range(5))
        layer.rzx(0.7, 1, 0)
        layer.cz([1, 3], [2, 4])
        layer.rzz(0.4, 1, 3)
        terms = models.layer(layer, noise_weight=0)
        jumps = [
            Dissipator(SparsePauliOp(["X", "Y"], [5, 5j]), [2], bound=0.1),
            Dissipator(SparsePauliOp(["XZ", "YI"], [1, 0.5j]), [3, 1], bound=0.1),
        ]
        model = Model(terms.terms, bound=0.02, nominal=terms.nominal, dissipators=jumps)
        return problem(LayerEvolution(layer), model, LAYOUT, [(PLAIN, 0.0), (PLAIN, 1.0), (PLAIN, 3.0)], 2)
    model = Model(TERMS, bound=1)
    bodies = [(Sequence(steps=1), 0.8), (Sequence(steps=2), 1.5)] if name == "steps" else [(CYCLE, 1.2)]
    return problem(TrotterEvolution(random_hamiltonian(model, 0)), model, LAYOUT, bodies, 2, count=4)


def dense_means(dynamics, values, rows):
    """Sum the Taylor series of each stage's whole Lindbladian."""
    width, settings = dynamics.model.num_qubits, rows.settings

    def pauli(factors):
        letters = dict(factors)
        return Pauli("".join("IXYZ"[letters.get(q, 0)] for q in reversed(range(width)))).to_matrix()

    def lindbladian(stage):
        hamiltonian, jumps = np.zeros((2**width,) * 2, complex), []
        for index, weight in dynamics.stages[stage].items():
            own, rate = dynamics.generators[index], weight * values[index]
            if own.letters:
                hamiltonian += rate * pauli(zip(own.qubits, own.letters, strict=True))
            for jump in own.jumps:
                wide = Operator(np.eye(2**width)).compose(Operator(jump), qargs=own.qubits).data
                hamiltonian -= 0.5j * rate * wide.conj().T @ wide
                jumps.append((rate * wide, wide.conj().T))
        return lambda rho: (
            -1j * (hamiltonian @ rho - rho @ hamiltonian.conj().T) + sum(a @ rho @ b for a, b in jumps)
        )

    stages, means = cache(lindbladian), np.zeros(len(rows))
    bodies, body_of = settings.bodies()
    vectors = settings.prep_vectors() * (1 - 2 * values[dynamics.preparation])[:, None]
    for setting, own in enumerate(vectors):
        parts = [np.array([[1 + z, x - 1j * y], [x + 1j * y, 1 - z]]) / 2 for x, y, z in own[::-1]]
        rho, schedule = reduce(np.kron, parts), dynamics.schedule(bodies[body_of[setting]])
        for step in schedule.first + schedule.cycle * schedule.repeats + schedule.last:
            if isinstance(step, Flip):
                rho = pauli(step.paulis) @ rho @ pauli(step.paulis)
                continue
            term, order = rho, 0
            while np.abs(term).max() > 1e-10:
                order += 1
                term = stages(step.stage)(term) * step.duration / order
                rho = rho + term
        for row in np.flatnonzero(rows.setting == setting):
            factors = ((q, settings.bases[setting, q]) for q in rows.supports[rows.support[row]])
            means[row] = np.trace(rho @ pauli(factors)).real
    return means


@pytest.mark.parametrize("name", ["steps", "cycle", "layer"])
def test_means_agree_with_a_density_matrix(name):
    dynamics, values, rows = case(name)
    exact = dense_means(dynamics, values, rows)
    assert np.ptp(exact) > 0.5
    for kind in (BlockPredictor, WholePredictor):
        means = kind(dynamics).predict(values, rows, tolerance=1e-6, jacobian=False).means
        # The order of the errors within a stage matters in their products.
        np.testing.assert_allclose(means, exact, atol=8e-4)


@pytest.mark.parametrize("kind", [BlockPredictor, WholePredictor])
@pytest.mark.parametrize("name", ["steps", "cycle", "layer"])
def test_derivatives_agree_with_finite_differences(kind, name):
    dynamics, values, rows = case(name)
    predictor, rng = kind(dynamics, FINE), np.random.default_rng(2)
    jacobian = predictor.predict(values, rows, tolerance=1e-6).jacobian
    free = np.r_[dynamics.learned, np.ones(dynamics.model.num_qubits), 0] > 0
    for chosen in np.array_split(np.flatnonzero(free), 8):
        step = np.zeros(len(values))
        step[chosen] = 1e-3 * rng.choice([-1, 1], len(chosen))
        up, down = (
            predictor.predict(values + s, rows, tolerance=1e-6, jacobian=False).means for s in (step, -step)
        )
        np.testing.assert_allclose(jacobian @ step, (up - down) / 2, atol=0.01 * np.abs(up - down).max())


def test_tilted_preparations():
    dynamics, values, rows = case("steps")
    angles = np.random.default_rng(3).uniform(0, 3, (*rows.settings.axes.shape, 2))
    tilted = replace(
        rows, settings=replace(rows.settings, prep_angles=angles, signs=abs(rows.settings.signs))
    )
    exact = dense_means(dynamics, values, tilted)
    for kind in (BlockPredictor, WholePredictor):
        np.testing.assert_allclose(
            kind(dynamics).predict(values, tilted, tolerance=1e-6).means, exact, atol=8e-4
        )


@cache
def chip():
    graph, layout = best_patch(BACKEND, 20)
    model = models.tfim(graph)
    assert not nx.is_tree(nx.Graph(list(graph))) or max(map(len, model.terms_on)) > 3
    bodies = [(Sequence(steps=2), 3.0), (Sequence(steps=8), 0.3)]
    return problem(TrotterEvolution(random_hamiltonian(model, 0)), model, tuple(layout), bodies, 20, count=40)


def test_truncation_keeps_its_tolerance_on_a_lattice():
    dynamics, values, rows = chip()
    exact = BlockPredictor(dynamics, Effort(derivative_threshold=0.002)).predict(values, rows, tolerance=1e-4)
    for tolerance in (0.02, 0.002):
        rough = BlockPredictor(dynamics).predict(values, rows, tolerance=tolerance)
        assert 0 < np.std(rough.means - exact.means) < tolerance
    assert 0 < np.std((rough.jacobian - exact.jacobian).toarray()) < 0.14 * np.std(exact.jacobian.toarray())


def test_too_many_strings_are_reported():
    dynamics, values, rows = chip()
    prediction = BlockPredictor(dynamics, Effort(max_strings=1)).predict(values, rows, tolerance=1e-3)
    assert prediction.saturated and np.isnan(prediction.means).all()


@pytest.mark.parametrize("kind", [BlockPredictor, WholePredictor])
def test_tasks_can_travel_to_another_process(kind):
    dynamics, values, rows = case("layer")

    def elsewhere(run, tasks):
        return [pickle.loads(pickle.dumps(run))(pickle.loads(pickle.dumps(task))) for task in tasks]

    here, there = (
        kind(dynamics).predict(values, rows, tolerance=1e-3, executor=executor)
        for executor in (None, SimpleNamespace(map=elsewhere))
    )
    assert np.array_equal(here.means, there.means) and (here.jacobian != there.jacobian).nnz == 0


def test_few_states_on_few_qubits_are_cheapest_whole():
    layer = QuantumCircuit(7)
    for pair in [(0, 1), (2, 3), (4, 5), (1, 2), (3, 4), (5, 6)]:
        layer.rxx(0.5, *pair)
        layer.rzz(0.3, *pair)
    model, layout = models.layer(layer, noise_weight=0), (0, 1, 4, 7, 10, 12, 15)
    depths = [(PLAIN, float(depth)) for depth in range(1, 16)]
    for states, cheapest in ((1, WholePredictor), (60, BlockPredictor)):
        dynamics, values, rows = problem(LayerEvolution(layer), model, layout, depths, states, count=900)
        kinds = BlockPredictor, WholePredictor
        assert min(kinds, key=lambda kind: kind.seconds(dynamics, rows.settings, values)) is cheapest


@given(st.lists(st.lists(st.integers(2, 3), max_size=5), min_size=1, max_size=6))
def test_each_circuit_is_run_whole_whatever_it_shares(ways):
    def circuit(blocks):
        blocks = np.array(blocks, dtype=int)
        return SimpleNamespace(
            start=np.zeros(5), first=np.arange(2), low=0 * blocks, high=0 * blocks + 1, block=blocks
        )

    saved = []
    for way, leg in zip(ways, _legs([circuit(way) for way in ways]), strict=True):
        saved = saved * leg.resumes + leg.shared[:, 2].tolist()
        assert saved + leg.rest[:, 2].tolist() == way
