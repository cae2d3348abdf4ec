"""The time of a noisy prediction with derivatives: by the number of qubits, and beside the light cones."""

import numpy as np
from qiskit_ibm_runtime.fake_provider import FakeBoston

from benchmarks.common import seconds, timed
from qiskit_hamlearn import DeviceTwin, HamiltonianLearner, TrotterEvolution, best_patch, models
from qiskit_hamlearn.predictors.blocks.predictor import BlockPredictor
from qiskit_hamlearn.predictors.cones.predictor import ConePredictor
from qiskit_hamlearn.theory.effects.base import Scene
from qiskit_hamlearn.theory.readings import Readings, supports_of
from qiskit_hamlearn.theory.theory import Theory
from tests.oracles import random_hamiltonian

from .rows import row

TOLERANCE = 0.014  # that of a fit of 10⁵ shots


def main():
    backend = FakeBoston()
    for width in (19, 38, 76, 152):
        graph, layout = best_patch(backend, width)
        model = models.tfim(graph)
        hamiltonian = random_hamiltonian(model, 0)
        learner = HamiltonianLearner(DeviceTwin(backend), layout=layout, max_time=np.pi, seed=0)
        plan = learner.plan((TrotterEvolution(hamiltonian), model))
        theory = Theory(Scene(model, plan.evolution.described(), plan.settings, plan.times[-1]))
        parameters = theory.layout.typical.copy()
        parameters[theory.coeffs] = hamiltonian.coeffs.real
        values, rows = theory.values(parameters), Readings.of(plan.settings, supports_of(model)).rows

        def predict(predictor, values=values, rows=rows):
            return predictor.predict(values, rows, tolerance=TOLERANCE)

        blocks = seconds(predict, BlockPredictor(theory.dynamics))
        cells = {"qubits": width, "milliseconds for each qubit": f"{1e3 * blocks / width:.1f}"}
        if width < 20:
            cones = timed(predict, ConePredictor(theory.dynamics))[1]
            cells["light cones, as a multiple of that"] = f"{cones / blocks:.0f}"
        row("noisy_growth", cells)


if __name__ == "__main__":
    main()
