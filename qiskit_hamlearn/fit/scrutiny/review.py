"""A second look at a table from elsewhere, for what no plan of ours would have let happen.

faults   a few rows that contradict the rest are set aside
decay    curves that fade get relaxation and dephasing
slips    a flipped sign, populations taken for expectations, or a reversed order of qubits is named
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...experiment.estimate import Estimate
from ...experiment.progress import note
from ...records.record import Record
from ...theory.layout import Mask
from ...theory.theory import ConesTooLargeError
from ..data import Data
from ..remedies import decay
from ..remedies.conventions import atom_warnings, readout_warnings, reversal_warnings, slip_warnings
from ..remedies.faulty_rows import fault_warning, faulty_settings, without
from ..solve.deviance import Attempt, Solve
from ..solve.polish import polish


@dataclass(frozen=True, eq=False)
class Review:
    """The attempt to go on with, and what was found on the way to it."""

    record: Record
    attempt: Attempt
    faulty: Mask
    decayed: bool = False
    slips: tuple[str, ...] = ()

    def added_to(self, estimate: Estimate) -> Estimate:
        """Return the attempt's estimate with the findings. Its rates are those of the user's model."""
        if not self.record.process.foreign:
            return estimate
        estimate = decay.apart(estimate) if self.decayed else estimate
        return estimate.with_data({"set_aside": np.flatnonzero(self.faulty)})

    def warnings(self, estimate: Estimate) -> list[str]:
        """Return the findings in words, the gravest first."""
        if not self.record.process.foreign:
            return []
        # A fit that has missed the curves may have any readout.
        slips = self.slips if self.slips or self.attempt.gross else readout_warnings(self.record, estimate)
        faults = [fault_warning(self.record, self.faulty)] if self.faulty.any() else []
        atoms = atom_warnings(self.record, self.attempt.theory.model)
        return [*slips, *atoms, *faults, *[decay.WARNING] * self.decayed]


def review(record: Record, first: Attempt, solve: Solve) -> Review:
    """Look for faults, decay and slips in data from elsewhere. A run of our own is left as it is."""
    found = Review(record, first, np.zeros(len(record.settings), dtype=bool))
    if not record.process.foreign:
        return found
    # First, because a reversal can pass for decay or for faulty rows.
    note("Checking the order of the qubits")
    if slips := tuple(reversal_warnings(record, first, found.faulty, solve)):
        return replace(found, slips=slips)
    try:
        found = _without_faults(found, first.data)
        searched = first
        note("Checking for decay")
        if (attempt := decay.with_decay(record, found.attempt, solve)) is not found.attempt:
            searched = attempt
            found = _without_faults(replace(found, attempt=attempt, decayed=True), first.data)
        if found.attempt is not searched:
            # The faults may have chosen the minimum, its rivals or a time offset.
            rest = found.attempt.data
            found = replace(found, attempt=Attempt(rest, *solve(record, found.attempt.theory.model, rest)))
            found = _without_faults(found, first.data)
    except ConesTooLargeError:
        pass  # What was found so far stands, and any misfit that is left is reported.
    note("Checking the table's conventions")
    if found.attempt is not first:
        slips = tuple(reversal_warnings(record, found.attempt, found.faulty, solve))
    if found.attempt.gross and not slips:
        slips = tuple(slip_warnings(record, found.attempt, found.faulty, solve))
    return replace(found, slips=slips)


def _without_faults(found: Review, data: Data) -> Review:
    """Decide anew which settings are faulty, and fit the rest from where the attempt stands."""
    note("Checking for faulty rows")
    attempt = found.attempt
    faulty = faulty_settings(attempt, data)
    if (faulty == found.faulty).all():
        return found
    rest = without(data, faulty)
    polished = polish(attempt.theory, rest, attempt.polished.solution.parameters, attempt.window.max_time)
    return replace(found, attempt=replace(attempt, data=rest, polished=polished), faulty=faulty)
