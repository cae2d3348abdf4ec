"""What a compensation did, and what it left."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from ...experiment.estimate import listing
from ..known import SAME_ANGLE, KnownLayer
from ..layers import Occurrence, distance
from ..learned import IdleErrors
from .ledger import Ledger

_SHOWN = 5


@dataclass(frozen=True)
class Account:
    """What `CompensateErrors` corrected in one circuit and what it left, as its `account` gives it.

    Attributes:
        rotations: The number of virtual Z rotations that were added.
        changed_gates: The number of `rzz` gates whose angle was changed.
        echoes: The number of echoes that were added, each of two X pulses.
        before: Σ φ² over the learned errors exp(−iφP), which is about their infidelity while that is small.
        after: The same sum over the errors that remain.
        left: Each error that remains, as a pair of the name of P and the angle φ, the largest first.
        notes: Sentences on the qubits, edges and gates that no result covers, and the results' warnings.
    """

    rotations: int
    changed_gates: int
    echoes: int
    before: float
    left: tuple[tuple[str, float], ...]
    notes: tuple[str, ...]

    @property
    def after(self) -> float:
        """Σ φ² over the errors that remain."""
        return sum(angle**2 for _, angle in self.left)

    def __str__(self) -> str:
        lines = [
            f"Virtual rotations added: {self.rotations:,}. Angles of rzz changed: {self.changed_gates:,}. "
            f"Echoes added: {self.echoes:,}.",
            f"The learned coherent errors exp(−iφP) have an infidelity of about Σφ², which goes from "
            f"{self.before:.2g} to {self.after:.2g}.",
        ]
        if self.left:
            largest = listing((f"{name} with φ = {angle:+.2g}" for name, angle in self.left), most=_SHOWN)
            lines.append(f"These errors remain: {largest}.")
        lines.append("Incoherent errors are not corrected, and neither are errors that are not significant.")
        return "\n".join([*lines, *self.notes])


def blind_spots(
    ledger: Ledger, idle: IdleErrors, layers: Sequence[KnownLayer], found: Sequence[Occurrence]
) -> list[str]:
    """Name the parts of the circuit that the results say nothing of, and the results that fit no part."""
    timeline, notes = ledger.timeline, []
    if idle.fields and timeline.target is not None:
        qubits = [q for q in sorted(timeline.used - idle.fields.keys()) if timeline.waits(q)]
        notes += _note("No idle result covers the waiting qubits", qubits)
        edges = {(min(edge), max(edge)) for edge in timeline.target.build_coupling_map() or ()}
        unknown = [edge for edge in sorted(edges - idle.couplings.keys()) if any(ledger.overlaps(*edge))]
        notes += _note("No idle result covers the ZZ of", (f"{a}–{b}" for a, b in unknown))
    notes += _note("Idle terms other than Z and ZZ are not corrected:", idle.others)
    if layers:
        known = {gate for occurrence in found for gate in occurrence.gates.values()}
        gates = (step for step in timeline.steps if step.entangles and step not in known)
        notes += _note(
            "No layer's result covers the gates", dict.fromkeys(f"{g.name}{g.qubits}" for g in gates)
        )
        parts = (each for each in found if not (each.whole or each.layer.native))
        names = sorted({f"{gate.name}{gate.qubits}" for each in parts for gate in each.gates.values()})
        notes += _note("Crosstalk is not corrected where these gates run outside their learned layer:", names)
    near = (
        f"rzz({float(gate.node.params[0]):.4g}) on {gate.qubits}"
        for each in found
        for gate in each.gates.values()
        if distance(each.layer, gate) > SAME_ANGLE
    )
    notes += _note(
        "These gates are taken to have the errors of a nearby angle that was learned:", dict.fromkeys(near)
    )
    if any(each.layer.native for each in found):
        notes.append(
            "A Trotter run measures the errors of a whole step, which are assigned here to its two-qubit "
            "gates at any angle. For circuits that are not such steps, learn their layers."
        )
    for layer in layers:
        notes += _note(
            "The one-qubit gates of a layer or a step hide where these errors act, so they are not "
            "corrected:",
            layer.hidden,
        )
    return notes


def _note(start: str, names: Iterable[object]) -> list[str]:
    text = listing(names)
    return [f"{start} {text}."] if text else []
