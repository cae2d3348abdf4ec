"""Tables of more than a few qubits, from no starting guess. benchmarks/many_qubits.py has the full sizes."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qiskit_hamlearn import Dissipator, Model, analyze, models
from qiskit_hamlearn.fit.data import Dataset
from qiskit_hamlearn.fit.initializers import multistart as search
from qiskit_hamlearn.fit.remedies import decay
from qiskit_hamlearn.fit.search import finalists, pool
from qiskit_hamlearn.fit.search.curves import Curves
from qiskit_hamlearn.fit.search.landscape import Landscape
from qiskit_hamlearn.fit.search.signs import Signs
from qiskit_hamlearn.fit.search.space import Space
from qiskit_hamlearn.theory.effects.fading import Fading
from qiskit_hamlearn.theory.effects.readout import Readout
from qiskit_hamlearn.theory.theory import Theory
from qiskit_hamlearn.theory.whitening import plain_whitening
from tests.fit.search.laboratories import atoms, counts, decohered, flip_flops, ions, lattice
from tests.recorded import recorded


@pytest.fixture(autouse=True)
def brief(monkeypatch):
    monkeypatch.setattr(search, "_GUIDED_EFFORT", 1.5)
    monkeypatch.setattr(pool, "_WORK_NEARBY", 0.5)
    monkeypatch.setattr(finalists, "_SECONDS_FOR_FINALISTS", 0.5)


def said(result, words):
    return next((warning for warning in result.warnings if words in warning), "")


def assert_true(result, coeffs, chosen=slice(None), *, within):
    data = result.data
    assert (data.stds[chosen] < within).all()
    assert (np.abs(data.coeffs - coeffs)[chosen] < 4 * data.stds[chosen]).all()


def test_random_axes_give_all_couplings_and_the_differences_of_the_fields():
    record, model, coeffs = ions(0, width=5, bases=40)
    result = analyze(record, model)
    assert_true(result, coeffs, slice(-5), within=0.01)
    assert np.isinf(result.data.stds[-5:]).all()
    assert "sum of IIIIZ, IIIZI, IIZII, IZIII, ZIIII is undetermined" in said(result, "differences")
    errors = result.data.coeffs[-5:] - (coeffs[-5:] - coeffs[-5:].mean())
    assert (np.abs(errors) < 4 * result.data.constrained_stds[-5:]).all()
    assert result.data.constrained_stds.max() < 0.01
    assert not said(result, "equally well")


def test_the_search_with_the_effort_that_users_get(monkeypatch):
    monkeypatch.undo()
    record, model, coeffs = ions(7, width=4, bases=40)
    result = analyze(record, model)
    assert_true(result, coeffs, slice(-4), within=0.01)
    assert not said(result, "does not explain")


def test_a_blockade_whose_energies_are_known_to_a_tenth():
    record, model, coeffs = atoms(1, width=4)
    result = analyze(record, model)
    assert_true(result, coeffs, slice(4), within=0.02)
    assert_true(result, coeffs, within=10)
    assert "of IIIX, IIXI, IXII, XIII" in said(result, "equally well")
    assert not said(result, "does not explain")


@pytest.mark.parametrize(("width", "seed"), [(4, 6), (4, 13), (5, 21)])
def test_the_error_bars_hold_the_ripples_of_a_faint_beat(width, seed):
    """In these tables, the best minimum of the rough search is 3.5 to 4.2σ off."""
    record, model, coeffs = atoms(seed, width=width)
    data = analyze(record, model).data
    assert (np.abs(np.abs(data.coeffs) - np.abs(coeffs)) < 3 * data.stds).all()
    assert data.stds[:width].max() < 0.02


def test_populations_that_start_late_give_positive_couplings_and_name_the_signs():
    record, model, coeffs = lattice(2, side=2, times=np.linspace(4, 15, 45), field_bound=0)
    result = analyze(record, model)
    assert_true(result, coeffs, within=0.02)
    assert said(result, "differ in the signs of")
    assert not said(result, "does not explain")


def test_long_range_couplings_are_found_though_the_first_time_is_late():
    record, model, coeffs = ions(1, width=6, bases=40, times=(0, 4, 6, 10, 16, 20))
    result = analyze(record, model)
    assert_true(result, coeffs, slice(-6), within=0.01)
    assert not said(result, "does not explain")


def test_a_time_offset_is_found_though_the_table_has_a_time_zero():
    times = np.arange(6)
    record, model, coeffs = ions(3, width=5, bases=60, times=times + 0.25)
    result = analyze(replace(record, settings=replace(record.settings, times=times.repeat(60))), model)
    assert result.data.time_offset == pytest.approx(0.25, abs=0.05)
    assert_true(result, coeffs, slice(-5), within=0.01)
    assert not said(result, "does not explain")


def test_a_nominal_value_settles_the_signs():
    record, model, coeffs = lattice(3, side=2, field_bound=0)
    nominal = np.where(coeffs > 0.2, -0.5, 0.06)
    result = analyze(
        record, Model(model.terms, bound=np.abs(nominal) * 0.9, nominal=nominal, shared=model.shared)
    )
    assert_true(result, np.sign(nominal) * coeffs, within=0.02)
    assert result.warnings == []


@pytest.fixture(scope="module")
def square():
    record, model, _ = lattice(0, side=2, times=np.arange(1.0, 5))
    data = Dataset.of(record, model)
    space = Space(Theory(data.scene(model)), data, guided=True)
    landscape = Landscape(space, Curves.of(data))
    return space, landscape, Signs.find(space, landscape.ideal_means)


@settings(max_examples=15, deadline=None)
@given(st.integers(0, 2**32 - 1))
def test_all_copies_have_one_standard_form_and_the_same_readings(square, seed):
    space, landscape, signs = square
    rng = np.random.default_rng(seed)
    point = space.point(space.bounds * rng.uniform(-1, 1, len(space.bounds)))
    copy = point * np.prod([each ** rng.integers(2) for each in signs.copies(point)], axis=0)
    assert len(signs.copies(point)) >= 4
    np.testing.assert_array_equal(copy * signs.standard(copy), point * signs.standard(point))
    np.testing.assert_allclose(landscape.ideal_means(copy), landscape.ideal_means(point), atol=1e-5)


def decaying(times):
    return decohered(ions(4, width=5, bases=1, times=times), 4, relaxation=0.02, dephasing=0.05)


def test_decoherence_is_fitted_though_it_misleads_the_first_search():
    record, model, coeffs = decaying(np.arange(41) / 2)
    result = analyze(record, model)
    assert said(result, "`data.decay`")
    assert not said(result, "does not explain")
    assert_true(result, coeffs, slice(-5), within=0.03)
    assert result.data.decay[:, 0].mean() == pytest.approx(0.02, rel=0.3)


def test_decoherence_too_large_for_a_density_matrix_is_approximated(monkeypatch):
    monkeypatch.setattr(decay, "_TIME_SHARE", 0.0)
    record, free, coeffs = decaying(np.arange(31) / 3)
    model = Model(free.terms, bound=0.1, nominal=np.round(coeffs, 1), shared=free.shared)
    result = analyze(record, model)
    assert "only approximates" in said(result, "`data.fading`")
    np.testing.assert_allclose(result.data.coeffs[:-5], coeffs[:-5], atol=0.04)


def test_the_derivatives_of_fading():
    record, model, _ = ions(5, width=4, bases=3)
    data = Dataset.of(record, model)
    theory, readings = Theory(data.scene(model), [Fading, Readout]), data.window(9).readings
    parameters, direction = np.random.default_rng(5).uniform(0.02, 0.2, (2, theory.layout.size))
    ahead, here = (theory.forecast(parameters + s * direction, readings, tolerance=1e-9) for s in (1e-7, 0))
    slopes = here.jacobian(plain_whitening(readings)) @ direction / np.sqrt(readings.shots)
    np.testing.assert_allclose(slopes, (ahead.means - here.means) / 1e-7, atol=1e-4)


def test_times_that_would_take_too_long_are_left_out_with_a_warning(monkeypatch):
    monkeypatch.setattr(Theory, "seconds", lambda _, settings, __: 2 * settings.times.max())
    record, model, coeffs = ions(6, width=5, bases=40)
    result = analyze(record, model)
    assert "after time 3" in said(result, "left out the data")
    assert_true(result, coeffs, slice(-5), within=0.02)


@pytest.mark.parametrize(
    ("width", "change", "way_out"),
    [
        (20, {}, "fewer qubits"),
        (10, {"dissipators": [Dissipator.dephasing(0, bound=0.1)]}, "leave out the dissipators"),
        (16, {"shared": []}, "tie each XX to its YY"),
    ],
)
def test_a_table_that_is_too_large_is_refused(width, change, way_out):
    ready, rng, bits = models.long_range_xy(width, bound=1), np.random.default_rng(0), np.arange(width) % 2
    record = counts([np.ones(1)] * 3, bits, np.arange(1.0, 4), rng, shots=100)
    record = replace(
        record, bits=np.packbits(rng.random((300, width)) < 0.4 + 0.2 * bits, 1, bitorder="little")
    )
    with pytest.raises(ValueError, match=f"too large.*14 qubits, or 7 with dissipators.*{way_out}"):
        analyze(record, Model(ready.terms, bound=0.5, **{"shared": ready.shared, **change}))


def test_recorded_ten_ions(monkeypatch):
    """The reference is the couplings that Brydges et al., Science 364, 260, calculate."""
    monkeypatch.undo()
    pairs = list(combinations(range(10), 2))
    result = analyze(recorded("ten_ions.csv.gz"), flip_flops(10, pairs, np.ones(45), 1.0))
    neighbours = [2 * pairs.index((qubit, qubit + 1)) for qubit in range(9)]
    authors = [0.182, 0.203, 0.209, 0.208, 0.206, 0.204, 0.202, 0.198, 0.181]
    np.testing.assert_allclose(result.data.coeffs[neighbours], authors, rtol=0.1)
    assert said(result, "The sum of")
