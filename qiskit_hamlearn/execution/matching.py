"""Whether a ready-made model belongs to the evolution and the qubits that it is run on."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from ..evolutions.base import Evolution
from ..evolutions.layer import LayerEvolution
from ..experiment.estimate import listing
from ..model.library import device_edges
from ..model.model import Model, origin_of
from ..model.origin import Support, chip_name
from ..model.paulis import factors_of


def check_model(model: Model, evolution: Evolution, backend: Any, layout: Sequence[int] | None) -> None:
    """Refuse a model that was made for other qubits or another device. `layout` is None while it is open."""
    origin_of(model).check_qubits(backend and backend.name, layout)
    if layout is not None:
        _check_graph(model, backend, layout, own_device=evolution.backend is not None)
    if isinstance(evolution, LayerEvolution):
        _check_layer(model, evolution)


def _check_graph(model: Model, backend: Any, layout: Sequence[int], *, own_device: bool) -> None:
    """Compare the edges. `own_device` says that the evolution belongs to the backend."""
    origin, place = origin_of(model), {physical: qubit for qubit, physical in enumerate(layout)}
    if origin.edges is None or (edges := device_edges(backend)) is None:
        return
    chip = chip_name(origin.device)
    same_chip = chip == chip_name(backend.name)
    own = {tuple(sorted(place[qubit] for qubit in edge)) for edge in edges if place.keys() >= set(edge)}
    if own_device:
        # A device's graph may lose an edge from one calibration to the next.
        wrong = set() if same_chip and all(q == p for p, q in place.items()) else own ^ origin.edges
    else:
        # Gates that are only compiled for a device bring their own geometry, and may leave edges unused.
        wrong = set() if same_chip or chip is None else set(origin.edges - own)
    if wrong:
        raise ValueError(
            f"The model has the graph of {origin.device or 'a device'} in its own numbering, but the "
            f"evolution is on the qubits {list(layout)} of {backend.name}, which differ in the edges "
            f"{_named(wrong)}. Make the model from the edges between the evolution's qubits."
        )


def _check_layer(model: Model, evolution: LayerEvolution) -> None:
    """Refuse gates that stand elsewhere. One that is only missing or only added is for the fit to find."""
    if (intended := origin_of(model).gates) is None:
        return
    labels = {label for stage in evolution.process()["stages"] for label in stage}
    supports = {label: tuple(qubit for qubit, _ in factors_of(label)) for label in labels}
    # A simulated layer may hold the spurious terms that the model looks for.
    sought = set(model.terms) if evolution.backend is None else set()
    missing = intended - set(supports.values())
    added = {support for label, support in supports.items() if label not in sought} - intended
    if set(map(len, missing)) & set(map(len, added)):  # A gate that has moved keeps its size.
        raise ValueError(
            f"The model was made for a layer with gates on the qubits {_named(missing)}, but the evolution's "
            f"layer has none there, and has gates on {_named(added)}. Give models.layer the same layer."
        )


def _named(supports: set[Support] | frozenset[Support]) -> str:
    return listing("-".join(map(str, support)) for support in sorted(supports))
