"""Tables with a swept column or with waveforms, from Python and from the command line."""

import json

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from typer.testing import CliRunner

from qiskit_hamlearn import Model, Record, Signal, analyze, models, plots
from qiskit_hamlearn.cli.main import app
from qiskit_hamlearn.records.arguments import record_for
from qiskit_hamlearn.records.tables.waveforms import read_waveforms
from tests.recorded import recorded
from tests.signal_oracle import count_rows, operator, propagator, pulls

SETTINGS = [("0", "Z"), ("0", "Y"), ("+", "Y")]
TRUE = {"": operator(X=0.9, Z=-0.3), "flux": operator(Z=25.0)}
SWEPT = Model(["X", "Z"], bound=2, signals=[Signal("flux", Model(["Z"], bound=50))])


def chevron_rows(*shaped):
    rng, rows = np.random.default_rng(0), []
    for flux in np.linspace(-0.04, 0.04, 5).round(3).tolist():
        for length in np.linspace(0.2, 3, 8).round(3).tolist():
            unitary = propagator([(TRUE[""], 1.0), (TRUE["flux"], flux), *shaped], length)
            rows += count_rows(unitary, SETTINGS, 1000, rng, time=length, flux=flux)
    return pd.DataFrame(rows)


@pytest.fixture(scope="module")
def chevron():
    return chevron_rows()


@pytest.fixture(scope="module")
def fitted(chevron):
    return analyze(chevron, SWEPT)


def test_a_column_gives_a_swept_signal(fitted):
    assert np.abs(pulls(fitted, TRUE)).max() < 4 and fitted.data.p_value > 1e-4


@pytest.mark.parametrize("heading", ["Flux", "flux (mV)", "signal flux"])
def test_the_column_may_be_written_as_people_do(chevron, heading, tmp_path):
    chevron.rename(columns={"flux": heading})[::-1].to_csv(
        tmp_path / "a.csv", sep=";", decimal=",", index=False
    )
    read, clean = (record_for(source, SWEPT) for source in (tmp_path / "a.csv", chevron))
    assert list(read.settings.sequences) == list(clean.settings.sequences) and not read.notes


@pytest.mark.parametrize("name", ["z", "n", "delay", "sigma"])
def test_a_signal_may_have_a_name_that_a_table_knows_otherwise(chevron, name):
    model = Model(["X"], bound=2, signals=[Signal(name, Model(["Z"], bound=50))])
    record = record_for(chevron.rename(columns={"flux": name}), model)
    assert len(set(record.settings.sequences)) == 5 and not record.notes


def test_an_unused_column_says_how_to_use_it(chevron):
    (note,) = record_for(chevron, Model(["X", "Z"], bound=2)).notes
    assert "'flux'" in note and "Signal" in note and "--signal" in note


def test_a_signal_that_the_table_lacks_is_refused(chevron):
    with pytest.raises(ValueError, match="do not give the values of the signal 'flux'"):
        analyze(chevron.drop(columns="flux"), SWEPT)
    with pytest.raises(ValueError, match=r"row 7, column 2 \(flux\)"):
        analyze(chevron.astype({"flux": object}).assign(flux=lambda t: t.flux.mask(t.index == 7, "?")), SWEPT)


def test_knots_follow_a_settling_line():
    settling = [0, 0.6, 3], [1, 0, 0]
    table = chevron_rows((operator(Z=0.5), settling))
    assert "time_dependence" in [finding.code for finding in analyze(table, SWEPT).findings]
    result = analyze(table, models.time_dependent(SWEPT, knots=settling[0], terms=["Z"]))
    values, stds = result.coeffs_at(settling[0])
    assert (np.abs(values - [[0.9, 0.2], [0.9, -0.3], [0.9, -0.3]]) < 4 * stds).all() and not result.warnings
    ax = plots.coefficients_in_time(result)
    assert [line.get_label() for line in ax.lines] == ["Z"] and len(ax.collections) == 1
    assert ax.lines[0].get_ydata()[0] == values[0, 1]
    pyplot.close("all")
    with pytest.raises(ValueError, match="past the last knot, 2"):
        analyze(table, models.time_dependent(SWEPT, knots=[0, 2]))


def test_a_chevron_shows_data_fit_and_residuals(fitted):
    data, fit, residuals = (ax.collections[0].get_array() for ax in plots.chevron(fitted, observable="Z"))
    assert data.shape == (8, 5) and np.abs(data - fit).max() < 0.15 and 0.6 < residuals.std() < 1.4
    pyplot.close("all")
    with pytest.raises(ValueError, match="They sweep flux"):
        plots.chevron(fitted, "amplitude")


PROGRAMMES = {
    number: {"omega": ([0, 0.1, end - 0.1, end], [0, 9, 9, 0]), "delta": ([0, end], [-6, 2 * number - 6])}
    for number, end in enumerate(np.linspace(0.3, 1.2, 7).round(3).tolist())
}
ATOMS = models.rydberg([0, 8], c6=5.42e6, bound=3, driven=True)
SAMPLES = pd.DataFrame(
    {"waveform": number, "signal": name, "t": t, "value": value}
    for number, signals in PROGRAMMES.items()
    for name, samples in signals.items()
    for t, value in zip(*samples, strict=True)
)


@pytest.fixture(scope="module")
def atoms():
    rng, rows, energy = np.random.default_rng(1), [], 5.42e6 / 8**6
    static = operator(ZZ=energy / 4, IZ=0.4 - energy / 4, ZI=0.4 - energy / 4)
    for number, own in PROGRAMMES.items():
        parts = [
            (static, 1.0),
            (operator(IX=0.52, XI=0.52), own["omega"]),
            (operator(IZ=0.48, ZI=0.48), own["delta"]),
        ]
        end = own["delta"][0][-1]
        rows += count_rows(propagator(parts, end), [("00", "ZZ")], 5000, rng, waveform=number, time=end)
    return pd.DataFrame(rows)


def read(table, waveforms, **keywords):
    return record_for(table, ATOMS, waveforms=read_waveforms(waveforms, ["omega", "delta"]), **keywords)


def test_waveforms_give_the_gains_of_driven_atoms(atoms, tmp_path):
    result = analyze(atoms, ATOMS, waveforms=PROGRAMMES)
    for own, true in ((result.signals["omega"], 1.04), (result.signals["delta"], 0.96), (result.data, 0.8)):
        assert abs(own.parameters[0] - true) < 4 * own.parameter_stds[0]
    assert result.signals["omega"].parameter_stds[0] < 0.01 and not result.warnings
    result.record.save(tmp_path / "run.npz")
    result.record.to_table(tmp_path / "run.csv")
    for name in ("run.npz", "run.csv"):
        assert list(Record.load(tmp_path / name).settings.sequences) == list(result.record.settings.sequences)


def test_every_form_of_waveforms_gives_the_same_record(atoms, tmp_path):
    SAMPLES.to_csv(tmp_path / "long.csv", index=False)
    saved = (
        SAMPLES.astype({"waveform": float})
        .rename(columns=str.title)
        .assign(Signal=lambda t: t.Signal.str.upper())
    )
    (tmp_path / "saved.csv").write_text(
        "Programmes\n\n" + saved.to_csv(sep=";", decimal=",", index=False), "utf-16"
    )
    wide = SAMPLES.pivot(index=["waveform", "t"], columns="signal", values="value").reset_index()
    expected = list(read(atoms, PROGRAMMES).settings.sequences)
    for source in (SAMPLES, SAMPLES.to_dict("list"), SAMPLES.to_dict("records"), wide, *tmp_path.iterdir()):
        record = read(atoms, source)
        assert list(record.settings.sequences) == expected and not record.notes


@pytest.mark.parametrize(
    ("table", "samples"), [("time (ns)", "t"), ("time (us)", "t (ns)"), ("time", "t (ns)")]
)
def test_units_convert_as_times_do(atoms, table, samples):
    timed = atoms.assign(time=atoms.time * (1e3 if "ns" in table else 1)).rename(columns={"time": table})
    record = read(timed, SAMPLES.assign(t=1e3 * SAMPLES.t).rename(columns={"t": samples}), time_unit="us")
    ends = [dict(sequence.signals)["omega"].end for sequence in record.settings.sequences]
    np.testing.assert_allclose(ends, np.linspace(0.3, 1.2, 7))
    np.testing.assert_allclose(record.settings.times, ends)


@pytest.mark.parametrize(
    ("samples", "cause"),
    [
        (
            SAMPLES[SAMPLES.waveform != 2],
            r"row 8, column 1 \(waveform\): '2' names a waveform that is not in",
        ),
        (SAMPLES.drop(index=[10, 11]), "row 4, .* no samples of 'delta'"),
        (
            SAMPLES.drop(index=9),
            r"row 4, column 2 \(time\): '0.45' lies past the end of its waveform of 'omega'",
        ),
        (SAMPLES.iloc[[0, 2, 1, *range(3, 42)]], r"waveforms, row 2, column 3 \(t\): '0.1' is earlier"),
        (SAMPLES.drop(index=0), "row 0, .* must start at time 0"),
        (SAMPLES.drop(index=5), "row 4, .* only sample"),
        (
            SAMPLES.replace("omega", "rabi"),
            "'rabi' is no signal of the model, whose signals are omega, delta",
        ),
        (SAMPLES.drop(columns="value"), "no column 'value'"),
        ({0: {"omega": ([0, 1], [1])}}, "'omega' of the waveform 0 is not a valid waveform"),
    ],
)
def test_a_faulty_waveform_is_refused_by_its_row(atoms, samples, cause):
    with pytest.raises(ValueError, match=cause):
        read(atoms, samples)


def test_a_waveform_may_have_100000_samples_and_no_more_than_the_limit(atoms):
    def samples(count):
        return pd.DataFrame({"t": np.linspace(0, 1.2, count), "omega": 1.0, "delta": 0.0})

    table = atoms.drop(columns="waveform")
    assert len(read(table, samples(100_000)).settings.sequences[0].signals[0][1].times) == 100_000
    with pytest.raises(ValueError, match="limit is 200,000"):
        read(table, samples(200_001))


def command(*arguments):
    outcome = CliRunner().invoke(app, ["analyze", *map(str, arguments)])
    assert outcome.exit_code == 0, outcome.output
    return outcome.stdout


def test_the_command_takes_a_signal_and_its_folder_opens_again(chevron, fitted, tmp_path):
    chevron.to_csv(tmp_path / "a.csv", index=False)
    printed = command(
        tmp_path / "a.csv", "--terms", "X,Z", "--bound", 2, "--signal", "flux=Z", "--out", tmp_path / "out"
    )
    assert "Z of flux" in printed
    slope = json.loads((tmp_path / "out/result.json").read_text())["signals"]["flux"]
    np.testing.assert_allclose(slope["coeffs"], fitted.signals["flux"].coeffs, atol=0.02)
    assert {"chevron.png", "changing.csv"} < {path.name for path in (tmp_path / "out").iterdir()}


def test_the_command_takes_waveforms(atoms, tmp_path):
    atoms.to_csv(tmp_path / "a.csv", index=False)
    SAMPLES.to_csv(tmp_path / "w.csv", index=False)
    flags = "--model", "rydberg", "--positions", "0,8", "--c6", 5.42e6, "--bound", 3, "--json"
    content = json.loads(command(tmp_path / "a.csv", *flags, "--waveforms", tmp_path / "w.csv"))
    assert content["signals"]["omega"]["parameters"][0]["value"] == pytest.approx(1.04, abs=0.02)


def test_aquilas_gains_under_a_sine():
    model = models.rydberg([0], c6=5.42e6, bound=5, driven=True)
    result = analyze(
        recorded("aquila_floquet.csv"), model, waveforms=recorded("aquila_floquet.waveforms.csv")
    )
    gains = [result.signals[name].parameters[0] for name in ("omega", "delta")]
    np.testing.assert_allclose(gains, [1.017, 0.989], atol=0.015)
    assert result.data.parameters[0] == pytest.approx(1.5, abs=0.25) and result.data.reduced_chi2 < 2
