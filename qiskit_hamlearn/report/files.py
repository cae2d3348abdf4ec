"""The files that `--out` gets."""

from __future__ import annotations

from typing import Any

from qiskit_hamlearn import LearningResult

from .terms import Floats

REPORT_FILES = (
    "result.json",
    "coefficients.csv",
    "rates.csv",
    "edges.csv",
    "qubits.csv",
    "coefficients.png",
    "curves.png",
    "report.html",
)


def report_files(result: LearningResult, *, true: Floats | None, backend: Any = None) -> dict[str, bytes]:
    return {}
