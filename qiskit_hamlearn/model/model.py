"""What is known before the experiment: which terms exist, and how large they may be."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from qiskit.quantum_info import PauliList, SparseObservable, SparsePauliOp

from .candidates import Candidates
from .dissipators import Dissipator
from .limits import MAX_SIGNALS, MAX_TERMS, MAX_TERMS_PER_QUBIT, check_limit
from .numbers import plain_arguments
from .operators import added_up
from .origin import NO_ORIGIN, Origin
from .parameters import Parameters
from .paulis import Factors, anticommute, factors_of, short_name
from .signal import Channel, Knots, Signal
from .terms import full_label, term_labels
from .words import counted

_OF_THE_TERMS = ("factors", "supports", "terms_on", "commuting")  # cached, and costly for a whole chip


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Model:
    """The terms that a Hamiltonian may contain, and how large their coefficients may be.

    H = Σ θ_m P_m, with known Paulis P_m and |θ_m − nominal_m| ≤ bound_m

    The bound sets the evolution times. If it is too small, phases wrap around and the fit may find an alias.
    If it is too large, the errors are larger than they need be.

    An operator, here and in `TrotterEvolution`, `thermal_states` and `AddIdleErrors`, is any of these:

    - a `SparsePauliOp` or a `SparseObservable`, which may contain projectors, or a list of them to add up;
    - labels with coefficients, as a dict or as pairs;
    - a matrix on a few qubits: an `Operator`, or an array of NumPy, SciPy or QuTiP, in which qubit 0 is the
      last factor of a tensor product.

    Wherever a model, an evolution, the learner or `analyze` takes a number, a `Decimal`, a `Fraction` or a
    NumPy scalar is accepted too. A duration such as a `timedelta` is not.

    Args:
        terms: A list of Pauli labels such as `"IZZ"` or of sparse names such as `"Z0 Z1"`, or an operator. An
            operator's coefficients and its constant are ignored, and a term that it repeats counts once. In a
            list, the identity or a repeated term is refused.
        bound: How far a coefficient may lie from its nominal value, in radians per unit of time. Give one
            number, or one for each term. For an operator, the values may also follow its terms as they were
            given, and those of repeated terms are then added up.
        nominal: The expected coefficients, in the same form as `bound`.
        shared: Groups of tied terms, whose coefficients are one parameter, as in `[("XX", "YY")]`.
        dissipators: The `Dissipator` objects whose rates are learned too.
        num_qubits: The number of qubits, which is needed with sparse names.
        ties: The `parameters` of a ready-made model with the same terms, which tie the coefficients with
            weights. For equal coefficients, use `shared`.
        signals: The `Signal` objects, whose terms follow a sweep or a waveform. `terms` then lists the
            constant part H₀, and may be empty.

    Attributes:
        terms: The full Pauli labels, in the order that a result follows.
        bounds: The bound of each term.
        bound: The largest of the bounds.
        nominal: The nominal value of each term.
        supports: The qubits of each term, in ascending order.
        shared: The groups of tied terms.
        parameters: The free parameters. `parameters.names` gives the order of `result.data.parameters`.
        dissipators: The dissipators, in the order of `result.data.rates`.
        signals: The signals.
        num_qubits: The number of qubits.
        num_terms: The number of terms.

    Example:
        >>> from qiskit_hamlearn import Model
        >>> model = Model(["X0 X1", "Y0 Y1", "Z2"], bound=[1, 1, 0.5], shared=[("IXX", "IYY")], num_qubits=3)
        >>> model
        <Model: 3 terms on 3 qubits, bound 1>
        >>> model.terms, model.supports
        (('IXX', 'IYY', 'ZII'), ((0, 1), (0, 1), (2,)))
    """

    terms: tuple[str, ...]
    bounds: NDArray[np.float64]
    nominal: NDArray[np.float64]
    shared: tuple[tuple[str, ...], ...]
    dissipators: tuple[Dissipator, ...]
    ties: Parameters | None
    signals: tuple[Signal, ...] = ()
    _origin: Origin = NO_ORIGIN
    _candidates: Candidates | None = None
    _knots: Knots | None = None
    # Only a flat model has these two: see flat.py.
    _channels: tuple[Channel | None, ...] = ()
    _source: Model | None = None

    @plain_arguments
    def __init__(
        self,
        terms: Iterable[str] | PauliList | SparsePauliOp | SparseObservable,
        *,
        bound: ArrayLike,
        nominal: ArrayLike = 0.0,
        shared: Iterable[Sequence[str]] = (),
        dissipators: Iterable[Dissipator] = (),
        num_qubits: int | None = None,
        ties: Parameters | None = None,
        signals: Iterable[Signal] = (),
    ) -> None:
        signals = _checked_signals(signals)
        width = num_qubits or (signals[0].model.num_qubits if signals else None)
        if signals and isinstance(terms, (list, tuple)) and not terms:
            labels, place = tuple[str, ...](), np.zeros(0, dtype=np.intp)
        else:
            labels, place = term_labels(terms, num_qubits if num_qubits is not None else width)
            width = len(labels[0])
        groups = ([group] if isinstance(group, str) else group for group in shared)
        vars(self).update(
            terms=labels,
            bounds=_per_term(bound, place, "bound", positive=True),
            nominal=_per_term(nominal, place, "nominal value", positive=False),
            shared=tuple(tuple(full_label(name, width) for name in group) for group in groups),
            dissipators=tuple(dissipators),
            ties=ties,
            signals=signals,
        )
        _check(self)
        if signals and self.num_qubits != width:
            raise ValueError(f"The signals' terms span {self.num_qubits} qubits, but num_qubits is {width}.")

    @property
    def num_qubits(self) -> int:
        return len(self.terms[0]) if self.terms else int(self.signals[0].model.num_qubits)

    @property
    def num_terms(self) -> int:
        return len(self.terms)

    @property
    def bound(self) -> float:
        """The largest of the bounds. With no constant term, that of the signals' terms at their peaks."""
        if self.terms:
            return float(self.bounds.max())
        return float(max((each.model.bound * (each.peak or 1.0) for each in self.signals), default=0.0))

    @property
    def magnitudes(self) -> NDArray[np.float64]:
        """The largest |θ_m| that the nominal values and bounds allow."""
        return np.abs(self.nominal) + self.bounds

    @cached_property
    def factors(self) -> tuple[Factors, ...]:
        """Each term as (qubit, letter) pairs."""
        return tuple(map(factors_of, self.terms))

    @cached_property
    def channels(self) -> tuple[Channel | None, ...]:
        """What multiplies each term of a flat model, or None."""
        return self._channels + (None,) * (self.num_terms - len(self._channels))

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Each term as a message names it, such as 'Z0 Z1'."""
        pairs = zip(self.terms, self.channels, strict=True)
        return tuple(short_name(term) + (channel.label if channel else "") for term, channel in pairs)

    @cached_property
    def supports(self) -> tuple[tuple[int, ...], ...]:
        """The qubits of each term, rising."""
        return tuple(tuple(qubit for qubit, _ in factors) for factors in self.factors)

    @cached_property
    def terms_on(self) -> tuple[tuple[int, ...], ...]:
        """For each qubit, the indices of the terms that act on it."""
        found: list[list[int]] = [[] for _ in range(self.num_qubits)]
        for term, support in enumerate(self.supports):
            for qubit in support:
                found[qubit].append(term)
        return tuple(map(tuple, found))

    @cached_property
    def commuting(self) -> bool:
        """Whether all terms commute."""
        pairs = (pair for terms in self.terms_on for pair in combinations(terms, 2))
        return not any(anticommute(self.factors[a], self.factors[b]) for a, b in pairs)

    @cached_property
    def parameter_of(self) -> NDArray[np.int64]:
        """For each term, the index of its free parameter. Shared terms have the same one."""
        if not self.shared:
            return np.arange(self.num_terms)
        leader = {label: group[0] for group in self.shared for label in group}
        index: dict[str, int] = {}
        return np.array([index.setdefault(leader.get(label, label), len(index)) for label in self.terms])

    @cached_property
    def parameters(self) -> Parameters:
        """The free parameters p, with θ = T p."""
        if self.ties is not None:
            return self.ties
        return Parameters.of_groups(self.terms, self.parameter_of, self.nominal, self.bounds)

    @plain_arguments
    def with_terms(self, terms: Sequence[str], *, bound: float | None = None) -> Model:
        """Return a copy of this model with more terms at its end.

        Args:
            terms: A list of Pauli labels or sparse names. Their nominal values are 0.
            bound: The bound of the new terms. The default is the model's largest bound.

        Returns:
            The larger `Model`.

        Example:
            >>> from qiskit_hamlearn import Model
            >>> Model(["IZZ"], bound=1).with_terms(["X2"], bound=0.1).terms
            ('IZZ', 'XII')
        """
        if isinstance(terms, str):
            raise TypeError(f"Terms come as a list of labels. Write [{terms!r}].")
        labels = [full_label(name, self.num_qubits) for name in terms]
        bound = self.bound if bound is None else bound
        if not labels:
            return changed(self)
        constant = [term for term, channel in zip(self.terms, self.channels, strict=True) if not channel]
        labels = list(term_labels([*constant, *labels], self.num_qubits)[0][len(constant) :])
        return changed(
            self,
            terms=(*self.terms, *labels),
            bounds=np.append(self.bounds, _per_term(bound, np.arange(len(labels)), "bound", positive=True)),
            nominal=np.append(self.nominal, np.zeros(len(labels))),
            ties=None if self.ties is None else self.ties.with_free_terms(labels, bound),
        )

    def __repr__(self) -> str:
        noise = f", {counted(len(self.dissipators), 'dissipator')}" if self.dissipators else ""
        qubits = counted(self.num_qubits, "qubit")
        return f"<Model: {content_of(self)} on {qubits}{noise}, bound {self.bound:.4g}>"


def changed(model: Model, **values: Any) -> Model:
    """Return the model with other values in some fields."""
    other = object.__new__(Model)
    vars(other).update({field.name: getattr(model, field.name) for field in fields(Model)} | values)
    if "terms" not in values:
        vars(other).update({name: vars(model)[name] for name in _OF_THE_TERMS if name in vars(model)})
    other.bounds.setflags(write=False)
    other.nominal.setflags(write=False)
    if other.terms:
        _check(other)
    return other


def revised(model: Model, **changes: Any) -> Model:
    """Return the model with the same terms, and some keywords of `Model` changed. It is made for nothing."""
    place = np.arange(model.num_terms)
    if "bound" in changes:
        changes["bounds"] = _per_term(changes.pop("bound"), place, "bound", positive=True)
    if "nominal" in changes:
        changes["nominal"] = _per_term(changes["nominal"], place, "nominal value", positive=False)
    changes |= {key: tuple(changes[key]) for key in ("dissipators", "signals") if key in changes}
    return changed(model, **changes, _origin=NO_ORIGIN, _candidates=None)


def is_driven(model: Model) -> bool:
    """Tell whether a user's model has signals or knots, and so differs from its flat form."""
    return bool(model.signals or model._knots)


def has_channels(model: Model) -> bool:
    """Tell whether some terms of a flat model follow a signal or a shape."""
    return bool(model._channels)


def made_for(model: Model, origin: Origin) -> Model:
    """Note on a model that has just been made what it belongs to, and return it."""
    vars(model)["_origin"] = origin
    return model


def origin_of(model: Model) -> Origin:
    """Return what a model was made for. That is empty unless it is a ready-made one."""
    return model._origin


def with_candidates(model: Model, candidates: Candidates | None) -> Model:
    """Return the same model, with these further terms to be searched, or with none."""
    return changed(model, _candidates=candidates)


def candidates_of(model: Model) -> Candidates | None:
    """Return the terms that a model of `models.unknown` may have besides its own."""
    return model._candidates


def content_of(model: Model) -> str:
    """Say how many terms a model has, or may have."""
    terms, sought = counted(model.num_terms, "term"), model._candidates
    if model._knots:
        terms += f" at {len(model._knots.times)} knots"
    if names := [signal.name for signal in model.signals]:
        terms += f" and the signal{'s' * (len(names) > 1)} {', '.join(names)}"
    return terms if sought is None else f"{terms} and " * sought.known + f"{sought.total:,} candidate terms"


def with_bounds(model: Model, bounds: NDArray[np.float64]) -> Model:
    """Return the model with these bounds on its free parameters. Those that are real knowledge stay."""
    free = model.parameters
    bounds = np.where(free.informed, free.bounds, bounds)
    ties = None if model.ties is None else replace(model.ties, bounds=bounds)
    other = made_for(revised(model, bound=abs(free.matrix) @ bounds, ties=ties), model._origin)
    return with_candidates(other, model._candidates)


def _per_term(value: Any, place: NDArray[np.intp], what: str, *, positive: bool) -> NDArray[np.float64]:
    """Values may follow the model's terms, or the operator's as it was given: then repeats add up."""
    count = int(place.max(initial=-1)) + 1
    values = np.real_if_close(value)
    if values.dtype.kind not in "iuf":
        raise TypeError(f"The {what} must be a real number, or one for each term. Got {value!r}.")
    if values.shape == place.shape and place.size:
        values = added_up(values, place)
    if values.shape not in ((), (count,)):
        raise ValueError(f"Give one {what}, or one for each of the {count} terms. Got shape {values.shape}.")
    values = np.broadcast_to(values, count).astype(float)
    if (bad := values[~np.isfinite(values) | (positive & (values <= 0))]).size:
        raise ValueError(f"The {what} must be {'positive and ' * positive}finite. Got {bad[0]}.")
    if (bad := values[(np.abs(values) > 1e60) | (positive & (values < 1e-60))]).size:
        raise ValueError(
            f"The {what} {bad[0]} lies outside the limits 1e-60 and 1e60. Use another unit of time."
        )
    values.setflags(write=False)
    return values


def _checked_signals(signals: Any) -> tuple[Signal, ...]:
    listed = (signals,) if isinstance(signals, Signal) else tuple(signals)
    check_limit(len(listed), MAX_SIGNALS, "signals")
    for place, signal in enumerate(listed):
        if not isinstance(signal, Signal):
            raise TypeError(f"`signals` must contain Signal objects. Got {signal!r}.")
        if signal.name.lower() in (other.name.lower() for other in listed[:place]):
            raise ValueError(f"Two signals are named {signal.name!r}. Give one all the terms, or rename it.")
        if is_driven(signal.model) or signal.model.dissipators or candidates_of(signal.model):
            raise ValueError(
                f"The model of the signal {signal.name!r} may contain only known terms, with no dissipator, "
                "knot or signal of its own."
            )
    return listed


def _check(model: Model) -> None:
    if model.ties is not None and model.ties.matrix.shape[0] != model.num_terms:
        raise ValueError(
            f"The ties are for {model.ties.matrix.shape[0]} terms, but the model has {model.num_terms}."
        )
    for signal in model.signals:
        if signal.model.num_qubits != model.num_qubits:
            raise ValueError(
                f"The terms of the signal {signal.name!r} span {signal.model.num_qubits} qubits, but the "
                f"model has {model.num_qubits}."
            )
    check_limit(model.num_terms, MAX_TERMS, "terms")
    check_limit(max(map(len, model.terms_on)), MAX_TERMS_PER_QUBIT, "terms on one qubit")
    _check_shared(model)
    _check_dissipators(model)


def _check_shared(model: Model) -> None:
    unused = dict(zip(model.terms, model.nominal, strict=True))
    for group in model.shared:
        if len(group) < 2:
            raise ValueError(
                f"A shared group must list two or more terms, as in [('XX', 'YY')]. Got {group}."
            )
        nominal = set()
        for label in group:
            if label not in unused:
                raise ValueError(f"Shared term {label!r} must be a term of the model, in one group only.")
            nominal.add(unused.pop(label))
        if len(nominal) > 1:
            raise ValueError(f"The shared terms {group} are one parameter, and need one nominal value.")


def _check_dissipators(model: Model) -> None:
    check_limit(len(model.dissipators), MAX_TERMS, "dissipators")
    seen = set()
    for dissipator in model.dissipators:
        if not isinstance(dissipator, Dissipator):
            raise TypeError(f"`dissipators` must contain Dissipator objects. Got {dissipator!r}.")
        if max(dissipator.qubits) >= model.num_qubits:
            raise ValueError(f"The {dissipator} lies outside the model's {model.num_qubits} qubits.")
        if (key := (dissipator.qubits, dissipator.jump.tobytes())) in seen:
            raise ValueError(f"The {dissipator} is repeated. List each dissipator once.")
        seen.add(key)
