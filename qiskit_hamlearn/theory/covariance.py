"""The covariance (JᵀJ + Λ)⁻¹ that whitened derivatives J and the priors' precision Λ give together."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from ..predictors.dynamics import COEFFS, RATES
from .layout import Floats, Layout, Mask
from .normal import Factorization, Hessian

_RIDGE = 1e-10  # of the diagonal: keeps a direction that the data leave free within double precision
_PINNING = 1e16  # of the diagonal: a precision that lets a parameter move by no more than rounding
# A variance that the data fix hardly moves when the prior tightens. One that the prior fixes falls with it.
_PRIOR_TIGHTENING = 100
_UNDETERMINED_RATIO = 4
_ROWS_AT_ONCE = 256  # bounds the memory


def prior_precision(layout: Layout, hessian: Hessian, held: Mask | None = None) -> Floats:
    """Return Λ, which is 1/width² for a free parameter, and pins the fixed and the `held` ones."""
    pinned = layout.fixed if held is None else layout.fixed | held
    precision = layout.width**-2
    total = hessian.diagonal + precision
    return np.where(pinned, _PINNING * total, precision + _RIDGE * total)


def inverse_hessian(layout: Layout, hessian: Hessian) -> Factorization:
    """Return (JᵀJ + Λ)⁻¹."""
    return Factorization(hessian, prior_precision(layout, hessian))


def undetermined(layout: Layout, hessian: Hessian, variances: Floats) -> Mask:
    """Tell which coefficients and rates owe their variance to their prior."""
    own = layout.mask(COEFFS, RATES) & ~layout.informed
    precision = prior_precision(layout, hessian)
    tight = Factorization(hessian, np.where(own, _PRIOR_TIGHTENING * precision, precision)).variances()
    return np.asarray(own & (variances > _UNDETERMINED_RATIO * tight))


@dataclass(frozen=True, eq=False)
class Covariance:
    """Σ = scale · (JᵀJ + Λ)⁻¹ + diag(extra), as plain values that can travel with a result.

    Attributes:
        scale: The square of the factor by which a misfit widens all errors.
        extra: Each parameter's variance beyond shot noise.
    """

    hessian: csr_array
    precision: Floats
    scale: float = 1.0
    extra: Floats | float = 0.0

    def variance(self, jacobian: csr_array) -> Floats:
        """Return diag(G Σ Gᵀ): the variance of each quantity whose gradient is a row of G."""
        inverse = Factorization(Hessian(self.hessian), self.precision)
        variances = np.zeros(jacobian.shape[0])
        for first in range(0, len(variances), _ROWS_AT_ONCE):
            columns = jacobian[first : first + _ROWS_AT_ONCE].toarray().T
            variances[first : first + _ROWS_AT_ONCE] = (columns * inverse.solve(columns)).sum(axis=0)
        extra = jacobian.multiply(jacobian) @ np.broadcast_to(self.extra, len(self.precision))
        return np.asarray(self.scale * variances.clip(0) + extra)
