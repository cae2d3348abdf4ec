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
    """Learn a Hamiltonian from shots that have already been taken.

    **Several runs** in a list are fitted together. They may differ in their plan, their method and their kind
    of evolution. They share the coefficients and the rates, while readout, preparation, gate noise, drift and
    every other effect belong to each run. `result.metadata["runs"]` lists those for each run, and
    `result.data` and `result.predict` use the first run's. If the runs disagree, the finding `runs_disagree`
    says so, and the standard errors include the scatter between them. `result.record` contains all the runs.
    It can be saved and merged again, but not exported as one table.

    Runs cannot be fitted together if they:

    - have different numbers of qubits, or are layers with different gates or different corrections;
    - count time in layers and in seconds, or mix Gibbs states with evolutions in time;
    - are tables in different units of time, and neither `time_unit` nor a run's own model gives a common one;
    - are of an idle device, a pulse or a layer, on different physical qubits or devices. Trotter circuits may
      run anywhere, and the result then has no layout;
    - contain the same shots, in whole or in part, as when a simulator is given the same seed twice.

    `result.record` keeps `evolution`, `readout`, `max_time`, `time_unit` and `waveforms`, so that `refit` and
    a saved record use them too.

    Args:
        source: A `Record`, a `LearningResult`, the path of a saved run, a store or a table, or a table in
            memory: a data frame, a list of rows, a dict of columns, a structured array, or a `ScatterTable`
            of qiskit-experiments. To fit several runs together, give a list of records, results, paths, data
            frames or lists of rows.
        model: The `Model` to fit. A table of recorded data needs one. The default is the model that the run
            was planned for. Of several runs, it is the one with the most terms and the fewest ties, provided
            that it contains the terms of all the others.
        evolution: For a table whose circuits consist of gates, a `LayerEvolution` whose repeats the time
            counts, or a `TrotterEvolution` with `steps`. The fit then models those gates and their noise. The
            model must contain every term that the gates rotate about.
        readout: Known readout errors, which then count as exact: one probability, one for each qubit, or for
            each qubit a pair (P(read 1 | 0), P(read 0 | 1)). Give 0 for data that have been corrected
            already. By default the errors are fitted.
        max_time: Data at later times are left out. A run of `"chebyshev"` or `"guaranteed"` is then no longer
            as planned, and is fitted by default.
        time_unit: The unit of time of the model, the result and `max_time`: `"s"`, `"ms"`, `"us"`, `"ns"`,
            `"ps"` or `"fs"`. A table is converted to it, while a run of the learner keeps its own unit.
        method: `"fit"`, `"chebyshev"` or `"guaranteed"`. The default is the method that the run was planned
            for, and otherwise `"fit"`. Any record can be fitted. `"chebyshev"` takes a single record with
            short enough times, and `"guaranteed"` only its own complete runs.
        seed: The seed of the bootstrap and of the search's starting points.
        executor: A `concurrent.futures.Executor` or a Dask `Client` on which the fit computes its
            predictions. By default it uses threads on this machine.
        priors: A `DevicePriors`. The default is that of the run's plan, or else suits IBM's transmons.
        waveforms: What the model's signals did in each programme that the table's column `waveform` names.
            Give a file or a data frame with the columns `waveform`, `signal`, `t` and `value`, or a dict
            `{waveform: {signal: (times, values)}}`. Without names of programmes, every row plays the same
            one.

    Returns:
        A `LearningResult`.

    Example:
        >>> import numpy as np
        >>> from qiskit_hamlearn import Model, analyze
        >>> delays = np.linspace(0, 4000, 21)
        >>> ones = np.random.default_rng(1).binomial(500, np.sin(0.8e-3 * delays) ** 2)
        >>> table = {"delay (ns)": delays, "prep": "0", "P1": ones / 500, "shots": 500}
        >>> model = Model(["X"], bound=0.5, nominal=1)  # Populations alone would not fix the sign.
        >>> result = analyze(table, model, time_unit="us")
        >>> print(result.data.coeffs.round(1))  # in rad/µs
        [0.8]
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
            "Each of several runs must be a record, a result, a path, a data frame or a list of rows. Got "
            f"{kind}."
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
        raise ValueError(
            "The data contain no shot at a time above 0, so they say nothing of the Hamiltonian."
        )
    if priors is not None:
        run = replace(run, protocol=with_priors(run.protocol, priors))
    return run if evolution is None else with_recorded_gates(run, evolution, flat_for(run, model))
