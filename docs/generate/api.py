"""The API page, from the docstrings of the public names. Griffe parses them."""

import inspect
import re
from operator import attrgetter
from pkgutil import resolve_name
from textwrap import fill

import griffe

import qiskit_hamlearn

from .markdown import definitions, link

GROUPS = {
    "Learning": "HamiltonianLearner analyze Plan best_patch DevicePriors ProtocolOptions",
    "Results": "LearningResult Finding Record",
    "Models": "Model Dissipator Signal read_hamiltonian read_terms",
    "Ready-made models": " ".join(f"models.{name}" for name in qiskit_hamlearn.models.__all__),
    "Evolutions": "TrotterEvolution IdleEvolution LayerEvolution layer_pubs PulseEvolution Drive GibbsStates",
    "Using results": "CompensateErrors AddIdleErrors to_target to_aer to_qutip to_frame to_openqasm compare",
    "Simulators": "AerMPSSampler DeviceTwin TransmonSampler thermal_states",
    "Plots": " ".join(f"plots.{name}" for name in qiskit_hamlearn.plots.__all__),
}
RETURNED = (
    "primitive.job:LearningJob",
    "primitive.signals:SignalResult",
    "report.comparison:Comparison",
    "report.comparison:Change",
    "exports.compensation.account:Account",
    "model.power_law:PowerLaw",
    "model.devices:Calibration",
)
"""Classes that users get back, and never import."""

_TITLES = {"parameters": "Arguments", "other parameters": "Further arguments", "attributes": "Attributes"}


def public():
    """Return each object that the page describes, by the name under which it stands there."""
    names = " ".join(GROUPS.values()).split()
    return {own: item for name in names for own, item in _with_methods(name).items()}


def _with_methods(name):
    item = attrgetter(name)(qiskit_hamlearn)
    members = {}
    if inspect.isclass(item):
        own = (base for base in item.__mro__ if base.__module__.startswith("qiskit_hamlearn"))
        members = {key: getattr(item, key) for base in own for key in vars(base) if not key.startswith("_")}
    # A method is offered if it has an example.
    offered = {key: each for key, each in members.items() if callable(each) and ">>>" in (each.__doc__ or "")}
    return {name: item} | {f"{name}.{key}": method for key, method in offered.items()}


def sections(item):
    docstring = griffe.Docstring(inspect.getdoc(item))
    return docstring.parse("google", warnings=False, returns_multiple_items=False, returns_named_value=False)


def parameters(item):
    found = inspect.signature(item.__init__ if inspect.isclass(item) else item).parameters.values()
    return [each for each in found if each.name != "self" and not each.name.startswith("_")]


def page():
    yield "# API"
    yield (
        "These names are imported from `qiskit_hamlearn`, and keep working in later releases. Other modules, "
        "and attributes that this page does not name, are internal."
    )
    yield "\n".join(f"- {title}: {', '.join(map(link, names.split()))}" for title, names in GROUPS.items())
    described = {}
    for title, names in GROUPS.items():
        yield f"## {title}"
        for name in names.split():
            for own, item in _with_methods(name).items():
                yield f"{'###' if own == name else '####'} `{own}`"
                yield _signature(own, item)
                first = described.setdefault(item.__qualname__, own)
                yield from _blocks(item) if first == own else [f"This is the same as {link(first)}."]
    yield "## Returned objects"
    for item in (resolve_name(f"qiskit_hamlearn.{path}") for path in RETURNED):
        yield f"### `{item.__name__}`"
        yield from _blocks(item)


def _signature(name, item):
    bare = [each.replace(annotation=each.empty) for each in parameters(item)]
    text = re.sub(r"<[^<>]*>", "...", f"{name}{inspect.Signature(bare)}")
    return f"```python\n{fill(text, 100, subsequent_indent='    ')}\n```"


def _blocks(item):
    for section in sections(item):
        kind, value = section.kind.value, section.value
        if kind == "text":
            yield value
        elif kind in _TITLES:
            yield f"**{_TITLES[kind]}**"
            yield definitions((entry.name, entry.description) for entry in value)
        elif kind == "raises":
            yield "**Raises**"
            yield definitions((entry.annotation, entry.description) for entry in value)
        elif kind == "returns":
            yield "**Returns**"
            yield value[0].description
        elif kind == "admonition":
            yield f"**{section.title}**"
            yield f"```pycon\n{value.contents}\n```" if ">>>" in value.contents else value.contents
        else:
            raise ValueError(f"The docstring of {item.__qualname__} has a section of unknown kind {kind!r}.")
