"""What a user does with a plan's files: run each program on Aer, and fill in the table."""

import csv
import re

from qiskit import qasm3
from qiskit_aer import AerSimulator


def run_programs(folder, simulator, seed):
    counts = []
    for number, path in enumerate(sorted(folder.glob("*.qasm"))):
        text = path.read_text(encoding="utf-8")
        options = {
            "shots": int(re.search(r"shots=(\d+)", text)[1]),
            "seed_simulator": 10**6 * (1000 * seed + number),
        }
        counts.append(simulator.run(qasm3.loads(text), **options).result().get_counts())
    return counts


def write_counts(folder, counts):
    """Keep each row, with a count of 0, and add one for each outcome."""
    with (folder / "counts.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    first = {int(row["setting"]): row for row in rows}
    with (folder / "counts.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(row | {"count": 0} for row in rows)
        for number, own in enumerate(counts):
            writer.writerows(
                first[number] | {"outcome": f"|{bits}>", "count": count, "hamlearn": ""}
                for bits, count in own.items()
            )


def fill_counts(folder, simulator=None, seed=0):
    write_counts(folder, run_programs(folder, simulator or AerSimulator(), seed))
