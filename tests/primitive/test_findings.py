"""Findings: their codes, their table, and their qubits."""

import ast
import re
from dataclasses import replace
from pathlib import Path

from qiskit.quantum_info import SparsePauliOp

import qiskit_hamlearn
from qiskit_hamlearn import analyze, models
from qiskit_hamlearn.design.planner import plan_fit
from qiskit_hamlearn.experiment.finding_codes import CODES
from qiskit_hamlearn.experiment.plan import Request
from tests.oracles import exact_record, random_hamiltonian

PACKAGE = Path(qiskit_hamlearn.__file__).parent
MAKERS = {"Finding", "term_finding", "added_effect", "finding", "stopped"}


def test_the_table_explains_every_code_and_no_other():
    paths = [path for path in PACKAGE.rglob("*.py") if path.name != "finding_codes.py"]
    trees = [ast.parse(path.read_text(encoding="utf-8")) for path in paths]
    nodes = [node for tree in trees for node in ast.walk(tree)]
    calls = [node for node in nodes if isinstance(node, ast.Call) and getattr(node.func, "id", "") in MAKERS]
    arguments = [each.value for call in calls for each in call.args[:2] if isinstance(each, ast.Constant)]
    made = {text for text in arguments if re.fullmatch(r"[a-z_]+", text)}
    strings = {node.value for node in nodes if isinstance(node, ast.Constant)}
    explained = [entry.code for group in CODES.values() for entry in group]
    assert len(explained) == len(set(explained))
    assert len(made) > 30
    assert made - set(explained) == set()
    assert [code for code in explained if strings.isdisjoint({code, code.removesuffix("_added")})] == []


def test_findings_name_the_devices_qubits_and_give_the_warnings():
    model = models.tfim(3)
    hamiltonian = random_hamiltonian(model, 0) + SparsePauliOp("YII", 0.1)
    record = exact_record(plan_fit(Request(model, shots=20_000)), hamiltonian, seed=0)
    result = analyze(replace(record, layout=(7, 2, 5)))
    assert {finding.code: finding.qubits for finding in result.findings}["missing_terms"] == (5,)
    assert result.warnings == tuple(finding.message for finding in result.findings if finding.warning)
    assert result.warnings == list(result.warnings)


def test_a_scan_that_was_skipped_is_a_note():
    model = models.tfim(13)
    hamiltonian = random_hamiltonian(model, 0)
    learner = qiskit_hamlearn.HamiltonianLearner(qiskit_hamlearn.AerMPSSampler(seed=0), seed=0)
    result = learner.run([(qiskit_hamlearn.TrotterEvolution(hamiltonian), model)], shots=5000).result()[0]
    assert [(finding.code, finding.warning) for finding in result.findings] == [("check_skipped", False)]
    assert result.warnings == []
    assert "Note: " in repr(result)
