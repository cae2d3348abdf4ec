"""The graph that `--lattice` asks for."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from qiskit.transpiler import CouplingMap

from qiskit_hamlearn import best_patch


class Lattice(NamedTuple):
    """A model's graph, its physical qubits if they are fixed, and what a folder keeps of both."""

    graph: Any = None
    layout: list[int] | None = None
    notes: Mapping[str, Any] = {}


def grid_shape(text: str) -> tuple[int, int] | None:
    """Return the rows and columns of a text such as 5x6, or None for any other."""
    match = re.fullmatch(r"([1-9][0-9]?)[xX×]([1-9][0-9]?)", text.strip())
    return None if match is None else (int(match[1]), int(match[2]))


def choose_lattice(name: str | None, qubits: int | None, device: Any, stored: Mapping[str, Any]) -> Lattice:
    """Return the lattice. A `stored` run keeps its patch, though the calibration may have changed since."""
    if name is None:
        return Lattice()
    if (shape := grid_shape(name)) is not None:
        if qubits not in (None, shape[0] * shape[1]):
            raise ValueError(f"--lattice {name} has {shape[0] * shape[1]} qubits. Leave --qubits out.")
        return Lattice(CouplingMap.from_grid(*shape), notes={"lattice": "{}x{}".format(*shape)})
    if name.strip().lower() != "device":
        raise ValueError(f"--lattice takes 'device', or rows and columns such as 5x6. Got {name!r}.")
    if device is None:
        raise ValueError("--lattice device needs the device, as in --backend fake_boston.")
    notes = {"lattice": "device", "qubits": qubits}
    if all(stored.get(key) == value for key, value in notes.items()) and "layout" in stored:
        layout, edges = stored["layout"], stored["edges"]
    else:
        graph, layout = best_patch(device, qubits)
        edges = [list(edge) for edge in graph]
    return Lattice(edges or 1, layout, notes | {"layout": layout, "edges": edges})
