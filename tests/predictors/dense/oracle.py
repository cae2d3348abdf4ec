"""Any `Dynamics` by SciPy's expm of the full Liouvillian, with derivatives by finite differences."""

from functools import cache, reduce

import numpy as np
from qiskit.quantum_info import Operator, Pauli
from scipy.linalg import expm

from qiskit_hamlearn.experiment.sequence import PLAIN
from qiskit_hamlearn.experiment.settings import TILTED_BASIS, TILTED_PREP, Settings
from qiskit_hamlearn.predictors.base import Rows
from qiskit_hamlearn.predictors.dynamics import Flip, Step

SIGMAS = np.array([Pauli(letter).to_matrix() for letter in "XYZ"])


def some_rows(width, times, supports, *, count=12, sequences=(PLAIN,), tilted=False, bits=None):
    """Return every support for random settings. With `bits`, all start in that string, qubit 0 first."""
    rng, shape = np.random.default_rng(0), (count, width)
    axes, bases = rng.integers(1, 4, (2, *shape))
    signs = rng.choice([-1, 1], shape)
    if tilted:
        axes[::2], bases[:, 1:] = TILTED_PREP, TILTED_BASIS
    if bits is not None:
        axes[:], signs[:] = 3, 1 - 2 * np.array(bits)
    chosen = [sequences[row % len(sequences)] for row in range(count)]
    ones = np.ones(count)
    angles = rng.uniform(0, 3, (2, *shape, 2))
    settings = Settings(np.resize(times, count), axes, signs, bases, ones, ones, chosen, *angles)
    return Rows(settings, tuple(supports), *np.divmod(np.arange(len(supports) * count), count))


def exact_means(dynamics, values, rows):
    settings = rows.settings
    width = settings.num_qubits
    one = np.eye(2**width)

    def pauli(factors):
        letters = dict(factors)
        return Pauli("".join("IXYZ"[letters.get(qubit, 0)] for qubit in reversed(range(width)))).to_matrix()

    @cache
    def liouvillian(stage):
        total = np.zeros((4**width,) * 2, dtype=complex)
        for index, weight in dynamics.stages[stage].items():
            generator, strength = dynamics.generators[index], weight * values[index]
            if generator.letters:
                term = pauli(zip(generator.qubits, generator.letters, strict=True))
                total -= 1j * strength * (np.kron(term, one) - np.kron(one, term.T))
            for local in generator.jumps:
                jump = Operator(one).compose(local, list(generator.qubits)).data
                loss = jump.conj().T @ jump / 2
                total += strength * (np.kron(jump, jump.conj()) - np.kron(loss, one) - np.kron(one, loss.T))
        return total

    @cache
    def channel(operation):
        if isinstance(operation, Flip):
            return np.kron(pauli(operation.paulis), pauli(operation.paulis).conj())
        return expm(operation.duration * liouvillian(operation.stage))

    runs, run_of = settings.bodies()
    states = []
    for run, vectors in zip(run_of, settings.prep_vectors(), strict=True):
        lengths = 1 - 2 * values[dynamics.preparation]
        qubits = (np.eye(2) + np.tensordot(lengths[:, None] * vectors, SIGMAS, 1)) / 2
        state = reduce(np.kron, qubits[::-1]).ravel()
        schedule = dynamics.schedule(runs[run])
        shift = (Step(0, values[dynamics.offset]),) * schedule.shifted
        for operation in schedule.first + schedule.cycle * schedule.repeats + shift + schedule.last:
            state = channel(operation) @ state
        states.append(state.reshape(one.shape))
    measured = np.tensordot(settings.basis_vectors(), SIGMAS, 1)
    means = []
    for support, setting in zip(rows.support, rows.setting, strict=True):
        factors = [measured[setting, q] if q in rows.supports[support] else np.eye(2) for q in range(width)]
        means.append(np.trace(reduce(np.kron, factors[::-1]) @ states[setting]).real)
    return np.array(means)


def along_ties(dynamics, seed, scales=()):
    """Return random values that keep the ties. `scales` gives some blocks a range other than ±1."""
    rng = np.random.default_rng(seed)
    values = np.zeros(dynamics.num_values)
    for tie in dynamics.all_ties():
        low, high = dict(scales).get(tie.block, (-1, 1))
        values[tie.start : tie.start + tie.matrix.shape[0]] = tie.matrix @ rng.uniform(
            low, high, tie.matrix.shape[1]
        )
    return values


def assert_exact(predictor, dynamics, rows, *, errors=(0.0, 0.05), slack=2e-3):
    """Compare the means, and the derivative along a random direction within each block."""
    small = {"rates": (0.02, 0.2), "noise": (0.01, 0.03), "preparation": errors, "time_offset": (0.1, 0.2)}
    values = along_ties(dynamics, 1, small)
    values[: len(dynamics.generators)] += ~dynamics.learned
    prediction = predictor.predict(values, rows, tolerance=1e-8)
    exact = exact_means(dynamics, values, rows)
    assert np.ptp(exact) > 0.3
    np.testing.assert_allclose(prediction.means, exact, atol=1e-6)
    alone = predictor.predict(values, rows, tolerance=1e-8, jacobian=False)
    np.testing.assert_allclose(alone.means, exact, atol=1e-6)
    blocks = [tie.block for tie in dynamics.all_ties() if tie.matrix.shape[0]]
    for block in blocks:
        direction = along_ties(dynamics, 2, {other: (0, 0) for other in blocks if other != block})
        slope = (exact_means(dynamics, values + 1e-7 * direction, rows) - exact) / 1e-7
        assert np.abs(slope).max() > 0.01
        np.testing.assert_allclose(prediction.jacobian @ direction, slope, atol=slack * np.abs(slope).max())
