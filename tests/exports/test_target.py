"""`to_target`, and a Trotter run's result in the exports."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.primitives import BaseSamplerV2
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector, average_gate_fidelity, state_fidelity
from qiskit_aer.noise import NoiseModel, PauliLindbladError
from qiskit_ibm_runtime.fake_provider import FakeManilaV2, FakeTorino

from benchmarks.compensation import CIRCUITS, final_state
from qiskit_hamlearn import (
    CompensateErrors,
    DeviceTwin,
    Dissipator,
    HamiltonianLearner,
    IdleEvolution,
    Model,
    TrotterEvolution,
    analyze,
    models,
    to_aer,
    to_frame,
    to_target,
)
from tests.exports.results import idle_result, layer_result

MANILA = FakeManilaV2()
pytestmark = pytest.mark.filterwarnings("ignore:No result holds")


def noisy_cx(rates, layout, deviations=None):
    layer = QuantumCircuit(2)
    layer.cx(0, 1)
    return layer_result(layer, deviations or {}, layout, noise=rates)


def test_lifetimes_and_readout_errors_are_set_where_they_are_determined():
    jumps = [kind(q, bound=1e5) for kind in (Dissipator.relaxation, Dissipator.dephasing) for q in range(2)]
    result = idle_result(
        {"Z0": 0, "Z1": 0},
        [3, 1],
        dissipators=jumps,
        unit="us",
        rates=[0.02, 0.01, 0.015, 0.01],
        rate_stds=np.array([1e-4, np.inf, 1e-4, np.inf]),
        readout=np.array([[0.02, 0.06], [0.1, 0.1]]),
        readout_stds=np.array([[1e-3, 1e-3], [np.inf, np.inf]]),
    )
    stated, before = MANILA.target, FakeManilaV2().target
    for target in (to_target([result], stated), to_aer([result], stated).target):
        learned = target.qubit_properties[3]
        assert (learned.t1, learned.t2) == pytest.approx((50e-6, 40e-6))
        assert learned.frequency == stated.qubit_properties[3].frequency
        assert target["measure"][3,].error == pytest.approx(0.04)
        assert target["measure"][3,].duration == stated["measure"][3,].duration
        assert target.qubit_properties[1].t1 == stated.qubit_properties[1].t1
        assert target["measure"][1,].error == stated["measure"][1,].error
        assert (target.dt, target.pulse_alignment) == (stated.dt, stated.pulse_alignment)
    assert stated.qubit_properties[3].t1 == before.qubit_properties[3].t1
    assert stated["measure"][3,].error == before["measure"][3,].error


def test_a_readout_that_was_found_dead_does_not_keep_the_providers_error():
    qubits = [3, 1]
    pub = IdleEvolution(MANILA, qubits), models.idle(MANILA, qubits)
    learner = HamiltonianLearner(DeviceTwin(MANILA, seed=1), seed=1)
    record = learner.run([pub], shots=5000).result()[0].record
    stuck = analyze(replace(record, bits=record.bits & 0b10))
    with pytest.warns(UserWarning, match="a result with this warning"):
        errors = to_target(stuck, MANILA.target)["measure"]
    assert errors[3,].error == 0.5 and errors[1,].error < 0.1


def test_a_gates_error_is_its_channels_average_infidelity():
    rates = {("XY", (0, 1)): 0.01, ("Z", (0,)): 0.02, ("X", (1,)): 0.004}
    target = to_target([noisy_cx(rates, (2, 1), {"Z0 Z1": 0.05})], MANILA.target)
    turn = QuantumCircuit(2)
    turn.rzz(0.1, 0, 1)
    channel = (
        PauliLindbladError(["YX", "IZ", "XI"], list(rates.values()))
        .to_quantumchannel()
        .compose(Operator(turn))
    )
    assert target["cx"][2, 1].error == pytest.approx(1 - average_gate_fidelity(channel), rel=0.02)
    assert target["cx"][1, 2].error == target["cx"][2, 1].error != target["cx"][0, 1].error
    assert target["cx"][0, 1].error == MANILA.target["cx"][0, 1].error


def test_the_transpiler_avoids_a_pair_that_has_gone_bad():
    circuit, backend = QuantumCircuit(2), FakeTorino()
    circuit.cz(0, 1)
    circuit.measure_all()

    def chosen(target):
        return transpile(circuit, target=target, seed_transpiler=1).layout.final_index_layout()

    layer = circuit.remove_final_measurements(inplace=False)
    bad = layer_result(layer, {}, tuple(chosen(backend.target)), noise={("XX", (0, 1)): 0.2})
    assert set(chosen(to_target(bad, backend.target))) != set(chosen(backend.target))


def test_a_results_warning_is_passed_on():
    result = noisy_cx({("Z", (0,)): 0.02}, (2, 1))
    result.warnings.append("It is in doubt.")
    with pytest.warns(UserWarning, match="It is in doubt"):
        to_target([result], MANILA.target)


@pytest.mark.parametrize("name", ["ising", "ladder"])
def test_the_simulator_has_the_zz_that_acts_during_gates(name):
    result = idle_result({"Z0": 9e4, "Z1": 2e5, "Z2": -3e4, "Z0 Z1": -1.1e5, "Z1 Z2": 9e4}, [2, 1, 0])
    circuit = transpile(CIRCUITS[name](3, 4000), MANILA, initial_layout=[2, 1, 0], optimization_level=1)
    wanted = final_state(circuit, result.physical_hamiltonian, MANILA.target, [0, 1, 2], in_pulses=False)
    circuit.save_density_matrix([0, 1, 2])
    (silent := NoiseModel()).add_readout_error([[0.9, 0.1], [0.1, 0.9]], [4])
    with pytest.warns(UserWarning, match="No result covers"):
        state = (
            to_aer([result], MANILA.target, noise_model=silent).run(circuit).result().data()["density_matrix"]
        )
    assert state_fidelity(state, wanted, validate=False) > 1 - 1e-4


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("decays", [False, True])
def test_the_zz_during_a_gate_does_not_move_the_gates_beside_a_wait(seed, decays):
    rng, circuit, target = np.random.default_rng(seed), QuantumCircuit(4), FakeTorino().target
    circuit.sx(range(4))
    for qubit, waiting, turned in rng.integers(3, size=(6, 3)).tolist():
        circuit.cz(qubit, qubit + 1)
        circuit.delay(160, waiting)
        circuit.sx(turned + 1)
    terms = {"Z0": 9e4, "Z1": 2e5, "Z2": -3e5, "Z3": 1e5, "Z0 Z1": -3e5, "Z1 Z2": 2e5, "Z2 Z3": 4e5}
    jumps = [Dissipator.dephasing(qubit, bound=1e5) for qubit in range(4)] * decays
    result = idle_result(terms, range(4), dissipators=jumps, **({"rates": [1.0] * 4} if decays else {}))
    wanted = final_state(circuit, result.physical_hamiltonian, target, range(4), in_pulses=False)
    circuit.save_density_matrix(range(4))
    (silent := NoiseModel()).add_readout_error([[0.9, 0.1], [0.1, 0.9]], [9])
    with pytest.warns(UserWarning, match="No result covers"):
        data = to_aer([result], target, noise_model=silent).run(circuit).result().data()
    assert state_fidelity(data["density_matrix"], wanted, validate=False) > 1 - 1e-4


def with_errors(circuit):
    real = circuit.copy_empty_like()
    for item in circuit.data:
        real.append(item)
        if item.name == "cz":
            for qubit, angle in zip(sorted(item.qubits, key=real.qubits.index), (0.06, -0.05), strict=True):
                real.rz(angle, qubit)
    return real


class Device(BaseSamplerV2):
    def __init__(self, backend):
        self._twin = [DeviceTwin(backend, seed=1)]

    def run(self, pubs, *, shots=None):
        return self._twin[0].run([(with_errors(c), *rest) for c, *rest in pubs], shots=shots)


@cache
def trotter_run():
    backend, terms = FakeTorino(), ["ZZ", "IX", "XI"]
    learner = HamiltonianLearner(Device(backend), backend=backend, layout=[9, 8], seed=1)
    pub = TrotterEvolution(SparsePauliOp(terms, [0.7, -0.4, 0.5])), Model(terms, bound=1)
    steps = QuantumCircuit(2)
    for _ in range(4):
        steps.rx(0.5, [0, 1])
        steps.rzz(0.6, 0, 1)
    compiled = transpile(steps, backend, initial_layout=[9, 8], optimization_level=1)
    return backend, learner.run([pub], shots=60_000).result()[0], compiled, Statevector(steps)


def state_of(circuit):
    narrow = QuantumCircuit(2)
    for item in circuit.data:
        narrow.append(item.operation, [[9, 8].index(circuit.find_bit(qubit).index) for qubit in item.qubits])
    return Statevector(narrow)


def test_a_trotter_run_corrects_circuits_of_its_steps():
    backend, result, circuit, ideal = trotter_run()
    compensate = CompensateErrors([result], backend.target)
    before, after = (
        1 - state_fidelity(state_of(with_errors(c)), ideal) for c in (circuit, compensate(circuit))
    )
    assert after < before / 10 and before > 0.01
    assert "A Trotter run measures" in str(compensate.account)


def test_a_trotter_run_gives_the_simulator_the_target_and_the_frame_its_gate_errors():
    backend, result, circuit, ideal = trotter_run()
    (error,) = result.data.gate_errors
    target = to_target([result], backend.target)
    assert target["cz"][8, 9].error == target["cz"][9, 8].error == pytest.approx(error)
    assert to_frame(result).set_index("quantity").value["gate_error"] == pytest.approx(100 * error)
    saved = circuit.copy()
    saved.save_density_matrix([9, 8])
    state = to_aer([result], backend.target).run(saved).result().data()["density_matrix"]
    real, plain = (
        state_fidelity(state, each, validate=False) for each in (state_of(with_errors(circuit)), ideal)
    )
    assert real > plain + 0.01
    assert 1 - real == pytest.approx(8 * error, rel=0.3)


@pytest.mark.parametrize("layout", [[9, 8], [2, 3]])
def test_trotter_runs_that_were_fitted_together_each_give_their_gate_errors(layout):
    backend, first, circuit, ideal = trotter_run()
    learner = HamiltonianLearner(Device(backend), backend=backend, layout=layout, seed=2)
    evolution = TrotterEvolution(SparsePauliOp(list(first.model.terms), [0.7, -0.4, 0.5]))
    both = analyze([first, learner.run([(evolution, first.model)], shots=40_000).result()[0]])
    earlier, later = (run["gate_errors"][0] for run in both.metadata["runs"])
    errors = to_target(both, backend.target)["cz"]
    assert errors[tuple(layout)].error == pytest.approx(later)
    assert errors[9, 8].error == pytest.approx(later if layout == [9, 8] else earlier)
    better = CompensateErrors(both, backend.target)(circuit)
    assert state_fidelity(state_of(with_errors(better)), ideal) > 0.998
    to_aer(both, backend.target)
