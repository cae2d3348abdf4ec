from dataclasses import replace

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Gate, Parameter
from qiskit.primitives import PrimitiveResult, PubResult, StatevectorSampler
from qiskit_aer.primitives import SamplerV2

from qiskit_hamlearn import HamiltonianLearner, Model, ProtocolOptions
from tests.execution.helpers import HAMILTONIAN, MODEL, PUB, Spy
from tests.oracles import exact_black_box, random_hamiltonian

BOX = PUB[0]


def rotation(*, names="t", measure=False):
    circuit = QuantumCircuit(2)
    circuit.rx(sum(map(Parameter, names), 0.1), 0)
    if measure:
        circuit.measure_all()
    return circuit


@pytest.mark.parametrize(
    ("pubs", "keywords", "error", "message"),
    [
        (PUB, {}, ValueError, r"list of PUBs.*\[\(evolution, model\)\]"),
        (list(PUB), {}, ValueError, "list of PUBs"),
        ((rotation(), MODEL), {}, ValueError, "list of PUBs"),
        (BOX, {}, ValueError, "list of PUBs"),
        ([], {}, ValueError, "no PUB"),
        ([(BOX,)], {}, TypeError, "pair"),
        ([(MODEL, BOX)], {}, TypeError, "in that order"),
        ([(BOX, ["XY"])], {}, TypeError, "is a Model"),
        ([(HAMILTONIAN, MODEL)], {}, TypeError, "TrotterEvolution"),
        ([PUB, (BOX, Model(["ZZZ"], bound=1))], {}, ValueError, "span 3 qubits, but the evolution has 2"),
        ([(rotation(), Model(["Z"], bound=1))], {}, ValueError, "span 1 qubits, but the evolution has 2"),
        ([(rotation(measure=True), MODEL)], {}, ValueError, "measurements"),
        ([(lambda t: rotation(names="", measure=True), MODEL)], {}, ValueError, "measurements"),
        ([(rotation(names="ta"), MODEL)], {}, ValueError, "'a', 't'.*spare"),
        ([(lambda t: rotation(), MODEL)], {}, ValueError, "spare parameters 't'"),
        ([(rotation(names=""), MODEL)], {}, ValueError, "no Parameter"),
        ([(lambda t: None, MODEL)], {}, TypeError, "return a QuantumCircuit"),
        ([PUB], {"shots": 3}, ValueError, r"at least \d"),
        ([PUB], {"shots": 0}, ValueError, "whole number"),
        ([PUB], {"shots": 1000.5}, ValueError, "whole number"),
        ([PUB], {"shots": float("nan")}, ValueError, "whole number"),
        ([PUB], {"shots": "many"}, TypeError, "must be a number"),
        ([PUB], {"shots": 10**15}, ValueError, "max_shots"),
        ([PUB], {"shots": 1000, "precision": 0.1}, ValueError, "both shots"),
        ([PUB], {"precision": 0}, ValueError, "positive and finite"),
        ([PUB], {"precision": float("inf")}, ValueError, "positive and finite"),
        ([PUB], {"precision": 0.1, "failure_probability": 1}, ValueError, "between 0 and 1"),
    ],
)
def test_bad_input_is_refused_before_any_shot(pubs, keywords, error, message):
    spy = Spy()
    with pytest.raises(error, match=message):
        HamiltonianLearner(spy, method="chebyshev").run(pubs, **keywords)
    assert spy.calls == []


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"sampler": StatevectorSampler}, TypeError, "BaseSamplerV2"),
        ({"method": "magic"}, ValueError, "Unknown method"),
        ({"backend": "ibm_fez"}, TypeError, "BackendV2"),
        ({"seed": -1}, ValueError, "negative"),
        ({"seed": 0.5}, TypeError, "whole number"),
        ({"options": {"parallel": False}}, TypeError, "ProtocolOptions"),
        ({"options": ProtocolOptions(parallel=False)}, ValueError, "fit takes none"),
        ({"max_shots": 0}, ValueError, "max_shots"),
        ({"pass_manager": 3}, TypeError, "PassManager"),
        ({"executor": 4}, TypeError, "Executor"),
        ({"layout": [1, 0]}, ValueError, "Give backend="),
    ],
)
def test_a_bad_learner_is_refused(keywords, error, message):
    with pytest.raises(error, match=message):
        HamiltonianLearner(**{"sampler": Spy()} | keywords).plan(PUB)


def test_the_shot_limit_names_cheaper_methods_and_can_be_raised():
    guaranteed = HamiltonianLearner(Spy(), method="guaranteed")
    plan = guaranteed.plan(PUB, precision=1e-3)
    assert plan.shots > 1e10 and plan.qpu_seconds == pytest.approx(250e-6 * plan.shots, rel=0.01)
    with pytest.raises(ValueError, match=f"{plan.shots:,} shots.*'fit'.*'chebyshev'.*max_shots"):
        guaranteed.run([PUB], precision=1e-3)
    with pytest.raises(ValueError, match="precision="):
        guaranteed.run([PUB])
    with pytest.raises(ValueError, match="limit of 1,999"):
        HamiltonianLearner(Spy(), method="chebyshev", max_shots=1999).run([PUB], shots=2000)
    assert HamiltonianLearner(Spy(), method="chebyshev", max_shots=2e3).run([PUB], shots=2e3).result()


def test_with_no_budget_a_hundred_thousand_shots_are_planned():
    assert 90_000 < HamiltonianLearner(Spy(), method="chebyshev").plan(PUB).shots <= 100_000


@pytest.mark.parametrize(("method", "seed"), [("chebyshev", 4), ("chebyshev", None), ("fit", 4)])
def test_run_takes_the_plan_that_plan_showed(method, seed):
    spy = Spy()
    learner = HamiltonianLearner(spy, method=method, seed=seed)
    plan = (learner if seed is None else HamiltonianLearner(spy, method=method, seed=seed)).plan(
        PUB, shots=5000
    )
    assert spy.calls == []
    record = learner.run([PUB], shots=5000).result()[0].record
    np.testing.assert_equal(replace(record.settings, jobs=None).arrays(), plan.settings.arrays())
    assert spy.shots == plan.shots <= 5000


@pytest.mark.parametrize("method", ["chebyshev", "fit"])
def test_one_call_learns_one_qubit_separate_terms_and_spare_qubits(method):
    models = [Model(terms, bound=1) for terms in (["Y"], ["IIXY", "ZZII"], ["IZI", "IXI"])]
    hidden = [random_hamiltonian(model, 3) for model in models]
    pubs = ((exact_black_box(hamiltonian), model) for hamiltonian, model in zip(hidden, models, strict=True))
    results = HamiltonianLearner(SamplerV2(seed=1), method=method, seed=2).run(pubs, shots=20_000).result()
    assert isinstance(results, PrimitiveResult) and all(isinstance(result, PubResult) for result in results)
    for result, hamiltonian in zip(results, hidden, strict=True):
        np.testing.assert_allclose(result.data.coeffs, hamiltonian.coeffs.real, atol=0.1)


def test_the_time_is_bound_before_aer_can_sweep_a_controlled_rotation():
    circuit = QuantumCircuit(2, 2)
    circuit.crx(1.6 * Parameter("t"), 0, 1)
    learner = HamiltonianLearner(SamplerV2(seed=1), method="chebyshev", seed=1)
    result = learner.run([(circuit, Model(["XI", "XZ"], bound=1))], shots=40_000).result()[0]
    np.testing.assert_allclose(result.data.coeffs, [0.4, -0.4], atol=0.08)


def test_opaque_gates_reach_the_sampler_as_they_are():
    class Seen(Spy):
        def run(self, pubs, *, shots=None):
            raise LookupError(pubs[0][0].get_instructions("drive")[0].params)

    circuit = QuantumCircuit(2)
    circuit.append(Gate("drive", 2, [Parameter("t")]), [0, 1])
    learner = HamiltonianLearner(Seen(), method="chebyshev")
    with pytest.raises(LookupError) as caught:
        learner.run([(circuit, MODEL)]).result()
    assert caught.value.args[0] == [learner.plan((circuit, MODEL)).times[-1]]
