"""What a program can rely on, as plain data: the API's signatures, the commands' options and the flows' variables."""

import inspect
import re
from dataclasses import fields, is_dataclass
from importlib import import_module
from pathlib import Path

import click

import repeaterflow

PACKAGE = Path(repeaterflow.__file__).parent


def _parameters(function):
    return [
        f"{p.kind.name} {p.name}" + ("" if p.default is p.empty else f"={p.default!r}")
        for p in inspect.signature(function).parameters.values()
    ]


def signatures():
    named = {name: getattr(repeaterflow, name) for name in repeaterflow.__all__}
    theory = named["theory"]
    named |= {
        f"theory.{name}": value
        for name, value in vars(theory).items()
        if name[0] != "_" and getattr(value, "__module__", "") == theory.__name__
    }
    return {
        name: _parameters(value) if inspect.isfunction(value) or is_dataclass(value) else []
        for name, value in named.items()
    }


def options():
    group = next(value for value in vars(import_module("repeaterflow.cli")).values() if isinstance(value, click.Group))
    context = click.Context(group)
    return {
        name: sorted(flag for p in group.get_command(context, name).params for flag in (*p.opts, *p.secondary_opts))
        for name in group.list_commands(context)
    }


def make_variables():
    return sorted(set(re.findall(r"\bREPEATERFLOW\w*", (PACKAGE / "plugins/orfs.mk").read_text())))


def librelane_variables():
    return sorted(variable.name for variable in import_module("librelane_plugin_repeaterflow.variables").VARIABLES)


def report_fields():
    model = import_module(repeaterflow.Report.__module__)
    return {name: [field.name for field in fields(value)] for name, value in vars(model).items() if is_dataclass(value)}
