"""Runs and tables whose signals differ, fitted together."""

import numpy as np
import pandas as pd
import pytest
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_hamlearn import DeviceTwin, IdleEvolution, Model, Record, Signal, analyze, models
from tests.signal_oracle import black_box, count_rows, operator, propagator, pulls
from tests.signals.test_learning import DRIVE, RAMP, STATIC, VALUES, assert_right, learn, model_with

BOX = black_box(STATIC, amp=DRIVE)
LOWER = RAMP[0], [0, 0.2, 0.25, -0.2]
ONE = {"": operator(Z=0.4), "amp": operator(X=2.0)}
MODEL = Model(["Z"], bound=1, signals=[Signal("amp", Model(["X"], bound=3))])


@pytest.fixture(scope="module")
def ramped():
    return learn(BOX, model_with(shape=RAMP), shots=20_000)


@pytest.mark.parametrize("kind", [{"shape": LOWER}, {"values": VALUES}], ids=["shape", "sweep"])
def test_each_run_keeps_the_shape_that_it_played(ramped, kind, tmp_path):
    other = learn(BOX, model_with(**kind), shots=20_000, seed=2)
    followed = learn(BOX, model_with(**kind), shots=20_000, seed=3, previous=ramped)
    followed.record.save(tmp_path / "both.npz")
    again = analyze(Record.load(tmp_path / "both.npz"))
    for result in (analyze([ramped, other]), analyze([other, ramped]), followed, again):
        assert_right(result, largest=0.1)


def test_a_run_brings_its_shape_unless_the_model_has_one(ramped):
    assert_right(analyze(ramped.record, model_with()), largest=0.2)
    doubled = analyze(ramped.record, model_with(shape=(RAMP[0], 2 * np.array(RAMP[1]))))
    np.testing.assert_allclose(2 * doubled.signals["amp"].coeffs, ramped.signals["amp"].coeffs, atol=0.02)


def test_a_planned_run_takes_no_waveforms(ramped):
    with pytest.raises(ValueError, match="no effect"):
        analyze(ramped.record, ramped.model, waveforms={"amp": LOWER})


def table(column, levels, seed):
    rng, settings = np.random.default_rng(seed), [("0", "Z"), ("0", "Y"), ("+", "Y")]
    return pd.DataFrame(
        row
        for name, level in levels.items()
        for time in (0.5, 1.0, 1.5, 2.5)
        for row in count_rows(
            propagator([(ONE[""], 1.0), (ONE["amp"], level)], time),
            settings,
            100,
            rng,
            **{"time": time, column: name},
        )
    )


def test_two_sweeps_are_the_same_shots_only_if_they_agree_at_each_value():
    levels = {value: value for value in np.linspace(-0.3, 0.3, 40).tolist()}
    first, second = (table("amp", levels, seed) for seed in (0, 1))
    assert np.abs(pulls(analyze([first, second], MODEL), ONE)).max() < 4
    with pytest.raises(ValueError, match="the same shots"):
        analyze([first, first[first.amp > 0].round({"amp": 12})], MODEL)


def test_tables_of_different_programmes_merge():
    shapes = {"up": RAMP, "jump": ([0, 1, 1, 2.5], [0.5, 0.5, -0.25, -0.25])}
    tables = [table("waveform", {name: shapes[name]}, seed) for seed, name in enumerate(shapes)]
    result = analyze(tables, MODEL, waveforms={name: {"amp": shape} for name, shape in shapes.items()})
    assert np.abs(pulls(result, ONE)).max() < 4


def test_programmes_that_a_table_cannot_tell_apart_are_refused():
    with pytest.raises(ValueError, match="'a' has the name of an earlier one"):
        analyze(table("waveform", {"A": RAMP}, 0), MODEL, waveforms={"A": {"amp": RAMP}, "a": {"amp": LOWER}})


def test_knots_need_an_idle_run_with_no_echoes():
    backend = FakeManilaV2()
    evolution, model = IdleEvolution(backend, [0, 1]), models.idle(backend, [0, 1])
    echoed = learn(evolution, model, DeviceTwin(backend, seed=1)).record
    with pytest.raises(ValueError, match=r"echoes.* take a new run"):
        analyze(echoed, models.time_dependent(model, knots=[0, echoed.settings.times.max()]))
