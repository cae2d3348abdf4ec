"""Plans of the two slope methods, judged by exact probabilities."""

import math
import re
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from qiskit.quantum_info import Pauli, SparsePauliOp

from qiskit_hamlearn import Dissipator, Model, ProtocolOptions, models
from qiskit_hamlearn.experiment.plan import Request
from qiskit_hamlearn.experiment.process import Process
from qiskit_hamlearn.model.graph import degree, half_mean_degree, partitions
from qiskit_hamlearn.model.paulis import label_of
from qiskit_hamlearn.slopes.dynamics.chebyshev import plan_chebyshev
from qiskit_hamlearn.slopes.dynamics.design import planned_readings
from qiskit_hamlearn.slopes.dynamics.guaranteed import plan_guaranteed
from tests.oracles import exact_unitary, probabilities, product_state, random_hamiltonian

TANGLED = Model(["IIXYZ", "YIIIY", "IIZZI", "XXIII", "IIIIY", "ZYXZY", "IIIZI", "IZIII"], bound=1)
CHAIN = models.tfim(5)


def noiseless(plan, hamiltonian, unitary=None):
    """Apply the plan's weights to exact expectations."""
    table = np.array(list(probabilities(plan.settings, unitary or exact_unitary(hamiltonian))))

    def part(reading):
        odd = np.bitwise_count(np.arange(table.shape[1]) & sum(1 << q for q in reading.support)) % 2
        return reading.weights * reading.signs @ table[reading.rows] @ (1 - 2.0 * odd)

    return np.array([sum(map(part, rs)) for rs in planned_readings(plan.settings, plan.protocol, plan.model)])


def miss(plan, hamiltonian, unitary=None):
    return np.abs(noiseless(plan, hamiltonian, unitary) - hamiltonian.coeffs.real).max()


def grid(step):
    return lambda times: np.where(times > 0, np.maximum(np.round(times / step), 1) * step, 0)


def test_the_open_chain_has_the_stated_degrees_and_colours():
    model = models.tfim(80)
    assert (degree(model), len(partitions(model))) == (4, 5)
    assert half_mean_degree(model) == pytest.approx(1.5, abs=0.03)


def test_the_squared_graph_can_need_one_colour_more_than_the_degree_squared():
    ring = Model([label_of([(q, 3), ((q + 1) % 5, 3)], 5) for q in range(5)], bound=1)
    assert len(partitions(ring)) == degree(ring) ** 2 + 1 == 5


def test_the_signed_patterns_prepare_the_mixed_state_of_q_and_not_of_p():
    plan = plan_guaranteed(Request(TANGLED, precision=0.5))
    hamiltonian = random_hamiltonian(TANGLED, 0)
    for term, (reading,) in enumerate(planned_readings(plan.settings, plan.protocol, TANGLED)):
        first = plan.settings.times[reading.rows] == plan.times[0]
        rows = plan.settings[reading.rows[first]]
        states = [product_state(*row) for row in zip(rows.axes, rows.signs, strict=True)]
        pure = np.array([np.outer(state, state.conj()) for state in states])
        plus = pure[reading.signs[first] > 0].mean(axis=0)
        string, single = (
            Pauli(label_of(f, 5)).to_matrix() for f in (reading.probe.string, reading.probe.single)
        )
        assert np.trace(plus) == pytest.approx(1)
        assert np.trace(plus @ string) == pytest.approx(reading.probe.sign)
        assert np.trace(plus @ single) == pytest.approx(0)
        signed, dense = np.mean(reading.signs[first, None, None] * pure, axis=0), hamiltonian.to_matrix()
        slope = np.trace(1j * (dense @ single - single @ dense) @ signed)
        assert slope == pytest.approx(2 * hamiltonian.coeffs[term])


def test_random_patterns_would_miss_where_balanced_ones_do_not():
    plan, hamiltonian = plan_chebyshev(Request(CHAIN, shots=10**7)), random_hamiltonian(CHAIN, 3)
    signs = np.random.default_rng(0).choice([-1, 1], plan.settings.signs.shape)
    assert miss(plan, hamiltonian) < 1e-3
    assert miss(replace(plan, settings=replace(plan.settings, signs=signs)), hamiltonian) > 0.05


def test_patterns_are_the_same_at_every_time_and_shot_counts_are_few():
    plan = plan_chebyshev(Request(CHAIN, shots=123_457))
    by_time = [plan.settings[plan.settings.times == time] for time in plan.times]
    assert len(by_time) > 1
    assert all(np.array_equal(part.signs, by_time[0].signs) for part in by_time)
    assert len(np.unique(plan.settings.shots)) <= len(plan.times) + 3
    assert 123_457 - 4 * plan.settings.shots[0] < plan.shots <= 123_457  # the calibration comes in fours


def test_a_step_count_that_changes_between_nodes_spoils_the_slope_and_a_fixed_one_does_not():
    hamiltonian = random_hamiltonian(CHAIN, 1)
    plan = plan_chebyshev(
        Request(CHAIN, shots=10**6), ProtocolOptions(backward_time=False, num_nodes=7, max_time=0.8)
    )
    couplings, fields = exact_unitary(hamiltonian[:4]), exact_unitary(hamiltonian[4:])

    def product(count):
        def unitary(time):
            step = time / count(time)
            return np.linalg.matrix_power(fields(step / 2) @ couplings(step) @ fields(step / 2), count(time))

        return unitary

    fixed = miss(plan, hamiltonian, product(lambda time: 2))
    assert fixed < 2e-3
    assert miss(plan, hamiltonian, product(lambda time: math.ceil(time / 0.2))) > 5 * fixed


@pytest.mark.parametrize(
    "model",
    [
        CHAIN,
        TANGLED,
        models.xyz(4),
        models.tfim(nx.star_graph(4)),
        Model(["XZ", "YI"], bound=[0.1, 2], nominal=[3, 0]),
    ],
)
@pytest.mark.parametrize("shots", [10**5, 10**8])
def test_the_bias_stays_near_the_noise_even_on_the_bound(model, shots):
    plan = plan_chebyshev(Request(model, shots=shots))
    assert miss(plan, SparsePauliOp(model.terms, model.magnitudes)) < 2.5 * plan.resolution
    assert miss(plan, random_hamiltonian(model, 0)) < plan.resolution


def test_times_scale_with_the_bound():
    slow, fast = (plan_chebyshev(Request(models.tfim(3, bound=b), shots=10**5)) for b in (1, 1e6))
    np.testing.assert_allclose(fast.times * 1e6, slow.times)
    assert fast.expected_error == pytest.approx(1e6 * slow.expected_error)


def test_each_switch_of_the_chebyshev_method_pays():
    def error(**switches):
        return plan_chebyshev(Request(CHAIN, shots=10**6), ProtocolOptions(**switches)).expected_error

    best, one_sided = error(), error(backward_time=False)
    assert 1.5 * best < one_sided < error(backward_time=False, through_origin=False)
    assert best < error(allocate_shots=False)
    assert 1.2 * best < error(parallel=False)


def test_algorithm_2_probes_one_term_at_a_time():
    plan = plan_guaranteed(Request(CHAIN, precision=0.05), ProtocolOptions(parallel=False))
    assert plan.partitions == tuple((term,) for term in range(9))
    assert miss(plan, random_hamiltonian(CHAIN, 0)) < 1e-5


def test_explicit_nodes_are_used():
    plan = plan_chebyshev(Request(CHAIN, shots=10**5), ProtocolOptions(num_nodes=3, max_time=0.8))
    np.testing.assert_allclose(plan.times, 0.8 * np.cos(np.array([5, 3, 1]) * np.pi / 12))


def test_dissipation_keeps_to_forward_time():
    model = Model(["ZZ", "IX"], bound=1, dissipators=[Dissipator.relaxation(0, bound=0.5)])
    plan = plan_chebyshev(Request(model, shots=10**5))
    assert not any(r.backward for rs in planned_readings(plan.settings, plan.protocol, model) for r in rs)


@pytest.mark.parametrize(("planner", "step"), [(plan_chebyshev, 0.07), (plan_guaranteed, 0.004)])
def test_times_keep_to_the_grid_and_the_limit(planner, step):
    plan = planner(Request(CHAIN, precision=0.05, snap=grid(step), max_time=9 * step))
    np.testing.assert_allclose(plan.times / step, np.round(plan.times / step))
    assert plan.times.max() <= 9 * step * (1 + 1e-12)
    assert miss(plan, random_hamiltonian(CHAIN, 0)) < 0.02


def test_the_prescription_has_the_factor_2_and_the_union_bound():
    model = models.tfim(80)
    plan = plan_guaranteed(Request(model, precision=0.02, failure_probability=0.15))
    time, count, size, groups = (
        plan.protocol[k] for k in ("max_time", "num_nodes", "shots_per_node", "num_groups")
    )
    bias = 4 * count**2 * (count + 1) * (time * 8 / 4) ** count / time
    assert size == pytest.approx(34 * 8 * count**4 / (5 * time**2) / (2 * 0.02 - bias) ** 2)
    assert groups == math.ceil(2 * math.log(2 * 159 / 0.15))
    assert plan.shots == pytest.approx(5 * size * count * groups)
    assert 1e13 < plan.shots < 3e13
    assert plan.num_circuits < 250
    assert not (plan.settings.shots % groups).any()


def test_optimisation_1_saves_shots_and_says_that_it_voids_the_proof():
    request = Request(models.tfim(80), precision=0.1)
    proved, heuristic = plan_guaranteed(request), plan_guaranteed(request, ProtocolOptions(mean_degree=True))
    assert 7 < proved.shots / heuristic.shots < 15
    assert "not proved" in " ".join(heuristic.notes)
    assert "not proved" not in " ".join(proved.notes)


def test_the_commuting_bound_is_cheaper_and_covers_terms_that_do_not_overlap():
    request = Request(Model(["ZZI", "IZZ", "IZI"], bound=1), precision=0.1)
    assert (
        plan_guaranteed(request).shots
        < plan_guaranteed(request, ProtocolOptions(commuting_bound=False)).shots
    )
    apart = Model(["XII", "IIY"], bound=1)
    plan = plan_guaranteed(Request(apart, precision=0.1))
    assert degree(apart) == 0
    assert 0 < miss(plan, SparsePauliOp(apart.terms, [1, -1])) < 0.1


@pytest.mark.parametrize("planner", [plan_chebyshev, plan_guaranteed])
def test_too_few_shots_name_a_number_that_is_enough(planner):
    with pytest.raises(ValueError, match="too few") as refusal:
        planner(Request(CHAIN, shots=50))
    needed = int(re.search(r"needs (?:at least )?([\d,]+)", str(refusal.value))[1].replace(",", ""))
    plan = planner(Request(CHAIN, shots=needed))
    assert plan.shots <= needed
    assert plan.settings.shots.min() >= 1


def test_shots_buy_the_precision_that_they_prove():
    shots = plan_guaranteed(Request(CHAIN, precision=0.1)).shots
    assert plan_guaranteed(Request(CHAIN, shots=shots)).expected_error == pytest.approx(0.1, rel=0.002)


LEAKY = Model(["X"], bound=1, dissipators=[Dissipator.dephasing(0, bound=1)])
LAYER = Process("product", stages=[{"ZZ": 1}, {"IX": 1}], step=1)


@pytest.mark.parametrize(
    ("planner", "request_", "switches", "message"),
    [
        (plan_guaranteed, Request(LEAKY, precision=0.1), {}, "unitary"),
        (plan_guaranteed, Request(CHAIN, precision=0.1), {"backward_time": True}, "forward time"),
        (plan_guaranteed, Request(CHAIN, precision=0.1), {"commuting_bound": True}, "do not commute"),
        (plan_guaranteed, Request(Model(["X"], bound=1), precision=0.1), {"commuting_bound": False}, "D = 0"),
        (plan_guaranteed, Request(CHAIN, precision=0.1), {"max_time": 5}, "bias alone"),
        (plan_guaranteed, Request(CHAIN, precision=0.1), {"num_nodes": 1}, "at least 2"),
        (plan_guaranteed, Request(CHAIN, precision=1e-7), {}, "can hold"),
        (plan_guaranteed, Request(CHAIN, precision=1e-200), {}, "can hold"),
        (plan_guaranteed, Request(CHAIN, precision=0.1, snap=grid(0.5)), {}, "grid"),
        (plan_chebyshev, Request(CHAIN, shots=10**5, snap=grid(1)), {}, "No slope"),
        (plan_chebyshev, Request(CHAIN, shots=10**5, snap=grid(9)), {"num_nodes": 3}, "no room"),
        (plan_chebyshev, Request(CHAIN, precision=1e-3), {"max_time": 0.6, "num_nodes": 2}, "reach"),
        (plan_chebyshev, Request(CHAIN, shots=5000), {"max_time": 30}, "Shorten it"),
        (plan_chebyshev, Request(CHAIN, precision=1e-200), {}, "can hold|reach"),
        (plan_chebyshev, Request(CHAIN, shots=10**5, max_time=1), {"max_time": 2}, "ends at"),
        (
            plan_chebyshev,
            Request(Model(["ZZ", "IX"], bound=0.1), shots=10**5, process=LAYER),
            {},
            "commutators",
        ),
    ],
)
def test_what_cannot_work_is_refused(planner, request_, switches, message):
    with pytest.raises(ValueError, match=message):
        planner(request_, ProtocolOptions(**switches))


@pytest.mark.parametrize(
    "switches",
    [
        {"parallel": None},
        {"backward_time": "no"},
        {"num_nodes": 0},
        {"num_nodes": 2.5},
        {"max_time": math.nan},
    ],
)
def test_bad_options_are_named(switches):
    with pytest.raises((TypeError, ValueError), match=next(iter(switches))):
        ProtocolOptions(**switches)
