"""AerMPSSampler against Aer's stock SamplerV2, on the circuits of the 80-qubit Chebyshev job."""

import argparse
import time

import numpy as np
from qiskit.primitives import BaseSamplerV2
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.primitives import SamplerV2

from qiskit_hamlearn import AerMPSSampler, HamiltonianLearner, TrotterEvolution, models

from .rows import row


class Recorder(BaseSamplerV2):
    """Keeps the calls that the learner makes."""

    circuit_cost = AerMPSSampler.circuit_cost

    def __init__(self):
        self.sampler, self.calls = AerMPSSampler(seed=1), []

    def run(self, pubs, *, shots=None):
        self.calls.append([SamplerPub.coerce(pub, shots) for pub in pubs])
        return self.sampler.run(self.calls[-1])


def timed(sampler, calls):
    """Return the wall and CPU seconds."""
    start = np.array([time.perf_counter(), time.process_time()])
    for pubs in calls:
        sampler.run(pubs).result()
    return np.array([time.perf_counter(), time.process_time()]) - start


def stock_seconds(calls, every):
    """Time every `every`-th binding of each PUB, and scale up what grows with the bindings."""
    stock = SamplerV2(options={"backend_options": {"method": "matrix_product_state"}})
    if every == 1:
        return timed(stock, calls)
    total = np.zeros(2)
    for pub in (pub for pubs in calls for pub in pubs):
        values = pub.parameter_values.as_array(pub.circuit.parameters).reshape(pub.size, -1)
        # The cost of handing a circuit to Aer is paid once, so it must not be scaled.
        fixed = timed(stock, [[(pub.circuit, values[:1], 1)]])
        some = timed(stock, [[(pub.circuit, values[::every], pub.shots)]])
        total += some + np.maximum(some - fixed, 0) * (pub.size / len(values[::every]) - 1)
    return total


def main(argv=()):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--every", type=int, default=8, help="the stock sampler runs every n-th circuit")
    parser.add_argument("--shots", type=int, default=1_000_000)
    args = parser.parse_args(argv)
    model, recorder = models.tfim(80), Recorder()
    hamiltonian = SparsePauliOp(list(model.terms), np.random.default_rng(1).uniform(-1, 1, model.num_terms))
    learner = HamiltonianLearner(recorder, method="chebyshev", seed=1)
    learner.run([(TrotterEvolution(hamiltonian), model)], shots=args.shots).result()
    pubs = [pub for call in recorder.calls for pub in call]
    print(f"{sum(p.size for p in pubs)} circuits, {sum(p.size * p.shots for p in pubs):,} shots")
    ours = timed(AerMPSSampler(seed=2), recorder.calls)
    print(f"AerMPSSampler  {ours[0]:7.1f} s, {ours[1]:7.1f} s of CPU", flush=True)
    stock = stock_seconds(recorder.calls, args.every)
    scaled = f" (scaled up from one circuit in {args.every})" if args.every > 1 else ""
    print(f"Aer SamplerV2  {stock[0]:7.1f} s, {stock[1]:7.1f} s of CPU{scaled}")
    row(
        "simulation",
        {
            "`AerMPSSampler`, s": f"{ours[0]:.1f}",
            "Aer's `SamplerV2`, s": f"{stock[0]:.0f}",
            "ratio": f"{stock[0] / ours[0]:.0f}",
            "ratio of CPU times": f"{stock[1] / ours[1]:.0f}",
        },
    )


if __name__ == "__main__":
    import sys

    main(sys.argv[1:])
