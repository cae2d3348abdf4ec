"""The experiments behind the frozen files in this folder, which are in version 2 of the formats.

The last release that wrote that version made them, by running this module with its own package first on the
path. They stand for what users have on their disks, so they are never written again.
"""

import sys
from contextlib import suppress
from pathlib import Path

from qiskit import QuantumCircuit
from qiskit.primitives import BaseSamplerV2, StatevectorSampler
from qiskit_ibm_runtime.fake_provider import FakeBelemV2

import qiskit_hamlearn as hl

FOLDER = Path(__file__).parent


class Counter(BaseSamplerV2):
    """Counts its jobs, and breaks off once it has run `most`."""

    def __init__(self, most=None):
        self.sampler, self.most, self.jobs = StatevectorSampler(seed=1), most, 0

    def run(self, pubs, *, shots=None):
        if self.jobs == self.most:
            raise ConnectionError("The line went dead.")
        self.jobs += 1
        return self.sampler.run(pubs, shots=shots)


def run_layer(sampler, store, *, angle=0.32, max_repeats=8, **options):
    layer = QuantumCircuit(1)
    layer.rz(angle, 0)
    layer.barrier()
    evolution = hl.LayerEvolution(layer, max_repeats=max_repeats, backend=FakeBelemV2(), qubits=[2])
    learner = hl.HamiltonianLearner(sampler, seed=1, store=store, **options)
    return learner.run([(evolution, hl.Model(["Z"], bound=0.05, nominal=0.15))], shots=2000).result()[0]


def run_idle(sampler, store):
    backend = FakeBelemV2()
    pub = hl.IdleEvolution(backend, [1, 0]), hl.models.idle(backend, [1, 0])
    return hl.HamiltonianLearner(sampler, seed=1, store=store).run([pub], shots=3000).result()[0]


if __name__ == "__main__":
    target = Path(sys.argv[1])
    with suppress(ConnectionError):
        run_layer(Counter(most=1), target / "layer_stopped")
    result = run_idle(hl.DeviceTwin(FakeBelemV2(), seed=1, rough=True), target / "idle_finished")
    result.record.to_table(target / "idle.csv")
    print(result.data.coeffs.tolist(), result.data.stds.tolist())
    for lock in target.rglob("store.lock"):
        lock.unlink()
