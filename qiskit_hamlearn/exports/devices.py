"""Whether results may be laid on a device: they must have been learned on it."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence

import numpy as np
from qiskit.transpiler import Target
from scipy.stats import t as student

from ..model.library import device_edges
from ..model.origin import chip_name
from ..model.targets import device_of, is_remembered
from .learned import Learned, device_names, layout_of, physical_terms, rated_jumps, seconds_in

# How far the logarithm of a qubit's T1 or readout error scatters about a calibration: that of its own device
# on another day, and that of another device. A smaller first value would doubt more of the right targets.
_OWN_SCATTER, _OTHER_SCATTER = 0.25, 0.8
_TAILS = 4  # degrees of freedom, so that one qubit on a bad day does not decide


def check_target(results: Sequence[Learned], target: Target, backend_name: str | None) -> None:
    """Refuse the target of another device than the results', and warn if that cannot be told."""
    if not isinstance(target, Target):
        raise TypeError(f"`target` must be a Target, such as backend.target. Got {target!r}.")
    if not isinstance(backend_name, (str, type(None))):
        raise TypeError(f"`backend_name` must be a name, such as backend.name. Got {backend_name!r}.")
    learned_on = next(iter(device_names(results)), None)
    name = backend_name or device_of(target, likely=learned_on)
    for result in results:
        _check_qubits(result, target)
        check_same_device(result, name)
        _check_gates(result, target)
    if name is None and learned_on and (is_remembered(learned_on) or not _resembles(results, target)):
        warnings.warn(
            f"The results were learned on {learned_on}, and the target's calibration does not show that it "
            "is that device's. Give backend_name=backend.name as well, so that this can be checked.",
            stacklevel=3,
        )


def check_same_device(result: Learned, name: str | None) -> None:
    """Refuse a device of another name. A device's snapshot and its simulator count as the device."""
    if len({chip_name(result.record.device), chip_name(name)} - {None}) > 1:
        raise ValueError(
            f"A result was learned on {result.record.device}, and does not apply to another device, {name}. "
            "Give the device that it was learned on."
        )


def _resembles(results: Sequence[Learned], target: Target) -> bool:
    """Tell whether the learned pairs, lifetimes and readout errors are more like this device than another."""
    edges = device_edges(target)
    terms = (term for result in results for term in physical_terms(result))
    if edges and any(len(term.qubits) == 2 and term.qubits not in edges for term in terms):
        return False
    figures = np.array([row for result in results for row in _figures(result, target)], float).reshape(-1, 3)
    learned, stds, stated = figures[(np.isfinite(figures) & (figures > 0)).all(axis=1)].T
    own, other = (
        student.logpdf(np.log(learned / stated), _TAILS, scale=np.hypot(scatter, stds / learned)).sum()
        for scatter in (_OWN_SCATTER, _OTHER_SCATTER)
    )
    return bool(own > other)


def _figures(result: Learned, target: Target) -> Iterator[tuple[float, float, float | None]]:
    """Yield each learned readout error and 1/T1, with its standard error and the target's value."""
    layout, data = layout_of(result), result.data
    readouts = target.get("measure") or {}
    for qubit, errors, stds in zip(layout, data.readout, data.readout_stds, strict=False):
        yield errors.mean(), np.hypot(*stds) / 2, getattr(readouts.get((qubit,)), "error", None)
    if (unit := seconds_in(result.metadata["time_unit"])) and target.qubit_properties:
        for dissipator, rate, std in rated_jumps(result):
            t1 = getattr(target.qubit_properties[layout[dissipator.qubits[0]]], "t1", None)
            if t1 and np.array_equal(dissipator.jump, [[0, 1], [0, 0]]):
                yield rate, std, unit / t1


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
