"""A precision that a few shots for each setting reach."""

import pytest
from qiskit_ibm_runtime.fake_provider import FakeMiami

from qiskit_hamlearn import HamiltonianLearner, Model, TrotterEvolution, models
from tests.oracles import random_hamiltonian


@pytest.mark.parametrize("precision", [0.054, 0.058, 0.062])
def test_under_noisy_gates_it_takes_few_shots(precision):
    terms = models.tfim(3).terms
    model = Model(terms, bound=1, shared=[terms[2:]])
    learner = HamiltonianLearner(backend=FakeMiami(), layout=[14, 15, 16], seed=1)
    assert (
        learner.plan((TrotterEvolution(random_hamiltonian(model, 0)), model), precision=precision).shots
        < 20_000
    )
