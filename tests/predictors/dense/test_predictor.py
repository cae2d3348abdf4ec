"""Each representation and each way to solve it, against the exponential of the full Liouvillian."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.quantum_info import SparsePauliOp

from qiskit_hamlearn import Dissipator, Model, models
from qiskit_hamlearn.experiment.process import Process
from qiskit_hamlearn.experiment.sequence import PLAIN
from qiskit_hamlearn.predictors.base import Effort
from qiskit_hamlearn.predictors.dense import solver
from qiskit_hamlearn.predictors.dense.costs import Costs
from qiskit_hamlearn.predictors.dense.predictor import DensePredictor
from qiskit_hamlearn.predictors.dynamics import Dynamics, Generator, Step, selection
from qiskit_hamlearn.predictors.table import Circuits
from qiskit_hamlearn.predictors.tilted import TiltedCones
from qiskit_hamlearn.theory.effects.base import Scene
from qiskit_hamlearn.theory.effects.preparation import Preparation
from qiskit_hamlearn.theory.effects.pulse_edges import PulseEdges
from qiskit_hamlearn.theory.effects.time_offset import TimeOffset
from tests.predictors.cones.test_predictor import CYCLE, ECHO, NOISE, PRODUCT, TERMS
from tests.predictors.dense.oracle import SIGMAS, assert_exact, exact_means, some_rows

SUPPORTS = [(0,), (1,), (2,), (0, 2), (0, 1, 2)]
TIMES = [0, 0.4, 0.8, 1.2, 5.0]
PULSE = Process("pulse", offset=0.2)
HOPPING = models.hopping([(0, 1), (1, 2), (0, 2)], bound=1)


def dressed(model, process, rows, effects=(Preparation, TimeOffset)):
    dynamics = Dynamics.of(model, process, rows.settings.sequences)
    for effect in effects:
        dynamics = effect(Scene(model, process, rows.settings, 1.0)).dress(dynamics)
    return dynamics


def take(way, monkeypatch):
    squaring = 0.0 if way == "squaring" else np.inf
    monkeypatch.setattr(Costs, "squaring", lambda _, path, __: squaring if path.repeats else np.inf)
    monkeypatch.setattr(
        solver.Workload, "cheapest", lambda *_, **__: (0.0, way.replace("squaring", "forward"))
    )


@pytest.mark.parametrize("way", ["spectral", "forward", "squaring"])
@pytest.mark.parametrize("bits", [None, [0, 1, 0]], ids=["any state", "one sector"])
def test_a_constant_hamiltonian(way, bits, monkeypatch):
    take(way, monkeypatch)
    model = HOPPING if bits else Model(TERMS, bound=1, shared=[("IIX", "ZIZ")])
    rows = some_rows(3, TIMES, SUPPORTS, tilted=True, bits=bits)
    dynamics = dressed(model, Process("unknown"), rows)
    assert_exact(DensePredictor(dynamics), dynamics, rows, errors=(0, 0), slack=1e-4)


@pytest.mark.parametrize("errors", [(0.01, 0.02), (0.03, 0.08)])
def test_a_state_vector_mixes_in_preparation_errors(errors):
    """The means are exact, and the derivatives nearly so."""
    rows = some_rows(3, TIMES, SUPPORTS)
    dynamics = dressed(Model(TERMS, bound=1), Process("unknown"), rows)
    assert_exact(DensePredictor(dynamics), dynamics, rows, errors=errors, slack=0.07)


@pytest.mark.parametrize("process", [PRODUCT, PULSE], ids=["product", "pulse"])
@pytest.mark.parametrize(
    ("way", "noise"),
    [("forward", []), ("squaring", []), *((w, NOISE) for w in ("forward", "squaring", "adjoint"))],
)
def test_sequences_steps_and_edges(process, way, noise, monkeypatch):
    take(way, monkeypatch)
    rows = some_rows(3, TIMES[:4], SUPPORTS, count=9, sequences=[PLAIN, ECHO, CYCLE], tilted=True)
    effects = [Preparation, TimeOffset, PulseEdges] if process.has_edges else [Preparation]
    dynamics = dressed(Model(TERMS, bound=1, dissipators=noise), process, rows, effects)
    assert_exact(DensePredictor(dynamics), dynamics, rows, errors=(0, 0.1 * bool(noise)))


@pytest.mark.parametrize("way", ["forward", "adjoint"])
def test_a_schedule_of_layers_with_noise_after_each(way, monkeypatch):
    take(way, monkeypatch)
    rows = some_rows(3, [1, 2, 3, 7], SUPPORTS, bits=[1, 0, 1])
    dynamics = dressed(Model(TERMS, bound=1), replace(PRODUCT, step=1.0), rows, [Preparation])
    depolarising = [Generator((qubit,), jumps=tuple(SIGMAS)) for qubit in range(3)]
    dynamics, added = dynamics.with_generators("noise", depolarising, selection(np.array([0, 1, 0])))
    dynamics, stage = dynamics.with_stage(dict.fromkeys(added, 1.0))
    dynamics = dynamics.rescheduled(lambda _, s: s._replace(cycle=(*s.cycle, Step(stage, 1.0))))
    assert_exact(DensePredictor(dynamics), dynamics, rows)


@pytest.mark.parametrize("way", ["forward", "adjoint"])
def test_a_density_matrix_within_a_sector(way, monkeypatch):
    take(way, monkeypatch)
    monkeypatch.setattr(solver, "_SECTOR_GAIN", 0)
    noise = [
        Dissipator.relaxation(1, bound=1),
        Dissipator.dephasing(0, bound=1),
        Dissipator.relaxation(2, bound=1),
    ]
    model = Model(HOPPING.terms, bound=1, shared=HOPPING.shared, dissipators=noise)
    rows = some_rows(3, TIMES, SUPPORTS, tilted=True, bits=[0, 1, 0])
    dynamics = dressed(model, Process("unknown"), rows)
    assert_exact(DensePredictor(dynamics), dynamics, rows, errors=(0, 0))


@pytest.mark.parametrize("errors", [(0.01, 0.02), (0.03, 0.08)])
def test_flipped_states_that_leave_a_small_sector_get_their_errors_once(errors, monkeypatch):
    monkeypatch.setattr(solver, "_SECTOR_GAIN", 2)
    noise = [Dissipator.relaxation(qubit, bound=1) for qubit in range(3)]
    model = Model(HOPPING.terms, bound=1, shared=HOPPING.shared, dissipators=noise)
    rows = some_rows(3, TIMES, SUPPORTS, tilted=True, bits=[0, 1, 0])
    dynamics = dressed(model, Process("unknown"), rows)
    circuits = Circuits.of(rows.settings)
    unflipped, flipped = (
        solver.Workload(solver.Systems(dynamics), each, entries=1, paulis=1).mixed_start
        for each in (circuits, circuits.flipped(np.eye(3, dtype=bool)))
    )
    assert (unflipped, flipped) == (False, True)
    assert_exact(DensePredictor(dynamics), dynamics, rows, errors=errors, slack=0.15)


def test_the_cones_take_tilted_axes_too():
    rows = some_rows(3, TIMES[:4], SUPPORTS, tilted=True)
    dynamics = dressed(Model(TERMS, bound=1, dissipators=NOISE), Process("unknown"), rows)
    assert_exact(TiltedCones(dynamics, Effort(derivative_threshold=1e-8)), dynamics, rows)


@settings(max_examples=15)
@given(st.dictionaries(st.text("IXYZ", min_size=3, max_size=3), st.floats(-1, 1), min_size=2, max_size=6))
def test_any_hamiltonian_with_its_degeneracies(terms):
    terms.pop("III", None)
    rows = some_rows(3, TIMES, SUPPORTS[:4], count=5)
    dynamics = Dynamics.of(Model(list(terms), bound=1), Process())
    values = np.pad(list(terms.values()), (0, 4))
    prediction = DensePredictor(dynamics).predict(values, rows, tolerance=1e-9)
    exact = exact_means(dynamics, values, rows)
    moved = exact_means(dynamics, values + 1e-7 * np.eye(len(values))[0], rows)
    np.testing.assert_allclose(prediction.means, exact, atol=1e-8)
    np.testing.assert_allclose(
        prediction.jacobian[:, [0]].toarray().ravel(), (moved - exact) / 1e-7, atol=1e-3
    )


@pytest.mark.parametrize(("bits", "strings"), [([1, 0] * 5, 252), ([1] + [0] * 29, 30)])
def test_a_conserved_number_shrinks_the_state(bits, strings):
    rows = some_rows(len(bits), [1.0], [(0,)], bits=bits)
    dynamics = Dynamics.of(models.long_range_xy(len(bits), bound=1), Process())
    workload = solver.Workload(solver.Systems(dynamics), Circuits.of(rows.settings), entries=1, paulis=1)
    assert len(workload.system.representation.strings) == strings


def test_one_excitation_on_thirty_supports_hops_as_a_single_particle():
    couplings = np.random.default_rng(3).uniform(0.5, 1, 29)
    model = models.hopping([(q, q + 1) for q in range(29)], bound=1, energy_bound=0)
    rows = some_rows(30, [9.0], [(q,) for q in range(30)], count=1, bits=np.eye(30)[4])
    rows.settings.bases[:] = 3
    energies, modes = np.linalg.eigh(np.diag(couplings, 1), UPLO="U")
    populations = np.abs(modes @ (np.exp(-9j * energies) * modes[4])) ** 2
    values = np.pad(model.parameters.matrix @ couplings, (0, 31))
    means = DensePredictor(Dynamics.of(model, Process())).predict(values, rows, tolerance=1e-9).means
    np.testing.assert_allclose(means, 1 - 2 * populations, atol=1e-8)


def test_too_much_work_is_refused_at_once():
    model = Model(SparsePauliOp(models.tfim(13).terms), bound=1)
    rows = some_rows(13, [1e5], [(0,)])
    prediction = DensePredictor(Dynamics.of(model, Process())).predict(np.ones(39), rows, tolerance=1e-3)
    assert prediction.saturated
    assert np.isnan(prediction.means).all()
