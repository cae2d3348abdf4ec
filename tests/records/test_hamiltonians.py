import pytest
from hypothesis import given
from hypothesis import strategies as st

from qiskit_hamlearn import read_hamiltonian, read_terms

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
