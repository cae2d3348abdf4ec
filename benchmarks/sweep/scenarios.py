"""The kinds of experiment that the sweep draws from. A new one is a function, and a line in SCENARIOS."""

from collections import Counter
from dataclasses import replace
from functools import cache
from itertools import combinations

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import Kraus, Pauli, SparsePauliOp, SuperOp
from qiskit.synthesis import SuzukiTrotter
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime import fake_provider
from scipy.linalg import expm

from qiskit_hamlearn import (
    AerMPSSampler,
    DeviceTwin,
    Dissipator,
    Drive,
    GibbsStates,
    IdleEvolution,
    LayerEvolution,
    Model,
    PulseEvolution,
    TransmonSampler,
    TrotterEvolution,
    best_patch,
    models,
    thermal_states,
)
from qiskit_hamlearn.model.flat import flattened
from qiskit_hamlearn.model.model import candidates_of, is_driven
from qiskit_hamlearn.simulators.noisy.sampler import NoisySampler
from tests.oracles import exact_black_box
from tests.slopes.devices import DensitySampler, calibrated_backend, noise_model
from tests.thermal_oracles import gate_prepare
from tests.transmon_oracle import effective_hamiltonian

from ..lattices import kicked_layer, static_terms
from ..pulse import DEVICE, TERMS
from .choices import Case, Choices
from .driven import DRIFT, driven_system
from .systems import (
    BROKEN_TIE,
    DEAD_GATE,
    MISSING_TERM,
    SMALL_BOUND,
    STRAY_ROTATIONS,
    WRONG_GATE,
    chain,
    draw_lattice_model,
    draw_model,
    label,
    narrowed,
    planted,
    rebuilt,
)

FAULTY_SHARE = 1 / 3
UNITS = {1.0: 4, 1e-3: 1, 6.3e6: 1}
RUNS = {1: 9, 2: 1}
LEARNING = {"one plan": 7, "rounds": 2, "rounds from a loose bound": 1}
DOWN = np.array([[0, 1], [0, 0]])


@cache
def backend_named(name):
    return getattr(fake_provider, name)()


def operator(true):
    return SparsePauliOp(list(true), list(true.values()))


def values(model, true):
    return np.array([true.get(term, 0.0) for term in model.terms])


def amount(choices, model, *, least=2000, most=200_000, coarsest=0.1):
    """Return a number of shots, or a precision that is a share of the bound."""
    if choices.pick("amount", {"shots": 3, "precision": 1}) == "shots":
        return {"shots": int(choices.between("shots", least, most))}
    return {"precision": model.bound * choices.between("precision", coarsest / 3, coarsest)}


def method(choices, **weights):
    """Return the learner's keywords for one of the methods, where "control" is the fit with control."""
    name = choices.pick("method", weights)
    return {"control": True} if name == "control" else {"method": name}


def exact_gates(choices):
    """Return a sampler whose gates are exact, with or without readout errors.

    Aer's own sampler takes minutes for thousands of slices of Trotter steps, so it is spared those.
    """
    deep = choices.made["method"] == "control" and choices.made.get("evolution", "function") != "function"
    noise = choices.pick("noise", {"none": 2, "readout": 2, "none, on Aer's sampler": 1 - deep})
    if noise == "readout":
        return AerMPSSampler(seed=choices.seed, readout_error=choices.rng.uniform(0.005, 0.04))
    return AerMPSSampler(seed=choices.seed) if noise == "none" else SamplerV2(seed=choices.seed << 24)


def noisy_gates(choices, width):
    """Return a sampler with noisy gates, and the backend that the learner may know."""
    noise = choices.pick(
        "noise", {"FakeManilaV2": 2, "FakeAthensV2": 1, "flawed": 1, "flawed, no backend": 1}
    )
    if noise.startswith("Fake"):
        return NoisySampler(backend_named(noise), seed=choices.seed), backend_named(noise)
    errors = noise_model(width, choices.rng, depolarizing=0.005, damping=0.002, stray=0.01)
    backend = calibrated_backend(width) if noise == "flawed" else None
    return DensitySampler(errors, choices.seed, readout=0.02), backend


def black_box(choices, hamiltonian, kinds):
    kind = choices.pick("evolution", kinds)
    if kind == "function":
        return exact_black_box(hamiltonian)
    if kind == "circuit":
        circuit = QuantumCircuit(hamiltonian.num_qubits)
        gate = PauliEvolutionGate(hamiltonian, Parameter("t"), synthesis=SuzukiTrotter(reps=2))
        return circuit.compose(gate).decompose()
    return TrotterEvolution(hamiltonian, steps=choices.pick("steps", [2, 4, 10]) if kind == "steps" else None)


def with_strays(choices, hamiltonian):
    """Return a black box with rotations along its own terms that do not grow with the time."""
    size = choices.between("angle", 0.003, 0.05)
    strays = SparsePauliOp(hamiltonian.paulis, choices.rng.normal(0, size, len(hamiltonian)))

    def evolution(time):
        circuit = QuantumCircuit(hamiltonian.num_qubits)
        circuit.unitary(expm(-1j * (hamiltonian * time + strays).to_matrix()), circuit.qubits)
        return circuit

    return evolution


def exact_dynamics(choices, fault):
    """Any model, behind any kind of black box, on a simulator with exact gates."""
    model = draw_model(choices, fault, unit=choices.pick("unit", UNITS))
    model, true = planted(choices, fault, model)
    options = method(choices, fit=4, control=3, chebyshev=3)
    if fault == STRAY_ROTATIONS:
        evolution = with_strays(choices, operator(true))
    else:
        evolution = black_box(
            choices, operator(true), {"trotter": 4, "steps": 1, "circuit": 1, "function": 3}
        )
    if choices.pick("max_time", {False: 5, True: 1}):
        options["max_time"] = choices.between("angle at most", 1, 100) / model.bound
    most = 30_000 if "control" in options else 200_000
    return Case(
        evolution,
        model,
        values(model, true),
        exact_gates(choices),
        amount(choices, model, most=most),
        options,
    )


def noisy_dynamics(choices, fault):
    """Trotter circuits on a chain of noisy gates."""
    model = draw_model(choices, fault, unit=choices.pick("unit", UNITS), widest=3, on_a_chain=True)
    model, true = planted(choices, fault, model, edges=chain(model.num_qubits))
    options = method(choices, fit=4, control=1, chebyshev=3)
    evolution = black_box(choices, operator(true), {"trotter": 4, "steps": 1, "circuit": 1})
    sampler, options["backend"] = noisy_gates(choices, model.num_qubits)
    return Case(evolution, model, values(model, true), sampler, amount(choices, model, least=5000), options)


def unknown_terms(choices, fault):
    """Exact or noisy gates, and a model that knows none of the terms, or only the first half of them."""
    noisy = choices.pick("gates", {"exact": 4, "noisy": 1}) == "noisy"
    model = draw_model(
        choices, None, unit=choices.pick("unit", UNITS), widest=3 if noisy else 5, on_a_chain=noisy
    )
    model, true = planted(choices, fault, model, edges=chain(model.num_qubits))
    bound = model.magnitudes.max()
    known = (
        Model(model.terms[: model.num_terms // 2], bound=bound)
        if choices.pick("known", [False, True])
        else None
    )
    weight = choices.pick("weight", [2, 3] if model.num_qubits > 2 else [2])
    sought = models.unknown(model.num_qubits, bound=bound, weight=weight, known=known)
    options = method(choices, fit=4, control=1)
    evolution = black_box(choices, operator(true), ["trotter"] + ["function"] * (not noisy))
    if noisy:
        sampler, options["backend"] = noisy_gates(choices, model.num_qubits)
    else:
        sampler = exact_gates(choices)
    return Case(evolution, sought, true, sampler, amount(choices, sought, least=10_000), options)


def decaying(choices, fault):
    """A black box that relaxes, as one channel, and a model that says so."""
    unit = choices.pick("unit", UNITS)
    model, true = planted(choices, fault, draw_model(choices, fault, unit=unit, widest=2))
    width, one = model.num_qubits, np.eye(2**model.num_qubits)
    energy = operator(true).to_matrix()
    generator = -1j * (np.kron(one, energy) - np.kron(energy.T, one))
    for qubit in range(width):
        jump = np.kron(np.kron(np.eye(2 ** (width - 1 - qubit)), DOWN), np.eye(2**qubit))
        loss = np.kron(one, jump.T @ jump) + np.kron(jump.T @ jump, one)
        generator += unit * choices.rng.uniform(0.01, 0.1) * (np.kron(jump, jump) - loss / 2)

    @cache
    def evolution(time):
        circuit = QuantumCircuit(width)
        circuit.append(Kraus(SuperOp(expm(generator * time))).to_instruction(), circuit.qubits)
        return circuit

    model = rebuilt(model, dissipators=[Dissipator.relaxation(q, bound=0.15 * unit) for q in range(width)])
    options = method(choices, fit=4, control=1, chebyshev=1)
    sampler = DensitySampler(None, choices.seed, readout=0.02)
    return Case(evolution, model, values(model, true), sampler, amount(choices, model), options)


def proved(choices, fault):
    """The guaranteed method, on the only models whose proof takes few enough shots."""
    unit = choices.pick("unit", UNITS)
    letters = choices.rng.choice(list("XYZ"), 2)
    terms = [label(letter, [qubit], 2) for qubit, letter in enumerate(letters)]
    model, true = planted(choices, fault, Model(terms, bound=unit, shared=[terms] * (fault == BROKEN_TIE)))
    evolution = black_box(choices, operator(true), ["trotter", "function"])
    asked = {"precision": model.bound * choices.between("precision", 0.5, 1)}
    sampler = AerMPSSampler(seed=choices.seed)
    return Case(evolution, model, values(model, true), sampler, asked, method(choices, guaranteed=1))


def thermal(choices, fault):
    """Gibbs states, from exact gates or from noisy ones."""
    noisy = choices.pick("gates", {"exact": 3, "noisy": 1}) == "noisy"
    unit = choices.pick("unit", UNITS)
    model = draw_model(choices, fault, unit=unit, widest=2 if noisy else 4, on_a_chain=noisy)
    model, true = planted(choices, fault, model)
    options = method(choices, fit=1, chebyshev=1)
    if noisy:
        errors = noise_model(4, choices.rng, depolarizing=0.003, damping=0.001, stray=0.005)
        sampler, prepare = DensitySampler(errors, choices.seed, readout=0.02), gate_prepare(operator(true))
        options["backend"] = calibrated_backend(4) if choices.pick("backend", [True, False]) else None
    else:
        sampler, prepare = exact_gates(choices), thermal_states(operator(true))
    asked = amount(choices, model, least=5000, coarsest=0.3)
    return Case(GibbsStates(prepare), model, values(model, true), sampler, asked, options)


# Each gate as rotations exp(−iθP) that commute, with the first letter on its first qubit.
QUARTER = np.pi / 4
LAYER_GATES = {
    "cz": {"ZZ": QUARTER, "ZI": -QUARTER, "IZ": -QUARTER},
    "cx": {"ZX": QUARTER, "ZI": -QUARTER, "IX": -QUARTER},
    "rzz": {"ZZ": 0.3},
}


def layer(choices, fault):
    """A layer of two-qubit gates, with or without one-qubit gates after them, and small coherent errors."""
    width = choices.pick("qubits", {2: 3, 3: 2, 4: 2})
    gate, kicked = choices.pick("gate", {"cz": 3, "cx": 1, "rzz": 2}), choices.pick("kick", {0: 2, 1: 1})
    pairs = chain(width)[::2]
    intended = QuantumCircuit(width)
    for pair in pairs:
        getattr(intended, gate)(*([0.6] if gate == "rzz" else []), *pair)
    if kicked:
        intended.rx(0.5, range(width))
    weight = choices.pick("noise_weight", [0, 1, 2])
    model = models.layer(intended, edges=chain(width), noise_weight=weight)
    spread = 0.02 * (choices.between("factor", 2, 30) * 2.5 if fault == SMALL_BOUND else 1)
    true = dict(
        zip(model.terms, model.nominal + choices.rng.uniform(-spread, spread, model.num_terms), strict=True)
    )
    own = [label(letters, pairs[0], width) for letters in LAYER_GATES[gate]]
    if fault in (DEAD_GATE, WRONG_GATE):
        true |= dict.fromkeys(own, 1e-4)
    if fault == WRONG_GATE:
        # Another angle of the same gate, or a Pauli after the right one. Odd multiples of a CZ are a CZ.
        multiple = choices.pick("multiple", [-0.5, 0.5, 1.5, 2, "Pauli"])
        scale = 1 if multiple == "Pauli" else multiple
        true |= {term: scale * angle for term, angle in zip(own, LAYER_GATES[gate].values(), strict=True)}
        true[own[-1]] += np.pi / 2 * (multiple == "Pauli")
    if fault == BROKEN_TIE:
        tied = [term for term, nominal in zip(model.terms, model.nominal, strict=True) if not nominal][-2:]
        tied = tied if len(tied) == 2 else own[1:]
        model = rebuilt(model, shared=[tied])
        true[tied[0]] = true[tied[1]] + choices.sign() * choices.between("by", 0.005, 0.05)
    if fault == MISSING_TERM:
        choices.made["term"] = term = label(choices.one_of(["Y", "YY", "XX"]).ljust(2, "I"), (0, 1), width)
        true[term] = choices.sign() * choices.between("size", 0.005, 0.1)
    # The gates' own rotations come first, as in the intended layer, and then the stray ones.
    real = QuantumCircuit(width)
    for term, angle in true.items():
        real.compose(PauliEvolutionGate(Pauli(term), angle).definition, inplace=True)
    options = method(choices, fit=3, control=1)
    if weight and choices.pick("gates", {"exact": 1, "noisy": 1}) == "noisy":
        errors, one = NoiseModel(), depolarizing_error(0.002, 1)
        for pair in pairs:
            error = depolarizing_error(0.004, 2) if weight == 2 else one.tensor(one)
            errors.add_quantum_error(error, ["rzz", "rzx"], pair)
        sampler = DensitySampler(errors, choices.seed, readout=0.02)
    else:
        sampler = exact_gates(choices)
    evolution = LayerEvolution(real, max_repeats=choices.pick("max_repeats", [8, 16, 64]))
    asked = amount(choices, model, least=4000, most=50_000)
    return Case(evolution, model, values(model, true), sampler, asked, options)


@cache
def patch_of(name, width):
    return best_patch(backend_named(name), width)


def twin_and_patch(choices):
    """Return the twin of a Heron or a Nighthawk, and the graph and the layout of a few of its qubits."""
    name = choices.pick("backend", ["FakeFez", "FakeBoston", "FakeMiami"])
    twin = DeviceTwin(backend_named(name), seed=choices.seed, rough=choices.pick("rough", [False, True]))
    return twin, *patch_of(name, choices.pick("qubits", [2, 3, 4, 5]))


def patch_dynamics(choices, fault):
    """Trotter circuits on a patch of a twin. Its static terms are noise here, and no part of the truth."""
    twin, graph, layout = twin_and_patch(choices)
    model = draw_lattice_model(choices, fault, list(graph), unit=choices.pick("unit", UNITS))
    model, true = planted(choices, fault, model, edges=list(graph))
    options = method(choices, fit=6, control=1, chebyshev=1) | {"layout": layout, "backend": twin.backend}
    evolution = black_box(choices, operator(true), {"trotter": 4, "steps": 1, "circuit": 1})
    return Case(evolution, model, values(model, true), twin, amount(choices, model, least=5000), options)


def patch_layer(choices, fault):
    """A layer of CZ gates on a patch of a twin, with or without kicks. The twin adds to its Z and ZZ."""
    twin, graph, layout = twin_and_patch(choices)
    width, edges, kick = len(layout), list(graph), choices.pick("kick", [0, 0.6])
    spread = 0.02 * (choices.between("factor", 2, 30) * 2.5 if fault == SMALL_BOUND else 1)
    kicks, phases = 2 * choices.rng.uniform(-spread, spread, (2, width))
    intended, real = kicked_layer(graph, [kick] * width if kick else []), QuantumCircuit(width)
    for qubit, error in enumerate(kicks if kick else []):
        real.rx(kick + error, qubit)
    real.barrier()  # so that no static ZZ acts before a kick
    real.compose(kicked_layer(graph, []), inplace=True)
    # Where gates share qubits, the rates of errors on pairs cannot be learned, and the result says so.
    weight = choices.pick("noise_weight", [0, 1, 2] if width == 2 else [0, 1])
    model = models.layer(intended, noise_weight=weight)
    if fault == DEAD_GATE:
        del real.data[-1]
    elif fault == WRONG_GATE:  # A Pauli after the right gate, or another angle of it.
        # Another angle is compiled with turned qubits, for which `static_terms` does not hold.
        angle = choices.pick("angle", ["Pauli"] if twin.rough else ["Pauli", np.pi / 2, np.pi / 4])
        real.z(0) if angle == "Pauli" else real.cp(angle, *edges[0])
    elif fault == MISSING_TERM:
        real.ry(2 * choices.sign() * choices.between("size", 0.005, 0.1), 0)
    elif fault == BROKEN_TIE:
        # Two qubits with as many gates have the same intended Z.
        gates = Counter(qubit for edge in edges for qubit in edge)
        alike = next((a, b) for a, b in combinations(gates, 2) if gates[a] == gates[b])
        model = rebuilt(model, shared=[[label("Z", [qubit], width) for qubit in alike]])
        phases[alike[0]] = phases[alike[1]] + 2 * choices.sign() * choices.between("by", 0.005, 0.05)
    for qubit, phase in enumerate(phases):
        real.rz(phase, qubit)
    own = models.layer(real)
    true = values(model, dict(zip(own.terms, own.nominal, strict=True)))
    if twin.rough:
        true += static_terms(real, model, twin, layout)
    evolution = LayerEvolution(real, max_repeats=choices.pick("max_repeats", [8, 16, 64]))
    asked = amount(choices, model, least=4000, most=50_000)
    return Case(evolution, model, true, twin, asked, method(choices, fit=3, control=1) | {"layout": layout})


def idle(choices, fault):
    """A few idle qubits of a device's twin."""
    backend = backend_named(choices.pick("backend", ["FakeManilaV2", "FakeBrisbane", "FakeBoston"]))
    qubits = list(range(choices.pick("qubits", [2, 3, 4, 5])))
    twin = DeviceTwin(backend, seed=choices.seed, rough=choices.pick("rough", [False, True]))
    model = models.idle(backend, qubits)
    # A qubit outside the experiment rests in |0⟩, where its Z is 1.
    true = dict.fromkeys(model.terms, 0.0)
    for _, on, value in twin.hamiltonian.to_sparse_list():
        inside = [qubit for qubit in on if qubit in qubits]
        if inside and (term := label("Z" * len(inside), inside, len(qubits))) in true:
            true[term] += value.real
    if fault == SMALL_BOUND:
        largest = max(map(abs, true.values()))
        model = narrowed(model, model.bound / largest * choices.between("factor", 2, 30))
    elif fault == MISSING_TERM:
        model = Model(model.terms[:-1], bound=model.bounds[:-1], dissipators=model.dissipators)
    elif fault == BROKEN_TIE:
        model = rebuilt(model, shared=[model.terms[:2]])
    options = method(choices, fit=5, control=1, chebyshev=1)
    asked = {"shots": int(choices.between("shots", 5000, 50_000))}
    return Case(IdleEvolution(backend, qubits), model, values(model, true), twin, asked, options)


def pulse(choices, fault):
    """A cross-resonance pulse on two transmons."""
    amplitude = choices.pick("amplitude", [0.1, 0.2])
    tone = (1, amplitude, choices.rng.uniform(-np.pi, np.pi), 0, 0)
    matrix = effective_hamiltonian(DEVICE, [tone], rise=32)
    true = {term: np.trace(matrix @ Pauli(term).to_matrix()).real / 4 for term in TERMS}
    bounds = dict(zip(TERMS, [2.5e7 * amplitude] * 6 + [4e8 * amplitude**2], strict=True))
    if fault == MISSING_TERM:
        del bounds[choices.pick("term", TERMS)]
    model = Model(list(bounds), bound=list(bounds.values()), shared=[("ZX", "ZY")] * (fault == BROKEN_TIE))
    if fault == SMALL_BOUND:
        model = narrowed(model, choices.between("factor", 2, 30))
    sampler = TransmonSampler(**DEVICE, readout_error=0.02, seed=choices.seed)
    asked = {"shots": int(choices.between("shots", 5000, 100_000))}
    return Case(PulseEvolution(Drive(*tone), dt=0.5e-9), model, values(model, true), sampler, asked)


def signals(choices, fault):
    """A sweep, a waveform or knots, on exact gates or on noisy ones."""
    on_gates = choices.pick("gates", {"exact": 3, "noisy": 1}) == "noisy"
    evolution, model, true = driven_system(
        choices, fault, unit=choices.pick("unit", UNITS), on_gates=on_gates
    )
    choices.made["method"] = "fit"
    sampler, backend = noisy_gates(choices, model.num_qubits) if on_gates else (exact_gates(choices), None)
    asked = amount(choices, flattened(model), least=6000, coarsest=0.2)
    return Case(evolution, model, true, sampler, asked, {"backend": backend})


OF_THE_MODEL = {SMALL_BOUND: 3, MISSING_TERM: 3, BROKEN_TIE: 2}
OF_THE_GATES = {DEAD_GATE: 1, WRONG_GATE: 1}

SCENARIOS = {
    exact_dynamics: (40, OF_THE_MODEL | OF_THE_GATES | {STRAY_ROTATIONS: 1}),
    noisy_dynamics: (12, OF_THE_MODEL | OF_THE_GATES),
    unknown_terms: (8, {SMALL_BOUND: 1}),
    decaying: (5, OF_THE_MODEL),
    proved: (2, OF_THE_MODEL),
    thermal: (15, OF_THE_MODEL | OF_THE_GATES),
    layer: (16, OF_THE_MODEL | {DEAD_GATE: 3, WRONG_GATE: 3}),
    patch_dynamics: (8, OF_THE_MODEL | OF_THE_GATES),
    patch_layer: (6, OF_THE_MODEL | {DEAD_GATE: 3, WRONG_GATE: 3}),
    idle: (7, OF_THE_MODEL),
    pulse: (3, OF_THE_MODEL),
    signals: (10, {SMALL_BOUND: 1, MISSING_TERM: 2, DRIFT: 2}),
}
"""How often each kind of experiment is drawn, and how often each fault that it can have."""


def draw(seed):
    """Return the choices of one seed, and their case. Some learn in rounds, and some are run twice."""
    choices, case = _drawn(Choices(seed))
    can_follow = case.options.get("method", "fit") == "fit" and not isinstance(case.evolution, GibbsStates)
    if can_follow and (learning := choices.pick("learning", LEARNING)) != "one plan":
        case = replace(case, options=case.options | {"adaptive": True})
        if (
            learning != "rounds"
            and choices.made["fault"] is None
            and not (candidates_of(case.model) or is_driven(case.model))
        ):
            case = replace(case, model=narrowed(case.model, 1 / choices.between("looser", 2, 100)))
    if choices.pick("runs", RUNS) == 1:
        return choices, case
    case = replace(case, follows=can_follow and choices.pick("previous", [False, True]))
    again = Choices(seed)
    again.seed += 1 << 24  # The same device, with other shots. A twin's seed is its device, so it stays.
    second = case.sampler if isinstance(case.sampler, DeviceTwin) else _drawn(again)[1].sampler
    return choices, replace(case, more_samplers=(second,))


def _drawn(choices):
    scenario = choices.pick("scenario", {scenario: weight for scenario, (weight, _) in SCENARIOS.items()})
    faulty = choices.rng.random() < FAULTY_SHARE
    return choices, scenario(choices, choices.pick("fault", SCENARIOS[scenario][1] if faulty else [None]))
