"""Hold the size tables of docs/reference/limits.md to the package. Every number is read from the page."""

import re
from itertools import combinations, islice
from pathlib import Path
from pkgutil import resolve_name

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from qiskit_hamlearn import (
    AerMPSSampler,
    Dissipator,
    GibbsStates,
    HamiltonianLearner,
    Model,
    ProtocolOptions,
    Record,
    Signal,
    TrotterEvolution,
    models,
    read_hamiltonian,
)

PAGE = Path(__file__).parents[1] / "docs" / "reference" / "limits.md"
POWERS = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")
NUMBER = re.compile(r"(?:(\d)·)?10([⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+)|(\d[\d,]*(?:\.\d+)?)( [GM]iB)?")
UNITS = {"": 1, " MiB": 2**20, " GiB": 2**30}


def numbers(text):
    """Return the numbers in a row's cells, with sizes in bytes."""
    found = []
    for factor, power, digits, unit in NUMBER.findall(text):
        value = float(f"{factor or 1}e{power.translate(POWERS)}" if power else digits.replace(",", ""))
        value *= UNITS[unit]
        found.append(int(value) if value.is_integer() and value <= 1e18 else value)
    return found


ROWS = {
    what: found
    for what, cells in re.findall(r"^\| (.+?) \|(.+)$", PAGE.read_text(encoding="utf-8"), re.MULTILINE)
    if (found := numbers(cells))
}

X = Model(["X"], bound=1)
PUB = TrotterEvolution(SparsePauliOp("X", 0.5)), X
HEADER, ROW = "time,prep,basis,outcome,count,notes\n", "1,0,Z,0,5,"


def pairs(count):
    """Return so many distinct terms, with fewer than 500 on each qubit."""
    terms = (f"{p}{a} {p}{b}" for a, b in combinations(range(240), 2) for p in "XY")
    return list(islice(terms, count))


# For each row, a function that gives the public API an input of that size.
CALLS = {
    "qubits": lambda n: Model(["Z0"], bound=1, num_qubits=n),
    "terms or dissipators": lambda n: Model(pairs(n), bound=1, num_qubits=240),
    "qubits in one term": lambda n: Model(["X" * n], bound=1),
    "terms on one qubit": lambda n: Model([f"Z0 Z{k + 1}" for k in range(n)], bound=1, num_qubits=n + 1),
    "qubits in one jump operator": lambda n: Dissipator.pauli("X" * n, range(n), bound=1),
    "qubits in a Hamiltonian's matrix": lambda n: Model(np.diag([1.0, -1.0] * 2 ** (n - 1)), bound=1),
    "shots for `plan`": lambda n: HamiltonianLearner(AerMPSSampler(), seed=1).plan(PUB, shots=n),
    "`num_nodes`": lambda n: ProtocolOptions(num_nodes=n),
    "qubits in one unknown term": lambda n: models.unknown(6, bound=1, weight=n),
    "signals or knots": lambda n: Model(["Z"], bound=1, signals=[Signal(f"s{k}", X) for k in range(n)]),
    "values in one sweep": lambda n: Signal("s", X, values=np.arange(n)),
    "samples in one waveform": lambda n: Signal("s", X, shape=(np.arange(n), np.ones(n))),
}

# For each row, a function from a size to the text of a table and of a Hamiltonian file, and the refusal.
TEXTS = {
    "lines above the header": (
        lambda n: ["a title\n" * n + text for text in (HEADER + ROW, "name,term,coeff\nfirst,X,1")],
        "but the limit is {0:,}|At most {0:,} lines",
    ),
    "characters in a line, including its end": (
        lambda n: ["#" * (n - 1) + "\n" + text for text in (HEADER + ROW, "term,coeff\nX,1")],
        "is longer than {:,} characters",
    ),
    "characters in a cell": (
        lambda n: [text + "a" * n for text in (HEADER + ROW, "term,coeff,notes\nX,1,")],
        "a cell is longer than {:,} characters, the limit. Shorten it.$",
    ),
}

# Input at these limits would be slow or large. Each row names one constant for each of its numbers.
THERMAL = 'qubits in one term for thermal states, except with `"guaranteed"`'
CONSTANTS = {
    THERMAL: ["predictors.thermal.clusters:MAX_CLUSTER_QUBITS"],
    "qubits for `to_qutip`": ["exports.lindblad:MAX_QUTIP_QUBITS"],
    "shots in one PUB, unless you raise `max_shots`": ["primitive.inputs:MAX_SHOTS"],
    "shots for `Plan.record`": ["records.brought:MAX_SHOTS"],
    "circuits times qubits, for slope methods and thermal states": ["experiment.settings:MAX_CELLS"],
    "rotations in one Trotter circuit": ["evolutions.trotter:MAX_ROTATIONS"],
    "gates after unrolling a circuit's loops": ["evolutions.unboxing:MAX_OPENED"],
    "one circuit on IBM's service": [
        "execution.prices:MAX_TWO_QUBIT_GATES",
        "execution.prices:MAX_INSTRUCTIONS",
    ],
    "runs in one fit": ["records.several:MAX_RUNS"],
    "candidates for unknown terms": ["model.limits:MAX_CANDIDATES", "model.limits:MAX_GRAPH_CANDIDATES"],
    "time steps to integrate all waveforms": ["predictors.slicing:MAX_SLICES"],
    "instructions in `plan.circuits`": ["execution.handover:MAX_INSTRUCTIONS"],
    "programs from `to_openqasm`": ["exports.qasm:MAX_PROGRAMS", "exports.qasm:MAX_BYTES"],
    "a circuit file for `hamlearn layers`": ["cli.layers:MAX_CIRCUIT_BYTES"],
    "a file for `--layer` or `--positions`": ["cli.layers:MAX_BYTES"],
    "a `result.json` for `hamlearn compare`": ["cli.compare:_MAX_RESULT_BYTES"],
    "size of text, also after unpacking": [
        "records.text.sheet:MAX_BYTES",
        "records.hamiltonians.headless:MAX_BYTES",
    ],
    "size of JSON or an unpacked workbook": [
        "records.tables.sources:MAX_JSON_BYTES",
        "records.tables.sources:MAX_WORKBOOK_BYTES",
    ],
    "rows, or values in a wide table": [
        "records.text.sheet:MAX_ROWS",
        "records.hamiltonians.headless:MAX_ROWS",
    ],
    "settings times qubits": ["records.tables.read:MAX_CELLS"],
    "shots given as counts": ["records.formats.table:MAX_SHOTS", "records.formats.table:MAX_PACKED_BYTES"],
}
BOUND, OUTCOMES = "a coefficient's bound", "one record's outcomes, at eight qubits per byte"
RATE = "a rate's bound"


def constant(name):
    return resolve_name(f"qiskit_hamlearn.{name}")


def test_every_row_of_the_page_is_checked():
    assert sorted(ROWS) == sorted([*CALLS, *TEXTS, *CONSTANTS, BOUND, OUTCOMES, RATE])


@pytest.mark.parametrize(
    ("what", "call"),
    [*CALLS.items(), ("signals or knots", lambda n: models.time_dependent(X, knots=range(n)))],
)
def test_input_at_the_limit_is_taken_and_one_more_is_refused(what, call):
    (limit,) = ROWS[what]
    call(limit)
    with pytest.raises(ValueError, match=rf"(limit is|weight of|from 1 to) ({limit:,}|10¹⁸)"):
        call(limit + 1)


@pytest.mark.parametrize("what", TEXTS)
@pytest.mark.parametrize(
    ("column", "read"), [(0, Record.load), (1, read_hamiltonian)], ids=["table", "hamiltonian"]
)
def test_a_file_at_the_limit_is_read_and_one_past_it_is_refused(what, column, read, tmp_path):
    (texts, refusal), limit, path = TEXTS[what], ROWS[what][column], tmp_path / "file.csv"
    path.write_text(texts(limit)[column], newline="")
    read(path)
    path.write_text(texts(limit + 1)[column], newline="")
    with pytest.raises(ValueError, match=refusal.format(limit)):
        read(path)


def test_a_workbook_with_too_many_titles_is_refused(tmp_path):
    book, limit = pytest.importorskip("openpyxl").Workbook(), ROWS["lines above the header"][0]
    for line in ["a title"] * (limit + 1) + [HEADER.strip(), ROW]:
        book.active.append(line.split(","))
    book.save(path := tmp_path / "file.xlsx")
    with pytest.raises(ValueError, match=f"but the limit is {limit:,}"):
        Record.load(path)
    book.active.delete_rows(1)
    book.save(path)
    Record.load(path)


@pytest.mark.parametrize("what", CONSTANTS)
def test_the_page_gives_the_constant(what):
    assert ROWS[what] == [constant(name) for name in CONSTANTS[what]]


def test_positions_have_the_limit_of_a_layer():
    assert ROWS["a file for `--layer` or `--positions`"] == [constant("records.positions:MAX_BYTES")]


@pytest.mark.parametrize(("end", "factor"), [(0, 0.99), (1, 1.01)])
def test_a_bound_may_lie_at_either_end_of_its_range_but_not_beyond(end, factor):
    Model(["X"], bound=ROWS[BOUND][end])
    with pytest.raises(ValueError, match="outside the limits"):
        Model(["X"], bound=factor * ROWS[BOUND][end])


def test_outcomes_that_would_not_fit_in_a_record_are_refused():
    (size,) = ROWS[OUTCOMES]
    check, method = constant("primitive.inputs:check_shot_limit"), None  # `run` would take the shots.
    check(int(size) // 2, 10**18, method, 9)
    with pytest.raises(ValueError, match=f"at most {int(size) // 2:,} shots of 9 qubits, "):
        check(int(size) // 2 + 1, 10**18, method, 9)
    with pytest.raises(ValueError, match=f"{int(size):,} shots of 1 qubit, which fill {size / 2**30:g} GiB"):
        check(int(size) + 1, 10**18, method, 1)


@pytest.mark.filterwarnings("error")
def test_a_rate_can_be_planned_for_up_to_the_limit_of_its_bound():
    (limit,) = ROWS[RATE]
    model = Model(["X"], bound=1, dissipators=[Dissipator.relaxation(0, bound=limit)])
    assert np.isfinite(HamiltonianLearner(AerMPSSampler()).plan((PUB[0], model)).expected_error)
    with pytest.raises(ValueError, match=re.escape(f"exceeds the limit of {limit:g}")):
        Dissipator.relaxation(0, bound=1.01 * limit)


def test_a_hamiltonian_in_json_may_have_more_rows_than_one_in_text(tmp_path, monkeypatch):
    monkeypatch.setattr("qiskit_hamlearn.records.hamiltonians.read.MAX_ROWS", 2)
    (tmp_path / "terms.csv").write_text("term,coeff\nX,1\nY,1\nZ,1")
    (tmp_path / "terms.json").write_text('{"X": 1, "Y": 1, "Z": 1}')
    assert len(read_hamiltonian(tmp_path / "terms.json")) == 3
    with pytest.raises(ValueError, match="over 2 rows"):
        read_hamiltonian(tmp_path / "terms.csv")


def test_a_hamiltonian_that_needs_no_header_may_have_more_titles(tmp_path):
    path = tmp_path / "terms.csv"
    path.write_text("a title\n" * (ROWS["lines above the header"][1] + 1) + "term,coeff\nX,1")
    assert read_hamiltonian(path) == SparsePauliOp("X")


def test_only_the_guaranteed_method_takes_a_heavier_term_of_a_thermal_state():
    weight = ROWS[THERMAL][0] + 1
    pub = GibbsStates(lambda _: QuantumCircuit(weight)), Model(["Z" * weight], bound=1)
    HamiltonianLearner(method="guaranteed").plan(pub, precision=0.3)
    for method in ("fit", "chebyshev"):
        with pytest.raises(ValueError, match=f"acts on {weight} qubits"):
            HamiltonianLearner(method=method).plan(pub)
