"""From a name to a backend and its sampler."""

from __future__ import annotations

from collections.abc import Sequence
from difflib import get_close_matches
from typing import Any

import qiskit_ibm_runtime as runtime
from qiskit.providers.exceptions import QiskitBackendNotFoundError
from qiskit_ibm_runtime import fake_provider
from qiskit_ibm_runtime.accounts.exceptions import AccountNotFoundError, AccountsError

from qiskit_hamlearn import DeviceTwin, Model

from ..simulators.noisy.sampler import NoisySampler


def is_fake(name: str) -> bool:
    return name.strip().lower().startswith("fake")


def find_backend(name: str, *, fractional: bool = False) -> Any:
    """Return a fake backend, by its name or that of its class, or else a backend of the saved account."""
    return _fake_backend(name) if is_fake(name) else _ibm_backend(name.strip(), fractional)


def sampler_for(
    backend: Any, *, simulated: bool, seed: int, rough: bool = False, executor: Any = None
) -> Any:
    return (
        DeviceTwin(backend, seed=seed, rough=rough, executor=executor)
        if simulated
        else runtime.Sampler(mode=backend)
    )


def gate_sampler(backend: Any, twin: str | None, *, simulated: bool, seed: int, executor: Any = None) -> Any:
    """Return the sampler for circuits of gates. `twin` is "rough" or "smooth", as in a folder's notes."""
    if simulated and twin is None:  # The run was begun before the twin ran gates.
        return NoisySampler(backend, seed=seed)
    return sampler_for(backend, simulated=simulated, seed=seed, rough=twin == "rough", executor=executor)


def twin_truth(twin: DeviceTwin, model: Model, physical: Sequence[int]) -> dict[str, float]:
    """Return the twin's coefficients for the model's terms.

    A dead or unchosen qubit stays in |0⟩, so its ZZ with a neighbour acts as a Z on that neighbour.
    """
    live = {physical[qubit] for qubit, terms in enumerate(model.terms_on) if terms}
    labels = {
        frozenset(physical[q] for q in s): label for s, label in zip(model.supports, model.terms, strict=True)
    }
    true = dict.fromkeys(model.terms, 0.0)
    for _, qubits, coeff in twin.hamiltonian.to_sparse_list():
        if label := labels.get(frozenset(live.intersection(qubits))):
            true[label] += float(coeff.real)
    return true


def _fake_backend(name: str) -> Any:
    # Each one loads its snapshot when it is made, so look at the classes alone.
    known = {
        kind.backend_name: kind for kind in vars(fake_provider).values() if hasattr(kind, "backend_name")
    }
    wanted = name.strip().lower().replace("-", "_")
    for own, kind in known.items():
        if wanted in (own, kind.__name__.lower(), own.replace("_", "")):
            return kind()
    near = get_close_matches(wanted, known, cutoff=0.8) or ["fake_boston", "fake_miami"]
    raise ValueError(f"There is no fake backend {name!r}. Try {' or '.join(near)}.")


def _ibm_backend(name: str, fractional: bool) -> Any:
    if not name:  # The service would answer with any of its backends.
        raise ValueError("The backend's name is empty. Give one such as fake_boston.")
    try:
        service = runtime.QiskitRuntimeService()
    except AccountNotFoundError as error:
        raise ValueError(
            f"{name!r} is not a fake backend, and no IBM Quantum account is saved. Save one with "
            "QiskitRuntimeService.save_account(), or try fake_boston, which needs none."
        ) from error
    except AccountsError as error:  # Its message may quote the token.
        raise ValueError(
            f"The saved IBM Quantum account does not work ({type(error).__name__}). Check its token and "
            "instance, and the network."
        ) from None
    try:
        return service.backend(name, use_fractional_gates=True) if fractional else service.backend(name)
    except QiskitBackendNotFoundError as error:
        names = ", ".join(sorted(backend.name for backend in service.backends())) or "none"
        raise ValueError(f"Your account has no backend {name!r}. It has: {names}.") from error
