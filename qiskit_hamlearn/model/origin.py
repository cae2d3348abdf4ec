"""What a ready-made model was made for, so that it is not laid on other qubits or another device."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

Support = tuple[int, ...]


@dataclass(frozen=True)
class Origin:
    """No file keeps this, and it is no part of a model's hash.

    Attributes:
        device: The name of the backend that the model was taken from, if it has one.
        qubits: The physical qubit behind each of the model's, where the model describes these very qubits.
        edges: The device's coupled pairs, where the model took only its graph.
        gates: The qubits of each rotation of the intended layer.
    """

    device: str | None = None
    qubits: tuple[int, ...] | None = None
    edges: frozenset[Support] | None = None
    gates: frozenset[Support] | None = None

    def check_qubits(self, device: str | None, layout: Sequence[int] | None) -> None:
        """Refuse an experiment on other qubits than the model describes. None stands for unknown."""
        if self.qubits is None:
            return
        chips = {chip_name(self.device), chip_name(device)} - {None}
        if len(chips) > 1:
            raise ValueError(
                f"The model was made for {self.device}, but the experiment is on {device}. Give models.idle "
                "the same backend as the evolution."
            )
        if layout is not None and tuple(layout[: len(self.qubits)]) != self.qubits:
            raise ValueError(
                f"The model was made for the qubits {list(self.qubits)}, but the experiment is on the qubits "
                f"{list(layout)}. Give models.idle the same qubits, in the same order, as the evolution or "
                "the learner's layout."
            )


NO_ORIGIN = Origin()


def chip_name(name: Any) -> str | None:
    """Return what a device's name shares with its snapshot's and its simulator's, or None for no device."""
    if not isinstance(name, str) or " " in name:  # One that was rebuilt from a noise model has a description.
        return None
    name = re.sub(r"^aer_simulator\w*?_from\((.+)\)$", r"\1", name)
    return None if name.startswith("aer_simulator") else re.sub(r"^(fake|ibmq?)_", "", name)
