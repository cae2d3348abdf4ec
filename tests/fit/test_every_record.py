"""Every effect, remedy and check meets every kind of record, and the origin of the shots changes nothing."""

from dataclasses import replace

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from scipy.linalg import expm

from qiskit_hamlearn import AerMPSSampler, Model, analyze, models
from qiskit_hamlearn.design.planner import plan_fit
from qiskit_hamlearn.experiment.findings import Finding
from qiskit_hamlearn.experiment.plan import Request
from qiskit_hamlearn.fit.data import Dataset
from qiskit_hamlearn.fit.pipeline import MODEL_CHECKS, REMEDIES, RUN_CHECKS, Pipeline
from qiskit_hamlearn.theory.effects.fading import Fading
from qiskit_hamlearn.theory.effects.table import EFFECTS, effects_for, with_effects
from tests.kinds import KINDS, MODEL, TRUE, learn
from tests.oracles import exact_record, random_hamiltonian

EVERY_KIND = pytest.mark.parametrize("kind", KINDS)


def codes(result):
    return {finding.code for finding in result.findings if finding.warning}


@EVERY_KIND
def test_every_effect_remedy_and_check_runs(kind):
    result, true = KINDS[kind](1)
    pipeline = Pipeline(result.model)
    fit = pipeline.start(Dataset.of(result.record, result.model), result.model)
    stds = np.hypot(result.data.stds, result.data.bias)
    assert true is None or (np.abs(fit.coeffs - true) < 4.5 * stds).all()
    # An effect that the data do not have may widen the errors, but must leave the values where they are.
    for effect in effects_for(fit.theory.scene, status="candidate"):
        richer = fit.extend(effects=with_effects(fit.theory.kinds, [effect], EFFECTS))
        assert effect in richer.theory.kinds
        free = fit.theory.coeffs
        assert (np.abs(richer.parameters[free] - fit.parameters[free]) < 4.5 * richer.stds[free]).all()
    assert [remedy for remedy in REMEDIES if remedy(fit, pipeline)] == []
    items = [item for check in (*RUN_CHECKS, *MODEL_CHECKS) for item in check(fit, pipeline)]
    assert [item for item in items if isinstance(item, Finding) and item.warning] == []


def test_these_kinds_have_every_effect():
    """Fading is left to the remedy for decay, and the others need a table with a time 0, or references."""
    results = [kind(1)[0] for kind in KINDS.values()]
    scenes = [Dataset.of(result.record, result.model).scene(result.model) for result in results]
    unmet = {effect for effect in EFFECTS if all(effect.status(scene) == "off" for scene in scenes)}
    assert {effect.__name__ for effect in unmet} == {Fading.__name__, "TimeOffsetFromZero", "FixedRotations"}


@EVERY_KIND
def test_a_run_and_its_exported_table_give_the_same_result(kind, tmp_path):
    result, _ = KINDS[kind](1)
    result.record.to_table(tmp_path / "run.csv")
    again = analyze(tmp_path / "run.csv", result.model)
    assert codes(again) == codes(result)
    assert (np.abs(again.data.coeffs - result.data.coeffs) < 0.2 * result.data.stds).all()
    np.testing.assert_allclose(again.data.stds, result.data.stds, rtol=0.2)


@EVERY_KIND
def test_the_protocols_keys_do_not_choose_the_physics(kind):
    result, _ = KINDS[kind](1)
    bare = analyze(replace(result.record, protocol={}), result.model)
    assert codes(bare) == codes(result)
    assert (np.abs(bare.data.coeffs - result.data.coeffs) < 0.2 * result.data.stds).all()


@pytest.mark.parametrize("terms", [["ZY", "IX", "XI"], ["ZZ", "IZ", "ZI"]], ids="+".join)
def test_decay_is_added_to_a_planned_run(terms):
    model, rates = Model(terms, bound=1), np.array([0.03, 0.06])
    hamiltonian, plan = random_hamiltonian(model, 4), plan_fit(Request(model, shots=40_000, max_time=15))
    result = analyze(exact_record(plan, hamiltonian, seed=4, relaxation=rates))
    assert codes(result) == {"decay_added"}
    assert (np.abs(result.data.coeffs - hamiltonian.coeffs.real) < 4 * result.data.stds).all()
    assert (np.abs(result.data.decay[:, 0] - rates) < 4 * result.data.decay_stds[:, 0]).all()


@pytest.mark.parametrize(("model", "factor"), [(models.xyz(2), 4), (models.tfim(3), 6)])
def test_a_bound_that_is_too_small_is_widened(model, factor):
    hamiltonian = random_hamiltonian(model, 2)
    narrow = Model(model.terms, bound=1 / factor)
    result = analyze(exact_record(plan_fit(Request(narrow, shots=30_000)), hamiltonian, seed=2))
    assert "bound_widened" in codes(result)
    assert "misfit" not in codes(result)
    assert (np.abs(result.data.coeffs - hamiltonian.coeffs.real) < 4.5 * result.data.stds).all()


@pytest.mark.parametrize("angle", [0.0, 0.03])
def test_the_fit_of_a_chebyshev_run_allows_for_fixed_rotations(angle):
    angles = angle * np.array([1, -1, 0.5])

    def evolution(time):
        circuit = QuantumCircuit(2)
        circuit.unitary(expm(-1j * SparsePauliOp(MODEL.terms, TRUE * time + angles).to_matrix()), [0, 1])
        return circuit

    slopes = learn(evolution, MODEL, AerMPSSampler(seed=1), 1, shots=60_000, method="chebyshev")
    result = analyze(slopes, method="fit")
    assert [finding.code for finding in result.findings] == ["rotations_added"] * bool(angle)
    assert (np.abs(result.data.coeffs - TRUE) < 4 * result.data.stds).all()
    if angle:
        assert (np.abs(result.data.fixed_rotations - angles) < 4 * result.data.fixed_rotation_stds).all()
