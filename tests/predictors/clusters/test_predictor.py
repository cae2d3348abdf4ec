"""The clusters against dense matrices, through the theory with its control effects."""

import numpy as np
import pytest

from qiskit_hamlearn import Dissipator, Model, models
from qiskit_hamlearn.design.planner import plan_fit
from qiskit_hamlearn.experiment.control import under_control
from qiskit_hamlearn.experiment.plan import Request
from qiskit_hamlearn.experiment.process import Process
from qiskit_hamlearn.experiment.sequence import Rotation, Segment, Sequence
from qiskit_hamlearn.experiment.settings import Settings
from qiskit_hamlearn.theory.effects.base import Scene
from qiskit_hamlearn.theory.effects.readout import Readout
from qiskit_hamlearn.theory.readings import Readings
from qiskit_hamlearn.theory.theory import Theory
from qiskit_hamlearn.theory.whitening import plain_whitening
from tests.control_oracle import System
from tests.oracles import random_hamiltonian

UNEVEN = ["IZY", "XXI", "IIX", "IYI", "ZII"]
LOWERING = np.array([[0, 1], [0, 0]])


def theory_of(model, longest):
    request = Request(Model(model.terms, bound=1.0), shots=8000, control=True, time_limit=longest)
    settings = plan_fit(request).settings
    settings = settings[under_control(settings)]
    theory = Theory(Scene(model, request.process, settings, longest))
    return theory, Readings.of(settings, [(qubit,) for qubit in range(model.num_qubits)])


@pytest.mark.parametrize("rate", [0.0, 0.02])
def test_means_and_derivatives_hold_with_flawed_pulses_preparation_and_decay(rate):
    dissipators = [Dissipator.relaxation(1, bound=0.05)] if rate else []
    model = Model(UNEVEN, bound=1.0, dissipators=dissipators)
    hamiltonian = random_hamiltonian(model, 3)
    theory, readings = theory_of(model, 20.0)
    layout = theory.layout
    parameters = np.zeros(layout.size)
    parameters[theory.coeffs] = hamiltonian.coeffs.real
    parameters[theory.rates] = rate
    parameters[layout["pulse_angles"]] = 0.03
    parameters[layout["preparation"]] = 0.02
    forecast = theory.forecast(parameters, readings, tolerance=1e-3)

    jumps = [(LOWERING, 1, rate)] if rate else []
    exact = System(hamiltonian, jumps, over_rotation=0.03, preparation=0.02).means(readings.rows)
    assert np.ptp(exact) > 1.5
    np.testing.assert_allclose(forecast.means, exact, atol=1e-8)

    direction = np.random.default_rng(0).normal(size=layout.size)
    moved = theory.forecast(parameters + 1e-7 * direction, readings, tolerance=1e-3, jacobian=False)
    weights = plain_whitening(readings)
    slope = weights.matrix @ (moved.means - forecast.means) / 1e-7
    found = forecast.jacobian(weights) @ direction
    assert np.linalg.norm(found - slope) < 0.01 * np.linalg.norm(slope)


def test_a_cycle_that_does_not_decouple_is_predicted_from_the_whole_state():
    model = models.tfim(8)
    hamiltonian = random_hamiltonian(model, 2)
    rng, ones = np.random.default_rng(2), np.ones(3, dtype=int)
    cycle = Sequence((Segment(0.5, (Rotation(0, 3),)),) * 2, repeats=16)
    axes, bases = rng.integers(1, 4, (2, 3, 8))
    settings = Settings(4.0 * ones, axes, rng.choice([-1, 1], (3, 8)), bases, ones, -ones, cycle)
    theory = Theory(Scene(model, Process(), settings, 4.0), [Readout])
    readings = Readings.of(settings, [(qubit,) for qubit in range(8)])
    parameters = np.zeros(theory.layout.size)
    parameters[theory.coeffs] = hamiltonian.coeffs.real
    means = theory.forecast(parameters, readings, tolerance=0.02, jacobian=False).means
    np.testing.assert_allclose(means, System(hamiltonian).means(readings.rows), atol=1e-3)


def test_larger_clusters_close_in_on_a_chain_that_none_covers():
    model = models.tfim(8)
    hamiltonian = random_hamiltonian(model, 1)
    theory, readings = theory_of(model, 250.0)
    top = readings.rows.settings[readings.rows.settings.times > 200][::2]
    readings = Readings.of(top, readings.rows.supports)
    parameters = np.zeros(theory.layout.size)
    parameters[theory.coeffs] = hamiltonian.coeffs.real
    exact = System(hamiltonian).means(readings.rows)
    star, cluster = (
        np.abs(theory.forecast(parameters, readings, tolerance=tolerance, jacobian=False).means - exact).max()
        for tolerance in (0.2, 0.01)
    )
    assert cluster < min(0.005, star / 3)
