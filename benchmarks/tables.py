"""Tables: how cost grows with the rows, and how often faults and mistakes are named, rightly and wrongly."""

import tempfile
import time
import timeit
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd

from qiskit_hamlearn import Model, Record, analyze

from .rows import row

MODEL = Model(["Z"], bound=1.5)
SEEDS = range(100, 110)


def ramsey(seed, *, times=21, shots=500, change=None):
    """Return Ramsey curves with readout errors of 1% and 4%, and their θ. `change` alters the true means."""
    rng = np.random.default_rng(seed)
    theta = rng.uniform(0.4, 1.2)
    time = np.tile(np.linspace(0, 4, times), 2)
    observable = np.repeat(["X", "Y"], times)
    means = np.where(observable == "X", np.cos(2 * theta * time), np.sin(2 * theta * time))
    means = 0.95 * (change(means, time) if change else means) + 0.03
    seen = 2 * rng.binomial(shots, (1 + means) / 2) / shots - 1
    columns = {"time": time, "prep": "+", "observable": observable, "expectation": seen, "shots": shots}
    return pd.DataFrame(columns), theta


def cost(function, *args, repeats=3):
    """Return the least CPU seconds of a few calls, and the peak of the memory that one more allocates."""
    seconds = min(timeit.repeat(lambda: function(*args), timer=time.process_time, number=1, repeat=repeats))
    tracemalloc.start()
    function(*args)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([seconds, peak])


def ratios(costs):
    return {"time": f"{costs[0]:.1f}", "memory": f"{costs[1]:.1f}"}


def mistaken(result, words=""):
    return any(each.code == "table_convention" and words in each.message for each in result.findings)


def growth(folder):
    def as_counts(table):
        zeros = ((1 + table.expectation) / 2 * table.shots).round().astype(int)
        return table.drop(columns="expectation").assign(counts=[{"0": n, "1": 500 - n} for n in zeros])

    def widened(table):
        return table.pivot(index=["time", "prep", "shots"], columns="observable", values="expectation")

    forms = {
        "long.csv": lambda table: table.to_csv,
        "long.csv.gz": lambda table: table.to_csv,
        "wide.csv": lambda table: widened(table).to_csv,
        "counts.csv": lambda table: as_counts(table).to_csv,
        "long.xlsx": lambda table: table.to_excel,
    }
    for name, writer in forms.items():
        costs = []
        for times in (200, 2_000) if name.endswith("xlsx") else (1_000, 10_000):
            writer(ramsey(0, times=times)[0])(folder / name)
            Record.load(folder / name)
            costs.append(cost(Record.load, folder / name))
        row("tables_growth", {"task": f"reading {name}"} | ratios(costs[1] / costs[0]))
    analyze(ramsey(0)[0], MODEL)
    few, many = (cost(analyze, ramsey(0, times=times)[0], MODEL, repeats=1) for times in (100, 1_000))
    row("tables_growth", {"task": "analyze"} | ratios(many / few))


def findings():
    def chirped(means, time):
        return means * np.cos(0.02 * time**3)

    for name, options in {
        "sound": {},
        "sound, with 20 shots a row": {"shots": 20},
        "with a decay that no Lindbladian gives": {"change": chirped},
    }.items():
        results = [analyze(ramsey(seed, **options)[0], MODEL) for seed in SEEDS]
        faults = sum(len(result.data.set_aside) > 0 for result in results)
        found = f"Rows are set aside in {faults}, and a mistake is named in {sum(map(mistaken, results))}."
        row("tables", {"ten tables": name, "result": found})
    exact, pulls = 0, []
    for seed in SEEDS:
        table, theta = ramsey(seed)
        rows = np.random.default_rng([1, seed]).choice(len(table), 3, replace=False)
        table.loc[rows, "expectation"] -= 0.6 * np.sign(table.expectation[rows] + 1e-9)
        result = analyze(table, MODEL)
        exact += sorted(result.record.settings.times[result.data.set_aside]) == sorted(table.time[rows])
        pulls.append((result.data.coeffs[0] - theta) / result.data.stds[0])
    pull = np.sqrt(np.mean(np.square(pulls)))
    found = f"Just those rows are set aside in {exact}, and the rms pull is {pull:.2f}."
    row("tables", {"ten tables": "with three rows off by 0.6", "result": found})
    mistakes = {
        "flipped signs": (lambda means: -means, "flipped"),
        "populations in place of expectations": (lambda means: (1 - means) / 2, "populations of |1⟩"),
    }
    for name, (change, words) in mistakes.items():
        tables = (ramsey(seed)[0] for seed in SEEDS)
        results = (analyze(table.assign(expectation=change(table.expectation)), MODEL) for table in tables)
        named = sum(mistaken(result, words) for result in results)
        row("tables", {"ten tables": f"with {name}", "result": f"That mistake is named in {named}."})


def main():
    with tempfile.TemporaryDirectory() as folder:
        growth(Path(folder))
    findings()
