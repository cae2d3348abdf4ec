import math

import networkx as nx
import numpy as np
import pytest
from matplotlib import colormaps, pyplot
from qiskit.quantum_info import SparsePauliOp
from qiskit_ibm_runtime.fake_provider import FakeLimaV2

from qiskit_hamlearn import AerMPSSampler, HamiltonianLearner, Model, Record, TrotterEvolution, models, plots
from qiskit_hamlearn.experiment.settings import Settings
from qiskit_hamlearn.report.device_map import PALE


@pytest.fixture
def result(make_result):
    return make_result(Model(["IX", "ZY", "ZI"], bound=1), [0.5, -0.2, 0.9], [0.1, 0.05, math.inf])


def test_coefficients(result, ax):
    true = SparsePauliOp(["ZY", "IX"], [-0.25, 0.4])
    assert plots.coefficients(result, true=true, ax=ax) is ax
    points, _, (bars,) = ax.containers[0]
    np.testing.assert_allclose(points.get_ydata().astype(float), [0.5, -0.2, np.nan])
    np.testing.assert_allclose(bars.get_segments()[0][:, 1], [0.5 - 0.196, 0.5 + 0.196])
    np.testing.assert_allclose(ax.lines[-1].get_ydata(), [0.4, -0.25, 0])
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["IX", "ZY", "ZI"]
    assert "undetermined" in ax.get_legend_handles_labels()[1]


def test_learned_against_true_on_a_new_figure(result):
    ax = plots.learned_against_true(result, [0.4, -0.25, 0.0])
    np.testing.assert_allclose(ax.lines[0].get_xydata()[:2], [[0.4, 0.5], [-0.25, -0.2]])
    assert ax.texts[0].get_text() == "largest error 0.1\n1 undetermined"
    pyplot.close(ax.figure)


def test_bad_input_opens_no_figure(result, idle, backend):
    before = pyplot.get_fignums()
    with pytest.raises(ValueError, match="each of the 3 terms"):
        plots.coefficients(result, true=[1, 2])
    with pytest.raises(ValueError, match="span 3 qubits"):
        plots.learned_against_true(result, SparsePauliOp("IIX"))
    with pytest.raises(TypeError, match=r"result\(\)\[0\]"):
        plots.coefficients([result])
    with pytest.raises(TypeError, match=r"learner\.plan"):
        plots.interaction_graph(result.model)
    with pytest.raises(ValueError, match="'detuning'"):
        plots.device_map(idle, backend, "ZX")
    with pytest.raises(ValueError, match="not all I"):
        plots.curves(result, "II")
    with pytest.raises(ValueError, match=r"'XX' after '\+\+'"):
        plots.curves(result, "ZZ")
    assert pyplot.get_fignums() == before


@pytest.mark.parametrize(
    "model",
    [
        Model(["X"], bound=1),
        Model(["IIIXY", "IZZZI", "XIIII"], bound=1),
        models.tfim(20),
        models.xyz(nx.cycle_graph(4)),
    ],
)
def test_the_interaction_graph(model, ax):
    learner = HamiltonianLearner(AerMPSSampler(), method="guaranteed")
    plan = learner.plan((TrotterEvolution(SparsePauliOp(list(model.terms))), model), precision=0.1)
    links, nodes = plots.interaction_graph(plan, ax=ax).collections
    places = [tuple(place) for place in nodes.get_offsets()]
    assert len(set(places)) == model.num_terms
    drawn = {tuple(places.index(tuple(end)) for end in link) for link in links.get_segments()}
    acts = np.array([[letter != "I" for letter in label] for label in model.terms])
    assert drawn == set(zip(*np.nonzero(np.triu(acts @ acts.T, 1)), strict=True))
    colours = [{tuple(nodes.get_facecolors()[term]) for term in group} for group in plan.partitions]
    assert all(len(colour) == 1 for colour in colours)
    assert len(set().union(*colours)) == len(plan.partitions)


def test_curves_pool_the_shots_of_the_right_qubit(make_result, ax):
    """Qubit 0 starts in |r⟩ and qubit 1 in |1⟩. The first two settings differ only in qubit 0's basis."""
    settings = Settings([1, 1, 2], [[2, 3]] * 3, [[1, -1]] * 3, [[1, 3], [2, 3], [1, 3]], [1, 3, 2], [-1] * 3)
    record = Record(settings, bits=np.array([[0b01], [0b10], [0b10], [0b11], [0b00], [0b01]], dtype=np.uint8))
    result = make_result(Model(["ZX"], bound=1), [1], [1], record=record, predict=lambda s: np.cos(s.times))
    plots.curves(result, "ZI", "1r", ax=ax)
    line, points = ax.lines
    np.testing.assert_allclose(points.get_xydata(), [[1, -0.5], [2, 1]])
    np.testing.assert_allclose(line.get_ydata(), np.cos(line.get_xdata()))
    assert line.get_xdata()[-1] == 2
    assert ax.get_legend_handles_labels()[1] == ["⟨ZI⟩ from |1r⟩"]


def test_the_device_map_colours_the_physical_edge(idle, backend, ax):
    links = plots.device_map(idle, backend, ax=ax).collections[0]
    coords = np.array(backend.configuration().coords) * (1, -1)
    (thick,) = np.flatnonzero(np.array(links.get_linewidths()) > 2)
    np.testing.assert_array_equal(links.get_segments()[thick], coords[[81, 82]])
    np.testing.assert_array_equal(ax.lines[0].get_xydata(), coords[[84]])
    assert ax.figure.axes[1].get_ylabel() == "static ZZ (kHz)"


def test_a_device_that_states_no_coordinates(make_result, ax, monkeypatch):
    backend = FakeLimaV2()
    monkeypatch.setattr(backend.configuration(), "coords", None, raising=False)
    result = make_result(models.idle(backend), 1e3 * np.arange(9), np.ones(9), unit="s")
    discs = plots.device_map(result, backend, "detuning", ax=ax).collections[1]
    assert len(np.unique(discs.get_offsets(), axis=0)) == 5
    assert len(np.unique(discs.get_facecolors(), axis=0)) > 3


def test_a_large_zz_gets_a_deep_colour_whatever_its_sign(make_result, backend, ax):
    model = models.idle(backend, range(14))
    couplings = np.append(np.linspace(-1e5, -1e3, 12), 5e5)
    result = make_result(model, [0] * 14 + [*couplings], [100] * 27, unit="s", layout=tuple(range(14)))
    links = plots.device_map(result, backend, ax=ax).collections[0]
    colours = links.get_edgecolor()[np.array(links.get_linewidth()) > 2, :3]
    brightness = colours.sum(axis=1)
    assert brightness.argmin() == 12
    assert brightness.argmax() == 11
    assert colours[12].argmax() == 0 and colours[0].argmax() == 2


def test_a_lattice_shows_the_chosen_terms(make_result, ax):
    model = Model(["IZZ", "ZZI", "IXX", "IIX", "XII", "IZI"], bound=1)
    result = make_result(model, [0.5, -1.0, 0.3, 0.25, 0.7, 0.1], [0.1, 0.2, 0.1, 0.05, math.inf, 0.1])
    assert plots.lattice(result, ax=ax) is ax and ax.get_title() == "X and ZZ"
    links, _, discs = ax.collections
    shades = colormaps["RdBu_r"]
    np.testing.assert_allclose(links.get_colors(), shades([0.75, 0.0]))
    np.testing.assert_allclose(discs.get_facecolors(), [shades(0.625), PALE, PALE])

    errors = plots.lattice(result, terms=["zz", "Z"], errors=True)
    np.testing.assert_allclose(errors.collections[0].get_colors(), colormaps["YlOrRd"]([0.5, 1.0]))
    pyplot.close(errors.figure)
    for terms in ("YY", ["XX", "ZZ"], []):
        with pytest.raises(ValueError, match="one field, one coupling"):
            plots.lattice(result, terms=terms)
