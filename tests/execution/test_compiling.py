import math
from functools import cache

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Gate, Parameter
from qiskit.circuit.equivalence_library import SessionEquivalenceLibrary
from qiskit.circuit.library import XGate
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.quantum_info import Operator, SparsePauliOp
from qiskit.transpiler import PassManager, generate_preset_pass_manager
from qiskit.transpiler.passes import (
    ALAPScheduleAnalysis,
    BasisTranslator,
    InstructionDurationCheck,
    PadDynamicalDecoupling,
    RemoveBarriers,
)
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime import Sampler, fake_provider
from qiskit_ibm_runtime.utils.validations import validate_isa_circuits, validate_rzz_pubs

from qiskit_hamlearn import (
    DeviceTwin,
    HamiltonianLearner,
    IdleEvolution,
    LayerEvolution,
    Model,
    TrotterEvolution,
    models,
)
from qiskit_hamlearn.execution.compiling import Device
from qiskit_hamlearn.execution.experiment import prepare
from qiskit_hamlearn.model.devices import dead_qubits
from tests.execution.helpers import Spy, largest_z, plan_of, random_settings, take
from tests.oracles import probabilities

ECR, CZ, FRACTIONAL, SMALL = "FakeSherbrooke", "FakeAachen", "FakeFractionalBackend", "FakeBelemV2"


@cache
def device(name):
    return getattr(fake_provider, name)()


def chain(width=3, *, closed=False):
    """Its angles have both signs, and pass π/2."""
    time, circuit = Parameter("t"), QuantumCircuit(width)
    for qubit in range(width):
        circuit.ry((0.3 + qubit) * time, qubit)
    for qubit in range(width - (not closed)):
        circuit.rzz((-1) ** qubit * 1.9 * time, (qubit + 1) % width, qubit)
    return circuit


def submitted(pub, backend=None, *, method="chebyshev", **options):
    """Return the PUBs of the first job, which are the longest."""

    class Stop(Spy):
        def run(self, pubs, *, shots=None):
            raise InterruptedError(pubs)

    with pytest.raises(InterruptedError) as caught:
        HamiltonianLearner(Stop(), backend=backend, method=method, **options).run([pub]).result()
    return caught.value.args[0]


def measured(circuit):
    return [
        circuit.find_bit(item.qubits[0]).index
        for item in sorted(
            circuit.get_instructions("measure"), key=lambda item: circuit.find_bit(item.clbits[0]).index
        )
    ]


def assert_runs_on(backend, circuit):
    """Apply IBM's and Qiskit's own checks."""
    target = backend.target
    validate_isa_circuits([circuit], target)
    validate_rzz_pubs([SamplerPub.coerce((circuit, np.zeros(circuit.num_parameters)))])
    assert all(0 < item.params[0] <= math.pi / 2 for item in circuit.get_instructions("rzz"))
    timing = InstructionDurationCheck(target=target)
    timing(circuit)
    assert not timing.property_set["reschedule_required"]
    for item in circuit.data:
        if item.name not in ("barrier", "delay"):
            properties = target[item.name][tuple(circuit.find_bit(qubit).index for qubit in item.qubits)]
            assert (properties.error or 0) < (0.5 if item.name == "measure" else 1)


@pytest.mark.parametrize("name", [ECR, CZ, FRACTIONAL])
def test_idle_circuits_pass_the_devices_checks(name):
    backend = device(name)
    ((circuit, _),) = submitted((IdleEvolution(backend), models.idle(backend)))
    assert_runs_on(backend, circuit)
    assert measured(circuit) == [q for q in range(backend.num_qubits) if q not in dead_qubits(backend)]
    first, last = (place for place, item in enumerate(circuit.data) if item.name == "barrier")
    assert len(circuit.data[first].qubits) == len(circuit.data[last].qubits) == backend.num_qubits
    assert len({(item.name, *item.params) for item in circuit.data[first + 1 : last]}) == 1


@pytest.mark.parametrize("name", [ECR, CZ, FRACTIONAL])
def test_compiled_circuits_pass_the_devices_checks_and_give_the_same_statistics(name):
    backend, settings = device(name), random_settings(3, [0.0, 0.4, 1.3], 800, each=3)
    plan, spy = plan_of(chain(), settings), Spy(SamplerV2(seed=1))
    record = take(plan, spy, Device(backend, dead=dead_qubits(backend)))
    for (pub,) in spy.calls:
        assert_runs_on(backend, pub.circuit)
        assert measured(pub.circuit) == list(record.layout)
    assert (
        largest_z(record, probabilities(settings, lambda t: Operator(chain().assign_parameters([t])).data))
        < 4.5
    )


@pytest.mark.parametrize(("name", "gate"), [(ECR, "ecr"), (CZ, "cz"), (FRACTIONAL, "rzz")])
def test_trotter_steps_pass_the_devices_checks(name, gate):
    hamiltonian = SparsePauliOp(["IZZ", "ZZI", "IIX", "IXI", "XII"], [0.9, -0.8, -0.4, 0.5, 0.7])
    ((circuit, _),) = submitted((TrotterEvolution(hamiltonian), models.tfim(3)), device(name), method="fit")
    assert_runs_on(device(name), circuit)
    assert {item.name for item in circuit.data if len(item.qubits) == 2} == {gate}
    assert ("rx" in circuit.count_ops()) == (name == FRACTIONAL)


@pytest.mark.parametrize(("name", "gate"), [(ECR, "ecr"), (CZ, "cz"), (FRACTIONAL, "rzz")])
def test_the_copies_of_a_layer_reach_the_device_whole(name, gate):
    backend, layer = device(name), QuantumCircuit(2)
    getattr(layer, gate)(*[0.3] * (gate == "rzz"), 0, 1)
    layer.id(0)
    layer.delay(160, 1)
    plan = plan_of(LayerEvolution(layer), random_settings(2, [1.0, 8.0], 1))
    circuit = prepare(plan, Spy(), Device(backend, dead=dead_qubits(backend))).sweep(
        plan.settings.bodies()[0][-1]
    )
    assert_runs_on(backend, circuit)
    assert [circuit.count_ops()[kind] for kind in (gate, "id", "delay")] == [8, 8, 8]


def test_a_circuit_for_the_whole_device_stays_in_place_and_spares_its_dead_qubit():
    circuit = QuantumCircuit(127)
    circuit.rzz(Parameter("t"), 0, 1)
    ((compiled, _),) = submitted((circuit, Model(["I" * 125 + "ZZ"], bound=1)), device(ECR))
    assert_runs_on(device(ECR), compiled)
    assert measured(compiled)[:2] == [0, 1]


def test_a_long_chain_winds_round_the_dead_qubits_and_edges_without_swaps():
    ((circuit, _),) = submitted((chain(80), models.tfim(80)), device(ECR))
    assert_runs_on(device(ECR), circuit)
    assert circuit.count_ops()["ecr"] == 2 * 79


@pytest.mark.parametrize("level", [None, 0, 1, 2, 3])
def test_a_layout_is_kept_whatever_the_pass_manager_would_choose(level):
    backend = device(SMALL)
    manager = (
        None if level is None else generate_preset_pass_manager(level, backend, scheduling_method="alap")
    )
    ((circuit, _),) = submitted((chain(), models.tfim(3)), backend, layout=[4, 3, 1], pass_manager=manager)
    assert measured(circuit) == [4, 3, 1]
    assert ("delay" in circuit.count_ops()) == (manager is not None)


def test_a_pass_manager_may_bring_the_layout_or_have_no_stages():
    backend = device(SMALL)
    staged = generate_preset_pass_manager(1, backend, initial_layout=[2, 1, 3])
    assert measured(submitted((chain(), models.tfim(3)), backend, pass_manager=staged)[0][0]) == [2, 1, 3]
    plain = PassManager(BasisTranslator(SessionEquivalenceLibrary, [], target=backend.target))
    ((circuit, _),) = submitted((chain(), models.tfim(3)), backend, pass_manager=plain, layout=[4, 3, 1])
    assert measured(circuit) == [4, 3, 1]


def decoupling(backend):
    passes = [
        ALAPScheduleAnalysis(target=backend.target),
        PadDynamicalDecoupling(dd_sequence=[XGate()] * 2, target=backend.target),
    ]
    return PassManager(passes)


def weak_coupling(time):
    circuit = QuantumCircuit(3)
    circuit.rzz(0.02 * time, 0, 1)
    return circuit


def opaque(time):
    circuit = QuantumCircuit(3)
    circuit.append(Gate("mystery", 1, [time]), [0])
    return circuit


def odd_delay(time):
    circuit = QuantumCircuit(3)
    circuit.delay(101, unit="dt")
    return circuit


@pytest.mark.parametrize(
    ("box", "options", "message"),
    [
        (chain(closed=True), {}, "no layout without swaps"),
        (chain(), {"layout": [0, 2, 1]}, "No working edge"),
        (chain(), {"layout": [0, 1]}, "layout has 2 qubits"),
        (chain(), {"layout": [0, 1, 127]}, "distinct qubits"),
        (chain(), {"layout": [82, 83, 84]}, "dead"),
        (chain(), {"layout": [4, 5, 6]}, "No working edge"),
        (chain(), {"pass_manager": lambda backend: PassManager()}, "does not offer"),
        (chain(), {"pass_manager": lambda backend: PassManager(RemoveBarriers())}, "removes the barriers"),
        (
            weak_coupling,
            {"pass_manager": lambda b: generate_preset_pass_manager(2, b, approximation_degree=None)},
            "drops",
        ),
        (opaque, {}, "cannot be compiled"),
        (odd_delay, {}, "101 samples.*multiple of 16"),
        (None, {"pass_manager": decoupling}, "dynamical decoupling"),
        (None, {"layout": [2, 1, 0]}, "belongs on the qubits"),
        (None, {"backend": SMALL}, "backends differ"),
    ],
)
def test_what_would_change_the_experiment_is_refused(box, options, message):
    backend, spy = device(options.get("backend", ECR)), Spy()
    manager = options["pass_manager"](backend) if "pass_manager" in options else None
    learner = HamiltonianLearner(
        spy, backend=backend, method="chebyshev", layout=options.get("layout"), pass_manager=manager
    )
    pub = (
        (IdleEvolution(device(ECR), [0, 1, 2]), Model(["IZZ"], bound=1e4))
        if box is None
        else (box, models.tfim(3))
    )
    with pytest.raises(ValueError, match=message):
        learner.run([pub])
    assert spy.calls == []


def test_the_twin_of_another_device_is_refused():
    backend = device(FRACTIONAL)
    with pytest.raises(ValueError, match=r"backends differ.*the sampler has fake_belem"):
        HamiltonianLearner(DeviceTwin(device(SMALL))).run([(IdleEvolution(backend), models.idle(backend))])


def test_an_rzz_out_of_range_is_refused():
    options = {"backend": device(FRACTIONAL), "pass_manager": PassManager(), "method": "chebyshev"}
    circuit = QuantumCircuit(2)
    circuit.rzz(-Parameter("t"), 0, 1)
    with pytest.raises(ValueError, match="up to π/2"):
        HamiltonianLearner(Spy(), **options).run([(circuit, Model(["ZZ"], bound=1))])


def test_a_runtime_sampler_brings_its_backend():
    circuit = QuantumCircuit(1)
    circuit.ry(2 * 0.6 * Parameter("t"), 0)
    sampler = Sampler(device(SMALL), options={"simulator": {"seed_simulator": 1}})
    result = (
        HamiltonianLearner(sampler, method="chebyshev", seed=1)
        .run([(circuit, Model(["Y"], bound=1))], shots=8000)
        .result()[0]
    )
    assert result.record.device_qubits == 5
    assert result.data.coeffs[0] == pytest.approx(0.6, abs=0.1)
