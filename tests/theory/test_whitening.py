import numpy as np

from qiskit_hamlearn.experiment.settings import Settings
from qiskit_hamlearn.theory.readings import Readings
from qiskit_hamlearn.theory.whitening import whitening


def test_whitened_residuals_are_uncorrelated_with_the_stated_moments():
    count, shots = 40_000, 200
    letters = np.full((count, 2), 3)
    settings = Settings(np.ones(count), letters, letters // 3, letters, np.full(count, shots), np.ones(count))
    readings = Readings.of(settings, [(0,), (1,), (0, 1)])
    outcomes, weights = np.array([[1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]]), [0.6, 0.05, 0.1, 0.25]
    observed = outcomes @ np.random.default_rng(1).multinomial(shots, weights, count).T / shots
    means = np.repeat(outcomes @ weights, count)
    noise = whitening(readings, means)
    residuals = (noise.matrix @ (observed.ravel() - means)).reshape(3, count)
    assert np.corrcoef(observed)[0, 1] > 0.5
    np.testing.assert_allclose(np.cov(residuals), np.eye(3), atol=0.05)
    np.testing.assert_allclose((residuals**2).mean(axis=1), noise.expected[::count], rtol=0.025)
    np.testing.assert_allclose((residuals**2).var(axis=1), noise.spread[::count], rtol=0.07)
