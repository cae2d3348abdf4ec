"""The shots of one PUB under gate noise: its qubits in connected groups, each by the method that suits it.

A small group has its whole density matrix, which is exact (whole.py). A larger one is a tensor network in the
Pauli basis (network.py). Its shots come from belief propagation, which is exact without loops (beliefs.py),
or on a narrow square lattice from the whole contraction (frontier.py).
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import closing
from typing import Any

import networkx as nx
import numpy as np
from numpy.typing import NDArray
from qiskit.primitives.containers.sampler_pub import SamplerPub

from ...experiment.simulation import SIMULATION_ERROR, caveat_for
from ..gates import Step
from ..jobs import binding_table
from ..pools import in_order
from .channels import Block, Floats, Noise, Program, fuse
from .tasks import MAX_BONDS, NetworkTask
from .whole import Bits, sample_whole

MAX_WHOLE_QUBITS = 10
FEW_QUBITS = 7  # up to here the whole density matrix is always fast

_MOST_WHOLE_WORK = 5e8  # numbers that the blocks of one PUB move, which takes a few seconds
_NUMBERS_AT_ONCE = 1 << 16  # in the density matrices of one batch of bindings; more would leave the cache
_BINDINGS_PER_TASK = 12  # which evolve together, and share the cost of each call of NumPy
_JUDGED_EVERY = 3  # tasks
_READ_Z = np.array([[0.5, 0, 0, 0.5], [0.5, 0, 0, -0.5]])


class Sweep:
    """A checked PUB. Making one refuses what cannot be simulated.

    Args:
        readout: Gives a qubit's chance of each reading, by row, in each state.
        starts: Gives a qubit's ⟨Z⟩ before the circuit.

    Attributes:
        sources: The qubit that each classical bit reads, or −1.
        error: The largest that the shots drawn so far are likely to have, in a mean of one or two qubits.
    """

    def __init__(
        self,
        pub: SamplerPub,
        steps: Sequence[Step],
        noise: Noise,
        *,
        readout: Callable[[int], Floats] = lambda _: np.eye(2),
        starts: Callable[[int], float] = lambda _: 1.0,
    ) -> None:
        steps = [step for step in steps if step.name != "barrier"]
        self.sources, self.error = _sources(steps, pub.circuit.num_clbits), 0.0
        columns = dict(zip(pub.circuit.parameters, binding_table(pub).T, strict=True))
        self._pub, self._readout = pub, readout
        self._program = fuse(steps, noise, columns, pub.size, starts)
        self._groups = _groups(self._program, pub.size)

    def shots(
        self, rng: np.random.Generator, executor: Executor | None
    ) -> Iterator[tuple[NDArray[np.intp], Bits]]:
        """Yield some bindings at a time, with their bits by binding, shot and physical qubit."""
        size, shots = self._pub.size, self._pub.shots
        small = [group for group, whole in self._groups if whole]
        large = [group for group, whole in self._groups if not whole]
        batch = max(1, _NUMBERS_AT_ONCE >> 2 * max(map(len, small), default=0))
        batch = min(batch, _BINDINGS_PER_TASK) if large else batch
        batches = [np.arange(first, min(first + batch, size)) for first in range(0, size, batch)]
        seeds = rng.integers(2**63, size=(len(batches), len(large))).tolist()
        tasks = (
            (group, NetworkTask(*self._part(group, rows), shots, seed, number % _JUDGED_EVERY == 0))
            for number, rows in enumerate(batches)
            for group, seed in zip(large, seeds[number], strict=True)
        )
        with closing(in_order(tasks, executor)) as results:
            for rows in batches:
                bits = np.zeros((len(rows), shots, self._pub.circuit.num_qubits), dtype=np.uint8)
                for group in small:
                    bits[..., group] = sample_whole(*self._part(group, rows), shots, rng)
                for _ in large:
                    group, (bits_of_group, error) = next(results)
                    bits[..., group], self.error = bits_of_group, max(self.error, error)
                yield rows, bits

    def _part(self, group: list[int], rows: NDArray[np.intp]) -> tuple[Floats, list[Block], Floats]:
        """Return the starts, the blocks and the outcomes of some qubits, in their own numbers."""
        program, site = self._program, {qubit: place for place, qubit in enumerate(group)}
        blocks = [
            block._replace(qubits=(site[block.qubits[0]], site[block.qubits[1]]))
            for block in program.blocks
            if block.qubits[0] in site
        ]
        starts = np.stack([program.starts[qubit][rows] for qubit in group], axis=1)
        outcomes = np.stack([self._readout(q) @ _READ_Z @ program.ends[q][rows] for q in group], axis=1)
        return starts, blocks, outcomes


def report_error(sweeps: Sequence[Sweep], metadata: dict[str, Any]) -> None:
    """Put the error of a finished job into its result's metadata, and warn if it is large."""
    error = metadata[SIMULATION_ERROR] = max((sweep.error for sweep in sweeps), default=0.0)
    if caveat := caveat_for(error):
        warnings.warn(caveat, RuntimeWarning, stacklevel=2)


def _sources(steps: Sequence[Step], num_clbits: int) -> NDArray[np.intp]:
    sources, read = np.full(num_clbits, -1, dtype=np.intp), set[int]()
    for step in steps:
        if step.name != "delay" and not read.isdisjoint(step.qubits):
            raise ValueError(f"Under gate noise, nothing may follow a measurement. Got {step.name!r}.")
        if step.name == "measure":
            sources[step.clbits[0]] = step.qubits[0]
            read.add(step.qubits[0])
    return sources


def _groups(program: Program, bindings: int) -> list[tuple[list[int], bool]]:
    """Return the sets of qubits that gates join, and whether the whole density matrix suits each."""
    graph = nx.Graph(block.qubits for block in program.blocks)
    graph.add_nodes_from(program.starts)
    groups = []
    for nodes in nx.connected_components(graph):
        part = graph.subgraph(nodes)
        hub, most = max(part.degree, key=lambda pair: pair[1])
        work = bindings * len(program.blocks) * 4 ** len(nodes)
        worth_it = most > max(MAX_BONDS) or (most > 2 and work < _MOST_WHOLE_WORK)
        whole = len(nodes) <= (MAX_WHOLE_QUBITS if worth_it else FEW_QUBITS)
        if not whole and most > max(MAX_BONDS):
            raise ValueError(
                f"Gate noise can be simulated where each qubit has up to {max(MAX_BONDS)} neighbours, or on "
                f"{MAX_WHOLE_QUBITS} qubits in any shape. These gates join {len(nodes)} qubits, and qubit "
                f"{hub} to {most}."
            )
        groups.append((list(nx.dfs_preorder_nodes(part, min(sorted(nodes), key=part.degree))), whole))
    return groups
