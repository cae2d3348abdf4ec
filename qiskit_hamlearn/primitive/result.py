"""The result of one PUB."""

from __future__ import annotations

import html
from collections.abc import Iterable
from dataclasses import fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from qiskit.primitives import DataBin, PubResult
from qiskit.quantum_info import PauliLindbladMap, SparsePauliOp

from ..experiment.estimate import Estimate, Predictions
from ..experiment.findings import Finding
from ..exports.noise_map import pauli_lindblad_map
from ..methods import FIT
from ..model.model import Model
from ..model.paulis import short_name
from ..records.record import Record
from ..records.rounds import count_rounds
from .query import Query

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
        detection_limit: After `models.unknown`, the size from which a term would have been found, by its
            number of qubits. It is infinite if some terms of that weight cannot be seen.
    """

    def __init__(self, estimate: Estimate, record: Record, model: Model, method: str) -> None:
        data = {field.name: getattr(estimate, field.name) for field in fields(estimate)}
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
        """The learned H on the model's qubits."""
        return SparsePauliOp(list(self.model.terms), self.data.coeffs)

    @property
    def physical_hamiltonian(self) -> SparsePauliOp:
        """The learned H on the whole device's qubits, without the undetermined terms."""
        known = np.where(np.isfinite(self.data.stds), self.data.coeffs, 0.0)
        hamiltonian = SparsePauliOp(list(self.model.terms), known).simplify(atol=0, rtol=0)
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

    def refit(self) -> LearningResult:
        """Fit the same shots again, with `missing_terms` added to the model."""
        model = self.model.with_terms(self.missing_terms)
        return LearningResult(FIT.estimate(self.record, model), self.record, model, FIT.name)

    def predict(
        self, observable: Any, prep: str, times: ArrayLike, *, std: bool = False, readout: bool = True
    ) -> Any:
        """Return the fitted mean of an observable at `times`, in their shape.

        Args:
            observable: A Pauli label, a sparse name such as "Z0 Z1", or a Hermitian `SparsePauliOp`.
            prep: A product state in the letters of `Statevector.from_label`, or "" for Gibbs states.
            std: Whether to return `(means, stds)`. The errors hold the variance of all fitted parameters.
            readout: Whether the means include the errors of readout, and those of preparation, which the data
                can hardly tell from them. Without, they are those of the dynamics alone.
        """
        if self._predictions is None:
            raise ValueError("Only method='fit' predicts dynamics. Call analyze(record, method='fit').")
        query = Query.of(observable, prep, times, self.model.num_qubits, thermal=self.record.process.thermal)
        means, stds = np.zeros((2, query.weights.shape[0]))
        if len(query.settings):
            means, stds = self._predictions.sums(query.settings, query.weights, readout=readout, std=std)
        means = (means + query.constant).reshape(query.shape)
        return (means, stds.reshape(query.shape)) if std else means

    def _title(self) -> str:
        fit = f", χ²/dof {self.data.reduced_chi2:.2f}" if np.isfinite(self.data.reduced_chi2) else ""
        method = self.metadata["method"]
        return f"{self.model.num_terms:,} terms from {self.record.shots:,} shots ({method}{fit})"

    def _rows(self) -> list[tuple[str, str]]:
        names = [*map(short_name, self.model.terms), *map(str, self.model.dissipators)]
        values = [*self.data.coeffs, *self.data.rates]
        stds = [*self.data.stds, *self.data.rate_stds]
        if self.model.ties is not None and len(self.data.parameters):
            terms = slice(self.model.num_terms)
            names[terms] = self.model.ties.names
            values[terms] = self.data.parameters
            stds[terms] = self.data.parameter_stds
        rows = [(name, _with_error(v, std)) for name, v, std in zip(names, values, stds, strict=False)]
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


def _with_error(value: float, std: float) -> str:
    """Round a value to the second digit of its error."""
    if not np.isfinite(std):
        return "undetermined"
    digits = max(0, 1 - int(np.floor(np.log10(std)))) if std > 0 else 6
    return f"{value:+.{digits}f} ± {std:.{digits}f}"
