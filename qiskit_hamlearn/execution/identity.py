"""What a call must share with a stored run to go on with it.

A store outlives the release that began it. So the keys here are a format, and an option that a store does
not name counts as switched off.
"""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from ..experiment.options import ProtocolOptions
from ..experiment.process import Process
from ..model.model import Model
from ..records.formats.plain import PROCESS_KEYS, model_to_plain, process_to_plain
from ..records.record import Record
from .digests import digest

# Each stored key, with the attribute of `ProtocolOptions` that it holds.
_OPTION_KEYS = {
    "parallel": "parallel",
    "mean_degree": "mean_degree",
    "allocate_shots": "allocate_shots",
    "through_origin": "through_origin",
    "commuting_bound": "commuting_bound",
    "backward_time": "backward_time",
    "num_nodes": "num_nodes",
    "max_time": "max_time",
}
# A call that leaves these open takes the stored ones.
_FREE = ("seed", "layout")


def model_digest(model: Model) -> str:
    return digest(model_to_plain(model))


def outcomes_digest(record: Record) -> str:
    runs = record.parts or (record,)
    return digest(
        [hashlib.sha256((run.means if run.bits is None else run.bits).tobytes()).hexdigest() for run in runs]
    )


def process_digest(process: Process) -> str:
    """Hash how time acts, without what the process says of the day's device."""
    plain = process_to_plain(process)
    return digest({key: plain[key] for key in PROCESS_KEYS})


def options_to_plain(options: ProtocolOptions) -> dict[str, Any]:
    """Return the options of the first release, and any later one that is not at its default."""
    plain = {key: getattr(options, name) for key, name in _OPTION_KEYS.items()}
    for field in fields(options):
        if field.name not in _OPTION_KEYS.values() and getattr(options, field.name) != field.default:
            plain[field.name] = getattr(options, field.name)
    return plain


def differences(stored: Mapping[str, Any], asked: Mapping[str, Any]) -> list[str]:
    """Name the entries that differ."""
    names = [name for name in {**asked, **stored} if name not in _FREE or asked.get(name) is not None]
    return [name for name in names if _value(stored, name) != _value(asked, name)]


def _value(identity: Mapping[str, Any], name: str) -> Any:
    value = identity.get(name)
    return None if value is False else value
