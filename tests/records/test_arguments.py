import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator, Pauli, SparsePauliOp, Statevector

from qiskit_hamlearn import LayerEvolution, Model, Record, TrotterEvolution, analyze, progress
from qiskit_hamlearn.records.arguments import record_for

MODEL = Model(["X"], bound=2)
TIMES = np.linspace(0, 4, 21)
ERRORS = 0.03, 0.12


def rabi(seed=0, shots=2000):
    excited = np.sin(0.8 * TIMES) ** 2
    read = ERRORS[0] + (1 - sum(ERRORS)) * excited
    ones = np.random.default_rng(seed).binomial(shots, read)
    return {"time (us)": TIMES, "prep": "0", "P1": ones / shots, "shots": shots}


def test_known_readout_errors_are_held(tmp_path):
    right = analyze(rabi(), MODEL, readout=[ERRORS])
    assert right.data.readout.tolist() == [list(ERRORS)]
    assert right.data.reduced_chi2 < 1.6
    assert analyze(rabi(), MODEL, readout=[ERRORS[::-1]]).data.reduced_chi2 > 20
    right.record.save(tmp_path / "run")
    assert Record.load(tmp_path / "run").known_readout.tolist() == [list(ERRORS)]


def test_the_unit_is_that_of_the_model_the_result_and_the_longest_time():
    table = rabi()
    table["P1"][TIMES > 2.1] = 0.5
    result = analyze(table, Model(["X"], bound=2e-3), time_unit="ns", max_time=2000)
    assert (result.metadata["time_unit"], result.record.settings.times.max()) == ("ns", 2000)
    assert abs(result.data.coeffs[0]) == pytest.approx(0.8e-3, abs=4 * result.data.stds[0])
    assert result.data.stds[0] < 1e-5


def test_stated_errors_are_the_weights():
    rng = np.random.default_rng(1)
    stds = rng.choice([0.02, 0.2], len(TIMES))
    table = {"t": TIMES, "prep": "0", "Z": 0.9 * np.cos(1.6 * TIMES) + rng.normal(0, stds), "Z_err": stds}
    result = analyze(table, MODEL, readout=0.05)
    slopes = 1.8 * TIMES * np.sin(1.6 * TIMES)
    assert result.data.stds[0] == pytest.approx(np.sum((slopes / stds) ** 2) ** -0.5, rel=0.25)
    assert abs(result.data.coeffs[0]) == pytest.approx(0.8, abs=4 * result.data.stds[0])


def rows_of(circuits):
    """Return sampled expectations after each circuit, which comes with the cells that describe it."""
    rng = np.random.default_rng(2)
    return [
        cells | {"prep": prep, "observable": label, "expectation": 1 - ones / 1000, "shots": 2000}
        for cells, circuit in circuits
        for prep in ("0+", "r0")
        for state in [Statevector.from_label(prep).evolve(Operator(circuit))]
        for label in ("IX", "IY", "IZ", "XI", "YI", "ZI")
        for ones in [rng.binomial(2000, np.clip(1 - state.expectation_value(Pauli(label)).real, 0, 2) / 2)]
    ]


def layer_of(zz, x):
    layer = QuantumCircuit(2)
    layer.rzz(2 * zz, 0, 1)
    layer.rx(2 * x, 0)
    return layer


def test_a_table_of_layers(tmp_path):
    table = rows_of(({"depth": n}, layer_of(0.5, -0.7).power(n)) for n in range(5))
    result = analyze(table, Model(["ZZ", "IX"], bound=1), evolution=LayerEvolution(layer_of(0.45, -0.6)))
    np.testing.assert_allclose(result.data.coeffs, [0.5, -0.7], atol=0.01)
    assert (result.metadata["time_unit"], result.data.reduced_chi2 < 1.5) == ("layer", True)
    result.record.save(tmp_path / "run")
    assert Record.load(tmp_path / "run").process.imported


def test_a_column_gives_each_row_its_trotter_steps():
    evolution = TrotterEvolution(SparsePauliOp(["ZZ", "IX"], [0.5, -0.7]), steps=1)
    table = rows_of(({"time": n / 2, "steps": n}, evolution.circuit(0.5).power(n)) for n in range(1, 5))
    result = analyze(table, Model(["ZZ", "IX"], bound=1), evolution=evolution)
    np.testing.assert_allclose(result.data.coeffs, [0.5, -0.7], atol=0.02)
    assert result.warnings == []


ONE_GATE = QuantumCircuit(1)
ONE_GATE.rx(0.3, 0)
UNITLESS = {"time": [1, 1.5], "prep": "0", "P1": 0.5, "shots": 9}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"readout": -0.1}, "from 0 to 1"),
        ({"readout": 0.97}, "not the fidelities"),
        ({"readout": (0.01, 0.03)}, r"for 2 qubits.*\[\(0.01, 0.03\)\]"),
        ({"readout": "low"}, "one for each qubit"),
        ({"max_time": float("nan")}, "positive number"),
        ({"max_time": 0.5}, "first time above 0 is 1"),
        ({"time_unit": "MHz"}, "one of s, ms"),
        ({"evolution": LayerEvolution(ONE_GATE)}, "time 1.5, which the evolution cannot run"),
        ({"evolution": LayerEvolution(layer_of(1, 1))}, "has 2 qubits, but the data have 1"),
        ({"evolution": LayerEvolution(ONE_GATE), "model": Model(["Z"], bound=1)}, "X, which the model lacks"),
        ({"evolution": LayerEvolution(ONE_GATE), "time_unit": "us"}, "counts time in layers"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        record_for(UNITLESS, **{"model": MODEL} | options)


def test_counts_are_cut_with_their_settings():
    rows = [{"time": t, "prep": "0", "counts": {"0": 5 - t, "1": t}} for t in (3, 1, 2)]
    assert record_for(rows, MODEL, max_time=2).parities([(0,)]).ravel().tolist() == pytest.approx([0.6, 0.2])


def test_a_long_wait_shows_the_latest_note(monkeypatch, capsys):
    with progress.on_standard_error("Reading"):
        progress.note("Searching")
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0.001)
    seen = ""
    with progress.on_standard_error("Reading"):
        progress.note("Searching")
        while "Searching" not in seen:
            seen += capsys.readouterr().err
    assert capsys.readouterr().out == ""
