import re

import numpy as np
import pytest
from qiskit.quantum_info import Pauli

from qiskit_hamlearn import Model, analyze, models
from qiskit_hamlearn.design.planner import plan_fit
from qiskit_hamlearn.experiment.plan import Request, largest_error
from qiskit_hamlearn.model.paulis import label_of
from tests.oracles import exact_record, random_hamiltonian

ISING = Model(["IZZ", "ZZI", "IIZ", "IZI", "ZII"], bound=1)


@pytest.mark.parametrize("model", [models.tfim(3), ISING, Model(["X"], bound=3)], ids=repr)
def test_the_budget_is_spent_and_never_passed(model):
    with pytest.raises(ValueError, match="too few") as refusal:
        plan_fit(Request(model, shots=10))
    least = int(re.findall(r"[\d,]+", str(refusal.value))[-1].replace(",", ""))
    for shots in (least, 12_345, 10**7 + 1):
        plan = plan_fit(Request(model, shots=shots))
        assert 0.95 * shots < plan.shots <= shots
        assert len(set(plan.settings.shots)) == 1


def test_each_setting_probes_every_term_of_one_partition():
    model = Model(["IIXY", "IZZI", "YXZI", "IIIX", "ZIII"], bound=1)
    plan = plan_fit(Request(model, shots=20_000))
    settings = plan.settings[plan.settings.times > 0]

    def probes(row, term):
        for qubit in model.supports[term]:
            for one, other in ((settings.bases, settings.axes), (settings.axes, settings.bases)):
                single = Pauli(label_of([(qubit, one[row, qubit])], 4))
                whole = Pauli(label_of([(q, other[row, q]) for q in model.supports[term]], 4))
                if single.anticommutes(whole) and (single @ whole).equiv(Pauli(model.terms[term])):
                    return True
        return False

    for row in range(len(settings)):
        assert any(all(probes(row, term) for term in group) for group in plan.partitions)


def test_commuting_terms_get_a_long_ladder_with_moats_along_their_axis():
    plan = plan_fit(Request(ISING, shots=50_000))
    assert plan.times[-1] / plan.times[0] > 30
    assert (plan.times[1:] / plan.times[:-1]).max() < 3
    across = plan.settings.axes != 3
    assert not (across[:, :-1] & across[:, 1:]).any()


def test_cheap_circuits_are_used_more_freely():
    cheap, dear = (plan_fit(Request(models.tfim(4), shots=10**6, circuit_cost=cost)) for cost in (5, 5000))
    assert cheap.num_circuits > 3 * dear.num_circuits


def test_times_respect_the_evolution():
    plan = plan_fit(Request(ISING, shots=20_000, snap=lambda t: np.ceil(t * 4) / 4, max_time=3))
    assert plan.times.max() == 3
    assert (plan.times % 0.25 == 0).all()


def test_a_dense_model_gets_shorter_times_and_a_note():
    plan = plan_fit(Request(models.tfim([(a, b) for a in range(14) for b in range(a)]), shots=10**5))
    assert plan.times.max() < 0.5
    assert "light cones" in plan.notes[0]


def test_the_largest_error_agrees_with_sampling():
    stds = np.array([1.0, 0.5, 2.0, 2.0, 0.01])
    largest = np.abs(np.random.default_rng(1).normal(size=(100_000, 5)) * stds).max(axis=1)
    assert largest_error(stds, failure_probability=0.1) == pytest.approx(np.quantile(largest, 0.9), rel=0.01)


def test_a_precision_keeps_its_failure_probability_without_waste():
    model, errors = Model(["ZY", "IX", "XI", "YY"], bound=1), []
    plan = plan_fit(Request(model, precision=0.02, failure_probability=0.2))
    for seed in range(40):
        hamiltonian = random_hamiltonian(model, seed)
        result = analyze(exact_record(plan, hamiltonian, seed=seed))
        errors.append(np.abs(result.data.coeffs - hamiltonian.coeffs.real).max())
    assert np.mean(np.array(errors) > 0.02) <= 0.2
    assert np.median(errors) > 0.02 / 3
    assert 1 / 1.5 < np.median(errors) / plan.expected_error < 1.5
