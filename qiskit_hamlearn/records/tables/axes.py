"""The columns `axes` and `prep_axes`: a Bloch direction `theta:phi` for each qubit, with qubit 0 last."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from decimal import Decimal
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...experiment.settings import PREPARATIONS, Settings
from ..text.cells import unwrap
from ..text.sheet import Sheet
from .labels import TILTED, UNPREPARED, basis_label, prep_label

# An angle counts as a multiple of π/2 if it rounds to one at the digits given. The upper limit lets 6.28
# pass for 2π but not 1.6 for π/2. The lower one is that of single precision.
MAX_ROUNDING = 4e-3
MIN_ROUNDING = 1e-6

_NUMBER = r"[+-]?(?:[0-9]{1,40}(?:[.,][0-9]{0,40})?|[.,][0-9]{1,40})(?:[eE][+-]?[0-9]{1,2})?"
_PAIR = re.compile(rf"({_NUMBER}):({_NUMBER})")
_LETTERS = {state: letter for letter, state in PREPARATIONS.items()}
_RADIANS = dict.fromkeys(["", "rad", "radian", "radians"], 1.0)
_UNITS = (
    _RADIANS | dict.fromkeys(["deg", "degree", "degrees", "°"], math.pi / 180) | {"pi": math.pi, "π": math.pi}
)

Angles = tuple[float, float]


class Directions(NamedTuple):
    """One cell's preparations or bases.

    Attributes:
        letters: As in a label, with `TILTED` for a direction that is no Pauli.
        angles: The (θ, φ) of each of those, from the left.
        flipped: The qubits that were measured along minus their Pauli.
    """

    letters: str
    angles: tuple[Angles, ...] = ()
    flipped: tuple[int, ...] = ()


def read_directions(sheet: Sheet, column: str) -> list[Directions]:
    """Return each row's directions, from the column `axes` or `prep_axes`."""
    unit = sheet.units.get(column, "")
    if unit not in _UNITS:
        raise ValueError(f"{sheet.name} gives {column!r} in {unit!r}. Give angles in rad, deg or pi.")
    return sheet.parse(column, partial(parse_directions, scale=_UNITS[unit], prepared=column == "prep_axes"))


def parse_directions(cell: str, *, scale: float = 1.0, prepared: bool = False) -> Directions:
    """Read `theta:phi`, or a letter of a label, for each qubit. `scale` turns the angles into radians."""
    words = re.sub(r"\s*:\s*", ":", cell).split()
    if not words:
        raise ValueError("holds no direction. Write theta:phi for each qubit, separated by spaces.")
    letters, angles, flipped = [], [], []
    for place, word in enumerate(words):
        letter = word.lower() if prepared else word.upper()
        if letter not in ({*PREPARATIONS, UNPREPARED} if prepared else set("IXYZ")):
            pair, pauli = _direction(word, scale)
            if pauli is None:
                letter = TILTED
                angles.append(pair)
            elif prepared:
                letter = _LETTERS[pauli]
            else:
                letter = "IXYZ"[pauli[0]]
                flipped += [len(words) - 1 - place] * (pauli[1] < 0)
        letters.append(letter)
    return Directions("".join(letters), tuple(angles), tuple(flipped))


def _direction(word: str, scale: float) -> tuple[Angles, tuple[int, int] | None]:
    """Return the angles, and the axis and sign of the Pauli that they point along, if any."""
    if not (match := _PAIR.fullmatch(word)):
        raise ValueError(f"holds {word[:40]!r}, which is not a direction. Write theta:phi, as in 1.5708:0.")
    polar, azimuth = (number.replace(",", ".") for number in match.groups())
    pair = float(polar) * scale, float(azimuth) * scale
    if abs(pair[0]) > 2 * math.pi + MAX_ROUNDING or abs(pair[1]) > 4 * math.pi:
        raise ValueError("holds an angle of more than 2π. For degrees, add '(deg)' to the column's name.")
    down = _quarter_turns(polar, scale)
    if down in (0, 2):
        return pair, (3, 1 - down)
    around = None if down is None else _quarter_turns(azimuth, scale)
    if down is None or around is None:
        return pair, None
    return pair, (1 + around % 2, (2 - down) * (1 if around < 2 else -1))


def _quarter_turns(number: str, scale: float) -> int | None:
    angle = float(number) * scale
    turns = round(angle / (math.pi / 2))
    miss = abs(angle - turns * math.pi / 2)
    if miss > MAX_ROUNDING:
        return None
    last_digit = scale * 10.0 ** int(Decimal(number).as_tuple().exponent)
    # Cutting digits off, as in 1.570, misses by up to a whole one.
    return turns % 4 if miss < max(0.999 * last_digit, MIN_ROUNDING) else None


def angle_array(labels: Sequence[Directions]) -> NDArray[np.float64] | None:
    """Return the angles by label and qubit, as `Settings` holds them."""
    pairs = [pair for label in labels for pair in label.angles]
    if not pairs:
        return None
    codes = np.frombuffer("".join(label.letters for label in labels).encode(), dtype=np.uint8)
    angles = np.zeros((len(codes), 2))
    angles[codes == ord(TILTED)] = pairs
    return angles.reshape(len(labels), -1, 2)[:, ::-1]


def flips_of(labels: Sequence[Directions]) -> NDArray[np.uint8]:
    """Return the bits that turn each label's outcomes into those of its Paulis, packed as in a record."""
    flips = np.zeros((len(labels), (len(labels[0].letters) + 7) // 8), dtype=np.uint8)
    for row, label in enumerate(labels):
        for qubit in label.flipped:
            flips[row, qubit // 8] |= 1 << qubit % 8
    return flips


def label_columns(settings: Settings, basis: str) -> tuple[str, str]:
    """Return the names of the columns for `label_cells`. `basis` is that of Pauli bases."""
    return (
        "prep" if settings.prep_angles is None else "prep_axes",
        basis if settings.basis_angles is None else "axes",
    )


def label_cells(settings: Settings, row: int) -> tuple[str, str]:
    """Return one setting's preparation and bases, in a form that a spreadsheet leaves alone."""
    axes, signs, bases = settings.axes[row], settings.signs[row], settings.bases[row]
    prep, basis = prep_label(axes, signs), basis_label(bases)
    if settings.prep_angles is None:
        prep = f"|{prep}>"
    else:
        angles = settings.prep_angles[row].copy()
        angles[signs < 0, 0] += math.pi
        prep = _words(prep, angles, _PAULI_ANGLES)
    if settings.basis_angles is not None:
        basis = _words(basis, settings.basis_angles[row], {})
    return prep, basis


def setting_in_words(settings: Settings, row: int) -> dict[str, float | str]:
    """Return one setting's time, preparation and bases, under the names of a table's columns."""
    prep, basis = label_cells(settings, row)
    cells = dict(zip(label_columns(settings, "basis"), (unwrap(prep), basis), strict=True))
    return {"time": float(settings.times[row]), **cells}


# A cell that began with + or - would be taken for a formula.
_PAULI_ANGLES = {"+": f"{math.pi / 2}:0", "-": f"{math.pi / 2}:{math.pi}"}


def _words(label: str, angles: NDArray[np.float64], spelled: dict[str, str]) -> str:
    return " ".join(
        f"{theta % (2 * math.pi)!r}:{phi!r}" if letter == TILTED else spelled.get(letter, letter)
        for letter, (theta, phi) in zip(label, angles[::-1].tolist(), strict=True)
    )
