import contextlib

import pytest
import typer
from hypothesis import given
from hypothesis import strategies as st

from qiskit_hamlearn.cli.hidden import round_up
from qiskit_hamlearn.cli.options import parse_count, parse_positive, parse_qubits, parse_readout


@given(st.integers(1, 10**18), st.sampled_from(["{}", "{:_}", "{:,}", "{}.0", "{}e0"]))
def test_counts_keep_every_digit(count, form):
    assert parse_count(form.format(count)) == count


@pytest.mark.parametrize(
    "text", ["0", "-5", "1.5", "nan", "inf", "1e999999999", "10,00", "0,100", "", "many"]
)
def test_what_is_no_count(text):
    with pytest.raises(typer.BadParameter):
        parse_count(text)


@given(st.text("0123456789-,:.e _naif", max_size=12))
def test_any_text_is_read_or_refused(text):
    with contextlib.suppress(typer.BadParameter):
        assert parse_count(text) >= 1
    with contextlib.suppress(typer.BadParameter):
        assert parse_positive(text) > 0
    with contextlib.suppress(ValueError):
        low, high = parse_readout(text)
        assert 0 <= low <= high < 0.5
    with contextlib.suppress(ValueError):
        qubits = parse_qubits(text, 20)
        assert 0 < len(qubits) == len(set(qubits) & set(range(20)))


def test_qubits_keep_their_order():
    assert parse_qubits("7, 0 - 2,4", 8) == [7, 0, 1, 2, 4]


@given(st.floats(1e-12, 1e12))
def test_the_default_bound_is_round_and_holds(value):
    bound = round_up(value)
    assert value <= bound <= 2.5 * value
    assert f"{bound:.3e}"[:5] in ("1.000", "2.000", "5.000")
