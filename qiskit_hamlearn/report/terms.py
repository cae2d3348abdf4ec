"""Names, units and rounding, as all reports show them."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from datetime import datetime, timezone
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from qiskit.quantum_info import SparseObservable, SparsePauliOp

from ..experiment.source import SIMULATOR, SOURCE
from ..exports.learned import rated_jumps
from ..model.dissipators import Dissipator, pauli_name
from ..model.model import Model
from ..model.operators import as_hamiltonian
from ..model.paulis import factors_of
from ..primitive.result import LearningResult

Floats = NDArray[np.float64]
Truth: TypeAlias = SparsePauliOp | Mapping[str, float] | ArrayLike

KHZ = 1e-3 / (2 * math.pi)
"""Turns radians per second into kHz."""

MRAD = 2e3
"""Turns a layer's coefficient into the angle of its gate, in milliradians."""

_LONGEST_LABEL = 6


def physical_qubits(result: LearningResult) -> Sequence[int]:
    """Return the number that a person knows each of the model's qubits by."""
    return result.record.layout or range(result.model.num_qubits)


def term_names(model: Model, qubits: Sequence[int] | None = None) -> list[str]:
    """Return short labels as they are, and long ones or those on a device's `qubits` as 'Z3 Z4'."""
    return [name_on(term, qubits) for term in model.terms]


def name_on(label: str, qubits: Sequence[int] | None) -> str:
    if qubits is None and len(label) <= _LONGEST_LABEL:
        return label
    number = qubits or range(len(label))
    return " ".join(f"{'IXYZ'[letter]}{number[q]}" for q, letter in factors_of(label))


class Changing(NamedTuple):
    """A term's coefficient at a `knot`, or for a `signal` of 1."""

    term: str
    signal: str
    knot: float
    value: float
    std: float

    @property
    def when(self) -> str:
        return f"of {self.signal}" if self.signal else f"at {self.knot:g}"


def changing(result: LearningResult) -> list[Changing]:
    """Return what the fit has learned besides the constant part. An undetermined value is NaN."""
    flat, whole = result._flat, result._whole
    values = np.where(np.isfinite(whole.stds), whole.coeffs, np.nan)
    return [
        Changing(
            term,
            each.name,
            math.nan if each.knot is None else each.knot,
            value / each.scale,
            std / each.scale,
        )
        for term, each, value, std in zip(flat.terms, flat.channels, values, whole.stds, strict=True)
        if each
    ]


def decay_names(result: LearningResult) -> list[str]:
    """Name the Paulis of each learnable decay rate of a layer, by physical qubits."""
    layout = physical_qubits(result)
    names = getattr(result.data, "decay_paulis", ())
    return [re.sub(r"\d+", lambda qubit: str(layout[int(qubit[0])]), name) for name in names]


def listed_jumps(result: LearningResult) -> list[tuple[Dissipator, float, float]]:
    """Return the model's dissipators, or the decay that the fit has added, each with its rate and error."""
    return rated_jumps(result)[: len(result.data.rates) or np.size(getattr(result.data, "decay", ()))]


def dissipator_names(result: LearningResult) -> list[str]:
    """Return names such as 'relaxation 3' for the rates that were learned."""
    number = physical_qubits(result)
    placed = ((jump, [number[qubit] for qubit in jump.qubits]) for jump, _, _ in listed_jumps(result))
    return [pauli_name(jump, qubits) or " ".join([jump.name, *map(str, qubits)]) for jump, qubits in placed]


def when(result: LearningResult) -> str:
    """Return a sentence on the date of the run."""
    try:
        date = datetime.fromisoformat((result.record.date or "").replace("Z", "+00:00"))
    except ValueError:
        return "The date of the run was not recorded."
    return f"The run ended on {date.astimezone(timezone.utc):%Y-%m-%d at %H:%M} UTC."


def source_of(result: LearningResult) -> str | None:
    """Tell where the shots came from, if that is known. Of several runs, one simulated one decides."""
    sources = {
        run.protocol.get(SOURCE) or (SIMULATOR if (run.device or "").startswith(("fake", "aer")) else None)
        for run in result.record.parts or (result.record,)
    }
    return SIMULATOR if SIMULATOR in sources else sources.pop() if len(sources) == 1 else None


def time_unit(result: LearningResult) -> str:
    return str(result.metadata["time_unit"]) or "unit of time"


def coefficient_unit(result: LearningResult) -> str:
    if result.record.process.thermal:
        return "1/unit of beta"
    return f"rad/{time_unit(result)}"


def determined(result: LearningResult) -> Floats:
    """Return the coefficients, with NaN for those that the data say nothing of."""
    return np.where(np.isfinite(result.data.stds), result.data.coeffs, np.nan)


def true_coeffs(result: LearningResult, true: Truth) -> Floats:
    """Return true values in the order of the model's terms. A term that `true` lacks is 0."""
    model = result.model
    if isinstance(true, (SparsePauliOp, SparseObservable)):
        true = {label: value.real for label, value in as_hamiltonian(true).to_list()}
    if isinstance(true, Mapping):
        if wrong := [label for label in true if len(label) != model.num_qubits]:
            raise ValueError(
                f"The true terms span {len(wrong[0])} qubits, but the model has {model.num_qubits}."
            )
        return np.array([true.get(label, 0.0) for label in model.terms], dtype=float)
    values = np.real(np.asarray(true)).astype(float)
    if values.shape != (model.num_terms,):
        raise ValueError(f"Give a true value for each of the {model.num_terms} terms. Got {values.shape}.")
    return values


def rounded(value: float, std: float, *, sign: str = "+") -> str:
    """Round a value to the second digit of an error. A missing value is a dash."""
    if not math.isfinite(value):
        return "–"
    if not 0 < std < math.inf:
        return f"{value:{sign}.4g}"
    last = math.floor(math.log10(std)) - 1
    if abs(last) <= 7:
        return f"{value:{sign}.{max(0, -last)}f}"
    return f"{value / 10.0 ** (last + 1):{sign}.1f}e{last + 1}"


def with_error(value: float, std: float, *, sign: str = "+") -> str:
    """Write a value with its standard error."""
    if not (math.isfinite(value) and math.isfinite(std)):
        return "undetermined"
    return f"{rounded(value, std, sign=sign)} ± {rounded(std, std, sign='')}"
