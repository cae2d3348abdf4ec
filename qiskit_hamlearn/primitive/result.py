"""The result of one PUB."""

from __future__ import annotations

import html
from collections.abc import Iterable
from dataclasses import fields

import numpy as np
from numpy.typing import ArrayLike, NDArray
from qiskit.primitives import DataBin, PubResult
from qiskit.quantum_info import PauliLindbladMap, SparsePauliOp

from ..experiment.estimate import Estimate
from ..experiment.settings import PREPARATIONS, Settings
from ..exports.noise_map import pauli_lindblad_map
from ..methods import FIT
from ..model.model import Model
from ..model.paulis import LETTERS, short_name
from ..records.record import Record

_SHOWN_ROWS = 20


class LearningResult(PubResult):
    """Learned coefficients with their errors, and the verdict on them.

    `data` holds `coeffs`, `stds`, `covariance`, `bias`, `rates`, `rate_stds`, `readout`, `readout_stds`,
    `preparation`, `time_offset`, `time_offset_std`, `reduced_chi2`, `p_value` and `qubit_chi2`.
    `metadata` holds `method`, `shots` and `time_unit`.

    Attributes:
        warnings: Plain sentences; empty when all is well.
        missing_terms: Labels that the data call for and the model lacks.
        record: The shots, to save or to analyse again.
        model: The model whose terms `data.coeffs` follows.
    """

    def __init__(self, estimate: Estimate, record: Record, model: Model, method: str) -> None:
        data = {field.name: getattr(estimate, field.name) for field in fields(estimate)}
        self.warnings: list[str] = list(data.pop("warnings"))
        self.missing_terms: list[str] = list(data.pop("missing_terms"))
        self.record = record
        self.model = model
        self._predict = data.pop("predict")
        data.update(data.pop("further"))
        metadata = {"method": method, "shots": record.shots, "time_unit": record.process.unit}
        super().__init__(DataBin(**data), metadata)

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

    def predict(self, observable: str, prep: str, times: ArrayLike) -> NDArray[np.float64]:
        """Return the fitted mean of a Pauli label at `times`, readout errors included.

        `prep` is a product state in the letters of `Statevector.from_label`, or "" for Gibbs states.
        """
        if self._predict is None:
            raise ValueError("Only method='fit' predicts dynamics. Call analyze(record, method='fit').")
        width, thermal = self.model.num_qubits, self.record.process.thermal
        if len(observable) != width or set(observable) - set(LETTERS) or not observable.strip("I"):
            raise ValueError(f"The observable is {width} of I, X, Y and Z, not all I. Got {observable!r}.")
        if not thermal and (len(prep) != width or set(prep) - set(PREPARATIONS)):
            raise ValueError(f"The preparation is {width} of 0, 1, +, -, r and l. Got {prep!r}.")
        axes, signs = np.array([(0, 1)] * width if thermal else [PREPARATIONS[p] for p in prep[::-1]]).T
        bases = [LETTERS.index(letter) for letter in observable[::-1]]
        times = np.asarray(times, dtype=float)
        rows = (np.tile(row, (times.size, 1)) for row in (axes, signs, bases))
        ones = np.ones(times.size, dtype=int)
        settings = Settings(times.ravel(), next(rows), next(rows), next(rows), ones, -ones)
        return self._predict(settings).reshape(times.shape)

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

    def __repr__(self) -> str:
        rows = self._rows()
        width = max(len(name) for name, _ in rows)
        lines = [f"  {name:<{width}}  {text}" for name, text in rows]
        return "\n".join([self._title(), *lines, *(f"Warning: {text}" for text in self.warnings)])

    def _repr_html_(self) -> str:
        rows = "".join(f"<tr><th>{html.escape(name)}</th><td>{text}</td></tr>" for name, text in self._rows())
        warnings = "".join(f"<p><b>Warning:</b> {html.escape(text)}</p>" for text in self.warnings)
        return f"<table><caption>{self._title()}</caption>{rows}</table>{warnings}"


def _with_error(value: float, std: float) -> str:
    """Round a value to the second digit of its error."""
    if not np.isfinite(std):
        return "undetermined"
    digits = max(0, 1 - int(np.floor(np.log10(std)))) if std > 0 else 6
    return f"{value:+.{digits}f} ± {std:.{digits}f}"
