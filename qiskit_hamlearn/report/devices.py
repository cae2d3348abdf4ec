"""Which device a report draws, and whose calibration it shows, where the caller names none."""

from __future__ import annotations

from typing import Any, NamedTuple

from qiskit.transpiler import Target

from ..exports.devices import check_same_device
from ..model.targets import snapshot_of
from ..primitive.result import LearningResult
from .terms import physical_qubits


class Shown(NamedTuple):
    """The backend that gives the chip's shape, and the one whose calibration is that of the run."""

    drawn: Any = None
    calibrated: Any = None


def shown_with(result: LearningResult, backend: Any = None) -> Shown:
    """A real device's snapshot has its shape, but the calibration of another day."""
    if backend is not None:
        if not isinstance(getattr(backend, "target", None), Target):
            raise TypeError(f"backend must be a device, such as FakeBoston(). Got {backend!r}.")
        check_same_device(result, backend.name)
        if (last := max(physical_qubits(result))) >= backend.target.num_qubits:
            raise ValueError(f"The result has a qubit {last}, which {backend.name} does not have.")
        return Shown(backend, backend)
    record = result.record
    snapshot = snapshot_of(record.device) if record.layout else None
    if snapshot is None or snapshot.num_qubits != record.device_qubits:
        return Shown()
    return Shown(snapshot, snapshot if snapshot.name in (record.device or "") else None)
