"""The result of one PUB."""

from __future__ import annotations

import html
import os
from collections.abc import Iterable, Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from qiskit.primitives import DataBin, PubResult
from qiskit.quantum_info import PauliLindbladMap, SparsePauliOp

from ..experiment.estimate import Estimate, Predictions
from ..experiment.findings import Finding
from ..experiment.sequence import Sequence
from ..exports.noise_map import pauli_lindblad_map
from ..methods import FIT
from ..model.flat import scales_of
from ..model.levels import asked_signals
from ..model.model import Model
from ..records.record import Record
from ..records.rounds import count_rounds
from .query import Query, checked_times
from .signals import SignalResult, all_terms, in_time, parted

_SHOWN_ROWS = 20


class Warnings(list[str]):
    """A list of messages that also equals, and adds to, the tuple of the same messages."""

    def __eq__(self, other: object) -> bool:
        return list(self) == (list(other) if isinstance(other, (tuple, list)) else other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __add__(self, other: Any) -> Any:
        return Warnings([*self, *other])

    def __radd__(self, other: Any) -> Any:
        return Warnings([*other, *self])


class LearningResult(PubResult):
    """Learned coefficients with their errors, and the verdict on them.

    `data` holds `coeffs`, `stds`, `covariance`, `bias`, `rates`, `rate_stds`, `readout`, `readout_stds`,
    `preparation`, `time_offset`, `time_offset_std`, `reduced_chi2`, `p_value` and `qubit_chi2`.
    `metadata` holds `method`, `shots`, `time_unit` and `rounds`. For several runs its `runs` holds the values
    that belong to each, and `data` has the first one's effects.

    Attributes:
        findings: What the analysis has found, changed or left unchecked, each with a stable `code`.
        warnings: The messages of those that are warnings. It is empty when all is well.
        missing_terms: Significant terms that the model lacks.
        record: The shots, to save or to analyse again.
        model: The model whose terms `data.coeffs` follows. After `models.unknown` it holds those found.
        signals: By name, the `coeffs` and `stds` of each signal's H_s. `data` is then of the constant part.
        detection_limit: After `models.unknown`, the size from which a term would have been found, by its
            number of qubits. It is infinite if some terms of that weight cannot be seen.
    """

    def __init__(self, estimate: Estimate, record: Record, model: Model, method: str) -> None:
        self._whole, self._flat = estimate, estimate.flat or estimate.model or model
        self.signals: dict[str, SignalResult] = {}
        if estimate.flat is not None:
            estimate, self.signals = parted(estimate, estimate.flat, model)
        data = {
            field.name: getattr(estimate, field.name)
            for field in fields(estimate)
            if field.name not in ("flat", "tie_doubt")
        }
        places = record.layout or range(record.num_qubits)
        self.findings: tuple[Finding, ...] = tuple(
            replace(finding, qubits=tuple(places[qubit] for qubit in finding.qubits))
            for finding in data.pop("findings")
        )
        self.warnings: list[str] = Warnings(finding.message for finding in self.findings if finding.warning)
        self.missing_terms: list[str] = list(data.pop("missing_terms"))
        self.record = record
        self.model: Model = data.pop("model") or model
        self.detection_limit: dict[int, float] = dict(data.pop("detection_limit"))
        self._predictions: Predictions | None = data.pop("predictions")
        runs = data.pop("runs")
        data.update(data.pop("further"))
        metadata = {"method": method, "shots": record.shots, "time_unit": record.process.unit}
        metadata["rounds"] = count_rounds(record)
        super().__init__(DataBin(**data), metadata | ({"runs": list(runs)} if runs else {}))

    @property
    def hamiltonian(self) -> SparsePauliOp:
        """The learned H on the model's qubits. With signals it is the constant part, H₀."""
        return self._operator(self.data.coeffs)

    def _operator(self, coeffs: NDArray[np.float64]) -> SparsePauliOp:
        terms = list(self.model.terms)
        return SparsePauliOp(terms, coeffs) if terms else SparsePauliOp("I" * self.model.num_qubits, 0.0)

    @property
    def physical_hamiltonian(self) -> SparsePauliOp:
        """The learned H on the whole device's qubits, without the undetermined terms."""
        known = np.where(np.isfinite(self.data.stds), self.data.coeffs, 0.0)
        hamiltonian = self._operator(known).simplify(atol=0, rtol=0)
        if self.record.layout is None:
            return hamiltonian
        width = self.record.device_qubits or max(self.record.layout) + 1
        return hamiltonian.apply_layout(list(self.record.layout), width)

    def pauli_lindblad_map(
        self, qubits: Iterable[int] | None = None, *, coherent: bool = True
    ) -> PauliLindbladMap:
        """Return the noise that follows a twirled layer, as Qiskit's error mitigation takes it.

        Args:
            qubits: The physical qubit behind each qubit of the map. By default `record.layout`.
            coherent: Whether to add the Pauli errors that a twirl makes of the coherent ones.
        """
        return pauli_lindblad_map(self, qubits, coherent=coherent)

    def report(self, path: str | os.PathLike[str], backend: Any = None) -> Path:
        """Write the result as one HTML page, which loads nothing and runs no script, and return its path.

        Args:
            path: The file, or a folder for `report.html`. A new name with no suffix is a folder.
            backend: The device, whose calibration then stands beside the learned values.
        """
        from ..report.files import write_page  # It loads matplotlib.

        return write_page(self, path, backend)

    def refit(self) -> LearningResult:
        """Fit the same shots again, with `missing_terms` added to the model."""
        model = with_missing_terms(self)
        return LearningResult(FIT.estimate(self.record, model), self.record, model, FIT.name)

    def coeffs_at(
        self, times: ArrayLike, *, signals: Mapping[str, Any] | None = None
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return the coefficients of H(t) and their standard errors, each with a row for each time.

        The columns are the model's terms, and then any that only its signals have.

        Args:
            signals: For each signal a number or `(times, values)`. By default its shape, or else 0.
        """
        times = checked_times(times).ravel()
        levels = asked_signals(self.model, self._flat, signals, times, needed=False)
        return in_time(self._whole, self._flat, all_terms(self.model), times, levels)

    def predict(
        self,
        observable: Any,
        prep: str,
        times: ArrayLike,
        *,
        std: bool = False,
        readout: bool = True,
        signals: Mapping[str, Any] | None = None,
    ) -> Any:
        """Return the fitted mean of an observable at `times`, in their shape.

        Args:
            observable: A Pauli label, a sparse name such as "Z0 Z1", or a Hermitian `SparsePauliOp`.
            prep: A product state in the letters of `Statevector.from_label`, or "" for Gibbs states.
            std: Whether to return `(means, stds)`. The errors hold the variance of all fitted parameters.
            readout: Whether the means include the errors of readout, and those of preparation, which the data
                can hardly tell from them. Without, they are those of the dynamics alone.
            signals: For each signal that has no shape, a number or `(times, values)`.
        """
        if self._predictions is None:
            raise ValueError("Only method='fit' predicts dynamics. Call analyze(record, method='fit').")
        query = Query.of(observable, prep, times, self.model.num_qubits, thermal=self.record.process.thermal)
        levels = asked_signals(self.model, self._flat, signals, query.settings.times, needed=True)
        settings = replace(query.settings, sequences=Sequence(signals=levels))
        means, stds = np.zeros((2, query.weights.shape[0]))
        if len(query.settings):
            means, stds = self._predictions.sums(settings, query.weights, readout=readout, std=std)
        means = (means + query.constant).reshape(query.shape)
        return (means, stds.reshape(query.shape)) if std else means

    def _title(self) -> str:
        fit = f", χ²/dof {self.data.reduced_chi2:.2f}" if np.isfinite(self.data.reduced_chi2) else ""
        method = self.metadata["method"]
        return f"{self._flat.num_terms:,} terms from {self.record.shots:,} shots ({method}{fit})"

    def _rows(self) -> list[tuple[str, str]]:
        model, data = self._flat, self._whole
        names, values, stds, scales = model.names, data.coeffs, data.stds, scales_of(model)
        if model.ties is not None and len(data.parameters):
            names, values, stds = model.parameters.names, data.parameters, data.parameter_stds
            scales = scales[np.asarray(abs(model.parameters.matrix).argmax(axis=0))]
        rows = list(zip(names, map(_with_error, values / scales, stds / scales), strict=True))
        rows += zip(map(str, model.dissipators), map(_with_error, data.rates, data.rate_stds), strict=False)
        rest = len(rows) - _SHOWN_ROWS
        return rows[:_SHOWN_ROWS] + [("…", f"{rest:,} more")] * (rest > 0)

    def _remarks(self) -> list[tuple[str, str]]:
        notes = [("Note", finding.message) for finding in self.findings if not finding.warning]
        return [*(("Warning", text) for text in self.warnings), *notes]

    def __repr__(self) -> str:
        rows = self._rows()
        width = max(len(name) for name, _ in rows)
        lines = [f"  {name:<{width}}  {text}" for name, text in rows]
        return "\n".join([self._title(), *lines, *(f"{kind}: {text}" for kind, text in self._remarks())])

    def _repr_html_(self) -> str:
        rows = "".join(f"<tr><th>{html.escape(name)}</th><td>{text}</td></tr>" for name, text in self._rows())
        warnings = "".join(f"<p><b>{kind}:</b> {html.escape(text)}</p>" for kind, text in self._remarks())
        return f"<table><caption>{self._title()}</caption>{rows}</table>{warnings}"


def with_missing_terms(result: LearningResult) -> Model:
    """Return the model with the terms that it lacks. With no constant ones, the signals give their bound."""
    bound = (result.model if result.model.terms else result._flat).bound
    return result.model.with_terms(result.missing_terms, bound=bound)


def bias_given_ties(result: LearningResult) -> NDArray[np.float64]:
    """Return a flat result's bias if its ties hold wherever nothing speaks against them."""
    return np.asarray(np.nan_to_num(result.data.bias - result._whole.tie_doubt))


def flat_result(result: LearningResult) -> LearningResult:
    """Return the result as the fit had it, with the terms of its signals and knots among its own."""
    if result._whole.flat is None:
        return result
    return LearningResult(
        replace(result._whole, flat=None), result.record, result._flat, result.metadata["method"]
    )


def _with_error(value: float, std: float) -> str:
    """Round a value to the second digit of its error."""
    if not np.isfinite(std):
        return "undetermined"
    digits = max(0, 1 - int(np.floor(np.log10(std)))) if std > 0 else 6
    return f"{value:+.{digits}f} ± {std:.{digits}f}"
