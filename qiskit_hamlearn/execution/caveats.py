"""What a result must say where the circuits that ran are not quite what the user took them for."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.primitives import StatevectorSampler

from ..evolutions.constant import has_constant_rotations
from ..evolutions.formula import evolution_gates, is_random
from ..experiment.plan import Plan
from ..experiment.settings import Body
from ..model.flat import flattened
from ..model.operators import pauli_sum
from . import managers, samplers
from .rehearsal import noiseless_entanglers

Circuits = Mapping[Body, QuantumCircuit]

KEPT_GATES = (
    "The pass manager would drop, merge or change gates of the evolution. Those gates are kept as they are, "
    "and the pass manager is used only to lay the circuits out and schedule them."
)
_CONSTANT_ROTATIONS = (
    "The evolution does not seem to be the identity at time 0. A rotation that does not grow with the time "
    "shifts the coefficients, and the error bars do not include that. Write the evolution in standard gates, "
    "whose coherent errors the fit learns, or use method='chebyshev', which measures them."
)

_log = logging.getLogger(__name__)


def overruled_notes(manager: Any) -> tuple[str, ...]:
    """Tell that the evolution's gates were kept. The result says so if a pass was meant to change them."""
    _log.warning(KEPT_GATES)
    if not (names := managers.deliberate_passes(manager)):
        return ()
    return (
        f"The pass manager would have changed the evolution's gates, so {', '.join(names)} did not act on "
        "them. To learn the changed gates, apply the passes to the evolution's circuit first.",
    )


def circuit_notes(
    plan: Plan, bodies: Circuits, circuits: Circuits, sampler: Any, *, compiled: bool
) -> tuple[str, ...]:
    """Return the notes on the evolution's own circuits, and on those that the sampler gets."""
    longest = max(bodies, key=lambda run: run.time)
    notes = [*plan.evolution.notes, *bodies[longest].metadata.get("notes", ())]
    takes_matrices = not compiled and isinstance(samplers.core(sampler), StatevectorSampler)
    if not takes_matrices:
        notes += _trotter_note(plan, bodies[longest], longest.time)
    if (
        plan.method == "fit"
        and not plan.evolution.gates
        and has_constant_rotations(plan.evolution, flattened(plan.model))
    ):
        notes.append(_CONSTANT_ROTATIONS)
    quiet, noisy = noiseless_entanglers(circuits[longest], sampler)
    if quiet and compiled and not noisy:
        notes.append(
            f"The circuits were compiled to {', '.join(sorted(quiet))}, to which the sampler gives no noise, "
            "so this rehearsal looks better than its device would. Leave backend= out, or give the backend "
            "that the sampler's noise comes from."
        )
    return tuple(notes)


def _trotter_note(plan: Plan, body: QuantumCircuit, time: float) -> list[str]:
    """A formula of order p with steps h shifts coefficients of size θ by about θ (θh)^p."""
    gates = evolution_gates(body)
    if any(map(is_random, gates)):
        return [
            "The evolution is a PauliEvolutionGate that runs as a random product formula, as with QDrift. "
            "Each evolution time uses one random draw, which is not exp(−iHt), and the error bars do not "
            "include the difference. Raise its reps, or use TrotterEvolution."
        ]
    if not gates or (inexact := next((gate for gate in gates if not _is_exact(gate)), None)) is None:
        return []
    steps = len(gates) * inexact.synthesis.reps
    size = float(flattened(plan.model).magnitudes.max())
    if size * (size * time / steps) ** getattr(inexact.synthesis, "order", 1) < plan.resolution:
        return []
    formula = "a single Trotter step" if steps == 1 else f"{steps} Trotter steps"
    return [
        f"The evolution is a PauliEvolutionGate that runs as {formula}, which is not exp(−iHt), so the "
        "coefficients may be biased. Use TrotterEvolution, or give a circuit of few steps with the time as "
        "its Parameter."
    ]


def _is_exact(gate: PauliEvolutionGate) -> bool:
    if not hasattr(gate.synthesis, "reps"):
        return True
    operator = pauli_sum(gate.operator)
    return operator is not None and len(operator.paulis.commutes_with_all(operator.paulis)) == len(operator)
