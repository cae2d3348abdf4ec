"""A layer's noise as Qiskit's `PauliLindbladMap`, Λ = exp Σ λ_P (P · P − ·), which acts after the layer.

Error mitigation twirls each layer. That leaves of a jump operator L = Σ c_P P the rates γ |c_P|², and of
a coherent error exp(−iδP) the rate −½ ln cos 2δ ≈ δ².
"""

from __future__ import annotations

import math
import operator
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from qiskit.quantum_info import Operator, PauliLindbladMap, SparsePauliOp

from ..evolutions.splitting import Term
from ..experiment.estimate import listing
from .known import moved_to_the_end
from .learned import Learned, check_constant, is_real, layout_of, physical_terms, rated_jumps
from .paulis import Rotation, term_of

_LEAST_FIDELITY = 1e-9  # a coherent error of a quarter turn or more has no finite rate


def pauli_lindblad_map(result: Learned, qubits: Iterable[int] | None, *, coherent: bool) -> PauliLindbladMap:
    """Return the map whose qubit i is the physical `qubits[i]`, by default that of the model's qubit i."""
    if result.metadata["time_unit"] != "layer":
        raise ValueError("Only a gate layer has a noise map. Learn one with layer_pubs or LayerEvolution.")
    check_constant(result)
    if not (jumps := rated_jumps(result)):
        raise ValueError("The model has no noise. Learn the layer with models.layer(layer, noise_weight=2).")
    if not all(math.isfinite(std) for _, _, std in jumps):
        warnings.warn(
            "Some rates are undetermined, so the map is one of many that fit the data.", stacklevel=3
        )
    place = {qubit: index for index, qubit in enumerate(_chosen(result, qubits))}
    errors = [*twirled_jumps(result), *(_twirled_rotations(result, set(place)) if coherent else ())]
    rates: dict[Term, float] = defaultdict(float)
    for term, rate in errors:
        kept = term_of(
            (place[q], letter) for q, letter in zip(term.qubits, term.letters, strict=True) if q in place
        )
        if kept.qubits:
            rates[kept] += max(rate, 0.0)
    generators = [(term.letters, list(term.qubits), rate) for term, rate in rates.items()]
    return PauliLindbladMap.from_sparse_list(generators, len(place))


def _chosen(result: Learned, qubits: Iterable[int] | None) -> Sequence[int]:
    layout = layout_of(result)
    if qubits is None:
        return layout
    try:
        chosen = list(map(operator.index, qubits))
    except TypeError:
        raise TypeError(f"Physical qubits come as a list of whole numbers. Got {qubits!r}.") from None
    if len(set(chosen)) < len(chosen) or min(chosen, default=-1) < 0:
        raise ValueError(f"The map needs distinct physical qubits, numbered from 0. Got {chosen}.")
    if set(chosen).isdisjoint(layout):
        raise ValueError(f"The layer was learned on the physical qubits {list(layout)}. Got {chosen}.")
    if unknown := sorted(set(chosen) - set(layout)):
        warnings.warn(
            f"The map has no noise on the qubits {listing(unknown)}: they were not learned.", stacklevel=4
        )
    return chosen


def twirled_jumps(result: Learned) -> Iterator[tuple[Term, float]]:
    """Yield the Pauli errors that a twirl makes of the dissipators, each with its rate."""
    layout = layout_of(result)
    for dissipator, rate, _ in rated_jumps(result):
        for letters, places, weight in SparsePauliOp.from_operator(
            Operator(dissipator.jump)
        ).to_sparse_list():
            physical = (layout[dissipator.qubits[place]] for place in places)
            yield term_of(zip(physical, letters, strict=True)), float(rate) * abs(weight) ** 2


def _twirled_rotations(result: Learned, twirled: set[int]) -> Iterator[tuple[Term, float]]:
    """A qubit that is left out rests in |0⟩. Its Z is then 1, and its ZZ adds to its neighbour's Z."""
    angles: dict[Term, float] = defaultdict(float)
    for term, angle in _deviations(result):
        factors = zip(term.qubits, term.letters, strict=True)
        angles[
            term_of((qubit, letter) for qubit, letter in factors if qubit in twirled or letter != "Z")
        ] += angle
    for term, angle in angles.items():
        yield term, -math.log(max(math.cos(2 * angle), _LEAST_FIDELITY)) / 2


def _deviations(result: Learned) -> Iterator[Rotation]:
    """Yield the significant coherent errors, moved to the layer's end where that can be done."""
    terms, deviations = physical_terms(result), result.data.coeffs - result.model.nominal
    for index, moved in enumerate(moved_to_the_end(result)):
        if is_real(result, [index], nominal=True):
            yield from ((term, share * deviations[index]) for term, share in moved or [(terms[index], 1.0)])
