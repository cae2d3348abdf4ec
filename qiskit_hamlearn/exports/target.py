"""A device's target with what was learned of it, for layout and scheduling."""

from __future__ import annotations

import copy
import math
import warnings
from collections.abc import Iterable, Iterator
from itertools import product

from qiskit.providers import QubitProperties
from qiskit.transpiler import InstructionProperties, Target

from ..model.targets import remember_copy
from .devices import check_target
from .figures import Figure, layer_gate_errors, lifetimes, readout_errors
from .known import KnownLayer, known_layer
from .learned import IdleErrors, Learned, Results, device_names, layout_of, sorted_results
from .trotter import known_gates, pair_errors

# An error rate counts if its standard error is under this share of it, or of the stated one.
_DETERMINED = 0.5
_GUESS = Figure(0.5, 0.0)  # the error of a readout that tells nothing


def to_target(
    results: Iterable[Learned] | Learned, target: Target, *, backend_name: str | None = None
) -> Target:
    """Return a copy of a device's `Target` with the learned lifetimes, readout errors and gate errors.

    Give it to the transpiler, so that layout and scheduling go by the device as it is today.

    - T1 and T2 come from an idle result, unless their rate is within two standard errors of 0. T2 is limited
      to 2 T1.
    - A readout error comes from any result, and preferably from an idle one. A dead readout gets 0.5.
    - A two-qubit gate's error comes from a layer's result, as the average infidelity of the noise on its
      qubits and of its own coherent errors. Without a layer's result, it comes from a Trotter result.

    An error is not used if its standard error is over half of both the learned and the stated value.
    Everything else keeps the provider's value. Qiskit's layout passes weigh gate and readout errors but not
    lifetimes, so they gain most from layers. Qubits that were not learned may look better than they are, so
    learn all that the layout may choose from. The results' warnings are repeated as Python warnings.

    **The results must be of the target's device.** A device's fake backend and its Aer simulator count as
    that device. Another `backend_name`, a target of another width or without a layer's pairs, and results of
    two devices are refused. Without a name, the target is accepted if it is recognised as that of the
    results' backend, or if the learned T1 and readout errors resemble its calibration. Otherwise a warning
    asks for the name. On few qubits a similar device can pass by chance, so only the name is a sure check.
    For a result that names no device, such as a table's, only the width and the pairs are checked.

    Args:
        results: One result or a list of results, of an idle device, of layers, or of Trotter steps on the
            device. If two of one kind give the same value, the later one is used.
        target: The device's target, such as `backend.target`. It is not changed.
        backend_name: The name of the target's device, such as `backend.name`, which a `Target` does not know.

    Returns:
        A new `Target`.

    Example:
        >>> from qiskit_ibm_runtime.fake_provider import FakeAachen
        >>> from qiskit_hamlearn import DeviceTwin, HamiltonianLearner, IdleEvolution, models, to_target
        >>> backend, qubits = FakeAachen(), [0, 1]
        >>> pub = IdleEvolution(backend, qubits), models.idle(backend, qubits)
        >>> learner = HamiltonianLearner(DeviceTwin(backend, seed=1), seed=1)
        >>> result = learner.run([pub], shots=10_000).result()[0]
        >>> today = to_target(result, backend.target, backend_name=backend.name)
        >>> print(f"{today.qubit_properties[0].t1 / result.data.t1[0]:.2f}")
        1.00
    """
    given = sorted_results(results)
    check_target(given.all, target, backend_name)
    for text in dict.fromkeys(text for result in given.all for text in result.warnings):
        warnings.warn(f"The target contains values from a result with this warning: {text}", stacklevel=2)
    return learned_target(given, target)


def learned_target(results: Results, stated: Target) -> Target:
    """Do the same for results that have been checked."""
    target = copy.deepcopy(stated)
    _set_lifetimes(target, results.idle)
    for qubit, figure in _readouts(results.all):
        _set_error(target, "measure", (qubit,), figure)
    for layer, figures in _gates(results):
        for pair, name in product(layer.pairs, target.operation_names):
            # A device plays both directions of a gate with the same pulses.
            directions = [each for each in (pair, pair[::-1]) if each in target[name]]
            for qubits in directions if any(layer.has_gate(name, each) for each in directions) else ():
                _set_error(target, name, qubits, figures[pair])
    remember_copy(target, stated, likely=next(iter(device_names(results.all)), None))
    return target


def _readouts(results: list[Learned]) -> Iterator[tuple[int, Figure]]:
    """The fit leaves a dead readout out, and the transpiler must not take it for the provider's."""
    for result in results:
        for qubit, (errors, std) in readout_errors([result]).items():
            yield qubit, Figure(sum(errors) / 2, std)
        for finding in result.findings:
            yield from ((qubit, _GUESS) for qubit in finding.qubits if finding.code == "dead_readout")


def _gates(results: Results) -> Iterator[tuple[KnownLayer, dict[tuple[int, ...], Figure]]]:
    for result in results.trotter:
        figures = {pair: Figure(*values) for pair, values in pair_errors(result).items()}
        yield from ((gate, figures) for gate in known_gates(result, IdleErrors()))
    yield from ((known_layer(result), layer_gate_errors(result)) for result in results.layers)


def _set_error(target: Target, name: str, qubits: tuple[int, ...], figure: Figure) -> None:
    if name not in target or qubits not in target[name]:
        return
    stated = target[name][qubits] or InstructionProperties()
    if figure.std < _DETERMINED * max(figure.value, stated.error or 0.0):
        # The transpiler would take an error of 0 for a perfect gate.
        error = min(max(figure.value, figure.std), 1.0)
        target.update_instruction_properties(name, qubits, InstructionProperties(stated.duration, error))


def _set_lifetimes(target: Target, results: list[Learned]) -> None:
    listed = list(target.qubit_properties or [None] * (target.num_qubits or 0))
    changed = False
    for result in results if listed else ():
        for qubit, physical in enumerate(layout_of(result)):
            t1, t2 = (float(each.value) for each in lifetimes(result, qubit))
            if math.isnan(t1) and math.isnan(t2):
                continue
            old, changed = listed[physical] or QubitProperties(), True
            t1, t2 = (stated if math.isnan(own) else own for own, stated in ((t1, old.t1), (t2, old.t2)))
            # Aer refuses a T2 above 2 T1, which noise or a stale value can give.
            listed[physical] = QubitProperties(t1, t2 and min(t2, 2 * (t1 or math.inf)), old.frequency)
    if changed:
        target.qubit_properties = [each or QubitProperties() for each in listed]
