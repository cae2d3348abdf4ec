"""Circuits whose parameters are signals."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

from qiskit import QuantumCircuit

from ..model.waveform import Level, peak_of

# Shares of a signal's largest value. They are irrational, so that no angle vanishes or equals another.
_PROBES = (0.8731462, 0.3819661)


def with_levels(circuit: QuantumCircuit, levels: Mapping[str, Any]) -> QuantumCircuit:
    """Return the circuit with a number for each parameter that is named in `levels`."""
    known = {each: levels[each.name] for each in circuit.parameters if each.name in levels}
    return circuit.assign_parameters(known) if known else circuit


def probing_levels(levels: Mapping[str, Level], probe: int = 0) -> dict[str, float]:
    """Return values of the signals under which nothing cancels by chance."""
    return {
        name: (level if isinstance(level, float) else peak_of(level)) * _PROBES[probe] ** math.sqrt(1 + place)
        for place, (name, level) in enumerate(sorted(levels.items()))
    }


def alike(
    process: Callable[[dict[str, float]], dict[str, Any]], levels: Mapping[str, Level]
) -> dict[str, Any]:
    """Return the keywords of a `Process`, which must be the same for any values of the signals."""
    first = process(probing_levels(levels))
    if levels and _rounded(first) != _rounded(process(probing_levels(levels, 1))):
        raise ValueError(
            "The circuit rotates about the same Pauli in several places, and a signal does not scale them "
            "alike, so no single coefficient describes them. Let the signal act on all of these rotations "
            "or on none."
        )
    return first


def _rounded(process: dict[str, Any]) -> dict[str, Any]:
    stages = [
        {label: round(share, 7) for label, share in stage.items()} for stage in process.get("stages", ())
    ]
    return process | {"stages": stages}
