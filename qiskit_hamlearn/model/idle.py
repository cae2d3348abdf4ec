"""Models of an idle device, and the couplings that they leave out."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from .model import Model, has_channels, is_driven
from .paulis import label_of


def is_idle(model: Model) -> bool:
    """Tell whether the terms are Z and ZZ alone, and constant."""
    if has_channels(model) or is_driven(model):
        return False
    return all(len(factors) <= 2 and {letter for _, letter in factors} == {3} for factors in model.factors)


def absent_edges(model: Model, edges: Iterable[Sequence[int]]) -> list[tuple[int, ...]]:
    """Return the edges that have no term, although both of their qubits have some."""
    absent = set(map(tuple, edges)) - set(model.supports)
    return sorted(edge for edge in absent if all(model.terms_on[qubit] for qubit in edge))


def with_couplings(model: Model, edges: Sequence[tuple[int, ...]]) -> Model:
    """Return the model with a ZZ on each of these edges."""
    labels = [label_of([(qubit, 3) for qubit in edge], model.num_qubits) for edge in edges]
    return model.with_terms(labels) if labels else model
