"""Results and plans as strict JSON: what is undetermined is null, never NaN or Infinity."""

from __future__ import annotations

import json
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..experiment.plan import Plan
from ..model.model import Model
from ..primitive.result import LearningResult
from ..records.tables.axes import setting_in_words
from .gates import gate_findings
from .terms import Floats, changing, decay_names, determined, physical_qubits, source_of

_BY_QUBIT = ("t1", "t2", "t2_ramsey", "parity", "slow_noise", "excitation", "drift", "z_drift")
_BY_RUN = ("reduced_chi2", "readout", "time_offset", "gate_errors", *_BY_QUBIT)


def result_json(result: LearningResult, *, true: Floats | None, seed: int | None) -> str:
    """Return the object that docs/cli.md describes."""
    data, record = result.data, result.record
    content = {
        "terms": list(result.model.terms),
        "coeffs": _numbers(determined(result)),
        "stds": _numbers(data.stds),
        **({} if true is None else {"true": _numbers(true)}),
        "shots": record.shots,
        "warnings": result.warnings,
        "findings": [asdict(finding) for finding in result.findings],
        "missing_terms": result.missing_terms,
        "method": result.metadata["method"],
        "rounds": result.metadata["rounds"],
        "seed": seed,
        "source": source_of(result),
        "device": record.device,
        "time_unit": result.metadata["time_unit"] or None,
        "qubits": list(map(int, physical_qubits(result))),
        "bias": _numbers(data.bias),
        "dissipators": _dissipators(result),
        "readout": _numbers(np.where(np.isfinite(data.readout_stds), data.readout, np.nan)),
        "time_offset": _numbers(data.time_offset),
        "reduced_chi2": _numbers(data.reduced_chi2),
        **_detection_limit(result),
        **_signals(result),
        **_decays(result),
        **_idle_effects(result),
        **_table_findings(result),
        **gate_findings(result),
        **_runs(result),
    }
    return json.dumps(content, allow_nan=False)


def plan_json(plan: Plan) -> str:
    content = {
        "terms": list(plan.model.terms),
        "shots": plan.shots,
        "warnings": [],
        "method": plan.method,
        "num_circuits": plan.num_circuits,
        "times": _numbers(plan.times),
        "partitions": [list(map(int, partition)) for partition in plan.partitions],
        "expected_error": _numbers(plan.expected_error),
        "qpu_seconds": _numbers(plan.qpu_seconds),
        "analysis_seconds": _numbers(plan.analysis_seconds),
        **(plan.size._asdict() if plan.size else {}),
        **(
            {}
            if plan.most_shots is None
            else {"most_shots": plan.most_shots, "most_qpu_seconds": plan.most_qpu_seconds}
        ),
        "notes": list(plan.notes),
    }
    return json.dumps(content, allow_nan=False)


def _detection_limit(result: LearningResult) -> dict[str, Any]:
    limits = {str(weight): _numbers(size) for weight, size in result.detection_limit.items()}
    return {"detection_limit": limits} if limits else {}


def _signals(result: LearningResult) -> dict[str, Any]:
    """Return each signal's terms, and the coefficients at any knots."""
    content: dict[str, Any] = {}
    for name, own in result.signals.items():
        known = np.where(np.isfinite(own.stds), own.coeffs, np.nan)
        entry = {"terms": list(own.model.terms), "coeffs": _numbers(known), "stds": _numbers(own.stds)}
        entry["bias"] = _numbers(own.bias)
        content.setdefault("signals", {})[name] = entry | _parameters(own.model, own)
    if knots := result.model._knots:
        rows = [each for each in changing(result) if not each.signal]
        values, stds = (np.reshape([each[k] for each in rows], (len(knots.times), -1)) for k in (-2, -1))
        terms = [result.model.terms[term] for term in knots.terms]
        content["knots"] = {
            "times": list(knots.times),
            "terms": terms,
            "coeffs": _numbers(values),
            "stds": _numbers(stds),
        }
    return content


def _parameters(model: Model, data: Any) -> dict[str, Any]:
    """Return a ready-made model's own parameters."""
    if model.ties is None or not len(data.parameters):
        return {}
    values = _numbers(np.where(np.isfinite(data.parameter_stds), data.parameters, np.nan))
    columns = zip(model.ties.names, values, _numbers(data.parameter_stds), strict=True)
    return {"parameters": [{"name": name, "value": value, "std": std} for name, value, std in columns]}


def _runs(result: LearningResult) -> dict[str, Any]:
    """Return what belongs to each of several runs."""
    runs = [
        {"shots": run["shots"], "date": run["date"]}
        | {name: _numbers(run[name]) for name in _BY_RUN if name in run}
        for run in result.metadata.get("runs", ())
    ]
    return {"runs": runs} if runs else {}


def _dissipators(result: LearningResult) -> list[dict[str, Any]]:
    rates, stds = result.data.rates, result.data.rate_stds
    known = np.where(np.isfinite(stds), rates, np.nan)
    return [
        {"name": dissipator.name, "qubits": dissipator.qubits, "rate": _numbers(rate), "std": _numbers(std)}
        for dissipator, rate, std in zip(result.model.dissipators, known, stds, strict=False)
    ]


def _decays(result: LearningResult) -> dict[str, Any]:
    """Return what can be learned of a layer's Pauli noise."""
    if not (names := decay_names(result)):
        return {}
    columns = zip(
        names, _numbers(result.data.decay_rates), _numbers(result.data.decay_rate_stds), strict=True
    )
    return {"decays": [{"paulis": name, "rate": rate, "std": std} for name, rate, std in columns]}


def _idle_effects(result: LearningResult) -> dict[str, Any]:
    """Return what the fit of an idle device adds: numbers by qubit, and the marks."""
    data = result.data
    names = (name + end for name in _BY_QUBIT for end in ("", "_stds"))
    content = {name: _numbers(data[name]) for name in names if name in data}
    if "marked_qubits" in data:
        content["drift_from_spans"] = data.drift_from_spans
        marks = {(qubit,): why for qubit, why in data.marked_qubits.items()} | data.marked_edges
        content["marked"] = [{"qubits": qubits, "reason": why} for qubits, why in marks.items()]
    return content


def _table_findings(result: LearningResult) -> dict[str, Any]:
    """Return a ready-made model's own parameters, and what a table's fit has added or set aside."""
    data = result.data
    content = {name: _numbers(data[name]) for name in ("decay", "decay_stds") if name in data}
    if "set_aside" in data:
        content["set_aside"] = [setting_in_words(result.record.settings, row) for row in data.set_aside]
    return content | _parameters(result.model, data)


def _numbers(values: ArrayLike) -> Any:
    array = np.asarray(values, dtype=float)
    return np.where(np.isfinite(array), array.astype(object), np.array(None)).tolist()
