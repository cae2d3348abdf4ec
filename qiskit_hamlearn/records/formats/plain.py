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
from ...model.model import Model, candidates_of, with_candidates
from ...model.parameters import Parameters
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
# Version 2 adds these, each where it is not the default. They describe the device on the day of the run,
# so they are no part of a store's identity.
LATER_PROCESS_KEYS = {"recorded": "recorded", "gates": "gates"}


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
    }


def model_from_plain(plain: Mapping[str, Any]) -> Model:
    """Undo `model_to_plain`."""
    check_known(plain, ("terms", "bound", "nominal", "shared", "dissipators", "ties", "candidates"))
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
    )
    if "candidates" not in plain:
        return model
    return with_candidates(model, Candidates.from_plain(plain["candidates"], model.num_qubits))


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
    return {"segments": segments, "repeats": int(sequence.repeats), "steps": steps}


def sequence_from_plain(plain: Mapping[str, Any], num_qubits: int) -> Sequence:
    """Undo `sequence_to_plain`, and refuse what no circuit on `num_qubits` qubits could have run."""
    check_known(plain, ("segments", "repeats", "steps"))
    segments = tuple(_segment(segment, num_qubits) for segment in plain["segments"])
    steps = None if plain["steps"] is None else _whole(plain["steps"], "steps", 1)
    return Sequence(segments, _whole(plain["repeats"], "repeats", 1), steps)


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
