"""The map of a whole device, from a run on the twin of fake_brisbane."""

from matplotlib.figure import Figure
from qiskit_ibm_runtime.fake_provider import FakeBrisbane

from qiskit_hamlearn import plots

from ..device import learn_idle


def draw():
    backend = FakeBrisbane()
    result, _, _ = learn_idle(backend, 40_000, seed=1)
    figure = Figure((12, 4.9), layout="constrained")
    for ax, quantity in zip(figure.subplots(1, 2), ("zz", "detuning"), strict=True):
        plots.device_map(result, backend, quantity, ax=ax)
    figure.suptitle(f"The simulated twin of {backend.name}, learned from {result.record.shots:,} shots")
    return figure
