"""The errors of gates, for a command's output and for the pages."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..exports.figures import layer_gate_errors
from ..exports.known import known_layer
from ..model.model import is_driven
from ..primitive.result import LearningResult
from .terms import physical_qubits, with_error

_SIGNIFICANT = 4  # standard errors: among some hundred coherent errors, chance seldom gives one so large
_MOST_NAMED = 3
_GATE_NAMES = ("cz", "ecr", "cx", "rzz", "rzx", "rxx", "ryy", "iswap", "swap")


def gate_rows(result: LearningResult, backend: Any = None) -> list[list[str]]:
    """Return each gate or pair with its error per gate and its calibration, in per cent, the worst first."""
    if is_layer(result):
        return _layer_rows(result, backend)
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


def is_layer(result: LearningResult) -> bool:
    """Tell whether it is of a constant layer whose model holds the intended angles."""
    model = result.model
    return result.metadata["time_unit"] == "layer" and not is_driven(model) and bool(model.nominal.any())


def gate_pairs(result: LearningResult) -> set[tuple[int, ...]]:
    """Return the pairs of a layer's gates, in the model's numbers."""
    model = result.model
    return {on for on, angle in zip(model.supports, model.nominal, strict=True) if angle and len(on) == 2}


def _layer_rows(result: LearningResult, backend: Any) -> list[list[str]]:
    """The calibration is that of the day of the run, if the record holds it."""
    if not gate_pairs(result):
        return []
    layer, places, gates = known_layer(result), physical_qubits(result), result.record.process.gates
    recorded = {
        tuple(sorted(places[qubit] for qubit in gate.qubits)): gate.error
        for gate in (gates.per_step() if gates else ())
    }
    rows = []
    for pair, (error, std) in sorted(layer_gate_errors(result).items(), key=lambda item: -item[1].value):
        forms = ((name, on) for name in _GATE_NAMES for on in (pair, pair[::-1]))
        name, qubits = next((form for form in forms if layer.has_gate(*form)), ("gates on", pair))
        entries = backend.target[name] if backend is not None and name in backend.target else {}
        stated = recorded.get(pair) or getattr(entries.get(qubits), "error", None)
        angle = f"({layer.angle_on(pair):.4g})" * name.startswith("r")
        learned = with_error(100 * error, 100 * std, sign="")
        rows.append(
            [f"{name}{angle} {qubits[0]}–{qubits[1]}", learned, f"{100 * stated:.2f}" if stated else "none"]
        )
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
