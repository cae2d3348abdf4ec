"""Curve tables that qiskit-experiments itself has made, from circuits whose outcomes Qiskit computes."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector
from qiskit_experiments.framework import ExperimentData
from qiskit_experiments.library import RamseyXY, T2Hahn, T2Ramsey

from qiskit_hamlearn import Model, analyze
from qiskit_hamlearn.records.tables.read import read_table

THETA, SHOTS = 3e5, 500
DELAYS = np.linspace(1e-7, 1e-5, 15)


def analysed(experiment):
    """Return the curve data of a qubit with H = θ Z, and each circuit's count of 1."""
    rng, data, ones = np.random.default_rng(0), ExperimentData(experiment=experiment), []
    for circuit in experiment.circuits():
        real = QuantumCircuit(1)
        for item in circuit.data:
            if item.name == "delay":
                real.rz(2 * THETA * item.params[0], 0)
            elif item.name != "measure":
                real.append(item.operation, [0])
        ones.append(int(rng.binomial(SHOTS, min(Statevector(real).probabilities()[1], 1))))
        counts = {"0": SHOTS - ones[-1], "1": ones[-1]}
        data.add_data({"counts": counts, "shots": SHOTS, "metadata": circuit.metadata})
    experiment.analysis.set_options(plot=False)
    return experiment.analysis.run(data).block_for_results().artifacts("curve_data"), np.array(ones)


@pytest.fixture(scope="module")
def ramsey():
    return analysed(RamseyXY([0], delays=DELAYS, osc_freq=0))[0]


def test_a_ramsey_table_gives_the_detuning_with_its_sign(ramsey):
    result = analyze(ramsey.data, Model(["Z"], bound=1), time_unit="us")
    assert result.data.coeffs[0] == pytest.approx(THETA / 1e6, abs=5 * result.data.stds[0])
    assert result.data.stds[0] < 0.005
    assert "osc_freq" in result.record.notes[0]


def test_only_the_raw_rows_count_however_the_table_is_kept(ramsey, tmp_path):
    frame, expected = ramsey.data.dataframe, read_table(ramsey.data)
    assert set(frame.category) >= {"raw", "formatted", "fitted"}
    frame.to_csv(tmp_path / "curve.csv")
    for source in (ramsey, frame, tmp_path / "curve.csv", frame[frame.category != "raw"]):
        record = read_table(source)
        assert (record.shots, record.process.unit, len(record.notes)) == (30 * SHOTS, "s", 1)
        assert record.means == pytest.approx(expected.means)
    with pytest.raises(ValueError, match="'raw' rows"):
        read_table(frame[frame.category == "fitted"])


def test_what_the_table_does_not_say_is_asked_for_or_named(ramsey):
    other = ramsey.data.dataframe.assign(analysis="OscillationAnalysis")
    with pytest.raises(ValueError, match="Add the columns 'prep' and 'basis'"):
        read_table(other)
    notes = " ".join(read_table(other.assign(prep="0", basis="Z")).notes)
    assert "'yval' for the probability of 1" in notes
    assert "'series_name'" in notes


def test_the_counts_come_back_whichever_outcome_the_analysis_follows():
    table, ones = analysed(T2Ramsey([0], DELAYS))
    assert read_table(table).means == pytest.approx(1 - 2 * ones / SHOTS)
    table, ones = analysed(T2Hahn([0], DELAYS))
    assert read_table(table.data.dataframe.assign(prep="0")).means == pytest.approx(1 - 2 * ones / SHOTS)
