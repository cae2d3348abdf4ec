"""Models with signals and knots, from the plan to the result, with each kind of black box."""

import numpy as np
import pytest
import qutip
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import Kraus, Operator, SparsePauliOp
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_hamlearn import (
    AerMPSSampler,
    Dissipator,
    GibbsStates,
    HamiltonianLearner,
    LayerEvolution,
    Model,
    Record,
    Signal,
    TrotterEvolution,
    analyze,
    compare,
    models,
    to_aer,
    to_frame,
    to_qutip,
)
from qiskit_hamlearn.simulators.noisy.sampler import NoisySampler
from tests.signal_oracle import black_box, mean, operator, propagator, pulls

STATIC, DRIVE = operator(ZZ=0.4, IZ=-0.3, XI=0.2), operator(IX=2.4, ZY=-1.1, IZ=0.7)
TRUE = {"": STATIC, "amp": DRIVE}
RAMP = [0, 0.5, 1.5, 2.5], [0, 0.3, 0.3, -0.1]
VALUES = [0.05, 0.1, 0.2, 0.3]


def model_with(**kind):
    return Model(STATIC, bound=0.6, signals=[Signal("amp", Model(DRIVE, bound=3), **kind)])


def learn(evolution, model, sampler=None, shots=40_000, previous=None, seed=1, **options):
    learner = HamiltonianLearner(
        sampler or AerMPSSampler(seed=seed, readout_error=0.02), seed=seed, **options
    )
    return learner.run([(evolution, model)], shots=shots, previous=previous).result()[0]


def assert_right(result, true=TRUE, largest=0.15):
    assert np.abs(pulls(result, true)).max() < 4.5
    assert max(own.stds.max() for own in result.signals.values()) < largest
    assert not result.warnings


@pytest.fixture(scope="module")
def swept():
    return learn(black_box(STATIC, amp=DRIVE), model_with(values=VALUES))


def test_a_sweep_gives_each_terms_slope(swept):
    assert_right(swept)
    assert "IX of amp" in repr(swept)


def test_the_planner_favours_the_ends_of_a_range_and_keeps_the_values_between(swept):
    settings = swept.record.settings
    shots = [
        settings.shots[[own.signals == (("amp", value),) for own in settings.sequences]].sum()
        for value in VALUES
    ]
    assert min(shots[0], shots[-1]) > 2 * max(shots[1:-1]) and min(shots) > 2000


@pytest.mark.parametrize("kind", [{"values": VALUES}, {"shape": RAMP}], ids=["sweep", "shape"])
@pytest.mark.parametrize("steps", [None, 3])
def test_trotter_steps_follow_a_signal(kind, steps):
    result = learn(TrotterEvolution(STATIC, steps=steps, signals={"amp": DRIVE}), model_with(**kind))
    assert_right(result)
    assert "values" in kind or result.record.settings.times.max() == 2.5


@pytest.mark.parametrize(
    "shape", [RAMP, lambda t: 0.3 * np.sin(9 * t), ([0, 1, 1, 3], [0.3, 0.3, -0.3, -0.3])]
)
def test_a_fine_formula_is_the_time_ordered_exponential(shape):
    evolution = TrotterEvolution(STATIC, signals={"own": (DRIVE, shape)}).refine(max_time=2, tolerance=2e-3)
    found, exact = Operator(evolution.circuit(2.0)).data, propagator([(STATIC, 1.0), (DRIVE, shape)], 2.0)
    assert np.abs(found - exact).max() < 2e-3


def test_a_function_gets_a_shape_to_call():
    assert_right(learn(black_box(STATIC, amp=DRIVE), model_with(shape=RAMP)))


def test_a_circuit_takes_a_signal_as_a_parameter():
    circuit, time, amp = QuantumCircuit(2), Parameter("t"), Parameter("amp")
    circuit.rzz(0.8 * time, 0, 1)
    circuit.ry(2 * time * (0.2 - 1.5 * amp), 1)
    model = Model(
        ["ZZ", "YI"], bound=0.6, signals=[Signal("amp", Model(["YI"], bound=3), values=[0, *VALUES])]
    )
    assert_right(learn(circuit, model), {"": operator(ZZ=0.4, YI=0.2), "amp": operator(YI=-1.5)})


def kicked(gain):
    layer = QuantumCircuit(3)
    layer.rx(gain * Parameter("kick"), range(3))
    layer.rzz(0.5, 0, 1)
    layer.rzz(0.5, 1, 2)
    return layer


@pytest.mark.parametrize("noise", [0, 1])
def test_a_noisy_layer_gives_the_gain_of_its_parameter(noise):
    model, backend = (
        models.layer(kicked(1), noise_weight=noise, values={"kick": [0.2, 0.5, 0.8]}),
        FakeManilaV2(),
    )
    result = learn(
        LayerEvolution(kicked(1.04), max_repeats=6), model, NoisySampler(backend, seed=1), backend=backend
    )
    own = result.signals["kick"]
    assert abs(own.parameters[0] - 1.04) < 4 * own.parameter_stds[0] < 0.05


def test_a_layer_plays_a_shape_copy_by_copy():
    fields, shape = operator(IIX=0.52, IXI=0.52, XII=0.52), ([0, 3, 6], [0.1, 0.9, 0.3])
    drive = Signal("kick", Model(fields, bound=0.05, nominal=0.5), shape=shape)
    model = Model(["IZZ", "ZZI"], bound=0.05, nominal=0.25, signals=[drive])
    assert_right(
        learn(LayerEvolution(kicked(1.04)), model), {"": operator(IZZ=0.25, ZZI=0.25), "kick": fields}
    )


@pytest.mark.parametrize("kind", [{"values": [0, *VALUES]}, {"shape": RAMP}], ids=["sweep", "shape"])
def test_noisy_gates_follow_a_signal(kind):
    backend, evolution = FakeManilaV2(), TrotterEvolution(STATIC, signals={"amp": DRIVE})
    result = learn(evolution, model_with(**kind), NoisySampler(backend, seed=2), backend=backend)
    assert len(result.data.gate_errors) == 1
    assert_right(result, largest=0.3)


def test_rounds_find_the_scale_of_a_signal():
    loose = Model(STATIC, bound=20, signals=[Signal("amp", Model(DRIVE, bound=100), values=VALUES)])
    result = learn(black_box(STATIC, amp=DRIVE), loose, adaptive=True)
    assert_right(result)
    assert result.metadata["rounds"] > 2 and result.model.signals[0].model.bound < 30


def test_runs_at_other_values_merge_and_follow(swept):
    box = black_box(STATIC, amp=DRIVE)
    merged = analyze([swept, learn(box, model_with(values=[-0.4]), seed=2)], swept.model)
    followed = learn(box, swept.model, previous=swept, seed=3)
    for result in (merged, followed):
        assert_right(result)
        assert (result.signals["amp"].stds < swept.signals["amp"].stds).all()


def test_a_store_knows_the_signals_values(tmp_path):
    box = black_box(STATIC, amp=DRIVE)
    first, again = (
        learn(box, model_with(values=VALUES), shots=8000, seed=1, store=tmp_path) for _ in range(2)
    )
    np.testing.assert_array_equal(first.signals["amp"].coeffs, again.signals["amp"].coeffs)
    with pytest.raises(ValueError, match="model"):
        learn(box, model_with(values=[0.1, 0.4]), shots=8000, store=tmp_path)


def test_a_saved_run_and_an_exported_table_keep_the_signals(swept, tmp_path):
    swept.record.save(tmp_path / "run.npz")
    swept.record.to_table(tmp_path / "run.csv")
    assert (tmp_path / "run.csv").read_text().startswith("time,signal amp,prep")
    for name in ("run.npz", "run.csv"):
        again = analyze(Record.load(tmp_path / name))
        np.testing.assert_allclose(again.signals["amp"].coeffs, swept.signals["amp"].coeffs, atol=1e-6)
        assert not again.warnings


def test_a_model_with_no_constant_part():
    model = Model([], bound=1, signals=[Signal("amp", Model(DRIVE, bound=3), values=VALUES)])
    result = learn(black_box(0 * STATIC, amp=DRIVE), model)
    assert_right(result)
    assert len(to_frame(result)) == 5 and not result.hamiltonian.coeffs.any()


def test_predictions_take_a_value_or_a_waveform(swept):
    for level in (0.25, RAMP):
        means, stds = swept.predict("ZX", "+r", [1.0, 2.0], std=True, readout=False, signals={"amp": level})
        exact = [mean(propagator([(STATIC, 1.0), (DRIVE, level)], time), "+r", "ZX") for time in (1, 2)]
        assert (np.abs(means - exact) < 4 * stds).all() and stds.max() < 0.03
    with pytest.raises(ValueError, match="depends on the signal 'amp'"):
        swept.predict("ZX", "+r", 1.0)
    with pytest.raises(ValueError, match=r"past .* the end of a waveform"):
        swept.predict("ZX", "+r", 3.0, signals={"amp": RAMP})


def test_coeffs_at_adds_the_parts_up(swept):
    values, stds = swept.coeffs_at([0.25, 1], signals={"amp": RAMP})
    true = [[0.4, -0.3 + 0.7 * s, 0.2, 2.4 * s, -1.1 * s] for s in (0.15, 0.3)]
    assert (np.abs(values - true) < 4 * stds).all()
    assert stds[0, 1] < np.hypot(
        swept.data.stds[1], 0.15 * swept.signals["amp"].stds[2]
    )  # They are correlated.


def test_qutip_gets_the_list_form(swept):
    expected = swept.predict("ZX", "00", 2.0, readout=False, signals={"amp": RAMP})
    start, observable = qutip.basis([2, 2], [0, 0]), qutip.tensor(qutip.sigmaz(), qutip.sigmax())
    for given, args in (({"amp": RAMP}, {}), (None, {"amp": lambda t: np.interp(t, *RAMP)})):
        hamiltonian, jumps = to_qutip(swept, signals=given)
        assert isinstance(hamiltonian, list)
        solved = qutip.mesolve(hamiltonian, start, [0, 2], jumps, e_ops=[observable], args=args)
        assert solved.expect[0][-1] == pytest.approx(expected, abs=2e-3)


def test_a_comparison_sees_a_signals_slope_move(swept):
    other = learn(black_box(STATIC, amp=DRIVE + operator(IX=-0.5)), swept.model, seed=4)
    assert [change.after.name for change in compare(swept, other).moved] == ["X of amp"]


def test_a_constant_term_that_only_a_signal_has_can_be_missing():
    result = learn(black_box(STATIC + operator(ZY=0.15), amp=DRIVE), model_with(values=VALUES))
    assert result.missing_terms == ["ZY"]
    assert_right(result.refit(), {"": STATIC + operator(ZY=0.15), "amp": DRIVE})


KNOTS = np.linspace(0, 2, 3)
AT_KNOTS = np.array([[0.5, -0.6, 0.3], [0.5, 0.4, -0.2], [0.5, 0.7, 0.6]])


def shaped():
    parts = [
        (SparsePauliOp(["ZZ", "IX", "YI"], row), (KNOTS, hat))
        for row, hat in zip(AT_KNOTS, np.eye(3), strict=True)
    ]
    model = models.time_dependent(Model(["ZZ", "IX", "YI"], bound=1), knots=KNOTS, terms=["IX", "Y1"])
    return black_box(operator(ZZ=0.0), parts), model


@pytest.mark.parametrize("adaptive", [False, True])
def test_knots_give_an_unknown_shape(adaptive):
    result = learn(*shaped(), adaptive=adaptive)
    values, stds = result.coeffs_at(KNOTS)
    assert (np.abs(values - AT_KNOTS) < 4.5 * stds).all() and stds.max() < 0.08
    np.testing.assert_allclose(result.data.coeffs, [0.25, 0.5, 0.25] @ values)
    np.testing.assert_allclose(result.data.parameter_stds, result.data.stds)
    assert result.record.settings.times.max() == 2 and not result.warnings


def test_decay_is_learned_beside_a_sweep():
    def evolution(time, amp):
        jump = qutip.Qobj([[0, 0.3**0.5], [0, 0]])
        flow = (time * qutip.liouvillian(0.4 * qutip.sigmaz() - 2 * amp * qutip.sigmay(), [jump])).expm()
        return QuantumCircuit(1).compose(
            Kraus([each.full() for each in qutip.to_kraus(flow)]).to_instruction()
        )

    drive = Signal("amp", Model(["Y"], bound=3), values=VALUES)
    model = Model(["Z"], bound=1, dissipators=[Dissipator.relaxation(0, bound=0.5)], signals=[drive])
    result = learn(evolution, model, SamplerV2(seed=1 << 24), shots=10_000)
    assert_right(result, {"": operator(Z=0.4), "amp": operator(Y=-2)})
    assert abs(result.data.rates[0] - 0.3) < 4 * result.data.rate_stds[0]


def test_control_is_passed_over_with_a_note():
    learner = HamiltonianLearner(AerMPSSampler(), control=True, seed=0)
    plan = learner.plan((black_box(STATIC, amp=DRIVE), model_with(values=VALUES)), shots=10_000)
    assert any("signals or knots" in note for note in plan.notes)


def two_places():
    layer = QuantumCircuit(1)
    layer.rx(Parameter("amp"), 0)
    layer.rz(0.3, 0)
    layer.rx(0.2, 0)
    return LayerEvolution(layer), Model(
        ["X", "Z"], bound=1, signals=[Signal("amp", Model(["X"], bound=1), values=[1])]
    )


def in_time():
    circuit = QuantumCircuit(2)
    circuit.rx(Parameter("t") * Parameter("amp"), 0)
    return circuit


@pytest.mark.parametrize(
    ("pub", "method", "cause"),
    [
        ((black_box(STATIC), model_with(values=VALUES)), "chebyshev", "method='chebyshev' .* a signal"),
        (shaped(), "guaranteed", "method='guaranteed' .* knots"),
        ((GibbsStates(lambda beta: QuantumCircuit(2)), model_with(values=VALUES)), "fit", "Gibbs"),
        ((black_box(STATIC), model_with()), "fit", "neither `values` nor a `shape`"),
        ((TrotterEvolution(STATIC), model_with(values=VALUES)), "fit", "takes none of that name"),
        ((lambda t: None, model_with(values=VALUES)), "fit", "takes none of that name"),
        ((lambda t, gain: None, model_with(values=VALUES)), "fit", "needs 'gain'"),
        ((TrotterEvolution(STATIC, signals={"amp": DRIVE}), Model(STATIC, bound=1)), "fit", "model has none"),
        ((in_time(), model_with(shape=RAMP)), "fit", "can take only one value"),
        (two_places(), "fit", "several places"),
    ],
)
def test_what_cannot_run_is_refused_by_its_cause(pub, method, cause):
    with pytest.raises(ValueError, match=cause):
        HamiltonianLearner(AerMPSSampler(), method=method).plan(pub, precision=0.1)


def test_a_sweep_is_never_pooled_or_laid_on_a_circuit(swept):
    with pytest.raises(ValueError, match="'amp' changes within these data"):
        analyze(swept.record, Model(STATIC, bound=1))
    with pytest.raises(ValueError, match="signals or knots"):
        to_aer([swept])
