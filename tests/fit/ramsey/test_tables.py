"""Ramsey tables written from textbook formulas, and recorded ones."""

import numpy as np
import pytest

from qiskit_hamlearn import Dissipator, Model, analyze
from tests.recorded import recorded

TIMES = np.linspace(0, 100, 60)


@pytest.fixture(autouse=True)
def short_search(monkeypatch):
    """The search without beats can only fail on these tables, so it gets little time."""
    monkeypatch.setattr("qiskit_hamlearn.fit.initializers.multistart._EFFORT", 0.2)


def idle_model(terms, bound=0.5):
    kinds = Dissipator.relaxation, Dissipator.dephasing
    return Model(
        terms, bound=bound, dissipators=[k(q, bound=0.5) for q in range(len(terms[0])) for k in kinds]
    )


def fitted(tmp_path, curves, terms=("Z",)):
    """Each curve is the mean of an observable after a preparation, and is read with errors of 1% and 3%."""
    rng, lines = np.random.default_rng(1), ["time,prep,observable,expectation,shots"]
    for (prep, observable), means in curves.items():
        seen = 2 * rng.binomial(2000, (1.02 + 0.96 * means) / 2) / 2000 - 1
        lines += [f"{time},{prep},{observable},{mean},2000" for time, mean in zip(TIMES, seen, strict=True)]
    (tmp_path / "ramsey.csv").write_text("\n".join(lines))
    return analyze(tmp_path / "ramsey.csv", idle_model(terms))


def ramsey(coherence, *, thermal=0.0):
    relaxed = (1 - 2 * thermal) * (1 - np.exp(-TIMES / 50))
    along = {("0", "Z"): relaxed + np.exp(-TIMES / 50), ("1", "Z"): relaxed - np.exp(-TIMES / 50)}
    return {("+", "X"): coherence.real, ("+", "Y"): coherence.imag, **along}


def added(result):
    return {name for name in ("parity", "slow_noise", "excitation", "z_drift") if name in result.data}


PLAIN = np.exp(2j * 0.11 * TIMES - TIMES / 70)


def test_a_plain_curve_gets_no_effect(tmp_path):
    result = fitted(tmp_path, ramsey(PLAIN))
    assert not added(result)
    assert not result.warnings


@pytest.mark.parametrize(
    ("name", "size", "words", "curves"),
    [
        ("parity", 0.004, "charge parity", ramsey(PLAIN * np.cos(2 * np.pi * 0.004 * TIMES))),
        ("parity", 0.085, "charge parity", ramsey(PLAIN * np.cos(2 * np.pi * 0.085 * TIMES))),
        ("slow_noise", 0.005, "Gaussian", ramsey(PLAIN * np.exp(-((2 * np.pi * 0.005 * TIMES) ** 2) / 2))),
        ("excitation", 0.05 / 50, "thermal", ramsey(PLAIN, thermal=0.05)),
        ("z_drift", 0.004, "drift", ramsey(PLAIN * np.exp(2j * 0.004 * TIMES * (TIMES / 100 - 0.5)))),
    ],
)
def test_an_effect_is_added_and_named(tmp_path, name, size, words, curves):
    result = fitted(tmp_path, curves)
    assert added(result) == {name}
    assert abs(result.data[name][0] - size) < 4 * result.data[f"{name}_stds"][0] < size
    assert result.data.coeffs[0] == pytest.approx(0.11, abs=4 * result.data.stds[0])
    assert result.data.t2[0] == pytest.approx(70, abs=4 * result.data.t2_stds[0])
    assert len(result.warnings) == 1, result.warnings
    assert words in result.warnings[0]


def test_one_quadrature_takes_the_slower_frequency_for_the_beat_and_says_so(tmp_path):
    result = fitted(tmp_path, {("+", "X"): PLAIN.real * np.cos(2 * np.pi * 0.012 * TIMES)})
    assert abs(result.data.coeffs[0]) == pytest.approx(0.11, abs=0.001)
    assert "competing_minima" in {finding.code for finding in result.findings}


def test_beats_of_parity_and_of_a_neighbour_are_told_apart(tmp_path):
    shared = np.exp(-TIMES / 80) * np.cos(2 * 0.06 * TIMES)
    first = shared * np.exp(2j * 0.11 * TIMES) * np.cos(2 * np.pi * 0.035 * TIMES)
    second = shared * np.exp(-2j * 0.2 * TIMES) * np.cos(2 * np.pi * 0.006 * TIMES)
    means = {"IX": first.real, "IY": first.imag, "XI": second.real, "YI": second.imag}
    result = fitted(tmp_path, {("++", label): own for label, own in means.items()}, ("IZ", "ZI", "ZZ"))
    np.testing.assert_allclose(np.abs(result.data.coeffs), [0.11, 0.2, 0.06], atol=0.001)
    np.testing.assert_allclose(result.data.parity, [0.035, 0.006], atol=3e-4)


def test_recorded_charge_parity():
    """Measured by Shirizly, Misguich and Landa, arXiv:2308.01860."""
    path = recorded("charge_parity.csv")
    result = analyze(path, idle_model(["Z"], bound=1))
    assert abs(result.data.coeffs[0]) == pytest.approx(0.156, abs=0.002)
    assert result.data.parity[0] == pytest.approx(0.015, abs=5e-4)


def test_five_idle_qubits_get_exact_decay_though_the_model_has_none():
    rng = np.random.default_rng(2)
    fields, rates = rng.uniform(0.05, 0.2, 5), rng.uniform(0.01, 0.03, 5)
    coherences = np.exp(np.outer(2j * fields - rates, TIMES))
    means = np.stack([coherences.real, coherences.imag], axis=1).ravel()
    labels = ["I" * (4 - qubit) + letter + "I" * qubit for qubit in range(5) for letter in "XY"]
    table = {
        "time": np.tile(TIMES, 10),
        "prep": "+++++",
        "observable": np.repeat(labels, len(TIMES)),
        "mean": 2 * rng.binomial(2000, (1.02 + 0.96 * means) / 2) / 2000 - 1,
        "shots": 2000,
    }
    result = analyze(table, Model([label.replace("X", "Z") for label in labels[::2]], bound=0.3))
    (warning,) = result.warnings
    assert "`data.decay`" in warning
    assert (np.abs(result.data.coeffs - fields) < 4 * result.data.stds).all()
    np.testing.assert_allclose(result.data.decay @ [0.5, 1], rates, rtol=0.1)
