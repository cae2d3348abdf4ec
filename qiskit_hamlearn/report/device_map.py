"""The chip, coloured by what was learned of it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import networkx as nx
import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.colors import Normalize, to_rgba
from matplotlib.patches import PathPatch
from matplotlib.textpath import TextPath
from matplotlib.transforms import Affine2D

from ..model.devices import calibration
from ..primitive.result import LearningResult
from .canvas import GREY, axes_or_new, check_result
from .chip import Chip, Value, chip_of
from .graph import graph_places
from .terms import Floats

LABELS = {
    "zz": "static ZZ (kHz)",
    "detuning": "detuning (kHz)",
    "t1": "T1 (µs)",
    "t2": "T2 (µs)",
    "t2_ramsey": "Ramsey T2 (µs)",
    "parity": "charge parity ν (kHz)",
    "thermal": "thermal population (%)",
    "readout": "readout error (%)",
    "fit": "χ² per degree of freedom",
}
PALE = to_rgba("#d0d0d0")


def device_map(result: LearningResult, backend: Any, quantity: str = "zz", *, ax: Axes | None = None) -> Axes:
    """Draw an idle device's qubits and edges, coloured by one learned quantity.

    Dead qubits are crossed out, and whatever is undetermined or was not chosen is grey. An arrow on the
    colour bar means that a few outliers lie beyond its end.

    Args:
        result: The `LearningResult` of an `IdleEvolution`.
        backend: The device that it was learned on.
        quantity: `"zz"` colours the edges. `"detuning"`, `"t1"`, `"t2"`, `"t2_ramsey"`, `"parity"`,
            `"thermal"` (the population of |1⟩), `"readout"` and `"fit"` (χ² per degree of freedom) colour the
            qubits.
        ax: The Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Example:
        >>> from qiskit_ibm_runtime.fake_provider import FakeAachen
        >>> from qiskit_hamlearn import DeviceTwin, HamiltonianLearner, IdleEvolution, models, plots
        >>> backend, qubits = FakeAachen(), [0, 1]
        >>> pub = IdleEvolution(backend, qubits), models.idle(backend, qubits)
        >>> learner = HamiltonianLearner(DeviceTwin(backend, seed=1), seed=1)
        >>> result = learner.run([pub], shots=10_000).result()[0]
        >>> ax = plots.device_map(result, backend, "t1")
        >>> ax.figure.axes[-1].get_ylabel()  # the colour bar
        'T1 (µs)'
    """
    check_result(result)
    if quantity not in LABELS:
        raise ValueError(f"Unknown quantity {quantity!r}. Choose from {', '.join(map(repr, LABELS))}.")
    chip = chip_of(result, backend)
    return draw_chip(axes_or_new(ax, map_size(chip, backend)), chip, backend, quantity)


def map_size(chip: Chip, backend: Any) -> tuple[float, float]:
    """Return a figure's width and height, in inches, that suit the part of the chip that is shown."""
    width, height = np.ptp(_window(chip, chip_places(backend)), axis=0)
    return 6.4, float(np.clip(5.4 * height / width, 2.2, 6))


def draw_chip(ax: Axes, chip: Chip, backend: Any, quantity: str) -> Axes:
    values, places = getattr(chip, quantity), chip_places(backend)
    scale, extend = _colour_scale(values.values(), quantity)
    colours = {key: scale.to_rgba(v.learned) for key, v in values.items() if np.isfinite(v.learned)}
    low, high = _window(chip, places)
    shown = np.flatnonzero(((places > low) & (places < high)).all(axis=1)).tolist()
    edges = sorted({*calibration(backend).zz, *chip.zz})
    links = LineCollection(
        [places[list(edge)] for edge in edges],
        colors=[colours.get(edge, PALE) for edge in edges],
        linewidths=[7 if edge in colours else 2 for edge in edges],
        zorder=1,
    )
    ax.add_collection(links)
    plain = {qubit: to_rgba("white") for qubit in chip.detuning if quantity == "zz"}
    faces = {qubit: colours.get(qubit) or plain.get(qubit) or PALE for qubit in shown}
    draw_qubits(ax, places, faces, radius=0.24 if quantity == "zz" else 0.36)
    outline(ax, [places[list(edge)] for edge in edges if edge in colours], 7)
    ax.plot(*places[list(chip.dead)].T, "x", color="black", markersize=14, markeredgewidth=1.2, zorder=4)
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    ax.set_axis_off()
    ax.figure.colorbar(scale, ax=ax, label=LABELS[quantity], extend=extend, shrink=0.8, pad=0.02)
    return ax


def outline(ax: Axes, links: list[Floats], width: float) -> None:
    """Draw a dark rim under coloured links, so that one near 0, which is white, still shows."""
    ax.add_collection(LineCollection(links, colors=GREY, linewidths=width + 1.2, zorder=0.5))


def draw_qubits(
    ax: Axes, places: Floats, faces: dict[int, Any], *, radius: float, names: Sequence[int] = ()
) -> None:
    """Discs and numbers are sized in data units, so that they fit on axes of any size."""
    discs = EllipseCollection(
        2 * radius, 2 * radius, 0, units="xy", offsets=places[list(faces)], offset_transform=ax.transData
    )
    discs.set(facecolor=list(faces.values()), edgecolor=GREY, linewidth=0.5, zorder=2)
    ax.add_collection(discs)
    for qubit, face in faces.items():
        number = TextPath((0, 0), str(names[qubit] if names else qubit), size=0.88 * radius)
        centre = (number.vertices.max(axis=0) + number.vertices.min(axis=0)) / 2  # type: ignore[union-attr]
        moved = number.transformed(Affine2D().translate(*(places[qubit] - centre)))
        dark = np.dot(face[:3], (0.3, 0.59, 0.11)) < 0.5
        ax.add_artist(PathPatch(moved, color="white" if dark else "black", linewidth=0, zorder=3))


def _colour_scale(values: Iterable[Value], quantity: str) -> tuple[ScalarMappable, str]:
    known = np.array([value.learned for value in values if np.isfinite(value.learned)] or [0.0])
    # One edge of a megahertz must not wash out the hundred others.
    first, third = np.percentile(known, [25, 75])
    reach = 2.5 * (third - first) if len(known) > 10 else np.inf
    low, high = max(known.min(), first - reach), min(known.max(), third + reach)
    palette = "viridis"
    if quantity in ("zz", "detuning"):
        # The depth of the colour is the size, and its hue the sign.
        high = max(-low, high) or 1.0
        low, palette = -high, "RdBu_r"
    elif quantity == "fit":
        # A fixed scale, on which a good fit looks calm and not like noise magnified.
        low, high, palette = 0.5, max(high, 2.0), "YlOrRd"
    if low == high:
        low, high = low - 1, high + 1
    extend = ("neither", "min", "max", "both")[int(known.min() < low) + 2 * int(known.max() > high)]
    return ScalarMappable(Normalize(low, high), colormaps[palette]), extend


def chip_places(backend: Any) -> Floats:
    """Return the provider's drawing of the chip, or else a layout of its coupling map."""
    width = backend.target.num_qubits
    coords = getattr(backend.configuration(), "coords", None) if hasattr(backend, "configuration") else None
    if coords and len(set(map(tuple, coords))) == len(coords) == width:
        return np.array(coords, dtype=float)[:, :2] * (1, -1)
    graph = nx.empty_graph(width)
    graph.add_edges_from(calibration(backend).zz)
    return graph_places(graph)


def _window(chip: Chip, places: Floats) -> Floats:
    """Return two corners around the chosen qubits."""
    used = places[sorted({*chip.detuning, *chip.dead}.union(*chip.zz)) or slice(None)]
    corners = np.array([used.min(axis=0) - 0.55, used.max(axis=0) + 0.55])
    # A few qubits are shown among their neighbours, and not blown up to fill the page.
    spare = np.maximum(0, (7.1, 3.1) - np.ptp(corners, axis=0))
    return corners + np.outer([-1, 1], np.ceil(spare / 2))
