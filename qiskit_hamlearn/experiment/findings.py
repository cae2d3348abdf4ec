"""What an analysis has to say besides its numbers. `finding_codes.CODES` explains each code."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Finding:
    """One thing that an analysis has found, changed or left unchecked.

    `result.findings` is a tuple of these. In a program, test a finding's `code` and not its `message`.

    Args:
        code: The kind of finding. A code keeps its meaning from release to release.
        message: What was found and what to do, for a person to read. A later release may reword it.
        qubits: The qubits concerned, or none if the finding concerns all. They are kept as a sorted tuple.
            In a result they are physical qubits if the run has a layout.
        warning: Whether the values need care. If not, the finding is only a note.

    Example:
        The model below lacks the term YI, and a finding says so.

        >>> from qiskit.quantum_info import SparsePauliOp
        >>> from qiskit_hamlearn import AerMPSSampler, HamiltonianLearner, Model, TrotterEvolution
        >>> evolution = TrotterEvolution(SparsePauliOp(["ZZ", "IX", "YI"], [0.5, -0.7, 0.1]))
        >>> learner = HamiltonianLearner(AerMPSSampler(seed=1), seed=1)
        >>> result = learner.run([(evolution, Model(["ZZ", "IX"], bound=1))], shots=20_000).result()[0]
        >>> finding = next(each for each in result.findings if each.code == "missing_terms")
        >>> finding.qubits, finding.warning
        ((1,), True)
    """

    code: str
    message: str
    qubits: tuple[int, ...] = ()
    warning: bool = True

    def __init__(self, code: str, message: str, qubits: Iterable[int] = (), warning: bool = True) -> None:
        vars(self).update(
            code=code, message=message, qubits=tuple(sorted({*map(int, qubits)})), warning=warning
        )


def skipped(what: str, why: str, *, warning: bool = False) -> Finding:
    """Return the finding of a check that could not be made."""
    return Finding("check_skipped", f"The analysis did not {what}: {why}.", warning=warning)
