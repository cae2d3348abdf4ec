"""Files that release 0.1 wrote keep opening, and its stopped runs go on as they would have there.

A failure here locks users out of data that they paid for. Mend the code: the files stay as they are.
"""

import json
import shutil
import zipfile
from dataclasses import dataclass, fields, replace

import numpy as np
import pytest
from qiskit.primitives import BackendSamplerV2
from qiskit_ibm_runtime.fake_provider import FakeBelemV2

from qiskit_hamlearn import AerMPSSampler, DeviceTwin, ProtocolOptions, Record, analyze
from qiskit_hamlearn.cli.main import main
from qiskit_hamlearn.execution.identity import differences, options_to_plain
from qiskit_hamlearn.experiment.process import Process
from qiskit_hamlearn.experiment.sequence import PLAIN
from qiskit_hamlearn.experiment.settings import Settings
from qiskit_hamlearn.records.formats import plain, settings
from qiskit_hamlearn.records.formats.run import header_of
from tests.release_0_1.cases import CASES, COMMANDS, FOLDER, Meter, start

EXPECTED = json.loads((FOLDER / "expected.json").read_text())
ARRAYS = ("times", "axes", "signs", "bases", "shots", "groups")


def assert_holds(record, path):
    """Compare a record with a saved run, read with none of our code."""
    with np.load(path) as raw:
        header = json.loads(raw["header.json"])
        for name in ARRAYS:
            np.testing.assert_array_equal(getattr(record.settings, name), raw[name], err_msg=name)
    assert header["version"] == 1 and set(record.settings.sequences) == {PLAIN}
    assert json.loads(json.dumps(header_of(replace(record, date=None)))) | {"version": 1} == header


def assert_agrees(coeffs, expected):
    """A better estimator may move a value, within the error that the release gave it."""
    assert (np.abs(np.subtract(coeffs, expected["coeffs"])) < 1.5 * np.array(expected["stds"])).all()


@pytest.mark.parametrize("name", CASES)
def test_a_saved_run_opens_and_gives_its_numbers(name):
    path = FOLDER / "runs" / f"{name}.npz"
    record = Record.load(path)
    assert_holds(record, path)
    np.testing.assert_array_equal(record.bits, np.load(path)["bits"])
    assert_agrees(analyze(record).data.coeffs, EXPECTED[name])


@pytest.mark.parametrize("name", CASES)
def test_a_stopped_store_takes_just_its_missing_jobs(name, tmp_path, no_analysis):
    store, meter = shutil.copytree(FOLDER / "stores" / name, tmp_path / "store"), Meter(name)
    record = start(name, meter, store).result()[0]
    assert meter.jobs == EXPECTED[name]["missing"] != []
    finished = FOLDER / "runs" / f"{name}.npz"
    assert_holds(record, finished)
    if not isinstance(meter.sampler, DeviceTwin):  # Our own simulator is free to draw its shots another way.
        np.testing.assert_array_equal(record.bits, np.load(finished)["bits"])
    again = Meter(name)
    np.testing.assert_array_equal(start(name, again, store).result()[0].bits, record.bits)
    assert again.jobs == []


def test_a_stopped_store_keeps_its_gates_on_a_sampler_that_holds_a_device(tmp_path, no_analysis):
    meter = Meter("trotter")
    meter.sampler = BackendSamplerV2(backend=FakeBelemV2())
    start("trotter", meter, shutil.copytree(FOLDER / "stores" / "trotter", tmp_path / "store")).result()
    assert meter.jobs == EXPECTED["trotter"]["missing"]


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.csv")), ids=lambda path: path.stem)
def test_an_exported_table_brings_back_its_run(path):
    record, saved = Record.load(path), FOLDER / "runs" / f"{path.stem}.npz"
    assert_holds(record, saved)
    whole = Record.load(saved)
    for row in range(len(whole.settings)):
        np.testing.assert_array_equal(np.sort(record.packed(row), axis=0), np.sort(whole.packed(row), axis=0))


def command(words, capsys):
    with pytest.raises(SystemExit) as stop:
        main(words)
    return stop.value.code or 0, *capsys.readouterr()


@pytest.mark.parametrize("state", ["stopped", "finished"])
@pytest.mark.parametrize("name", COMMANDS)
def test_an_out_folder_goes_on(name, state, tmp_path, capsys, monkeypatch):
    folder = shutil.copytree(FOLDER / "folders" / f"{name}_{state}", tmp_path / "out")
    finished, before = FOLDER / "folders" / f"{name}_finished", len(list(folder.glob("jobs/*")))
    kind, calls = DeviceTwin if name == "device" else AerMPSSampler, []
    run = kind.run
    monkeypatch.setattr(kind, "run", lambda *args, **named: calls.append(1) or run(*args, **named))
    monkeypatch.setattr("qiskit_hamlearn.report.files.report_files", lambda *args, **named: {})
    status, _, err = command([*COMMANDS[name].split(), "--out", str(folder)], capsys)
    assert status == 0, err
    assert before + len(calls) == len(list(finished.glob("jobs/*")))
    assert_holds(Record.load(folder), finished / "run.npz")
    assert (folder / "result.json").read_bytes() != b""


def test_a_newer_folder_or_table_says_so(tmp_path, capsys, monkeypatch):
    folder = shutil.copytree(FOLDER / "folders" / "simulate_stopped", tmp_path / "out")
    notes = folder / "hamlearn.json"
    notes.write_text(json.dumps({"format": "qiskit-hamlearn folder", "version": 99}))
    status, _, err = command([*COMMANDS["simulate"].split(), "--out", str(folder)], capsys)
    assert status == 2 and "newer release" in err and "damaged" not in err

    record = Record.load(FOLDER / "gibbs.csv")
    newer = header_of(record) | {"version": 99}
    monkeypatch.setattr("qiskit_hamlearn.records.export.header_of", lambda _: newer)
    record.to_table(tmp_path / "table.csv")
    with pytest.raises(ValueError, match=r"newer release.*Upgrade qiskit-hamlearn\.$"):
        Record.load(tmp_path / "table.csv")


def test_an_unknown_array_is_not_dropped(tmp_path):
    path = shutil.copy(FOLDER / "runs" / "gibbs.npz", tmp_path / "run.npz")
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("phases.npy", archive.read("times.npy"))
    with pytest.raises(ValueError, match="'phases', from a newer release"):
        Record.load(path)


def test_a_new_option_counts_only_when_it_is_used():
    @dataclass(frozen=True, kw_only=True)
    class Later(ProtocolOptions):
        extra: int = 3

    stored = {"options": options_to_plain(ProtocolOptions()), "seed": 4}
    asked = {"options": options_to_plain(Later()), "seed": None, "control": False, "max_time": None}
    assert differences(stored, asked) == []
    assert differences(stored, asked | {"options": options_to_plain(Later(extra=0))}) == ["options"]
    assert differences(stored, asked | {"control": True}) == ["control"]
    assert differences(stored | {"control": True}, asked) == ["control"]


def test_the_codecs_hold_every_field():
    stored = {*plain.PROCESS_KEYS.values(), *plain.LATER_PROCESS_KEYS.values()}
    assert {field.name for field in fields(Process)} <= stored
    stored = {*settings.ARRAYS.values(), *settings.LATER_ARRAYS.values(), "sequences"}
    # Merged runs are stored apart, which tells each row's source.
    assert {field.name for field in fields(Settings)} <= stored | {"sources"}
