"""Devices with a planted layer: coherent errors and Pauli-Lindblad noise, written with Qiskit's operators."""

from itertools import product

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import IGate, RZZGate
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.quantum_info import Clifford, Operator, Pauli, PauliLindbladMap, SparsePauliOp, SuperOp
from qiskit_aer.noise import amplitude_damping_error, depolarizing_error
from qiskit_ibm_runtime.fake_provider.executor.broadcast_sample import broadcast_sample
from qiskit_ibm_runtime.results import QuantumProgramItemResult, QuantumProgramResult
from scipy.linalg import expm

from qiskit_hamlearn import HamiltonianLearner, LayerEvolution, models
from qiskit_hamlearn.simulators.gates import flatten
from qiskit_hamlearn.simulators.noisy.channels import _transfer, transfer_of
from qiskit_hamlearn.simulators.noisy.sampler import NoisySampler

_MARK = "planted"


def gate_layer(width, pairs, gate="cz", *angle):
    layer = QuantumCircuit(width)
    for pair in pairs:
        getattr(layer, gate)(*angle, *pair)
    return layer


def planted_noise(width, pairs, rng, *, single=1.5e-3, double=6e-4):
    """Return uneven rates: X, Y and Z on each qubit, and the nine errors on each pair."""
    errors = [(letter, [qubit], rng.uniform(0, single)) for qubit in range(width) for letter in "XYZ"]
    errors += [
        (a + b, list(pair), rng.uniform(0, double)) for pair in pairs for a, b in product("XYZ", repeat=2)
    ]
    return PauliLindbladMap.from_sparse_list(errors, width)


def planted_angles(width, edges, rng, size=0.01):
    """Return the δ of exp(−iδP) for Z on each qubit and ZZ on each edge, by qubits."""
    return {
        qubits: rng.uniform(-size, size) for qubits in [*((q,) for q in range(width)), *map(tuple, edges)]
    }


def pauli_named(name, width):
    """Read a name such as 'X0 Z1'."""
    label = ["I"] * width
    for factor in name.split():
        label[-1 - int(factor[1:])] = factor[0]
    return Pauli("".join(label))


def decay_rate(noise, pauli):
    """Return −ln of a Pauli's fidelity."""
    letters = pauli.to_label().lstrip("-i")[::-1]
    flips = (
        sum(letters[q] not in ("I", letter) for letter, q in zip(error, qubits, strict=True)) % 2 * rate
        for error, qubits, rate in noise.to_sparse_list()
    )
    return 2 * sum(flips)


def learnable_decays(noise, layer, pairs):
    """Return the mean decay rate of P and U P U†, for each Pauli on a qubit or one of the pairs."""
    width, clifford = layer.num_qubits, Clifford(layer)
    names = [f"{letter}{qubit}" for qubit in range(width) for letter in "XYZ"]
    names += [f"{p}{a} {q}{b}" for a, b in pairs for p, q in product("XYZ", repeat=2)]
    paulis = [pauli_named(name, width) for name in names]
    return np.array(
        [(decay_rate(noise, p) + decay_rate(noise, p.evolve(clifford, frame="s"))) / 2 for p in paulis]
    )


def _channel(angles, noise, qubits, damping):
    """Return what follows a gate on these qubits, or an idle qubit's wait, with the errors that lie there."""
    place = {qubit: index for index, qubit in enumerate(qubits)}
    width = len(qubits)

    def matrix(letters, on):
        return SparsePauliOp.from_sparse_list([(letters, [place[q] for q in on], 1)], width).to_matrix()

    strays = [angle * matrix("Z" * len(on), on) for on, angle in angles.items() if set(on) <= set(qubits)]
    channel = SuperOp(Operator(expm(-1j * sum(strays, np.zeros((2**width,) * 2)))))
    generator = np.zeros((4**width,) * 2, dtype=complex)
    for letters, on, rate in noise:
        if set(on) <= set(qubits):
            generator += rate * (SuperOp(Operator(matrix(letters, on))).data - np.eye(4**width))
    channel = channel.compose(SuperOp(expm(generator)))
    for index in range(width) if damping else ():
        channel = channel.compose(SuperOp(amplitude_damping_error(damping).to_quantumchannel()), [index])
    return channel


class _Flaws:
    """The errors that follow the marks, those of pulses, and those of the readout."""

    def __init__(self, channels, pulse, readout):
        self._transfers = {qubits: transfer_of(channel) for qubits, channel in channels.items()}
        self._pulse = transfer_of(depolarizing_error(pulse, 1).to_quantumchannel()) if pulse else None
        self._readout = readout

    def __call__(self, step):
        if step.operation.label == _MARK:
            return self._transfers[step.qubits]
        return self._pulse if step.name == "x" else None

    def readout(self, qubit):
        up, down = self._readout[qubit]
        return np.array([[1 - up, down], [up, 1 - down]])


class LayerDevice(NoisySampler):
    """Runs ideal circuits, and adds the planted errors wherever the layer's last gate has run.

    Args:
        damping: The chance that a qubit relaxes in one layer.
        pulse: The depolarising error of an x gate.
        readout: The largest readout error. The least is half of it.
    """

    def __init__(self, layer, noise, angles, rng, *, damping=0.0, pulse=0.0, readout=0.02):
        width, errors = layer.num_qubits, noise.to_sparse_list()
        pairs = [tuple(layer.find_bit(qubit).index for qubit in item.qubits) for item in layer.data]
        groups = [*pairs, *((q,) for q in range(width) if not any(q in pair for pair in pairs))]
        channels = {}
        for on in [*angles, *(tuple(on) for _, on, _ in errors)]:
            if on not in channels and not any(set(on) <= set(group) for group in groups):
                own = [error for error in errors if tuple(error[1]) == on]
                channels[on] = _channel({on: angles.get(on, 0.0)}, own, on, 0.0)
        channels |= {group: _channel(angles, errors, group, damping) for group in groups}
        flaws = _Flaws(channels, pulse, rng.uniform(readout / 2, readout, (width, 2)))
        super().__init__(None, seed=int(rng.integers(2**31)), noise=flaws)
        self._gates = len(pairs)
        self._marks = [(RZZGate(0, _MARK) if len(on) == 2 else IGate(_MARK), on) for on in channels]

    def _start(self, pubs, metadata):
        marked = [
            (SamplerPub(self._marked(p.circuit), p.parameter_values, p.shots), seed) for p, seed in pubs
        ]
        return super()._start(marked, metadata)

    def _marked(self, ideal):
        circuit, seen = ideal.copy_empty_like(), 0
        for item in ideal.data:
            circuit._append(item)
            if len(item.qubits) == 2 and item.name != "barrier" and (seen := seen + 1) % self._gates == 0:
                for mark in self._marks:
                    circuit.append(*mark, copy=False)
        return circuit

    def execute(self, program, rng):
        """Run a program for IBM's Executor, whose twirls sweep gates between the layers too."""
        items = []
        for item in program.items:
            data = broadcast_sample(item.samplex, item.samplex_arguments, item.shape, rng)
            values = data.pop("parameter_values").reshape(-1, item.circuit.num_parameters)
            bits = self._swept(item.circuit, values.astype(float), program.shots, rng)
            for register in item.circuit.cregs:
                columns = [item.circuit.find_bit(bit).index for bit in register]
                data[register.name] = bits[..., columns].reshape(*item.shape, program.shots, -1)
            items.append(QuantumProgramItemResult(result=data))
        return QuantumProgramResult(data=items, metadata=None, passthrough_data=program.passthrough_data)

    def _swept(self, circuit, values, shots, rng):
        """Return the bits by binding, shot and classical bit, from each binding's density matrix."""
        size, width = len(values), circuit.num_qubits
        columns = dict(zip(circuit.parameters, values.T, strict=True))
        steps = [step for step in flatten(self._marked(circuit)) if step.name != "barrier"]
        state = np.ones((size,) + (1,) * width)
        waiting = [np.array([[1.0], [0], [0], [1]])] * width

        def flushed(state, qubit, last):
            moved = np.moveaxis(state, qubit + 1, 1)
            turned = last @ waiting[qubit] @ moved.reshape(size, moved.shape[1], -1)
            waiting[qubit] = np.eye(4)
            return np.moveaxis(turned.reshape(size, -1, *moved.shape[2:]), 1, qubit + 1)

        for step in (step for step in steps if step.name != "measure"):
            error = self.noise(step)
            matrix = _transfer(step, columns, size)
            matrix = matrix if error is None else error @ matrix
            if len(step.qubits) == 1:
                waiting[step.qubits[0]] = matrix @ waiting[step.qubits[0]]
                continue
            for qubit in (q for q in step.qubits if not np.array_equal(waiting[q], np.eye(4))):
                state = flushed(state, qubit, np.eye(4))
            axes = [qubit + 1 for qubit in step.qubits[::-1]]
            state = np.moveaxis(np.tensordot(state, matrix.reshape((4,) * 4), (axes, [2, 3])), [-2, -1], axes)
        for qubit in range(width):
            state = flushed(state, qubit, self.noise.readout(qubit) @ [[0.5, 0, 0, 0.5], [0.5, 0, 0, -0.5]])
        outcomes = (rng.random((size, shots, 1)) > state.reshape(size, 1, -1).cumsum(axis=2)).sum(axis=2)
        read = {step.clbits[0]: step.qubits[0] for step in steps if step.name == "measure"}
        return np.stack([outcomes >> width - 1 - read[bit] & 1 for bit in sorted(read)], axis=2).astype(bool)


def planted_run(layer, edges, seed, *, shots=100_000, edge_noise=False, crosstalk=True, **flaws):
    """Plant errors in a layer and learn it. Return the result, the noise, the angles and the device."""
    rng, width = np.random.default_rng(seed), layer.num_qubits
    pairs = [tuple(sorted(layer.find_bit(qubit).index for qubit in item.qubits)) for item in layer.data]
    noise = planted_noise(width, edges if edge_noise else pairs, rng)
    angles = planted_angles(width, edges if crosstalk else pairs, rng)
    device = LayerDevice(layer, noise, angles, rng, **flaws)
    model = models.layer(layer, edges=edges, noise_weight=2, edge_noise=edge_noise)
    result = (
        HamiltonianLearner(device, seed=seed).run([(LayerEvolution(layer), model)], shots=shots).result()[0]
    )
    return result, noise, angles, device


def true_decays(result, noise):
    """Return the planted value of each decay rate that a result lists."""
    orbits = (names.split(", ") for names in result.data.decay_paulis)
    return np.array(
        [
            np.mean([decay_rate(noise, pauli_named(name, noise.num_qubits)) for name in names])
            for names in orbits
        ]
    )


def true_errors(model, angles):
    """Return each term's planted deviation."""
    diagonal = [set(label) <= {"I", "Z"} for label in model.terms]
    return np.array([angles.get(support, 0.0) for support in model.supports]) * diagonal
