"""Hold the table of result fields to what results really contain."""

import ast
from pathlib import Path

import pytest

import qiskit_hamlearn
from qiskit_hamlearn import AerMPSSampler, TrotterEvolution
from qiskit_hamlearn.primitive import fields
from tests.kinds import HAMILTONIAN, KINDS, MODEL, learn

NAMES = [name for group in fields.FIELDS.values() for key in group for name in key.split(", ")]


@pytest.mark.parametrize("kind", KINDS)
def test_the_table_has_every_field_of_a_fit(kind):
    result, _ = KINDS[kind](1)
    assert {"coeffs", "stds"} <= set(result.data) <= set(NAMES)


def test_the_table_has_every_field_of_a_slope_method():
    result = learn(TrotterEvolution(HAMILTONIAN), MODEL, AerMPSSampler(seed=1), 1, method="chebyshev")
    assert {"signal_loss"} <= set(result.data) <= set(NAMES)


def test_no_field_is_listed_twice():
    assert len(set(NAMES)) == len(NAMES)


def test_every_listed_field_is_named_in_the_package():
    """A field is a string or an annotated attribute there. Most effects append `_stds` to such a name."""
    words = set()
    for path in set(Path(qiskit_hamlearn.__file__).parent.rglob("*.py")) - {Path(fields.__file__)}:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Constant) and isinstance(node.value, str):
                words |= {node.value, f"{node.value}_stds", f"{node.value}_std"}
            elif isinstance(node, ast.AnnAssign) and isinstance(node.target, ast.Name):
                words.add(node.target.id)
    assert set(NAMES) - words == set()
