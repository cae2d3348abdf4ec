import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial import chebyshev, polynomial

from qiskit_hamlearn.slopes.polynomial import chebyshev_nodes, shot_fractions, slope_weights


@pytest.mark.parametrize("count", [2, 3, 6, 11])
def test_nodes_are_the_roots_of_the_chebyshev_polynomial_unlike_the_printed_ones(count):
    roots = 2 * chebyshev_nodes(count, 0.7) / 0.7 - 1
    np.testing.assert_allclose(roots, chebyshev.chebroots([0] * count + [1]), atol=1e-12)
    printed = -np.cos((2 * np.arange(1, count + 1) - 1) * np.pi / count)
    assert len(np.unique(printed.round(9))) < count


@pytest.mark.parametrize("count", [2, 5, 9])
def test_weights_are_those_of_algorithm_1(count):
    times = chebyshev_nodes(count, 0.3)
    z, m = 2 * times / 0.3 - 1, np.arange(1, count)[:, None]
    algorithm = -2 / 0.3 * ((-1.0) ** m * m**2 * 2 / count * np.cos(m * np.arccos(z))).sum(axis=0)
    np.testing.assert_allclose(slope_weights(times), algorithm, rtol=1e-9)


@given(st.lists(st.floats(-2, 2), min_size=2, max_size=9), st.integers(0, 3), st.booleans(), st.floats(-9, 1))
def test_weights_give_the_slope_of_any_polynomial(coeffs, spare, through_origin, log_scale):
    coeffs[0] *= not through_origin
    scale, degree = 10**log_scale, len(coeffs) - 1
    times = chebyshev_nodes(degree + 1 + spare, scale)
    weights = slope_weights(times, degree=degree, through_origin=through_origin, variances=1 + times / scale)
    assert weights @ polynomial.polyval(times / scale, coeffs) * scale == pytest.approx(coeffs[1], abs=1e-7)


def test_backward_time_turns_the_variance_from_fourth_power_to_second():
    def variances(count):
        times = chebyshev_nodes(count // 2, 1, two_sided=True)
        return [(slope_weights(t) ** 2).sum() for t in (chebyshev_nodes(count, 1), np.r_[times, -times])]

    np.testing.assert_allclose(np.log2(np.divide(variances(32), variances(16))), [4, 2], atol=0.15)


def test_optimisations_2_and_3_each_lower_the_variance():
    times = chebyshev_nodes(5, 1)
    plain, even = slope_weights(times), np.full(5, 0.2)
    constrained = slope_weights(times, degree=4, through_origin=True)
    assert (plain**2 / shot_fractions(plain)).sum() < 0.8 * (plain**2 / even).sum()
    assert (constrained**2).sum() < 0.8 * (plain**2).sum()


def test_too_few_times_are_refused():
    with pytest.raises(ValueError, match="cannot determine"):
        slope_weights([0.5])
