import math

import pytest
from qiskit.quantum_info import Statevector

from qiskit_hamlearn import Model, models
from qiskit_hamlearn.report.chip import chip_of
from qiskit_hamlearn.report.summary import summary


def test_frequencies_are_differences_of_energy_levels(idle, backend):
    def khz(state):
        return Statevector.from_label(state).expectation_value(idle.hamiltonian).real / (2e3 * math.pi)

    chip = chip_of(idle, backend)
    assert chip.zz[81, 82].learned == pytest.approx(khz("0110") - khz("0100") - khz("0010") + khz("0000"))
    assert chip.zz[81, 82].calibrated == pytest.approx(models.calibration(backend).zz[81, 82] / 1e3)
    assert chip.detuning[81].learned == pytest.approx(khz("0010") - khz("0000"))
    assert chip.detuning[81].std == pytest.approx(2 * math.sqrt(2e4 - 2 * 8750) / (2e3 * math.pi))


def test_lifetimes_and_readout(idle, backend):
    chip = chip_of(idle, backend)
    assert chip.t1[83][:2] == pytest.approx((250, 6.25))
    assert chip.t2[83].learned == pytest.approx(200)
    assert chip.readout[83].learned == pytest.approx(2)
    assert chip.fit[81].learned == 1.7


def test_what_is_not_known_gets_no_number(idle, backend):
    chip = chip_of(idle, backend)
    assert all(math.isnan(v.learned) for v in (chip.zz[82, 83], chip.detuning[82], chip.t1[82]))
    assert list(chip.dead) == [84]
    text = summary(idle, true=None, seed=None, backend=backend)
    assert "81–82" in text
    assert "nan" not in text
    assert "dead: 84" in text


def test_a_result_of_another_kind_is_refused(make_result, backend):
    model = Model(["ZZ"], bound=1)
    with pytest.raises(ValueError, match="in seconds"):
        chip_of(make_result(model, [1], [1]), backend)
    with pytest.raises(ValueError, match="qubit 150"):
        chip_of(make_result(model, [1], [1], unit="s", layout=(0, 150)), backend)
