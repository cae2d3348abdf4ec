"""Hold the public names to their docstrings, and run all examples in docstrings."""

import doctest
import inspect
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import qiskit_hamlearn
from docs.generate import api
from qiskit_hamlearn import models, plots

ROOT = Path(__file__).parents[1]
WITH_EXAMPLES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted(ROOT.glob("qiskit_hamlearn/**/*.py"))
    if ">>> " in path.read_text(encoding="utf-8")
]
# The package makes these, so the arguments of their constructors are not offered.
NOT_CONSTRUCTED = {"LearningResult", "Plan", "Record"}


def test_the_reference_has_every_public_name():
    names = {*qiskit_hamlearn.__all__} - {"models", "plots"}
    names |= {f"models.{name}" for name in models.__all__} | {f"plots.{name}" for name in plots.__all__}
    assert sorted(" ".join(api.GROUPS.values()).split()) == sorted(names)


@pytest.mark.parametrize("name", api.public())
def test_a_docstring_has_its_arguments_its_result_and_an_example_with_output(name):
    item = api.public()[name]
    sections = {section.kind.value: section.value for section in api.sections(item)}
    described = {entry.name.lstrip("*") for entry in sections.get("parameters", ())}
    if name not in NOT_CONSTRUCTED:
        assert described == {parameter.name for parameter in api.parameters(item)}
    if not inspect.isclass(item) and inspect.signature(item).return_annotation != "None":
        assert "returns" in sections
    assert any(example.want for example in doctest.DocTestParser().get_examples(item.__doc__))


@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_the_examples_in_docstrings_print_what_they_show(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    failed, attempted = doctest.testmod(import_module(module), optionflags=flags, verbose=False)
    plt.close("all")
    assert attempted > 0
    assert failed == 0


WITHOUT_EXTRAS = """
import pydoc, sys
sys.modules.update(dict.fromkeys(["qutip", "quimb", "dask", "distributed", "pandas", "openpyxl"]))
import qiskit_hamlearn
from qiskit_hamlearn import *
print("TransmonSampler" in pydoc.render_doc(qiskit_hamlearn))
TransmonSampler([5e9])
"""


def test_all_names_load_without_the_optional_packages():
    run = subprocess.run([sys.executable, "-c", WITHOUT_EXTRAS], cwd=ROOT, capture_output=True, text=True)
    assert run.stdout == "True\n"
    assert "ImportError: TransmonSampler needs QuTiP" in run.stderr
