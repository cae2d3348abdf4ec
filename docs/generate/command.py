"""The page of the command line, from its help."""

import inspect
import re
from typing import get_args, get_type_hints

from typer.main import get_command

from qiskit_hamlearn.cli.main import app

from .markdown import link, table


def page():
    root = get_command(app)
    yield "# Command line"
    yield from _paragraphs(root.help)
    summaries = [
        (link(f"hamlearn {name}"), next(_paragraphs(own.help))) for name, own in root.commands.items()
    ]
    yield table(["command", "what it does"], summaries)
    for name, own in root.commands.items():
        yield f"## `hamlearn {name}`"
        yield from _paragraphs(own.help)
        shown = [parameter for parameter in own.params if not getattr(parameter, "hidden", False)]
        hints = get_type_hints(own.callback, include_extras=True)
        yield table(["argument", "meaning"], (_row(each, *get_args(hints[each.name])) for each in shown))


def _paragraphs(text):
    """Click leaves a paragraph unwrapped if it begins with a backspace."""
    for paragraph in inspect.cleandoc(text).split("\n\n"):
        yield paragraph.replace("\b\n", "")


def _choices(hint):
    """Typer's own way of writing the members of an enumeration changes with its version."""
    kind, *_ = get_args(hint) or [hint]
    return "|".join(member.value for member in kind)


def _row(parameter, hint, declaration):
    if parameter.param_type_name == "argument":  # An old Typer under a new Click loses an argument's help.
        return f"`{parameter.metavar or parameter.name.upper()}`", declaration.help
    usage = ", ".join([*parameter.opts, *parameter.secondary_opts])
    if not parameter.is_flag:
        usage += " " + (parameter.metavar or _choices(hint))
    text = re.sub(r"\s*\[default: (.*)\]", r" The default is \1.", parameter.help)
    if parameter.show_default and not parameter.is_flag and parameter.default is not None:
        text += f" The default is {getattr(parameter.default, 'value', parameter.default)}."
    return f"`{usage}`", text
