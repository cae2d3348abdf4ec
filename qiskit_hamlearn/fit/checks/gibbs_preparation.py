"""The fit of Gibbs states, with the noise of their preparation."""

from concurrent.futures import Executor
from functools import partial

from ...experiment.estimate import Estimate
from ...model.model import Model
from ...records.folds import preparation_noise
from ...records.record import Record
from ..pipeline import fit


def fit_gibbs(record: Record, model: Model, *, seed: int | None, executor: Executor | None) -> Estimate:
    """Fit the thermal means. Folded circuits that show noise stay marked, which turns `ThermalNoise` on."""
    estimator = partial(fit, model=model, seed=seed, executor=executor)
    return preparation_noise(record, model).judged(estimator, model)
