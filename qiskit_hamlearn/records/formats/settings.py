"""Settings as named arrays, and a JSON list of the sequences that they refer to."""

from collections import abc
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...experiment.sequence import PLAIN, Sequence
from ...experiment.settings import Settings
from .archive import Arrays
from .plain import sequence_from_plain, sequence_to_plain
from .versions import check_known

# Each stored array, with the attribute of `Settings` that it holds. Version 1 has these, and always all.
ARRAYS = {
    "times": "times",
    "axes": "axes",
    "signs": "signs",
    "bases": "bases",
    "shots": "shots",
    "groups": "groups",
}
# Version 2 adds these but for `spans` and `rounds`, which are from version 3. Each is stored where it is not
# None, and its first index is the setting.
LATER_ARRAYS = {
    "prep_angles": "prep_angles",
    "basis_angles": "basis_angles",
    "stds": "stds",
    "jobs": "jobs",
    "spans": "spans",
    "rounds": "rounds",
}
# The index of each setting's sequence in the list. It is left out where all are plain.
_SEQUENCE = "sequence"


def settings_to_plain(settings: Settings) -> tuple[Arrays, list[dict[str, Any]]]:
    """Return the arrays and the distinct sequences. Plain settings give just those of version 1."""
    named = {key: getattr(settings, name) for key, name in (ARRAYS | LATER_ARRAYS).items()}
    arrays = {key: array for key, array in named.items() if array is not None}
    numbers: dict[Sequence, int] = {}
    index = [numbers.setdefault(sequence, len(numbers)) for sequence in settings.sequences]
    if numbers.keys() <= {PLAIN}:
        return arrays, []
    arrays[_SEQUENCE] = np.array(index, dtype=np.int64)
    return arrays, [sequence_to_plain(sequence) for sequence in numbers]


def settings_from_plain(arrays: abc.Mapping[str, NDArray[Any]], sequences: abc.Sequence[Any]) -> Settings:
    """Undo `settings_to_plain`."""
    check_arrays(arrays)
    given: dict[str, Any] = {name: arrays[key] for key, name in ARRAYS.items()}
    given |= {name: arrays[key] for key, name in LATER_ARRAYS.items() if key in arrays}
    if sequences or _SEQUENCE in arrays:
        index = arrays[_SEQUENCE]
        fits = index.dtype.kind == "i" and index.shape == arrays["times"].shape
        if not (fits and ((index >= 0) & (index < len(sequences))).all()):
            raise ValueError("its settings name sequences that it does not hold")
        num_qubits = np.atleast_2d(arrays["axes"]).shape[1]
        known = np.array([sequence_from_plain(plain, num_qubits) for plain in sequences], dtype=object)
        given["sequences"] = known[index]
    return Settings(**given)


def check_arrays(names: abc.Collection[str]) -> None:
    """Refuse arrays that only a later release knows."""
    check_known(names, [*ARRAYS, *LATER_ARRAYS, _SEQUENCE])
