"""A model with signals or knots as one list of terms, which is all that the planner and the fit see.

H(t) = Σ c_m(t) θ_m P_m, where a term's channel gives c_m(t), and a Pauli may stand several times. Each signal
is scaled to at most 1, so that every θ is a rate and the bounds mean what they do in any model.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import block_diag, csr_array

from .limits import MAX_KNOTS, check_limit
from .model import Model, candidates_of, changed, is_driven, with_bounds
from .numbers import plain_arguments
from .parameters import Parameters
from .paulis import short_name
from .signal import Channel, Knots
from .terms import full_label
from .waveform import Waveform

Ints = NDArray[np.intp]


class Part(NamedTuple):
    """Some `terms` and free `parameters` of an `owner`, by their indices there, under one channel."""

    owner: Model
    terms: Ints
    parameters: Ints
    channel: Channel | None

    @property
    def scale(self) -> float:
        return self.channel.scale if self.channel else 1.0

    def free(self) -> Parameters:
        """Return its parameters, in the scaled units."""
        own, chosen = self.owner.parameters, self.parameters
        label = self.channel.label if self.channel else ""
        return Parameters(
            tuple(
                (own.names[index] if self.owner.ties else short_name(own.names[index])) + label
                for index in chosen
            ),
            csr_array(own.matrix[self.terms][:, chosen]),
            self.scale * own.nominal[chosen],
            self.scale * own.bounds[chosen],
            own.informed[chosen],
        )


@plain_arguments
def time_dependent(model: Model, *, knots: ArrayLike, terms: Sequence[str] | None = None) -> Model:
    """Return a model whose coefficients may change during the evolution, in an unknown way.

    Each chosen coefficient has an unknown value at every knot, and is linear between the knots.
    `result.coeffs_at` gives the coefficients at any time, and `result.data.coeffs` gives their means from 0
    to the last knot. The model also serves for data that have already been taken, unless they contain an idle
    device's echoes.

    A measurement sees a coefficient through its integral, so close knots have large errors that mostly cancel
    between neighbours. Take as few knots as fit the data.

    Args:
        model: The model to start from. Its bounds and nominal values apply at each knot.
        knots: Two or more ascending times. The coefficients are constant before the first, and no circuit
            runs past the last.
        terms: The labels or sparse names of the terms that change, by default all. Tied terms must be listed
            together. The terms of the model's signals never change.

    Returns:
        A `Model` with the same terms.

    Example:
        >>> from qiskit_hamlearn import Model, models
        >>> models.time_dependent(Model(["ZZ", "IX"], bound=1), knots=[0, 1, 2, 4], terms=["ZZ"])
        <Model: 2 terms at 4 knots on 2 qubits, bound 1>
    """
    if not isinstance(model, Model):
        raise TypeError(f"time_dependent takes a Model. Got {model!r}.")
    if candidates_of(model) is not None or model._knots is not None:
        raise ValueError("time_dependent takes a model whose terms are known, and that has no knots yet.")
    times = np.asarray(list(knots) if isinstance(knots, range) else knots)
    numbers = times.ndim == 1 and times.dtype.kind in "iuf" and np.isfinite(times).all()
    if not numbers or len(times) < 2 or times[0] < 0 or (np.diff(times) <= 0).any():
        raise ValueError(
            "`knots` must be two or more ascending times that are not negative, such as [0, 1, 2]. Got "
            f"{knots!r}."
        )
    check_limit(len(times), MAX_KNOTS, "knots")
    if isinstance(terms, str):
        raise TypeError(f"Terms come as a list of labels. Write [{terms!r}].")
    labels = model.terms if terms is None else [full_label(name, model.num_qubits) for name in terms]
    if not labels or (lacking := set(labels) - set(model.terms)):
        cause = f"{min(map(str, lacking))!r} is not one of them" if labels else "Got none"
        raise ValueError(f"`terms` must list one or more of the model's own terms. {cause}.")
    chosen = np.flatnonzero(np.isin(model.terms, labels))
    moved = np.flatnonzero(
        abs(model.parameters.matrix)[:, model.parameters.of_terms(chosen.tolist())].sum(axis=1)
    )
    if (tied := np.setdiff1d(moved, chosen)).size:
        raise ValueError(
            f"The model ties {short_name(model.terms[tied[0]])} to a term that changes. List it in `terms` "
            "too."
        )
    shaped = changed(model, _knots=Knots(tuple(times.astype(float).tolist()), tuple(chosen.tolist())))
    flattened(shaped)  # refuses one that is too large
    return shaped


def parts_of(model: Model, peaks: Mapping[str, float] | None = None) -> list[Part]:
    """Return the constant terms, each knot's and each signal's. The data may give the signals' `peaks`."""
    return [part for part in _parts(model, peaks or {}) if part.terms.size]


def _parts(model: Model, peaks: Mapping[str, float]) -> Iterator[Part]:
    if model.terms:
        knots = model._knots or Knots((), ())
        terms = np.array(knots.terms, dtype=np.intp)
        free = model.parameters.of_terms(knots.terms).astype(np.intp)
        everything = np.arange(model.num_terms), np.arange(len(model.parameters))
        yield Part(model, np.setdiff1d(everything[0], terms), np.setdiff1d(everything[1], free), None)
        for time, hat in zip(knots.times, knots.hats(), strict=True):
            channel = Channel("", f" at {time:g}", shape=hat, knot=time, presence=1 / len(knots.times))
            yield Part(model, terms, free, channel)
    for signal in model.signals:
        own, scale = signal.model, max(signal.peak, peaks.get(signal.name, 0.0)) or 1.0
        channel = Channel(signal.name, f" of {signal.name}", scale, signal.shape, signal.values)
        yield Part(own, np.arange(own.num_terms), np.arange(len(own.parameters)), channel)


def flattened(model: Model, peaks: Mapping[str, float] | None = None) -> Model:
    """Return the flat form of a model. One with no signal or knot is its own."""
    if not is_driven(model):
        return model
    if not peaks and "_flat" in vars(model):
        return vars(model)["_flat"]  # type: ignore[no-any-return]
    flat = with_parts(
        changed(
            model, terms=(), bounds=np.zeros(0), nominal=np.zeros(0), signals=(), _knots=None, _source=model
        ),
        parts_of(model, peaks),
    )
    if not peaks:
        vars(model)["_flat"] = flat
    return flat


def with_parts(flat: Model, parts: Sequence[Part]) -> Model:
    """Return a flat model with more terms and parameters at its end."""
    free = [*([flat.parameters] if flat.terms else []), *(part.free() for part in parts)]
    ties = Parameters(
        tuple(name for each in free for name in each.names),
        csr_array(block_diag([each.matrix for each in free])),
        *(np.concatenate([getattr(each, key) for each in free]) for key in ("nominal", "bounds", "informed")),
    )
    return changed(
        flat,
        terms=(*flat.terms, *(part.owner.terms[term] for part in parts for term in part.terms)),
        bounds=np.concatenate([flat.bounds, *(p.scale * p.owner.bounds[p.terms] for p in parts)]),
        nominal=np.concatenate([flat.nominal, *(p.scale * p.owner.nominal[p.terms] for p in parts)]),
        shared=(),
        ties=ties,
        _channels=(*flat.channels, *(part.channel for part in parts for _ in part.terms)),
    )


def with_ramps(model: Model, chosen: NDArray[np.int64], bounds: NDArray[np.float64], until: float) -> Model:
    """Return the model with a parameter D for each of the `chosen`, which adds D·(t/until − ½) to it."""
    free, widths = model.parameters, np.ones(len(model.parameters))
    widths[chosen] = bounds
    ties = Parameters(free.names, free.matrix, 0 * widths, widths, np.zeros(len(free), dtype=bool))
    sizes = abs(free.matrix)[:, chosen] @ bounds
    owner = changed(model, bounds=sizes, nominal=0 * sizes, ties=ties)
    channel = Channel("", " drifting", shape=Waveform(np.array([0.0, until]), np.array([-0.5, 0.5])))
    return with_parts(model, [Part(owner, np.flatnonzero(sizes), chosen.astype(np.intp), channel)])


def placed_parts(flat: Model) -> Iterator[tuple[Part, Ints, Ints]]:
    """Yield each part of the user's model, with the places of its terms and parameters in the flat one."""
    assert flat._source is not None
    scales = {channel.name: channel.scale for channel in flat.channels if channel}
    terms = parameters = 0
    for part in parts_of(flat._source, scales):
        yield part, terms + np.arange(len(part.terms)), parameters + np.arange(len(part.parameters))
        terms, parameters = terms + len(part.terms), parameters + len(part.parameters)


def unflattened(flat: Model) -> Model:
    """Return the user's model behind a flat one, with its bounds. Of several knots' the largest counts."""
    if (source := flat._source) is None:
        return flat
    if flat is flattened(source):
        return source
    bounds: dict[str, NDArray[np.float64]] = {}
    for part, _, places in placed_parts(flat):
        own = bounds.setdefault(
            part.channel.name if part.channel else "", np.zeros(len(part.owner.parameters))
        )
        np.maximum.at(own, part.parameters, flat.parameters.bounds[places] / part.scale)
    signals = tuple(signal.of(with_bounds(signal.model, bounds[signal.name])) for signal in source.signals)
    return changed(with_bounds(source, bounds[""]) if source.terms else source, signals=signals)


def steadied(flat: Model) -> tuple[Model, Ints]:
    """Return the flat model with no knots, and which of its parameters stands for each of this one's."""
    assert flat._source is not None
    source, parts = changed(flat._source, _knots=None), [part for part, _, _ in placed_parts(flat)]
    steady = flattened(source, {channel.name: channel.scale for channel in flat.channels if channel})
    own = np.concatenate([part.parameters for part in parts if not (part.channel and part.channel.name)])
    places = np.append(own, np.arange(len(source.parameters), len(steady.parameters)))
    widest = np.zeros(len(steady.parameters))
    np.maximum.at(widest, places, flat.parameters.bounds)
    return with_bounds(steady, widest), places


def last_time(flat: Model) -> float:
    """Return the time at which the first of the model's shapes ends."""
    return min((each.shape.end for each in set(flat.channels) if each and each.shape), default=np.inf)


def knot_times(flat: Model) -> list[float]:
    return sorted({each.knot for each in flat.channels if each and each.knot is not None})


def presences(flat: Model) -> NDArray[np.float64]:
    """Return for each term the share of the time in which it acts. That of one knot among k is 1/k."""
    return np.array([channel.presence if channel else 1.0 for channel in flat.channels])


def acting_times(flat: Model, time: float) -> NDArray[np.float64]:
    """Return how long each free parameter acts up to a time. That of a knot has its hat function's area."""
    knots = (each for each in set(flat.channels) if each and each.knot is not None)
    areas = {each: float(each.shape.integrals(time)[0]) for each in knots if each.shape}
    times = np.array([areas.get(channel, time) if channel else time for channel in flat.channels])
    return np.asarray(times[np.asarray(abs(flat.parameters.matrix).argmax(axis=0))])


def scales_of(flat: Model) -> NDArray[np.float64]:
    """Return for each term the factor by which it is larger than the user's."""
    return np.array([channel.scale if channel else 1.0 for channel in flat.channels])


def constant_terms(flat: Model) -> set[str]:
    """Return the labels that act with no signal."""
    return {term for term, each in zip(flat.terms, flat.channels, strict=True) if not (each and each.name)}
