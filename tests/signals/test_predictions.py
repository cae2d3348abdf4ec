"""The predictors under signals, against SciPy's integrator and QuTiP."""

import numpy as np
import pytest
import qutip
from qiskit.quantum_info import SparsePauliOp

from qiskit_hamlearn import Dissipator, Model, Signal, models
from qiskit_hamlearn.experiment.process import Process
from qiskit_hamlearn.experiment.sequence import Sequence
from qiskit_hamlearn.experiment.settings import Settings
from qiskit_hamlearn.model.flat import flattened
from qiskit_hamlearn.model.waveform import Waveform
from qiskit_hamlearn.predictors.base import Effort, Rows
from qiskit_hamlearn.predictors.cones.predictor import ConePredictor
from qiskit_hamlearn.predictors.dense.predictor import DensePredictor
from qiskit_hamlearn.predictors.dense.solver import Workload
from qiskit_hamlearn.predictors.dynamics import Dynamics
from qiskit_hamlearn.predictors.modulation import under_signals
from qiskit_hamlearn.theory.effects.base import Scene
from qiskit_hamlearn.theory.effects.time_offset import TimeOffset
from tests.oracles import product_state, rotate
from tests.signal_oracle import operator, propagator

TERMS, DRIVEN = ["IZX", "YZI", "IIZ", "XII"], ["IYI", "IIZ"]
WAVE = np.linspace(0, 2, 41)
SHAPES = [
    ([0, 0.4, 1.1, 2], [0, 1, 1, -0.6]),
    ([0, 0.4, 0.9, 1.3], [0, 1, 1, 0]),
    ([0, 0.4, 0.4, 2], [0.2, 0.2, -1, 0.5]),
    ([0, 1, 2], [0, 1, 0]),
    (WAVE, np.sin(7 * WAVE)),
]


def experiment(width, levels, times, seed=0):
    rng, count = np.random.default_rng(seed), len(times)
    sequences = [Sequence(signals=(("s", Waveform(*s) if isinstance(s, tuple) else s),)) for s in levels]
    axes, bases = np.tile(rng.integers(1, 4, width), (count, 1)), rng.integers(1, 4, (count, width))
    settings = Settings(
        times, axes, np.ones_like(axes), bases, np.full(count, 10**7), np.zeros(count), sequences
    )
    support, setting = np.divmod(np.arange(3 * count), count)
    return settings, Rows(settings, ((0,), (width - 1,), (0, 1)), support, setting)


def exact(rows, unitaries):
    settings, found = rows.settings, []
    for support, row in zip(rows.support, rows.setting, strict=True):
        state = unitaries[row] @ product_state(settings.axes[row], settings.signs[row])
        mask = sum(1 << qubit for qubit in rows.supports[support])
        weights = np.abs(rotate(state, settings.bases[row])) ** 2
        found.append(weights @ (-1.0) ** np.bitwise_count(np.arange(len(state)) & mask))
    return np.array(found)


def dynamics_of(terms, driven, settings, *, shifted=False, **more):
    flat = flattened(Model(terms, bound=2, signals=[Signal("s", Model(driven, bound=2))], **more))
    dynamics = Dynamics.of(flat, Process())
    return under_signals(
        TimeOffset(Scene(flat, Process(), settings, 2.0)).dress(dynamics) if shifted else dynamics, settings
    )


def check(kind, terms, driven, levels, times, offset=0.0):
    settings, rows = experiment(len(terms[0]), levels, times)
    dynamics, rng = dynamics_of(terms, driven, settings, shifted=bool(offset)), np.random.default_rng(1)
    count = len(terms) + len(driven)
    point, direction = rng.uniform(-2, 2, count), rng.normal(size=count + 1) * ([1] * count + [bool(offset)])

    def oracle(step):
        own = np.append(point, offset) + step * direction
        constant, part = SparsePauliOp(terms, own[: len(terms)]), SparsePauliOp(driven, own[len(terms) : -1])
        return exact(
            rows,
            [
                propagator([(constant, 1.0), (part, s)], t + own[-1])
                for s, t in zip(levels, times, strict=True)
            ],
        )

    values, along = np.zeros((2, dynamics.num_values))
    values[:count], values[-1], along[:count], along[-1] = point, offset, direction[:-1], direction[-1]
    found = kind(dynamics, Effort(derivative_threshold=1e-5)).predict(values, rows, tolerance=1e-5)
    np.testing.assert_allclose(found.means, oracle(0), atol=3e-4)
    np.testing.assert_allclose(found.jacobian @ along, (oracle(1e-4) - oracle(-1e-4)) / 2e-4, atol=5e-3)


@pytest.mark.parametrize("kind", [ConePredictor, DensePredictor])
def test_programmes_that_begin_alike_and_others(kind):
    check(
        kind,
        TERMS,
        DRIVEN,
        [SHAPES[0], SHAPES[1], SHAPES[0], *SHAPES[2:], SHAPES[3], 0.7],
        [0.8, 1.3, 2, 1.7, 1, 2, 1.6, 1],
    )


@pytest.mark.parametrize("kind", [ConePredictor, DensePredictor])
def test_a_time_offset_runs_at_each_sweeps_own_value(kind):
    check(kind, TERMS, DRIVEN, [-1.0, -1.0, 0.0, 0.5, 0.5], [0.3, 1, 1, 0.4, 2], offset=0.13)


def test_splitting_fields_from_a_diagonal_agrees(monkeypatch):
    monkeypatch.setattr(Workload, "cheapest", lambda *_: (0.0, "split"))
    terms = [
        "IIIIZZ",
        "IIZZII",
        "ZZIIIZ",
        "IIIZZI",
        "IIIIIY",
        "XIIIII",
        "IIIIXI",
        "IIYIII",
        "IXIIII",
        "IIIXII",
    ]
    check(DensePredictor, terms, ["IIIIIX", "YIIIII", "IIIIZI"], [SHAPES[0], SHAPES[1]], [0.8, 1.3])


def test_the_steps_follow_a_waveforms_shape_and_not_its_samples():
    times = np.linspace(0, 2, 100_000)
    shape = times, np.sin(3 * times) + np.random.default_rng(0).normal(0, 0.02, len(times))
    settings, rows = experiment(3, [shape], [2.0])
    dynamics = dynamics_of(TERMS, DRIVEN, settings)
    assert len(dynamics.stages) < 600
    values = np.zeros(dynamics.num_values)
    values[:6] = 1.0
    averaged = (
        np.linspace(0, 2, 201),
        np.convolve(np.pad(shape[1], 250, "edge"), np.ones(500) / 500, "valid")[::500],
    )
    unitary = propagator([(SparsePauliOp(TERMS), 1.0), (SparsePauliOp(DRIVEN), averaged)], 2.0)
    np.testing.assert_allclose(
        DensePredictor(dynamics).predict(values, rows, tolerance=1e-4).means,
        exact(rows, [unitary]),
        atol=2e-3,
    )


@pytest.mark.parametrize("kind", [ConePredictor, DensePredictor])
def test_decay_under_a_waveform_is_qutips(kind):
    settings, rows = experiment(2, [SHAPES[0]], [1.7])
    dynamics = dynamics_of(["ZY"], ["IX"], settings, dissipators=[Dissipator.relaxation(0, bound=1)])
    values = np.zeros(dynamics.num_values)
    values[:3] = 0.8, -1.5, 0.4
    parts = [
        qutip.Qobj(each.to_matrix())
        for each in (operator(ZY=0.8), operator(IX=-1.5), operator(IX=0.5, IY=0.5j))
    ]
    start = qutip.Qobj(product_state(settings.axes[0], settings.signs[0]))
    low, high = ("IXYZ"[letter] for letter in settings.bases[0])
    observables = [
        qutip.Qobj(SparsePauliOp(label).to_matrix()) for label in ("I" + low, high + "I", high + low)
    ]
    hamiltonian = [parts[0], [parts[1], lambda t: np.interp(t, *SHAPES[0])]]
    solved = qutip.mesolve(hamiltonian, start, [0, 1.7], [0.4**0.5 * parts[2]], e_ops=observables)
    np.testing.assert_allclose(
        kind(dynamics).predict(values, rows, tolerance=1e-5).means, np.real(solved.expect)[:, -1], atol=3e-4
    )


def test_a_bound_in_the_wrong_unit_is_refused_at_once():
    settings, _ = experiment(2, [SHAPES[0]], [2.0])
    flat = flattened(models.time_dependent(Model(["ZZ", "IX"], bound=1e7), knots=[0, 1, 2]))
    with pytest.raises(ValueError, match="more than 200,000 steps"):
        under_signals(Dynamics.of(flat, Process()), settings)
