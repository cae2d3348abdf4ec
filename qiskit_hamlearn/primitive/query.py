"""What a user asks a result to predict, as settings."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array, eye_array, kron

from ..experiment.settings import PREPARATIONS, Settings, check_size
from ..model.numbers import plain
from ..model.operators import pauli_sum
from ..model.paulis import LETTERS
from ..model.terms import full_label

_ROUNDING = 1e-12  # of the largest coefficient, in an imaginary part


class Query(NamedTuple):
    """The observable at each time is `constant` plus a row of `weights` times the means of the `settings`."""

    settings: Settings
    weights: csr_array
    constant: float
    shape: tuple[int, ...]

    @staticmethod
    def of(observable: Any, prep: str, times: ArrayLike, width: int, *, thermal: bool) -> Query:
        terms = _terms(observable, width)
        constant = terms.pop("I" * width, 0.0)
        if not thermal and (not isinstance(prep, str) or len(prep) != width or set(prep) - set(PREPARATIONS)):
            raise ValueError(
                f"The preparation must have {width} of the letters 0, 1, +, -, r and l, one for each qubit. "
                f"Got {prep!r}."
            )
        times = checked_times(times)
        count = len(terms) * times.size
        check_size(count, width)
        axes, signs = np.array([(0, 1)] * width if thermal else [PREPARATIONS[p] for p in prep[::-1]]).T
        bases = np.array([[LETTERS.index(letter) for letter in label[::-1]] for label in terms]).reshape(
            -1, width
        )
        ones = np.ones(count, dtype=int)
        rows = np.tile(axes, (count, 1)), np.tile(signs, (count, 1)), np.tile(bases, (times.size, 1))
        settings = Settings(times.ravel().repeat(len(terms)), *rows, ones, -ones)
        weights = kron(eye_array(times.size), np.array([list(terms.values())])) if count else (times.size, 0)
        return Query(settings, csr_array(weights), constant, times.shape)


def checked_times(times: ArrayLike) -> NDArray[np.float64]:
    array = np.asarray(plain(times), dtype=float)
    if (bad := array[~(np.isfinite(array) & (array >= 0))]).size:
        raise ValueError(f"The times must be finite and not negative. Got {bad[0]}.")
    return array


def _terms(observable: Any, width: int) -> dict[str, float]:
    """Return the coefficient of each label."""
    if isinstance(observable, str):
        label = full_label(observable, width)
        if len(label) != width or set(label) - set(LETTERS) or not label.strip("I"):
            raise ValueError(
                f"The observable must have {width} of the letters I, X, Y and Z, not all I, or be a sparse "
                f"name such as 'Z0'. Got {observable!r}."
            )
        return {label: 1.0}
    if (operator := pauli_sum(observable)) is None:
        raise TypeError(
            f"The observable must be a label, a sparse name or a SparsePauliOp. Got {observable!r}."
        )
    if operator.num_qubits != width:
        raise ValueError(f"The observable spans {operator.num_qubits} qubits, but the model has {width}.")
    if operator.parameters:
        raise ValueError("The observable has unbound parameters. Assign them first.")
    operator = operator.simplify(atol=0, rtol=0)
    coeffs = np.asarray(operator.coeffs, dtype=complex)
    if not np.isfinite(coeffs).all() or (np.abs(coeffs.imag) > _ROUNDING * np.abs(coeffs).max()).any():
        raise ValueError("The observable must be Hermitian: its coefficients must be real and finite.")
    return dict(zip(operator.paulis.to_labels(), coeffs.real.tolist(), strict=True))
