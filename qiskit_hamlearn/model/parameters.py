"""The free parameters p behind a model's coefficients: θ = T p."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import block_diag, csr_array, diags_array, eye_array


@dataclass(frozen=True, eq=False)
class Parameters:
    """θ = matrix @ p, with |p − nominal| ≤ bounds.

    Shared terms are a column of ones. A Rydberg interaction V n₀n₁ is a column with ¼ for Z₀Z₁, and −¼ for
    Z₀ and for Z₁.

    Attributes:
        informed: Whose bound is real knowledge, which a fit may use as one standard error. The others'
            bounds only say where to look.
    """

    names: tuple[str, ...]
    matrix: csr_array
    nominal: NDArray[np.float64]
    bounds: NDArray[np.float64]
    informed: NDArray[np.bool_]

    def __post_init__(self) -> None:
        shape = (len(self.names),)
        if (
            not self.matrix.shape[1:]
            == self.nominal.shape
            == self.bounds.shape
            == self.informed.shape
            == shape
        ):
            raise ValueError("The parameters' names, weights, nominal values and bounds differ in number.")
        numbers = np.concatenate([self.matrix.data, self.nominal, self.bounds])
        if not np.isfinite(numbers).all() or (self.bounds <= 0).any():
            raise ValueError(
                "The parameters' weights and nominal values must be finite, and bounds positive."
            )

    def __len__(self) -> int:
        return len(self.names)

    @property
    def largest_weights(self) -> NDArray[np.float64]:
        """For each parameter, the most that a coefficient changes when it changes by 1."""
        return np.asarray(abs(self.matrix).max(axis=0).toarray().ravel())

    @staticmethod
    def of_groups(
        terms: Sequence[str],
        parameter_of: NDArray[np.int64],
        nominal: NDArray[np.float64],
        bounds: NDArray[np.float64],
    ) -> Parameters:
        """Return one parameter for each group of equal coefficients, named after its first term."""
        first = np.unique(parameter_of, return_index=True)[1]
        tightest = np.full(len(first), np.inf)
        np.minimum.at(tightest, parameter_of, bounds)
        matrix = csr_array((np.ones(len(terms)), (np.arange(len(terms)), parameter_of)))
        return Parameters(
            tuple(terms[term] for term in first),
            matrix,
            nominal[first],
            tightest,
            np.zeros(len(first), dtype=bool),
        )

    def of_terms(self, terms: Sequence[int]) -> NDArray[np.int32]:
        """Return the indices of the parameters that any of these terms depends on."""
        return np.unique(self.matrix[list(terms)].indices)

    def with_free_terms(self, terms: Sequence[str], bound: float) -> Parameters:
        """Return these parameters, and one more for each new term at the model's end."""
        if not terms:
            return self
        return Parameters(
            (*self.names, *terms),
            csr_array(block_diag([self.matrix, eye_array(len(terms))])),
            np.append(self.nominal, np.zeros(len(terms))),
            np.append(self.bounds, np.full(len(terms), bound)),
            np.append(self.informed, np.zeros(len(terms), dtype=bool)),
        )

    def term_errors(
        self, stds: NDArray[np.float64], correlation: csr_array
    ) -> tuple[NDArray[np.float64], csr_array]:
        """Return the coefficients' standard errors and their covariance T Σ Tᵀ, from the parameters'.

        A coefficient that depends on an undetermined parameter is undetermined, and correlated with nothing.
        """
        known = np.isfinite(stds)
        determined = abs(self.matrix) @ ~known == 0
        scaled = diags_array(determined * 1.0) @ self.matrix @ diags_array(np.where(known, stds, 0.0))
        covariance = csr_array(
            scaled @ correlation @ scaled.T + diags_array(np.where(determined, 0.0, np.inf))
        )
        return np.sqrt(covariance.diagonal().clip(0)), covariance

    def variances_behind(self, variances: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return what independent variances of the coefficients add to those of the parameters."""
        squares = self.matrix.power(2)
        return np.asarray(squares.T @ variances / squares.sum(axis=0) ** 2)

    def to_plain(self) -> dict[str, Any]:
        """Return JSON data."""
        entries = self.matrix.tocoo()
        return {
            "names": list(self.names),
            "terms": entries.row.tolist(),
            "parameters": entries.col.tolist(),
            "weights": entries.data.tolist(),
            "nominal": self.nominal.tolist(),
            "bounds": self.bounds.tolist(),
            "informed": self.informed.tolist(),
        }

    @staticmethod
    def from_plain(plain: Mapping[str, Any], num_terms: int) -> Parameters:
        """Undo `to_plain`."""
        names = tuple(map(str, plain["names"]))
        weights, nominal, bounds = (np.array(plain[key], float) for key in ("weights", "nominal", "bounds"))
        matrix = csr_array((weights, (plain["terms"], plain["parameters"])), shape=(num_terms, len(names)))
        return Parameters(names, matrix, nominal, bounds, np.array(plain["informed"], dtype=bool))
