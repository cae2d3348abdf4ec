"""One constant Hamiltonian, by its eigenvectors: ψ(t) = V e^{−iEt} V†ψ₀, at the same cost however stiff.

Along a direction with B = V†(∂H)V, perturbation theory gives the derivative of e^{−iHt} between the
eigenstates j and k as B_jk (e^{−iE_j t} − e^{−iE_k t}) / (E_j − E_k), or −it B_jk e^{−iE_j t} where they
are degenerate.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from ..dynamics import Floats, Schedule, Step
from ..table import Ints, PauliTable
from .flow import FIRST_DIRECTION_LANE, OFFSET_LANE, System
from .representations import Reader
from .sectors import Complexes

Array = NDArray[Any]

_DEGENERATE = 1e-6  # radians over the longest time: the error of the limit, against that of rounding
_SMALLEST_PART = 32  # sectors are diagonalised one by one, but smaller ones together, to save calls
_NUMBERS_AT_ONCE = 1 << 20
# Far from resonance, as in a blockade, a faint admixture beats so fast that its phase would seem to fix
# its energy, though the data cannot count the beats. The derivatives leave such eigenstates out: those this
# many energy spreads away, while they hold less than the tolerance in all.
_FAR_OFF = 6.0


def is_constant(schedules: Sequence[Schedule]) -> bool:
    """Tell whether every circuit is stage 0 for some time, and nothing else."""
    operations = (op for schedule in schedules for op in schedule.cycle)
    bare = not any(schedule.first or schedule.last for schedule in schedules)
    return bare and all(isinstance(op, Step) and op.stage == 0 for op in operations)


class Part:
    """Some strings that the Hamiltonian does not leave, with H and each ∂H between them."""

    def __init__(self, places: Ints, row: Ints, column: Ints, to_entries: csr_array, system: System) -> None:
        size = len(places)
        self.places = places
        self._cells = row * size + column
        self._to_entries = to_entries
        slopes = (to_entries @ system.directions.matrix).tocoo()
        stacked = slopes.col * size + row[slopes.row], column[slopes.row]
        self.slopes = csr_array((slopes.data, stacked), shape=(len(system.directions) * size, size))

    def eigensystem(self, values: Floats) -> tuple[Floats, Array]:
        entries = self._to_entries @ values
        entries = entries if entries.imag.any() else entries.real
        hamiltonian = np.zeros(len(self.places) ** 2, dtype=entries.dtype)
        np.add.at(hamiltonian, self._cells, entries)
        return np.linalg.eigh(hamiltonian.reshape(len(self.places), -1))


def parts_of(system: System) -> list[Part]:
    """Split a state vector's stage 0 into its sectors."""
    pattern = system.pattern(0)
    # In the real form of −iH, an entry H_jk puts its imaginary part at (2j, 2k) and its real one beside it.
    slots = np.flatnonzero(pattern.row % 2 == 0)
    row = pattern.row[slots] // 2
    column, is_real = np.divmod(pattern.column[slots], 2)
    to_entries = csr_array(
        pattern.to_entries[slots] * (1.0 if is_real.all() else np.where(is_real, 1, 1j)[:, None])
    )
    generic = np.abs(to_entries @ system.directions.generic_values())
    links = generic > 1e-12 * generic.max(initial=0.0)
    size = pattern.size // 2
    graph = csr_array((generic[links], (row[links], column[links])), shape=(size, size))
    label = connected_components(graph, directed=False)[1]
    counts = np.bincount(label)
    label = ((counts.cumsum() - counts) // _SMALLEST_PART)[label]
    parts = []
    for number in np.unique(label):
        places = np.flatnonzero(label == number)
        mine = np.flatnonzero(links & (label[row] == number))
        local = np.searchsorted(places, row[mine]), np.searchsorted(places, column[mine])
        parts.append(Part(places, *local, to_entries[mine], system))
    return parts


class Spectral:
    """The entries of one table, at any values."""

    def __init__(
        self,
        parts: list[Part],
        table: PauliTable,
        schedules: Sequence[Schedule],
        states: Floats,
        read: Reader,
    ) -> None:
        self._parts = parts
        self._table = table
        self._read = read
        self._states = states[0::2] + 1j * states[1::2]
        lengths = [
            s.repeats * sum(step.duration for step in s.cycle if isinstance(step, Step)) for s in schedules
        ]
        self._times = np.array(lengths, dtype=float)[table.circuits.body_of]
        self._shifted = np.array([schedule.shifted for schedule in schedules])[table.circuits.body_of]

    def __call__(self, values: Floats, offset: float, *, lanes: int, tolerance: float) -> Floats:
        """Return each entry's value and derivatives."""
        table = self._table
        times = self._times + offset * self._shifted
        longest = float(np.abs(times).max())
        solved = [_Solved(part, values, longest, lanes) for part in self._parts]
        result = np.empty((len(table), lanes))
        group = max(1, 8 * _NUMBERS_AT_ONCE // (len(self._states) * lanes))
        for first in range(0, len(times), group):
            span = slice(first, first + group)
            preps, prep_of = np.unique(table.circuits.prep_of[span], return_inverse=True)
            block = np.empty((len(self._states), 2, len(prep_of), lanes))
            for each in solved:
                places = each.part.places
                states = self._states[places][:, preps]
                evolved = each.evolve(states, prep_of, times[span], self._shifted[span], tolerance)
                block[places, 0] = evolved.real.transpose(1, 2, 0)
                block[places, 1] = evolved.imag.transpose(1, 2, 0)
            entries = np.flatnonzero(table.circuit // group == first // group)
            wanted = table.circuit[entries] - first, table.pauli[entries]
            result[entries] = self._read(block.reshape(-1, len(prep_of), lanes), *wanted)
        return result


class _Solved:
    """One part's eigensystem."""

    def __init__(self, part: Part, values: Floats, longest: float, lanes: int) -> None:
        self.part = part
        self._lanes = lanes
        self._longest = longest
        self._energies, self._vectors = part.eigensystem(values)

    def evolve(
        self, states: Complexes, prep_of: Ints, times: Floats, shifted: Array, tolerance: float
    ) -> Complexes:
        """Return the evolved states and their derivatives, by lane, string and circuit."""
        energies = self._energies[:, None]
        initial = _product(self._vectors.conj().T, states)
        phases = np.exp(-1j * energies * times)
        evolved = np.empty((self._lanes, *phases.shape), dtype=complex)
        evolved[0] = phases * initial[:, prep_of]
        if self._lanes > 1:
            initial = initial * ~self._far_off(initial, tolerance)
            final = phases * initial[:, prep_of]
            evolved[OFFSET_LANE] = -1j * energies * final * shifted
            gaps = energies - energies.T
            degenerate = np.abs(gaps) * self._longest < _DEGENERATE
            inverse = np.divide(1.0, gaps, out=np.zeros_like(gaps), where=~degenerate)
            lanes = evolved[FIRST_DIRECTION_LANE:]
            size = len(energies)
            group = max(1, _NUMBERS_AT_ONCE // size**2)
            for first in range(0, len(lanes), group):
                slopes = (
                    self.part.slopes
                    if group >= len(lanes)
                    else self.part.slopes[first * size : (first + group) * size]
                )
                couplings = _product(self._vectors.conj().T, (slopes @ self._vectors).reshape(-1, size, size))
                mixing = couplings * inverse
                if np.count_nonzero(degenerate) > size:
                    secular = _product(couplings * degenerate, final)
                else:
                    secular = couplings.diagonal(axis1=1, axis2=2)[:, :, None] * final
                turned = phases * _product(mixing, initial)[:, :, prep_of] - _product(mixing, final)
                lanes[first : first + group] = turned - 1j * times * secular
        return _product(self._vectors, evolved)

    def _far_off(self, initial: Complexes, tolerance: float) -> Array:
        """Tell which eigenstates are a faint and distant admixture to each state."""
        weights = np.abs(initial) ** 2
        below = weights.cumsum(axis=0)
        bulk = (below > tolerance) & (below - weights < below[-1] - tolerance)
        total = np.maximum((weights * bulk).sum(axis=0), tolerance)
        distances = self._energies[:, None] - self._energies @ (weights * bulk) / total
        spread = np.sqrt((weights * bulk * distances**2).sum(axis=0) / total)
        # If the bulk stands still, the faint beat is all the signal there is.
        return np.asarray(~bulk & (np.abs(distances) > _FAR_OFF * spread) & (spread * self._longest > 1))


def _product(left: Array, right: Array) -> Array:
    """Multiply, without making a real left factor complex, which would double the work."""
    if np.iscomplexobj(left) or not np.iscomplexobj(right):
        return np.asarray(left @ right)
    return np.asarray((left @ np.ascontiguousarray(right).view(float)).view(complex))
