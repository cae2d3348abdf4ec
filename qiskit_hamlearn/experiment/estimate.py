"""What an estimator returns."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, diags_array

from ..model.model import Model
from ..model.paulis import short_name
from .settings import Settings

Floats = NDArray[np.float64]

SIGNIFICANT = 3  # standard errors past a bound, before that is called out


def _empty() -> Floats:
    return np.zeros(0)


@dataclass(frozen=True, eq=False)
class Estimate:
    """Learned values and their verdict. Fields that a method does not learn stay empty or NaN.

    Attributes:
        coeffs: In the order of the model's terms.
        stds: Their standard errors; infinite where the data cannot determine a term.
        covariance: Of the coefficients.
        bias: The likely size of each one's systematic error, which `stds` leaves out.
        parameters: In the order of `model.parameters.names`.
        rates: In the order of the model's dissipators.
        readout: For each qubit, P(read 1 | 0) and P(read 0 | 1).
        preparation: For each qubit, the probability of preparing the opposite state.
        reduced_chi2: χ² per degree of freedom, and `qubit_chi2` the same for each qubit.
        p_value: The probability of so large a χ² under the model.
        missing_terms: Labels that the data call for and the model lacks.
        predict: Maps settings to the fitted mean of the product of each one's bases.
        further: What effects report beyond these fields, by name.
    """

    coeffs: Floats
    stds: Floats
    covariance: csr_array
    bias: Floats
    parameters: Floats = field(default_factory=_empty)
    parameter_stds: Floats = field(default_factory=_empty)
    rates: Floats = field(default_factory=_empty)
    rate_stds: Floats = field(default_factory=_empty)
    readout: Floats = field(default_factory=_empty)
    readout_stds: Floats = field(default_factory=_empty)
    preparation: Floats = field(default_factory=_empty)
    time_offset: float = 0.0
    time_offset_std: float = 0.0
    reduced_chi2: float = np.nan
    p_value: float = np.nan
    qubit_chi2: Floats = field(default_factory=_empty)
    missing_terms: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    predict: Callable[[Settings], Floats] | None = None
    further: Mapping[str, Any] = field(default_factory=dict)

    def with_data(self, data: Mapping[str, Any], *, warnings: Iterable[str] = ()) -> Estimate:
        """Return the estimate with these fields and more warnings. Names that it lacks go to `further`."""
        names = {field.name for field in fields(self)}
        own = {name: value for name, value in data.items() if name in names}
        further = {name: value for name, value in data.items() if name not in names}
        return replace(self, **own, further={**self.further, **further}, warnings=(*self.warnings, *warnings))


def widened(estimate: Estimate, model: Model, variances: Floats) -> Estimate:
    """Add independent variances to the coefficients."""
    ties = model.parameters.matrix
    return replace(
        estimate,
        stds=np.sqrt(estimate.stds**2 + variances),
        covariance=csr_array(estimate.covariance + diags_array(variances)),
        parameter_stds=np.sqrt(
            estimate.parameter_stds**2 + (ties**2).T @ variances / (ties**2).sum(axis=0) ** 2
        ),
    )


def listing(names: Iterable[object], *, most: int = 12) -> str:
    """Join names for a message, cutting a long list short."""
    texts = [str(name) for name in names]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most} more" if len(texts) > most else "")


def term_listing(model: Model, chosen: NDArray[np.bool_]) -> str:
    """Name the chosen terms for a message."""
    return listing(short_name(model.terms[term]) for term in np.flatnonzero(chosen))


def common_warnings(estimate: Estimate, model: Model) -> list[str]:
    """Return the warnings that hold for every method. `analyze` adds them, so estimators need not."""
    warnings = []
    if (unknown := ~np.isfinite(estimate.stds)).any():
        warnings.append(
            f"The data cannot determine {term_listing(model, unknown)}: undetermined terms have an "
            "infinite standard error. Other preparations, bases or times are needed."
        )
    # A true value at the bound is measured beyond it half of the time.
    excess = np.abs(estimate.coeffs - model.nominal) - model.bounds
    if (beyond := excess > SIGNIFICANT * estimate.stds).any():
        warnings.append(
            f"The coefficients of {term_listing(model, beyond)} pass the model's bound. The times were "
            "chosen for that bound, so any of the values may be wrong. Run again with a larger bound."
        )
    return warnings
