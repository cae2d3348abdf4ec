import tempfile
import threading
from concurrent.futures import CancelledError

import numpy as np
import pytest
from qiskit.primitives import BasePrimitiveJob
from qiskit.providers import JobStatus

from qiskit_hamlearn import HamiltonianLearner, Record, analyze
from tests.execution.helpers import HAMILTONIAN, PUB, Spy, fail_at


def run(sampler, **options):
    return HamiltonianLearner(sampler, method="chebyshev", seed=1, **options).run([PUB], shots=20_000)


@pytest.fixture
def held(tmp_path):
    """A job that waits before its second call to the sampler."""
    gate, waiting = threading.Event(), threading.Event()
    spy = Spy(before=lambda calls: calls == 1 and (waiting.set(), gate.wait(30)))
    job = run(spy, store=tmp_path)
    assert waiting.wait(30)
    yield job, spy, gate
    gate.set()


def test_a_job_can_be_polled(held):
    job, spy, gate = held
    assert isinstance(job, BasePrimitiveJob) and job.job_id()
    assert job.running() and not (job.done() or job.cancelled() or job.in_final_state())
    assert 0 < job.progress()[0] == spy.shots < job.progress()[1]
    with pytest.raises(TimeoutError):
        job.result(timeout=0.01)
    gate.set()
    shots = job.result()[0].record.shots
    assert job.progress() == (shots, shots) and job.status() is JobStatus.DONE and not job.cancel()


def test_cancelling_stops_the_spending_and_keeps_the_shots(held):
    job, spy, gate = held
    assert job.cancel() and job.cancelled() and job.in_final_state()
    with pytest.raises(CancelledError):
        job.result()
    gate.set()
    for thread in threading.enumerate():
        if thread.name == f"hamlearn {job.job_id()}":
            thread.join(30)
    assert len(spy.calls) == 2 and job.status() is JobStatus.CANCELLED
    assert 0 < job.records()[0].shots <= spy.shots < job.progress()[1]


def test_an_interrupt_frees_the_store_for_the_next_run(held, tmp_path, monkeypatch):
    def interrupt(timeout):
        raise KeyboardInterrupt

    job, spy, gate = held
    monkeypatch.setattr(job._ended, "wait", interrupt)
    with pytest.raises(KeyboardInterrupt):
        job.result()
    gate.set()
    rest = Spy()
    assert run(rest, store=tmp_path).result()[0].record.shots == spy.shots + rest.shots


def rescued(job, error, folder):
    with pytest.raises(error) as caught:
        job.result()
    assert job.status() is JobStatus.ERROR
    (path,) = folder.glob("hamlearn-*/run-0.npz")
    assert str(path) in caught.value.__notes__[0]
    return path


def test_the_shots_outlive_a_failed_analysis(tmp_path, monkeypatch):
    def broken(record, **options):
        raise MemoryError

    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr("qiskit_hamlearn.primitive.learner.analyze", broken)
    result = analyze(rescued(run(Spy()), MemoryError, tmp_path))
    assert (np.abs(result.data.coeffs - HAMILTONIAN.coeffs) < 5 * result.data.stds).all()


def test_the_shots_outlive_a_failed_sampler(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    spy = Spy(before=fail_at(1))
    record = Record.load(rescued(run(spy), ConnectionError, tmp_path))
    assert record.shots == spy.shots and "planned shots" in record.notes[0]
