"""Whether results may be laid on a device: they must have been learned on it."""

from __future__ import annotations

import warnings
from collections.abc import Sequence

from qiskit.transpiler import Target

from ..model.library import device_edges
from ..model.origin import chip_name
from ..model.targets import device_of
from .learned import Learned, device_names, layout_of, physical_terms


def check_target(results: Sequence[Learned], target: Target, backend_name: str | None) -> None:
    """Refuse the target of another device than the results', and warn if that cannot be told."""
    if not isinstance(target, Target):
        raise TypeError(f"`target` must be a Target, such as backend.target. Got {target!r}.")
    if not isinstance(backend_name, (str, type(None))):
        raise TypeError(f"`backend_name` must be a name, such as backend.name. Got {backend_name!r}.")
    name = backend_name or device_of(target)
    for result in results:
        _check_qubits(result, target)
        check_same_device(result, name)
        _check_gates(result, target)
    if name is None and (learned_on := device_names(results)):
        warnings.warn(
            f"The results were learned on {learned_on[0]}, and the target does not say whether it is that "
            "device's. Give backend_name=backend.name as well, so that this can be checked.",
            stacklevel=3,
        )


def check_same_device(result: Learned, name: str | None) -> None:
    """Refuse a device of another name. A device's snapshot and its simulator count as the device."""
    if len({chip_name(result.record.device), chip_name(name)} - {None}) > 1:
        raise ValueError(
            f"A result was learned on {result.record.device}, and does not hold for another device, {name}. "
            "Give the device that it was learned on."
        )


def _check_qubits(result: Learned, target: Target) -> None:
    if (width := target.num_qubits) is None:
        return
    if (last := max(layout_of(result))) >= width:
        raise ValueError(f"A result has qubit {last}, but the target has only {width} qubits.")
    if result.record.device_qubits not in (None, width):
        raise ValueError(
            f"A result was learned on a device of {result.record.device_qubits} qubits, but the target "
            f"has {width}. Give the target of the device that it was learned on."
        )


def _check_gates(result: Learned, target: Target) -> None:
    """A layer's gates ran on coupled pairs, so a target that lacks one is another device's."""
    if result.metadata["time_unit"] != "layer" or not (edges := device_edges(target)):
        return
    for term, nominal in zip(physical_terms(result), result.model.nominal, strict=True):
        if nominal and len(term.qubits) == 2 and term.qubits not in edges:
            raise ValueError(
                f"A layer's result has a gate on the qubits {list(term.qubits)}, which the target does not "
                "couple. Give the device that it was learned on."
            )
