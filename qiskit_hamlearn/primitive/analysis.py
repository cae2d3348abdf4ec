"""From a record to a result."""

import os
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike
from qiskit.primitives import PrimitiveResult

from ..evolutions.custom import as_evolution
from ..execution.native import with_recorded_gates
from ..execution.store import is_store
from ..experiment.units import check_unit
from ..fit.solve.journal import journal_in
from ..methods import method_named, planned_method
from ..model.model import Model, origin_of
from ..model.numbers import plain
from ..model.priors import DevicePriors, checked_priors, with_priors
from ..progress import on_standard_error
from ..records.record import Record
from ..records.several import check_count, joined, numbered, with_common_model
from ..records.signals import flat_for
from ..records.tables.waveforms import read_waveforms
from ..threads import coerce_executor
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
    priors: DevicePriors | None = None,
    waveforms: Any = None,
) -> LearningResult:
    """Learn a Hamiltonian from shots that were already taken.

    Args:
        source: A record or a result, the path of a saved run, a store folder or a table, a data frame, or a
            list of rows. A list of several of these is fitted together, with one set of coefficients.
        model: By default the one that the run was planned for. A table from elsewhere needs one.
        evolution: How a table's time acts, if in whole layers or Trotter steps. Gate noise is then fitted.
        readout: Known readout errors: one number, one for each qubit, or for each a pair (P(read 1 | 0),
            P(read 0 | 1)). 0 is for corrected data. By default they are fitted.
        max_time: Later data are left out.
        time_unit: The unit of the model, the result and `max_time`, such as "us". A table is converted to it.
        method: By default the one that the run was planned for, and else "fit".
        seed: Of the bootstrap and of the search's starting points.
        executor: An executor or a Dask client for the fit's light cones. By default, this machine's cores.
        priors: The usual sizes of the device's flaws. By default those of the run's plan, or else a
            transmon's.
        waveforms: What the model's signals did in the programmes that a table's column 'waveform' names: a
            table with the columns waveform, signal, t and value, or {waveform: {signal: (times, values)}}.
    """
    if model is not None and not isinstance(model, Model):
        raise TypeError(f"`model` must be a Model, such as Model(['ZZ', 'IX'], bound=1). Got {model!r}.")
    chosen = None if method is None else method_named(method)
    evolution = None if evolution is None else as_evolution(evolution)
    priors = None if priors is None else checked_priors(priors)
    sources = _sources(source)
    brings_model = model is None and (len(sources) > 1 or isinstance(sources[0], LearningResult))
    sources = [
        _record_of(each, brings_model) if isinstance(each, LearningResult) else each for each in sources
    ]
    with on_standard_error("Reading the data"):
        unit = None if time_unit is None else check_unit(time_unit)
        if brings_model:
            model, unit, sources = with_common_model(sources, unit)
        if waveforms is not None:
            waveforms = read_waveforms(waveforms, [signal.name for signal in model.signals] if model else ())
        given = {"evolution": evolution, "readout": readout, "max_time": max_time, "waveforms": waveforms}
        records = numbered(sources, model, unit, **given)
    model = model or records[0].model
    if model is None:
        raise ValueError("These data come with no model. Give the terms to learn, and their bound.")
    runs = [
        _checked(run, model, evolution, priors) for record in records for run in record.parts or (record,)
    ]
    record = (
        joined(runs, unit=unit or (records[0].process.unit if len(records) == 1 else None))
        if len(runs) > 1
        else runs[0]
    )
    chosen = chosen or planned_method(record)
    with on_standard_error("Fitting"), journal_in(_store_among(sources)):
        estimate = chosen.estimate(record, model, seed=plain(seed), executor=coerce_executor(executor))
    return LearningResult(
        estimate, replace(record, model=model) if record.parts else record, model, chosen.name
    )


def _sources(source: Any) -> list[Any]:
    """Return the runs of a list of runs, or else the one source. A list of rows is one table."""
    if not isinstance(source, (list, tuple, PrimitiveResult)) or not len(source):
        return [source]

    def is_run(item: Any) -> bool:
        rows = isinstance(item, (list, tuple)) and bool(item) and isinstance(item[0], Mapping)
        frame = hasattr(item, "itertuples") or hasattr(item, "iter_rows")
        return rows or frame or isinstance(item, (Record, LearningResult, str, os.PathLike))

    if not is_run(source[0]):
        return [source]
    if not all(map(is_run, source)):
        kind = next(type(item).__name__ for item in source if not is_run(item))
        raise TypeError(
            f"Each of several runs is a record, a result, a path, a data frame or a list of rows. Got {kind}."
        )
    check_count(len(source))
    return list(source)


def _store_among(sources: list[Any]) -> Path | None:
    folders = (Path(each).expanduser() for each in sources if isinstance(each, (str, os.PathLike)))
    return next((folder for folder in folders if is_store(folder)), None)


def _record_of(result: LearningResult, with_model: bool) -> Record:
    return replace(result.record, model=result.model) if with_model else result.record


def _checked(run: Record, model: Model, evolution: Any, priors: DevicePriors | None) -> Record:
    if model.num_qubits != run.num_qubits:
        raise ValueError(
            f"The model's terms span {model.num_qubits} qubits, but the data have {run.num_qubits}. "
            "Give each term one letter for each qubit."
        )
    origin_of(model).check_qubits(run.device, run.layout)
    if not run.settings.shots[run.settings.times > 0].any():
        raise ValueError("The data hold no shot at a time above 0, so they say nothing of the Hamiltonian.")
    if priors is not None:
        run = replace(run, protocol=with_priors(run.protocol, priors))
    return run if evolution is None else with_recorded_gates(run, evolution, flat_for(run, model))
