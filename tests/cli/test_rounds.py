"""`--adaptive` and `--discover`."""

from pathlib import Path

import numpy as np

from qiskit_hamlearn import Record


def test_rounds_take_a_wrong_bound_and_a_second_call_buys_nothing(hamlearn):
    Path("h.csv").write_text("term,coefficient\nZY,0.8\nIX,-0.4\n")
    line = "simulate h.csv --adaptive --bound 100 --shots 10000 --seed 1 --out run --json"
    plan = hamlearn(line, "--plan").json
    assert plan["shots"] < plan["most_shots"] == 10_000
    first = hamlearn(line).json
    assert first["rounds"] > 2 and first["warnings"] == [] and max(first["stds"]) < 0.01
    assert (np.abs(np.subtract(first["coeffs"], first["true"])) < 4.5 * np.array(first["stds"])).all()
    assert hamlearn(line).json["coeffs"] == first["coeffs"]
    np.testing.assert_allclose(hamlearn("analyze run --json").json["coeffs"], first["coeffs"], atol=1e-6)


def test_terms_are_discovered_in_a_simulation_and_in_its_table(hamlearn):
    Path("h.csv").write_text("term,coefficient\nZIY,0.8\nIXI,-0.4\nXYZ,0.3\n")
    outcome = hamlearn("simulate h.csv --discover 3 --shots 30000 --seed 1 --out run --json")
    assert outcome.json["terms"] == ["XYZ", "ZIY", "IXI"] and "hidden terms: none" in outcome.err
    assert list(outcome.json["detection_limit"]) == ["1", "2", "3"]
    assert hamlearn("analyze run --json").json["terms"] == outcome.json["terms"]
    record = Record.load("run")
    Record(record.settings, bits=record.bits).to_table("table.csv")
    assert hamlearn("analyze table.csv --discover 3 --bound 1 --json").json["terms"] == outcome.json["terms"]
    with_known = hamlearn("analyze table.csv --terms IIZ --discover 3 --bound 1 --json").json
    assert with_known["terms"] == ["IIZ", *outcome.json["terms"]]
    assert "--bound" in hamlearn("analyze table.csv --discover 2").refusal


def test_a_search_that_is_too_large_is_refused(hamlearn):
    assert "candidate terms" in hamlearn("simulate tfim --qubits 80 --discover 4").refusal
    assert "--adaptive needs --method fit" in hamlearn("simulate tfim --adaptive --method chebyshev").refusal


def test_a_device_is_mapped_in_rounds(hamlearn):
    result = hamlearn(
        "device fake_manila --qubits 0,1 --adaptive --shots 15000 --seed 1 --out map --json"
    ).json
    assert result["rounds"] > 2 and Path("map/report.html").exists()
