"""Hold the imports to the table in docs/architecture.md, and the public names to docs/api.md."""

import ast
import re
from importlib.util import resolve_name
from pathlib import Path

import pytest

import qiskit_hamlearn

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "qiskit_hamlearn"
PUBLIC = "the public names"
ALLOWED = {
    "model": set(),
    "records": {"model"},
    "dynamics": {"model"},
    "planning": {"model", "dynamics"},
    "evolutions": set(),
    "execution": {"planning", "evolutions", "records"},
    "estimators": {"model", "records", "dynamics"},
    "simulators": {"model", "evolutions"},
    "report": {PUBLIC},
    "cli": {PUBLIC, "report"},
}


def imported_places(path):
    """Yield the top-level place of each of the package's modules that a file imports, late imports too."""
    package = ".".join(path.relative_to(ROOT).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            names = [f"{module}.{alias.name}" for alias in node.names]
        else:
            continue
        for top, *rest in (name.split(".") for name in names):
            if top == PACKAGE.name:
                yield rest[0] if rest and rest[0] not in (*qiskit_hamlearn.__all__, "__version__") else PUBLIC


def test_every_folder_has_a_rule():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(ALLOWED)


@pytest.mark.parametrize("folder", ALLOWED)
def test_imports_follow_the_table(folder):
    found = {
        (path.name, place) for path in (PACKAGE / folder).glob("*.py") for place in imported_places(path)
    }
    assert any(place == folder for _, place in found)
    assert {(name, place) for name, place in found if place not in {folder, *ALLOWED[folder]}} == set()


@pytest.mark.parametrize("prefix", ["", "models.", "plots."])
def test_every_public_name_loads_and_is_documented(prefix):
    module = getattr(qiskit_hamlearn, prefix[:-1]) if prefix else qiskit_hamlearn
    manual = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    for name in module.__all__:
        assert getattr(module, name).__doc__
        assert re.search(rf"`{re.escape(prefix + name)}\b", manual), name
