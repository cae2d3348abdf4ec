"""From a record to a result."""

from concurrent.futures import Executor
from typing import Any

from numpy.typing import ArrayLike

from ..evolutions.custom import as_evolution
from ..execution.native import with_recorded_gates
from ..experiment.progress import on_standard_error
from ..methods import method_named, planned_method
from ..model.model import Model, origin_of
from ..model.numbers import plain
from ..records.arguments import record_for
from .inputs import coerce_executor
from .result import LearningResult


def analyze(
    source: Any,
    model: Model | None = None,
    *,
    evolution: Any = None,
    readout: ArrayLike | None = None,
    max_time: float | None = None,
    time_unit: str | None = None,
    method: str | None = None,
    seed: int | None = 0,
    executor: Executor | None = None,
) -> LearningResult:
    """Learn a Hamiltonian from shots that were already taken.

    Args:
        source: A record, the path of a saved run, a store folder or a table, a data frame, or a list of rows.
        model: By default the one that the run was planned for. A table from elsewhere needs one.
        evolution: How a table's time acts, if in whole layers or Trotter steps. Gate noise is then fitted.
        readout: Known readout errors: one number, one for each qubit, or for each a pair (P(read 1 | 0),
            P(read 0 | 1)). 0 is for corrected data. By default they are fitted.
        max_time: Later data are left out.
        time_unit: The unit of the model, the result and `max_time`, such as "us". A table is converted to it.
        method: By default the one that the run was planned for, and else "fit".
        seed: Of the bootstrap and of the search's starting points.
        executor: An executor or a Dask client for the fit's light cones. By default, this machine's cores.
    """
    if model is not None and not isinstance(model, Model):
        raise TypeError(f"`model` must be a Model, such as Model(['ZZ', 'IX'], bound=1). Got {model!r}.")
    chosen = None if method is None else method_named(method)
    evolution = None if evolution is None else as_evolution(evolution)
    with on_standard_error("Reading the data"):
        source = record_for(
            source, model, evolution=evolution, readout=readout, max_time=max_time, time_unit=time_unit
        )
    model = model or source.model
    if model is None:
        raise ValueError("These data come with no model. Give the terms to learn, and their bound.")
    if model.num_qubits != source.num_qubits:
        raise ValueError(
            f"The model's terms span {model.num_qubits} qubits, but the data have {source.num_qubits}. "
            "Give each term one letter for each qubit."
        )
    origin_of(model).check_qubits(source.device, source.layout)
    if not source.settings.shots[source.settings.times > 0].any():
        raise ValueError("The data hold no shot at a time above 0, so they say nothing of the Hamiltonian.")
    if evolution is not None:
        source = with_recorded_gates(source, evolution, model)
    chosen = chosen or planned_method(source)
    with on_standard_error("Fitting"):
        estimate = chosen.estimate(source, model, seed=plain(seed), executor=coerce_executor(executor))
    return LearningResult(estimate, source, model, chosen.name)
