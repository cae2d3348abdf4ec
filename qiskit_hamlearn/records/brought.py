"""The counts that a user brings for a plan's circuits, one dict or `BitArray` for each."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit.primitives import BitArray

from .formats.table import MAX_SHOTS

Bytes = NDArray[np.uint8]


def read_brought(counts: Any, planned: NDArray[np.int64], width: int) -> list[BitArray]:
    """Return each circuit's shots. They may be more or fewer than were planned.

    Args:
        width: The number of bits that each circuit reads.
    """
    if isinstance(counts, (Mapping, BitArray, str)) or not isinstance(counts, Iterable):
        raise TypeError(
            f"Give a list with the counts of each circuit, in the order of plan.circuits. Got one "
            f"{type(counts).__name__}."
        )
    listed = list(counts)
    if len(listed) != len(planned):
        raise ValueError(
            f"The plan has {len(planned):,} circuits, but {len(listed):,} sets of counts were given. Give "
            "one for each circuit, in their order, and {} for a circuit that did not run."
        )
    arrays, room = [], MAX_SHOTS
    for number, each in enumerate(listed):
        try:
            arrays.append(_shots(each, width, room, seed=number))
        except (ValueError, TypeError) as error:
            raise type(error)(f"The counts of circuit {number} {error}") from None
        room -= arrays[-1].num_shots
    taken = np.array([array.num_shots for array in arrays])
    if not taken.any():
        raise ValueError("The counts hold no shot.")
    if (moved := np.flatnonzero(taken != planned)).size and (np.sort(taken) == np.sort(planned)).all():
        first = moved[0]
        raise ValueError(
            f"The counts are not in the order of plan.circuits: circuit {first} has {taken[first]:,} shots "
            f"where {planned[first]:,} were planned, and another circuit has those."
        )
    return arrays


def shuffled(shots: Bytes, sizes: Iterable[int], seed: int = 0) -> Bytes:
    """Return shots that were listed by outcome in a random order, within each block of the given size.

    The analysis compares early shots with late ones, and would take the sorting for a drift.
    """
    rng, start = np.random.default_rng(seed), 0
    order = np.arange(len(shots))
    for size in sizes:
        rng.shuffle(order[start : start + size])
        start += size
    return shots[order]


def _shots(counts: Any, width: int, room: int, *, seed: int) -> BitArray:
    if isinstance(counts, BitArray):
        if counts.size != 1:
            raise ValueError(f"are a BitArray of shape {counts.shape}. Give one for each circuit.")
        _check_width(counts.num_bits, width)
        return BitArray(counts.array.reshape(counts.num_shots, -1), width)
    if not isinstance(counts, Mapping):
        raise TypeError(
            f"must be a dict or a BitArray, such as pub_result.data.meas. Got a {type(counts).__name__}."
        )
    size = (width + 7) // 8
    outcomes = b"".join(_outcome(key, width).to_bytes(size, "big") for key in counts)
    numbers = list(map(_count, counts.values()))
    if sum(numbers) > room:
        raise ValueError(f"bring the shots past the limit of {MAX_SHOTS:,}.")
    shots = np.repeat(np.frombuffer(outcomes, np.uint8).reshape(-1, size), np.array(numbers, int), axis=0)
    return BitArray(shuffled(shots, [len(shots)], seed), width)


def _outcome(key: Any, width: int) -> int:
    text = str(key).replace(" ", "").lower()
    if isinstance(key, str) and re.fullmatch("(0b)?[01]+", text):
        _check_width(len(text.removeprefix("0b")), width, or_fewer=text.startswith("0b"))
        return int(text, 2)
    if not re.fullmatch("[0-9]+" if isinstance(key, Integral) else "0x[0-9a-f]+", text):
        raise ValueError(f"have the outcome {key!r}. Write a 0 or a 1 for each bit, with bit 0 rightmost.")
    _check_width(int(text, 0).bit_length(), width, or_fewer=True)
    return int(text, 0)


def _check_width(bits: int, width: int, *, or_fewer: bool = False) -> None:
    if bits > width or (bits < width and not or_fewer):
        raise ValueError(
            f"have a width of {bits}, but the circuit reads {width} bits. Run it as it is, and add no "
            "measurement."
        )


def _count(value: Any) -> int:
    if not (isinstance(value, Real) and float(value) >= 0 and float(value).is_integer()):
        raise ValueError(
            f"contain {value!r}, which is not a number of shots. Give raw counts, not probabilities."
        )
    return int(float(value))
