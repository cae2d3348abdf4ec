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

from ..experiment.estimate import Estimate, Predictions, listing
from ..experiment.findings import Finding
from ..experiment.sequence import Sequence
from ..exports.noise_map import pauli_lindblad_map
from ..methods import FIT
from ..model.dissipators import pauli_name
from ..model.flat import scales_of
from ..model.levels import asked_signals
from ..model.model import Model
from ..model.words import counted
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
    """The learned coefficients of one PUB, with their errors and what the analysis found.

    The learner's job and `analyze` return it. Read `warnings` before you use the numbers. Printing a result
    shows both.

    Attributes:
        data: The learned values, such as `data.coeffs` and their standard errors `data.stds`, in the order of
            `model.terms`. The reference of result fields describes them all.
        hamiltonian: The learned Hamiltonian as a `SparsePauliOp` on the model's qubits. For a model with
            signals, this and `data` describe the constant part H₀.
        physical_hamiltonian: The same operator on all qubits of the device, without the undetermined terms.
        findings: A `Finding` for everything that the analysis found, changed or could not check.
        warnings: The messages of the findings that are warnings. The list is empty when all is well.
        missing_terms: The labels of significant terms that the model lacks. `refit` adds them.
        model: The model whose terms `data` follows. After `models.unknown` it contains the terms that were
            found, and after rounds it has the bounds that the shots have shown.
        record: The `Record` of the experiment and its shots, which can be saved or analysed again.
        signals: For each signal's name, a `SignalResult` with what was learned of its terms.
        detection_limit: After `models.unknown`, a dict from a term's number of qubits to the size of
            coefficient from which such a term would have been found 98 times in 100. The size is infinite if
            the settings cannot see some term of that weight.
        metadata: A dict with the `method`, the number of `shots`, the `time_unit` and the number of `rounds`.
            After a fit of several runs, `runs` lists each run's `shots`, `date`, `reduced_chi2` and the
            fields of its own effects, such as `readout`.

    Example:
        >>> from qiskit.quantum_info import SparsePauliOp
        >>> from qiskit_hamlearn import AerMPSSampler, HamiltonianLearner, Model, TrotterEvolution
        >>> hidden = SparsePauliOp(["ZZ", "IX", "YI"], [0.8, 0.3, -0.6])
        >>> pub = TrotterEvolution(hidden), Model(hidden, bound=1)
        >>> learner = HamiltonianLearner(AerMPSSampler(seed=1), seed=1)
        >>> result = learner.run([pub], shots=10_000).result()[0]
        >>> result.hamiltonian.paulis.to_labels(), result.metadata["method"]
        (['ZZ', 'IX', 'YI'], 'fit')
        >>> print(result.data.coeffs.round(1), result.data.stds < 0.05)
        [ 0.8  0.3 -0.6] [ True  True  True]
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
        """Return a layer's noise in the form that Qiskit's error mitigation takes.

        Λ = exp Σ λ_P (P · P − ·)

        The map is the noise itself, not its inverse, and acts after the layer's gates. That is what
        `qiskit_mitigation.PEC` takes in `noise_maps`, with samplomatic's default `InjectNoise(site="after")`.
        It describes the layer alone. IBM's noise learning also includes the errors of the one-qubit gates
        that dress a box.

        Mitigation twirls each layer, which turns a coherent error exp(−iδP) into the Pauli error P at the
        rate −½ ln cos 2δ. The map includes this for every significant coherent error. Dissipators that are
        not Pauli errors are twirled too.

        Args:
            qubits: The physical qubit behind each qubit of the map, by default `record.layout`. For a box,
                give its qubits in ascending order. Learned qubits that are left out are assumed to rest in
                |0⟩. Qubits that were not learned get no noise, with a warning.
            coherent: Whether to include the twirled coherent errors. For a circuit from `CompensateErrors`,
                give `False`, or learn the compensated circuit's layers and take their map.

        Returns:
            A `PauliLindbladMap` whose rates are not negative.

        Raises:
            ValueError: If the result is not that of a layer with noise, or its model has signals or knots.

        Example:
            >>> from qiskit import QuantumCircuit
            >>> from qiskit_hamlearn import AerMPSSampler, HamiltonianLearner, LayerEvolution, models
            >>> layer = QuantumCircuit(2)
            >>> _ = layer.cz(0, 1)
            >>> pub = LayerEvolution(layer, max_repeats=8), models.layer(layer, noise_weight=2)
            >>> learner = HamiltonianLearner(AerMPSSampler(seed=1), seed=1)
            >>> noise = learner.run([pub], shots=5_000).result()[0].pauli_lindblad_map()
            >>> noise.num_qubits, noise.num_terms
            (2, 15)
        """
        return pauli_lindblad_map(self, qubits, coherent=coherent)

    def report(self, path: str | os.PathLike[str], backend: Any = None) -> Path:
        """Write the result as one HTML page, which loads no other file and runs no script.

        The page opens with the answer, any warnings, and whether the shots were simulated. The rest depends
        on what was learned:

        - For an idle device, it shows maps of ZZ, detuning, T1 and T2, the worst edges, the values in doubt,
          the quality of the fit, and the differences from the backend's calibration.
        - For a layer, it shows the gates on the chip, each gate's error beside its calibration, each term's
          deviation from its intended angle, and the noise.
        - For any other model, it shows the coefficients, any gate errors and rates, and the data beside the
          fit.

        Args:
            path: The file to write, or a folder for `report.html`. A new name without a suffix is a folder.
            backend: The device that the result was learned on, whose calibration is then shown beside the
                learned values. Without it, the chip's shape comes from Runtime's snapshot of the device, and
                a real device's page shows no calibration, because the snapshot is of another day.

        Returns:
            The path of the page.

        Example:
            >>> import numpy as np
            >>> from qiskit_hamlearn import Model, analyze
            >>> times = np.linspace(0, 4, 21)
            >>> ones = np.random.default_rng(1).binomial(500, np.sin(0.8 * times) ** 2)
            >>> table = {"time": times, "prep": "0", "P1": ones / 500, "shots": 500}
            >>> result = analyze(table, Model(["X"], bound=0.5, nominal=1), time_unit="us")
            >>> result.report("rabi").name
            'report.html'
        """
        from ..report.files import write_page  # It loads matplotlib.

        return write_page(self, path, backend)

    def refit(self) -> LearningResult:
        """Fit the same shots again, with `missing_terms` added to the model.

        Returns:
            A new `LearningResult`, whose model has the added terms at its end. If no term is missing,
            it is the same as this one.

        Example:
            >>> from qiskit.quantum_info import SparsePauliOp
            >>> from qiskit_hamlearn import AerMPSSampler, HamiltonianLearner, Model, TrotterEvolution
            >>> hidden = SparsePauliOp(["X", "Z"], [0.7, 0.2])
            >>> pub = TrotterEvolution(hidden), Model(["X"], bound=1)
            >>> learner = HamiltonianLearner(AerMPSSampler(seed=1), seed=1)
            >>> result = learner.run([pub], shots=10_000).result()[0]
            >>> result.missing_terms
            ['Z']
            >>> print(result.refit().data.coeffs.round(1))
            [0.7 0.2]
        """
        model = with_missing_terms(self)
        return LearningResult(FIT.estimate(self.record, model), self.record, model, FIT.name)

    def coeffs_at(
        self, times: ArrayLike, *, signals: Mapping[str, Any] | None = None
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return the coefficients of H(t) = H₀(t) + Σ s(t) H_s at the given times.

        Args:
            times: The times, in the result's unit. None may lie past the last knot or the end of a waveform.
            signals: For each signal's name, a number or a waveform `(times, values)`. A signal that is left
                out follows its own shape, or counts as 0 if it has none.

        Returns:
            The coefficients and their standard errors, as two arrays with one row for each time. The columns
            are the model's terms, followed by any terms that only its signals have.

        Example:
            >>> from qiskit.quantum_info import SparsePauliOp
            >>> from qiskit_hamlearn import AerMPSSampler, HamiltonianLearner, Model, TrotterEvolution, models
            >>> ramp = SparsePauliOp("Z"), lambda t: 0.2 * t
            >>> evolution = TrotterEvolution(SparsePauliOp("X", 0.7), signals={"ramp": ramp})
            >>> model = models.time_dependent(Model(["X", "Z"], bound=1), knots=[0, 3], terms=["Z"])
            >>> learner = HamiltonianLearner(AerMPSSampler(seed=1), seed=1)
            >>> result = learner.run([(evolution, model)], shots=20_000).result()[0]
            >>> values, stds = result.coeffs_at([1, 2])
            >>> print(values.round(1))
            [[0.7 0.2]
             [0.7 0.4]]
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
        """Return the expectation value of an observable under the fitted dynamics.

        The prediction includes the dissipators, the gate noise and every other fitted effect. Its standard
        error is propagated linearly from all fitted parameters and their correlations. It does not include
        `data.bias`, and it is too small near a turning point of a curve far beyond the measured times.

        Args:
            observable: A Pauli label, a sparse name such as `"Z0 Z1"`, or a Hermitian `SparsePauliOp`.
            prep: The initial product state, in the letters of `Statevector.from_label`. For Gibbs states,
                give `""`.
            times: The evolution times, or for Gibbs states the values of β, as a number or an array.
            std: Whether to return the standard errors too.
            readout: Whether to include the errors of readout and of preparation, as a measurement would. The
                two go together, because the data can hardly tell them apart.
            signals: For each signal's name, a number or a waveform `(times, values)`. Every signal that has
                no shape of its own must be given.

        Returns:
            An array of means in the shape of `times`, or with `std=True` the pair `(means, stds)`.

        Raises:
            ValueError: If the result does not come from `method="fit"`.

        Example:
            >>> import numpy as np
            >>> from qiskit_hamlearn import Model, analyze
            >>> times = np.linspace(0, 4, 21)
            >>> ones = np.random.default_rng(1).binomial(500, np.sin(0.8 * times) ** 2)
            >>> table = {"time": times, "prep": "0", "P1": ones / 500, "shots": 500}
            >>> result = analyze(table, Model(["X"], bound=0.5, nominal=1), time_unit="us")
            >>> print(result.predict("Z", "0", [0.5, 2.0], readout=False).round(1))  # cos(1.6 t)
            [ 0.7 -1. ]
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
        title = f"{counted(self._flat.num_terms, 'term')} from {self.record.shots:,} shots ({method}{fit})"
        if unit := self.metadata["time_unit"]:
            title += f", in rad/{unit}"
        if (layout := self.record.layout) and list(layout) != list(range(len(layout))):
            title += f". The model's qubits, from 0 up, are the physical qubits {listing(layout)}"
        return title

    def _rows(self) -> list[tuple[str, str]]:
        model, data = self._flat, self._whole
        names, values, stds, scales = model.names, data.coeffs, data.stds, scales_of(model)
        if model.ties is not None and len(data.parameters):
            names, values, stds = model.parameters.names, data.parameters, data.parameter_stds
            scales = scales[np.asarray(abs(model.parameters.matrix).argmax(axis=0))]
        rows = list(zip(names, map(_with_error, values / scales, stds / scales), strict=True))
        jumps = (pauli_name(jump, jump.qubits) or str(jump) for jump in model.dissipators)
        rows += zip(jumps, map(_with_error, data.rates, data.rate_stds), strict=False)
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
        return f"<table><caption>{html.escape(self._title())}</caption>{rows}</table>{warnings}"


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
