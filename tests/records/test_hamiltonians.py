import json

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.quantum_info import SparsePauliOp

from qiskit_hamlearn import Model, read_hamiltonian, read_terms

EXPECTED = [("IZY", 0.5), ("XII", -1.25)]


def saved(folder, content, encoding="utf-8"):
    path = folder / "h.txt"
    path.write_bytes(content.encode(encoding))
    return path


@pytest.mark.parametrize(
    "content",
    [
        "term,coeff\nIZY,0.5\nXII,-1.25\n",
        "IZY,0.5\nXII,-1.25",
        "IZY   0.5\r\n  XII\t-1.25\r\n",
        "IZY 0,5\nXII -1,25\n",
        "0.5 izy\n-1.25 xii\n",
        "My chain\n\n# by hand\nIZY;0,5\n;\nXII;−1,25\n",
        "Operator,Strength\nIZY,(0.5+0j)\nXII,(-1.25+0j)\n",
        "sep=;\nStd;Coefficient (rad/µs);Pauli;true\n0,1;0,5;IZY;7\n0,1;-1,25;XII;7\n",
        ",term,coeff\n0,IZY,5e-1\n1,XII,-1.25\n",
        "```\nIZY,0.5,\nXII,-1.25,\n```\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_files_as_people_save_them(tmp_path, content, encoding):
    path = saved(tmp_path, content, encoding)
    assert read_hamiltonian(path).to_list() == EXPECTED
    assert read_terms(path) == ["IZY", "XII"]


@pytest.mark.parametrize(
    "content",
    [
        "IZY\nXII\n",
        "IZY, XII",
        "Terms of my chain\nizy xii\n",
        "term\nIZY\nXII",
        '["IZY", "XII"]',
        "term,coeff,std\nIZY,0.5,0.1\nXII,,inf\n",
    ],
)
def test_terms_need_no_coefficients(tmp_path, content):
    assert read_terms(saved(tmp_path, content)) == ["IZY", "XII"]


@given(
    terms=st.dictionaries(st.text("IXYZ", min_size=3, max_size=3), st.floats(-1e9, 1e9), min_size=1),
    separator=st.sampled_from(",;\t "),
    header=st.booleans(),
)
def test_any_hamiltonian_reads_back(tmp_path_factory, terms, separator, header):
    rows = [("term", "coeff")] * header + [(label, f"{value:.17e}") for label, value in terms.items()]
    path = saved(tmp_path_factory.mktemp("h"), "\n".join(map(separator.join, rows)))
    assert read_hamiltonian(path).to_list() == list(terms.items())


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("IQY,0.5\nXII,1\n", r"line 1, column 1 \(term\): 'IQY'"),
        ("IZY,n/a\nXII,1\n", r"line 1, column 2 \(coeff\): 'n/a'"),
        ("IZY\nXII,1\n", "line 1, column 2"),
        ("term,coeff\nIQY,\nXII,1\n", "line 2, column 1"),
        ("IZY,0,5\nXII,1\n", "line 1 has 3 cells"),
        ("IZY,1\nXII,0.5+2j\n", "line 2.*not a real number"),
        ("IZY,1\nXI,1\nZZZ,1\n", "line 2.*spans 2 qubits"),
        ("IZY,1\nXII,1\nizy,2\n", "line 3.*on line 1 already"),
        ("term,coeff (MHz)\nIZY,1\n", "2π"),
        ("IZY\nXII\n", "no terms with coefficients"),
        ("", "no terms with coefficients"),
    ],
)
def test_a_damaged_hamiltonian_is_named(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        read_hamiltonian(saved(tmp_path, content))


@pytest.mark.parametrize(
    ("content", "message"),
    [("IQY\nXII\n", "line 1, column 1"), ("IZY,XII,X1I", "line 1, column 3"), ("term\nIQQ\nXII", "line 2")],
)
def test_a_damaged_term_is_not_skipped_as_a_title(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        read_terms(saved(tmp_path, content))


SPARSE = [("ZX", [0, 2], 0.5), ("XYZ", [3, 0, 1], -1.25), ("Y", [1], 2.0)]


@pytest.mark.parametrize(
    "content",
    [
        'op,sites,J\nZX,"[0, 2]",0.5\nXYZ,"[3, 0, 1]",-1.25\nY,[1],2\n',
        "Indices;Pauli;Value\n(0, 2);ZX;0,5\n(3, 0, 1);XYZ;-1,25\n(1,);Y;2\n",
        "term,qubit,coeff\nZX,q0-q2,0.5\nXYZ,q3-q0-q1,-1.25\nY,q1,2\n",
        "pauli,i,j,k,J\nZX,0,2,,0.5\nXYZ,3.0,0.0,1.0,-1.25\nY,1,-,-,2\n",
        "pauli,qubit_1,qubit_2,qubit_3,coeff\nZX,0,2,,0.5\nXYZ,3,0,1,-1.25\nY,1,,,2\n",
        "pauli,idx,coeff\nZX,0 2,0.5\nXYZ,3 0 1,-1.25\nY,1,2\n",
        "pauli,target,control,coeff\nZX,2,0,0.5\nXYZ,0 1,3,-1.25\nY,1,,2\n",
        "Y,1,2\nZX,0 2,0.5\nXYZ,3 0 1,-1.25\n",
        "term,qubits,coeff\nIXIZ,0 2,0.5\nXIZY,0 1 3,-1.25\nIIYI,1,2\n",
        "term,qubits,coeff\nZ0 X2,0 2,0.5\nX3 Y0 Z1,0 1 3,-1.25\nY1,1,2\n",
        "term,qubits,coeff,imag\nZX,[np.int64(0) 2],np.float64(0.5),0\nXYZ,3 0 1,-1.25,0.0\nY,1,2,\n",
        pd.DataFrame(SPARSE).to_csv(),
        pd.DataFrame(SPARSE, columns=["pauli", "qubits", "coeff"]).to_json(orient="records"),
        json.dumps(SPARSE),
        json.dumps({"IXIZ": 0.5, "XIZY": -1.25, "IIYI": 2}),
        json.dumps({"unit": "rad/us", "terms": SPARSE}),
        "term,coeff_rad_per_us\nIXIZ,0.5\nXIZY,-1.25\nIIYI,2\n",
        "term coeff (1/us)\nIXIZ 0.5\nXIZY -1.25\nIIYI 2\n",
        "A transmon at 5 GHz\nIXIZ,0.5 rad/us\nXIZY,-1.25 rad/µs\nIIYI,2\n",
        "# converted from MHz\nterm,coeff,unit\nIXIZ,0.5,rad/s\nXIZY,-1.25,1/s\nIIYI,2,-\n",
        "term,coeff,std,unit,over_2pi_kHz\nIXIZ,0.5,1,rad/s,7\nXIZY,-1.25,1,rad/s,7\nIIYI,2,1,rad/s,7\n",
    ],
    ids=range(21),
)
@pytest.mark.filterwarnings("error")
def test_qubits_and_angular_units_in_any_spelling(tmp_path, content):
    expected = SparsePauliOp.from_sparse_list(SPARSE, 4)
    path = saved(tmp_path, content)
    assert dict(read_hamiltonian(path).to_list()) == dict(expected.to_list())
    assert set(Model(read_terms(path), num_qubits=4, bound=1).terms) == set(expected.paulis.to_labels())


@pytest.mark.parametrize(
    "content",
    [
        "# Parent Hamiltonian of the GHZ state\nIZZ,0.5\nXII,2\n",
        "# A chain that starts in GHZ states\nIZZ,0.5\nXII,2\n",
        "# fields: hx = 2, hz = 0, ev = -2.1\nterm,coeff\nIZZ,0.5\nXII,2\n",
        "name,term,coeff\nhz,IZZ,0.5\nhx,XII,2\n",
        "term,coeff (hbar=1)\nIZZ,0.5\nXII,2\n",
        "term,coeff,imag\nIZZ,0.5,-1.2e-17\nXII,2,0\n",
        "term,coeff,phase\nIZZ,0.5,ferromagnetic\nXII,2,ferromagnetic\n",
        "i,term,coeff\n0,IZZ,0.5\n1,XII,2\n",
        "index,term,coeff\nJ1,IZZ,0.5\nh,XII,2\n",
        "term,coeff,qubits\nIZZ,0.5,3\nXII,2,3\n",
        "term,coeff,support\nIZZ,0.5,2\nXII,2,1\n",
    ],
    ids=range(11),
)
@pytest.mark.filterwarnings("error")
def test_what_only_looks_like_a_unit_or_a_qubit_changes_nothing(tmp_path, content):
    assert read_hamiltonian(saved(tmp_path, content)).to_list() == [("IZZ", 0.5), ("XII", 2)]


@given(st.dictionaries(st.text("IXYZ", min_size=3, max_size=3), st.integers(-9, 9)), st.booleans())
@settings(max_examples=25, derandomize=True, deadline=None)
def test_any_sparse_list_reads_back(tmp_path_factory, terms, workbook):
    operator = SparsePauliOp.from_list((terms | {"XII": 1}).items())
    frame = pd.DataFrame(operator.to_sparse_list(), columns=["pauli", "qubits", "coeff"])
    path = tmp_path_factory.mktemp("h") / "h.xlsx"
    frame.to_excel(path) if workbook else frame.to_csv(path)
    assert read_hamiltonian(path) == operator


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("term,coeff_2pi\nZZ,1\n", "2π"),
        ("term,hz\nZZ,1\n", "2π"),
        ("# UNITS GHZ\nZZ,1\n", "2π"),
        ("# hx and hz, both in MHz\nZZ,1\n", "2π"),
        ("term,qubit\nX,0\nZ,1\n", "no terms with coefficients"),
        ("# values in hz\nZZ,1\n", "2π"),
        ("# COUPLINGS (GHZ)\nZZ,1\n", "2π"),
        ("term,coeff,\nZZ,1,hz\nXX,1,hz\n", "2π"),
        ("term coeff hz\nZZ 1\n", "2π"),
        ("term,coeff,phase\nZZ,1,pi\n", "column 3"),
        ("term,coeff,imag\nZZ,1,1e-3\n", "column 3"),
        ("term,qubit,coeff\nIZ,1,1\nZI,2,1\n", "acts on the qubits"),
        ("term,coeff,\nZZ,1,MHz\n", "2π"),
        ("ZZ,1\n# all in MHz\n", "2π"),
        ("term,coeff (1/cm)\nZZ,1\n", "not an angular frequency"),
        ("term,g_kHz\nZZ,1\n", "2π"),
        ("term,coeff in GHz,std\nZZ,1,0\n", "2π"),
        ("term,coeff/2π\nZZ,1\n", "2π"),
        ("term,g/(2*pi)\nZZ,1\n", "2π"),
        ("term coeff (MHz)\nZZ 1\n", "2π"),
        ("term coeff MHz\nZZ 1\n", "2π"),
        ("term,coeffMHz\nZZ,1\n", "2π"),
        ("term,coeff (MHz)\n-,-\nZZ,1\n", "2π"),
        ("term,coeff\n-,MHz\nZZ,1\n", "2π"),
        ("term,g\n,[MHz]\nZZ,1\n", "2π"),
        ("term,coeff,unit\nZZ,1,rad/us\nXX,1,kHz\n", "2π"),
        ("term,coeff,freq_unit\nZZ,1,kHz\n", "2π"),
        ("ZZ,1 MHz\nXX,2 MHz\n", "2π"),
        ("# All values in megahertz\nterm,coeff\nZZ,1\n", "2π"),
        ('[{"term": "ZZ", "coeff_MHz": 1}]', "2π"),
        ('{"units": "Hz", "terms": {"ZZ": 1}}', "2π"),
        ('{"couplings_MHz": {"ZZ": 1}}', "2π"),
        ('{"paulis": ["ZZ"], "coeffs": [1], "unit": "GHz"}', "2π"),
        ("term,energy (meV)\nZZ,1\n", "not an angular frequency"),
        ("term,g (x 1e-3)\nZZ,1\n", "not an angular frequency"),
        ("term,coeff/pi\nZZ,1\n", "not an angular frequency"),
        ("term,coeff,unit\nZZ,1,rad/us\nXX,1,rad/ns\n", "Use one unit"),
        ("term,coeff (rad/us)\n-,rad/ns\nZZ,1\n", "names another"),
        ("term,coeff,imag\nZZ,1,0\nXX,1,0.5\n", "line 3, column 3"),
        ("sign,term,coeff\n+,ZZ,1\n-,XX,1\n", "line 3, column 1"),
        ("term,-coeff\nZZ,1\n", "'-coeff'"),
        ("term,|J|\nZZ,1\n", r"'\|J\|'"),
        ("term,qubits,coeff\nZZ,01,1\n", "has 2 letters"),
        ("term,qubits,coeff\nZZ,0 -1,1\n", "names no qubit"),
        ("term,qubits,coeff\nZZ,a b,1\n", "not a list of qubits"),
        ("term,qubits,coeff\nIZ,4 5,1\n", "could begin with qubit 4"),
        ("term,qubits,coeff\nIZZ,1 2,1\n", r"acts on the qubits \[0, 1\]"),
        ("term,qubits,coeff\nZX,0 1,1\nXZ,1 0,1\n", "on line 2 already"),
    ],
)
def test_what_changes_a_hamiltonians_meaning_is_refused(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        read_hamiltonian(saved(tmp_path, content))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("term,coeff (run 2)\nZZ,1\n", "'run 2'"),
        ("term,coeff,enabled\nZZ,1,no\n", "column 'enabled'"),
        ("term,coeff (gauss)\nZZ,1\n", "'gauss'"),
    ],
)
def test_what_may_change_its_meaning_is_named(tmp_path, content, message):
    with pytest.warns(UserWarning, match=message):
        assert read_hamiltonian(saved(tmp_path, content)).to_list() == [("ZZ", 1)]


@pytest.mark.parametrize(
    ("content", "terms"),
    [("term,qubits\nZZ,0 1\nX,2\n", ["Z0 Z1", "X2"]), ("pauli site\nX 1\nZ 3\n", ["X1", "Z3"])],
)
def test_qubits_beside_terms_are_no_coefficients(tmp_path, content, terms):
    assert read_terms(saved(tmp_path, content)) == terms


@pytest.mark.parametrize(
    "title",
    ["coeff x 1000", "J×10", "2*coeff", "2J", "1e3 coeff", "log coeff", "ln(J)", "J**2", "ABS(J)", "−J"],
)
def test_a_heading_with_a_factor_or_a_function_is_refused(tmp_path, title):
    (tmp_path / "h.csv").write_text(f"term,{title}\nZZ,0.5\nIX,2\n", encoding="utf-8")
    with pytest.raises(ValueError, match=r"heading|in '"):
        read_hamiltonian(tmp_path / "h.csv")


@pytest.mark.parametrize("title", ["J1", "run 2", "2nd fit", "logged", "max 1", "coeff (1/s)"])
def test_a_number_in_a_heading_need_not_be_a_factor(tmp_path, title):
    (tmp_path / "h.csv").write_text(f"term,{title}\nZZ,0.5\nIX,2\n", encoding="utf-8")
    assert dict(read_hamiltonian(tmp_path / "h.csv").to_list()) == {"ZZ": 0.5, "IX": 2}
