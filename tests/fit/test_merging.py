"""Several runs in one fit."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_hamlearn import (
    DeviceTwin,
    Dissipator,
    IdleEvolution,
    Model,
    Record,
    analyze,
    models,
    plots,
    to_frame,
)
from qiskit_hamlearn.design.planner import plan_fit
from qiskit_hamlearn.experiment.plan import Request
from tests.kinds import HAMILTONIAN, KINDS, MODEL, TRUE, learn, table_rows
from tests.oracles import exact_record, random_hamiltonian

CHAIN = models.tfim(3)


@cache
def plan_for(model):
    return plan_fit(Request(model, shots=20_000))


def run(seed, hamiltonian=HAMILTONIAN, model=MODEL, **options):
    return exact_record(plan_for(model), hamiltonian, seed=seed, **options)


def found(result, code):
    return [finding for finding in result.findings if finding.code == code]


def test_two_equal_runs_have_the_error_of_twice_the_shots():
    pulls, ratios, alarms = [], [], 0
    for seed in range(25):
        hamiltonian = random_hamiltonian(CHAIN, seed)
        runs = [run(2 * seed + k, hamiltonian, CHAIN, readout=[(0.01, 0.02)] * 3) for k in range(2)]
        both = analyze(runs)
        pulls += [*(both.data.coeffs - hamiltonian.coeffs.real) / both.data.stds]
        ratios += [*both.data.stds / analyze(runs[0]).data.stds]
        alarms += bool(both.warnings)
    assert 0.68 < np.mean(ratios) < 0.75
    assert 0.75 < np.sqrt(np.mean(np.square(pulls))) < 1.2
    assert alarms <= 2


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "idle"])
def test_runs_of_every_kind_merge(kind):
    (first, true), (second, _) = KINDS[kind](1), KINDS[kind](2)
    both = analyze([first, second])
    assert both.warnings == []
    assert both.metadata["shots"] == first.metadata["shots"] + second.metadata["shots"]
    expected = (first.data.stds**-2 + second.data.stds**-2) ** -0.5
    # Two plans make up for each other's weak directions, so they can do better than that.
    assert ((0.6 * expected < both.data.stds) & (both.data.stds < 1.25 * expected)).all()
    centre = (first.data.coeffs + second.data.coeffs) / 2 if true is None else true
    assert (np.abs(both.data.coeffs - centre) < 4 * np.hypot(both.data.stds, both.data.bias)).all()


def test_runs_of_different_kinds_merge():
    results = [KINDS[kind](seed)[0] for seed, kind in enumerate(["plain", "noisy_gates", "control"], 1)]
    merged = analyze(results)
    assert merged.warnings == []
    assert (merged.data.stds <= 1.1 * np.min([result.data.stds for result in results], axis=0)).all()
    assert (np.abs(merged.data.coeffs - TRUE) < 4 * np.hypot(merged.data.stds, merged.data.bias)).all()
    assert [len(each.get("gate_errors", ())) for each in merged.metadata["runs"]] == [0, 1, 0]


def test_each_run_keeps_its_own_readout():
    readouts = [[(0.01, 0.02)] * 2, [(0.12, 0.2)] * 2]
    both = analyze([run(seed, readout=readout) for seed, readout in enumerate(readouts)])
    assert both.warnings == []
    for own, readout in zip(both.metadata["runs"], readouts, strict=True):
        assert (np.abs(own["readout"] - readout) < 4 * own["readout_stds"] + 0.01).all()


def test_the_run_that_disagrees_is_named_with_its_term():
    moved = SparsePauliOp(list(MODEL.terms), TRUE + np.array([0, 0.05, 0]))
    result = analyze([run(0), run(1), run(2, moved), run(3)])
    (finding,) = found(result, "runs_disagree")
    assert finding.message.startswith("Run 3 of 4")
    assert (finding.qubits, finding.warning) == ((0,), True)
    assert result.data.stds[1] > 0.008
    assert result.data.stds[[0, 2]].max() < 0.005
    assert not found(result, "misfit")


def test_two_idle_devices_disagree():
    result = analyze([KINDS["idle"](seed)[0] for seed in (1, 2)])
    assert found(result, "runs_disagree")


def test_tables_that_each_leave_terms_open_fix_them_together():
    model, hamiltonian = Model(["IZ", "ZZ"], bound=2), SparsePauliOp(["IZ", "ZZ"], [0.7, -0.3])
    tables = [table_rows(hamiltonian, [prep], ["IX", "IY"], seed=k) for k, prep in enumerate(["0+", "1+"])]
    assert np.isinf(analyze(tables[0], model).data.stds).all()
    both = analyze(tables, model)
    assert both.warnings == []
    assert (np.abs(both.data.coeffs - [0.7, -0.3]) < 4 * both.data.stds).all()
    assert both.data.stds.max() < 0.002


def test_tables_in_different_units_are_converted(tmp_path):
    pandas = pytest.importorskip("pandas")
    for seed, (name, unit) in enumerate({"us": 1.0, "ns": 1e3}.items()):
        rows = table_rows(SparsePauliOp("Z", 0.8), ["+"], ["X", "Y"], seed=seed, unit=unit)
        frame = pandas.DataFrame(rows).rename(columns={"time": f"time ({name})"})
        frame.to_csv(tmp_path / f"{name}.csv", index=False)
    paths, model = [tmp_path / "us.csv", tmp_path / "ns.csv"], Model(["Z"], bound=2)
    both = analyze(paths, model, time_unit="us")
    assert (both.warnings, both.metadata["time_unit"]) == ([], "us")
    assert both.data.coeffs[0] == pytest.approx(0.8, abs=4 * both.data.stds[0])
    with pytest.raises(ValueError, match="different units"):
        analyze(paths, model)


def test_a_missing_term_is_found_and_refitted():
    hamiltonian = HAMILTONIAN + SparsePauliOp("IZ", 0.05)
    both = analyze([run(seed, hamiltonian) for seed in range(2)])
    assert both.missing_terms == ["IZ"]
    again = both.refit()
    assert again.warnings == []
    assert again.data.coeffs[-1] == pytest.approx(0.05, abs=4 * again.data.stds[-1])


def test_a_merged_result_is_saved_plotted_exported_and_merged_again(tmp_path):
    runs = [run(seed) for seed in range(3)]
    both = analyze(runs[:2])
    both.record.save(tmp_path / "both.npz")
    np.testing.assert_allclose(analyze(Record.load(tmp_path / "both.npz")).data.coeffs, both.data.coeffs)
    np.testing.assert_allclose(analyze([both, runs[2]]).data.coeffs, analyze(runs).data.coeffs)
    assert plots.curves(both).lines
    assert plots.residuals(both).has_data()
    assert len(to_frame(both)) == len(to_frame(analyze(runs[0])))


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        (lambda: run(0), "same shots"),
        (lambda: run(1, random_hamiltonian(CHAIN, 0), CHAIN), "2 and 3 qubits"),
        (lambda: KINDS["gibbs"](1)[0], "Gibbs states"),
        (lambda: KINDS["layer_noise"](1)[0].record, "different terms"),
        (lambda: 3, "Got int"),
    ],
)
def test_runs_that_cannot_be_merged_are_refused_by_cause(other, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        analyze([run(0), other()])


def test_other_qubits_of_a_device_are_refused():
    first, second = (KINDS["idle"](seed)[0].record for seed in (1, 2))
    model = Model(first.model.terms, bound=first.model.bounds)
    with pytest.raises(ValueError, match="different physical qubits"):
        analyze([first, replace(second, layout=(3, 4))], model)


def test_the_slope_methods_refuse_several_runs():
    with pytest.raises(ValueError, match="method='fit'"):
        analyze([run(0), run(1)], method="chebyshev")


def test_lifetimes_of_runs_that_disagree_are_their_mean():
    model = Model(["Z"], bound=2, dissipators=[Dissipator.relaxation(0, bound=0.5)])
    tables = [
        table_rows(SparsePauliOp("Z", 0.8), ["+", "1"], ["X", "Y", "Z"], seed=seed, decay=decay)
        for seed, decay in enumerate([0.1, 0.14])
    ]
    both = analyze(tables, model, time_unit="us")
    assert found(both, "runs_disagree")
    assert 1 / both.data.t1[0] == pytest.approx(both.data.rates[0]) == pytest.approx(0.12, abs=0.005)
    assert both.data.rate_stds[0] == pytest.approx(0.02, rel=0.25)
    assert both.data.t1_stds[0] / both.data.t1[0] == pytest.approx(0.02 / 0.12, rel=0.25)
    own = [1 / each["t1"][0] for each in both.metadata["runs"]]
    assert own == pytest.approx([0.1, 0.14], abs=0.005)


@pytest.mark.parametrize("change", [0.01, 0.03, 0.08])
def test_partial_tables_that_disagree_give_a_mean_with_their_scatter(change):
    model = Model(["IZ", "ZZ"], bound=2)
    tables = [
        table_rows(SparsePauliOp(["IZ", "ZZ"], [0.7 + shift, -0.3]), [prep], ["IX", "IY"], seed=seed)
        for seed, (prep, shift) in enumerate([("0+", 0), ("0+", change), ("1+", 0)])
    ]
    result = analyze(tables, model)
    assert [finding.code for finding in result.findings if finding.warning] == ["runs_disagree"]
    assert (np.abs(result.data.coeffs - [0.7, -0.3]) < 2 * result.data.stds).all()
    assert ((change / 8 < result.data.stds) & (result.data.stds < change)).all()


def test_decay_that_only_all_runs_together_show_is_fitted():
    hamiltonian = random_hamiltonian(MODEL, 3)
    runs = [run(seed, hamiltonian, relaxation=[0.012] * 2) for seed in range(16)]
    assert sum(bool(found(analyze(each), "decay_added")) for each in runs) <= 2
    result = analyze(runs)
    assert [finding.code for finding in result.findings if finding.warning] == ["decay_added"]
    assert (np.abs(result.data.decay[:, 0] - 0.012) < 4 * result.data.decay_stds[:, 0]).all()


def test_a_term_that_one_run_alone_has_is_named_with_that_run():
    result = analyze([run(0), run(1, HAMILTONIAN + SparsePauliOp("IZ", 0.2)), run(2)])
    assert result.missing_terms == ["IZ"]
    assert any(finding.message.startswith("Run 2: ") for finding in found(result, "misfit"))


def test_a_merged_record_has_the_qubits_that_its_runs_agree_on():
    here, there = ({"layout": layout, "device_qubits": 9} for layout in [(3, 4), (7, 8)])
    assert analyze([run(0), replace(run(1), **here)]).record.layout == (3, 4)
    assert analyze([replace(run(0), **there), replace(run(1), **here)]).record.layout is None


def test_max_time_is_in_the_unit_of_the_common_model():
    model = Model(["Z"], bound=2)
    micro, nano = (
        table_rows(SparsePauliOp("Z", 0.8), ["+"], ["X", "Y"], seed=seed, unit=unit)
        for seed, unit in enumerate([1, 1e3])
    )
    nano = [{"time (ns)": row.pop("time"), **row} for row in nano]
    both = analyze([analyze(micro, model, time_unit="us"), nano], max_time=4)
    assert [part.settings.times.max() for part in both.record.parts] == pytest.approx([3.92] * 2, abs=0.01)


def test_a_result_in_another_unit_takes_its_model_along():
    result = KINDS["ramsey_table"](1)[0]
    other = analyze(result, time_unit="ns")
    assert other.warnings == []
    assert other.model.bound == pytest.approx(result.model.bound / 1000)
    np.testing.assert_allclose(1000 * other.data.coeffs, result.data.coeffs, atol=result.data.stds[0] / 2)


def test_a_part_of_a_run_does_not_count_twice():
    whole = run(0)
    with pytest.raises(ValueError, match="same shots"):
        analyze([whole, analyze(whole, max_time=np.unique(whole.settings.times)[-2])])


def test_the_model_without_ties_is_taken_in_any_order():
    tied = Model(MODEL.terms, bound=1, shared=[["IX", "XI"]])
    runs = [replace(run(0), model=tied), run(1)]
    assert analyze(runs).model is analyze(runs[::-1]).model is MODEL


def test_a_saved_layer_run_merges_with_a_fresh_one(tmp_path):
    first, second = (KINDS["layer_noise"](seed)[0] for seed in (1, 2))
    second.record.save(tmp_path / "second.npz")
    assert analyze([first, tmp_path / "second.npz"]).warnings == []


def test_idle_runs_keep_the_error_bars_of_their_slow_noise():
    backend, qubits = FakeManilaV2(), [1, 2]
    pub, twin = (
        (IdleEvolution(backend, qubits), models.idle(backend, qubits)),
        DeviceTwin(backend, seed=3, rough=True),
    )
    first, second = (learn(*pub, twin, seed) for seed in (1, 2))
    both = analyze([first, second])
    for name in ("parity_stds", "t2_ramsey_stds"):
        assert (both.data[name] < 2 * first.data[name]).all()
    assert np.isfinite(both.data.t2_ramsey).all()
