"""Runs of every kind give the same result from their table."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from qiskit_ibm_runtime.fake_provider import FakeBrisbane

from qiskit_hamlearn import (
    AerMPSSampler,
    DeviceTwin,
    GibbsStates,
    HamiltonianLearner,
    IdleEvolution,
    LayerEvolution,
    Model,
    TrotterEvolution,
    analyze,
    models,
    thermal_states,
)

HIDDEN = SparsePauliOp(["ZY", "IX", "XI"], [0.7, -0.4, 0.2])
MODEL = Model(HIDDEN, bound=1)


def layer():
    circuit = QuantumCircuit(2)
    circuit.rzz(0.4, 0, 1)
    circuit.rx(0.3, 0)
    return AerMPSSampler(seed=1), (
        LayerEvolution(circuit, max_repeats=4),
        models.layer(circuit, noise_weight=0),
    )


def idle():
    backend = FakeBrisbane()
    return DeviceTwin(backend, seed=1), (
        IdleEvolution(backend, qubits=[4, 5]),
        models.idle(backend, qubits=[4, 5]),
    )


def trotter():
    return AerMPSSampler(seed=1), (TrotterEvolution(HIDDEN), MODEL)


def single():
    return AerMPSSampler(seed=1), (TrotterEvolution(SparsePauliOp("Y", 0.4)), Model(["Y"], bound=1))


def gibbs():
    return AerMPSSampler(seed=1), (GibbsStates(thermal_states(HIDDEN)), MODEL)


@pytest.mark.parametrize(
    ("case", "method"),
    [
        (trotter, "fit"),
        (trotter, "chebyshev"),
        (single, "guaranteed"),
        (layer, "fit"),
        (idle, "fit"),
        (gibbs, "fit"),
        (gibbs, "chebyshev"),
    ],
)
def test_the_table_gives_the_same_result(tmp_path, case, method):
    sampler, pub = case()
    budget = {"precision": 0.9} if method == "guaranteed" else {"shots": 5000}
    result = HamiltonianLearner(sampler, method=method, seed=2).run([pub], **budget).result()[0]
    result.record.to_table(tmp_path / "run.csv")
    again = analyze(tmp_path / "run.csv")
    assert np.isfinite(result.data.stds).all()
    # With the lowest NumPy and SciPy that we support, the last bit can differ.
    np.testing.assert_allclose(
        [again.data.coeffs, again.data.stds], [result.data.coeffs, result.data.stds], rtol=1e-12
    )
    assert (again.warnings, again.record.layout) == (result.warnings, result.record.layout)


def test_gibbs_expectations_from_elsewhere(tmp_path):
    rows = [
        f"{beta},{pauli},{mean:.5f},100000"
        for beta in (0.3, 0.8)
        for pauli, mean in [("X", 0), ("Y", -np.tanh(0.6 * beta))]
    ]
    (tmp_path / "gibbs.csv").write_text("\n".join(["Beta,observable,expectation,shots", *rows]))
    data = analyze(tmp_path / "gibbs.csv", Model(["X", "Y"], bound=1)).data
    assert (np.abs(data.coeffs - [0, 0.6]) < np.minimum(2 * data.stds, 0.05)).all()
