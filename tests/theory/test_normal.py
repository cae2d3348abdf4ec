import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csr_array

from qiskit_hamlearn.theory.normal import Factorization, Hessian, gram


@settings(max_examples=15)
@given(st.integers(1, 400), st.integers(1, 90), st.integers(0, 2), st.integers(0, 100))
def test_the_banded_inverse_agrees_with_the_dense_one(size, reach, wide, seed):
    rng = np.random.default_rng(seed)
    centres = np.sort(rng.integers(size, size=3000))[:, None]
    present = (np.abs(np.arange(size) - centres) < reach / 2) | (np.arange(size) < wide)
    present[:, -1] &= size == 1  # one parameter that no row sees
    jacobian = (rng.normal(size=present.shape) * present * 10 ** rng.uniform(-3, 3, size))[
        :, rng.permutation(size)
    ]
    product = jacobian.T @ jacobian
    diagonal = 1e-3 * product.diagonal() + 1e-9
    scale = np.outer(*[(product.diagonal() + diagonal) ** -0.5] * 2)
    inverse = np.linalg.inv((product + np.diag(diagonal)) * scale) * scale
    stds = np.sqrt(inverse.diagonal())

    factorization = Factorization(Hessian(gram(csr_array(jacobian))), diagonal)
    np.testing.assert_allclose(factorization.variances(), stds**2, rtol=1e-8)
    solved = factorization.solve(np.eye(size))
    np.testing.assert_allclose(solved / np.outer(stds, stds), inverse / np.outer(stds, stds), atol=1e-8)
    errors = (factorization.covariance().toarray() - inverse) / np.outer(stds, stds)
    assert np.abs(errors[product != 0]).max(initial=0) < 1e-8
