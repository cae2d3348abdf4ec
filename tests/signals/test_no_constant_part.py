"""A model that has nothing but signals."""

import json

import numpy as np
import pytest
from matplotlib import pyplot

from qiskit_hamlearn import Model, Signal, plots
from tests.signal_oracle import black_box, operator
from tests.signals.test_learning import DRIVE, VALUES, assert_right, learn
from tests.signals.test_tables import command

STRAY = operator(ZZ=0.1)


@pytest.fixture(scope="module")
def result():
    model = Model([], bound=1, signals=[Signal("amp", Model(DRIVE, bound=3), values=VALUES)])
    return learn(black_box(STRAY, amp=DRIVE), model, shots=20_000)


def test_a_missing_term_can_be_added(result):
    assert result.missing_terms == ["ZZ"]
    assert_right(result.refit(), {"": STRAY, "amp": DRIVE})


@pytest.mark.parametrize("flags", [["--refit"], ["--terms", "ZZ", "--dissipation"]])
def test_the_command_adds_terms_and_decay(result, flags, tmp_path):
    result.record.save(tmp_path / "run.npz")
    found = json.loads(command(tmp_path / "run.npz", "--json", *flags))
    np.testing.assert_allclose(found["coeffs"], [0.1], atol=0.02)


def test_plots_draw_or_name_the_one_that_does(result):
    assert np.isfinite(plots.rounds(result).lines[0].get_ydata()).all()
    for plot in (plots.coefficients, lambda own: plots.learned_against_true(own, STRAY)):
        with pytest.raises(ValueError, match="coefficients_in_time"):
            plot(result)
    pyplot.close("all")
