"""Settings with sequences, from the plan through circuits and jobs to every stored format."""

import json
import math
from dataclasses import replace
from functools import reduce

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator, Pauli, Statevector
from qiskit_ibm_runtime.fake_provider import FakeBelemV2
from scipy.linalg import expm

from qiskit_hamlearn import IdleEvolution, Record
from qiskit_hamlearn.evolutions.custom import as_evolution
from qiskit_hamlearn.execution.compiling import Device
from qiskit_hamlearn.execution.experiment import prepare
from qiskit_hamlearn.execution.runner import Runner
from qiskit_hamlearn.execution.store import Store
from qiskit_hamlearn.execution.tasks import Limits, split, sweeps
from qiskit_hamlearn.experiment.sequence import PLAIN, Rotation, Segment, Sequence
from qiskit_hamlearn.experiment.settings import Body, Settings
from qiskit_hamlearn.records.formats.plain import sequence_from_plain, sequence_to_plain
from tests.execution.helpers import HAMILTONIAN, PUB, Spy, fail_at, largest_z, plan_of, random_settings, take

FLIPS = (Rotation(0, 1), Rotation(1, 1))
ECHO = Sequence((Segment(0.5, FLIPS), Segment(0.5, FLIPS)))
UNEVEN = Sequence(
    (
        Segment(0.0, (Rotation(1, 2, 0.7),)),
        Segment(0.25, (Rotation(0, 2), Rotation(0, 3, -0.4))),
        Segment(0.75),
    ),
    repeats=3,
)

rotations = st.builds(
    Rotation,
    st.integers(0, 1),
    st.integers(1, 3),
    st.sampled_from([math.pi, -math.pi, math.pi / 2, -math.pi / 2]) | st.floats(-4, 4),
)
segments = st.builds(Segment, st.sampled_from([0.0, 0.25, 1.0]), st.lists(rotations, max_size=3).map(tuple))
sequences = st.builds(Sequence, st.lists(segments, min_size=1, max_size=3).map(tuple), st.integers(1, 3))


def unitary(sequence, time):
    factors = []
    for segment in sequence.segments:
        factors.append(expm(-1j * HAMILTONIAN.to_matrix() * time * segment.share / sequence.repeats))
        for gate in segment.gates:
            label = ["I", "I"]
            label[1 - gate.qubit] = "IXYZ"[gate.axis]
            factors.append(expm(-0.5j * gate.angle * Pauli("".join(label)).to_matrix()))
    return reduce(lambda before, factor: factor @ before, factors * sequence.repeats)


def distribution(settings, row):
    letters = [
        "+-rl01"[2 * a - 2 + (s < 0)] for a, s in zip(settings.axes[row], settings.signs[row], strict=True)
    ]
    state = Statevector.from_label("".join(letters[::-1]))
    state = state.evolve(Operator(unitary(settings.sequences[row], settings.times[row])))
    turn = QuantumCircuit(2)
    for qubit, basis in enumerate(settings.bases[row]):
        if basis == 2:
            turn.sdg(qubit)
        if basis < 3:
            turn.h(qubit)
    return state.evolve(turn).probabilities()


def mixed_settings(shots=2000, times=(0.0, 0.9), each=2):
    parts = [random_settings(2, times, shots, each=each, seed=seed) for seed in range(3)]
    whole = Settings.concatenate(
        [replace(part, sequences=one) for part, one in zip(parts, (ECHO, PLAIN, UNEVEN), strict=True)]
    )
    return whole[np.random.default_rng(0).permutation(len(whole))]


@given(sequences, st.sampled_from([0.0, 0.8]))
def test_a_sequenced_circuit_is_the_product_of_its_slices_and_gates(sequence, time):
    evolution = as_evolution(PUB[0]).bind(num_qubits=2, scale=1.0, backend=None, smooth=False)
    assert Operator(evolution.sequenced(sequence, time)).equiv(unitary(sequence, time))
    assert sequence_from_plain(json.loads(json.dumps(sequence_to_plain(sequence))), 2) == sequence


@pytest.mark.parametrize("on_device", [False, True])
def test_the_shots_follow_each_settings_own_sequence(on_device):
    settings, spy = mixed_settings(), Spy()
    record = take(plan_of(PUB[0], settings), spy, Device(FakeBelemV2(), layout=(3, 1)) if on_device else None)
    assert list(record.settings.sequences) == list(settings.sequences) and len(spy.calls) == 6
    assert largest_z(record, [distribution(settings, row) for row in range(len(settings))]) < 4.5
    assert len(set(zip(record.settings.jobs, settings.bodies()[1], strict=True))) == 6
    assert set(record.settings.jobs) == set(range(6))
    assert plan_of(PUB[0], settings).total_time == pytest.approx(0.9 * 6 * 2000)
    ignored = replace(settings, sequences=PLAIN)
    assert largest_z(record, [distribution(ignored, row) for row in range(len(settings))]) > 20


def idle_plan(sequence, samples):
    backend = FakeBelemV2()
    settings = replace(random_settings(2, [samples * backend.dt], 100), sequences=sequence)
    return plan_of(IdleEvolution(backend, [3, 1]), settings, backend), Device(backend, layout=(3, 1))


def test_a_thousand_echoes_are_native_and_priced():
    train = replace(ECHO, repeats=1000)
    plan, device = idle_plan(train, 640_000)
    experiment = prepare(plan, Spy(), device)
    circuit = experiment.sweep(Body(train, plan.times[0]))
    wire = [item for item in circuit.data if circuit.qubits[3] in item.qubits]
    assert [item.name for item in wire[4:-5]] == ["barrier", *["delay", "barrier", "x", "barrier"] * 2000]
    assert {item.params[0] for item in wire if item.name == "delay"} == {320}
    shot = device.backend.configuration().default_rep_delay + circuit.estimate_duration(device.backend.target)
    assert experiment.plan.qpu_seconds == pytest.approx(2 + 600 * shot)


@pytest.mark.parametrize(
    ("sequence", "message"), [(ECHO, "cannot run a slice"), (Sequence(steps=2), "no product steps")]
)
def test_a_sequence_that_cannot_run_as_stated_is_refused(sequence, message):
    plan, device = idle_plan(sequence, 321)
    with pytest.raises(ValueError, match=message):
        prepare(plan, Spy(), device)


def test_interleaved_jobs_each_hold_every_run():
    settings = mixed_settings(10, each=6)
    tasks = split(settings, Limits(10, 120, 100, mixed_times=True, interleaved=True))
    assert sorted(np.concatenate([task.rows for task in tasks])) == list(range(36))
    assert [len({run for run, _ in sweeps(task, settings)}) for task in tasks] == [6, 6, 6]
    assert [len(list(sweeps(task, settings))) for task in tasks] == [6, 6, 6]


def test_sequences_come_back_from_a_run_a_table_and_a_store(tmp_path):
    plan = plan_of(PUB[0], mixed_settings(20))

    def go(plan, spy):
        store, experiment = Store(tmp_path / "store"), prepare(plan, spy, None)
        store.open([{}], [experiment])
        runner = Runner([experiment], spy, store)
        try:
            runner.start()
            return runner.finish()[0]
        finally:
            store.close()

    with pytest.raises(ConnectionError):
        go(plan, Spy(before=fail_at(2)))
    rest = Spy()
    record = go(replace(Store(tmp_path / "store").saved[0].plan, evolution=plan.evolution), rest)
    assert len(rest.calls) == 4
    np.testing.assert_array_equal(record.bits, take(plan, Spy()).bits)
    record.to_table(tmp_path / "table.csv")
    for name in ("store", "table.csv"):
        loaded = Record.load(tmp_path / name)
        assert list(loaded.settings.sequences) == list(plan.settings.sequences)
        np.testing.assert_array_equal(loaded.parities([[0], [0, 1]]), record.parities([[0], [0, 1]]))


def test_a_table_that_lost_its_sequences_is_refused(tmp_path):
    take(plan_of(PUB[0], mixed_settings(20)), Spy()).to_table(path := tmp_path / "table.csv")
    rows = [line.split(",") for line in path.read_text().splitlines()]
    column = rows[0].index("hamlearn")
    path.write_text("\n".join(",".join(row[:column] + row[column + 1 :]) for row in rows))
    with pytest.raises(ValueError, match="gates inside the evolution"):
        Record.load(path)
