"""Runs with echoes, on simulators whose flaws the plain model lacks."""

from dataclasses import replace

import numpy as np
import pytest
from qiskit_ibm_runtime.fake_provider import FakeBoston

from qiskit_hamlearn import DeviceTwin, HamiltonianLearner, IdleEvolution, Model, analyze, models
from qiskit_hamlearn.cli.backends import twin_truth
from qiskit_hamlearn.report.chip import chip_of
from qiskit_hamlearn.simulators.twin.drift import Walk
from tests.idle_oracle import DenseDevice, rough_chain

QUBITS = list(range(20, 30))


@pytest.fixture(scope="module")
def boston():
    return FakeBoston()


def learn(sampler, backend, qubits, shots=20_000):
    pub = IdleEvolution(backend, qubits), models.idle(backend, qubits)
    return HamiltonianLearner(sampler, seed=1).run([pub], shots=shots).result()[0]


def pulls(result, twin):
    true = list(twin_truth(twin, result.model, result.record.layout).values())
    return (result.data.coeffs - true) / result.data.stds


@pytest.fixture(scope="module")
def healthy(boston):
    twin = DeviceTwin(boston, seed=1, rough=True)
    twin.truth.parity[23] = 85e3
    return twin, learn(twin, boston, QUBITS)


def test_a_chain_in_the_dense_simulator(boston):
    flaws = rough_chain(boston, 1)
    result = learn(DenseDevice(flaws, boston.dt, 2), boston, range(6))
    errors = result.data.coeffs - [flaws.coefficient(support) for support in result.model.supports]
    assert np.abs(errors / result.data.stds).max() < 3.5
    assert np.median(result.data.stds[6:]) * 2 / np.pi < 130
    assert not result.warnings


def test_a_healthy_chip_gives_its_figures_and_no_warning(healthy):
    twin, result = healthy
    assert not (result.warnings or result.data.marked_qubits or result.data.marked_edges)
    assert 0.5 < np.sqrt(np.mean(pulls(result, twin) ** 2)) < 1.4
    chip, truth = chip_of(result), twin.truth
    decay, noise = 1 / truth.t2, 2 * np.pi * truth.slow_noise
    ramsey = np.array([np.roots([s**2 / 2, d, -1]).max() for d, s in zip(decay, noise, strict=True)])
    for found, true in (
        (chip.t1, 1e6 * truth.t1),
        (chip.t2, 1e6 * truth.t2),
        (chip.t2_ramsey, 1e6 * ramsey),
        (chip.parity, truth.parity / 1e3),
        (chip.thermal, 100 * truth.thermal_population),
    ):
        learned, stds, _ = np.array([found[qubit] for qubit in QUBITS]).T
        assert np.count_nonzero(np.abs(learned - true[QUBITS]) < 3 * stds) >= 8
    assert chip.parity[23].std < 0.3
    assert np.median([value.std / value.learned for value in chip.t2.values()]) < 0.1


def test_an_exported_table_gives_the_same_errors(healthy, tmp_path):
    """A table sorts the shots, and their order must not pass for drift."""
    _, result = healthy
    result.record.to_table(tmp_path / "run.csv")
    again = analyze(tmp_path / "run.csv")
    np.testing.assert_allclose(again.data.stds, result.data.stds, rtol=1e-6)
    assert not again.warnings


@pytest.mark.parametrize("fault", ["inverted for a while", "stuck at 0"])
def test_one_bad_qubit_is_marked_and_spoils_no_other(healthy, fault):
    twin, sound = healthy
    record = sound.record
    bits = np.unpackbits(record.bits, axis=1, bitorder="little")
    times = np.repeat(record.settings.times, record.settings.shots)
    if fault == "stuck at 0":
        bits[times > 0, 5] = 0
    else:
        bits[(times > 60e-6) & (times < 150e-6), 5] ^= 1
    result = analyze(replace(record, bits=np.packbits(bits, axis=1, bitorder="little")))
    assert list(chip_of(result).marked) == [25]
    assert "physical qubit 25." in result.warnings[0]
    others = np.array([support != (5,) for support in result.model.supports])
    assert np.abs(pulls(result, twin))[others].max() < 3.5
    assert (result.data.stds < 2.5 * sound.data.stds)[others].all()


def test_an_edge_whose_zz_is_not_constant_is_marked(healthy, boston):
    _, sound = healthy
    changed = DeviceTwin(boston, seed=1, rough=True)
    changed.truth.parity[23] = 85e3
    changed.truth.zz[[26, 27], [27, 26]] += 6e3
    record, other = sound.record, learn(changed, boston, QUBITS).record
    late = np.repeat(record.settings.times > 150e-6, record.settings.shots)
    result = analyze(replace(record, bits=np.where(late[:, None], other.bits, record.bits)))
    assert list(chip_of(result).marked_edges) == [(26, 27)]
    assert any("edge 26-27" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    "path", [lambda done: 12e3 * (done > 0.5), lambda done: 25e3 * done], ids=["jump", "ramp"]
)
def test_one_restless_qubit_is_marked_and_its_error_bar_holds_the_move(boston, monkeypatch, path):
    """The path is fixed, since a random walk may make most of its way before the first chunk ends."""
    walked = Walk.at
    monkeypatch.setattr(
        Walk, "at", lambda walk, done, qubits: walked(walk, done, qubits) + np.outer(path(done), qubits == 24)
    )
    twin = DeviceTwin(boston, seed=2, rough=True)
    result = learn(twin, boston, QUBITS)
    assert chip_of(result).marked == {24: "its frequency moved during the run"}
    assert np.abs(pulls(result, twin)).max() < 4
    assert np.median(result.data.drift) < 400 and result.data.drift[4] > 3000


def test_uncoupled_qubits_get_their_t1(boston):
    twin, qubits = DeviceTwin(boston, seed=1, rough=True), [0, 5, 10]
    result = learn(twin, boston, qubits)
    np.testing.assert_allclose(result.data.t1, twin.t1[qubits], rtol=0.15)
    assert not result.warnings


def without(model, term):
    kept = np.array(model.terms) != term
    return Model(
        np.array(model.terms)[kept].tolist(), bound=model.bounds[kept], dissipators=model.dissipators
    )


@pytest.mark.parametrize("zz", [0, 1e3, 8e3])
def test_a_coupling_that_the_model_lacks_does_not_pass_for_a_detuning(boston, zz):
    """Qubit 2 relaxes within 17 µs, and from then on its ZZ only shifts qubit 3."""
    twin, qubits = DeviceTwin(boston, seed=3, rough=True), [2, 3]
    twin.truth.zz[qubits, qubits[::-1]] = zz
    model = without(models.idle(boston, qubits), "ZZ")
    result = (
        HamiltonianLearner(twin, seed=3).run([(IdleEvolution(boston, qubits), model)], shots=9000).result()[0]
    )
    true = {"IZ": 0.0, "ZI": 0.0}
    for _, on, value in twin.truth.hamiltonian().to_sparse_list():
        if len(inside := set(on) & set(qubits)) == 1:
            true["IZ" if inside == {2} else "ZI"] += value.real
    errors = np.abs(result.data.coeffs - list(true.values()))
    assert (errors < 4 * np.hypot(result.data.stds, result.data.bias)).all()
    if zz != 1e3:  # That one is at the edge of what these shots can tell.
        assert list(result.missing_terms) == ["ZZ"] * (zz > 0) and bool(result.warnings) == (zz > 0)


def test_a_coupling_is_named_when_a_smaller_model_reads_the_same_shots(healthy):
    _, sound = healthy
    term = sound.model.terms[-1]
    assert list(analyze(sound.record, without(sound.model, term)).missing_terms) == [term]


@pytest.mark.parametrize(("seed", "hertz"), [(1, 0), (2, 0), (3, 0), (4, 4e3)])
def test_tied_detunings_find_their_branch_and_are_tested(boston, seed, hertz):
    """Parity turns the long Ramsey curves over, so only a scan finds the branch."""
    twin, qubits = DeviceTwin(boston, seed=seed, rough=True), [20, 21]
    free = models.idle(boston, qubits)
    first, second, _ = twin_truth(twin, free, qubits).values()
    twin.truth.detuning[21] += (second - first) / np.pi + hertz
    twin.hamiltonian = twin.truth.hamiltonian()
    tied = Model(free.terms, bound=free.bounds, dissipators=free.dissipators, shared=[free.terms[:2]])
    result = (
        HamiltonianLearner(twin, seed=4).run([(IdleEvolution(boston, qubits), tied)], shots=9000).result()[0]
    )
    if hertz:
        widening = np.hypot(1, result.data.bias / result.data.stds)
        assert result.warnings or np.abs(pulls(result, twin) / widening).max() < 4
    else:
        assert not result.warnings and np.abs(pulls(result, twin)).max() < 4
