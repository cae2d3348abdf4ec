"""Which signals a function gets, also through a decorator."""

from functools import lru_cache, partial, wraps

import pytest
from qiskit import QuantumCircuit

from qiskit_hamlearn import Model, Signal
from tests.signals.test_learning import learn


def turn(time, rate):
    circuit = QuantumCircuit(1)
    circuit.rx(2 * rate * time, 0)
    return circuit


@wraps(turn)
def supplied(time):
    return turn(time, 0.3)


@wraps(turn)
def passed_on(*args, **keywords):
    return turn(*args, rate=0.3, **keywords)


@pytest.mark.parametrize("function", [supplied, passed_on, partial(turn, rate=0.3)])
def test_a_decorator_may_supply_an_argument(function):
    assert learn(function, Model(["X"], bound=1), shots=2000).data.coeffs[0] == pytest.approx(0.3, abs=0.01)


def test_a_signal_passes_through_a_decorator():
    model = Model([], bound=1, signals=[Signal("rate", Model(["X"], bound=2), values=[0.2, 0.4])])
    result = learn(lru_cache(turn), model, shots=2000)
    assert result.signals["rate"].coeffs[0] == pytest.approx(1, abs=0.03)
