"""A circuit, or a layer of gates, from an OpenQASM or QPY file."""

from __future__ import annotations

import io
import re
from pathlib import Path

from qiskit import QuantumCircuit, qasm2, qasm3, qpy
from qiskit.circuit import Gate
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.exceptions import MissingOptionalLibraryError
from qiskit.quantum_info import Operator

from ..model.limits import MAX_QUBITS
from ..records.text.lines import open_text
from ..records.text.packed import open_unpacked

MAX_BYTES = 2**20
MAX_CIRCUIT_BYTES = 2**26

_QPY_MARK = b"QISKIT"
_STANDARD = get_standard_gate_name_mapping()
_BEYOND_QELIB = ("ryy", "rzx", "ecr", "iswap")


def read_layer(path: Path) -> QuantumCircuit:
    """Read a layer. Final measurements are dropped."""
    circuit = read_circuit(path, max_bytes=MAX_BYTES)
    circuit.remove_final_measurements()
    if not circuit.size():
        raise ValueError(f"{path.name} holds no gate.")
    return circuit


def read_circuit(path: Path, *, max_bytes: int = MAX_CIRCUIT_BYTES) -> QuantumCircuit:
    """Read QPY, or OpenQASM 2 or 3, which may include no other file."""
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    with open_unpacked(path, max_bytes) as binary:
        content = binary.read()
    return _from_qpy(content, path.name) if content.startswith(_QPY_MARK) else _from_qasm(path, max_bytes)


def has_gate(circuit: QuantumCircuit, name: str) -> bool:
    """Tell whether a gate is anywhere in the circuit, its boxes and control flow included."""
    blocks = (block for item in circuit.data if item.is_control_flow() for block in item.operation.blocks)
    return name in circuit.count_ops() or any(has_gate(block, name) for block in blocks)


def _from_qpy(content: bytes, name: str) -> QuantumCircuit:
    from ibm_quantum_schemas.common.qpy import ANNOTATION_FACTORIES  # comes with qiskit-ibm-runtime

    try:
        circuits = qpy.load(io.BytesIO(content), annotation_factories=ANNOTATION_FACTORIES)
    except Exception:  # The errors are of many kinds, and some hold a page of the parser's backtrace.
        raise ValueError(
            f"{name} cannot be read as QPY. It is damaged, comes from a newer Qiskit, or has annotations "
            "other than samplomatic's."
        ) from None
    if len(circuits) != 1:
        raise ValueError(f"{name} holds {len(circuits)} circuits. Save just one in the file.")
    return circuits[0]


def _from_qasm(path: Path, max_bytes: int) -> QuantumCircuit:
    with open_text(path, max_bytes=max_bytes) as stream:
        text = stream.read()
    sizes = re.findall(r"\b(?:[qc]reg\s+\w+|qubit|bit)\s*\[\s*([0-9]+)|\$([0-9]+)", text)
    if any(len(size) > 9 or int(size) > MAX_QUBITS for size in map("".join, sizes)):
        raise ValueError(f"{path.name} has more than the limit of {MAX_QUBITS:,} qubits.")
    try:
        circuit = qasm3.loads(text) if re.search(r"OPENQASM\s+3", text) else _version_2(text)
    except MissingOptionalLibraryError:
        raise ValueError(f"{path.name} is OpenQASM 3. Run `pip install qiskit-qasm3-import`.") from None
    except Exception as error:  # The parsers raise errors of many kinds.
        raise ValueError(
            f"{path.name} cannot be read as OpenQASM: {error or 'its syntax is wrong'}"
        ) from None
    standard = circuit.copy_empty_like()
    for item in circuit.data:
        standard.append(
            item if item.is_standard_gate() else item.replace(operation=_standard(item.operation))
        )
    return standard


def _version_2(text: str) -> QuantumCircuit:
    gates = [_STANDARD[name] for name in _BEYOND_QELIB]
    more = [
        qasm2.CustomInstruction(gate.name, len(gate.params), gate.num_qubits, gate.base_class, builtin=True)
        for gate in gates
    ]
    known = [*qasm2.LEGACY_CUSTOM_INSTRUCTIONS, *more]
    own = set(re.findall(r"\bgate\s+(\w+)", text))
    return qasm2.loads(
        text, include_path=(), custom_instructions=[gate for gate in known if gate.name not in own]
    )


def _standard(gate: Gate) -> Gate:
    """A file spells out gates such as rzz in CX gates. Their angle is the coefficient, so put them back."""
    known = _STANDARD.get(re.sub(r"_[0-9]+$", "", gate.name))
    if not isinstance(known, Gate) or not isinstance(gate, Gate) or gate.is_parameterized():
        return gate
    if (known.num_qubits, len(known.params)) != (gate.num_qubits, len(gate.params)):
        return gate
    candidate: Gate = known.base_class(*gate.params)
    return candidate if gate.definition is not None and Operator(candidate).equiv(Operator(gate)) else gate
