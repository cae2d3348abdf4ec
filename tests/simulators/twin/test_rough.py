import hashlib
import pickle
from dataclasses import fields, replace

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit_ibm_runtime.fake_provider import FakeBelemV2, FakeBoston, FakeBrisbane, FakeFez
from scipy.stats import chi2

from qiskit_hamlearn import DeviceTwin
from tests.idle_oracle import DenseDevice, Flaws


@pytest.fixture(scope="module")
def boston():
    return FakeBoston()


def idle_circuit(backend, before, after, micros, *, echo=False):
    """The letters give each qubit's gates: none, X, or half a turn about X or about Y."""
    circuit = QuantumCircuit(len(before))

    def layer(letters):
        for qubit, letter in enumerate(letters):
            if letter == "y":
                circuit.rz(np.pi / 2, qubit)
            if letter != "0":
                (circuit.x if letter == "1" else circuit.sx)(qubit)
        circuit.barrier()

    layer(before)
    for _ in range(1 + echo):
        circuit.delay(round(micros * 1e-6 / (1 + echo) / backend.dt))
        circuit.barrier()
        if echo:
            layer("1" * len(before))
    layer(after)
    circuit.measure_all()
    return circuit


def bits_of(sampler, circuit, shots):
    return sampler.run([circuit], shots=shots).result()[0].data.meas.to_bool_array(order="little")


def chance_of_agreement(first, second):
    """Compare two samples of equal size by the χ² test of homogeneity."""
    a, b = (np.bincount(bits @ (1 << np.arange(6)), minlength=64) for bits in (first, second))
    seen = a + b >= 10
    return chi2.sf(((a - b)[seen] ** 2 / (a + b)[seen]).sum(), seen.sum())


def flaws_of(twin):
    figures = {field.name: getattr(twin.truth, field.name) for field in fields(Flaws)}
    figures |= {"zz": twin.truth.zz + twin.truth.far_zz, "diffusion": 0.0}
    pairs = {name: figures.pop(name)[:6, :6] for name in ("zz", "readout_crosstalk")}
    return Flaws(**pairs, **{name: value[:6] for name, value in figures.items() if np.ndim(value)})


@pytest.mark.parametrize(
    ("before", "after", "micros", "echo", "needed"),
    [
        ("x1x0x1", "y0x0y0", 90, False, "parity"),
        ("xxxxxx", "xyxyyx", 130, True, "zz"),
        ("1x0x1x", "0y0x0y", 260, True, "zz"),
        ("101100", "000000", 900, False, "thermal_population"),
    ],
)
def test_agrees_with_a_dense_simulator(boston, before, after, micros, echo, needed):
    twin, circuit = (
        DeviceTwin(boston, seed=3, rough=True),
        idle_circuit(boston, before, after, micros, echo=echo),
    )
    flaws = flaws_of(twin)
    lacking = replace(flaws, **{needed: 0 * getattr(flaws, needed)})
    ours = bits_of(twin, circuit, 8000)
    assert chance_of_agreement(ours, bits_of(DenseDevice(flaws, boston.dt, 1), circuit, 8000)) > 1e-3
    assert chance_of_agreement(ours, bits_of(DenseDevice(lacking, boston.dt, 1), circuit, 8000)) < 1e-6


def test_slow_noise_and_parity_shape_a_ramsey_curve_and_not_an_echo(boston):
    twin = DeviceTwin(boston, seed=3, rough=True)
    truth, time = twin.truth, 300e-6
    contrast = (1 - truth.readout_error[0].sum()) * np.exp(-time / truth.t2[0])
    beat = np.cos(2 * np.pi * truth.parity[0] * time)
    gaussian = np.exp(-((2 * np.pi * truth.slow_noise[0] * time) ** 2) / 2)
    assert abs(beat) * (1 - gaussian) * contrast > 0.05
    for echo, expected in ((False, contrast * abs(beat) * gaussian), (True, contrast)):
        circuits = [idle_circuit(boston, "x", last, 1e6 * time, echo=echo) for last in "xy"]
        means = [1 - 2 * pub.data.meas.array.mean() for pub in twin.run(circuits, shots=20_000).result()]
        assert np.hypot(*means) == pytest.approx(expected, abs=0.025)


def test_pulse_errors_add_up(boston):
    twin, circuit = DeviceTwin(boston, seed=3, rough=True), QuantumCircuit(1)
    for _ in range(300):
        circuit.x(0)
    circuit.measure_all()
    expected = np.sin(300 * twin.truth.over_rotation[0] / 2) ** 2
    assert bits_of(twin, circuit, 10_000).mean() == pytest.approx(expected, abs=0.025)
    assert expected > 0.15


def test_frequencies_drift_within_and_between_jobs():
    def walk(*jobs):
        drift = DeviceTwin(FakeBrisbane(), seed=1, rough=True)._drift
        return [drift.next_job(44.0, n).at(np.array([0.0, 1.0]), np.arange(127)) for n in jobs]

    first, second = walk(0, 1)
    assert not first[0].any()
    assert second[1].std() == pytest.approx(400, rel=0.2)
    assert 0 < (second[0] - first[1]).std() < 100
    np.testing.assert_array_equal(walk(1)[0], second)  # A resumed run meets the same drift.


def test_the_flaws_have_their_stated_sizes(boston):
    smooth, truth = DeviceTwin(boston, seed=1), DeviceTwin(boston, seed=1, rough=True).truth
    assert np.median(truth.parity) == pytest.approx(3.4e3, rel=0.15)
    assert 1 <= (truth.parity > 30e3).sum() <= 15
    assert np.log(truth.t1 / smooth.t1).std() == pytest.approx(0.2, rel=0.2)
    assert (truth.t2 <= 2 * truth.t1 * (1 + 1e-12)).all()
    assert truth.far_zz[0, 2] != 0 == truth.far_zz[0, 3]


def test_missing_zz_is_drawn_and_said(caplog):
    twin = DeviceTwin(FakeFez(), seed=1, rough=True)
    drawn = np.array([twin.truth.zz[edge] for edge in twin.truth.edges])
    assert 3e3 <= drawn.min() < drawn.max() <= 14e3
    assert "no ZZ for 176 of its 176 edges" in twin.notes[0]
    assert twin.notes[0] in caplog.text


def test_the_smooth_twin_keeps_the_shots_of_its_seed():
    """A stopped run goes on with the twin that began it."""
    circuit = QuantumCircuit(5)
    circuit.sx([0, 1, 3])
    circuit.x([2, 4])
    for micros, gates in ((40.0, lambda: circuit.x(range(5))), (30.0, lambda: circuit.sx([0, 1, 4]))):
        circuit.barrier()
        circuit.delay(micros, unit="us")
        circuit.barrier()
        gates()
    circuit.measure_all()
    shots = DeviceTwin(FakeBelemV2(), seed=7).run([circuit], shots=5000).result()[0].data.meas.array
    assert hashlib.sha256(shots.tobytes()).hexdigest()[:16] == "b56360f71ed637d0"


def test_a_rough_twin_travels_to_another_process():
    twin = DeviceTwin(FakeBelemV2(), seed=1, rough=True)
    circuit = idle_circuit(twin.backend, "x1x", "y0x", 20)
    copy = pickle.loads(pickle.dumps(twin))
    np.testing.assert_array_equal(bits_of(copy, circuit, 200), bits_of(twin, circuit, 200))
