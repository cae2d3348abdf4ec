import io
import socket
import sys

import numpy as np
import pytest
from qiskit_ibm_runtime.fake_provider import FakeBelemV2

from qiskit_hamlearn.simulators.noisy.sampler import NoisySampler
from tests.cli.test_device import mock  # noqa: F401

QUICK = "--method chebyshev --shots 5000"


def scores(data):
    return (np.array(data["coeffs"]) - data["true"]) / data["stds"]


def test_the_json_contract(hamlearn):
    data = hamlearn("simulate tfim --qubits 3 --shots 2e4 --seed 1 --json").json
    assert data["terms"] == ["IZZ", "ZZI", "IIX", "IXI", "XII"]
    assert 19_000 < data["shots"] <= 20_000
    assert (data["method"], data["seed"], data["warnings"]) == ("fit", 1, [])
    assert np.ptp(data["true"]) > 0.5
    assert max(data["stds"]) < 0.02
    assert np.abs(scores(data)).max() < 4


def test_the_summary_names_the_seed_that_repeats_the_run(hamlearn):
    first, second = (hamlearn(f"simulate tfim --qubits 2 {QUICK}") for _ in range(2))
    assert first.out != second.out
    assert "largest error" in first.out
    seed = first.out.split("seed ")[1].split(")")[0]
    assert hamlearn(f"simulate tfim --qubits 2 {QUICK} --seed {seed}").out == first.out


def test_a_terminal_gets_a_bar_on_standard_error(hamlearn, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    done = hamlearn(f"simulate tfim --qubits 2 {QUICK} --json")
    assert "━" in done.err
    assert done.json["terms"] == ["ZZ", "IX", "XI"]


def test_a_hamiltonian_file(hamlearn, tmp_path):
    (tmp_path / "h.csv").write_text("term;coeff\nZY;3,5\nIX;-1,25\n", encoding="utf-16")
    data = hamlearn("simulate h.csv --shots 1e4 --seed 2 --json").json
    assert (data["terms"], data["true"]) == (["ZY", "IX"], [3.5, -1.25])
    np.testing.assert_allclose(data["coeffs"], data["true"], atol=0.1)
    assert "span 2" in hamlearn("simulate h.csv --qubits 3").refusal


def test_uneven_readout_errors_are_put_in_and_learned(hamlearn):
    data = hamlearn("simulate tfim --qubits 2 --readout-error 0.05:0.15 --shots 3e4 --seed 3 --json").json
    assert 0.03 < np.min(data["readout"]) < np.max(data["readout"]) < 0.17
    assert np.abs(scores(data)).max() < 4


def test_gibbs_states(hamlearn):
    done = hamlearn("simulate tfim --qubits 2 --gibbs --shots 2e4 --seed 4 --out out")
    assert "unit of beta" in done.out
    data = hamlearn("analyze out --json").json
    assert max(data["stds"]) < 0.1
    assert np.abs(scores(data)).max() < 4


@pytest.mark.parametrize(("name", "terms"), [("xyz", 9), ("two-local", 27)])
def test_a_plan_takes_no_shot_and_writes_nothing(hamlearn, contents, name, terms):
    line = f"simulate {name} --qubits 3 --method guaranteed --precision 0.01 --plan"
    data = hamlearn(f"{line} --json").json
    assert len(data["terms"]) == terms
    assert data["shots"] > 10**9
    assert f"{data['shots']:,}" in hamlearn(f"{line} --seed 1").out
    assert not contents()


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("ising", "tfim, xyz, two-local"),
        ("tfim --qubits 0", "at least 1"),
        ("tfim --qubits 1000000000", "limit"),
        ("tfim --shots 0", "--shots"),
        ("tfim --shots 3 --method chebyshev", "shots"),
        ("tfim --shots 1e4 --precision 0.1", "--shots 10000 and --precision 0.1"),
        ("tfim --bound nan", "--bound"),
        ("tfim --seed -1", "--seed"),
        ("tfim --method best", "chebyshev"),
        ("tfim --method guaranteed", "Give --precision."),
        ("tfim --method guaranteed --precision 0.01", "--max-shots"),
        ("tfim --shots 1e5 --max-shots 1e4", "--max-shots"),
        ("tfim --precision 0.1 --failure-probability 2", "--failure-probability"),
        ("tfim --readout-error 5", "--readout-error"),
        ("tfim --scheduler=", "empty"),
    ],
)
def test_bad_input_leaves_one_message_and_no_file(hamlearn, contents, flags, words):
    assert words in hamlearn(f"simulate {flags} --json --out new/folder").refusal
    assert not contents()


def test_a_dask_cluster_does_the_work_and_changes_no_digit(hamlearn):
    distributed = pytest.importorskip("distributed")
    line = "simulate tfim --qubits 2 --shots 3000 --seed 5 --json"
    with distributed.LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        remote = hamlearn(f"{line} --scheduler {cluster.scheduler_address}").json
        assert cluster.scheduler.n_tasks > 0
    assert remote == hamlearn(line).json


def test_a_scheduler_that_does_not_answer(hamlearn, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("qiskit_hamlearn.cli.cluster._CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        line = f"simulate tfim --scheduler tcp://127.0.0.1:{deaf.getsockname()[1]}"
        assert "No Dask scheduler answers" in hamlearn(line).refusal
        monkeypatch.setitem(sys.modules, "distributed", None)
        assert "`cluster`" in hamlearn(line).refusal


def test_a_snapshots_noise_is_found_on_a_good_line(hamlearn):
    line = "simulate tfim --qubits 2 --backend fake_kolkata --shots 3e4 --seed 1 --out run"
    data = hamlearn(line, "--json").json
    assert np.abs(scores(data)).max() < 4 and data["warnings"] == []
    (pair,) = data["gate_errors"]
    assert pair["qubits"] == data["qubits"] and pair["calibration"] < 0.006
    assert pair["error"] == pytest.approx(pair["calibration"], abs=4 * pair["std"])
    assert "gates on" in hamlearn(line).out
    assert "backend" in hamlearn(line.replace("kolkata", "manila")).refusal


def test_flags_that_do_not_go_with_a_backend(hamlearn):
    for flag in "--gibbs", "--readout-error 0.01":
        assert flag.split()[0] in hamlearn(f"simulate tfim --backend fake_manila {flag}").refusal
    assert "has 5" in hamlearn("simulate tfim --qubits 6 --backend fake_manila").refusal


def test_an_ibm_backend_is_paid_for_only_after_a_yes(hamlearn, mock, monkeypatch):  # noqa: F811
    mock.sampler = NoisySampler(FakeBelemV2(), seed=1)
    line = f"simulate tfim --qubits 2 {QUICK} --backend {mock.configuration['backend_name']} --json"
    monkeypatch.setattr("sys.stdin", io.StringIO("n\n"))
    declined = hamlearn(line)
    assert "QPU time" in declined.err and declined.status and not mock.jobs
    assert hamlearn(line, "--yes").json["shots"] > 0 and mock.jobs
