"""Drives whose amplitude or detuning follows a signal, on transmons and in OpenPulse."""

import re

import numpy as np
import openpulse
import pytest

from qiskit_hamlearn import (
    Drive,
    HamiltonianLearner,
    Model,
    PulseEvolution,
    Signal,
    TransmonSampler,
    to_openqasm,
)
from tests.signal_oracle import operator, pulls

STRENGTH, DT = 4e6, 1e-9  # So weak a drive leaves the third level alone, and H is linear in the amplitude.
RABI = np.pi * STRENGTH
SHAPE = [0, 200e-9, 512e-9], [0.2, 0.9, -0.4]
CHIRP = [0, 512e-9], [-2e6, 3e6]


def learner():
    return HamiltonianLearner(TransmonSampler([5e9], drive_strengths=STRENGTH, seed=1), seed=1)


def amplitude(**kind):
    pulse = PulseEvolution(Drive(0, "amp", phase=0.5), dt=DT, rise=16e-9, max_time=512e-9)
    model = Model(["Z"], bound=1e6, signals=[Signal("amp", Model(["X", "Y"], bound=1.5 * RABI), **kind)])
    return pulse, model, {"": operator(Z=0.0), "amp": operator(X=RABI * np.cos(0.5), Y=RABI * np.sin(0.5))}


def detuning(**kind):
    pulse = PulseEvolution(Drive(0, 0.5, detuning="shift"), dt=DT, rise=0, max_time=512e-9)
    model = Model(["X", "Z"], bound=1e7, signals=[Signal("shift", Model(["Z"], bound=4), **kind)])
    return pulse, model, {"": operator(X=RABI / 2), "shift": operator(Z=np.pi)}


@pytest.mark.parametrize(
    ("pulse", "model", "true"),
    [
        amplitude(values=[0.2, 0.5, 0.8]),
        amplitude(shape=SHAPE),
        detuning(values=[-2e6, 0, 2e6]),
        detuning(shape=CHIRP),
    ],
    ids=["swept amplitude", "sampled amplitude", "swept detuning", "sampled detuning"],
)
def test_a_drive_follows_its_signal(pulse, model, true):
    result = learner().run([(pulse, model)], shots=10_000).result()[0]
    (own,) = result.signals.values()
    assert np.abs(pulls(result, true)).max() < 4.5 and result.data.p_value > 1e-4
    assert own.stds.max() < 0.03 * np.abs(own.coeffs).max()


def test_a_signal_past_full_scale_is_refused():
    with pytest.raises(ValueError, match=r"full scale, from -1 to 1\. Got -?1\.2"):
        learner().plan(amplitude(values=[0.5, 1.2])[:2])
    with pytest.raises(ValueError, match="follows the signal 'amp', but the model has none"):
        learner().plan((amplitude(values=[1])[0], Model(["X"], bound=RABI)))


def test_a_drives_own_samples_end_its_times():
    assert PulseEvolution(Drive(0, ([0, 100e-9], [0, 1])), dt=DT).max_time == pytest.approx(96e-9)


def test_openpulse_has_each_settings_value():
    plan = learner().plan(amplitude(values=[0.2, 0.8])[:2], shots=2000)
    for program, sequence in zip(to_openqasm(plan), plan.settings.sequences, strict=True):
        assert re.findall(r"gaussian_square\((0\.\d)", program) == [
            str(value) for _, value in sequence.signals
        ]


@pytest.mark.parametrize(
    "case", [amplitude(shape=SHAPE), detuning(shape=CHIRP)], ids=["amplitude", "detuning"]
)
def test_openpulse_plays_the_samples(case):
    plan = learner().plan(case[:2], shots=2000)
    program = to_openqasm(plan)[int(plan.settings.times.argmax())]
    openpulse.parse(program)
    listed = re.search(r"waveform samples0 = \{(.*)\}", program)[1].replace(" ", "").replace("im", "j")
    samples, times = np.array([complex(each) for each in listed.split(",")]), (np.arange(512) + 0.5) * DT
    if "amp" in case[2]:
        np.testing.assert_allclose(samples[16:-16], np.interp(times, *SHAPE), atol=1e-8)
        assert abs(samples[0]) < 0.02 and abs(samples[-1]) < 0.02
    else:
        np.testing.assert_allclose(samples, 0.5 * np.exp(1j * np.pi * 5e6 / 512e-9 * times**2), atol=1e-8)
        assert float(re.search(r"shift_phase\(q0_frame, (.*)\)", program)[1]) == pytest.approx(np.pi * 0.512)


@pytest.mark.parametrize(("rise", "warned"), [(16e-9, False), (96e-9, True)])
def test_a_detuning_that_rotates_far_during_the_edges_is_warned_of(rise, warned):
    pulse = PulseEvolution(Drive(0, 0.5, detuning="shift"), dt=DT, rise=rise, max_time=512e-9)
    result = learner().run([(pulse, detuning(values=[-1e7, 0, 1e7])[1])], shots=10_000).result()[0]
    assert ("long_edges" in [finding.code for finding in result.findings]) == warned
    assert warned or result.signals["shift"].coeffs[0] == pytest.approx(np.pi, abs=0.04)
