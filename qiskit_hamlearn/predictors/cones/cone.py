"""One observable's light cone: its Pauli strings, and the edges along which amplitude flows.

O(t) = Σ_Q c_Q(t) Q. A term P sends a string Q that it anticommutes with to i[P, Q] = ±2R, and R back to
∓2Q: that pair is an edge. A dissipator gives one-way edges, from its transfer matrix.

A string is two 64-bit masks over the qubits that the cone has met so far. Strings on the frontier
exchange amplitude with their parents only. `expand` gives a string all of its edges.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...compiled import kernel
from .generators import Generators, Ints
from .lanes import popcount

Floats = NDArray[np.float64]

MAX_CONE_QUBITS = 64
NODES, EDGES, QUBITS, ACTIVE, COLUMNS, STATUS = range(6)
FULL_NODES, FULL_EDGES, FULL_COLUMNS, FULL_OUTPUT, FULL_QUBITS = 1, 2, 4, 8, 16

# A heavy string seldom has an expectation on a product state, so it may grow larger before it matters.
# A larger factor gives smaller cones, and a larger error at the same threshold.
FACTOR_PER_QUBIT = 1.7
HEAVIEST = 8
_LIMIT_BY_WEIGHT = FACTOR_PER_QUBIT ** np.minimum(np.arange(MAX_CONE_QUBITS + 1), HEAVIEST)


class Cone(NamedTuple):
    """Working memory, used again for each observable.

    Attributes:
        counts: How much of each kind is in use, and the status flags.
        x, z: The strings. `slot` is a hash table of their indices.
        limit: The squared amplitude, over the squared threshold, at which a string is expanded.
            It is infinite from then on.
        path: The length of the path that a frontier string's amplitude has taken. Without its own
            edges the string cannot resonate with its parents; with them it might have grown this far.
        amplitude: For each string, a row with its coefficient and then its sensitivities.
        term, next_term, saved: Arrays like it, for the Taylor series and for SAVE.
        edge: Rows of (parent, child, generator). `edge_value` holds the forward and backward factors.
        qubit, place: The qubit of each bit, and the bit of each qubit or −1.
        opened: Masks of the bits whose generators are active.
        active: Rows of (generator, x, z, support).
        column: The sensitivity column of each generator; 0 if active without one, else −1.
    """

    counts: Ints
    x: Ints
    z: Ints
    slot: NDArray[np.int32]
    limit: Floats
    path: Floats
    amplitude: Floats
    term: Floats
    next_term: Floats
    saved: Floats
    edge: NDArray[np.int32]
    edge_value: Floats
    qubit: Ints
    place: Ints
    opened: Ints
    active: Ints
    column: Ints


def allocate(generators: Generators, *, nodes: int, edges: int, width: int) -> Cone:
    """Return room for `nodes` strings, a power of two, with `width` numbers each."""
    num_generators = len(generators.table)
    return Cone(
        counts=np.zeros(6, np.int64),
        x=np.zeros(nodes, np.int64),
        z=np.zeros(nodes, np.int64),
        slot=np.zeros(2 * nodes, np.int32),
        limit=np.zeros(nodes),
        path=np.zeros(nodes),
        amplitude=np.zeros(nodes * width),
        term=np.zeros(nodes * width),
        next_term=np.zeros(nodes * width),
        saved=np.zeros(nodes * width),
        edge=np.zeros((edges, 3), np.int32),
        edge_value=np.zeros((edges, 2)),
        qubit=np.zeros(MAX_CONE_QUBITS, np.int64),
        place=np.full(len(generators.on_start) - 1, -1),
        opened=np.zeros(1, np.int64),
        active=np.zeros((num_generators, 4), np.int64),
        column=np.full(num_generators, -1),
    )


@kernel(_nrt=False)
def restart(cone: Cone, qubits: Ints, letters: Ints) -> None:
    """Empty the cone, and put one string in it with amplitude 1."""
    for i in range(cone.counts[NODES] * (len(cone.amplitude) // len(cone.x))):
        cone.amplitude[i] = cone.saved[i] = 0.0
    for i in range(cone.counts[QUBITS]):
        cone.place[cone.qubit[i]] = -1
    for i in range(cone.counts[ACTIVE]):
        cone.column[cone.active[i, 0]] = -1
    cone.slot[:] = -1
    cone.counts[:] = 0
    cone.opened[0] = 0
    cone.counts[COLUMNS] = 2  # the coefficient, and its derivative by the time offset
    x, z, _ = _masks(cone, qubits, letters)
    root = _find(cone, x, z)
    cone.amplitude[root] = 1.0


@kernel(inline="always")
def letter_bits(letter: int) -> tuple[int, int]:
    """Return the x and z bits of a letter."""
    return (letter ^ (letter >> 1)) & 1, letter >> 1


@kernel(_nrt=False)
def _masks(cone: Cone, qubits: Ints, letters: Ints) -> tuple[int, int, int]:
    """Return x, z and the support of a string, and give its qubits their bits."""
    x = z = support = 0
    for k in range(len(qubits)):
        if cone.place[qubits[k]] < 0:
            if cone.counts[QUBITS] == MAX_CONE_QUBITS:
                cone.counts[STATUS] |= FULL_QUBITS
                return 0, 0, 0
            cone.place[qubits[k]] = cone.counts[QUBITS]
            cone.qubit[cone.counts[QUBITS]] = qubits[k]
            cone.counts[QUBITS] += 1
        bit = cone.place[qubits[k]]
        has_x, has_z = letter_bits(letters[k])
        x |= has_x << bit
        z |= has_z << bit
        support |= 1 << bit
    return x, z, support


@kernel(inline="always")
def _find(cone: Cone, x: int, z: int) -> int:
    """Return the index of a string, which joins the frontier if it is new."""
    # Multiply-shift hashing with odd constants, and linear probing.
    mixed = x * 0x2545F4914F6CDD1D + z * 0x1B03738712FAD5C9
    at = (((mixed ^ (mixed >> 31)) * 0x369DEA0F31A53F85) >> 36) & (len(cone.slot) - 1)
    while cone.slot[at] >= 0 and (cone.x[cone.slot[at]] != x or cone.z[cone.slot[at]] != z):
        at = (at + 1) & (len(cone.slot) - 1)
    if cone.slot[at] < 0:
        new = cone.counts[NODES]
        if new == len(cone.x):
            cone.counts[STATUS] |= FULL_NODES
        else:
            cone.counts[NODES] += 1
            cone.slot[at] = new
            cone.x[new] = x
            cone.z[new] = z
            cone.limit[new] = _LIMIT_BY_WEIGHT[popcount(x | z)]
            cone.path[new] = 0.0
    return max(0, cone.slot[at])


@kernel(inline="always")
def _join(cone: Cone, parent: int, child: int, generator: int, there: float, back: float, new: int) -> None:
    """Add an edge. If `new` is 1, its generator needs a sensitivity column."""
    at = cone.counts[EDGES]
    if at == len(cone.edge):
        cone.counts[STATUS] |= FULL_EDGES
        return
    if new and cone.column[generator] == 0:
        if cone.counts[COLUMNS] + new > len(cone.amplitude) // len(cone.x):
            cone.counts[STATUS] |= FULL_COLUMNS
            return
        cone.column[generator] = cone.counts[COLUMNS]
        cone.counts[COLUMNS] += new
    cone.edge[at, 0] = parent
    cone.edge[at, 1] = child
    cone.edge[at, 2] = generator
    cone.edge_value[at, 0] = there
    cone.edge_value[at, 1] = back
    cone.counts[EDGES] += 1


@kernel(_nrt=False)
def _open(cone: Cone, generators: Generators, support: int) -> None:
    """Make the generators on the bits of `support` active."""
    while support & ~cone.opened[0]:
        fresh = support & ~cone.opened[0]
        cone.opened[0] |= fresh & -fresh
        qubit = cone.qubit[popcount((fresh & -fresh) - 1)]
        for generator in generators.on[generators.on_start[qubit] : generators.on_start[qubit + 1]]:
            if cone.column[generator] < 0:
                first = generators.factor_start[generator]
                last = generators.factor_start[generator + 1]
                row = cone.active[cone.counts[ACTIVE]]
                row[0] = generator
                row[1], row[2], row[3] = _masks(
                    cone, generators.qubit[first:last], generators.letter[first:last]
                )
                cone.column[generator] = 0
                cone.counts[ACTIVE] += 1


@kernel(_nrt=False)
def expand(cone: Cone, generators: Generators, node: int, derivatives: bool) -> None:
    """Give a string its edges and, with `derivatives`, each learned generator on it a sensitivity column."""
    x = cone.x[node]
    z = cone.z[node]
    _open(cone, generators, x | z)
    for i in range(cone.counts[ACTIVE]):
        if not cone.active[i, 3] & (x | z):
            continue
        generator = cone.active[i, 0]
        term_x = cone.active[i, 1]
        term_z = cone.active[i, 2]
        columns = generators.learned[generator] if derivatives else 0
        if generators.table[generator] >= 0:
            _dissipate(cone, generators, node, generator, columns)
        elif popcount((term_x & z) ^ (term_z & x)) & 1:
            child = _find(cone, x ^ term_x, z ^ term_z)
            if cone.limit[child] < np.inf:  # else the child made this edge already
                # i[P, Q] = 2i PQ, and PQ = i^phase R.
                phase = popcount(term_x & term_z) + popcount(x & z) + 2 * popcount(term_z & x)
                phase -= popcount((x ^ term_x) & (z ^ term_z))
                value = 2.0 if phase & 2 else -2.0
                _join(cone, node, child, generator, value, -value, columns)
    cone.limit[node] = np.inf


@kernel(_nrt=False)
def _dissipate(cone: Cone, generators: Generators, node: int, generator: int, columns: int) -> None:
    """Add an edge for each entry in the string's row of a dissipator's transfer matrix."""
    qubits = generators.qubit[generators.factor_start[generator] : generators.factor_start[generator + 1]]
    code = 0
    for k in range(len(qubits)):
        bit = cone.place[qubits[k]]
        code |= ((cone.x[node] >> bit & 1) | (cone.z[node] >> bit & 1) << 1) << 2 * k
    row = generators.table[generator] + code
    for entry in range(generators.row_start[row], generators.row_start[row + 1]):
        x = cone.x[node]
        z = cone.z[node]
        change = generators.row_out[entry] ^ code
        for k in range(len(qubits)):
            x ^= (change >> 2 * k & 1) << cone.place[qubits[k]]
            z ^= (change >> 2 * k + 1 & 1) << cone.place[qubits[k]]
        child = _find(cone, x, z)
        _join(cone, node, child, generator, generators.row_value[entry], 0.0, columns)
