"""The codec of `store.npz`: what a store knows of its run before the first shot."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from ..experiment.plan import Plan
from ..records.formats.archive import Arrays, read_arrays, read_header, write_archive
from ..records.formats.run import fields_from, header_of
from ..records.formats.settings import settings_from_plain, settings_to_plain
from ..records.formats.versions import Format
from .experiment import Experiment
from .identity import differences, model_digest
from .imprint import EarlyImprint, Imprint, imprint_from
from .tasks import Limits

STORE = Format("qiskit-hamlearn store", 3)


@dataclass(frozen=True, eq=False)
class Saved:
    """One PUB of a stored run. Its plan is kept, because a new calibration or release would give another.

    Attributes:
        identity: What the user asked for, by name.
        imprint: What tells its circuits from others.
        fields: The keywords of `Record` that were known when the run began.
        version: That of the store's format.
    """

    identity: Mapping[str, Any]
    plan: Plan
    imprint: Imprint | EarlyImprint
    layout: tuple[int, ...] | None
    limits: Limits
    fields: Mapping[str, Any]
    version: int

    def differences(self, asked: Mapping[str, Any]) -> list[str]:
        """Name what a call asks for that this run does not have."""
        # A ready-made model is stored as such. Once a qubit has died, the one that the user kept is not.
        same_model = asked.get("model") == model_digest(self.plan.model)
        return [name for name in differences(self.identity, asked) if not (name == "model" and same_model)]


def write_manifest(
    path: Path, run_id: str, identities: Sequence[Mapping[str, Any]], experiments: Sequence[Experiment]
) -> None:
    entries = []
    arrays: Arrays = {}
    for pub, (identity, experiment) in enumerate(zip(identities, experiments, strict=True)):
        own, sequences = settings_to_plain(experiment.plan.settings)
        entries.append(_entry(identity, experiment) | {"sequences": sequences})
        arrays |= {f"{pub}.{name}": array for name, array in own.items()}
    write_archive(path, STORE.stamp() | {"run": run_id, "pubs": entries}, arrays)


def read_manifest(path: Path) -> tuple[str, list[Saved]]:
    """Return the run's id and its PUBs, from a manifest of any version."""
    header = read_header(path)
    version = STORE.check(header)
    arrays = read_arrays(path)
    saved = []
    for pub, entry in enumerate(header["pubs"]):
        prefix = f"{pub}."
        own = {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}
        saved.append(_saved(entry, own, version))
    return header["run"], saved


def _entry(identity: Mapping[str, Any], experiment: Experiment) -> dict[str, Any]:
    plan, limits = experiment.plan, experiment.limits
    return {
        "identity": {**identity, "layout": experiment.layout},
        "record": header_of(experiment.blank),
        "plan": {"method": plan.method, "expected_error": plan.expected_error, "resolution": plan.resolution},
        "partitions": [list(map(int, partition)) for partition in plan.partitions],
        "notes": plan.notes,
        "imprint": asdict(Imprint.of(experiment)),
        "limits": {
            "shots": limits.shots,
            "executions": limits.executions,
            "circuits": limits.circuits,
            "mixed_times": limits.mixed_times,
            "interleaved": limits.interleaved,
            "loads": limits.loads,
        },
    }


def _saved(entry: Mapping[str, Any], arrays: Arrays, version: int) -> Saved:
    fields = fields_from(entry["record"])
    plan = Plan(
        model=fields["model"],
        method=entry["plan"]["method"],
        settings=settings_from_plain(arrays, entry.get("sequences", ())),
        partitions=tuple(map(tuple, entry["partitions"])),
        expected_error=entry["plan"]["expected_error"],
        resolution=entry["plan"]["resolution"],
        protocol=fields["protocol"],
        notes=tuple(entry["notes"]),
    )
    layout = entry["identity"]["layout"]
    return Saved(
        entry["identity"],
        plan,
        imprint_from(entry, version),
        layout and tuple(layout),
        _limits(entry["limits"]),
        fields,
        version,
    )


def _limits(plain: Mapping[str, Any]) -> Limits:
    return Limits(
        shots=plain["shots"],
        executions=plain["executions"],
        circuits=plain["circuits"],
        mixed_times=plain["mixed_times"],
        interleaved=plain.get("interleaved", False),
        loads=tuple(plain.get("loads", ())),
    )
