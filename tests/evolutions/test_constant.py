import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import PauliEvolutionGate

from qiskit_hamlearn import TrotterEvolution, models
from qiskit_hamlearn.evolutions.constant import has_constant_rotations
from qiskit_hamlearn.evolutions.custom import as_evolution
from tests.oracles import exact_black_box, random_hamiltonian


def has_them(box, model):
    bound = as_evolution(box).bind(num_qubits=model.num_qubits, scale=model.bound, backend=None, smooth=True)
    return has_constant_rotations(bound, model)


@pytest.mark.parametrize("width", [3, 12])
@pytest.mark.parametrize("bound", [1e-3, 1e7])
def test_changes_of_basis_cancel_and_a_stray_angle_does_not(width, bound):
    model, circuit = models.two_local(width, bound=bound), QuantumCircuit(width)
    hamiltonian = 30 * random_hamiltonian(model, 1)
    circuit.append(PauliEvolutionGate(hamiltonian, Parameter("t")), circuit.qubits)
    assert not has_them(circuit, model)
    assert not has_them(TrotterEvolution(hamiltonian), model)
    for stray in (lambda c: c.rz(1e-3, 1), lambda c: c.x(0)):
        flawed = circuit.copy()
        stray(flawed)
        assert has_them(flawed, model)


def test_a_matrix_is_multiplied_out_and_a_function_may_refuse_the_time():
    model = models.tfim(3)
    box = exact_black_box(random_hamiltonian(model, 2))
    assert not has_them(box, model)
    assert has_them(lambda time: box(time + 0.01), model)
    assert not has_them(lambda time: {0.5: box(0.5)}[np.round(time, 3)], model)


@pytest.mark.parametrize("bound", [1e-4, 1e-10])
def test_a_bound_that_is_far_too_small_is_no_constant_rotation(bound):
    box, model = exact_black_box(random_hamiltonian(models.tfim(3), 2)), models.tfim(3, bound=bound)
    assert not has_them(box, model)
    assert has_them(lambda time: box(time + 0.01), model)
