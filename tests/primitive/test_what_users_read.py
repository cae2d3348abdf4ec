"""Printed results and messages say enough to be read correctly."""

import pytest
from qiskit.quantum_info import SparsePauliOp
from qiskit_ibm_runtime.fake_provider import FakeBoston

from qiskit_hamlearn import (
    AerMPSSampler,
    DeviceTwin,
    Dissipator,
    HamiltonianLearner,
    IdleEvolution,
    Model,
    TrotterEvolution,
    analyze,
    compare,
    models,
    to_openqasm,
)
from qiskit_hamlearn.model.dissipators import pauli_name

HIDDEN = SparsePauliOp(["X", "Z"], [0.7, -0.4])


def learned(model, seed):
    learner = HamiltonianLearner(AerMPSSampler(seed=seed), seed=seed)
    return learner.run([(TrotterEvolution(HIDDEN), model)], shots=10_000).result()[0]


def test_a_printed_plan_and_result_name_their_units_and_physical_qubits():
    backend, qubits = FakeBoston(), [10, 11]
    pub = IdleEvolution(backend, qubits), models.idle(backend, qubits)
    learner = HamiltonianLearner(DeviceTwin(backend, seed=1), seed=1)
    assert "rad/s" in repr(learner.plan(pub, shots=5000))
    title = repr(learner.run([pub], shots=5000).result()[0]).splitlines()[0]
    assert "rad/s" in title and "physical qubits 10, 11" in title


def test_a_pauli_error_is_named_by_the_qubit_of_each_letter():
    error = Dissipator.pauli("XZ", [4, 7], bound=1)
    assert pauli_name(error, error.qubits) == "pauli Z4 X7"
    assert pauli_name(Dissipator.relaxation(4, bound=1), [4]) is None


def test_a_comparison_warns_of_the_same_shots_and_of_no_others():
    first, second = (learned(Model(HIDDEN, bound=1), seed) for seed in (1, 2))
    assert any("same shots" in note for note in compare(first, analyze(first.record)).notes)
    assert not any("same shots" in note for note in compare(first, second).notes)


def test_values_under_a_widened_bound_are_not_called_safe():
    found = {finding.code: finding for finding in learned(Model(HIDDEN, bound=0.3), 1).findings}
    assert found["bound_widened"].warning and "aliases" in found["bound_widened"].message


def test_a_fit_that_misfits_gives_no_advice_on_its_bound():
    record = learned(Model(HIDDEN, bound=10), 1).record
    assert "bound_too_large" in [finding.code for finding in analyze(record).findings]
    codes = [finding.code for finding in analyze(record, Model(["X"], bound=10)).findings]
    assert "misfit" in codes and "bound_too_large" not in codes


def test_an_export_without_counts_asks_for_them(tmp_path):
    pub = TrotterEvolution(HIDDEN), Model(HIDDEN, bound=1)
    to_openqasm(HamiltonianLearner(seed=1).plan(pub, shots=2000), tmp_path)
    with pytest.raises(ValueError, match="Enter the counts"):
        analyze(tmp_path)
