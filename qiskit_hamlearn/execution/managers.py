"""What a user's pass manager is made of, and how it is run with the layout fixed."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from qiskit import QuantumCircuit
from qiskit.transpiler import PassManager, StagedPassManager, TransformationPass
from qiskit.transpiler.passes import SetLayout
from qiskit.transpiler.preset_passmanagers import generate_embed_passmanager


def passes_of(manager: PassManager) -> Iterator[Any]:
    """Yield the passes in their order, with those inside loops and conditions."""
    waiting = [manager.to_flow_controller()]
    while waiting:
        task = waiting.pop()
        if hasattr(task, "tasks"):
            waiting += reversed(task.tasks)
        else:
            yield task


def described(manager: PassManager) -> list[Any]:
    """Return each pass's class and simple options as JSON data. No seed and no calibration is among them."""

    def options(task: Any) -> dict[str, Any]:
        simple = {name: value for name, value in vars(task).items() if isinstance(value, (int, float, str))}
        return {name: value for name, value in simple.items() if "seed" not in name and name != "_hash"}

    return [[type(task).__name__, options(task)] for task in passes_of(manager)]


def places(manager: PassManager) -> bool:
    """Tell whether the manager has a stage that chooses physical qubits."""
    return isinstance(manager, StagedPassManager) and getattr(manager, "layout", None) is not None


def names_qubits(manager: PassManager) -> bool:
    """Tell whether it was given an initial layout, so that its qubits do not depend on the calibration."""
    given = (task.layout for task in passes_of(manager) if isinstance(task, SetLayout))
    return places(manager) and any(layout is not None for layout in given)


def chosen_layout(manager: PassManager, circuit: QuantumCircuit) -> tuple[int, ...]:
    """Return the physical qubits on which the manager puts a circuit."""
    chosen, width = manager.run(circuit).layout, circuit.num_qubits
    return tuple(chosen.initial_index_layout()[:width] if chosen else range(width))


def run_pinned(
    manager: PassManager, circuit: QuantumCircuit, layout: tuple[int, ...], backend: Any
) -> QuantumCircuit:
    """Run the passes with the layout fixed: left alone, they may choose another for each time."""
    embed = PassManager([SetLayout(list(layout))]) + generate_embed_passmanager(backend.target)
    if not places(manager):
        return manager.run(embed.run(circuit))
    stages = {name: getattr(manager, name) for name in manager.expanded_stages}
    pinned = StagedPassManager(manager.stages, **stages | {"layout": embed, "routing": None})
    return pinned.run(circuit, callback=_forget_better_layout)


def scheduled(manager: PassManager, circuit: QuantumCircuit) -> QuantumCircuit:
    """Run only the manager's scheduling stages on a circuit that is compiled already."""
    for name in getattr(manager, "expanded_stages", ()):
        if name.endswith("scheduling") and (stage := getattr(manager, name)) is not None:
            circuit = stage.run(circuit)
    return circuit


def deliberate_passes(manager: PassManager) -> list[str]:
    """Name the passes that change gates for some other end than to translate or optimise them."""
    kinds = (type(task) for task in passes_of(manager) if isinstance(task, TransformationPass))
    stock = ("qiskit.", "qiskit_ibm_runtime.")
    own = (kind for kind in kinds if not kind.__module__.startswith(stock) or "Decoupling" in kind.__name__)
    return list(dict.fromkeys(kind.__name__ for kind in own))


def _forget_better_layout(*, property_set: Any, **_: Any) -> None:
    """Level 3 looks for better qubits once more at its end."""
    property_set["post_layout"] = property_set["VF2PostLayout_stop_reason"] = None
