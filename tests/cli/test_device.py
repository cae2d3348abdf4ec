import csv
import io

import numpy as np
import pytest
from qiskit_ibm_runtime.accounts import AccountNotFoundError, InvalidAccountError
from qiskit_ibm_runtime.fake_provider import FakeBelemV2

from qiskit_hamlearn import DeviceTwin
from tests.execution.mock_service import MockService, connect, environment


def rows(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def test_chosen_qubits_of_a_twin(hamlearn, tmp_path):
    """Qubit 84 is dead, and 81 has neighbours that were not chosen."""
    line = "device fake_sherbrooke --qubits 84,83,81-82 --shots 10000 --out out"
    data = hamlearn(f"{line} --seed 1 --json").json
    assert (data["qubits"], data["time_unit"]) == ([84, 83, 81, 82], "s")
    assert data["terms"] == ["IIZI", "IZII", "ZIII", "ZZII", "ZIZI"]
    assert np.abs(data["true"]).min() > 10 * max(data["stds"])
    assert np.abs((np.array(data["coeffs"]) - data["true"]) / data["stds"]).max() < 4

    edges = rows(tmp_path / "out/edges.csv")
    assert [(edge["qubit_a"], edge["qubit_b"]) for edge in edges] == [("81", "82"), ("82", "83")]
    for edge in edges:
        assert float(edge["zz_kHz"]) == pytest.approx(float(edge["zz_calibrated_kHz"]), abs=1)
    assert [bool(qubit["dead"]) for qubit in rows(tmp_path / "out/qubits.csv")] == [False] * 3 + [True]

    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "not from a QPU" in page
    assert hamlearn("analyze out --out out").status == 0
    assert (tmp_path / "out/report.html").read_text(encoding="utf-8") == page


def test_a_folder_goes_on_with_the_twin_that_began_it(hamlearn):
    line = "device fake_belem --qubits 0,1 --shots 3000 --seed 1 --json"
    smooth, rough = (hamlearn(f"{line} {more}").json for more in ("--smooth --out out", ""))
    assert min(rough["parity"]) > 500
    assert rough["true"] != smooth["true"]
    assert rough["marked"] == []
    assert hamlearn(f"{line} --out out").json == smooth
    assert "rough" in hamlearn(f"{line} --rough --out out").refusal


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("fake_brisbain", "fake_brisbane"),
        ("FakeBelemV2 --qubits 0-9", "0 to 4"),
        ("ibm_somewhere --smooth", "real device"),
        ("fake_belem --qubits 1,1", "twice"),
        ("fake_belem --qubits 3-1", "ascending"),
    ],
)
def test_bad_input(hamlearn, contents, flags, words):
    assert words in hamlearn(f"device {flags} --out out").refusal
    assert not contents()


@pytest.mark.parametrize(
    ("error", "words"), [(AccountNotFoundError, "save_account"), (InvalidAccountError, "token")]
)
def test_an_unusable_account(hamlearn, contents, monkeypatch, error, words):
    def service():
        raise error("got 'SECRET'")

    monkeypatch.setattr("qiskit_ibm_runtime.QiskitRuntimeService", service)
    message = hamlearn("device ibm_somewhere").refusal
    assert words in message
    assert "SECRET" not in message
    assert not contents()


@pytest.fixture
def mock(monkeypatch):
    """The real client, whose saved account leads to a mock on loopback."""
    server = MockService(FakeBelemV2(), DeviceTwin(FakeBelemV2(), seed=1))
    for name, value in (environment(server.url) | {"USAGE_DATA_OPT_OUT": "True"}).items():
        monkeypatch.setenv(name, value)
    service = connect(server.url).service
    monkeypatch.setattr("qiskit_ibm_runtime.QiskitRuntimeService", lambda: service)
    yield server
    server.shutdown()
    server.server_close()


def test_qpu_time_is_spent_only_after_a_yes_and_only_once(hamlearn, mock, contents, tmp_path, monkeypatch):
    def answering(answer, line):
        monkeypatch.setattr("sys.stdin", io.StringIO(answer))
        return hamlearn(line)

    line = f"device {mock.configuration['backend_name']} --qubits 0,1 --shots 3000"
    assert "Your account has no backend" in hamlearn("device ibm_nowhere").refusal
    assert hamlearn(f"{line} --plan --json").json["qpu_seconds"] > 0
    assert "--yes" in answering("", line).refusal
    declined = answering("\n", line)
    assert declined.status == 1
    assert "of QPU time on" in declined.err
    assert not mock.jobs
    assert not contents()

    data = answering("y\n", f"{line} --json").json
    assert "true" not in data
    assert mock.billed == data["shots"] <= 3000
    (folder,) = tmp_path.iterdir()
    assert "simulated" not in (folder / "report.html").read_text(encoding="utf-8")

    again = answering("", f"{line} --out {folder.name}")
    assert "ZZ = 4θ/2π" in again.out
    assert mock.billed == data["shots"]

    mock.fail = {len(mock.jobs)}
    failed = answering("", f"{line} --yes --out second")
    assert failed.status == 1
    assert "The fridge warmed up." in failed.err
