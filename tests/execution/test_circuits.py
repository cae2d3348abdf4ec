import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.primitives import BaseSamplerV2, BitArray, DataBin, PrimitiveResult, StatevectorSampler
from qiskit.primitives import SamplerPubResult as Result
from qiskit.quantum_info import SparsePauliOp, Statevector

from qiskit_hamlearn import GibbsStates
from qiskit_hamlearn.execution.circuits import Frame
from qiskit_hamlearn.execution.tasks import Limits, count_service_jobs, service_limits, split
from tests.execution.helpers import Spy, largest_z, plan_of, random_settings, take
from tests.oracles import exact_black_box, exact_unitary, probabilities

HAMILTONIAN = SparsePauliOp(["IXY", "ZYI", "IIZ", "XII", "YZX"], [0.9, -0.7, 0.4, -0.5, 0.6])


@pytest.mark.parametrize("native", [False, True])
def test_sweeps_prepare_and_measure_what_the_settings_say(native):
    settings = random_settings(3, [0.8], 1, each=40)
    frame = Frame.of(settings, native=native)
    circuit = frame.around(exact_black_box(HAMILTONIAN)(0.8))
    bare = circuit.remove_final_measurements(inplace=False)
    found = [
        Statevector(bare.assign_parameters(row)).probabilities() for row in frame.values(circuit, settings)
    ]
    np.testing.assert_allclose(found, list(probabilities(settings, exact_unitary(HAMILTONIAN))), atol=1e-10)


def test_each_time_is_one_sweep_and_each_call_has_equal_shots():
    settings, spy = random_settings(3, [0.0, 0.4, 1.1], [700, 900, 500]), Spy()
    record = take(plan_of(exact_black_box(HAMILTONIAN), settings), spy)
    assert [[(pub.shots, pub.shape) for pub in call] for call in spy.calls] == [
        [(n, (6,))] for n in (500, 900, 700)
    ]
    assert [call[0].circuit.count_ops().get("unitary", 0) for call in spy.calls] == [1, 1, 0]
    assert largest_z(record, probabilities(settings, exact_unitary(HAMILTONIAN))) < 4.5
    assert largest_z(record, probabilities(settings, exact_unitary(-HAMILTONIAN))) > 10


def test_bits_land_on_their_qubits_past_one_byte_and_unread_ones_hold_zero():
    settings = random_settings(11, [1.0], 3)
    bases = settings.axes * (np.random.default_rng(1).random(settings.axes.shape) < 0.8)
    bases[:, [2, 9]] = 0
    record = take(plan_of(lambda _: QuantumCircuit(11), replace(settings, bases=bases)), StatevectorSampler())
    expected = np.repeat((settings.signs < 0) & (bases > 0), 3, axis=0)
    np.testing.assert_array_equal(record.bits, np.packbits(expected, axis=1, bitorder="little"))


def test_a_state_with_ancillas_is_left_unprepared():
    def prepare(beta):
        circuit = QuantumCircuit(3 + (beta > 1))
        circuit.x(2)
        circuit.cx(2, 1)
        return circuit

    settings = random_settings(2, [0.5, 2.0], 4)
    settings, spy = replace(settings, axes=0 * settings.axes, bases=np.full((12, 2), 3)), Spy()
    record = take(plan_of(GibbsStates(prepare), settings), spy)
    assert (record.bits == 0b10).all()
    assert spy.calls[0][0].circuit.data[0].name == "barrier"


@given(
    shots=st.lists(st.integers(1, 60), min_size=6, max_size=6),
    most=st.integers(1, 40),
    room=st.integers(0, 100),
    circuits=st.integers(1, 9),
    mixed=st.booleans(),
)
def test_jobs_keep_the_limits_and_take_each_shot_once(shots, most, room, circuits, mixed):
    settings, limits = (
        random_settings(1, [0.0, 1.0, 2.0], shots, each=4),
        Limits(most, most + room, circuits, mixed),
    )
    tasks, owner = split(settings, limits), np.repeat(np.arange(12), settings.shots)
    taken = np.zeros(len(owner), dtype=int)
    for task in tasks:
        assert task.shots <= most and task.executions <= most + room and len(task.rows) <= circuits
        assert mixed or len(set(settings.times[task.rows])) == 1
        for row, start in zip(task.rows, task.starts, strict=True):
            assert (owner[start : start + task.shots] == row).all()
            taken[start : start + task.shots] += 1
    assert (taken == 1).all()
    assert not mixed or count_service_jobs(settings, limits) == len(tasks)


@pytest.mark.parametrize("seconds", [260e-6, 5e-3])
def test_service_jobs_stay_under_ten_million_shots_and_ten_minutes(seconds):
    tasks = split(random_settings(2, [1.0], 5_000_000), service_limits(2, seconds, 100_000))
    largest = max(task.executions for task in tasks)
    assert largest <= 1e7 and 300 < largest * seconds <= 600
    assert {task.shots for task in tasks} == {100_000}


class Noise(BaseSamplerV2):
    """Returns random bits at once, `extra` shots more than it was asked for."""

    def __init__(self, extra=0):
        self.extra, self.rng = extra, np.random.default_rng(0)

    def run(self, pubs, *, shots=None):
        ((circuit, values),) = pubs
        shape = (len(values), shots + self.extra, -(-circuit.num_clbits // 8))
        bits = BitArray(self.rng.integers(256, size=shape, dtype=np.uint8), circuit.num_clbits)
        self.last = PrimitiveResult([Result(DataBin(meas=bits, shape=(len(values),)))])
        return self

    def result(self):
        return self.last


@pytest.mark.parametrize(("extra", "kept"), [(7, 20), (-5, 15)])
def test_the_record_counts_the_shots_that_came_back(extra, kept):
    record = take(plan_of(lambda _: QuantumCircuit(2), random_settings(2, [1.0], 20)), Noise(extra))
    assert record.settings.shots.tolist() == [kept] * 6
    assert record.notes == (("Only 90 of the 120 planned shots were taken.",) if extra < 0 else ())


def test_memory_grows_by_the_packed_bits_alone():
    peaks = []
    for shots in (40_000, 200_000):
        plan = plan_of(lambda _: QuantumCircuit(24), random_settings(24, [0.5, 1.0], shots, each=12))
        tracemalloc.start()
        record = take(plan, Noise())
        peaks.append(tracemalloc.get_traced_memory()[1] - record.bits.nbytes)
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 0.05 * record.bits.nbytes
