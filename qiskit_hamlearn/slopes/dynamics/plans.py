"""What the plans of both slope methods share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...experiment.options import ProtocolOptions
from ...experiment.plan import Request
from ...experiment.settings import Settings
from ...model.graph import Partitions, partitions
from ...model.model import Model
from .nodes import Nodes
from .probes import Probe, calmest_probe, probes_of


def select_terms(request: Request, options: ProtocolOptions) -> tuple[list[Probe], Partitions]:
    """Return each term's probe, and the groups of terms that are probed together."""
    model, process = request.model, request.process
    if process.stepped and not process.steps and len(process.stages) > 1 and not model.commuting:
        raise ValueError(
            "The evolution repeats a fixed step of gates that do not commute, so its slope mixes the "
            "coefficients with their commutators. Use method='fit', which models the gates."
        )
    if options.max_time is not None and options.max_time > request.max_time:
        raise ValueError(f"max_time is {options.max_time}, but the evolution ends at {request.max_time}.")
    probes = [calmest_probe(model, term) for term in range(model.num_terms)]
    return probes, partitions(model) if options.parallel else tuple((t,) for t in range(model.num_terms))


def readout_settings(num_qubits: int, shots: int, each: int = 0) -> Settings:
    """Read |0⟩ and |1⟩ at time 0, beside neighbours in the same and in the opposite state.

    With `each`, the four circuits are repeated so that every one has that many shots.
    """
    rows = np.array([np.ones(num_qubits), (-1) ** np.arange(num_qubits)], dtype=np.int8)
    z = np.full((4, num_qubits), 3, dtype=np.uint8)
    each = each or shots // 4
    four = Settings(np.zeros(4), z, np.vstack([rows, -rows]), z, np.full(4, each), np.full(4, -1))
    return Settings.concatenate([four] * (shots // (4 * each)))


def protocol_of(
    model: Model, probes: Sequence[Probe], groups: Partitions, nodes: Nodes, settings: Settings
) -> dict[str, Any]:
    """Return what the estimator needs to read the plan's record as it was meant."""
    return {
        "partitions": [list(group) for group in groups],
        "probes": [probes_of(model, probe.term).index(probe) for probe in probes],
        "degree": nodes.degree,
        "through_origin": nodes.through_origin,
        "num_settings": len(settings),
    }
