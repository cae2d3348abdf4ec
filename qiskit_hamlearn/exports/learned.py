"""Results as errors of a device: on physical qubits, for each second of waiting or for each layer."""

from __future__ import annotations

import copy
import math
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np
from qiskit.primitives import DataBin
from scipy.stats import norm

from ..evolutions.idle import SECONDS
from ..evolutions.splitting import Term
from ..experiment.estimate import Estimate
from ..experiment.findings import Finding
from ..model.dissipators import Dissipator
from ..model.model import Model, is_driven
from ..model.origin import chip_name
from ..model.paulis import LETTERS
from ..records.record import Record
from .paulis import is_diagonal, term_name, term_of

# A value counts as real when it lies this many errors from 0, or so far that noise alone would bring any
# of a result's values there in only one run of twenty.
LEAST_SCORE = 3.0
FALSE_ALARMS = 0.05

_NOT_LINDBLAD = {
    "parity_added": "charge parity",
    "slow_noise_added": "slow frequency noise",
    "fading_added": "an overall decay of the signal",
}

Edge = tuple[int, int]


class Learned(Protocol):
    """What the exports read of a `LearningResult`."""

    model: Model
    record: Record
    warnings: list[str]
    findings: tuple[Finding, ...]
    _flat: Model
    _whole: Estimate

    @property
    def data(self) -> Any: ...

    @property
    def metadata(self) -> Mapping[str, Any]: ...


@dataclass(eq=False)
class IdleErrors:
    """H = Σ h_q Z_q + Σ θ_ab (Z_a − 1)(Z_b − 1), in rad/s. A qubit whose neighbours are in |0⟩ feels h.

    Attributes:
        fields, couplings: h and θ. They hold 0 where the value is not significant.
        others: The names of real terms that are neither Z nor ZZ.
    """

    fields: dict[int, float] = field(default_factory=dict)
    couplings: dict[Edge, float] = field(default_factory=dict)
    others: list[str] = field(default_factory=list)

    def updated(self, later: IdleErrors) -> IdleErrors:
        """Return these errors and the later ones, which hold where both have a term."""
        return IdleErrors(self.fields | later.fields, self.couplings | later.couplings, later.others)

    def coefficient(self, term: Term, waits: Callable[[int], bool]) -> float:
        """Return a Pauli term's coefficient in H, where the qubits that do not wait count as |0⟩."""
        if term.letters == "ZZ":
            return self.couplings.get((term.qubits[0], term.qubits[1]), 0.0)
        if term.letters != "Z":
            return 0.0
        (qubit,) = term.qubits
        edges = (edge for edge in self.couplings if qubit in edge and all(map(waits, edge)))
        return self.fields.get(qubit, 0.0) - sum(self.couplings[edge] for edge in edges)


def threshold(count: int) -> float:
    """Return how many standard errors make one of `count` values stand out from noise."""
    return max(LEAST_SCORE, float(norm.isf(FALSE_ALARMS / 2 / max(count, 1))))


class Results(NamedTuple):
    """Results by what they are of: an idle device, layers, and Trotter steps in noisy gates."""

    idle: list[Learned]
    layers: list[Learned]
    trotter: list[Learned]

    @property
    def all(self) -> list[Learned]:
        """The results, so that those which know a qubit best come last."""
        return [*self.trotter, *self.layers, *self.idle]


def sorted_results(results: Any) -> Results:
    """Check one result or several, and sort them."""
    listed = [results] if hasattr(results, "record") or not isinstance(results, Iterable) else list(results)
    kinds = Results([], [], [])
    for result in listed:
        if not hasattr(result, "record"):
            raise TypeError(f"Give a list of results, such as job.result(). Got a {type(result).__name__}.")
        unit = result.metadata["time_unit"]
        if unit != "layer" and (runs := _runs_with_gate_errors(result)):
            kinds.trotter.extend(runs)  # Their Hamiltonian was programmed, and is none of the device's.
            continue
        check_constant(result)
        if unit != "layer" and seconds_in(unit) is None:
            raise ValueError(
                "A result's time is neither in seconds nor in layers, and it has no gate errors, so it "
                "cannot be applied to a circuit. Learn it with IdleEvolution or LayerEvolution, fit "
                "Trotter steps on a device with method='fit', or give analyze() a time_unit."
            )
        (kinds.layers if unit == "layer" else kinds.idle).append(result)
    if len(names := device_names(kinds.all)) > 1:
        raise ValueError(f"The results were learned on {' and '.join(names)}. Give those of one device.")
    return kinds


def _runs_with_gate_errors(result: Learned) -> list[Learned]:
    """Of runs that were fitted together, each has its own gates, and may have had its own qubits."""
    if not result.record.parts:
        return [result] if len(getattr(result.data, "gate_errors", ())) else []
    runs = []
    for record, own in zip(result.record.parts, result.metadata.get("runs", ()), strict=False):
        if len(own.get("gate_errors", ())):
            run: Any = copy.copy(result)
            run.record, run._data = record, DataBin(**{**dict(result.data.items()), **own})
            run.findings = result.findings if result.record.layout == record.layout else ()
            runs.append(run)
    return runs


def check_constant(result: Learned) -> None:
    """Refuse a result whose constant part alone would pass for the device."""
    if is_driven(result.model):
        raise ValueError(
            "This result has signals or knots, so it has no constant Hamiltonian to apply to a circuit. "
            "Use to_qutip, result.predict or result.coeffs_at."
        )


def device_names(results: Iterable[Learned]) -> list[str]:
    """Return a name for each device that the results were learned on, as far as they tell."""
    names = {chip_name(result.record.device): result.record.device for result in results}
    return [str(name) for chip, name in names.items() if chip]


def seconds_in(unit: str) -> float | None:
    """Return the length of a unit of time, if it has one."""
    return SECONDS.get(unit.replace("µ", "u").replace("μ", "u"))


def layout_of(result: Learned) -> Sequence[int]:
    return result.record.layout or range(result.model.num_qubits)


def physical_terms(result: Learned) -> list[Term]:
    """Return the model's terms on physical qubits."""
    layout = layout_of(result)
    return [term_of((layout[q], LETTERS[letter]) for q, letter in term) for term in result.model.factors]


def rated_jumps(result: Learned) -> list[tuple[Dissipator, float, float]]:
    """Return each dissipator with its rate and error: the model's, and those that the fit has added."""
    data = result.data
    jumps = list(zip(result.model.dissipators, data.rates, data.rate_stds, strict=False))
    decay = zip(getattr(data, "decay", ()), getattr(data, "decay_stds", ()), strict=True)
    for qubit, (rates, stds) in enumerate(decay):
        kinds = Dissipator.relaxation, Dissipator.dephasing
        jumps += [
            (kind(qubit, bound=1.0), rate, std) for kind, rate, std in zip(kinds, rates, stds, strict=True)
        ]
    upward = zip(getattr(data, "excitation", ()), getattr(data, "excitation_stds", ()), strict=True)
    return jumps + [
        (Dissipator([[0, 0], [1, 0]], [qubit], bound=rate, name="excitation"), rate, std)
        for qubit, (rate, std) in enumerate(upward)
        if rate > 0 and np.isfinite(std)
    ]


def warn_of_unexported(results: Iterable[Learned]) -> None:
    """Warn of effects that the fit had to add, and that no Hamiltonian or jump operator describes."""
    codes = {finding.code for result in results for finding in result.findings}
    if lacking := [name for code, name in _NOT_LINDBLAD.items() if code in codes]:
        warnings.warn(
            f"The fit has added {' and '.join(lacking)}, which no Lindblad equation describes, so the "
            "export leaves that out. `result.predict` includes it.",
            stacklevel=3,
        )


def is_real(result: Learned, terms: Sequence[int], *, nominal: bool = False) -> bool:
    """Tell whether the sum of these coefficients differs from 0, or from its nominal value, beyond doubt."""
    data, terms = result.data, list(terms)
    if not terms or not is_determined(result, terms):
        return False
    variance = data.covariance[terms][:, terms].sum() if len(terms) > 1 else data.stds[terms[0]] ** 2
    error = math.hypot(math.sqrt(max(variance, 0.0)), *data.bias[terms])
    value = (data.coeffs[terms] - nominal * result.model.nominal[terms]).sum()
    return bool(abs(value) > threshold(result.model.num_terms) * error)


def is_determined(result: Learned, terms: Sequence[int]) -> bool:
    return bool(np.isfinite(result.data.stds[list(terms)]).all())


def idle_errors(
    results: Sequence[Learned], counts: Callable[[Learned, list[int]], bool] = is_real
) -> IdleErrors:
    """Return the Z and ZZ errors that count. Of two results for one term, the later holds."""
    errors = IdleErrors()
    for result in results:
        terms = physical_terms(result)
        coeffs = result.data.coeffs / seconds_in(result.metadata["time_unit"])
        felt: dict[int, list[int]] = {}
        for index, term in enumerate(terms):
            real = counts(result, [index])
            if not is_diagonal(term) or len(term.qubits) > 2:
                errors.others += [term_name(term)] * real
                continue
            if len(term.qubits) == 2:
                errors.couplings[term.qubits[0], term.qubits[1]] = float(coeffs[index]) * real
            if real or len(term.qubits) == 1:
                for qubit in term.qubits:
                    felt.setdefault(qubit, []).append(index)
        for qubit, indices in felt.items():
            errors.fields[qubit] = float(coeffs[indices].sum()) * counts(result, indices)
    return errors
