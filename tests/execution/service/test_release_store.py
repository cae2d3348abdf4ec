"""A run on the service that release 0.1 began, and was killed in before it heard the id of its second job.

Beside its store lie the three submissions that the release made when it was left to finish.
"""

import json
import shutil
import zipfile

import pytest
from qiskit.qpy import QPY_VERSION
from qiskit_ibm_runtime.fake_provider import FakeBelemV2

from tests.execution.mock_service import FAILURE, OTHER_INSTANCE, connect
from tests.execution.service.helpers import Steady, start
from tests.release_0_1.cases import FOLDER, fingerprint

pytestmark = pytest.mark.skipif(QPY_VERSION < 18, reason="This Qiskit cannot read the stored submissions.")

with zipfile.ZipFile(FOLDER / "service" / "submitted.zip") as archive:
    REQUESTS = json.loads(archive.read("requests.json"))


@pytest.fixture
def mock(serve, monkeypatch):
    monkeypatch.setattr("qiskit_hamlearn.primitive.learner.analyze", lambda record, **_: record)
    mock = serve(FakeBelemV2(), Steady())
    for request in REQUESTS[:2]:
        mock.accept(request)
    return mock


@pytest.fixture
def store(tmp_path):
    return shutil.copytree(FOLDER / "service" / "store", tmp_path / "store")


def contents(job):
    pubs = [(item.circuit, item.circuit_arguments) for item in job.program.items]
    return job.request["tags"], fingerprint(pubs, job.program.shots)


def test_it_buys_just_the_job_that_the_release_would_have(mock, store):
    assert start(connect(mock.url), store).result()[0].shots == mock.billed and mock.bought == [0, 1, 2]
    mock.accept(REQUESTS[2])
    assert contents(mock.jobs[2]) == contents(mock.jobs[3])


def test_a_failed_job_is_replaced_at_once_as_the_release_promised(mock, store):
    mock.jobs[0].end("Failed", FAILURE)
    start(connect(mock.url), store).result()
    assert mock.bought == [0, 1, 0, 2]


def test_under_another_instance_it_buys_nothing(mock, store):
    with pytest.raises(RuntimeError, match="does not say which instance"):
        start(connect(mock.url, OTHER_INSTANCE), store).result()
    assert start(connect(mock.url), store).result()[0].shots == mock.billed and mock.bought == [0, 1, 2]
