"""Part the terms into commuting sets, and find the Pauli frames and the states that go with each.

A set gives each qubit an axis, and keeps the terms that lie along those axes. A π pulse about a qubit's
axis leaves them alone, and negates each term that lies across it there. Give qubit q a binary code c_q, and
flip it in frame f if c_q · f is odd. Over all frames a term then averages to 0, unless the codes of the
qubits where it lies across add up to 0 (Huang, Tong, Fang and Su, PRL 130, 200403).

A probe across its axis, among neighbours along theirs, turns at the frequency 2 Σ_m θ_m Π signs. The same
codes give patterns of signs that are orthogonal for the terms on one probe.

A term δ that the model lacks, and that a cycle keeps, would pass for a shift of the kept terms: by δ² over
the difference of two frequencies, which is large even where no circuit can see δ itself. So the codes also
guard against all terms on one qubit or on a nearby pair, as far as a few frames or patterns suffice for that.

The gates of a layer are not small. Two slices in which a CZ keeps its sign make a Pauli gate, which negates
the errors across it. The cycle would then cancel a term that it is meant to keep, and show only its square.
So the frames change the sign of those gates as soon as they can.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import combinations, count, permutations, product
from operator import xor
from typing import NamedTuple

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from ....experiment.settings import Body, Settings
from ....model.graph import FEW_QUBITS, colour
from ....model.paulis import Factors
from .undoing import Undoing

Ints = NDArray[np.int64]
Groups = set[frozenset[int]]

_Z = 3
_GUARDED_SIZE = 4  # frames or patterns that a guard may always take


class Guard(NamedTuple):
    """Absent terms on pairs up to `reach` couplings apart are removed, if `frames` frames suffice."""

    reach: float
    frames: int


ALL_PAIRS = Guard(math.inf, 8)
NEXT_NEIGHBOURS = Guard(2, _GUARDED_SIZE)
NEIGHBOURS = Guard(1, _GUARDED_SIZE)


def guards_for(num_qubits: int) -> tuple[Guard, ...]:
    """Return the guards worth trying, the widest first. For all pairs, each qubit needs a code of its own."""
    return (ALL_PAIRS, NEXT_NEIGHBOURS, NEIGHBOURS)[num_qubits > FEW_QUBITS :]


@dataclass(frozen=True, eq=False)
class CommutingSet:
    """Terms that lie along one axis on each qubit.

    Attributes:
        supports: The qubits of each kept term, by its index.
        frames: Whether each qubit is flipped, by frame.
        safe: Whether the frames keep the widest guard for this many qubits.
        slowness: The share of half a cycle for which the worst averaged term keeps its sign.
        probes, signs: By state and qubit, whether it lies across its axis, and else on which side.
    """

    axes: Ints
    supports: dict[int, tuple[int, ...]]
    frames: NDArray[np.bool_]
    safe: bool
    slowness: float
    probes: NDArray[np.bool_]
    signs: Ints

    @cached_property
    def sightings(self) -> dict[int, int]:
        """For each kept term, how many probes feel it, over all states."""
        return {term: int(self.probes[:, support].sum()) for term, support in self.supports.items()}

    @cached_property
    def phase_variance(self) -> float:
        """The largest variance of a probe's fitted phase, from one shot of each state."""
        variances = np.zeros(len(self.axes))
        for term, support in self.supports.items():
            variances[list(support)] += 1 / self.sightings[term]
        return float(variances.max())

    def settings(self, body: Body, shots: int, rng: np.random.Generator, *, read_all: bool) -> Settings:
        """Return each state in both quadratures, with `shots` for each, and with random signs and phases."""
        probes = self.probes.repeat(2, axis=0)
        signs = self.signs * rng.choice([-1, 1], len(self.axes))
        signs = np.where(self.probes, rng.choice([-1, 1], signs.shape), signs).repeat(2, axis=0)
        sides = rng.integers(2, size=self.probes.shape).repeat(2, axis=0)
        quadrature = np.arange(len(probes))[:, None] % 2
        axes = np.where(probes, (self.axes + sides) % 3 + 1, self.axes)
        bases = np.where(probes, (self.axes + quadrature) % 3 + 1, self.axes * read_all)
        ones = np.ones(len(probes), dtype=int)
        return Settings(body.time * ones, axes, signs, bases, shots * ones, -ones, body.sequence)


def commuting_sets(
    terms: Sequence[Factors],
    num_qubits: int,
    guards: Sequence[Guard] = (NEIGHBOURS,),
    core: Sequence[int] = (),
) -> list[CommutingSet]:
    """Cover the terms greedily, the heavy ones first, since light ones fit in anywhere.

    Each set's frames keep the first of the `guards` that they can. `core` indexes a layer's own gates.
    """
    waiting = sorted(terms, key=lambda term: (-len(term), *zip(*term, strict=True)))
    coupled = nx.empty_graph(num_qubits)
    coupled.add_edges_from((a, b) for term in terms for (a, _), (b, _) in combinations(term, 2))
    sets = []
    while waiting:
        chosen: dict[int, int] = {}
        left = []
        for term in waiting:
            if all(chosen.get(qubit, letter) == letter for qubit, letter in term):
                chosen.update(term)
            else:
                left.append(term)
        axes = np.array([chosen.get(qubit, _Z) for qubit in range(num_qubits)])
        sets.append(_along(axes, terms, coupled, guards, [terms[m] for m in core]))
        waiting = left
    return sets


def checking_set(undoing: Undoing, sets: Sequence[CommutingSet]) -> CommutingSet | None:
    """Return a set along the axes that no other has, if there are any. It keeps no term of the model."""
    terms = undoing.terms
    unused = [sorted({1, 2, 3} - set(axes)) for axes in np.transpose([kept.axes for kept in sets]).tolist()]
    if not any(unused):
        return None
    axes = np.array([letters[-1] if letters else _Z for letters in unused])
    coupled = nx.empty_graph(len(axes))
    coupled.add_edges_from((a, b) for term in terms for (a, _), (b, _) in combinations(term, 2))
    supports = [*((qubit,) for qubit in coupled), *map(sorted, coupled.edges)]
    absent = [tuple((qubit, int(axes[qubit])) for qubit in support) for support in supports]
    core = [terms[m] for m in undoing.core]
    return _along(axes, list(dict.fromkeys([*terms, *absent])), coupled, (NEIGHBOURS,), core)


def _along(
    axes: Ints, terms: Sequence[Factors], coupled: nx.Graph, guards: Sequence[Guard], core: Sequence[Factors]
) -> CommutingSet:
    def crossing(term: Factors) -> frozenset[int]:
        return frozenset(qubit for qubit, letter in term if letter != axes[qubit])

    across, large = list(map(crossing, terms)), set(filter(None, map(crossing, core)))
    supports = {m: tuple(qubit for qubit, _ in term) for m, term in enumerate(terms) if not across[m]}
    removed = set(filter(None, across))
    wanted = ((_within(coupled, guard.reach), guard.frames) for guard in guards)
    frames = _parities(
        _guarded(removed, wanted, len(axes), large) if removed else np.zeros(len(axes), dtype=int)
    )
    if len(frames) == _GUARDED_SIZE:
        # Any order of four frames averages alike, but in one the model's terms change sign the soonest.
        orders = (frames[[0, *order]] for order in permutations(range(1, len(frames))))
        frames = min(orders, key=lambda order: (_slowness(order, large), _slowness(order, removed)))
    kept = set(map(frozenset, supports.values()))
    probes, signs = [], []
    for chosen in _probe_classes(coupled.subgraph(set().union(*kept))):
        apart = _differences(kept | _within(coupled, 1), chosen)
        codes = _guarded(_differences(kept, chosen), [(apart, _GUARDED_SIZE)], len(axes), set())
        # A lone pattern is joined by its opposite, which tells a field from a coupling.
        patterns = _parities(codes if codes.any() else codes + 1)
        signs.append(1 - 2 * patterns)
        probes.append(np.tile(np.isin(np.arange(len(axes)), list(chosen)), (len(patterns), 1)))
    slowness = _slowness(frames, removed)
    widest = _within(coupled, guards_for(len(axes))[0].reach)
    safe = all((frames[:, list(group)].sum(axis=1) % 2).any() for group in widest)
    return CommutingSet(
        axes,
        supports,
        frames,
        safe,
        slowness,
        np.concatenate(probes),
        np.concatenate(signs),
    )


def _within(coupled: nx.Graph, reach: float) -> Groups:
    """Return each qubit, and each pair that is at most so many couplings apart."""
    if math.isinf(reach):
        return set(map(frozenset, product(coupled, repeat=2)))
    return {frozenset((a, b)) for a, near in nx.all_pairs_shortest_path_length(coupled, reach) for b in near}


def _guarded(needed: Groups, wanted: Iterable[tuple[Groups, int]], num_qubits: int, large: Groups) -> Ints:
    """Return codes for the needed groups, and for the first wanted ones that keep within their size."""
    least = binary_codes(needed, num_qubits, large)
    for groups, size in wanted:
        safe = binary_codes(needed | groups, num_qubits, large)
        if safe.max() < max(size, 1 << int(least.max()).bit_length()):
            return safe
    return least


def _slowness(frames: NDArray[np.bool_], removed: Groups) -> float:
    """Return the half period of a square wave that averages as badly as the worst term, in half cycles.

    The second order goes with the mean square of a sign's integral, which for the half period s is s²/12.
    """
    worst = 0.0
    for group in removed:
        signs = 1 - 2 * (frames[:, list(group)].sum(axis=1) % 2)
        middles = np.cumsum(signs) - signs / 2
        worst = max(worst, float(np.mean(middles**2)) + 1 / 12)
    return math.sqrt(12 * worst) / len(frames) or 1.0


def _differences(supports: Groups, probes: set[int]) -> Groups:
    """Return the qubits whose signs tell two terms on one probe apart, for all such pairs."""
    on_probe = defaultdict(list)
    for support in supports:
        for qubit in probes & support:
            on_probe[qubit].append(support)
    return {a ^ b for found in on_probe.values() for a, b in combinations(found, 2)}


def _probe_classes(graph: nx.Graph) -> list[set[int]]:
    """Return sets of qubits that share no term, which cover all, each as large as it can be."""
    classes = [set(qubits) for qubits in colour(graph)]
    for chosen in classes:
        for qubit in sorted(graph):
            if chosen.isdisjoint(graph[qubit]):
                chosen.add(qubit)
    return classes


def binary_codes(groups: Groups, num_qubits: int, large: Groups) -> Ints:
    """Return a short code for each qubit, so that those of no group add up to 0 bit by bit.

    The `large` groups get few different sums, since not all sums can change their sign soon.
    """
    graph = nx.Graph()
    for group in sorted(groups, key=sorted):
        graph.add_nodes_from(group)
        graph.add_edges_from(combinations(sorted(group), 2))
    rising = sorted(graph)
    # The order in which DSATUR colours a graph takes the most constrained qubit next.
    orders = (
        rising,
        list(nx.greedy_color(graph, "connected_sequential_bfs")),
        list(nx.greedy_color(graph, "DSATUR")),
    )

    def cost(codes: Ints) -> tuple[int, int]:
        return int(codes.max()).bit_length(), len({reduce(xor, codes[list(group)]) for group in large})

    return min((_first_fit(groups, order, num_qubits) for order in orders), key=cost)


def _first_fit(groups: Groups, order: list[int], num_qubits: int) -> Ints:
    rank = {qubit: place for place, qubit in enumerate(order)}
    closed_by = defaultdict(list)
    for group in groups:
        closed_by[max(group, key=rank.__getitem__)].append(group)
    codes = [0] * num_qubits
    for qubit in order:
        taken = {reduce(xor, (codes[other] for other in group)) for group in closed_by[qubit]}
        codes[qubit] = next(code for code in count() if code not in taken)
    return np.array(codes)


def _parities(codes: Ints) -> NDArray[np.bool_]:
    """Return whether c_q · f is odd, for all f in the order of the Gray code."""
    width = int(codes.max()).bit_length()
    numbers = np.arange(1 << width)
    shared = (numbers ^ numbers >> 1)[:, None] & codes
    return np.asarray((shared[..., None] >> np.arange(width) & 1).sum(axis=-1) % 2 == 1)
