"""The runs of `hamlearn layers`. Each layer has a folder of its own within `--out`."""

from __future__ import annotations

import json
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

from qiskit_hamlearn import HamiltonianLearner, LayerEvolution, LearningResult, Model, Plan

from ..experiment.estimate import listing
from ..report.plain import plan_json, result_json
from ..report.summary import columns, counted, summary
from . import paying
from .backends import gate_sampler
from .errors import in_flags, say
from .folder import Folder
from .output import reword, save_plan
from .running import Seeds, Workload

_LISTED_GATES = 4


class _Layer(NamedTuple):
    name: str
    gates: list[str]
    run: Workload
    folder: Folder
    learner: HamiltonianLearner


class LayerRuns:
    """Checks every layer's folder first, so that no refusal comes after shots were paid for."""

    def __init__(
        self,
        pubs: Sequence[tuple[LayerEvolution, Model]],
        folder: Folder,
        *,
        simulated: bool,
        shots: int,
        seed: int | None,
        max_shots: int | None,
        missing: str | None,
    ) -> None:
        if folder.has_store:
            raise ValueError(
                f"The folder {folder.path} belongs to a run of another command. Choose another --out."
            )
        self._folder, self._simulated, self._backend = folder, simulated, pubs[0][0].backend
        folders = [Folder.open(folder.path and folder.path / f"layer-{k + 1}") for k in range(len(pubs))]
        seeds = Seeds.choose(seed, folders[0])
        self._seed = seeds.root
        self._layers = []
        for number, (pub, own) in enumerate(zip(pubs, folders, strict=True), start=1):
            gates = _gate_names(pub[0])
            experiment = {
                "command": "layers",
                "backend": self._backend.name,
                "seed": seeds.root,
                "shots": shots,
            }
            layout = {"gates": gates, "qubits": list(pub[0].physical_qubits or ())}
            twin = own.twin(None, default=False) if self._simulated else None
            experiment |= {"twin": twin} if twin else {}
            own.expect(experiment | layout | {"rates": len(pub[1].dissipators)}, true=None)
            sampler = gate_sampler(
                self._backend, twin, simulated=self._simulated, seed=seeds.sampler + number
            )
            learner = own.learner(sampler, "fit", seeds.learner, max_shots)
            run = Workload(pub, shots, None, 0.05, missing if own.has_store else None)
            self._layers.append(_Layer(f"Layer {number}", gates, run, own, learner))
        if missing == "skip" and not all(own.has_store for own in folders):
            raise ValueError(
                "--missing skip takes no new shot, but some layers have not begun. Leave it out."
            )

    @cached_property
    def _plans(self) -> list[Plan]:
        return [layer.run.plan(layer.learner) for layer in self._layers]

    def _plan_text(self) -> str:
        rows = [["layer", "shots", "circuits", "QPU seconds"]]
        for layer, plan in zip(self._layers, self._plans, strict=True):
            name = f"{layer.name}: {listing(layer.gates, most=_LISTED_GATES)}"
            rows.append([name, f"{plan.shots:,}", f"{plan.num_circuits:,}", f"{plan.qpu_seconds:,.1f}"])
        shots, circuits, seconds = (
            sum(getattr(plan, name) for plan in self._plans)
            for name in ("shots", "num_circuits", "qpu_seconds")
        )
        rows.append(["in all", f"{shots:,}", f"{circuits:,}", f"{seconds:,.1f}"])
        width = counted(self._plans[0].model.num_qubits, "qubit")
        count = counted(len(self._layers), "distinct layer")
        title = f"The circuit has {count}, on {width} of {self._backend.name}."
        notes = dict.fromkeys(in_flags(note) for plan in self._plans for note in plan.notes)
        return "\n".join([title, *columns(rows), *notes])

    def print_plans(self, *, as_json: bool) -> None:
        print(self._joined([plan_json(plan) for plan in self._plans]) if as_json else self._plan_text())
        for layer, plan in zip(self._layers, self._plans, strict=True):
            save_plan(plan, layer.folder)

    def confirm(self, *, yes: bool) -> None:
        """Show the cost of all layers on standard error, and ask once before a QPU's time is spent."""
        say(self._plan_text())
        planned = zip(self._layers, self._plans, strict=True)
        due = [(layer, plan) for layer, plan in planned if not layer.folder.has_finished_run]
        if self._simulated or any(layer.run.missing == "skip" for layer, _ in due):
            return
        if not due:
            return say(f"All shots are in {self._folder.path} already, so no QPU time is spent.")
        begun = any(layer.folder.has_store for layer in self._layers)
        say(f"{'This resumes the run' if begun else 'The shots will be kept'} in {self._folder.path}.")
        if not yes:
            paying.ask(sum(plan.qpu_seconds for _, plan in due), self._backend.name, at_most=begun)

    def results(self) -> list[LearningResult]:
        results = []
        for layer in self._layers:
            say(f"{layer.name} of {len(self._layers)}")
            results.append(layer.run.result(layer.learner, layer.folder, out=self._folder))
        return results

    def deliver(self, results: Sequence[LearningResult], *, as_json: bool) -> None:
        """Print the results, and then write their report, so that a full disk cannot cost the numbers."""
        for result in results:
            reword(result)
        data = self._joined([result_json(result, true=None, seed=self._seed) for result in results])
        texts = [
            f"{layer.name}: "
            f"{listing(layer.gates)}\n{summary(result, true=None, seed=self._seed, backend=self._backend)}"
            for layer, result in zip(self._layers, results, strict=True)
        ]
        try:
            print(data if as_json else "\n\n".join(texts), flush=True)
        finally:
            if self._folder.path is not None:
                from ..report.layer_page import layer_page  # Only now is matplotlib needed.

                files = {
                    "result.json": f"{data}\n".encode(),
                    "report.html": layer_page(results, self._backend).encode(),
                }
                self._folder.save_report(files)
                say(f"Wrote to {self._folder.path}: {', '.join(files)}, and a folder of shots for each layer")

    def _joined(self, objects: Sequence[str]) -> str:
        """Return one JSON object, which lists each layer's own with its gates."""
        pairs = zip(self._layers, map(json.loads, objects), strict=True)
        layers = [{"gates": layer.gates} | own for layer, own in pairs]
        warnings = [f"Layer {k + 1}: {text}" for k, own in enumerate(layers) for text in own["warnings"]]
        totals = {
            name: sum(own[name] for own in layers) for name in ("shots", "qpu_seconds") if name in layers[0]
        }
        return json.dumps({"layers": layers, **totals, "warnings": warnings})


def _gate_names(evolution: LayerEvolution) -> list[str]:
    """Name each gate as in 'rzz(0.5) 3-4', by physical qubits."""
    layer, layout = evolution.circuit(1), evolution.physical_qubits or ()
    names = []
    for item in (item for item in layer.data if len(item.qubits) == 2):
        angles = "".join(f"({float(angle):.9g})" for angle in item.params)
        names.append(
            f"{item.name}{angles} " + "-".join(str(layout[layer.find_bit(q).index]) for q in item.qubits)
        )
    return names
