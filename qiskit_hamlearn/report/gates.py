"""The gate noise that a fit has found, for a command's output."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..primitive.result import LearningResult
from .terms import physical_qubits, with_error

_SIGNIFICANT = 4  # standard errors: among some hundred coherent errors, chance seldom gives one so large
_MOST_NAMED = 3


def gate_rows(result: LearningResult) -> list[list[str]]:
    """Return each pair with its error per gate and its calibration, in per cent, the worst pair first."""
    data = result.data
    if "gate_errors" not in data:
        return []
    rows = []
    for index in np.argsort(-data.gate_errors):
        stated = data.calibrated_gate_errors[index]
        learned = with_error(100 * data.gate_errors[index], 100 * data.gate_error_stds[index], sign="")
        name = "–".join(map(str, _physical(result, index)))
        rows.append([name, learned, f"{100 * stated:.2f}" if np.isfinite(stated) else "none"])
    return rows


def coherent_figures(result: LearningResult) -> dict[str, str]:
    """Name the largest of the coherent errors that stand out of their errors."""
    data = result.data
    if "stray_angles" not in data or not len(data.stray_angles):
        return {}
    sizes = np.abs(data.stray_angles)
    found = [k for k in np.argsort(-sizes) if sizes[k] > _SIGNIFICANT * data.stray_angle_stds[k]]
    named = [f"{1e3 * data.stray_angles[k]:+.0f} mrad ({data.stray_names[k]})" for k in found[:_MOST_NAMED]]
    return {"coherent errors in a step": ", ".join(named) or "none found"}


def gate_findings(result: LearningResult) -> dict[str, Any]:
    """Return the same as JSON data."""
    data = result.data
    if "gate_errors" not in data:
        return {}
    errors = zip(data.gate_errors, data.gate_error_stds, data.calibrated_gate_errors, strict=True)
    coherent = zip(data.stray_names.tolist(), data.stray_angles, data.stray_angle_stds, strict=True)
    return {
        "gate_errors": [
            {"qubits": _physical(result, index), **_finite(error=error, std=std, calibration=stated)}
            for index, (error, std, stated) in enumerate(errors)
        ],
        "stray_angles": [{"name": name, **_finite(angle=angle, std=std)} for name, angle, std in coherent],
    }


def _physical(result: LearningResult, index: int) -> list[int]:
    places = physical_qubits(result)
    return [int(places[qubit]) for qubit in result.data.gate_pairs[index]]


def _finite(**numbers: float) -> dict[str, float | None]:
    return {name: float(number) if np.isfinite(number) else None for name, number in numbers.items()}
