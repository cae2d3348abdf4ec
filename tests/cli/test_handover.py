"""From `--plan --out` through Aer to `analyze` and `compare`, each with its page."""

from pathlib import Path

import numpy as np

from tests.handover import fill_counts

SIMULATE = "simulate tfim --qubits 2 --shots 4000 --seed 3 --method chebyshev"


def test_a_plans_programs_give_the_direct_runs_result(hamlearn, contents):
    assert "OpenQASM programs" in hamlearn(f"{SIMULATE} --plan --out plan").err
    assert "an empty cell" in hamlearn("analyze plan").refusal
    fill_counts(Path("plan"))
    before = contents()
    assert "No circuits were written" in hamlearn(f"{SIMULATE} --plan --out plan").err
    assert contents() == before

    read, direct = (
        hamlearn("analyze plan --json --out plan").json,
        hamlearn(f"{SIMULATE} --json --out run").json,
    )
    assert (
        np.abs(np.subtract(read["coeffs"], direct["coeffs"])) < 4.5 * np.hypot(read["stds"], direct["stds"])
    ).all()
    assert hamlearn("compare plan run --out both").status == 0
    pages = [Path(name, "report.html").read_text(encoding="utf-8") for name in ("plan", "run", "both")]
    assert ["shots were simulated," in page for page in pages] == [False, True, True]
    assert ["does not say" in page for page in pages] == [True, False, True]
    assert "would be lost" in hamlearn("compare plan run --out run").refusal


def test_a_run_in_a_plans_folder_does_not_pass_for_its_counts(hamlearn):
    hamlearn(f"{SIMULATE} --plan --out both")
    hamlearn(f"{SIMULATE} --out both")
    assert hamlearn("analyze both").status == 0
    fill_counts(Path("both"))
    assert "Name the one that you mean" in hamlearn("analyze both").refusal
    assert hamlearn("compare both/run.npz both/counts.csv").status == 0


def test_a_plans_folder_is_compared_by_its_counts_and_not_by_an_older_report(hamlearn):
    for name in ("first", "second"):
        hamlearn(f"{SIMULATE} --plan --out {name}")
        fill_counts(Path(name), seed=len(name))
    hamlearn("analyze first --out second")
    assert all(change["score"] for change in hamlearn("compare first second --json").json["changes"][:1])


def test_a_folder_of_layers_is_compared_layer_by_layer(hamlearn):
    Path("layers", "layer-1").mkdir(parents=True)
    assert "a folder for each layer" in hamlearn("compare layers layers").refusal
