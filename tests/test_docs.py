"""Run the README's example, the manual's examples and the tutorials."""

import re
from pathlib import Path

import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NEEDS_AN_ACCOUNT = {"hardware.md"}


def examples(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def run_examples(page):
    names = {}
    for example in examples(page):
        exec(compile(example, page.name, "exec"), names)
    return names


def test_the_readme_example_learns_its_hamiltonian(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = run_examples(PAGES[0])
    np.testing.assert_allclose(names["result"].data.coeffs, names["hidden"].coeffs.real, atol=0.02)
    assert names["result"].warnings == []


@pytest.mark.parametrize(
    "page", [p for p in PAGES[1:] if examples(p) and p.name not in NEEDS_AN_ACCOUNT], ids=lambda p: p.name
)
def test_the_manuals_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run_examples(page).keys() > {"__builtins__"}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


@pytest.mark.parametrize("path", sorted((ROOT / "tutorials").glob("*.ipynb")), ids=lambda path: path.stem)
def test_a_tutorial_runs_and_plots(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert any("image/png" in output.get("data", {}) for output in outputs)
