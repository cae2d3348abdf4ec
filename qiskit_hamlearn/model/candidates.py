"""The terms that a model may have besides its own. There may be millions, so they are never listed."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, product
from typing import Any

import networkx as nx

from .limits import MAX_CANDIDATE_WEIGHT, MAX_CANDIDATES, MAX_GRAPH_CANDIDATES
from .paulis import Factors

Support = tuple[int, ...]


@dataclass(frozen=True)
class Candidates:
    """All Paulis on up to `weight` of the qubits.

    Attributes:
        bound: The largest size of their coefficients.
        edges: If there are any, a term's qubits are connected by them.
        known: Whether the model's own terms stay in any case. If not, the search only sets out from them.
    """

    num_qubits: int
    weight: int
    bound: float
    edges: tuple[tuple[int, int], ...] | None = None
    known: bool = True

    @property
    def weights(self) -> range:
        return range(1, self.weight + 1)

    @property
    def total(self) -> int:
        return sum(map(self.count, self.weights))

    def count(self, weight: int) -> int:
        """Return how many have just this weight."""
        places = (
            math.comb(self.num_qubits, weight) if self.edges is None else len(self._connected[weight - 1])
        )
        return int(places * 3**weight)

    def supports(self, weight: int) -> Iterator[Support]:
        if self.edges is None:
            return combinations(range(self.num_qubits), weight)
        return iter(self._connected[weight - 1])

    def __iter__(self) -> Iterator[Factors]:
        for weight in self.weights:
            for support, letters in product(self.supports(weight), product((1, 2, 3), repeat=weight)):
                yield tuple(zip(support, letters, strict=True))

    def __contains__(self, term: Factors) -> bool:
        qubits = [qubit for qubit, _ in term]
        return len(term) <= self.weight and (
            self.edges is None or nx.is_connected(self._graph.subgraph(qubits))
        )

    def check_size(self) -> None:
        """Refuse a search that would take too long, before any of it is done."""
        if self.edges is None and self.total > MAX_CANDIDATES:
            raise _too_large(
                f"{self.total:,}", MAX_CANDIDATES, "Lower the weight, or give the device's graph"
            )
        if self.weight > MAX_CANDIDATE_WEIGHT:
            size = f", with {self.total:,} candidates" if self.edges is None else ""
            raise ValueError(
                f"The search is too large: it goes up to the weight {self.weight}{size}, but the limit is a "
                f"weight of {MAX_CANDIDATE_WEIGHT}. Terms on more qubits are hardly visible with product "
                "states."
            )
        if self.edges is not None:
            self.count(self.weight)

    @cached_property
    def _graph(self) -> nx.Graph:
        graph = nx.empty_graph(self.num_qubits)
        graph.add_edges_from(self.edges or ())
        return graph

    @cached_property
    def _connected(self) -> list[list[Support]]:
        """The connected sets of qubits, by their size."""
        sizes = [[(qubit,) for qubit in self._graph]]
        room = MAX_GRAPH_CANDIDATES - 3 * self.num_qubits
        for weight in self.weights[1:]:
            grown: set[Support] = set()
            for support in sizes[-1]:
                near = {other for qubit in support for other in self._graph[qubit]}.difference(support)
                grown.update(tuple(sorted((*support, other))) for other in near)
                if len(grown) * 3**weight > room:
                    way = "Lower the weight, or give the number of qubits in place of a dense graph"
                    raise _too_large(f"over {MAX_GRAPH_CANDIDATES:,}", MAX_GRAPH_CANDIDATES, way)
            room -= len(grown) * 3**weight
            sizes.append(sorted(grown))
        return sizes  # type: ignore[return-value]

    def to_plain(self) -> dict[str, Any]:
        """Return JSON data."""
        edges = None if self.edges is None else [list(edge) for edge in self.edges]
        return {"weight": self.weight, "bound": self.bound, "edges": edges, "known": self.known}

    @staticmethod
    def from_plain(plain: Mapping[str, Any], num_qubits: int) -> Candidates:
        """Undo `to_plain`."""
        edges = None if plain["edges"] is None else tuple((int(a), int(b)) for a, b in plain["edges"])
        found = Candidates(
            num_qubits, int(plain["weight"]), float(plain["bound"]), edges, bool(plain["known"])
        )
        inside = all(0 <= a < b < num_qubits for a, b in edges or ())
        if not (inside and 1 <= found.weight <= num_qubits and 0 < found.bound < math.inf):
            raise ValueError("its search for unknown terms does not fit its model")
        found.check_size()
        return found


def _too_large(size: str, limit: int, way: str) -> ValueError:
    return ValueError(
        f"The search is too large: it has {size} candidate terms, but the limit is {limit:,}. {way}."
    )
