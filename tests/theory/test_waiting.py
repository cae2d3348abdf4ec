"""Detunings and static ZZ that act while a gate's frame has turned a qubit."""

import numpy as np
import pytest
from qiskit.transpiler import CouplingMap
from qiskit_ibm_runtime.fake_provider import FakeMiami

from qiskit_hamlearn import DeviceTwin, HamiltonianLearner, TrotterEvolution, models
from qiskit_hamlearn.experiment.gates import Gate, Gates, Part
from qiskit_hamlearn.model.priors import DevicePriors
from qiskit_hamlearn.theory.gates.waiting import turned_exposures
from tests.oracles import random_hamiltonian

X, Z = 1, 3


def coupling(qubits, slot, duration):
    """Return the two CZ gates around a ZZ rotation, whose second qubit is the target."""
    return (
        Gate("cz", qubits, slot, ("+XX", "+ZI", "+ZZ", "+IX"), duration=duration),
        Gate("cz", qubits, slot + 1, ("+XI", "+ZI", "+IZ", "+IX"), duration=duration),
    )


def test_a_target_waits_in_its_frame_while_its_neighbour_has_other_gates():
    gates = Gates((Part((*coupling((1, 0), 0, 1.0), *coupling((1, 2), 1, 3.0))),))
    exposures = turned_exposures(gates, DevicePriors(pulse_duration=1e-12))
    lasting = {
        qubits: {where: pytest.approx(seconds) for where, seconds in own.items() if abs(seconds) > 1e-9}
        for qubits, own in exposures.items()
    }
    assert {qubits: own for qubits, own in lasting.items() if own} == {
        (0,): {(((0, X),), (0, 1)): 6},
        (0, 1): {(((0, X), (1, Z)), (0, 1)): 6},
    }


def test_gates_without_durations_have_no_waits():
    assert not turned_exposures(Gates((Part(coupling((0, 1), 0, None)),)), DevicePriors())


def test_long_gates_with_detunings_and_static_zz_leave_no_misfit():
    model = models.tfim(CouplingMap([(0, 1), (1, 2), (1, 3), (1, 4)]))
    hidden = random_hamiltonian(model, 3)
    twin = DeviceTwin(FakeMiami(), seed=3, rough=True)
    learner = HamiltonianLearner(twin, layout=[4, 14, 13, 15, 24], max_time=1.6, seed=3)
    result = learner.run([(TrotterEvolution(hidden), model)], shots=400_000).result()[0]
    assert not result.warnings
    assert (np.abs(result.data.coeffs - hidden.coeffs.real) < 4 * result.data.stds).all()
