"""The sweep's own verdicts, and a few of its runs."""

from dataclasses import replace

import pytest

from benchmarks.sweep import running
from benchmarks.sweep.choices import Case
from benchmarks.sweep.scenarios import SCENARIOS, draw
from qiskit_hamlearn import AerMPSSampler, Model, TrotterEvolution

CASE = Case(
    TrotterEvolution({"X": 0.5}), Model(["X"], bound=1), [0.5], AerMPSSampler(seed=1), {"shots": 4000}
)


def broken(time):
    return int("no circuit")


@pytest.mark.parametrize(
    ("changes", "verdict"),
    [
        ({}, running.RIGHT),
        ({"true": [0.6]}, running.SILENT),
        ({"model": Model(["X"], bound=0.3)}, running.ALARM),
        ({"amount": {"shots": 10}}, running.REFUSED),
        ({"evolution": broken}, running.CRASH),
    ],
)
def test_each_verdict_can_come_out(changes, verdict):
    assert running.judge(replace(CASE, **changes), 1, faulty=False)[0] == verdict


def test_the_seeds_draw_every_scenario_and_a_third_have_a_fault():
    made = [draw(seed)[0].made for seed in range(150)]
    assert {choices["scenario"] for choices in made} == {scenario.__name__ for scenario in SCENARIOS}
    assert 35 < sum(choices["fault"] is not None for choices in made) < 65


def test_a_few_runs_neither_crash_nor_mislead(capsys):
    assert running.main(range(2, 8))
    assert "runs: 6;" in capsys.readouterr().out
