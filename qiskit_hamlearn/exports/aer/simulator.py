"""An Aer simulator with learned errors, coherent ones included.

A `NoiseModel` ties each error to one gate's qubits, so it cannot hold a ZZ between waiting qubits or between
two gates. The simulator writes such errors into each circuit before it runs it.
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterable
from typing import Any

from qiskit import QuantumCircuit
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError

from ..devices import check_target
from ..learned import Learned, sorted_results, warn_of_unexported
from ..target import learned_target
from .calibration import Calibrated, Uncovered
from .noise import LearnedNoise
from .parts import run_in_parts


def to_aer(
    results: Iterable[Learned] | Learned,
    target: Target | None = None,
    *,
    backend_name: str | None = None,
    **options: Any,
) -> AerSimulator:
    """Return an `AerSimulator` that runs circuits on physical qubits as the learned device would.

    Waiting qubits get an idle result's Z, ZZ and dissipators. A layer's result gives its coherent errors and
    its dissipators wherever its gates run, and a Trotter run's those of its native gates. Readings get the
    learned readout errors. Qubits and two-qubit gates that no result covers get the errors of the target's
    calibration, and each run warns of them.

    Args:
        results: Of an idle device, of layers or of Trotter steps. Of two for one term or gate, the later
            holds.
        target: Gives the gates, their durations and dt. The simulator's own is `to_target` of it. Without
            one, gates take no time, and what no result covers is perfect.
        backend_name: Of the target's device, which must be the results'. A `Target` does not know its own.
        options: Those of `AerSimulator`, such as `method`. A `noise_model` takes the place of the readout
            errors and of the calibration.
    """
    given = sorted_results(results)
    warn_of_unexported([*given.idle, *given.layers])
    if target is not None:
        check_target(given.all, target, backend_name)
    noise = LearnedNoise(given, target, Calibrated(None if options.get("noise_model") else target))
    readout = NoiseModel()
    for qubit, (up, down) in noise.readout().items():
        readout.add_readout_error(ReadoutError([[1 - up, up], [down, 1 - down]]), [qubit])
    return _LearnedSimulator(
        noise, None if target is None else learned_target(given, target), **{"noise_model": readout} | options
    )


class _LearnedSimulator(AerSimulator):
    def __init__(self, noise: LearnedNoise, device: Target | None, **options: Any) -> None:
        self._noise, self._device = noise, device
        super().__init__(**options)

    @property
    def target(self) -> Target:
        """Circuits are compiled for the device, while the errors are written in any of Aer's gates."""
        return super().target if self._device is None else self._device

    @property
    def operation_names(self) -> list[str]:
        # Aer's `from_backend` methods ask for this, and give a backend no other chance to object.
        caller = sys._getframe(1)
        if caller.f_code.co_name == "from_backend" and caller.f_globals["__name__"].startswith("qiskit_aer."):
            warnings.warn(
                "AerSimulator.from_backend and NoiseModel.from_backend copy only the device's calibration, "
                "and drop all learned errors. Use the simulator that to_aer returns as it is, and give "
                "options to to_aer or to set_options.",
                stacklevel=3,
            )
        return list(super().operation_names)

    def run(self, circuits: Any, parameter_binds: Any = None, **run_options: Any) -> Any:
        listed = [circuits] if isinstance(circuits, QuantumCircuit) else circuits
        uncovered = Uncovered()
        noisy = [dag_to_circuit(self._noise.added_to(circuit_to_dag(each), uncovered)) for each in listed]
        for sentence in uncovered.sentences():
            warnings.warn(sentence, stacklevel=2)
        memory = run_options.get("memory", self.options.memory)
        return run_in_parts(super().run, noisy, parameter_binds, run_options, memory=memory)
