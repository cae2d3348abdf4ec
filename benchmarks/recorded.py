"""Other people's recorded data, in the folder HAMLEARN_DATA, against their authors' own values."""

import os
from itertools import combinations
from pathlib import Path

import numpy as np
from qiskit import QuantumCircuit

from qiskit_hamlearn import Dissipator, LayerEvolution, Model, analyze, models

from .common import timed
from .rows import row, span

KILOHERTZ = 4e3 / (2 * np.pi)  # of ZZ, for a coefficient in rad/µs


def idle(terms, bound):
    kinds = Dissipator.relaxation, Dissipator.dephasing
    noise = [kind(qubit, bound=bound) for qubit in range(len(terms[0])) for kind in kinds]
    return Model(terms, bound=bound, dissipators=noise)


def cross_resonance(folder):
    model = Model(["IX", "IY", "IZ", "ZX", "ZY", "ZZ", "ZI"], bound=15)
    result = analyze(folder / "cross_resonance.csv", model)
    gap = np.abs(result.data.coeffs[:6] - [-4.568, -1.465, -0.29, 6.5, 1.391, 0.414]).max()
    return result, f"Six coefficients are within {gap:.2f} rad/µs of the authors' values."


def three_idle_qubits(folder):
    result = analyze(folder / "idle_three_qubits.csv", idle(["IIZ", "IZI", "ZII", "IZZ", "ZZI"], 0.5))
    gap = np.abs(np.abs(result.data.coeffs[3:]) / [0.1239, 0.0962] - 1).max()
    return result, f"Both ZZ magnitudes are within {gap:.1%} of a separate calibration."


def charge_parity(folder):
    result = analyze(folder / "charge_parity.csv", idle(["Z"], 1))
    return result, f"The parity frequency ν is {1e3 * result.data.parity[0]:.1f} kHz."


def ramsey_zz(folder):
    result = analyze(folder / "ramsey_zz.csv", Model(["IZ", "ZI", "ZZ"], bound=1))
    zz, faulty = abs(result.data.coeffs[2]) * KILOHERTZ, len(result.data.set_aside)
    return result, f"ZZ is {zz:.1f} kHz, where qibocal finds 304.8(6), and {faulty} rows are set aside."


def ten_ions(folder):
    result = analyze(folder / "ten_ions.csv.gz", models.long_range_xy(10, bound=1))
    values = dict(zip(result.model.parameters.names, result.data.parameters, strict=True))
    ours = np.abs([values[f"J({a},{b})"] / 2 for a, b in combinations(range(10), 2) if b == a + 1])
    gap = np.abs(ours / [0.182, 0.203, 0.209, 0.208, 0.206, 0.204, 0.202, 0.198, 0.181] - 1).max()
    return (
        result,
        f"With all 45 couplings free, those of neighbours are within {gap:.1%} of the calculated ones.",
    )


def _ring(path, width):
    layer, bonds = QuantumCircuit(width), []
    for first in (*range(0, width, 2), *range(1, width, 2)):
        pair = first, (first + 1) % width
        for gate in layer.rxx, layer.ryy, layer.rzz:
            gate(1.0, *pair)  # The angle tells the fit nothing.
        bonds.append([f"{letter}{min(pair)} {letter}{max(pair)}" for letter in "XYZ"])
    model = Model([term for bond in bonds for term in bond], bound=0.5, shared=bonds, num_qubits=width)
    result = analyze(path, model, evolution=LayerEvolution(layer))
    return (
        result,
        f"The bonds come out at {span(np.abs(result.data.coeffs), '.3f')}, where 0.15 was programmed.",
    )


def ring_of_four(folder):
    return _ring(folder / "heisenberg_layers.csv", 4)


def ring_of_eight(folder):
    return _ring(folder / "heisenberg_ring.csv.gz", 8)


def warning_codes(result):
    return ", ".join(dict.fromkeys(f"`{finding.code}`" for finding in result.findings if finding.warning))


def data_folder():
    if (folder := Path(os.environ.get("HAMLEARN_DATA", ""))).joinpath("ten_ions.csv.gz").is_file():
        return folder
    print("HAMLEARN_DATA names no folder with the recorded data.")
    return None


def main():
    if not (folder := data_folder()):
        return
    for case in (
        cross_resonance,
        three_idle_qubits,
        charge_parity,
        ramsey_zz,
        ten_ions,
        ring_of_four,
        ring_of_eight,
    ):
        (result, found), seconds = timed(case, folder)
        print(f"{case.__name__}, {seconds:.0f} s:\n{result}")
        cells = {"data": case.__name__.replace("_", " "), "result": found}
        row(
            "recorded",
            cells | {"χ²/dof": f"{result.data.reduced_chi2:.2f}", "warnings": warning_codes(result)},
        )
