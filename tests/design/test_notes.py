"""What a plan says of designs that cannot serve, and of itself when it is weak."""

import pytest
from qiskit import QuantumCircuit

from qiskit_hamlearn import AerMPSSampler, HamiltonianLearner, LayerEvolution, TrotterEvolution, models
from tests.oracles import random_hamiltonian

MODEL = models.tfim(3)
PUB = TrotterEvolution(random_hamiltonian(MODEL, 0)), MODEL


def plan(pub=PUB, shots=20_000, **options):
    return HamiltonianLearner(AerMPSSampler(), seed=0, **options).plan(pub, shots=shots)


@pytest.mark.parametrize(
    ("options", "better"),
    [({"max_time": 0.01}, "a longer max_time"), ({"method": "chebyshev", "shots": 300}, "method='fit'")],
)
def test_a_weak_plan_says_so_first(options, better):
    weak = plan(**options)
    assert weak.expected_error > 1 / 3
    assert "over a third of the bound" in weak.notes[0]
    assert better in weak.notes[0]


def test_a_fair_plan_has_no_note():
    assert plan().notes == ()


def test_a_design_that_cannot_serve_gives_its_reason():
    assert any(note.startswith("No control gates") for note in plan(control=True, max_time=0.5).notes)
    with pytest.raises(ValueError, match=r"too few.*No control gates"):
        plan(shots=300, control=True)


@pytest.mark.parametrize("gate", ["cz", "cx"])
def test_control_keeps_the_plan_for_a_layers_noise(gate):
    layer = QuantumCircuit(2)
    getattr(layer, gate)(0, 1)
    pub = LayerEvolution(layer), models.layer(layer, noise_weight=2)
    plain, controlled = plan(pub), plan(pub, control=True)
    assert controlled.num_circuits == plain.num_circuits
    assert controlled.expected_error == plain.expected_error
    assert any("control" in note.lower() for note in set(controlled.notes) - set(plain.notes))
