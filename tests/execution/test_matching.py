"""A ready-made model runs only where it belongs."""

import pickle

import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeAthensV2, FakeBelemV2, FakeManilaV2

from qiskit_hamlearn import DeviceTwin, HamiltonianLearner, IdleEvolution, LayerEvolution, analyze, models
from qiskit_hamlearn.execution.identity import model_digest
from qiskit_hamlearn.records.formats.plain import model_from_plain, model_to_plain
from tests.execution.helpers import Spy
from tests.format_2.cases import FOLDER

# Athens and Manila are lines of five qubits, and Belem is a T.
ATHENS, BELEM, MANILA = FakeAthensV2(), FakeBelemV2(), FakeManilaV2()


def delays(width):
    circuit = QuantumCircuit(width)
    circuit.delay(Parameter("t"), unit="s")
    return circuit


def gates(*pairs, stray=()):
    layer = QuantumCircuit(3)
    for pair in pairs:
        layer.cz(*pair)
    for pair in stray:
        layer.rzz(0.02, *pair)
    return layer


def layer(*pairs, stray=(), **options):
    return LayerEvolution(gates(*pairs, stray=stray), max_repeats=4, **options)


def bare_coupling():
    """A CZ that lacks its one-qubit phases, beside a stray coupling that the model does not have."""
    circuit = gates(stray=[(0, 2)])
    circuit.rzz(-1.57, 0, 1)
    return LayerEvolution(circuit, max_repeats=4)


def plan(evolution, model, sampler=None, **options):
    return HamiltonianLearner(sampler or Spy(), seed=1, **options).plan((evolution, model), shots=4000)


@pytest.mark.parametrize(
    ("evolution", "model", "options", "message"),
    [
        (IdleEvolution(MANILA, [0, 1]), models.idle(MANILA, [1, 0]), {}, r"qubits \[1, 0\]"),
        (IdleEvolution(MANILA, [0, 1]), models.idle(ATHENS, [0, 1]), {}, "made for fake_athens"),
        (IdleEvolution(MANILA, [2, 3]), models.idle(MANILA, [0, 1]).with_terms(["XX"]), {}, "qubits"),
        (delays(2), models.idle(MANILA, [3, 4]), {"backend": MANILA}, r"on the qubits \[0, 1\]"),
        (IdleEvolution(MANILA), models.tfim(BELEM, bound=1e5), {}, "graph of fake_belem"),
        (delays(5), models.tfim(BELEM, bound=1e5), {"backend": MANILA}, "edges 1-3"),
        (delays(2), models.idle(MANILA, [3, 4]), {"sampler": DeviceTwin(MANILA)}, "on the qubits"),
        (
            IdleEvolution(BELEM, [1, 0, 2, 3, 4]),
            models.xyz(BELEM.target, bound=1e5),
            {},
            "differ in the edges",
        ),
        (layer((0, 1)), models.layer(gates((1, 2))), {}, "gates on the qubits 1-2, 2"),
        (layer((0, 1), backend=MANILA), models.layer(gates((1, 2)), edges=[(0, 1)]), {}, "same layer"),
    ],
)
def test_a_model_that_was_made_for_something_else_is_refused(evolution, model, options, message):
    with pytest.raises(ValueError, match=message):
        plan(evolution, pickle.loads(pickle.dumps(model)), **options)


@pytest.mark.parametrize(
    ("evolution", "model", "options"),
    [
        (IdleEvolution(AerSimulator.from_backend(MANILA), [3, 4]), models.idle(MANILA, [3, 4]), {}),
        (delays(2), models.idle(MANILA, [3, 4]), {"backend": MANILA, "layout": [3, 4]}),
        (IdleEvolution(MANILA), models.tfim(ATHENS, bound=1e5), {"method": "chebyshev"}),
        (layer(stray=[(0, 1), (1, 2)]), models.layer(gates((1, 2)), edges=[(0, 1)], noise_weight=0), {}),
        (layer(stray=[(0, 1)]), models.layer(gates((1, 2)), edges=[(0, 1)], noise_weight=0), {}),
        (bare_coupling(), models.layer(gates((0, 1)), noise_weight=0), {}),
    ],
)
def test_a_model_that_fits_is_planned(evolution, model, options):
    assert 0 < plan(evolution, model, **options).shots <= 4000


def test_saved_shots_refuse_a_model_of_other_qubits_and_no_hash_changes():
    model = models.idle(BELEM, [3, 4])
    assert model_digest(model) == model_digest(model_from_plain(model_to_plain(model)))
    with pytest.raises(ValueError, match=r"made for the qubits \[3, 4\]"):
        analyze(FOLDER / "idle_finished", model)
