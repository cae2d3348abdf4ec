"""The sets, their frames and their patterns, against Qiskit's Pauli algebra."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator, Pauli

from qiskit_hamlearn import AerMPSSampler, HamiltonianLearner, LayerEvolution, Model, models
from qiskit_hamlearn.design.designs.control.cycles import _segments
from qiskit_hamlearn.design.designs.control.sets import ALL_PAIRS, NEXT_NEIGHBOURS, commuting_sets
from qiskit_hamlearn.design.designs.control.undoing import Undoing, undoing_of
from qiskit_hamlearn.evolutions.pulses import append_rotations
from qiskit_hamlearn.experiment.control import net_share
from qiskit_hamlearn.experiment.process import Process
from qiskit_hamlearn.experiment.sequence import Sequence

LABELS = st.text("IIXYZ", min_size=5, max_size=5).filter(lambda label: label != "IIIII")


@given(st.lists(LABELS, min_size=1, max_size=8, unique=True))
def test_each_set_keeps_its_terms_averages_the_rest_and_tells_them_apart(labels):
    model = Model(labels, bound=1.0)
    sets = commuting_sets(model.factors, 5)
    assert set().union(*(kept.supports for kept in sets)) == set(range(len(labels)))
    for kept in sets:
        frames = [Pauli("".join("IXYZ"[axis] for axis in (kept.axes * frame)[::-1])) for frame in kept.frames]
        for term, label in enumerate(labels):
            signs = [1 if frame.commutes(Pauli(label)) else -1 for frame in frames]
            assert np.mean(signs) == (term in kept.supports)
        cycle = Sequence(_segments(kept, Undoing(model.factors), joined=True))
        assert [net_share(cycle, term) for term in model.factors] == [
            term in kept.supports for term in range(len(labels))
        ]
        frequencies = [
            [
                (probe in support) * signs[[q for q in support if q != probe]].prod()
                for support in kept.supports.values()
            ]
            for probes, signs in zip(kept.probes, kept.signs, strict=True)
            for probe in np.flatnonzero(probes)
        ]
        information = np.transpose(frequencies) @ frequencies
        np.testing.assert_array_equal(information, np.diag(list(kept.sightings.values())))


@pytest.mark.parametrize(("width", "guard", "reach"), [(5, ALL_PAIRS, 4), (12, NEXT_NEIGHBOURS, 2)])
def test_guarded_frames_remove_every_nearby_term_that_lies_across_the_axes(width, guard, reach):
    pairs = [(a, b) for b in range(width) for a in range(max(0, b - reach), b)]
    for kept in commuting_sets(models.tfim(width).factors, width, [guard]):
        assert len(kept.frames) <= guard.frames
        frames = [Pauli("".join("IXYZ"[axis] for axis in (kept.axes * frame)[::-1])) for frame in kept.frames]
        others = models.two_local(pairs)
        for label, factors in zip(others.terms, others.factors, strict=True):
            along = all(kept.axes[qubit] == letter for qubit, letter in factors)
            assert np.mean([1 if frame.commutes(Pauli(label)) else -1 for frame in frames]) == along


def test_undoing_a_layer_leaves_its_couplings():
    layer, core = QuantumCircuit(3), QuantumCircuit(3)
    layer.ry(0.3, 0)
    layer.sx(0)
    for circuit in (layer, core):
        circuit.rzz(0.5, 0, 1)
    layer.sx(1)
    layer.rz(0.7, 1)
    layer.h(2)
    model = models.layer(layer)
    undoing = undoing_of(model, Process(**LayerEvolution(layer).process()))
    undone = QuantumCircuit(3)
    append_rotations(undone, undoing.before)
    undone.compose(layer, inplace=True)
    append_rotations(undone, undoing.after)
    assert Operator(undone).equiv(Operator(core))
    # The rotation about Z that follows sx acts, between the copies, about Y.
    assert undoing.terms[model.terms.index("IZI")] == ((1, 2),)


@pytest.mark.parametrize(
    "edges",
    [
        [(0, 2), (2, 3), (3, 1)],
        [(3, 4), (0, 1), (1, 3), (2, 3)],
        [(0, 3), (3, 1), (1, 4), (4, 2), (2, 5), (5, 0)],
        [(0, 4), (1, 4), (2, 5), (3, 5), (4, 5)],
    ],
)
def test_the_cycles_of_a_layer_never_let_its_gates_add_up_to_a_pauli(edges):
    layer = QuantumCircuit(max(map(max, edges)) + 1)
    layer.rx(0.6, layer.qubits)
    for edge in edges:
        layer.cz(*edge)
    learner = HamiltonianLearner(AerMPSSampler(), control=True, seed=1)
    plan = learner.plan(
        (LayerEvolution(layer, max_repeats=16), models.layer(layer, noise_weight=0)), shots=30_000
    )
    checked = 0
    for sequence in set(plan.settings.sequences[plan.settings.times >= 8]):
        signs, seen = np.ones(layer.num_qubits), []
        for segment in sequence.segments:
            seen += [[signs[a] * signs[b] for a, b in edges]] * bool(segment.share)
            for gate in segment.gates:
                signs[gate.qubit] *= -1 if gate.axis != 3 and abs(gate.angle) == np.pi else 1
        if np.min(seen) < 0:
            checked += 1
            assert np.abs(np.cumsum(seen, axis=0)).max() == 1
    assert checked
