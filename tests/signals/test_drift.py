"""The checks for coefficients that drift during the evolution, and for leakage."""

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp

from qiskit_hamlearn import AerMPSSampler, HamiltonianLearner, Model, TrotterEvolution, analyze, models
from qiskit_hamlearn.records.arguments import record_for
from tests.oracles import random_hamiltonian
from tests.signal_oracle import black_box, distribution, operator, propagator


def learn(evolution, model, shots=100_000, **options):
    learner = HamiltonianLearner(AerMPSSampler(seed=1), seed=1, **options)
    return learner.run([(evolution, model)], shots=shots).result()[0]


def coded(result, code):
    return [finding for finding in result.findings if finding.code == code]


@pytest.mark.parametrize(
    ("model", "term"),
    [
        (models.tfim(3, bound=1), "IXI"),
        (models.xyz(2, bound=1), "YY"),
        (Model(["ZZ", "IZ", "ZI"], bound=1), "ZZ"),
    ],
)
def test_a_drift_is_named_and_no_missing_term_is_blamed(model, term):
    constant = random_hamiltonian(model, 3)
    result = learn(black_box(constant, [(SparsePauliOp(term), lambda t: 0.04 * t)]), model)
    (finding,) = coded(result, "time_dependence")
    assert f", {term} drifts by +" in finding.message and finding.message.count("drifts by") == 1
    assert finding.qubits == model.supports[model.terms.index(term)] and not result.missing_terms
    assert (
        np.abs(result.data.coeffs - constant.coeffs.real) < 4 * np.hypot(result.data.stds, result.data.bias)
    ).all()


def test_a_drift_on_many_qubits_is_named():
    model = models.tfim(13, bound=1)
    term = model.terms[20]
    evolution = TrotterEvolution(
        random_hamiltonian(model, 0), signals={"ramp": (SparsePauliOp(term), lambda t: 0.3 * t)}
    )
    assert [
        finding.qubits for finding in coded(learn(evolution, model, max_time=1.5), "time_dependence")
    ] == [model.supports[20]]


def test_a_missing_term_is_not_taken_for_a_drift():
    model = models.tfim(3, bound=1)
    result = learn(black_box(random_hamiltonian(model, 3) + operator(IIZ=0.1)), model)
    assert result.missing_terms == ["IIZ"] and not coded(result, "time_dependence")


def test_constant_runs_are_seldom_accused():
    model, accused = models.tfim(2, bound=1), 0
    for seed in range(30):
        learner = HamiltonianLearner(AerMPSSampler(seed=seed, readout_error=0.02), seed=seed)
        result = learner.run([(black_box(random_hamiltonian(model, seed)), model)], shots=5000).result()[0]
        accused += len(coded(result, "time_dependence"))
    assert accused <= 2


def leaking_rows(leakage, relaxation):
    """A Rabi drive whose shots read 1 in any basis once they have leaked, or whose ⟨Z⟩ alone relaxes."""
    rng, rows = np.random.default_rng(0), []
    for time in np.linspace(0.2, 6, 20):
        for basis in "XYZ":
            one = distribution(propagator([(operator(X=1.1, Z=0.4), 1.0)], time), "0", basis)[1]
            one += leakage * time * (1 - one) + relaxation * time * (0.5 * (basis != "Z") - one)
            rows.append(
                {"time": time, "prep": "0", "basis": basis, "ones": rng.binomial(4000, one), "shots": 4000}
            )
    return rows


@pytest.mark.parametrize(("leakage", "relaxation"), [(0.02, 0), (0, 0.03)])
def test_leakage_is_told_from_decay(leakage, relaxation):
    result = analyze(leaking_rows(leakage, relaxation), Model(["X", "Z"], bound=2))
    assert len(coded(result, "leakage")) == bool(leakage)


def test_outcomes_of_a_third_level_are_named():
    model, row = Model(["X"], bound=1), {"time": 1, "prep": "0", "basis": "Z"}
    with pytest.raises(ValueError, match="leakage"):
        analyze([row | {"outcome": outcome, "count": 5} for outcome in "012"], model)
    notes = record_for([row | {"P0": 0.5, "P1": 0.45, "P2": 0.05, "shots": 100}], model).notes
    assert any("leakage" in note for note in notes)


def test_a_pulse_that_settles_early_is_named():
    settling = SparsePauliOp("Z"), lambda t: 0.4 * np.exp(-t / 0.7)
    result = learn(black_box(operator(X=0.7, Z=0.2), [settling]), Model(["X", "Z"], bound=1), max_time=10)
    (finding,) = coded(result, "time_dependence")
    assert "Z drifts by -" in finding.message
