"""The record and the model that the flags of `hamlearn analyze` ask for."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from qiskit import QuantumCircuit

from qiskit_hamlearn import Dissipator, LayerEvolution, Model, Record, Signal, models, read_terms

from ..experiment.units import check_unit
from ..model.dissipators import action_of
from ..model.flat import flattened
from ..model.model import candidates_of, revised, with_candidates
from ..model.terms import full_label
from ..records.arguments import record_for
from ..records.several import check_count, joined, numbered, with_common_model
from ..records.signals import check_played, largest_signals
from ..records.tables.waveforms import read_waveforms
from ..records.text.cells import is_sparse
from .ready import Shape
from .signals import Driven, with_signals

_LAYER_BOUND = 0.1  # radians from the intended coefficient, twice that in a gate's angle


@dataclass(frozen=True, kw_only=True)
class Wanted:
    """What the flags say of the model."""

    terms: list[str] | None
    bound: float | None
    share: list[list[str]]
    bonds: bool
    qubits: int | None
    layer: QuantumCircuit | None
    shape: Shape
    dissipation: bool
    discover: int | None = None
    signals: Sequence[Driven] = ()
    waveforms: Path | None = None

    def __post_init__(self) -> None:
        if self.shape.name and (self.terms is not None or self.share or self.bonds):
            raise ValueError("--model brings its own terms and ties. Leave out --terms and --share.")
        if len({flag.name.lower() for flag in self.signals}) < len(self.signals):
            raise ValueError("Two --signal flags have the same name. List all of its terms in one.")
        if self.signals and self.discover:
            raise ValueError("--discover searches one constant Hamiltonian, so it takes no --signal.")
        if self.shape.name and self.bound is None:
            raise ValueError("--model needs the largest size of its parameters, as in --bound 10.")

    @property
    def evolution(self) -> LayerEvolution | None:
        return None if self.layer is None else LayerEvolution(self.layer)

    @property
    def width(self) -> int | None:
        """The number of qubits, if the flags alone tell it."""
        labels = [
            len(term)
            for term in (*(self.terms or ()), *(t for flag in self.signals for t in parse_terms(flag.terms)))
            if not is_sparse(term)
        ]
        if self.shape.has_width:
            return self.shape.model(0, self.bound or 1.0).num_qubits
        widths = [self.qubits, *labels, None if self.layer is None else self.layer.num_qubits]
        return next(filter(None, widths), None)


def load(sources: Sequence[Path], wanted: Wanted, **known: Any) -> tuple[Record, Model]:
    """Return the record of all sources, under all that is `known` of them, and the model."""
    record, model = (
        _load_one(sources[0], wanted, **known)
        if len(sources) == 1
        else _load_several(sources, wanted, **known)
    )
    check_played(wanted.waveforms, [record])
    if wanted.signals:  # Their bounds follow from their sizes in the data.
        model = _driven(model, wanted, largest_signals(record))
    return record, model


def _load_several(sources: Sequence[Path], wanted: Wanted, **known: Any) -> tuple[Record, Model]:
    check_count(len(sources))
    unit = None if known["time_unit"] is None else check_unit(known["time_unit"])
    # A table needs no flags for its model if a run beside it brings one.
    model, unit, read = with_common_model(sources, unit)
    if model is None:
        model = _load_one(sources[0], wanted, **known)[1]
    else:
        model = _model(model, wanted, wanted.width or model.num_qubits)
    return joined(numbered(read, model, unit, **known | _reading(wanted, model)), unit=unit), model


def _reading(wanted: Wanted, model: Model) -> dict[str, Any]:
    """Return what the flags add to the reading of a table for this model."""
    names = [signal.name for signal in model.signals]
    return {
        "evolution": wanted.evolution,
        "waveforms": wanted.waveforms and read_waveforms(wanted.waveforms, names),
    }


def _driven(model: Model, wanted: Wanted, peaks: dict[str, float]) -> Model:
    named = [(flag, parse_terms(flag.terms)) for flag in wanted.signals]
    return with_signals(model, named, wanted.bound or flattened(model).bound, peaks)


def _load_one(source: Path, wanted: Wanted, **known: Any) -> tuple[Record, Model]:
    width = wanted.width
    suffices = (
        wanted.bound is not None
        if wanted.terms is not None
        else wanted.shape.name or wanted.layer or (wanted.signals and wanted.bound)
    )
    if width and suffices:
        model = _model(None, wanted, width)
        record = record_for(source, model, **_reading(wanted, model), **known)
        return record, model if record.model is None else _model(record.model, wanted, width)
    # A first reading tells the width, or brings a model. How a table is read then depends on the model.
    found = record_for(source, None, readout=known["readout"], time_unit=known["time_unit"])
    model = _model(found.model, wanted, width or found.num_qubits)
    return record_for(
        source if found.model is None else found, model, **_reading(wanted, model), **known
    ), model


def parse_terms(text: str) -> list[str]:
    """Read labels parted by commas or spaces, sparse names parted by commas, or a file of that name."""
    parts = (part.strip() for part in re.split("[,;]", text.upper()))
    labels = [label for part in parts for label in ([part] if is_sparse(part) else part.split())]
    bad = [label for label in labels if set(label) - set("IXYZ") and not is_sparse(label)]
    if not bad:
        return labels
    if len(text) < 4096 and max(map(len, re.split(r"[/\\]", text))) < 256:
        path = Path(text).expanduser()
        if path.is_file():
            return read_terms(path)
    if len(labels) > 1:
        raise ValueError(
            f"The terms include {bad[0]!r}, which is neither a label like IZZ nor a name like 'Z0 Z1'."
        )
    raise ValueError(f"{text} is neither a file nor a label of the letters I, X, Y and Z.")


def parse_readout(text: str) -> Any:
    """Read one probability, or for each qubit one or a pair, in the forms that `analyze` takes."""
    try:
        errors = [[float(error) for error in qubit.split(":")] for qubit in re.split(r"[,\s]+", text.strip())]
    except ValueError:
        errors = [[]]
    if any(len(pair) not in (1, 2) for pair in errors):
        raise ValueError(
            f"--readout takes 0.02, 0.01,0.02 or pairs such as 0.01:0.03,0.02:0.05. Got {text!r}."
        )
    return errors[0][0] if errors == [errors[0][:1]] else [[pair[0], pair[-1]] for pair in errors]


def _model(saved: Model | None, wanted: Wanted, width: int) -> Model:
    """Return the model that the flags name, or the saved one with what they change in it."""
    sought = None if saved is None else candidates_of(saved)
    named = wanted.terms is not None or wanted.shape.name
    if wanted.discover is None and (named or sought is None):
        return _driven(_known_model(saved, wanted, width), wanted, {})
    if named or (sought.known if sought else saved or wanted.layer):
        known = _known_model(saved, wanted, width)
    elif wanted.bound is None and saved is None:
        raise ValueError("--discover needs the largest size that a coefficient may have, as in --bound 10.")
    else:
        known = None
    bound = wanted.bound or (sought.bound if sought else known.bound)  # type: ignore[union-attr]
    weight = wanted.discover or sought.weight  # type: ignore[union-attr]
    model = models.unknown(width, bound=bound, weight=weight, known=known)
    search = candidates_of(model)
    if known is None and wanted.dissipation:
        model = revised(model, dissipators=_decay(model, bound))
    return with_candidates(model, search and replace(search, edges=sought.edges if sought else None))


def _known_model(saved: Model | None, wanted: Wanted, width: int) -> Model:
    labels = None if wanted.terms is None else [full_label(term, width) for term in wanted.terms]
    bound = wanted.bound
    if wanted.shape.name:
        base, bound = wanted.shape.model(width, bound or 1.0, driven=wanted.waveforms is not None), None
    elif saved is not None:
        base = saved
    elif wanted.layer is not None and labels is None:
        full = models.layer(wanted.layer, noise_weight=0)
        turned = {term: angle for term, angle in zip(full.terms, full.nominal, strict=True) if angle}
        base = Model(list(turned), bound=_LAYER_BOUND, nominal=list(turned.values()), signals=full.signals)
    elif labels is None and bound and wanted.signals:  # There is no constant part.
        first = Model(parse_terms(wanted.signals[0].terms), bound=bound, num_qubits=width)
        base = Model([], bound=bound, signals=[Signal(wanted.signals[0].name, first)])
    elif labels is None or bound is None:
        raise ValueError(
            "These data come with no model. Give the terms to learn and the largest size that a "
            "coefficient may have, as in --terms IX,ZX --bound 10. --discover 2 finds unknown terms."
        )
    else:
        base = Model(labels, bound=bound)
    terms = list(base.terms) if labels is None else labels
    bounds, nominal = (dict(zip(base.terms, v, strict=True)) for v in (base.bounds, base.nominal))
    groups = [*wanted.share, *(_bonds(terms) if wanted.bonds else ())]
    kept = ([label for label in group if label in terms] for group in base.shared)
    decay = _decay(base, wanted.bound or base.bound) if wanted.dissipation else []
    same_width = not terms or len(terms[0]) == base.num_qubits  # Another is refused by `analyze`.
    model = Model(
        terms,
        bound=bound or [bounds.get(label, base.bound) for label in terms],
        nominal=[nominal.get(label, 0.0) for label in terms],
        shared=groups or [group for group in kept if len(group) > 1],
        dissipators=[*base.dissipators, *decay] if same_width else (),
        ties=base.ties if labels is None and bound is None and not groups else None,
        num_qubits=wanted.qubits,
        signals=base.signals if same_width else (),
    )
    knots = base._knots if same_width else None
    moving = [base.terms[term] for term in knots.terms if base.terms[term] in terms] if knots else []
    return models.time_dependent(model, knots=knots.times, terms=moving) if knots and moving else model


def _bonds(terms: list[str]) -> list[list[str]]:
    """Return the terms of each pair of qubits that has several."""
    by_qubits = defaultdict(list)
    for term in terms:
        by_qubits[tuple(place for place, letter in enumerate(term) if letter != "I")].append(term)
    return [group for qubits, group in by_qubits.items() if len(qubits) == 2 and len(group) > 1]


def _decay(model: Model, bound: float) -> list[Dissipator]:
    """Return the relaxation and dephasing that the model's qubits still lack."""
    present = set(map(action_of, model.dissipators))
    wanted = (
        make(qubit, bound=bound)
        for make in (Dissipator.relaxation, Dissipator.dephasing)
        for qubit, acting in enumerate(flattened(model).terms_on)
        if acting
    )
    return [new for new in wanted if action_of(new) not in present]
