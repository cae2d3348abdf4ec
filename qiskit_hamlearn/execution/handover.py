"""A plan's circuits for the user to run anywhere, and the record of the counts that come back."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit
from qiskit.primitives import BitArray

from ..experiment.plan import Size
from ..experiment.settings import Body, Settings
from ..experiment.source import ELSEWHERE, SOURCE
from ..model.limits import check_limit
from ..records.brought import read_brought
from ..records.record import Record
from .circuits import Frame
from .cycles import cycle_of, repeated
from .lowering import in_standard_gates
from .repeats import REPEATED_NOISE, repeats_noise
from .sizes import largest_size
from .tasks import Task

MAX_INSTRUCTIONS = 100_000_000
"""In all of a plan's circuits together, once each has its own copy of the evolution."""


@dataclass(frozen=True, eq=False)
class Built:
    """The `Handover` of a plan whose circuits are built.

    Attributes:
        cycles: The sweep of each cycle.
        compiled: Whether they are in a device's gates.
        known: The record with no setting.
    """

    frame: Frame
    cycles: Mapping[Body, QuantumCircuit]
    compiled: bool
    known: Record

    def size(self, settings: Settings) -> Size:
        return largest_size(settings.bodies()[0], self.cycles)

    def blank(self) -> Record:
        return replace(self.known, protocol={**self.known.protocol, SOURCE: ELSEWHERE})

    def sweeps(
        self, settings: Settings
    ) -> Iterator[tuple[QuantumCircuit, NDArray[np.intp], NDArray[np.float64]]]:
        bodies, which = settings.bodies()
        lengths = np.array([len(self.cycles[cycle_of(body)]) * body.sequence.repeats for body in bodies])
        check_limit(int(lengths[which].sum()), MAX_INSTRUCTIONS, "instructions in the plan's circuits")
        for number, body in enumerate(bodies):
            sweep = repeated(self.cycles[cycle_of(body)], body.sequence.repeats)
            sweep = sweep if self.compiled else in_standard_gates(sweep)
            rows = np.flatnonzero(which == number)
            yield sweep, rows, self.frame.values(sweep, settings[rows])

    def record(self, settings: Settings, counts: Any) -> Record:
        arrays = read_brought(counts, settings.shots, len(self.frame.read))
        taken = np.array([array.num_shots for array in arrays])
        bits = np.concatenate(
            [
                self.frame.unpack(BitArray(arrays[row].array[None], arrays[row].num_bits), settings[[row]])[0]
                for row in np.flatnonzero(taken)
            ]
        )
        blank, starts = self.blank(), np.cumsum(taken) - taken
        alike = (np.flatnonzero(taken == shots) for shots in np.unique(taken[taken > 0]))
        tasks = [Task(int(taken[rows[0]]), rows, starts[rows]) for rows in alike]
        notes = blank.notes + (REPEATED_NOISE,) * repeats_noise(bits, tasks, self.frame.read)
        if lacking := np.count_nonzero(taken == 0):
            notes += (f"Of the plan's {len(taken):,} circuits, {lacking:,} have no counts.",)
        return replace(blank, settings=replace(settings, shots=taken)[taken > 0], bits=bits, notes=notes)
