import json
import os

import numpy as np
import pytest

from qiskit_hamlearn import read_hamiltonian

RUN = "simulate tfim --qubits 2 --method chebyshev --shots 5000"


@pytest.fixture
def no_pictures(monkeypatch):
    monkeypatch.setattr("qiskit_hamlearn.report.files.rendered", lambda figure, kind: b"")


def forbid_shots(monkeypatch):
    monkeypatch.setattr("qiskit_hamlearn.AerMPSSampler.run", lambda *args, **kwargs: 1 / 0)


def test_the_report_lies_beside_the_users_files_and_a_rerun_takes_no_shot(hamlearn, tmp_path, monkeypatch):
    (tmp_path / "notes.txt").write_text("mine")
    data = hamlearn(f"{RUN} --out . --json").json
    assert json.loads((tmp_path / "result.json").read_text()) == data
    assert (tmp_path / "coefficients.png").read_bytes().startswith(b"\x89PNG")
    table = read_hamiltonian(tmp_path / "coefficients.csv")
    assert table.paulis.to_labels() == data["terms"]
    np.testing.assert_allclose(table.coeffs, data["coeffs"], rtol=1e-9)

    forbid_shots(monkeypatch)
    assert hamlearn(f"{RUN} --out . --json").json == data
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_another_experiment_is_refused(hamlearn, contents, tmp_path, monkeypatch, no_pictures):
    data = hamlearn(f"{RUN} --seed 1 --out out --json").json
    forbid_shots(monkeypatch)
    assert hamlearn(f"{RUN} --out out --json").json == data
    (tmp_path / "copy.npz").write_bytes((tmp_path / "out/run.npz").read_bytes())
    before = contents()
    for line, words in {
        f"{RUN} --seed 2": "seed (it had 1)",
        f"{RUN} --readout-error 0.1": "readout error",
        f"{RUN} --qubits 3": "the hidden Hamiltonian",
        f"{RUN} --shots 6000": "shots",
        f"{RUN} --gibbs": "another experiment",
        "device fake_belem": "`hamlearn simulate`",
        "analyze copy.npz": "a run of its own",
    }.items():
        assert words in hamlearn(f"{line} --out out").refusal
        assert contents() == before

    (tmp_path / "out/hamlearn.json").write_text('{"format": ')
    assert "damaged" in hamlearn(f"{RUN} --out out").refusal
    for name in ("hamlearn.json", "result.json", "coefficients.csv", "coefficients.png", "report.html"):
        (tmp_path / "out" / name).unlink()
    assert "what was simulated" in hamlearn(f"{RUN} --out out").refusal


@pytest.mark.parametrize("name", ["coefficients.csv", "report.html", "hamlearn.json", "run.npz", "store.npz"])
def test_a_users_file_is_never_replaced(hamlearn, contents, tmp_path, name):
    (tmp_path / name).write_text("mine")
    before = contents()
    assert "left untouched" in hamlearn(f"{RUN} --out .").refusal
    assert contents() == before


@pytest.mark.parametrize("out", ["file", "file/below", "", "x" * 300, "new/" + "x" * 300])
def test_an_unusable_folder_is_refused(hamlearn, contents, tmp_path, out):
    (tmp_path / "file").write_text("mine")
    before = contents()
    assert hamlearn(RUN, "--out", out).refusal
    assert contents() == before


@pytest.mark.skipif(not hasattr(os, "geteuid") or os.geteuid() == 0, reason="root may write anywhere")
def test_a_read_only_folder_is_refused(hamlearn, tmp_path):
    (tmp_path / "out").mkdir(mode=0o500)
    assert "cannot be written to" in hamlearn(f"{RUN} --out out").refusal


def test_a_new_report_leaves_nothing_of_the_last(hamlearn, tmp_path, no_pictures):
    hamlearn("simulate tfim --qubits 1 --shots 3000 --seed 1 --out run")
    assert hamlearn("analyze run --dissipation --out report").status == 0
    assert (tmp_path / "report/rates.csv").exists()
    assert hamlearn("analyze run --out report").status == 0
    assert not (tmp_path / "report/rates.csv").exists()
    assert "would replace" in hamlearn("simulate report/coefficients.csv --out report").refusal
