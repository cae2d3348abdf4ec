"""A cycle of π pulses between the copies of a layer, which cancels its coherent errors and leaves its noise.

Each colour of qubits is upside down by its own Walsh function w. A term on one qubit then counts with the
sign w, and one on an edge with w w′, and both sum to 0 over the cycle. So does a fractional gate's own
angle. Every Pauli comes back to itself, and only its decay is left to see.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from ....experiment.sequence import Rotation, Segment
from ....model.graph import colour, coupling_graph
from ....model.model import Model
from ....theory.ideal_layer import IdealLayer


def qubit_colours(model: Model) -> NDArray[np.int64]:
    """Return a colour for each qubit, unlike those of its neighbours."""
    colours = np.zeros(model.num_qubits, dtype=np.int64)
    for number, qubits in enumerate(colour(coupling_graph(model))):
        colours[list(qubits)] = number
    return colours


def echo_cycle(model: Model, layer: IdealLayer, most: float) -> tuple[tuple[Segment, ...], int] | None:
    """Return a cycle of at most so many copies and their number, or None if none undoes the layer."""
    pulses = _pulses(model)
    # Two copies of a Clifford gate undo each other, which halves the pulses. One copy of a fractional gate
    # mixes P the least with its partner, so that their rates are told apart.
    for copies in (2, 1) if layer.is_clifford() else (1, 2):
        if copies * len(pulses) <= most and layer.undone_by(pulses, copies):
            return tuple(Segment(1 / len(pulses), gates) for gates in pulses), copies * len(pulses)
    return None


def _pulses(model: Model) -> list[tuple[Rotation, ...]]:
    """Return the pulses after each slot. Opposite angles alternate, which undoes an over-rotation."""
    masks = (qubit_colours(model) + 1).tolist()
    slots = 2 ** max(masks).bit_length()
    gray = [slot ^ (slot >> 1) for slot in (*range(slots), 0)]
    axes = [_flipping_axis(model, qubit) for qubit in range(model.num_qubits)]
    pulses = []
    for slot in range(slots):
        changes = [
            (gray[slot + 1] & mask).bit_count() % 2 - (gray[slot] & mask).bit_count() % 2 for mask in masks
        ]
        pulses.append(
            tuple(Rotation(q, axes[q], change * math.pi) for q, change in enumerate(changes) if change)
        )
    return pulses


def _flipping_axis(model: Model, qubit: int) -> int:
    """A pulse about X reverses Y and Z, and one about Y reverses X and Z."""
    letters = {dict(model.factors[term])[qubit] for term in model.terms_on[qubit] if model.nominal[term]}
    return 2 if 1 in letters else 1
