"""The circuits of one partition: probes on its terms, and balanced moats between them."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...experiment.settings import Settings, check_size
from ...model.graph import Partitions, nearby_supports
from ...model.model import Model
from .expansion import Expander, Expansion
from .patterns import balance, sign_patterns
from .probes import Probe

_IF_FREE = 1e-16  # as a cost, in squared bounds: it decides between patterns, and never asks for more


@dataclass(frozen=True, eq=False)
class Arrangement:
    """The Paulis that are prepared and measured for one partition, in one direction of time.

    Attributes:
        demands: What the sign patterns should balance. The costs are squared errors of a coefficient.
    """

    partition: int
    backward: bool
    axes: NDArray[np.uint8]
    bases: NDArray[np.uint8]
    demands: defaultdict[tuple[int, ...], float]

    def demand(self, expansion: Expansion, costs: NDArray[np.float64]) -> None:
        """Ask that a probe's other strings cancel, at the given cost for each that does not."""
        acts = expansion.letters > 0
        present = (~acts | (expansion.letters == self.axes[expansion.qubits])).all(axis=1)
        # Each outcome is multiplied by the prepared sign, so a string counts by where it differs from it.
        differences = acts ^ acts[int(not self.backward)]
        for string in np.flatnonzero(present & (costs > 0) & differences.any(axis=1)):
            self.demands[tuple(expansion.qubits[differences[string]].tolist())] += costs[string]


def lay_out(
    model: Model, probes: Sequence[Probe], partitions: Partitions, *, two_sided: bool
) -> list[Arrangement]:
    """Return each partition's arrangements, with the demand that all other terms cancel to first order."""
    check_size(len(partitions) * (1 + two_sided) * 4, model.num_qubits)
    moat, expander, arrangements = _moat_letters(model), Expander(model), []
    near = _near_qubits(model)
    for index, partition in enumerate(partitions):
        expansions = [expander.expand(probes[term], depth=1) for term in partition]
        for backward in (False, True)[: 1 + two_sided]:
            arrangement = Arrangement(index, backward, moat.copy(), moat.copy(), defaultdict(float))
            for term in partition:
                _place(probes[term], arrangement)
                for qubits in _mimics(model.supports[term], near):
                    arrangement.demands[qubits] += _IF_FREE * model.bounds[term] ** 2
            for expansion in expansions:
                costs = np.zeros(len(expansion.letters))
                costs[expansion.target[expansion.source == backward]] = math.inf
                arrangement.demand(expansion, costs)
            arrangements.append(arrangement)
    return arrangements


def _near_qubits(model: Model) -> list[set[int]]:
    near: list[set[int]] = [set() for _ in range(model.num_qubits)]
    for support in nearby_supports(model, range(model.num_qubits)):
        for qubit in support:
            near[qubit].update(support)
    return near


def _mimics(support: tuple[int, ...], near: list[set[int]]) -> list[tuple[int, ...]]:
    """Return the signs that must balance, or a missing coupling of either qubit would pass for theirs."""
    if len(support) != 2:
        return []
    return [
        (min(partner, other), max(partner, other))
        for qubit, partner in (support, support[::-1])
        for other in sorted(near[qubit] - set(support))
    ]


def _place(probe: Probe, arrangement: Arrangement) -> None:
    for qubit, letter in (*probe.string, *probe.prepared(arrangement.backward)):
        arrangement.axes[qubit] = letter
    for qubit, letter in (*probe.string, *probe.measured(arrangement.backward)):
        arrangement.bases[qubit] = letter
    # A balanced prepared sign cancels any constant in the outcomes, such as uneven readout errors.
    arrangement.demands[tuple(qubit for qubit, _ in probe.prepared(arrangement.backward))] = math.inf


def _moat_letters(model: Model) -> NDArray[np.uint8]:
    """Give each qubit the letter that its couplings use most, along which they disturb it least."""
    votes = [Counter({3: 0}) for _ in range(model.num_qubits)]
    for factors in model.factors:
        for qubit, letter in factors:
            votes[qubit][letter] += len(factors) - 1
    return np.array([vote.most_common(1)[0][0] for vote in votes], dtype=np.uint8)


def balanced_patterns(
    arrangements: Sequence[Arrangement], rng: np.random.Generator
) -> Iterator[tuple[list[NDArray[np.int8]], float]]:
    """Yield ever larger patterns for all arrangements that meet every demand, and their worst error."""
    num_bits = 0
    while True:
        num_bits += 1
        check_size(len(arrangements) << num_bits, len(arrangements[0].axes))
        found = []
        for arrangement in arrangements:
            found.append(balance(arrangement.demands, len(arrangement.axes), num_bits, rng))
            if found[-1][1] == math.inf:
                break
        else:
            patterns = [sign_patterns(vectors, num_bits, rng) for vectors, _ in found]
            yield patterns, math.sqrt(max(cost for _, cost in found))


def build_settings(
    arrangements: Sequence[Arrangement],
    patterns: Sequence[NDArray[np.int8]],
    times: NDArray[np.float64],
    shots: Sequence[int],
) -> Settings:
    """Run every pattern at every time, `shots[l]` times at `times[l]`. A setting's group is its partition."""
    signs, repeats = np.concatenate(patterns), len(patterns[0])
    check_size(len(signs) * len(times), signs.shape[1])
    axes = np.repeat([arrangement.axes for arrangement in arrangements], repeats, axis=0)
    bases = np.repeat([arrangement.bases for arrangement in arrangements], repeats, axis=0)
    groups = np.repeat([arrangement.partition for arrangement in arrangements], repeats)
    return Settings.concatenate(
        [
            Settings(np.full(len(signs), time), axes, signs, bases, np.full(len(signs), count), groups)
            for time, count in zip(times, shots, strict=True)
        ]
    )
