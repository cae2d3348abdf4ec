"""When each circuit of a job ran, from the execution spans of its result.

IBM's service runs a job in chunks. Each takes a slice of every PUB's rows, and gets all of its shots before
the next one starts. The Runtime `Sampler` reports them as `metadata["executor"].chunk_timing`, and the
deprecated one as `metadata["execution"]["execution_spans"]`.
"""

from __future__ import annotations

import logging
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

ELEMENT_RANGES = "element_ranges"
"""Our key in a result's metadata: by chunk and part, the (start, stop, step) of its rows."""

_log = logging.getLogger(__name__)


def spans_of(result: Any, sizes: Sequence[int]) -> NDArray[np.float64] | None:
    """Return the POSIX times between which each circuit ran, or None if the result does not say.

    Args:
        sizes: The number of circuits in each of the job's PUBs.
    """
    spans = [np.tile([np.inf, -np.inf], (size, 1)) for size in sizes]
    try:
        pieces = list(_pieces(getattr(result, "metadata", None) or {}, sizes))
        for chunk, pub, rows in pieces:
            own = spans[pub]
            own[rows, 0] = np.minimum(own[rows, 0], chunk.start.timestamp())
            own[rows, 1] = np.maximum(own[rows, 1], chunk.stop.timestamp())
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        _log.warning("A job's execution spans cannot be read (%s). Its shots are kept without them.", error)
        return None
    joined = np.concatenate(spans)
    if (joined[:, 0] <= joined[:, 1]).all():
        return joined
    if pieces:
        _log.warning("A job's execution spans leave some circuits out, so its shots are kept without them.")
    return None


def _pieces(metadata: Mapping[str, Any], sizes: Sequence[int]) -> Iterator[tuple[Any, int, NDArray[np.intp]]]:
    """Yield each chunk with one of its PUBs, and the rows that it took of that."""
    for span in (metadata.get("execution") or {}).get("execution_spans") or ():
        for pub in span.pub_idxs:
            yield span, pub, np.flatnonzero(span.mask(pub).reshape(sizes[pub], -1).any(axis=1))
    ranges, taken = metadata.get(ELEMENT_RANGES), [0] * len(sizes)
    for number, chunk in enumerate(getattr(metadata.get("executor"), "chunk_timing", ())):
        for place, part in enumerate(chunk.parts):
            pub = part.idx_item
            in_turn = (taken[pub], taken[pub] + part.size)
            taken[pub] += part.size
            yield chunk, pub, np.arange(*(ranges[number][place] if ranges else in_turn))
