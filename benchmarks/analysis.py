"""The fit's time beside that of the simulation, and beside that of a QPU."""

from qiskit_ibm_runtime.fake_provider import FakeAachen

from qiskit_hamlearn import DeviceTwin, HamiltonianLearner, IdleEvolution, models

from .common import hidden, run_and_time
from .rows import row


def main():
    run_and_time(*hidden(models.tfim(20), 0)[:2], 10_000)  # loads or compiles the kernels
    for seed in (1, 2, 3):
        _, planning, simulation, fit = run_and_time(*hidden(models.tfim(80), seed)[:2], 100_000)
        cells = {"run": "Ising chain of 80", "fit, s": f"{fit:.2f}", "compared with": "its simulation"}
        row(
            "analysis",
            cells
            | {
                "ratio": f"{fit / simulation:.2f}",
                "with the planning": f"{(fit + planning) / simulation:.2f}",
            },
        )
    backend = FakeAachen()
    learner = HamiltonianLearner(DeviceTwin(backend, seed=1), seed=1)
    pub = IdleEvolution(backend), models.idle(backend)
    fit, qpu = run_and_time(learner, pub, 40_000)[3], learner.plan(pub, shots=40_000).qpu_seconds
    row(
        "analysis",
        {
            "run": "156 idle qubits",
            "fit, s": f"{fit:.1f}",
            "compared with": "its QPU time",
            "ratio": f"{fit / qpu:.2f}",
        },
    )


if __name__ == "__main__":
    main()
