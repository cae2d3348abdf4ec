"""`control` and `max_time`, from the learner's door to the stored files."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import HamiltonianGate
from qiskit_aer.primitives import SamplerV2

from qiskit_hamlearn import (
    AerMPSSampler,
    GibbsStates,
    HamiltonianLearner,
    LayerEvolution,
    TrotterEvolution,
    analyze,
    models,
)
from tests.oracles import random_hamiltonian
from tests.slopes.devices import calibrated_backend

MODEL = models.tfim(3)
HIDDEN = random_hamiltonian(MODEL, 7)
PUB = TrotterEvolution(HIDDEN), MODEL


def learner(**options):
    return HamiltonianLearner(AerMPSSampler(seed=1, readout_error=0.02), seed=2, **options)


def test_an_opaque_gate_reaches_its_precision_and_its_files_give_the_same_answer(tmp_path):
    box = QuantumCircuit(3)
    box.append(HamiltonianGate(HIDDEN.to_matrix(), Parameter("t")), box.qubits)
    store = tmp_path / "store"
    result = learner(control=True, store=store).run([(box, MODEL)], precision=0.005).result()[0]
    assert result.record.shots < 4000
    assert np.abs(result.data.coeffs - HIDDEN.coeffs.real).max() < 0.005
    assert not result.warnings

    result.record.to_table(tmp_path / "table.csv")
    for source in (store, tmp_path / "table.csv"):
        np.testing.assert_allclose(analyze(source, MODEL).data.coeffs, result.data.coeffs, atol=1e-6)
    with pytest.raises(ValueError, match="control"):
        learner(store=store).run([(box, MODEL)], precision=0.005)


def test_errors_of_both_kinds_of_gate_add_up_in_a_layer_that_does_not_commute():
    def layer(coupling=0.0, field=0.0):
        circuit = QuantumCircuit(3)
        circuit.rzz(0.5 + coupling, 0, 1)
        circuit.rzz(0.5, 1, 2)
        circuit.rx(0.4, [0, 1])
        circuit.rx(0.4 + field, 2)
        return circuit

    model = models.layer(layer())
    result = (
        learner(control=True).run([(LayerEvolution(layer(0.005, 0.004)), model)], shots=50_000).result()[0]
    )
    errors = 2 * (result.data.coeffs - model.nominal)
    planted = np.array([{"IZZ": 0.005, "XII": 0.004}.get(term, 0.0) for term in model.terms])
    assert 2 * result.data.stds.max() < 5e-4
    assert (np.abs(errors - planted) < 3.5 * 2 * result.data.stds).all()


def test_a_layer_whose_couplings_do_not_commute_is_planned_without_gates():
    layer = QuantumCircuit(3)
    layer.rxx(0.5, 0, 1)
    layer.rzz(0.6, 1, 2)
    plan = learner(control=True).plan(
        (LayerEvolution(layer), models.layer(layer, noise_weight=0)), shots=20_000
    )
    assert "do not commute" in plan.notes[-1]


@pytest.mark.parametrize("method", ["fit", "chebyshev"])
def test_max_time_caps_a_plan_without_control_and_changes_no_shorter_one(method):
    free, loose, tight = (
        learner(method=method, max_time=t).plan(PUB, shots=20_000) for t in (None, 500, 0.2)
    )
    np.testing.assert_array_equal(free.settings.times, loose.settings.times)
    assert tight.times.max() <= 0.2 < free.times.max()


def test_fixed_steps_of_noisy_gates_get_a_plan_that_says_why_it_has_no_cycles():
    backend = calibrated_backend(3)
    noisy = HamiltonianLearner(SamplerV2.from_backend(backend), backend=backend, control=True, seed=1)
    plan = noisy.plan((TrotterEvolution(HIDDEN, steps=6), MODEL), shots=20_000)
    assert 0 < plan.shots <= 20_000
    assert any("No control gates" in note for note in plan.notes)


def test_what_cannot_be_controlled_is_refused_by_name():
    with pytest.raises(ValueError, match="slices"):
        learner(control=True).plan((GibbsStates(lambda beta: QuantumCircuit(3)), MODEL))
    with pytest.raises(ValueError, match="method='fit'"):
        learner(control=True, method="chebyshev")
    with pytest.raises(TypeError, match="True or False"):
        learner(control="yes")
    for wrong in (0, -1.0, float("nan")):
        with pytest.raises(ValueError, match="max_time"):
            learner(max_time=wrong)
    layer = QuantumCircuit(2)
    layer.cz(0, 1)
    with pytest.raises(ValueError, match="shortest time is 1"):
        learner(max_time=0.5).plan((LayerEvolution(layer), models.layer(layer)), shots=10_000)
