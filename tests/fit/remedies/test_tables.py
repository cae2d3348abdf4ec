from dataclasses import replace

import numpy as np
import pytest

from qiskit_hamlearn import Model, analyze
from qiskit_hamlearn.fit.data import Dataset
from qiskit_hamlearn.fit.posterior import Posterior
from qiskit_hamlearn.fit.remedies import conventions as slips
from qiskit_hamlearn.theory.theory import Theory
from tests.fit.search.laboratories import lattice
from tests.fit.search.tables import simulated_table
from tests.recorded import recorded

TIMES = np.linspace(0, 3, 16)
MODEL = Model(["Z"], bound=1.5)


def ramsey(change=lambda means: means, *, decay=0.0, shots=1000):
    times = np.tile(TIMES, 2)
    means = 0.94 * np.exp(-decay * times) * np.r_[np.cos(1.6 * TIMES), np.sin(1.6 * TIMES)]
    means = 2 * np.random.default_rng(0).binomial(shots, (1 + means) / 2) / shots - 1
    return {
        "time": times,
        "prep": "+",
        "observable": np.repeat(["X", "Y"], 16),
        "mean": change(means),
        "shots": shots,
    }


def test_faulty_rows_are_named_and_do_not_count():
    def spoil(means):
        means[[7, 30]] = 0.9, 0.0
        return means

    result = analyze(ramsey(spoil), MODEL)
    (warning,) = result.warnings
    assert "2 rows contradict" in warning
    assert "at time 1.4 (X from |+⟩), at time 2.8 (Y from |+⟩)" in warning
    assert result.record.settings.times[result.data.set_aside] == pytest.approx([1.4, 2.8])
    assert result.data.coeffs[0] == pytest.approx(0.8, abs=0.01)


def test_decay_is_fitted_and_its_late_rows_are_no_faults():
    result = analyze(ramsey(decay=0.4), MODEL)
    (warning,) = result.warnings
    assert "decay" in warning
    assert (len(result.data.rates), len(result.data.set_aside), result.data.decay.shape) == (0, 0, (1, 2))
    assert result.data.coeffs[0] == pytest.approx(0.8, abs=4 * result.data.stds[0])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda means: -means, "signs are flipped"),
        (lambda means: (1 - means) / 2, "populations of |1⟩"),
        (lambda means: (1 + means) / 2, "populations of |0⟩"),
        (lambda means: means / 2, "spin ½"),
    ],
)
def test_a_mistake_in_the_values_is_named(change, message):
    assert message in analyze(ramsey(change), MODEL).warnings[0]


def spare_the_search(monkeypatch):
    """No search can mend these tables."""
    monkeypatch.setattr("qiskit_hamlearn.fit.initializers.multistart._EFFORT", 0.01)


def test_a_reversed_order_of_qubits_is_named(monkeypatch):
    spare_the_search(monkeypatch)
    record = simulated_table(["IX", "ZX"], [0.4, 0.9], TIMES[:8], ["00", "10"], ["ZZ", "ZY"], seed=0)
    swapped = replace(record, bits=(record.bits >> 1) | (record.bits & 1) << 1)
    assert "reversed in the outcomes" in analyze(swapped, Model(["IX", "ZX"], bound=1)).warnings[0]
    assert "reversed in the whole table" in analyze(record, Model(["XI", "XZ"], bound=1)).warnings[0]


def test_a_flipped_z_alone_is_named(monkeypatch):
    spare_the_search(monkeypatch)
    record = simulated_table(["X", "Z"], [0.6, 0.4], TIMES[:8], ["0", "+"], ["X", "Y", "Z"], seed=0)
    along_z = np.repeat(record.settings.bases[:, 0] == 3, record.settings.shots)
    flipped = replace(record, bits=record.bits ^ along_z[:, None].astype(np.uint8))
    assert "sign of Z is flipped" in analyze(flipped, Model(["X", "Z"], bound=1)).warnings[0]


def test_on_many_qubits_the_first_readings_name_a_slip():
    record, model, _ = lattice(0, times=np.arange(3) / 10)

    def said(table):
        data = Dataset.of(table, model)
        fit = Posterior(data, Theory(data.scene(model)), None, 0.0, verdict=True)
        vars(fit)["_gross"] = True, None
        diagnosed = slips.flipped_outcomes(fit, None)
        return diagnosed.findings[0].message if diagnosed else ""

    assert "populations of |1⟩" in said(replace(record, means=(1 - record.means) / 2))
    assert "signs are flipped" in said(replace(record, means=-record.means))
    assert not said(record)


def test_recorded_ramsey_curves_with_faulty_rows():
    path = recorded("ramsey_zz.csv")
    result = analyze(path, Model(["IZ", "ZI", "ZZ"], bound=1))
    assert abs(result.data.coeffs[2]) * 4e3 / (2 * np.pi) == pytest.approx(304.8, abs=2)
    assert result.record.settings.times[result.data.set_aside].tolist() == [0] * 8
    assert "8 rows contradict" in result.warnings[0]
