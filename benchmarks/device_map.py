"""Draw docs/figures/device_map.png from a run on the twin of fake_brisbane."""

from pathlib import Path

from matplotlib.figure import Figure
from qiskit_ibm_runtime.fake_provider import FakeBrisbane

from qiskit_hamlearn import DeviceTwin, HamiltonianLearner, IdleEvolution, models, plots

PICTURE = Path(__file__).parents[1] / "docs" / "figures" / "device_map.png"


def main():
    backend = FakeBrisbane()
    learner = HamiltonianLearner(DeviceTwin(backend, seed=1), seed=1)
    result = learner.run([(IdleEvolution(backend), models.idle(backend))], shots=40_000).result()[0]
    figure = Figure((12, 4.9), layout="constrained")
    for ax, quantity in zip(figure.subplots(1, 2), ("zz", "detuning"), strict=True):
        plots.device_map(result, backend, quantity, ax=ax)
    figure.suptitle(f"The simulated twin of {backend.name}, learned from {result.record.shots:,} shots")
    PICTURE.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(PICTURE, dpi=120)
    print(*result.warnings, f"Wrote {PICTURE.name}.", sep="\n")


if __name__ == "__main__":
    main()
