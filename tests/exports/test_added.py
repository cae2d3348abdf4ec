"""What the fit has added reaches every export, in any unit."""

from functools import cache

import numpy as np
import pytest
import qutip
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_hamlearn import Model, analyze, compare, to_aer, to_frame, to_qutip
from tests.kinds import KINDS, table_rows

UNITS = {"us": 1.0, "ns": 1e3, "s": 1e-6}


@cache
def decaying(unit, decay=0.1, seed=0):
    """Z is 0.8 rad/µs, and the rate of relaxation `decay` per µs."""
    scale = UNITS[unit]
    rows = table_rows(
        SparsePauliOp("Z", 0.8), ["+", "1"], ["X", "Y", "Z"], seed=seed, decay=decay, unit=scale
    )
    return analyze(rows, Model(["Z"], bound=2 / scale), time_unit=unit)


@pytest.mark.parametrize("unit", UNITS)
def test_to_qutip(unit):
    hamiltonian, jumps = to_qutip(decaying(unit))
    solved = qutip.mesolve(
        hamiltonian, qutip.basis(2, 1), [0, 6 * UNITS[unit]], jumps, e_ops=[qutip.sigmaz()]
    )
    assert solved.expect[0][-1] == pytest.approx(1 - 2 * np.exp(-0.6), abs=0.03)


@pytest.mark.parametrize("unit", UNITS)
def test_to_frame(unit):
    row = to_frame(decaying(unit)).set_index("quantity").loc["t1"]
    assert row["unit"] == "µs"
    assert row["value"] == pytest.approx(10, abs=4 * row["std"])
    assert row["std"] < 0.5


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("unit", UNITS)
def test_to_aer(unit):
    circuit = QuantumCircuit(1)
    circuit.x(0)
    circuit.delay(6, 0, unit="us")
    circuit.measure_all()
    simulator = to_aer(decaying(unit), FakeManilaV2().target, seed_simulator=1)
    counts = simulator.run(circuit, shots=8000).result().get_counts()
    assert counts["1"] / 8000 == pytest.approx(np.exp(-0.6), abs=0.04)


def test_compare_sees_added_decay_move_across_units():
    assert not compare(decaying("us"), decaying("ns", seed=1)).moved
    assert {change.name for change in compare(decaying("us"), decaying("s", 0.2)).moved} >= {"t1 0"}


def test_a_layer_gives_its_learnable_decay_rates():
    result, _ = KINDS["layer_noise"](1)
    frame = to_frame(result)
    decays = frame[frame["quantity"].str.contains("decay")]
    assert len(decays) == len(result.data.decay_rates) > 0
    assert np.isfinite(decays["std"]).all()
