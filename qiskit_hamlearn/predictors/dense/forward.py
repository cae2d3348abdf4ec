"""Forward mode: each state is carried along with all of its derivatives. It suits few preparations."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..dynamics import Floats
from ..table import Ints, PauliTable
from .costs import Costs, cut_up
from .flow import Flow
from .kernels import Sources, add_sources
from .paths import Path, legs
from .representations import Reader

_BLOCK_NUMBERS = 1 << 16  # states go in groups of about this size, which stay in the processor's cache
_SQUARING_ACCURACY = 1e-14  # of one cycle, whose error every repeat adds


class Start(NamedTuple):
    """A column for each preparation, and the `sources` of its derivatives by the preparation errors."""

    states: Floats
    sources: Sources | None = None


def forward(
    flow: Flow, table: PauliTable, paths: Sequence[Path], start: Start, read: Reader, costs: Costs
) -> Floats:
    """Return each entry's value and derivatives, in as many lanes as `costs` counts on."""
    result = np.zeros((len(table), costs.lanes))
    prep = table.circuits.prep_of[table.circuit]
    group = max(1, _BLOCK_NUMBERS // (len(start.states) * costs.lanes))
    blocks: list[Floats] = []
    for leg, entries in zip(legs(paths, table.circuits.preps_by_body), table.entries_by_body, strict=True):
        if leg.fresh:
            groups = np.split(leg.preps, range(group, len(leg.preps), group))
            blocks = [flow.apply(leg.path.first, _block(start, preps, costs.lanes)) for preps in groups]
        if costs.squaring(leg.path, len(leg.preps)) < costs.stepping(leg.path, len(leg.preps)):
            blocks = _by_squaring(flow, leg.path, blocks, costs)
        else:
            blocks = [flow.apply(leg.path.cycle * leg.path.repeats, block) for block in blocks]
        which, state = np.divmod(np.searchsorted(leg.preps, prep[entries]), group)
        for index, block in enumerate(blocks):
            mine = which == index
            result[entries[mine]] = read(
                flow.apply(leg.path.last, block), state[mine], table.pauli[entries[mine]]
            )
    return result


def _block(start: Start, preps: Ints, lanes: int) -> Floats:
    block = np.zeros((len(start.states), len(preps), lanes))
    block[:, :, 0] = start.states[:, preps]
    if start.sources is not None:
        add_sources(start.sources, 1.0, block, block)
    return block


def _by_squaring(flow: Flow, path: Path, blocks: list[Floats], costs: Costs) -> list[Floats]:
    """Take one cycle's matrix S to the power of the repeats, through S², S⁴, … with ∂S² = S ∂S + ∂S S."""
    cycle, repeats = cut_up(path, costs.radii)
    size = len(blocks[0])
    exact = Flow(flow.system, flow.values, accuracy=_SQUARING_ACCURACY)
    power = exact.apply(cycle, _block(Start(np.eye(size)), np.arange(size), costs.lanes))
    power = power.transpose(2, 0, 1).copy()
    states = np.concatenate(blocks, axis=1).transpose(2, 0, 1).copy()
    while repeats:
        if repeats & 1:
            states = _product(power, states)
        repeats >>= 1
        if repeats:
            power = _product(power, power)
    ends = np.cumsum([block.shape[1] for block in blocks])[:-1]
    return [part.copy() for part in np.split(states.transpose(1, 2, 0), ends, axis=1)]


def _product(left: Floats, right: Floats) -> Floats:
    """Multiply two matrices that come with their derivatives, lane first."""
    product = left[0] @ right
    product[1:] += left[1:] @ right[0]
    return np.asarray(product)
