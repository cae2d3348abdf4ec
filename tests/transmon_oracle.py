"""Two driven transmons by plain matrix exponentials, sharing no code with the package. Times are in ns."""

import numpy as np
from scipy.linalg import expm, logm, sqrtm

QUBITS = [0, 1, 3, 4]
A = np.diag([1, np.sqrt(2)], 1)
LOWER = [np.kron(np.eye(3), A), np.kron(A, np.eye(3))]
NUMBER = [a.T @ a for a in LOWER]


def propagator(device, tones, width, rise, step=0.05):
    """Return the pulse on dressed states, in the qubits' frames.

    `device` has the keywords of TransmonSampler. A tone has the fields of a Drive.
    """
    unit = 2e-9 * np.pi
    static = unit * device["couplings"][0, 1] * (LOWER[0].T @ LOWER[1] + LOWER[1].T @ LOWER[0])
    for n, frequency in zip(NUMBER, device["frequencies"], strict=True):
        static += unit * (frequency * n + device["anharmonicities"] * n @ (n - np.eye(9)) / 2)
    energies, vectors = np.linalg.eigh(static)
    order = np.abs(vectors).argmax(axis=1)
    energies, vectors = energies[order], vectors[:, order] * np.sign(np.diag(vectors[:, order]))
    frames, total = energies[[1, 3]] - energies[0], width + 2 * rise

    unitary, count = np.eye(9), round(total / step)
    times = (np.arange(count) + 0.5) * total / count
    outside = np.maximum(np.maximum(rise - times, times - rise - width), 0)
    envelope = (np.exp(-2 * (outside / (rise or 1)) ** 2) - np.exp(-2)) / (1 - np.exp(-2))
    drive = np.zeros((count, 9, 9), dtype=complex)
    for qubit, amplitude, phase, carrier, detuning in tones:
        turn = np.exp(1j * (phase - (frames[carrier] + unit * detuning - frames[0]) * times))
        drive += (unit * device["drive_strengths"] * amplitude / 2 * envelope * turn)[:, None, None] * LOWER[
            qubit
        ].T
    rotating = static - frames[0] * sum(NUMBER) + drive + drive.conj().transpose(0, 2, 1)
    for factor in expm(-1j * total / count * rotating):
        unitary = factor @ unitary
    return expm(1j * total * (frames[1] - frames[0]) * NUMBER[1]) @ vectors.T @ unitary @ vectors


def effective_hamiltonian(device, tones, rise):
    """Return the flat top's 4×4 Hamiltonian in rad/s, from how the propagator grows with the width."""
    first, second = (propagator(device, tones, width, rise)[np.ix_(QUBITS, QUBITS)] for width in (0, 20))
    edge = np.linalg.inv(sqrtm(first).astype(complex))
    return 1j * logm(edge @ second @ edge) / 20e-9
