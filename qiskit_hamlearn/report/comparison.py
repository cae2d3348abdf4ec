"""What moved between two results."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from ..experiment.estimate import listing
from ..exports.learned import physical_terms
from ..exports.learned import threshold as usual_threshold
from ..model.numbers import plain_arguments
from ..model.words import counted
from ..primitive.result import LearningResult
from ..records.several import share_shots
from .canvas import check_result
from .quantities import Quantity, by_qubit, by_term, is_idle_device
from .summary import columns
from .terms import source_of, with_error

HEADER = ("", "before", "after", "unit", "change / standard error")
_ROWS = 30


class Change(NamedTuple):
    """One quantity in two results, as a `Comparison` lists it.

    Attributes:
        name: The quantity with its physical qubits, such as `"t1 3"` or `"Z0 Z1"`.
        before: The first result's `value`, `std` and `unit`, as attributes.
        after: The same for the second result.
        score: The change, in standard errors of that change.
    """

    before: Quantity
    after: Quantity
    score: float

    @property
    def name(self) -> str:
        return _name(self.after)


@dataclass(frozen=True, repr=False)
class Comparison:
    """The differences between two results, as `compare` returns them. Print it for a table.

    Attributes:
        changes: A `Change` for each quantity that both results determine, the most significant first.
        moved: Those of the changes that exceed the threshold.
        threshold: The number of standard errors from which a change is significant.
        unmatched: The names of the quantities that only one result determines.
        notes: The results' warnings, and any other reasons why the comparison may mislead.
        dates: The date of each run, or `None`.
        sources: For each run, whether its shots came from a simulator or a QPU, and the name of its device.
            What is not known is `None`.
    """

    changes: tuple[Change, ...]
    threshold: float
    unmatched: tuple[str, ...]
    notes: tuple[str, ...]
    dates: tuple[str | None, str | None] = (None, None)
    sources: tuple[tuple[str | None, str | None], ...] = ((None, None), (None, None))

    @property
    def moved(self) -> tuple[Change, ...]:
        """The changes that stand out from noise."""
        return tuple(change for change in self.changes if abs(change.score) > self.threshold)

    @property
    def headline(self) -> str:
        span = f" from {self.dates[0]} to {self.dates[1]}" if all(self.dates) else ""
        return (
            f"{len(self.moved) or 'None'} of {counted(len(self.changes), 'value')} moved by more than "
            f"{self.threshold:.2g} standard errors{span}."
        )

    def __repr__(self) -> str:
        moved, lines = self.moved, [self.headline]
        if moved:
            lines += ["", *columns([HEADER, *map(row_of, moved[:_ROWS])])]
            lines += [f"  and {len(moved) - _ROWS:,} more"] * (len(moved) > _ROWS)
        if self.unmatched:
            lines += ["", f"Determined in only one of the results: {listing(self.unmatched)}."]
        return "\n".join([*lines, *(f"Warning: {note}" for note in self.notes)])


@plain_arguments
def compare(before: LearningResult, after: LearningResult, *, threshold: float | None = None) -> Comparison:
    """Find the quantities that have changed significantly between two independent runs.

    score = (after − before) / √(std_before² + std_after²)

    The quantities are those of `to_frame`, matched by their physical qubits. Lifetimes are compared as rates.
    The comparison warns if the results are of different devices, or come from the same shots.

    Args:
        before: The earlier `LearningResult`.
        after: The later one.
        threshold: The score from which a change is significant. The default is 3, or more if that is needed
            for noise alone to move any value in only one comparison of twenty.

    Returns:
        A `Comparison`.

    Example:
        >>> from qiskit.quantum_info import SparsePauliOp
        >>> from qiskit_hamlearn import AerMPSSampler, HamiltonianLearner, Model, TrotterEvolution, compare
        >>> pubs = [(TrotterEvolution(SparsePauliOp("X", x)), Model(["X"], bound=1)) for x in (0.5, 0.7)]
        >>> learner = HamiltonianLearner(AerMPSSampler(seed=1), seed=1)
        >>> monday, tuesday = learner.run(pubs, shots=5_000).result()
        >>> [change.name for change in compare(monday, tuesday).moved]
        ['X0']
    """
    check_result(before)
    check_result(after)
    notes = [f"In the first result: {warning}" for warning in before.warnings]
    notes += [f"In the second result: {warning}" for warning in after.warnings]
    devices = before.record.device, after.record.device
    if all(devices) and devices[0] != devices[1]:
        notes.insert(0, f"The results are of different devices, {devices[0]} and {devices[1]}.")
    if before.metadata["time_unit"] == "layer" and _gates_differ(before, after):
        notes.insert(0, "The layers have different gates, so their errors need not agree.")
    if share_shots(before.record, after.record):
        notes.insert(0, "The results come from the same shots, so they are not independent runs.")
    dates = before.record.date, after.record.date
    both = before, after
    as_chip = all(map(is_idle_device, both)) and any(each.metadata["time_unit"] == "s" for each in both)
    old, new = map(by_qubit if as_chip else by_term, both)
    sources = tuple((source_of(each), each.record.device) for each in both)
    return replace(compare_quantities(old, new, threshold, notes, dates), sources=sources)


def compare_quantities(
    before: Sequence[Quantity],
    after: Sequence[Quantity],
    threshold: float | None,
    notes: Sequence[str],
    dates: tuple[str | None, str | None] = (None, None),
) -> Comparison:
    """Match quantities by their names, qubits and units."""
    if threshold is not None and not 0 < threshold < math.inf:
        raise ValueError(f"The threshold must be a positive number of standard errors. Got {threshold}.")
    old, new = _by_key(before), _by_key(after)
    shared = [key for key in new if key in old]
    if all(key[2] in ("%", "ns") for key in shared):
        units = (listing(sorted({q.unit for q in side} - {"%", "ns"})) for side in (before, after))
        raise ValueError(
            "The results determine no term in common. They must have physical qubits, terms and units in "
            "common. Their units are {} and {}.".format(*units)
        )
    changes = [Change(old[key], new[key], _score(old[key], new[key])) for key in shared]
    changes.sort(key=lambda change: -abs(change.score))
    unmatched = tuple(_name(q) for key, q in (old | new).items() if (key in old) != (key in new))
    least = usual_threshold(len(changes)) if threshold is None else float(threshold)
    return Comparison(tuple(changes), least, unmatched, tuple(notes), dates)


def _by_key(values: Sequence[Quantity]) -> dict[tuple[object, ...], Quantity]:
    """A user's jump operators may share a name, and are then matched in their order."""
    seen: Counter[tuple[object, ...]] = Counter()
    keyed: dict[tuple[object, ...], Quantity] = {}
    for quantity in values:
        key = (quantity.name, quantity.qubits, quantity.unit)
        seen[key] += 1
        if math.isfinite(quantity.value):
            keyed[(*key, seen[key])] = quantity
    return keyed


def _score(before: Quantity, after: Quantity) -> float:
    change, error = after.value - before.value, math.hypot(before.std, after.std)
    if before.unit == "µs":
        # It is a lifetime's inverse, the rate, whose errors are Gaussian.
        change = 1 / before.value - 1 / after.value
        error = math.hypot(before.std / before.value**2, after.std / after.value**2)
    if not error:
        return math.copysign(math.inf, change) if change else 0.0
    return change / error


def _gates_differ(before: LearningResult, after: LearningResult) -> bool:
    old, new = (dict(zip(physical_terms(r), r.model.nominal, strict=True)) for r in (before, after))
    return any(not math.isclose(old[term], new[term], abs_tol=1e-9) for term in old.keys() & new.keys())


def _name(quantity: Quantity) -> str:
    if set(quantity.name) <= set("XYZ") and len(quantity.name) == len(quantity.qubits):
        return " ".join(f"{letter}{q}" for letter, q in zip(quantity.name, quantity.qubits, strict=True))
    if quantity.name.startswith(("decay of", "coherent error")):  # These name their qubits themselves.
        return quantity.name
    return f"{quantity.name} {'–'.join(map(str, quantity.qubits))}".rstrip()


def row_of(change: Change) -> list[str]:
    name = change.name + " (in doubt)" * bool(change.before.note or change.after.note)
    values = (with_error(side.value, side.std) for side in (change.before, change.after))
    return [name, *values, change.after.unit, f"{change.score:+.1f}"]
