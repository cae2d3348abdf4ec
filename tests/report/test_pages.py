"""What every page opens with, and the pages of `result.report` and of the commands."""

from dataclasses import replace

import pytest
from qiskit import QuantumCircuit
from qiskit_ibm_runtime.fake_provider import FakeManilaV2, FakeTorino

from qiskit_hamlearn import analyze
from qiskit_hamlearn.report.summary import summary
from tests.exports.results import layer_result
from tests.kinds import KINDS
from tests.report.test_files import Page


def page_of(result, folder, backend=None):
    return Page(result.report(folder, backend).read_text(encoding="utf-8"))


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_result_opens_with_its_verdict_and_its_source(kind, tmp_path):
    result = KINDS[kind](1)[0]
    page = page_of(result, tmp_path)
    words, names = page.text, [name for name, _ in page.tags]
    assert words[words.index("Verdict:") + 1].startswith("These values" if result.warnings else "No check")
    source = words[words.index("Source:") + 1]
    assert source.startswith(
        "The record does not say" if kind == "ramsey_table" else "The shots were simulated"
    )
    assert names.index("dl") < names.index("b") < names.index("img")


def test_a_qpus_shots_are_not_called_simulated_and_a_snapshot_gives_only_the_shape(tmp_path):
    record = KINDS["idle"](1)[0].record
    result = analyze(replace(record, device="ibmq_manila", protocol={**record.protocol, "source": "qpu"}))
    page = page_of(result, tmp_path / "page.html")
    assert not any("simulated" in word or word == "calibration" for word in page.text)
    assert {"The chip, coloured by T1 (µs)", "The chip, coloured by T2 (µs)"} < {
        a.get("alt") for _, a in page.tags
    }
    assert "calibration" in page_of(result, tmp_path, FakeManilaV2()).text
    with pytest.raises(ValueError, match="another device"):
        result.report(tmp_path, FakeTorino())


def test_a_layers_gates_stand_beside_the_calibration_in_the_page_and_in_print(tmp_path):
    backend, layer = FakeManilaV2(), QuantumCircuit(2)
    layer.cx(1, 0)
    result = layer_result(layer, {"Z0": 0.01}, (1, 2), noise={("XY", (0, 1)): 0.01})
    words, printed = (
        page_of(result, tmp_path, backend).text,
        summary(result, true=None, seed=None, backend=backend),
    )
    name, error, stated = [word for word in words[words.index("cx 2–1") :] if word][:3]
    assert float(error.split()[0]) == pytest.approx(0.8, abs=0.01)
    assert stated == f"{100 * backend.target['cx'][2, 1].error:.2f}"
    assert f"{name} {error} {stated}" in " ".join(printed.split())
    assert "error (mrad) Z1 0 +20.00 ± 0.20" in " ".join(printed.split())


def test_a_saved_run_is_not_written_over(tmp_path):
    result = KINDS["plain"](1)[0]
    result.record.save(tmp_path / "run.npz")
    with pytest.raises(FileExistsError):
        result.report(tmp_path / "run.npz")


def test_a_new_folder_is_made_for_the_page(tmp_path):
    result = KINDS["plain"](1)[0]
    for _ in range(2):
        assert result.report(f"{tmp_path}/new/") == tmp_path / "new" / "report.html"
