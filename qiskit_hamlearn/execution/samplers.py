"""What we know of other people's samplers: their costs, their seeds and their harmful options."""

from __future__ import annotations

import copy
import inspect
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from qiskit.primitives import BackendSamplerV2, BaseEstimatorV2, BaseSamplerV2, StatevectorSampler
from qiskit.providers import BackendV2
from qiskit.providers.basic_provider import BasicSimulator

from ..experiment.source import QPU, SIMULATOR

# With noise, Aer gives shot j of circuit i the seed s + 2113·i + j, even when it chose s itself.
# Longer runs therefore share their noise with the next circuit.
_AER_SHOTS = 2048
_MAX_TAGS = 8
OWN_TAGS = 2

_HARMFUL = {
    ("dynamical_decoupling", "enable"): (False, "puts X pulses inside the evolution"),
    ("twirling", "enable_gates"): (False, "averages away the coherent terms that are to be learned"),
    ("twirling", "enable_measure"): (False, "removes the barriers that time the evolution"),
    ("execution", "init_qubits"): (True, "starts each shot from the state that the last one left"),
    ("execution", "meas_type"): ("classified", "returns IQ points in place of bits"),
}


def is_sampler(value: Any) -> bool:
    """Accept whatever has a sampler's `run`, but not the things that are mistaken for one."""
    return callable(getattr(value, "run", None)) and not isinstance(value, (type, BackendV2, BaseEstimatorV2))


def core(sampler: Any) -> Any:
    """Return the sampler that does the work, within any wrappers that count or log."""
    name = _wrapped(sampler)
    return sampler if name is None else core(getattr(sampler, name))


def device_of(sampler: Any) -> Any:
    """Return the device that a Runtime sampler is bound to, or None."""
    sampler = core(sampler)
    if _comes_from(sampler, "qiskit_ibm_runtime") and not _comes_from(sampler.backend(), "qiskit_aer"):
        return sampler.backend()
    return None


def backend_of(sampler: Any) -> Any:
    """Return the backend that runs another package's sampler, be it a device or a simulator, or None."""
    sampler = core(sampler)
    if _comes_from(sampler, "qiskit_hamlearn"):
        return None
    backend = getattr(sampler, "_backend" if _comes_from(sampler, "qiskit_aer") else "backend", None)
    if inspect.ismethod(backend):
        backend = backend()
    return backend if isinstance(backend, BackendV2) else None


def noise_model_of(sampler: Any) -> Any:
    """Return the Aer noise model that the sampler was given, or None."""
    options = _option(core(sampler), "options")
    places = (
        (_option(options, "run_options") or {}).get("noise_model"),
        _option(options, "simulator", "noise_model"),
        _option(backend_of(sampler), "options", "noise_model"),
    )
    return next((noise for noise in places if _comes_from(noise, "qiskit_aer")), None)


def simulator_options(sampler: Any) -> dict[str, Any]:
    """Return the options of the sampler's simulator, with those that it passes on in each run."""
    own = dict(_option(backend_of(sampler), "options") or {})
    return own | (_option(core(sampler), "options", "run_options") or {})


def is_aer(backend: Any) -> bool:
    return _comes_from(backend, "qiskit_aer")


def imitated(sampler: Any) -> Any:
    """Return the device that any other sampler says it runs on or stands in for, or None."""
    backend = getattr(core(sampler), "backend", None)
    return backend if hasattr(backend, "target") and not _comes_from(backend, "qiskit_aer") else None


def mode_of(sampler: Any) -> Any:
    """Return the Batch or the Session that a Runtime sampler submits to, if any."""
    return getattr(core(sampler), "mode", None)


def service_of(sampler: Any) -> Any:
    """Return the IBM service that runs the sampler's jobs, or None for any other sampler."""
    return getattr(device_of(sampler), "service", None)


def source_of(sampler: Any) -> str | None:
    """Tell whether the sampler's shots are a QPU's or a simulator's, if that is known."""
    if service_of(sampler) is not None:
        return QPU
    inner = core(sampler)
    ours = _comes_from(inner, "qiskit_hamlearn") or isinstance(inner, StatevectorSampler)
    return SIMULATOR if ours or runs_on_aer(inner) or isinstance(backend_of(inner), BasicSimulator) else None


def circuit_cost(sampler: Any) -> float:
    """Return how many shots cost as much as one more distinct circuit."""
    cost = getattr(sampler, "circuit_cost", getattr(core(sampler), "circuit_cost", None))
    if cost is None:
        # A QPU only loads new angles. A simulator evolves a new state.
        return 10.0 if service_of(sampler) is not None else 1000.0
    if not (isinstance(cost, Real) and 0 <= float(cost) < math.inf):
        raise ValueError(f"The sampler's circuit_cost must be a finite number of shots. Got {cost!r}.")
    return float(cost)


def max_shots(sampler: Any) -> int | None:
    """Return the most shots that one circuit may have in one job, if that is known."""
    sampler = core(sampler)
    if runs_on_aer(sampler):
        return _AER_SHOTS
    backend = sampler.backend if isinstance(sampler, BackendSamplerV2) else device_of(sampler)
    return _option(backend.configuration(), "max_shots") if hasattr(backend, "configuration") else None


def repetition_delay(sampler: Any, backend: Any) -> float:
    """Return the seconds that a QPU rests between two shots."""
    chosen = _option(core(sampler), "options", "execution", "rep_delay")
    stated = (
        _option(backend.configuration(), "default_rep_delay") if hasattr(backend, "configuration") else None
    )
    return float(next(delay for delay in (chosen, stated, 250e-6) if delay is not None))


def check_options(sampler: Any) -> None:
    """Refuse options that would corrupt the experiment, and name them all."""
    options = _option(core(sampler), "options")
    faults = [
        f"options.{'.'.join(path)} = {value!r} {harm}: set it to {safe!r}."
        for path, (safe, harm) in _HARMFUL.items()
        if (value := _option(options, *path)) is not None and value != safe
    ]
    passed_on = _option(options, "run_options") or {}
    faults += [
        f"options.run_options[{name!r}] = {passed_on[name]!r} keeps the sampler from returning independent "
        "shots as bits: remove it."
        for name, safe in (("meas_level", 2), ("init_qubits", True))
        if passed_on.get(name, safe) != safe
    ]
    if len(_option(options, "environment", "job_tags") or ()) > _MAX_TAGS - OWN_TAGS:
        faults.append(
            f"options.environment.job_tags may hold at most {_MAX_TAGS - OWN_TAGS} tags, since the learner "
            "adds its own."
        )
    if getattr(device_of(sampler), "is_mock", False):
        faults.append("Its backend is a mock device, which returns random data: choose a real one.")
    if faults:
        raise ValueError(" ".join(["The sampler would corrupt the experiment.", *faults]))


def reseeded(sampler: Any, key: Sequence[int]) -> Any:
    """Return the sampler with a random stream of its own for `key`, if it has a fixed seed that we know.

    Stock samplers restart a fixed seed for each job or circuit, and so repeat their shot noise.
    """
    return _override(sampler, lambda inner: _new_seed(inner, key))


def tagged(sampler: Any, tags: Sequence[str]) -> Any:
    """Return a Runtime sampler that adds `tags` to its jobs."""

    def change(inner: Any) -> dict[str, Any]:
        options = copy.deepcopy(inner.options)
        options.environment.job_tags = [*(_option(options, "environment", "job_tags") or ()), *tags]
        return {"options": options}

    return _override(sampler, change)


def _new_seed(sampler: Any, key: Sequence[int]) -> dict[str, Any]:
    """Return the attributes to replace."""

    def derive(*seeds: Any) -> int | None:
        seed = next((seed for seed in seeds if seed is not None), None)
        if seed is None:
            return None
        if isinstance(seed, np.random.Generator):
            seed = seed.integers(1 << 62)
        # Aer's seeds need room between them. Other simulators may take only 32 bits.
        size = 1 << (62 if runs_on_aer(sampler) else 31)
        return int(np.random.default_rng([int(seed) % (1 << 64), *key]).integers(size))

    in_backend = _option(sampler, "_backend", "options", "seed_simulator")
    if isinstance(sampler, StatevectorSampler):
        if (seed := derive(sampler.seed)) is not None:
            return {"_seed": np.random.default_rng(seed)}
    elif isinstance(sampler, BackendSamplerV2):
        if (seed := derive(sampler.options.seed_simulator, in_backend)) is not None:
            return {"_options": replace(sampler.options, seed_simulator=seed)}
    elif _comes_from(sampler, "qiskit_aer"):
        if (
            seed := derive(sampler.seed, sampler.options.run_options.get("seed_simulator"), in_backend)
        ) is not None:
            return {"_seed": seed}
    elif _comes_from(sampler, "qiskit_ibm_runtime"):
        seed = derive(_option(sampler.options, "simulator", "seed_simulator"), in_backend)
        if seed is not None:
            options = copy.deepcopy(sampler.options)
            options.simulator.seed_simulator = seed
            return {"options": options}
    return {}


def _override(sampler: Any, change: Callable[[Any], dict[str, Any]]) -> Any:
    """Return a view of the sampler in which some attributes of its core differ."""
    name = _wrapped(sampler)
    if name is None:
        attributes = change(sampler)
    else:
        inner = _override(getattr(sampler, name), change)
        attributes = {} if inner is getattr(sampler, name) else {name: inner}
    if not attributes:
        return sampler
    # A copy would lose what a subclass or wrapper counts. The view shares the sampler's state, and
    # its properties shadow the few attributes that differ, so the user's object keeps its own.
    shadows = {key: _constant(value) for key, value in attributes.items()}
    view: Any = object.__new__(type(type(sampler).__name__, (type(sampler),), shadows))
    object.__setattr__(view, "__dict__", vars(sampler))
    return view


def _constant(value: Any) -> property:
    return property(lambda _: value)


def _wrapped(sampler: Any) -> str | None:
    state = getattr(sampler, "__dict__", {})
    names = [
        name for name, value in state.items() if isinstance(value, BaseSamplerV2) and value is not sampler
    ]
    return names[0] if len(names) == 1 else None


def runs_on_aer(sampler: Any) -> bool:
    """Tell whether a stock sampler, with no wrapper, hands its circuits to Aer."""
    backend = getattr(sampler, "_backend", None)
    local = _comes_from(backend, "qiskit_aer") or _comes_from(backend, "qiskit_ibm_runtime.fake_provider")
    stock = any(_comes_from(sampler, package) for package in ("qiskit_aer", "qiskit_ibm_runtime"))
    return local and (stock or isinstance(sampler, BackendSamplerV2))


def _comes_from(value: Any, package: str) -> bool:
    """Tell a class by its module, which spares importing Aer and Runtime."""
    return any(cls.__module__.startswith(f"{package}.") for cls in type(value).__mro__)


def _option(holder: Any, *path: str) -> Any:
    for name in path:
        holder = getattr(holder, name, None)
    return None if type(holder).__name__ == "UnsetType" else holder
