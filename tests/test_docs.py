"""Hold the manual to the package: its examples, its generated pages and its tutorials."""

import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

from benchmarks.rows import FOLDER
from docs.generate import pages
from tests.examples import agrees, examples, output_of

ROOT = Path(__file__).parents[1]
# The examples of the reference are those of the docstrings, which test_public_names.py runs.
PAGES = [ROOT / "README.md", *sorted(set(ROOT.glob("docs/**/*.md")) - set(ROOT.glob("docs/reference/*")))]


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.stem)
def test_the_examples_print_what_the_page_shows(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code, shown in examples(page):
        printed = output_of(language, code, names)
        assert agrees(shown or "", printed), f"{code}\nprinted:\n{printed}"


@pytest.mark.parametrize(
    ("printed", "same"),
    [
        ("ZZ: 0.806 ± 0.003 in 2.1 s\nmore lines\n3 terms", True),
        ("ZZ: -0.800 ± 0.002 in 2.0 s\nmore\n3 terms", False),
        ("ZZ: 0.830 ± 0.002 in 2.0 s\nmore\n3 terms", False),
        ("ZZ: 0.800 ± 0.020 in 2.0 s\nmore\n3 terms", False),
        ("ZZ: 0.800 ± 0.002 in 2.2 s\nmore\n3 terms", False),
        ("ZZ: 0.800 ± 0.002 in 2.0 s\nmore\n4 terms", False),
        ("XX: 0.800 ± 0.002 in 2.0 s\nmore\n3 terms", False),
    ],
)
def test_outputs_may_differ_by_shot_noise_alone(printed, same):
    assert agrees("ZZ: 0.800 ± 0.002 in 2.0 s\n...\n3 terms\n", printed) == same


def test_the_generated_pages_are_up_to_date():
    stale = [path.name for path, text in pages().items() if path.read_text(encoding="utf-8") != text]
    assert stale == [], "Run `make docs`."


def test_the_benchmarks_page_shows_every_recorded_table_once():
    shown = re.findall(
        r"<!-- table: (\w+) -->", (ROOT / "docs" / "benchmarks.md").read_text(encoding="utf-8")
    )
    assert sorted(shown) == sorted(["environment", *(path.stem for path in FOLDER.glob("*.json"))])


def test_the_code_points_only_to_pages_that_exist():
    sources = (
        path for folder in ("qiskit_hamlearn", "benchmarks") for path in ROOT.glob(f"{folder}/**/*.py")
    )
    named = {page for path in sources for page in re.findall(r"docs/[\w/-]+\.md", path.read_text("utf-8"))}
    assert named
    assert [page for page in named if not (ROOT / page).exists()] == []


@pytest.mark.parametrize("path", sorted((ROOT / "tutorials").glob("*.ipynb")), ids=lambda path: path.stem)
def test_a_tutorial_runs_and_plots(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert any("image/png" in output.get("data", {}) for output in outputs)
