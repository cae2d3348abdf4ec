"""On Windows, Python sees Ctrl-C only once a wait has ended, so no wait may be long."""

import threading

import pytest
from qiskit import QuantumCircuit

from qiskit_hamlearn import AerMPSSampler, HamiltonianLearner
from qiskit_hamlearn.execution.service.connection import Connection
from qiskit_hamlearn.waiting import wait_for
from tests.execution.helpers import PUB, Spy


def test_a_wait_ends_with_its_event_or_its_timeout():
    event = threading.Event()
    assert not wait_for(event, 0) and not wait_for(event, 0.25)
    threading.Timer(0.25, event.set).start()
    assert wait_for(event) and wait_for(event, 0)


@pytest.mark.parametrize("waiter", ["learner", "sampler", "connection"])
def test_the_main_thread_waits_in_short_slices(monkeypatch, waiter):
    gate, asked, wait = threading.Event(), [], threading.Condition.wait
    if waiter == "learner":
        sampler = Spy(before=lambda _: gate.wait(30))
        call = HamiltonianLearner(sampler, method="chebyshev").run([PUB], shots=3000).result
    elif waiter == "sampler":
        monkeypatch.setattr("qiskit_hamlearn.simulators.jobs._collect", lambda *_: [gate.wait(30)])
        circuit = QuantumCircuit(1)
        circuit.measure_all()
        call = AerMPSSampler().run([circuit]).result
    else:
        call = lambda: Connection(None, threading.Event()).rest(900)  # noqa: E731

    def interrupted(self, timeout=None):
        if threading.current_thread() is not threading.main_thread():
            return wait(self, timeout)
        asked.append(timeout)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(threading.Condition, "wait", interrupted)
        call()
    gate.set()
    assert asked[0] is not None and asked[0] < 1
