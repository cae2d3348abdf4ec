"""With `--json`, each command prints one object of strict JSON, which `--out` keeps as `result.json`.

An undetermined value and its error are `null`, and never NaN or Infinity. Later releases may add keys.

### A result

`simulate`, `device` and `analyze` always give these keys:

| key | value |
|---|---|
| `terms` | The full Pauli labels, with qubit 0 rightmost |
| `coeffs`, `stds`, `bias` | For each term, its value, its standard error and its likely systematic error |
| `qubits` | The physical qubit behind each letter of a label, from the right |
| `time_unit` | A unit such as `"s"`, `"us"` or `"layer"`, or `null` if the data name none |
| `shots`, `rounds` | The number of shots behind the result, and of the rounds in which they were taken |
| `method`, `seed` | The method and the seed that were used. `seed` is `null` for `analyze`. |
| `source` | `"simulator"`, `"qpu"`, `"elsewhere"` for counts that you brought, or `null` if unknown |
| `device` | The backend's name, or `null` |
| `warnings` | The messages of the warnings. The list is empty if all is well. |
| `findings` | Objects with `code`, `message`, `qubits` and `warning` |
| `missing_terms` | The significant terms that the model lacks |
| `dissipators` | Objects with `name`, `qubits` (indices into the key `qubits`), `rate` and `std` |
| `readout` | For each qubit, the probabilities of reading 1 for 0 and 0 for 1, if the method learns them |
| `time_offset` | The fitted shift of all times |
| `reduced_chi2` | χ² per degree of freedom |

These keys are present only where they apply:

- `true` has the true coefficients, if they are known.
- `detection_limit`, after `--discover`, gives for each weight the size from which a term would have been
  found.
- `parameters`, for a ready-made model, has objects with `name`, `value` and `std`.
- `signals` gives by name each signal's `terms`, `coeffs`, `stds`, `bias` and any `parameters`. The keys of
  the table above then describe the constant part of the Hamiltonian.
- `knots` has the knots' `times` and `terms`, and `coeffs` and `stds` with a row for each knot.
- `set_aside`, for a table, lists the faulty settings, each with its `time`, `prep` and `basis`.
- `decay` and `decay_stds` give each qubit's rates of relaxation and dephasing, if the fit has added them.
- `decays`, for a layer's Pauli noise, lists the decay rates that can be learned, as objects with `paulis` (on
  physical qubits), `rate` and `std`.
- `gate_errors`, where gate noise was fitted, has objects with `qubits` (physical numbers), `error`, `std` and
  `calibration`. `stray_angles` then has the coherent errors, as objects with `name`, `angle` and `std`.
- `t1`, `t2`, `t2_ramsey`, `parity`, `slow_noise`, `excitation`, `drift` and `z_drift` give the fields of
  `result.data` of those names by qubit, where they were fitted. Except for `drift`, their standard errors are
  in `t1_stds` and so on.
- `marked`, for a device, lists the qubits and edges in doubt, as objects with `qubits` (indices into the key
  `qubits`) and `reason`. `drift_from_spans` says whether `drift` was measured in the order of execution that
  the sampler reported.
- `runs`, for several runs fitted together, has an object for each with its `shots`, `date`, `reduced_chi2`,
  `readout` and other effects.

### A plan

With `--plan`, the keys are `terms`, `shots`, `method`, `num_circuits`, `times`, `partitions`,
`expected_error`, `qpu_seconds`, `analysis_seconds`, `notes` and an empty list of `warnings`. A plan for a
device adds `depth` and `two_qubit_gates`. With `--adaptive`, the plan is that of the first round, and
`most_shots` and `most_qpu_seconds` are the most that all rounds may cost.

### Layers

The object of `layers` has the total `shots`, all `warnings`, and a list `layers`. Each entry of that list is
the object of a result, with the layer's `gates` added. With `--plan`, each entry is the object of a plan
instead, and the total `qpu_seconds` is given too.

### A comparison

The object of `compare` has the `threshold` in standard errors, the two runs' `dates`, their `warnings`, and
in `unmatched` the names of the values that only one run determines. Its list `changes` has an object for each
value, with `quantity`, `qubits`, `unit`, `before`, `before_std`, `after`, `after_std`, the change in standard
errors as `score`, and whether it `moved`.
"""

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
    """Return a result's JSON object."""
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
