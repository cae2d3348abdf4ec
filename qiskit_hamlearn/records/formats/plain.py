"""Models, processes and sequences as JSON data.

The keys are the format, and stay as they are when an attribute is renamed.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...experiment.process import Process
from ...experiment.sequence import Rotation, Segment, Sequence
from ...model.candidates import Candidates
from ...model.dissipators import Dissipator
from ...model.flat import time_dependent
from ...model.model import Model, candidates_of, with_candidates
from ...model.parameters import Parameters
from ...model.signal import Signal
from ...model.waveform import Level, Waveform
from .gates import gates_from_plain, gates_to_plain
from .versions import check_known

# Each stored key, with the attribute of `Process` that it holds. Version 1 has these, and always all.
PROCESS_KEYS = {
    "kind": "kind",
    "stages": "stages",
    "step": "step",
    "steps": "steps",
    "offset": "offset",
    "unit": "unit",
}
# Versions 2 and 3 add these, each where it is not the default. They describe the device on the day of the
# run, so they are no part of a store's identity.
LATER_PROCESS_KEYS = {"recorded": "recorded", "gates": "gates", "corrections": "corrections"}


def model_to_plain(model: Model) -> dict[str, Any]:
    """Return lists, numbers and strings that hold the whole model."""
    return {
        "terms": list(model.terms),
        "bound": model.bounds.tolist(),
        "nominal": model.nominal.tolist(),
        "shared": [list(group) for group in model.shared],
        "dissipators": [
            {
                "name": d.name,
                "qubits": list(d.qubits),
                "bound": d.bound,
                "real": d.jump.real.tolist(),
                "imag": d.jump.imag.tolist(),
            }
            for d in model.dissipators
        ],
        **({} if model.ties is None else {"ties": model.ties.to_plain()}),
        **({} if (sought := candidates_of(model)) is None else {"candidates": sought.to_plain()}),
        **({"signals": list(map(_signal_to_plain, model.signals))} if model.signals else {}),
        **(
            {"knots": {key: list(own) for key, own in model._knots._asdict().items()}} if model._knots else {}
        ),
    }


def model_from_plain(plain: Mapping[str, Any]) -> Model:
    """Undo `model_to_plain`."""
    check_known(
        plain,
        ("terms", "bound", "nominal", "shared", "dissipators", "ties", "candidates", "signals", "knots"),
    )
    dissipators = [
        Dissipator(
            np.array(d["real"]) + 1j * np.array(d["imag"]), d["qubits"], bound=d["bound"], name=d["name"]
        )
        for d in plain["dissipators"]
    ]
    ties = Parameters.from_plain(plain["ties"], len(plain["terms"])) if "ties" in plain else None
    model = Model(
        plain["terms"],
        bound=plain["bound"],
        nominal=plain["nominal"],
        shared=plain["shared"],
        dissipators=dissipators,
        ties=ties,
        signals=map(_signal_from_plain, plain.get("signals", ())),
    )
    if knots := plain.get("knots"):
        terms = [model.terms[_whole(term, "term", 0, model.num_terms - 1)] for term in knots["terms"]]
        model = time_dependent(model, knots=knots["times"], terms=terms)
    if "candidates" not in plain:
        return model
    return with_candidates(model, Candidates.from_plain(plain["candidates"], model.num_qubits))


def _signal_to_plain(signal: Signal) -> dict[str, Any]:
    shape, values = signal.shape and signal.shape.to_plain(), signal.values and list(signal.values)
    return {"name": signal.name, "model": model_to_plain(signal.model), "shape": shape, "values": values}


def _signal_from_plain(plain: Mapping[str, Any]) -> Signal:
    check_known(plain, ("name", "model", "shape", "values"))
    shape = plain["shape"] and Waveform.from_plain(plain["shape"])
    return Signal(plain["name"], model_from_plain(plain["model"]), shape=shape, values=plain["values"])


def process_to_plain(process: Process) -> dict[str, Any]:
    """Return how time acts, as JSON data."""
    plain = {key: getattr(process, name) for key, name in PROCESS_KEYS.items()}
    plain["stages"] = [dict(stage) for stage in process.stages]
    later = {key: getattr(process, name) for key, name in LATER_PROCESS_KEYS.items()}
    later["gates"] = process.gates and gates_to_plain(process.gates)
    return plain | {key: value for key, value in later.items() if value}


def process_from_plain(plain: Mapping[str, Any]) -> Process:
    """Undo `process_to_plain`."""
    check_known(plain, PROCESS_KEYS | LATER_PROCESS_KEYS)
    given = {name: plain[key] for key, name in PROCESS_KEYS.items()}
    given |= {name: plain[key] for key, name in LATER_PROCESS_KEYS.items() if key in plain}
    if "gates" in given:
        given["gates"] = gates_from_plain(given["gates"])
    if "corrections" in given:
        given["corrections"] = {
            str(label): float(angle) for label, angle in dict(given["corrections"]).items()
        }
    return Process(**given)


def sequence_to_plain(sequence: Sequence) -> dict[str, Any]:
    """Return a sequence as JSON data. A gate is [qubit, axis, angle]."""
    segments = [
        {
            "share": float(segment.share),
            "gates": [[int(gate.qubit), int(gate.axis), float(gate.angle)] for gate in segment.gates],
            "stage": None if segment.stage is None else int(segment.stage),
        }
        for segment in sequence.segments
    ]
    steps = None if sequence.steps is None else int(sequence.steps)
    signals = {name: s.to_plain() if isinstance(s, Waveform) else float(s) for name, s in sequence.signals}
    plain = {"segments": segments, "repeats": int(sequence.repeats), "steps": steps}
    return plain | ({"signals": signals} if signals else {})


def sequence_from_plain(plain: Mapping[str, Any], num_qubits: int) -> Sequence:
    """Undo `sequence_to_plain`, and refuse what no circuit on `num_qubits` qubits could have run."""
    check_known(plain, ("segments", "repeats", "steps", "signals"))
    segments = tuple(_segment(segment, num_qubits) for segment in plain["segments"])
    steps = None if plain["steps"] is None else _whole(plain["steps"], "steps", 1)
    signals = tuple(
        (_name(name), _level(level)) for name, level in sorted(dict(plain.get("signals", {})).items())
    )
    return Sequence(segments, _whole(plain["repeats"], "repeats", 1), steps, signals)


def _name(name: str) -> str:
    if not name.isidentifier():
        raise ValueError(f"one of its signals has the name {name[:40]!r}")
    return name


def _level(plain: Any) -> Level:
    if isinstance(plain, Mapping):
        return Waveform.from_plain(plain)
    if not math.isfinite(plain):
        raise ValueError("one of its signals is not finite")
    return float(plain)


def _segment(plain: Mapping[str, Any], num_qubits: int) -> Segment:
    check_known(plain, ("share", "gates", "stage"))
    gates = tuple(
        Rotation(_whole(qubit, "qubit", 0, num_qubits - 1), _whole(axis, "axis", 1, 3), float(angle))
        for qubit, axis, angle in plain["gates"]
    )
    share = float(plain["share"])
    if not (math.isfinite(share) and all(math.isfinite(gate.angle) for gate in gates)):
        raise ValueError("one of its sequences has a number that is not finite")
    return Segment(share, gates, None if plain["stage"] is None else _whole(plain["stage"], "stage", 0))


def _whole(value: Any, name: str, least: int, most: int = 1 << 53) -> int:
    if type(value) is not int or not least <= value <= most:
        raise ValueError(f"one of its sequences has the {name} {value!r}")
    return value
