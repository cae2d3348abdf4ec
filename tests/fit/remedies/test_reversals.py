"""Tables whose qubits are listed from the wrong end are named so, and sound tables are not."""

from dataclasses import replace

import numpy as np
import pytest

from qiskit_hamlearn import Model, analyze, models
from qiskit_hamlearn.fit.remedies.reversals import reversals, with_bits
from tests.fit.search.tables import simulated_table

TIMES = np.linspace(0, 1.5, 7)


def table_of(model, parameters, prep, bases, *, mirrored, shots=1000):
    terms = [term[::-1] if mirrored else term for term in model.terms]
    coeffs = model.parameters.matrix @ np.array(parameters)
    return simulated_table(
        terms, coeffs, TIMES, [prep[::-1] if mirrored else prep], bases, seed=1, shots=shots
    )


def as_means(record):
    supports = range(record.num_qubits)
    settings = record.settings[np.repeat(np.arange(len(record.settings)), len(supports))]
    bases = settings.bases * np.tile(np.eye(len(supports), dtype=np.uint8), (len(record.settings), 1))
    means = record.parities([[support] for support in supports]).ravel()
    return replace(record, settings=replace(settings, bases=bases), bits=None, means=means)


def is_named(record, model):
    return any("reversed" in warning for warning in analyze(record, model).warnings)


ATOMS = models.rydberg([0, 1, 2.25], c6=4, bound=4, uniform=True)
CASES = {
    "atoms": (ATOMS, [3, 1, *ATOMS.parameters.nominal[2:]], "000"),
    "ions with a slight misfit": (
        models.long_range_xy([0, 1, 2.05], bound=2, exponent=1, fields=""),
        [1.5],
        "010",
    ),
    "six ions": (models.long_range_xy([0, 1, 2, 3, 4, 6], bound=2, exponent=1.5, fields=""), [1.2], "001000"),
    "nominal values": (Model(["IX", "XI"], nominal=[0.5, 1.2], bound=0.2), [0.55, 1.1], "00"),
}


@pytest.mark.parametrize("mirrored", [True, False])
@pytest.mark.parametrize("case", CASES)
def test_a_mirrored_table_is_named_and_a_sound_one_is_not(case, mirrored):
    model, parameters, prep = CASES[case]
    record = table_of(model, parameters, prep, ["Z" * len(prep)], mirrored=mirrored, shots=8000)
    assert is_named(as_means(record) if case == "atoms" else record, model) == mirrored


def test_reversed_outcomes_are_named_under_a_model_that_is_its_own_mirror_image():
    model = models.long_range_xy(3, bound=2, exponent=1, fields="")
    record = table_of(model, [1.5], "001", ["ZZZ"], mirrored=False)
    assert len(list(reversals(record, model))) == 1
    assert is_named(with_bits(record, lambda _, bits: bits[:, ::-1]), model)


def test_a_misfit_of_another_cause_is_not_blamed_on_the_order():
    model, parameters, prep = CASES["ions with a slight misfit"]
    steeper = models.long_range_xy([0, 1, 2.2], bound=2, exponent=1, fields="")
    result = analyze(table_of(steeper, parameters, prep, ["ZZZ"], mirrored=False, shots=8000), model)
    assert result.data.reduced_chi2 > 2
    assert not any("reversed" in warning for warning in result.warnings)


@pytest.mark.parametrize("prep", ["11", "00"])
def test_atoms_that_all_start_in_1_get_a_note_on_brakets_convention(prep):
    model = models.rydberg([0, 1], c6=2, bound=4, uniform=True)
    warnings = analyze(table_of(model, [3, 0.5, 2], prep, ["ZZ"], mirrored=False), model).warnings
    assert any("Braket" in warning for warning in warnings) == (prep == "11")
