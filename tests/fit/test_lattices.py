"""A patch of a chip from its plan to its result, on the rough twin."""

import re

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp
from qiskit_ibm_runtime.fake_provider import FakeBoston, FakeKolkataV2, FakeManilaV2

import qiskit_hamlearn as hl
from qiskit_hamlearn import compiled, progress
from qiskit_hamlearn.fit.solve import journal
from qiskit_hamlearn.theory.theory import Theory
from tests.oracles import random_hamiltonian


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    graph, layout = hl.best_patch(backend := FakeBoston(), 12)
    model, store, notes = hl.models.tfim(graph), tmp_path_factory.mktemp("store"), []
    hamiltonian = random_hamiltonian(model, 3)
    twin = hl.DeviceTwin(backend, seed=3, rough=True)
    learner = hl.HamiltonianLearner(twin, layout=layout, seed=3, store=store)
    pub = hl.TrotterEvolution(hamiltonian), model
    with progress.listening(notes.append):
        plan = learner.plan(pub, shots=20_000)
        result = learner.run([pub], shots=20_000).result()[0]
    return plan, result, hamiltonian.coeffs.real, store, notes


def test_a_branched_patch_is_learned_as_planned(run):
    plan, result, true, *_ = run
    assert max(map(len, result.model.terms_on)) == 4 and result.warnings == []
    errors = np.hypot(result.data.stds, result.data.bias)
    assert (np.abs(result.data.coeffs - true) < 4.5 * errors).all()
    assert 0.5 < 2.3 * errors.max() / plan.expected_error < 2


def test_the_plan_shows_its_circuits_and_its_analysis(run):
    plan, edges = run[0], 11
    steps = max(sequence.steps or 0 for sequence in plan.settings.sequences)
    assert plan.two_qubit_gates == 2 * edges * steps and plan.depth > 6 * steps
    assert f"depth {plan.depth:,}" in repr(plan) and 0 < plan.analysis_seconds < 60


def test_a_plan_for_a_simulator_has_a_size_too():
    model = hl.models.tfim(3)
    pub = hl.TrotterEvolution(random_hamiltonian(model, 0), steps=3), model
    assert hl.HamiltonianLearner(hl.AerMPSSampler()).plan(pub, shots=5000).two_qubit_gates == 6


def test_the_plan_knows_the_chosen_qubits_readout():
    model, errors = hl.Model(["ZZ", "IX", "XI"], bound=1), []
    for readout in (0.01, 0.3):
        backend = FakeManilaV2()
        backend.target["measure"][1,].error = readout
        learner = hl.HamiltonianLearner(hl.DeviceTwin(backend), layout=[0, 1], seed=0)
        errors.append(learner.plan((hl.TrotterEvolution(random_hamiltonian(model, 0)), model)).expected_error)
    assert errors[1] > 1.2 * errors[0]


def test_fixed_couplers_get_shallow_references_and_a_note():
    """Their static ZZ turns by 0.3 rad in a step, so a deep reference would land on an alias."""
    graph, layout = hl.best_patch(backend := FakeKolkataV2(), 6)
    model = hl.models.tfim(graph)
    hamiltonian = random_hamiltonian(model, 0)
    learner = hl.HamiltonianLearner(hl.DeviceTwin(backend, seed=0, rough=True), layout=layout, seed=0)
    pub = hl.TrotterEvolution(hamiltonian), model
    assert any("third qubit" in note for note in learner.plan(pub, shots=20_000).notes)
    assert (
        np.abs(learner.run([pub], shots=20_000).result()[0].data.coeffs - hamiltonian.coeffs.real).max()
        < 0.04
    )


def test_progress_names_the_stages_and_the_time_left(run):
    for stage in ("Planning", "Fitting the times up to", "Fitting all the data"):
        assert any(re.fullmatch(rf"{stage}.*, about \d+ (s|min) left", note) for note in run[-1])


def test_compiling_is_announced():
    def new():
        return 1

    new.__module__, notes = "qiskit_hamlearn.new", []
    with progress.listening(notes.append, "Fitting"):
        assert compiled.njit(new)() == compiled.njit(lambda: 1)()
    assert notes == [compiled.COMPILING, "Fitting"]


def test_a_stopped_fit_of_a_store_goes_on(run, monkeypatch, caplog):
    _, result, _, store, _ = run
    forecast, calls, limit = Theory.forecast, [], [np.inf]

    def counted(*args, **kwargs):
        calls.append(1)
        if len(calls) > limit[0]:
            raise KeyboardInterrupt
        return forecast(*args, **kwargs)

    def predictions(stop=np.inf):
        calls.clear()
        limit[0] = stop
        again = hl.analyze(store)
        assert (np.abs(again.data.coeffs - result.data.coeffs) < result.data.stds).all()
        assert not (store / journal.FILE).exists()
        return len(calls)

    monkeypatch.setattr(Theory, "forecast", counted)
    monkeypatch.setattr(journal, "SECONDS_BETWEEN_WRITES", 0.0)
    (store / journal.FILE).write_bytes(b"damaged")
    whole = predictions()
    assert "starts from its beginning" in caplog.text
    with pytest.raises(KeyboardInterrupt):
        predictions(stop=whole - 1)
    assert predictions() <= whole - 4


def test_a_weak_term_of_the_steps_is_named_on_many_qubits():
    model = hl.models.tfim(14)
    extra = SparsePauliOp.from_sparse_list([("YY", [2, 3], 0.05)], 14)
    pub = hl.TrotterEvolution(random_hamiltonian(model, 1) + extra, steps=2), model
    result = hl.HamiltonianLearner(hl.AerMPSSampler(seed=1), seed=1).run([pub], shots=20_000).result()[0]
    assert list(result.missing_terms) == extra.paulis.to_labels()


def test_a_store_remembers_that_its_simulation_was_approximate(tmp_path, monkeypatch, no_analysis):
    def rough(sweeps, metadata):
        metadata["simulation_error"] = 0.05

    monkeypatch.setattr("qiskit_hamlearn.simulators.twin.sampler.report_error", rough)
    model = hl.models.tfim(2)
    for _ in range(2):
        learner = hl.HamiltonianLearner(hl.DeviceTwin(FakeManilaV2()), seed=0, store=tmp_path)
        record = learner.run(
            [(hl.TrotterEvolution(random_hamiltonian(model, 0)), model)], shots=3000
        ).result()[0]
        assert any("approximate" in note for note in record.notes)


def test_a_term_that_the_model_lacks_is_named(run):
    result = run[1]
    lacking = result.model.terms[
        int(np.argmax(np.abs(run[2]) * [term.count("X") for term in result.model.terms]))
    ]
    fewer = hl.Model([term for term in result.model.terms if term != lacking], bound=1)
    assert lacking in hl.analyze(result.record, fewer).missing_terms
