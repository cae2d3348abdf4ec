"""What an estimator returns."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, diags_array
from scipy.special import ndtr

from ..model.model import Model
from .findings import Finding
from .rounds import STAGE
from .settings import Settings

Floats = NDArray[np.float64]

SIGNIFICANT = 3  # standard errors past a bound, before that is called out
# A precision is planned for typical Hamiltonians, so the risk of missing it scatters from one to the next.
# A run warns if that risk passes this value, and three times the planned one.
_LIKELY_MISS = 0.3
_LOOSE_BOUND = 5  # times the largest that any coefficient can be, from which a bound costs much accuracy


class Predictions(Protocol):
    """The dynamics that a fit has learned."""

    def curve(self, settings: Settings) -> Floats:
        """Return the fitted mean of the product of each setting's bases, as exactly as a plot needs it."""
        ...

    def sums(
        self, settings: Settings, weights: csr_array, *, readout: bool, std: bool
    ) -> tuple[Floats, Floats]:
        """Return `weights` times those means, and with `std` the standard errors of these sums."""
        ...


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
        tie_doubt: The part of `bias` that only allows for a weak test of the model's ties.
        parameters: In the order of `model.parameters.names`.
        rates: In the order of the model's dissipators.
        readout: For each qubit, P(read 1 | 0) and P(read 0 | 1).
        preparation: For each qubit, the probability of preparing the opposite state.
        reduced_chi2: χ² per degree of freedom, and `qubit_chi2` the same for each qubit.
        p_value: The probability of so large a χ² under the model.
        missing_terms: Significant terms that the model lacks.
        findings: What the estimator has to say, with the model's numbers for the qubits.
        predictions: The fitted dynamics.
        further: What effects report beyond these fields, by name.
        runs: For a fit of several runs, the values that belong to each.
        model: Where the terms were unknown, the model of those found, which the other fields follow.
        detection_limit: For such a model, the size from which a term of each weight would have been found.
        flat: For a model with signals or knots, its flat form, which the other fields follow.
    """

    coeffs: Floats
    stds: Floats
    covariance: csr_array
    bias: Floats
    tie_doubt: Floats | float = 0.0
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
    findings: tuple[Finding, ...] = ()
    predictions: Predictions | None = None
    further: Mapping[str, Any] = field(default_factory=dict)
    runs: tuple[Mapping[str, Any], ...] = ()
    model: Model | None = None
    detection_limit: Mapping[int, float] = field(default_factory=dict)
    flat: Model | None = None

    def with_data(self, data: Mapping[str, Any], *, findings: Iterable[Finding] = ()) -> Estimate:
        """Return the estimate with these fields and more findings. Names that it lacks go to `further`."""
        names = {field.name for field in fields(self)}
        own = {name: value for name, value in data.items() if name in names}
        further = {name: value for name, value in data.items() if name not in names}
        return replace(self, **own, further={**self.further, **further}, findings=(*self.findings, *findings))


@dataclass(frozen=True, eq=False)
class Allowance:
    """What a check adds to an estimate.

    Attributes:
        variances: Of each coefficient, beyond shot noise. They join the error bars.
        bias: The likely size of each coefficient's systematic error.
        data: Fields for `result.data`.
    """

    variances: Floats | float = 0.0
    bias: Floats | float = 0.0
    data: Mapping[str, Any] = field(default_factory=dict)
    findings: tuple[Finding, ...] = ()

    def __add__(self, other: Allowance) -> Allowance:
        return Allowance(
            self.variances + other.variances,
            self.bias + other.bias,
            {**self.data, **other.data},
            (*self.findings, *other.findings),
        )

    def added_to(self, estimate: Estimate, model: Model) -> Estimate:
        """Return the estimate with all of this. The variances count as independent."""
        variances = np.zeros(model.num_terms) + self.variances
        behind = model.parameters.variances_behind(variances)
        wider = replace(
            estimate,
            stds=np.sqrt(estimate.stds**2 + variances),
            covariance=csr_array(estimate.covariance + diags_array(variances)),
            parameter_stds=np.sqrt(estimate.parameter_stds**2 + behind),
            bias=estimate.bias + self.bias,
        )
        return wider.with_data(self.data, findings=self.findings)


def listing(names: Iterable[object], *, most: int = 12) -> str:
    """Join names for a message, cutting a long list short."""
    texts = [str(name) for name in names]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most} more" if len(texts) > most else "")


def term_listing(model: Model, chosen: NDArray[np.bool_]) -> str:
    """Name the chosen terms for a message."""
    return listing(model.names[term] for term in np.flatnonzero(chosen))


def qubits_of(model: Model, chosen: NDArray[np.bool_]) -> list[int]:
    """Return the qubits of the chosen terms."""
    return [qubit for term in np.flatnonzero(chosen) for qubit in model.supports[term]]


def term_finding(code: str, message: str, model: Model, chosen: NDArray[np.bool_]) -> Iterator[Finding]:
    """Yield a warning if any terms are chosen. Their names take the place of `{}` in the message."""
    if chosen.any():
        yield Finding(code, message.replace("{}", term_listing(model, chosen)), qubits_of(model, chosen))


def beyond_bound(estimate: Estimate, model: Model) -> NDArray[np.bool_]:
    """Tell which coefficients pass their bound. One at the bound is measured beyond it half of the time."""
    excess = np.abs(estimate.coeffs - model.nominal) - model.bounds
    return np.asarray(excess > SIGNIFICANT * estimate.stds + np.nan_to_num(estimate.bias))


def common_findings(estimate: Estimate, model: Model, protocol: Mapping[str, Any]) -> Iterator[Finding]:
    """Yield the findings that hold for every method, so that no estimator need make them."""
    yield from term_finding(
        "undetermined",
        "The data cannot determine {}: undetermined terms have an infinite standard error. Other "
        "preparations, bases or times are needed.",
        model,
        ~np.isfinite(estimate.stds),
    )
    yield from _loose_bound(estimate, model, protocol)
    if isinstance(precision := protocol.get("precision"), (int, float)):
        risk = 1 - np.prod(1 - 2 * ndtr(-precision / estimate.stds))
        if risk > max(_LIKELY_MISS, 3 * protocol.get("failure_probability", 0)):
            yield Finding(
                "precision_missed",
                "The error bars are wider than planned: the chance of an error above the precision "
                f"{precision:.3g} is {risk:.0%}. Add shots with `previous=`, or merge another run with this "
                "one by `analyze([first, second])`.",
            )


def _loose_bound(estimate: Estimate, model: Model, protocol: Mapping[str, Any]) -> Iterator[Finding]:
    """Say so if a plan's times were chosen for a far larger Hamiltonian.

    Decay ends the times whatever the bound, and so does a large nominal value. Rounds find their own scale.
    """
    sizes = np.abs(estimate.coeffs) + SIGNIFICANT * estimate.stds
    factor = float((model.bounds / sizes).min())
    planned = "method" in protocol and STAGE not in protocol and not model.dissipators
    if planned and factor > _LOOSE_BOUND and all(finding.code != "misfit" for finding in estimate.findings):
        yield Finding(
            "bound_too_large",
            f"The model's bound is at least {factor:.2g} times the largest coefficient. The times were "
            "chosen for that bound, so the errors are up to that much larger than they need be. Next time "
            f"give about {model.bound / factor:.2g}, or let adaptive=True find the size of the coefficients.",
            warning=False,
        )
