"""A number of any type gives what the same float or int gives."""

from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator

import qiskit_hamlearn as hl
from qiskit_hamlearn import Dissipator, Model, models
from qiskit_hamlearn.records.arguments import record_for

LAYER = QuantumCircuit(2)
LAYER.rzz(0.5, 0, 1)
KINDS = {
    "Decimal": Decimal,
    "Fraction": Fraction,
    "NumPy": lambda x: np.int16(x) if isinstance(x, int) else np.float32(x),
    "array of no axes": np.array,
}


def of_model(model):
    return model.terms, list(model.bounds), list(model.nominal), [each.bound for each in model.dissipators]


def planned(n, **amount):
    options = hl.ProtocolOptions(num_nodes=n(3), max_time=n(0.5))
    learner = hl.HamiltonianLearner(
        hl.AerMPSSampler(seed=n(1), readout_error=n(0.125)),
        method="chebyshev",
        options=options,
        seed=n(1),
        max_shots=n(30_000),
    )
    plan = learner.plan((hl.TrotterEvolution({"X": n(0.5)}), Model(["X"], bound=n(1))), **amount)
    return plan.shots, list(plan.settings.times)


def loaded(n):
    table = {"time": [n(0.5), n(1.125), n(4)], "prep": "0", "P1": n(0.25), "shots": n(1000)}
    record = record_for(table, Model(["X"], bound=1), readout=[(n(0.125), n(0.25))], max_time=n(1.5))
    return list(record.settings.times), list(record.means), record.known_readout.tolist()


USES = {
    "Model": lambda n: of_model(
        Model(["X0", "Z1"], bound=[n(0.5), 2], nominal=np.array([n(0.25), n(1)]), num_qubits=n(2))
    ),
    "with_terms": lambda n: of_model(Model(["X"], bound=1).with_terms(["Z"], bound=n(0.5))),
    "Dissipator": lambda n: vars(Dissipator.relaxation(n(1), bound=n(0.5))) | {"jump": None},
    "tfim": lambda n: of_model(models.tfim(n(3), bound=n(0.5))),
    "rydberg": lambda n: of_model(models.rydberg([n(0), n(1.5)], c6=n(-8.5), bound=n(2), tolerance=n(0.25))),
    "ions": lambda n: of_model(models.long_range_xy(n(3), bound=n(0.5), exponent=n(1.5))),
    "hopping": lambda n: of_model(models.hopping(3, bound=n(0.5), nominal=n(1.5), weak=[(0, n(2))])),
    "layer": lambda n: of_model(models.layer(LAYER, bound=n(0.125), noise=n(0.25))),
    "Trotter": lambda n: Operator(hl.TrotterEvolution({"X": n(0.5), "Z": n(2)}, steps=n(2)).circuit(0.3)),
    "repeats": lambda n: hl.LayerEvolution(LAYER, max_repeats=n(8)).max_time,
    "pulse": lambda n: repr(hl.PulseEvolution(hl.Drive(n(0), n(0.5)), dt=n(2.0**-32), rise=n(2.0**-25))),
    "Gibbs": lambda n: Operator(hl.thermal_states([("Z", n(0.5))])(n(1.5))),
    "shots": lambda n: planned(n, shots=n(2000)),
    "precision": lambda n: planned(n, precision=n(0.25), failure_probability=n(0.125)),
    "table": loaded,
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("use", USES)
def test_any_number_is_taken(use, kind):
    assert USES[use](KINDS[kind]) == USES[use](lambda number: number)


@pytest.mark.parametrize("bound", [Decimal("NaN"), Decimal("sNaN"), Decimal("Infinity"), Fraction(-1, 2)])
def test_the_usual_limits_hold_for_them(bound):
    with pytest.raises(ValueError, match="positive and finite"):
        Model(["X"], bound=bound)


def test_a_duration_does_not_pass_for_a_bare_number():
    with pytest.raises(TypeError, match="duration 5 nanoseconds"):
        hl.HamiltonianLearner(hl.AerMPSSampler(), max_time=np.timedelta64(5, "ns"))


def test_a_masked_number_is_no_number():
    with pytest.raises(ValueError, match="positive and finite"):
        Model(["X"], bound=np.ma.masked)
