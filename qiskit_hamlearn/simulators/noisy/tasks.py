"""The unit of work of a noisy lattice. It is plain data, so any process can run it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .beliefs import Beliefs
from .channels import Block, Floats
from .frontier import Frontier, suits
from .network import evolved, neighbours_of
from .whole import Bits

# By the most neighbours that a qubit has. An update costs the bond's size to the power of that number, and 1.
# Where only two qubits have that many, as on a 3×4 grid, the bonds may be twice as large.
MAX_BONDS = {1: 4, 2: 128, 3: 16, 4: 8}
_LARGER = 1.4  # of the bonds, in the run that tells their error


@dataclass(frozen=True, eq=False)
class NetworkTask:
    """Some bindings of one circuit, on connected qubits. `starts` and `outcomes` go by binding and qubit.

    Attributes:
        judged: Whether to estimate the error that small bonds leave, which takes a second run of one binding.
    """

    starts: Floats
    blocks: Sequence[Block]
    outcomes: Floats
    shots: int
    seed: int
    judged: bool

    def run(self) -> tuple[Bits, float]:
        """Return bits by binding, shot and qubit, and the likely error of the worst mean of one or two."""
        neighbours = neighbours_of(self.starts.shape[1], self.blocks)
        degrees, rng = [len(own) for own in neighbours], np.random.default_rng(self.seed)
        bond = MAX_BONDS[max(degrees)] * (2 if max(degrees) > 2 >= degrees.count(max(degrees)) else 1)

        def samplers(rows: slice, share: float) -> Iterator[Beliefs | Frontier]:
            for network in evolved(self.starts[rows], self.blocks, self.outcomes[rows], round(share * bond)):
                yield Frontier(network, share**3) if suits(neighbours) else Beliefs(network)

        bits, error = [], 0.0
        for row, sampler in enumerate(samplers(slice(None), 1.0)):
            bits.append(sampler.sample(self.shots, rng))
            if self.judged and not row:
                error = sampler.loop_error()
                if sampler.cut:
                    # The error falls about as the square of the bond, so this change is half of it.
                    larger = next(samplers(slice(1), _LARGER))
                    error += 2 * float(np.abs(larger.means() - sampler.means()).max())
        return np.array(bits), error
