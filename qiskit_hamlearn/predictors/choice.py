"""The table of predictors, and the choice among them. Their costs are in seconds."""

from ..experiment.settings import Settings
from .base import Predictor, cheapest_among
from .blocks.predictor import BlockPredictor
from .blocks.whole import WholePredictor
from .clusters.predictor import ClusterPredictor
from .cones.cost import typical_values
from .cones.predictor import ConePredictor
from .dense.predictor import DensePredictor
from .diagonal.predictor import DiagonalPredictor
from .dynamics import Dynamics, Floats
from .strings.predictor import StringPredictor
from .thermal.predictor import ThermalPredictor
from .tilted import TiltedCones

PREDICTORS: list[type[Predictor]] = [
    DiagonalPredictor,
    StringPredictor,
    ClusterPredictor,
    BlockPredictor,
    WholePredictor,
    ConePredictor,
    DensePredictor,
    ThermalPredictor,
]
FOR_TILTED_AXES: list[type[Predictor]] = [BlockPredictor, WholePredictor, TiltedCones, DensePredictor]
_OF_ONE_HAMILTONIAN = (DiagonalPredictor, StringPredictor, ClusterPredictor)  # They take no signal.


def cheapest(
    dynamics: Dynamics, settings: Settings, values: Floats | None = None
) -> tuple[type[Predictor], float]:
    """Return the kind of predictor with the least time, by default at typical values, and that time."""
    if dynamics.process.thermal:
        settings.require_paulis("A fit of Gibbs states")
    kinds = FOR_TILTED_AXES if settings.tilted else PREDICTORS
    if dynamics.scaled_from is not None:
        kinds = [kind for kind in kinds if kind not in _OF_ONE_HAMILTONIAN]
    return cheapest_among(kinds, dynamics, settings, typical_values(dynamics) if values is None else values)
