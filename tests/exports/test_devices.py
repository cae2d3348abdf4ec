"""Results are laid only on the device that they were learned on."""

from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeAthensV2, FakeBelemV2, FakeManilaV2

import qiskit_hamlearn as hl
from qiskit_hamlearn.model import targets
from tests.exports.results import idle_result, layer_result

USES = [hl.to_aer, hl.CompensateErrors]


def learned_on(device):
    result = idle_result({"Z0": 1e4}, [1])
    result.record = replace(result.record, device=device, device_qubits=5)
    return result


@pytest.fixture(autouse=True)
def nothing_planned_yet(monkeypatch):
    monkeypatch.setattr(targets, "_names", {})


def test_another_backend_of_the_same_shape_is_refused():
    result, athens = learned_on("ibmq_manila"), FakeAthensV2()
    for use in USES:
        with pytest.raises(ValueError, match=r"learned on ibmq_manila.*fake_athens"):
            use(result, athens.target, backend_name=athens.name)
    with pytest.raises(ValueError, match="another device"):
        hl.plots.device_map(result, athens)


@pytest.mark.parametrize("use", USES)
@pytest.mark.filterwarnings("error::UserWarning")
def test_a_target_is_known_by_its_calibration_or_else_warned_of(use):
    manila, athens, result = FakeManilaV2(), FakeAthensV2(), learned_on("ibmq_manila")
    use(result, manila.target, backend_name=AerSimulator.from_backend(manila).name)
    with pytest.warns(UserWarning, match="backend_name"):
        use(result, athens.target)
    for backend in (manila, athens):
        pub = hl.IdleEvolution(backend, [0]), hl.models.idle(backend, [0])
        hl.HamiltonianLearner(hl.DeviceTwin(backend, seed=1), seed=1).plan(pub, shots=2000)
    use(result, FakeManilaV2().target)
    with pytest.raises(ValueError, match="another device"):
        use(result, athens.target)


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize("device", ["fake_manila", "ibmq_manila", "aer_simulator_from(fake_manila)"])
@pytest.mark.filterwarnings("error::UserWarning")
def test_a_loaded_result_knows_its_fake_backend(use, device):
    use(learned_on(device), FakeManilaV2().target)
    with pytest.warns(UserWarning, match="backend_name"):
        use(learned_on(device), FakeAthensV2().target)


@pytest.mark.parametrize("use", USES)
@pytest.mark.filterwarnings("error::UserWarning")
def test_a_loaded_result_knows_its_real_device_on_another_day(use):
    target, qubits = FakeManilaV2().target, range(5)
    drift = np.array([0.8, 1.3, 1.1, 0.4, 0.9])
    readout = np.outer(drift[::-1] * [target["measure"][q,].error for q in qubits], [0.5, 1.5])
    result = idle_result(
        {"Z0": 1e4, "Z2 Z3": 1e4},
        qubits,
        dissipators=[hl.Dissipator.relaxation(q, bound=1e6) for q in qubits],
        rates=drift / [target.qubit_properties[q].t1 for q in qubits],
        readout=readout,
        readout_stds=0.1 * readout,
    )
    result.record = replace(result.record, device="ibm_elsewhere", device_qubits=5)
    use(result, target)
    other_pairs = deepcopy(FakeBelemV2().target)
    other_pairs.qubit_properties = target.qubit_properties
    other_pairs["measure"].update(target["measure"])
    for other in (FakeAthensV2().target, other_pairs):
        with pytest.warns(UserWarning, match="backend_name"):
            use(result, other)


@pytest.mark.parametrize("use", USES)
def test_results_of_two_devices_and_gates_on_uncoupled_qubits_are_refused(use):
    with pytest.raises(ValueError, match="one device"):
        use([learned_on("fake_manila"), learned_on("fake_athens")], FakeManilaV2().target)
    layer = QuantumCircuit(2)
    layer.cx(0, 1)
    with pytest.raises(ValueError, match=r"qubits \[2, 3\], which the target does not couple"):
        use(layer_result(layer, {}, (2, 3)), FakeBelemV2().target)


def test_a_bare_hamiltonian_is_held_against_the_targets_width_and_pairs():
    with pytest.raises(ValueError, match="spans 7 qubits"):
        hl.AddIdleErrors(SparsePauliOp("IIIIIZZ"), FakeBelemV2().target)
    with pytest.warns(UserWarning, match=r"\(2, 3\)"):
        hl.AddIdleErrors(SparsePauliOp("IZZII"), FakeBelemV2().target)
