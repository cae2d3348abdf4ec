import numpy as np
import pytest

from qiskit_hamlearn import Dissipator, Model, analyze
from qiskit_hamlearn.fit.initializers import multistart as search
from tests.fit.search.tables import CROSS_RESONANCE, simulated_table
from tests.recorded import recorded

SHAPE = np.array([-0.6, -0.2, -0.04, 0.9, 0.2, 0.05])
RABI = (["00", "10"], ["IX", "IY", "IZ"])


def doubt(result):
    return next((warning for warning in result.warnings if "equally well" in warning), "")


def assert_recovered(result, coeffs):
    stds = result.data.stds[: len(coeffs)]
    assert (stds < 0.05 * np.abs(coeffs).max()).all()
    assert (np.abs(result.data.coeffs[: len(coeffs)] - coeffs) < 4 * stds).all()


@pytest.mark.parametrize(("size", "first", "offset"), [(3, 0.1, 0), (14, 0.6, 0), (8, 0.1, 0.06), (8, 0, 0)])
def test_late_first_times_and_offsets(size, first, offset):
    times = np.linspace(first, first + 0.5, 40)
    record = simulated_table(CROSS_RESONANCE, size * SHAPE, times, *RABI, seed=1, offset=offset)
    result = analyze(record, Model([*CROSS_RESONANCE, "ZI"], bound=15))
    assert_recovered(result, size * SHAPE)
    assert result.data.time_offset == pytest.approx(offset, abs=0.002 * bool(offset))
    (warning,) = result.warnings
    assert "cannot determine ZI" in warning


def test_a_zero_width_pulse_may_still_have_edges():
    times = np.linspace(0, 3, 16)
    record = simulated_table(["X"], [1.3], times + 0.2, ["0"], ["Y", "Z"], seed=2)
    record.settings.times[:] = np.repeat(times, 2)
    result = analyze(record, Model(["X"], bound=2))
    assert_recovered(result, [1.3])
    assert (result.data.time_offset, result.warnings) == (pytest.approx(0.2, abs=0.02), [])


def test_a_sign_that_cannot_be_seen_is_named():
    times = np.linspace(0.5, 4, 20)
    record = simulated_table(["IX", "XI"], [-1.1, -0.7], times, ["00"], ["ZZ", "YZ"], seed=3)
    result = analyze(record, Model(["IX", "XI"], bound=2))
    assert_recovered(result, [1.1, -0.7])
    assert "signs of IX: another has IX = -1.1" in doubt(result)


@pytest.mark.parametrize(("bound", "ambiguous"), [(1.5, False), (4, True)])
def test_an_alias_counts_only_within_the_bound(bound, ambiguous):
    record = simulated_table(["Z"], [0.4], np.arange(1.0, 20), ["+"], ["X", "Y"], seed=4)
    result = analyze(record, Model(["Z"], bound=bound))
    assert_recovered(result, [0.4])
    assert ("values of Z" in doubt(result)) == ambiguous


def test_a_frequency_fitted_to_noise_is_not_passed_off_as_known():
    record = simulated_table(["X", "Z"], [0, 0], np.linspace(0.1, 0.6, 30), ["0"], ["X", "Y", "Z"], seed=8)
    assert any(" Z" in warning for warning in analyze(record, Model(["X", "Z"], bound=15)).warnings)


def test_a_faint_drive_shows_readout_errors_and_no_offset():
    coeffs = [0.1, 0, 0.3, 0.15, 0, -0.2]
    record = simulated_table(CROSS_RESONANCE, coeffs, np.linspace(0.1, 0.6, 40), *RABI, seed=2)
    data = analyze(record, Model(CROSS_RESONANCE, bound=15)).data
    assert data.time_offset == 0
    assert data.reduced_chi2 < 1.3


def test_a_bound_that_is_too_small_gives_the_right_value_and_a_warning():
    record = simulated_table(["Z"], [1.6], 2 + np.arange(20) ** 1.2 / 10, ["+"], ["X", "Y"], seed=5)
    result = analyze(record, Model(["Z"], bound=1))
    assert_recovered(result, [1.6])
    assert "bound_widened" in {finding.code for finding in result.findings}


def test_a_search_that_was_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(search, "_EFFORT", 0.01)
    record = simulated_table(CROSS_RESONANCE, 10 * SHAPE, np.linspace(1, 1.5, 20), *RABI, seed=6)
    warnings = analyze(record, Model(CROSS_RESONANCE, bound=15)).warnings
    assert any("too large for a full search" in warning for warning in warnings)


def test_an_exported_table_gives_the_same_result(tmp_path):
    record = simulated_table(["X", "Z"], [0.9, -0.4], np.linspace(2, 5, 12), ["0", "+"], ["X", "Y"], seed=7)
    record.to_table(tmp_path / "table.csv")
    first, second = (
        analyze(source, Model(["X", "Z"], bound=1)) for source in (record, tmp_path / "table.csv")
    )
    assert_recovered(first, [0.9, -0.4])
    np.testing.assert_array_equal(
        [first.data.coeffs, first.data.stds], [second.data.coeffs, second.data.stds]
    )


def test_recorded_cross_resonance():
    """The reference is the estimate of Dutt et al., Phys. Rev. Research 5, 033060."""
    result = analyze(recorded("cross_resonance.csv"), Model([*CROSS_RESONANCE, "ZI"], bound=15))
    np.testing.assert_allclose(result.data.coeffs[:6], [-4.568, -1.465, -0.29, 6.5, 1.391, 0.414], atol=0.12)
    assert np.isinf(result.data.stds).tolist() == [False] * 6 + [True]
    assert not doubt(result)


def test_recorded_idle_qubits():
    """The reference is the separate calibration of Shirizly et al., arXiv:2308.01860."""
    noise = [kind(q, bound=0.5) for q in range(3) for kind in (Dissipator.relaxation, Dissipator.dephasing)]
    model = Model(["IIZ", "IZI", "ZII", "IZZ", "ZZI"], bound=0.5, dissipators=noise)
    result = analyze(recorded("idle_three_qubits.csv"), model)
    np.testing.assert_allclose(np.abs(result.data.coeffs[3:]), [0.1239, 0.0962], rtol=0.04)
    assert result.data.reduced_chi2 < 1.3
    np.testing.assert_allclose(result.data.parity, [3.31e-3, 2.25e-3, 5.75e-3], atol=0.6e-3)
    assert "charge parity" in result.warnings[0]
