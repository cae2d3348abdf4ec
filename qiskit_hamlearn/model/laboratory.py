"""Models of ions, atoms and hopping excitations, in the parameters that their laboratories quote.

With σ⁺ = |1⟩⟨0| and n = |1⟩⟨1| = (1 − Z)/2, the excited state is |1⟩. All parameters are angular frequencies.
A fit gives them as `result.data.parameters`, in the order of `model.parameters.names`.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import combinations
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array

from .library import width_and_edges
from .limits import MAX_TERMS_PER_QUBIT, check_limit
from .model import Model, revised
from .numbers import plain_arguments
from .parameters import Parameters
from .paulis import LETTERS, Factors, label_of
from .signal import GAIN_BOUND, Signal

# An interaction this far under the drive turns no phase that a shot could see, and only enlarges the cones.
NEGLIGIBLE_INTERACTION = 1e-4

_X, _Y, _Z = 1, 2, 3
Weights = Mapping[Factors, float]


class _Parameter(NamedTuple):
    name: str
    weights: Weights
    bound: float
    nominal: float = 0.0
    informed: bool = False


@plain_arguments
def long_range_xy(
    positions: int | ArrayLike, *, bound: float, exponent: float | None = None, fields: str = "Z"
) -> Model:
    """Return the XY model with couplings between all pairs, as in a chain of trapped ions.

    H = Σ J_ij (σ⁺_i σ⁻_j + σ⁻_i σ⁺_j) + Σ B_i Z_i, over all pairs i < j, with σ⁺ = |1⟩⟨0|

    The parameters are angular frequencies, so 2π × 1 MHz is 6.28 rad/µs. The fit gives them as
    `result.data.parameters`, in the order of `model.parameters.names`. `result.data.coeffs` still contains
    the Pauli coefficients, in which XX and YY each have J/2. States with a fixed number of excitations leave
    the sum of the fields B undetermined.

    Args:
        positions: The number of qubits in an evenly spaced chain, or each qubit's coordinates.
        bound: The largest |J| and |B|.
        exponent: A known α. The couplings are then J / r^α with one parameter J, where r is 1 for the nearest
            pair. By default every coupling is free, and `models.power_law` can fit J and α to them.
        fields: The letters of each qubit's fields, such as `"Z"` or `"XZ"`, or `""` for none.

    Returns:
        A `Model` with the parameters `J(i,j)` or `J`, and `B(i)`. Several fields are named as `Bx(i)` is.

    Example:
        >>> from qiskit_hamlearn import models
        >>> models.long_range_xy(3, bound=0.6).parameters.names
        ('J(0,1)', 'J(0,2)', 'J(1,2)', 'B(0)', 'B(1)', 'B(2)')
    """
    return _long_range(positions, {_X: 0.5, _Y: 0.5}, bound, exponent, fields)


@plain_arguments
def long_range_ising(
    positions: int | ArrayLike,
    *,
    bound: float,
    exponent: float | None = None,
    axis: str = "X",
    fields: str = "Z",
) -> Model:
    """Return the Ising model with couplings between all pairs, as in a chain of trapped ions.

    H = Σ J_ij X_i X_j + Σ B_i Z_i, over all pairs i < j

    The parameters are angular frequencies. The fit gives them as `result.data.parameters`, in the order of
    `model.parameters.names`.

    Args:
        positions: The number of qubits in an evenly spaced chain, or each qubit's coordinates.
        bound: The largest |J| and |B|.
        exponent: A known α. The couplings are then J / r^α with one parameter J, where r is 1 for the nearest
            pair. By default every coupling is free, and `models.power_law` can fit J and α to them.
        axis: The letter of the couplings: `"X"`, `"Y"` or `"Z"`.
        fields: The letters of each qubit's fields, such as `"Z"` or `"XZ"`, or `""` for none.

    Returns:
        A `Model` with the parameters `J(i,j)` or `J`, and `B(i)`. Several fields are named as `Bx(i)` is.

    Example:
        >>> from qiskit_hamlearn import models
        >>> model = models.long_range_ising(3, bound=1, exponent=1.5, fields="")
        >>> model.terms, model.parameters.names
        (('IXX', 'XIX', 'XXI'), ('J',))
    """
    if axis not in ("X", "Y", "Z"):
        raise ValueError(f"`axis` must be 'X', 'Y' or 'Z'. Got {axis!r}.")
    return _long_range(positions, {LETTERS.index(axis): 1.0}, bound, exponent, fields)


@plain_arguments
def rydberg(
    positions: ArrayLike,
    *,
    c6: float,
    bound: float,
    tolerance: float = 0.1,
    uniform: bool | None = None,
    driven: bool = False,
) -> Model:
    """Return the model of an array of Rydberg atoms.

    H = Σ (Ω_i/2) X_i − Σ Δ_i n_i + Σ V_ij n_i n_j, with n = |1⟩⟨1| and V_ij ≈ C₆ / r_ij⁶

    The parameters are angular frequencies. The fit gives them as `result.data.parameters`, in the order of
    `model.parameters.names`. In the Pauli coefficients, V n n is V/4 on ZZ and −V/4 on each Z. Pairs whose V
    is under 10⁻⁴ of `bound` are left out.

    Here 1 is the Rydberg state, as in Pulser, and atom 0 is the rightmost character. **Braket and Bloqade
    write 1 for the ground state**, and list atom 0 first. For their shots, exchange 0 and 1, reverse each
    string, and give the preparation as all 0s. If both the bits and the preparation are flipped, a pair of
    atoms fits equally well with V − Δ in place of Δ, so a table whose preparations are all 1s gets a warning.
    Their 0 also stands for a lost atom, which would pass for an excitation, so discard shots with lost atoms.

    Args:
        positions: Each atom's coordinates.
        c6: C₆, in radians per unit of time, times the sixth power of the positions' unit. For the 70S state
            of ⁸⁷Rb it is 5.42e6 rad µm⁶/µs.
        bound: The largest Ω and |Δ|. Ω counts as positive.
        tolerance: The relative standard error with which the positions give each V. The data say little about
            a V that blockades or is tiny, so it keeps this error, which then enters those of Ω and Δ.
        uniform: Whether all atoms share one Ω and one Δ. By default they do only if `driven` is true.
        driven: Whether Ω and Δ follow the signals `omega` and `delta` of recorded data, each times a gain
            within 20% of 1. `bound` is then that of a static detuning, which adds to the signal. With
            `uniform`, all interactions share one factor too.

    Returns:
        A `Model` with the parameters `Omega(i)`, `Delta(i)` and `V(i,j)`. Shared ones have no index.

    Example:
        >>> from qiskit_hamlearn import models
        >>> model = models.rydberg([(0, 0), (0, 6.5)], c6=5.42e6, bound=20, uniform=True)
        >>> model.parameters.names
        ('Omega', 'Delta', 'V(0,1)')
    """
    if isinstance(positions, Integral):
        raise ValueError("Atoms need their positions, such as [0, 6.5, 13] or [(0, 0), (0, 6.5)].")
    _check_number(abs(c6) if isinstance(c6, Real) else c6, "c6")
    _check_number(tolerance, "tolerance")
    _check_number(bound, "bound")
    distances = distances_of(positions)
    atoms = range(len(distances))
    uniform = driven if uniform is None else uniform
    groups = {"": list(atoms)} if uniform else {f"({atom})": [atom] for atom in atoms}

    def along(letter: int, name: str, bound: float, nominal: float = 0.0) -> list[_Parameter]:
        return [
            _Parameter(name + suffix, {((atom, letter),): 0.5 for atom in group}, bound, nominal)
            for suffix, group in groups.items()
        ]

    interactions = [
        _Parameter(
            f"V({i},{j})",
            {((i, _Z), (j, _Z)): 0.25, ((i, _Z),): -0.25, ((j, _Z),): -0.25},
            tolerance * abs(energy),
            energy,
            True,
        )
        for i, j in combinations(atoms, 2)
        if abs(energy := c6 / distances[i, j] ** 6) > NEGLIGIBLE_INTERACTION * bound
    ]
    if not driven:
        return _tied(
            [*along(_X, "Omega", bound / 2, bound / 2), *along(_Z, "Delta", bound), *interactions], len(atoms)
        )
    gains = {"omega": along(_X, "gain", GAIN_BOUND, 1.0), "delta": along(_Z, "gain", GAIN_BOUND, 1.0)}
    static = _tied(
        [*along(_Z, "Delta", bound), *(_as_one(interactions) if uniform else interactions)], len(atoms)
    )
    return revised(static, signals=[Signal(name, _tied(own, len(atoms))) for name, own in gains.items()])


def _as_one(interactions: list[_Parameter]) -> list[_Parameter]:
    """Return the parameter V of the nearest pair, to which the others keep their ratios."""
    if not interactions:
        return []
    nearest = max(interactions, key=lambda each: abs(each.nominal))
    weights: dict[Factors, float] = {}
    for each in interactions:
        for term, weight in each.weights.items():
            weights[term] = weights.get(term, 0.0) + weight * each.nominal / nearest.nominal
    return [nearest._replace(name="V", weights=weights)]


def is_rydberg(model: Model) -> bool:
    """Tell whether `rydberg` has made this model."""
    return model.ties is not None and model.ties.names[0].startswith(("Omega", "Delta"))


@plain_arguments
def hopping(
    graph: Any,
    *,
    bound: float,
    nominal: float = 0.0,
    weak: Iterable[Sequence[int]] = (),
    weak_bound: float | None = None,
    energy_bound: float | None = None,
) -> Model:
    """Return the model of excitations (hard-core bosons) that hop on a graph.

    H = Σ J_ij (σ⁺_i σ⁻_j + σ⁻_i σ⁺_j) + Σ ε_i n_i, with σ⁺ = |1⟩⟨0| and n = |1⟩⟨1|

    The parameters are angular frequencies. The fit gives them as `result.data.parameters`, in the order of
    `model.parameters.names`. States with a fixed number of excitations leave the sum of the energies ε
    undetermined. Populations alone, measured from a state of 0s and 1s, fix neither the sign of H nor the
    common sign of the couplings at one qubit, so give `nominal` if you know it.

    Args:
        graph: The length of an open chain, or any graph that `models.tfim` takes.
        bound: How far each J may lie from `nominal`.
        nominal: The intended J on the edges of the graph.
        weak: Further pairs, such as a lattice's diagonals, whose J lies within `weak_bound` of 0.
        weak_bound: The bound of those pairs. The default is a quarter of the largest J on an edge.
        energy_bound: The largest |ε|, by default `bound`. With 0, the model has no energies ε.

    Returns:
        A `Model` with the parameters `J(i,j)` and `epsilon(i)`.

    Example:
        >>> from qiskit_hamlearn import models
        >>> models.hopping(3, bound=2, nominal=10, weak=[(0, 2)]).parameters.names
        ('J(0,1)', 'J(1,2)', 'J(0,2)', 'epsilon(0)', 'epsilon(1)', 'epsilon(2)')
    """
    width, edges = width_and_edges(graph)
    _check_number(bound, "bound")
    pairs = list(weak)
    reach, further = width_and_edges(pairs) if pairs else (0, [])
    if reach > width or set(further) & set(edges):
        raise ValueError(
            f"`weak` must list pairs of the qubits 0 to {width - 1} that the graph does not join."
        )
    faint = (bound + abs(nominal)) / 4 if weak_bound is None else weak_bound
    flip_flop = {_X: 0.5, _Y: 0.5}
    parameters = [_Parameter(f"J({i},{j})", _coupling(i, j, flip_flop), bound, nominal) for i, j in edges]
    parameters += [_Parameter(f"J({i},{j})", _coupling(i, j, flip_flop), faint) for i, j in further]
    if energy_bound != 0:
        parameters += [
            _Parameter(f"epsilon({q})", {((q, _Z),): -0.5}, energy_bound or bound) for q in range(width)
        ]
    return _tied(parameters, width)


@plain_arguments
def distances_of(positions: int | ArrayLike) -> NDArray[np.float64]:
    """Return the distance of each pair, from coordinates or from the length of an even chain."""
    if isinstance(positions, Integral):
        check_limit(int(positions), MAX_TERMS_PER_QUBIT, "qubits that are all coupled")
        positions = np.arange(int(positions))
    try:
        points = np.array(positions, dtype=float)
    except (TypeError, ValueError):
        points = np.zeros(0)
    points = points[:, None] if points.ndim == 1 else points
    if points.ndim != 2 or not len(points) or not 1 <= points.shape[1] <= 3 or not np.isfinite(points).all():
        raise ValueError(
            "Positions must be one to three finite coordinates for each qubit, as in [(0, 0), (0, 5)]."
        )
    check_limit(len(points), MAX_TERMS_PER_QUBIT, "qubits that are all coupled")
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    if (same := np.argwhere(np.triu(distances == 0, 1))).size:
        raise ValueError(f"Qubits {same[0, 0]} and {same[0, 1]} have the same position.")
    return np.asarray(distances)


def _long_range(
    positions: int | ArrayLike,
    letters: Mapping[int, float],
    bound: float,
    exponent: float | None,
    fields: str,
) -> Model:
    _check_number(bound, "bound")
    if set(fields) - set("XYZ") or len(set(fields)) < len(fields):
        raise ValueError(f"`fields` may contain only the letters X, Y and Z, each once. Got {fields!r}.")
    distances = distances_of(positions)
    width = len(distances)
    if width < 2:
        raise ValueError("A coupling needs at least 2 qubits.")
    couplings = {pair: _coupling(*pair, letters) for pair in combinations(range(width), 2)}
    if exponent is None:
        parameters = [_Parameter(f"J({i},{j})", weights, bound) for (i, j), weights in couplings.items()]
    else:
        if not isinstance(exponent, Real) or not 0 <= exponent <= 12:
            raise ValueError(
                f"`exponent` is the α of J / r^α, and must lie between 0 and 12. Got {exponent!r}."
            )
        nearest = distances[distances > 0].min()
        law = {
            term: weight * (distances[pair] / nearest) ** -exponent
            for pair, weights in couplings.items()
            for term, weight in weights.items()
        }
        parameters = [_Parameter("J", law, bound)]
    return _tied([*parameters, *_fields(width, fields, bound)], width)


def _coupling(first: int, second: int, letters: Mapping[int, float]) -> Weights:
    return {((first, letter), (second, letter)): weight for letter, weight in letters.items()}


def _fields(width: int, letters: str, bound: float) -> Iterator[_Parameter]:
    for letter in letters:
        name = "B" if len(letters) == 1 else f"B{letter.lower()}"
        yield from (
            _Parameter(f"{name}({q})", {((q, LETTERS.index(letter)),): 1.0}, bound) for q in range(width)
        )


def _check_number(value: Any, name: str) -> None:
    if not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise ValueError(f"`{name}` must be a finite number above 0. Got {value!r}.")


def _tied(parameters: Sequence[_Parameter], width: int) -> Model:
    """Return the model of these parameters. Its terms' own bounds hold too, for methods that know no ties."""
    if not parameters:
        raise ValueError("The model has no terms. Give it at least 2 qubits.")
    columns_of: dict[Factors, list[tuple[int, float]]] = {}
    for column, parameter in enumerate(parameters):
        for term, weight in parameter.weights.items():
            columns_of.setdefault(term, []).append((column, weight))
    labels = [label_of(term, width) for term in columns_of]
    entries = [(row, *entry) for row, entries in enumerate(columns_of.values()) for entry in entries]
    rows, columns, weights = zip(*entries, strict=True)
    matrix = csr_array((weights, (rows, columns)))
    names, _, bounds, nominal, informed = zip(*parameters, strict=True)
    ties = Parameters(names, matrix, np.array(nominal, float), np.array(bounds, float), np.array(informed))
    equal: dict[tuple[tuple[int, float], ...], list[str]] = {}
    for label, row in zip(labels, columns_of.values(), strict=True):
        equal.setdefault(tuple(row), []).append(label)
    shared = [group for group in equal.values() if len(group) > 1]
    return Model(
        labels, bound=abs(matrix) @ ties.bounds, nominal=matrix @ ties.nominal, shared=shared, ties=ties
    )
