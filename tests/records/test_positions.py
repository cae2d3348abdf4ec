import pytest

from qiskit_hamlearn.records.positions import read_positions


def read(folder, text):
    (folder / "atoms.csv").write_text(text, encoding="utf-8")
    return read_positions(folder / "atoms.csv")


@pytest.mark.parametrize(
    "text",
    [
        "x_um,y_um\n0,1\n6.5,2\n",
        "y (µm);x [um]\n-;-\n1;0\n2;6,5\n",
        "x (um) y (um)\n0 1\n6.5 2\n",
        "atom,x,y,unit\n2,6.5,2,um\n1,0,1,µm\n",
        "qubit,x,y\nq0,0,1\nq1,6.5,2\n",
    ],
)
@pytest.mark.filterwarnings("error")
def test_positions_as_people_save_them(tmp_path, text):
    assert read(tmp_path, text) == [[0, 1], [6.5, 2]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x_um,y_nm\n0,1\n", "nm and um"),
        ("x,unit\n0,um\n1,mm\n", "mm and um"),
        ("atom,x\n0,0\n0,1\n", "line 3.*has a row already"),
    ],
)
def test_ambiguous_positions_are_refused(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, text)


def test_a_column_that_was_not_used_is_named(tmp_path):
    with pytest.warns(UserWarning, match="'filled'"):
        read(tmp_path, "x,filled\n0,1\n5,0\n")


@pytest.mark.parametrize("sites", [("1", "-1"), ("(0, 2)", "(0, 1)"), ("(1, 0)", "(0, 0)")])
def test_places_on_a_lattice_leave_the_rows_in_their_order(tmp_path, sites):
    (tmp_path / "p.csv").write_text(f"site;x\n{sites[0]};5\n{sites[1]};0\n")
    assert read_positions(tmp_path / "p.csv") == [[5], [0]]
