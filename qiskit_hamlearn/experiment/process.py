"""How time acts in an experiment."""

import math
from collections import abc
from dataclasses import dataclass, field

from .gates import Gates
from .sequence import Segment, Sequence


@dataclass(frozen=True, eq=False)
class Process:
    """How a time t turns into dynamics. It holds no coefficient.

    Attributes:
        kind: One of
            "continuous": exp(−iHt).
            "product": n equal steps. In each, the stages act in their order, stage s as
                exp(−i (t/n) Σ_m stages[s][m] θ_m P_m). Then the terms that no stage lists and the
                dissipators act for t/n. A repeated gate layer has `step` = 1.
            "pulse": exp(−iH(t + t₀)) between two small unknown edge rotations, with t₀ near `offset`.
            "gibbs": the state exp(−tH)/Z.
            "unknown": data from elsewhere, continuous up to a possible offset of the times.
        stages: For "product", the weight of each Pauli label in each stage.
        step: For "product", the longest step: n = ⌈t / step⌉.
        steps: For "product", a fixed n, in place of `step`.
        offset: For "pulse", the time that the edges add, judged by their area.
        unit: The unit of time: "s", "layer", or "" where it is the user's own.
        recorded: Whether the data come from elsewhere, though the user has said how their time acts.
        gates: What the black box is made of, where its gates may be noisy.
        corrections: For a compensated layer, the φ of each exp(−iφP) that was added to its intended gates.
    """

    kind: str = "continuous"
    stages: abc.Sequence[abc.Mapping[str, float]] = ()
    step: float | None = None
    steps: int | None = None
    offset: float = 0.0
    unit: str = ""
    recorded: bool = False
    gates: Gates | None = None
    corrections: abc.Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.kind not in ("continuous", "product", "pulse", "gibbs", "unknown"):
            raise ValueError(f"Unknown kind of process {self.kind!r}.")
        if self.stepped and not (self.step or self.steps or 0) > 0:
            raise ValueError("A product formula needs a positive `step` or `steps`.")

    @property
    def stepped(self) -> bool:
        """Whether time acts through the stages of a product formula."""
        return self.kind == "product"

    @property
    def thermal(self) -> bool:
        """Whether the black box makes the state itself, and a time is an inverse temperature."""
        return self.kind == "gibbs"

    @property
    def has_edges(self) -> bool:
        """Whether a pulse rises before the time starts, and falls after it ends."""
        return self.kind == "pulse"

    @property
    def imported(self) -> bool:
        """Whether the data come from elsewhere, so that no plan of ours vouches for their settings."""
        return self.recorded or self.unknown_origin

    @property
    def unknown_origin(self) -> bool:
        """Whether nothing tells what happens at time 0, which may already hold a pulse's edges."""
        return self.kind == "unknown"

    @property
    def in_layers(self) -> bool:
        """Whether time counts the copies of a layer, so that a gate's error angle is a coefficient."""
        return self.unit == "layer"

    @property
    def in_real_time(self) -> bool:
        """Whether time passes on a device's clock, and so does not stop for other gates."""
        return self.unit == "s" and not (self.stepped or self.thermal)

    @property
    def open_steps(self) -> bool:
        """Whether a sequence may choose its number of product steps."""
        if self.gates is not None:
            return self.gates.adjustable and not self.in_layers
        return self.stepped and self.steps is None and not self.in_layers

    def num_steps(self, time: float) -> int:
        """Return the n of a product formula."""
        return self.steps or max(1, math.ceil(time / (self.step or time) - 1e-9))

    def gate_steps(self, time: float) -> float:
        """Return how many steps of `gates` the black box runs, unless a sequence chooses."""
        if self.gates is not None and self.gates.counts:
            return self.gates.counted_steps(time)
        return self.num_steps(time) if self.stepped else 1

    def unfold(self, sequence: Sequence, time: float) -> Sequence:
        """Return the sequence with each product step written out, one segment for each stage.

        The last stage, number `len(stages)`, is that of the unlisted terms and the dissipators.
        """
        if not self.stepped:
            return sequence
        stages = range(len(self.stages) + 1)
        if sequence.segments == (Segment(),):
            steps = sequence.steps or self.num_steps(time / sequence.repeats)
            return Sequence(tuple(Segment(stage=stage) for stage in stages), steps * sequence.repeats)
        segments: list[Segment] = []
        for segment in sequence.segments:
            if segment.share:
                steps = sequence.steps or self.num_steps(sequence.duration(segment, time))
                segments += [Segment(segment.share / steps, stage=stage) for stage in stages] * steps
            segments.append(Segment(0.0, segment.gates))
        return Sequence(tuple(segments), sequence.repeats)
