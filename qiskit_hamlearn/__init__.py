"""Learn the Hamiltonian of a quantum device from the counts of a Qiskit Sampler."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# Names load on first use, so that `hamlearn --help` does not wait for Qiskit.
_HOMES = {
    "AddIdleErrors": "exports.idle_errors",
    "AerMPSSampler": "simulators.mps.sampler",
    "CompensateErrors": "exports.compensation.transpiler_pass",
    "DevicePriors": "model.priors",
    "DeviceTwin": "simulators.twin.sampler",
    "Dissipator": "model.dissipators",
    "Drive": "evolutions.pulse",
    "Finding": "experiment.findings",
    "GibbsStates": "evolutions.gibbs",
    "HamiltonianLearner": "primitive.learner",
    "IdleEvolution": "evolutions.idle",
    "LayerEvolution": "evolutions.layer",
    "LearningResult": "primitive.result",
    "Model": "model.model",
    "Plan": "experiment.plan",
    "ProtocolOptions": "experiment.options",
    "PulseEvolution": "evolutions.pulse",
    "Record": "records.record",
    "Signal": "model.signal",
    "TransmonSampler": "simulators.transmon.sampler",
    "TrotterEvolution": "evolutions.trotter",
    "analyze": "primitive.analysis",
    "best_patch": "model.patches",
    "compare": "report.comparison",
    "read_hamiltonian": "records.hamiltonians.read",
    "read_terms": "records.hamiltonians.read",
    "thermal_states": "simulators.thermal.states",
    "to_frame": "report.quantities",
    "layer_pubs": "layer_search",
    "to_aer": "exports.aer.simulator",
    "to_openqasm": "exports.qasm",
    "to_qutip": "exports.lindblad",
    "to_target": "exports.target",
}

__all__ = [
    "AddIdleErrors",
    "AerMPSSampler",
    "CompensateErrors",
    "DevicePriors",
    "DeviceTwin",
    "Dissipator",
    "Drive",
    "Finding",
    "GibbsStates",
    "HamiltonianLearner",
    "IdleEvolution",
    "LayerEvolution",
    "LearningResult",
    "Model",
    "Plan",
    "ProtocolOptions",
    "PulseEvolution",
    "Record",
    "Signal",
    "TransmonSampler",
    "TrotterEvolution",
    "analyze",
    "best_patch",
    "compare",
    "layer_pubs",
    "models",
    "plots",
    "read_hamiltonian",
    "read_terms",
    "thermal_states",
    "to_aer",
    "to_frame",
    "to_openqasm",
    "to_qutip",
    "to_target",
]

if TYPE_CHECKING:
    from . import models, plots
    from .evolutions.gibbs import GibbsStates
    from .evolutions.idle import IdleEvolution
    from .evolutions.layer import LayerEvolution
    from .evolutions.pulse import Drive, PulseEvolution
    from .evolutions.trotter import TrotterEvolution
    from .experiment.findings import Finding
    from .experiment.options import ProtocolOptions
    from .experiment.plan import Plan
    from .exports.aer.simulator import to_aer
    from .exports.compensation.transpiler_pass import CompensateErrors
    from .exports.idle_errors import AddIdleErrors
    from .exports.lindblad import to_qutip
    from .exports.qasm import to_openqasm
    from .exports.target import to_target
    from .layer_search import layer_pubs
    from .model.dissipators import Dissipator
    from .model.model import Model
    from .model.patches import best_patch
    from .model.priors import DevicePriors
    from .model.signal import Signal
    from .primitive.analysis import analyze
    from .primitive.learner import HamiltonianLearner
    from .primitive.result import LearningResult
    from .records.hamiltonians.read import read_hamiltonian, read_terms
    from .records.record import Record
    from .report.comparison import compare
    from .report.quantities import to_frame
    from .simulators.mps.sampler import AerMPSSampler
    from .simulators.thermal.states import thermal_states
    from .simulators.transmon.sampler import TransmonSampler
    from .simulators.twin.sampler import DeviceTwin


def __getattr__(name: str) -> Any:
    if name in ("models", "plots"):
        return import_module(f".{name}", __name__)
    if name in _HOMES:
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
