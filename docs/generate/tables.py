"""The pages of findings, result fields and file formats."""

import inspect
from importlib import import_module

from qiskit_hamlearn.experiment import finding_codes
from qiskit_hamlearn.primitive.fields import FIELDS

from .markdown import table

FORMATS = {
    "Tables of measurements": "records.tables",
    "Swept signals and tables of waveforms": "records.tables.waveforms",
    "Hamiltonian files": "records.hamiltonians",
    "Files of positions": "records.positions",
    "Files as people save them": "records.text",
    "The exported table": "records.export",
    "The saved run": "records.formats",
    "The store": "execution.store",
    "The `--out` folder": "cli.folder",
    "The JSON object of each command": "report.plain",
}


def findings():
    yield "# Findings by code"
    yield inspect.getdoc(finding_codes)
    for title, entries in finding_codes.CODES.items():
        yield f"## {title}"
        for entry in entries:
            yield f"### `{entry.code}`"
            yield entry.meaning
            yield entry.advice


def results():
    yield "# Result fields"
    yield (
        "These are the fields of `result.data`, on a [`LearningResult`](api.md#learningresult). Their "
        "units and the order of qubits follow the [conventions](../start/conventions.md). Some fields are "
        "present only in certain results, which `hasattr(result.data, name)` tells you. A device's map has "
        "echoes unless it has very few shots."
    )
    for title, fields in FIELDS.items():
        yield f"## {title}"
        rows = (
            (", ".join(f"`{name}`" for name in names.split(", ")), text) for names, text in fields.items()
        )
        yield table(["field", "meaning"], rows)


def formats():
    yield "# File formats"
    yield "A file that a release wrote opens in every later one. [Limits](limits.md#sizes) has the sizes."
    for title, module in FORMATS.items():
        yield f"## {title}"
        yield inspect.getdoc(import_module(f"qiskit_hamlearn.{module}"))
