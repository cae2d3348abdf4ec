"""The ways in which a table's qubits can be listed from the wrong end, each with the table put right."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import diags_array

from ...model.model import Model
from ...records.record import Record

_ROUNDING = 1e-9


def reversals(record: Record, model: Model) -> Iterator[tuple[str, Record]]:
    """Yield what is reversed, and the record with that undone, the commonest first.

    Those that would give the same fit as the table itself, or as an earlier one, are left out.
    """
    # The order of a layer's gates may tell its ends apart, whatever the model.
    stages = record.process.stages
    symmetric = _is_symmetric(model) and all({t[::-1]: w for t, w in s.items()} == s for s in stages)
    seen = [record, _whole(record)] if symmetric else [record]
    for text, turned in _all_reversals(record):
        if not any(_are_equal(turned, other) for other in seen):
            seen += [turned, _whole(turned)] if symmetric else [turned]
            yield text, turned


def _all_reversals(record: Record) -> Iterator[tuple[str, Record]]:
    yield "the whole table, relative to the model", _whole(record)
    if record.bits is not None:
        turned = _outcomes_reversed(record)
        yield "the outcomes, relative to the preparations and bases", turned
        yield "the preparations and bases", _whole(turned)
    yield "the preparations, relative to what was measured", _preps_reversed(record)
    yield "what was measured, relative to the preparations", _mirrored(record)


def mirror_of_terms(model: Model) -> list[int]:
    """Return the place of each term's mirror image among the terms, or −1."""
    places = {pair: place for place, pair in enumerate(zip(model.terms, model.channels, strict=True))}
    return [places.get((term[::-1], channel), -1) for term, channel in places]


def _is_symmetric(model: Model) -> bool:
    """Tell whether the model is its own mirror image, with its nominal values, bounds and ties."""
    jumps = {(each.qubits, each.jump.tobytes()) for each in model.dissipators}
    turned = {(tuple(model.num_qubits - 1 - qubit for qubit in qubits), jump) for qubits, jump in jumps}
    if -1 in (mirror := mirror_of_terms(model)) or jumps != turned:
        return False
    # T diag(bounds²) Tᵀ holds the ties and the bounds, in whichever order the parameters come.
    scaled = model.parameters.matrix @ diags_array(model.parameters.bounds / model.bound)
    spread = (scaled @ scaled.T).tocsr()
    return bool(
        abs(spread[mirror][:, mirror] - spread).max() < _ROUNDING
        and (np.abs(model.nominal[mirror] - model.nominal) <= _ROUNDING * model.magnitudes).all()
    )


def _are_equal(first: Record, second: Record) -> bool:
    def arrays(record: Record) -> Iterator[NDArray[np.generic] | None]:
        yield record.means if record.bits is None else record.bits
        yield record.settings.prep_vectors()
        yield record.settings.basis_vectors()

    return all(
        np.array_equal(np.asarray(a), np.asarray(b))
        for a, b in zip(arrays(first), arrays(second), strict=True)
    )


def _whole(record: Record) -> Record:
    return _mirrored(_preps_reversed(record))


def _preps_reversed(record: Record) -> Record:
    settings = record.settings
    angles = None if settings.prep_angles is None else settings.prep_angles[:, ::-1]
    turned = replace(settings, axes=settings.axes[:, ::-1], signs=settings.signs[:, ::-1], prep_angles=angles)
    return replace(record, settings=turned)


def _mirrored(record: Record) -> Record:
    """Reverse the bases, and the outcomes with them."""
    settings = record.settings
    angles = None if settings.basis_angles is None else settings.basis_angles[:, ::-1]
    turned = replace(settings, bases=settings.bases[:, ::-1], basis_angles=angles)
    if record.bits is not None:
        record = with_bits(record, lambda _, bits: bits[:, ::-1])
    return replace(record, settings=turned)


def _outcomes_reversed(record: Record) -> Record:
    def turn(row: int, bits: NDArray[np.uint8]) -> NDArray[np.uint8]:
        read = np.flatnonzero(record.settings.bases[row])
        bits[:, read] = bits[:, read[::-1]]
        return bits

    return with_bits(record, turn)


def with_bits(record: Record, change: Callable[[int, NDArray[np.uint8]], NDArray[np.uint8]]) -> Record:
    """Return the record with each setting's shots changed, as 0/1 arrays of shape (shots, qubits)."""
    pieces = (change(row, bits) for row in range(len(record.settings)) for bits in record.outcomes(row))
    return replace(
        record, bits=np.concatenate([np.packbits(bits, axis=1, bitorder="little") for bits in pieces])
    )
