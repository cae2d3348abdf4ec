"""The nodes of the Chebyshev method, chosen from the model's structure and bounds alone."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ...experiment.options import ProtocolOptions
from ...experiment.plan import Request
from ..polynomial import chebyshev_nodes, shot_fractions, slope_weights
from .expansion import Expander
from .probes import Probe, decay_rate, turning_rate

Floats = NDArray[np.float64]

# More nodes cut the bias and raise the noise. Past this many they do not pay at any budget that can be run.
_MOST_NODES = 7
# A few terms in depth show the bias better than all of them roughly.
_SAMPLED_TERMS = 6
# Their expansions list this many times the usual strings.
_EFFORT = 5
# The longest times that are tried, in units of the inverse of the fastest rate.
_SPANS = np.geomspace(0.02, 7, 72)


@dataclass(frozen=True, eq=False)
class Nodes:
    """Times, and how their values become a slope. With `two_sided`, each time is run in both directions.

    Attributes:
        fractions: Each time's share of the shots.
        degree: Of the polynomial through the values.
    """

    times: Floats
    fractions: Floats
    degree: int
    two_sided: bool
    through_origin: bool

    @property
    def signed_times(self) -> Floats:
        return np.concatenate([self.times, -self.times]) if self.two_sided else self.times

    @property
    def _signed_fractions(self) -> Floats:
        return np.tile(self.fractions, 2) / 2 if self.two_sided else self.fractions

    @cached_property
    def weights(self) -> Floats:
        """θ = Σ weights · R(signed_times): half the weights of the slope."""
        times, variances = self.signed_times, 1 / self._signed_fractions
        return (
            slope_weights(times, degree=self.degree, through_origin=self.through_origin, variances=variances)
            / 2
        )

    @property
    def noise(self) -> float:
        """The standard error of a coefficient, times the square root of its partition's shots."""
        return float(np.sqrt((self.weights**2 / self._signed_fractions).sum()))


def candidate_nodes(
    request: Request, probes: Sequence[Probe], values: Floats, options: ProtocolOptions, *, two_sided: bool
) -> list[tuple[Nodes, float]]:
    """Return the nodes that the options and the evolution allow, each with its bias on the worst term.

    The bias is the root mean square over the columns of `values`.
    """
    model = request.model
    rates = np.array([turning_rate(model, probe) for probe in probes]) + decay_rate(model)
    candidates = list(_snapped(request, options, _SPANS / rates.max(), two_sided))
    if not candidates:
        raise ValueError(
            f"The evolution's grid of times has no room for {options.num_nodes or 2} distinct nodes that are "
            "short enough to estimate a slope. Leave num_nodes and max_time out, or use method='fit'."
        )
    unit = min(max(nodes.times.max() for nodes in candidates), 2 * _SPANS[-1] / rates.max())
    spread = np.linspace(0, len(probes) - 1, _SAMPLED_TERMS).astype(int)
    sample = sorted({*np.argsort(-rates, kind="stable")[:_SAMPLED_TERMS], *spread})
    times = np.concatenate([nodes.times for nodes in candidates])
    starts = np.cumsum([0, *(len(nodes.times) for nodes in candidates[:-1])])
    weights = np.hstack([nodes.weights.reshape(1 + two_sided, -1) for nodes in candidates])
    expander, worst = Expander(model, effort=_EFFORT), np.zeros(len(candidates))
    for term in sample:
        expansion, terms = expander.expand(probes[term]), np.zeros((len(times), 1))
        for backward, side in enumerate(weights):
            series = expansion.series(values, bool(backward), unit)[:, 1 - backward]
            powers = np.minimum(times / unit, 10)[:, None] ** np.arange(len(series))
            terms = terms + side[:, None] * np.clip(powers @ series, -1, 1)
        errors = probes[term].sign * np.add.reduceat(terms, starts) - values[term]
        worst = np.maximum(worst, np.sqrt((errors**2).mean(axis=1)))
    return list(zip(candidates, worst.tolist(), strict=True))


def _snapped(request: Request, options: ProtocolOptions, spans: Floats, two_sided: bool) -> Iterator[Nodes]:
    through_origin = options.through_origin is not False
    fewest = 1 if two_sided or through_origin else 2
    if (options.num_nodes or fewest) < fewest:
        raise ValueError(
            "One node cannot determine a slope without through_origin or backward_time. Give num_nodes of 2 "
            "or more."
        )
    for count in [options.num_nodes] if options.num_nodes else range(fewest, _MOST_NODES + 1):
        for span in [options.max_time] if options.max_time else np.unique(spans.clip(max=request.max_time)):
            times = np.asarray(request.snap(chebyshev_nodes(count, span, two_sided=two_sided)), dtype=float)
            if len(np.unique(times)) == count:
                degree = 2 * count - 1 + through_origin if two_sided else max(count - 1, 1)
                even = Nodes(times, np.full(count, 1 / count), degree, two_sided, through_origin)
                yield even if options.allocate_shots is False else _allocated(even)


def _allocated(nodes: Nodes) -> Nodes:
    # A floor keeps a node that the weights happen to ignore.
    sizes = np.abs(nodes.weights[: len(nodes.times)])
    return replace(nodes, fractions=shot_fractions(sizes + 1e-4 * sizes.max()))
