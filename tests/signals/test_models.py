"""Signals, waveforms and knots as a model holds them."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from scipy.integrate import quad

from qiskit_hamlearn import Dissipator, Model, Signal, models
from qiskit_hamlearn.model.flat import flattened, unflattened
from qiskit_hamlearn.model.limits import MAX_SAMPLES
from qiskit_hamlearn.model.model import with_bounds
from qiskit_hamlearn.model.waveform import Waveform
from qiskit_hamlearn.records.formats.plain import model_from_plain, model_to_plain

X = Model(["X"], bound=1)
samples = st.lists(st.tuples(st.floats(0.01, 1), st.floats(-5, 5)), min_size=2, max_size=6)


@given(samples, st.floats(0, 1.3))
def test_a_waveforms_integrals_are_those_of_its_lines(steps, share):
    times, values = np.cumsum([step for step, _ in steps]) - steps[0][0], [value for _, value in steps]
    end, line = share * times[-1], lambda t: np.interp(t, times, values)
    integrands = line, lambda t: t * line(t), lambda t: line(t) ** 2
    expected = [quad(each, 0, end, points=times)[0] for each in integrands]
    np.testing.assert_allclose(Waveform(times, values).integrals(end), expected, atol=1e-8)


def test_two_samples_at_one_time_are_a_jump():
    step = Waveform([0, 1, 1, 3], [2, 2, -1, -1])
    np.testing.assert_allclose(step.integrals([0.5, 1, 2])[0], [1, 2, 1])


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Signal("a b", X), "name must be a word"),
        (lambda: Signal("time", X), "meaning of its own"),
        (lambda: Signal("a", ["X"]), "takes a Model"),
        (lambda: Signal("a", X, shape=([0, 1], [0, 1]), values=[1]), "both a shape and values"),
        (lambda: Signal("a", X, values=[0, 0]), "not all 0"),
        (lambda: Signal("a", X, values=[1, np.nan]), "finite"),
        (lambda: Signal("a", X, shape=([0, 2, 1], [0, 1, 1])), "sample 2 .* earlier"),
        (lambda: Signal("a", X, shape=([1, 2], [0, 1])), "must start at time 0"),
        (lambda: Signal("a", X, shape=([0, 1], [0, 1j])), "complex"),
        (lambda: Signal("a", X, shape=([0, 1], [0])), "a value for each"),
        (lambda: Signal("a", X, shape=(range(MAX_SAMPLES + 1),) * 2), "limit is 200,000"),
        (lambda: Model(["ZZ"], bound=1, signals=[Signal("a", X)]), "span"),
        (lambda: Model(["Z"], bound=1, signals=[Signal("a", X), Signal("A", X)]), "Two signals"),
        (
            lambda: Model(["Z"], bound=1, signals=[Signal("a", models.unknown(1, bound=1))]),
            "only known terms",
        ),
        (lambda: models.unknown(1, bound=1, known=models.time_dependent(X, knots=[0, 1])), "constant"),
        (lambda: models.time_dependent(X, knots=[0, 2, 1]), "ascending"),
        (lambda: models.time_dependent(X, knots=[0, 1], terms=["Z"]), "'Z' is not one of them"),
        (lambda: models.time_dependent(models.hopping(2, bound=1), knots=[0, 1], terms=["XX"]), "ties YY"),
    ],
)
def test_bad_input_names_its_cause(make, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        make()


def everything():
    drive = Signal("drive", Model(["XI", "IX"], bound=2, nominal=1, shared=[["XI", "IX"]]), values=[-4, 1])
    ramp = Signal("ramp", Model(["IZ"], bound=0.5), shape=([0, 3], [0, 0.1]))
    model = Model(
        ["ZZ", "IZ"], bound=[1, 2], dissipators=[Dissipator.relaxation(0, bound=1)], signals=[drive, ramp]
    )
    return models.time_dependent(model, knots=[0.5, 2], terms=["Z0"])


def test_the_flat_model_has_each_signal_at_its_largest():
    flat = flattened(everything())
    assert flat.names == ("ZZ", "IZ at 0.5", "IZ at 2", "XI of drive", "IX of drive", "IZ of ramp")
    np.testing.assert_allclose(flat.bounds, [1, 2, 2, 8, 8, 0.05])
    np.testing.assert_allclose(flat.parameters.nominal, [0, 0, 0, 4, 0])


def test_new_bounds_of_a_flat_model_reach_the_users():
    wider = unflattened(with_bounds(flattened(everything()), np.array([3, 5, 1, 4, 0.2])))
    np.testing.assert_allclose(wider.bounds, [3, 5])
    np.testing.assert_allclose([signal.model.bound for signal in wider.signals], [1, 2])


@pytest.mark.parametrize("model", [everything(), Model([], bound=1, signals=[Signal("a", X)])])
def test_a_model_survives_json_and_pickle(model):
    plain = model_to_plain(model)
    assert (
        model_to_plain(model_from_plain(plain)) == plain == model_to_plain(pickle.loads(pickle.dumps(model)))
    )


def test_driven_atoms_have_gains_a_detuning_and_one_interaction():
    model = models.rydberg([0, 6, 12], c6=5.42e6, bound=4, driven=True)
    assert model.parameters.names == ("Delta", "V")
    assert {s.name: set(s.model.nominal) for s in model.signals} == {"omega": {0.5}, "delta": {0.5}}
    static = models.rydberg([0, 6, 12], c6=5.42e6, bound=4)
    expected = {t: v for t, v in zip(static.terms, static.nominal, strict=True) if "X" not in t}
    assert dict(zip(model.terms, model.nominal, strict=True)) == pytest.approx(expected)
    assert (
        len(models.rydberg([0, 6], c6=1e6, bound=4, driven=True, uniform=False).signals[0].model.parameters)
        == 2
    )


def test_a_layers_parameter_is_a_signal_with_one_gain():
    layer, kick = QuantumCircuit(2), Parameter("kick")
    layer.rx(kick + 0.2, 0)
    layer.ry(-2 * kick, 1)
    layer.rzz(0.3, 0, 1)
    model = models.layer(layer, noise_weight=0, values={"kick": [0.1, 0.5]})
    (signal,) = model.signals
    assert dict(zip(signal.model.terms, signal.model.nominal, strict=True)) == pytest.approx(
        {"IX": 0.5, "YI": -1}
    )
    np.testing.assert_allclose(model.nominal[:3], [0.1, 0, 0.15], atol=1e-9)
    layer.rx(kick**2, 1)
    with pytest.raises(ValueError, match="linear"):
        models.layer(layer)
