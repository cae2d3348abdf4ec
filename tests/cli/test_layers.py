import io
import json

import pytest
from qiskit import QuantumCircuit, qasm2, qasm3, qpy
from qiskit_ibm_runtime.fake_provider import FakeBelemV2
from samplomatic.transpiler import generate_boxing_pass_manager

from qiskit_hamlearn.simulators.noisy.sampler import NoisySampler
from tests.execution.mock_service import MockService, connect, environment

GATES = [["cx 0-1", "cx 3-4"], ["cx 1-0"]]


@pytest.fixture
def circuit(tmp_path):
    circuit = QuantumCircuit(5)
    for _ in range(2):
        circuit.sx(0)
        circuit.cx([0, 3], [1, 4])
        circuit.cx(1, 0)
        circuit.barrier()
    circuit.measure_active()
    qasm2.dump(circuit, tmp_path / "two.qasm")
    return circuit


def test_each_kind_of_file_gives_the_same_layers(hamlearn, circuit, tmp_path):
    from ibm_quantum_schemas.common.qpy import ANNOTATION_FACTORIES
    from qiskit import transpile

    isa = transpile(circuit, FakeBelemV2(), optimization_level=0)
    (tmp_path / "three.qasm").write_text(qasm3.dumps(isa), encoding="utf-8-sig", newline="\r\n")
    with (tmp_path / "boxed.qpy").open("wb") as file:
        qpy.dump(generate_boxing_pass_manager().run(isa), file, annotation_factories=ANNOTATION_FACTORIES)
    for name in ("three.qasm", "boxed.qpy"):
        plans = hamlearn(f"layers {name} --backend fake_belem --plan --json").json
        assert [plan["gates"] for plan in plans["layers"]] == GATES
        assert plans["qpu_seconds"] == sum(plan["qpu_seconds"] for plan in plans["layers"]) > 50


def test_a_run_is_kept_by_layer_and_another_circuit_cannot_take_its_folder(
    hamlearn, circuit, tmp_path, contents
):
    line = "layers two.qasm --backend fake_belem --shots 1e4 --out run"
    first = hamlearn(line)
    assert first.status == 0 and "mean decay" in first.out and "QPU seconds" in first.err
    layers = json.loads((tmp_path / "run" / "result.json").read_text())["layers"]
    assert [layer["gates"] for layer in layers] == GATES
    assert "Z3 Z4, Z4" in {", ".join(sorted(decay["paulis"].split(", "))) for decay in layers[0]["decays"]}
    assert "The fastest decays" in (tmp_path / "run" / "report.html").read_text(encoding="utf-8")
    assert hamlearn("analyze run/layer-2 --json").json["decays"] == layers[1]["decays"]

    circuit.data = [item for item in circuit.data if item.qubits != (circuit.qubits[1], circuit.qubits[0])]
    circuit.cx(1, 3)
    qasm2.dump(circuit, tmp_path / "two.qasm")
    before = contents()
    assert "another experiment" in hamlearn(line).refusal and contents() == before


def test_a_device_is_paid_only_after_one_question_for_all_layers(hamlearn, circuit, monkeypatch, contents):
    server = MockService(FakeBelemV2(), NoisySampler(FakeBelemV2(), seed=1))
    for name, value in (environment(server.url) | {"USAGE_DATA_OPT_OUT": "True"}).items():
        monkeypatch.setenv(name, value)
    service = connect(server.url).service
    monkeypatch.setattr("qiskit_ibm_runtime.QiskitRuntimeService", lambda: service)
    monkeypatch.setattr("qiskit_hamlearn.report.layer_page.layer_page", lambda *args: "")
    line, before = "layers two.qasm --backend ibmq_belem --shots 6000 --out run --json", contents()
    try:
        monkeypatch.setattr("sys.stdin", io.StringIO("n\n"))
        refused = hamlearn(line)
        assert refused.status == 1 and "in all" in refused.err and "Spend about" in refused.err
        assert not server.jobs and contents() == before
        monkeypatch.setattr("sys.stdin", io.StringIO("y\n"))
        assert hamlearn(line).json["shots"] == server.billed
    finally:
        server.close()


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"QISKIT\x0f\x02", "cannot be read as QPY"),
        (b"hello", "cannot be read as OpenQASM"),
        (b'OPENQASM 2.0; include "qelib1.inc"; qreg q[5]; cz q[0], q[4];', "Transpile it"),
        (None, "no file"),
    ],
)
def test_a_bad_file_is_refused(hamlearn, tmp_path, content, words):
    if content:
        (tmp_path / "file").write_bytes(content)
    assert words in hamlearn("layers file --backend fake_belem").refusal
