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
    """Return an `AerSimulator` that runs circuits on physical qubits with the learned errors.

    It is a simulator and not a `NoiseModel`, because a noise model cannot describe a ZZ between waiting
    qubits. The errors come from these sources, and one that two results both contain counts once:

    - An idle result gives Z, ZZ, relaxation, dephasing and thermal excitation, without its undetermined
      values. The ZZ also acts during two-qubit gates, as `CompensateErrors` describes. Charge parity and slow
      noise are left out.
    - A layer's result gives its coherent errors and its dissipators, after each of its gates.
    - A Trotter result gives each native gate's depolarising noise and coherent errors.
    - Every result gives its readout errors.
    - The target's calibration gives T1, T2 and the errors of gates and readout for each qubit that no result
      covers, and depolarising noise for each two-qubit gate that none covers. A run warns when it uses these,
      so keep the circuit on the learned qubits with `initial_layout`.

    On learned qubits nothing else is filled in. Their one-qubit gates only decay, and a readout or a wait
    that no result describes is perfect. A run warns if the calibration suggests that this matters. Gates come
    as late as they can. A wide circuit is sampled in the parts that no gate or coupling joins, so Runtime's
    Estimator, which measures every qubit of the device, runs on it.

    Give the simulator itself to a primitive. `AerSimulator.from_backend(simulator)` and
    `NoiseModel.from_backend(simulator)` keep only the calibration, and warn that the learned errors are lost.

    Args:
        results: One result or a list of results, of an idle device, of layers, or of Trotter steps on the
            device. If two give the same term or gate, the later one is used. Results with signals or knots
            are refused.
        target: The device's target, which gives the gates and their durations. The simulator's own target is
            `to_target` of it. Without one, gates take no time, delays need a unit other than `dt`, and
            whatever no result covers is perfect.
        backend_name: The name of the target's device, which is checked as in `to_target`.
        **options: Options of `AerSimulator`, such as `method`. A `noise_model` replaces the readout errors
            and the errors from the calibration.

    Returns:
        An `AerSimulator`.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit_ibm_runtime.fake_provider import FakeAachen
        >>> from qiskit_hamlearn import DeviceTwin, HamiltonianLearner, IdleEvolution, models, to_aer
        >>> backend, qubits = FakeAachen(), [0, 1]
        >>> pub = IdleEvolution(backend, qubits), models.idle(backend, qubits)
        >>> learner = HamiltonianLearner(DeviceTwin(backend, seed=1), seed=1)
        >>> result = learner.run([pub], shots=10_000).result()[0]
        >>> simulator = to_aer(result, seed_simulator=1)
        >>> circuit = QuantumCircuit(1)
        >>> _ = circuit.x(0), circuit.delay(result.data.t1[0], unit="s")
        >>> circuit.measure_all()
        >>> counts = simulator.run(circuit, shots=10_000).result().get_counts()
        >>> 0.3 < counts["1"] / 10_000 < 0.45  # about 1/e is left after T1
        True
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
