import csv

import numpy as np
import pytest
from qiskit.quantum_info import Pauli, SparsePauliOp, Statevector
from scipy.linalg import expm

from qiskit_hamlearn import Record

TRUE = {"IX": 0.7, "ZY": -0.4}


@pytest.fixture
def table(tmp_path):
    """Qubit 1 is only ever in |0⟩ or |1⟩, so the data say nothing of ZI."""
    rng, matrix = np.random.default_rng(1), SparsePauliOp.from_list(list(TRUE.items())).to_matrix()
    lines = ["time,prep,observable,expectation,shots"]
    for time in np.linspace(0.1, 3, 10):
        for prep in ("00", "10"):
            state = Statevector.from_label(prep).evolve(expm(-1j * time * matrix))
            for label in ("IX", "IY", "IZ"):
                ups = rng.binomial(2000, (1 + state.expectation_value(Pauli(label)).real) / 2)
                lines.append(f"{time},{prep},{label},{ups / 1000 - 1},2000")
    (tmp_path / "table.csv").write_text("\n".join(lines))


def test_a_table_with_an_undetermined_term(hamlearn, table, tmp_path):
    data = hamlearn("analyze table.csv --terms ix,ZY,ZI --bound 1 --json --out out").json
    np.testing.assert_allclose(data["coeffs"][:2], list(TRUE.values()), atol=0.02)
    assert (data["terms"][2], data["coeffs"][2], data["stds"][2]) == ("ZI", None, None)
    assert "true" not in data
    assert any("ZI" in warning for warning in data["warnings"])
    with (tmp_path / "out/coefficients.csv").open() as file:
        assert [row["coeff"] == "" for row in csv.DictReader(file)] == [False, False, True]
    assert (tmp_path / "out/curves.png").read_bytes().startswith(b"\x89PNG")


def test_terms_from_a_file_and_dissipation(hamlearn, table, tmp_path):
    (tmp_path / "terms.txt").write_text("IX\nZY\n")
    out = hamlearn("analyze table.csv --terms terms.txt --bound 1 --dissipation").out
    assert all(name in out for name in ("ZY", "relaxation 0", "dephasing 1", "χ²/dof"))


def test_a_saved_run_brings_its_model_and_its_truth(hamlearn, tmp_path):
    first = hamlearn("simulate tfim --qubits 2 --method chebyshev --shots 2e4 --seed 1 --out out --json").json
    again = hamlearn("analyze out --json").json
    assert (again["method"], again["true"]) == ("chebyshev", first["true"])
    np.testing.assert_allclose(again["coeffs"], first["coeffs"], atol=1e-12)
    fitted = hamlearn("analyze out/run.npz --method fit --json").json
    assert fitted["method"] == "fit"
    np.testing.assert_allclose(fitted["coeffs"], fitted["true"], atol=0.05)

    Record.load(tmp_path / "out").save(tmp_path / "out/other")
    assert "true" not in hamlearn("analyze out/other --json").json


def test_refit_adds_the_missing_term(hamlearn, tmp_path):
    (tmp_path / "h.txt").write_text("ZZ 0.6\nIX -0.5\nXI 0.4\nYI 0.2\n")
    hamlearn("simulate h.txt --shots 3e4 --seed 1 --out out")
    lacking = hamlearn("analyze out --terms ZZ,IX,XI --json").json
    assert "YI" in lacking["missing_terms"]
    assert any("--refit" in warning for warning in lacking["warnings"])
    data = hamlearn("analyze out --terms ZZ,IX,XI --refit --json").json
    assert data["coeffs"][data["terms"].index("YI")] == pytest.approx(0.2, abs=0.03)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("absent.csv --terms IX --bound 1", "no file absent.csv"),
        (".", "no finished run"),
        ("table.csv", "--terms IX,ZX --bound 10"),
        ("table.csv --terms IX", "--bound"),
        ("table.csv --terms IX,AB --bound 1", "'AB'"),
        ("table.csv --terms absent.txt --bound 1", "neither a file nor a label"),
        ("table.csv --terms , --bound 1", "no terms"),
        ("table.csv --terms IX,IX --bound 1", "repeated"),
        ("table.csv --terms IIX --bound 1 --dissipation", "3 qubits"),
        ("table.csv --terms IX --bound 0", "--bound"),
    ],
)
def test_bad_input(hamlearn, table, contents, flags, words):
    before = contents()
    assert words in hamlearn(f"analyze {flags} --out out").refusal
    assert contents() == before
