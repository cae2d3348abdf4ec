"""What an analysis has to say besides its numbers. docs/findings.md explains each code."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Finding:
    """One thing that an analysis has found, changed or left unchecked.

    Attributes:
        code: Names the kind of finding. It stays the same from release to release, while the wording may not.
        message: Whole sentences, for a person.
        qubits: Those concerned, or none if it concerns all. In a result they are the device's own numbers.
        warning: Whether the values need care. If not, the finding is only a note.

    Example:
        >>> Finding("misfit", "The model does not explain the data.", qubits=[3, 1]).qubits
        (1, 3)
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
