"""The fit's time beside that of the simulation, and beside that of a QPU."""

from qiskit_ibm_runtime.fake_provider import FakeAachen

from qiskit_hamlearn import DeviceTwin, HamiltonianLearner, IdleEvolution, models

from .common import hidden, run_and_time


def main():
    run_and_time(*hidden(models.tfim(20), 0)[:2], 10_000)  # loads or compiles the kernels
    for seed in (1, 2, 3):
        _, planning, simulation, fit = run_and_time(*hidden(models.tfim(80), seed)[:2], 100_000)
        print(
            f"80 qubits, seed {seed}: simulation {simulation:.1f} s, fit {fit:.2f} s, plan {planning:.2f} s; "
            f"fit/simulation {fit / simulation:.3f}, with the plan {(fit + planning) / simulation:.2f}",
            flush=True,
        )
    backend = FakeAachen()
    learner = HamiltonianLearner(DeviceTwin(backend, seed=1), seed=1)
    pub = IdleEvolution(backend), models.idle(backend)
    fit, qpu = run_and_time(learner, pub, 40_000)[3], learner.plan(pub, shots=40_000).qpu_seconds
    print(f"156 idle qubits: fit {fit:.1f} s, QPU {qpu:.1f} s; fit/QPU {fit / qpu:.2f}")


if __name__ == "__main__":
    main()
