"""The commands, one module each, and the options that they share.

`--help` imports every command, so a command imports the rest of the package only when it runs.
"""

from collections.abc import Callable, Iterable
from dataclasses import Field, fields
from pathlib import Path
from typing import Any, TypeVar, get_args, get_origin

import click
from click.core import ParameterSource

from repeaterflow.model.settings import Settings
from repeaterflow.project.settings_file import GOALS, TECHNOLOGY_FILES

Callback = TypeVar("Callback", bound=Callable[..., Any])

INPUTS = ("pdk", "def_file", "verilog", "spef", "sdc", "sdc_env", "corner", *TECHNOLOGY_FILES, "extra")
ALL_SETTINGS = tuple(field.name for field in fields(Settings) if field.name != "corners")  # a table: only in the file
TERMINAL = ("quiet", "json")
SPELLINGS = {"output": ["-o", "--output"], "quiet": ["-q", "--quiet"], "def_file": ["--def", "--def-file"]}
CLICK_TYPES = {float: click.FLOAT, int: click.INT, str: click.STRING, Path: click.Path(readable=False, path_type=Path)}

# A missing directory is bad input (status 1), not wrong usage, so click is not asked to check it.
design_argument = click.argument("design", type=CLICK_TYPES[Path])


def setting_options(names: Iterable[str]) -> Callable[[Callback], Callback]:
    """An option for each named field of `Settings`."""
    wanted = set(names)

    def decorate(callback: Callback) -> Callback:
        for field in reversed(fields(Settings)):
            if field.name in wanted:
                callback = _option(field)(callback)
        return callback

    return decorate


def _option(field: Field) -> Callable[[Callback], Callback]:
    long = field.name.replace("_", "-")
    *short, flag = SPELLINGS.get(field.name, [f"--{long}"])
    text = field.metadata["help"]
    if field.type is bool:  # both ways, so that the command line can undo repeaterflow.toml
        return click.option(*short, f"{flag}/--no-{long}", field.name, default=field.default, help=text)
    base = (get_args(field.type) or (field.type,))[0]
    multiple = get_origin(field.type) is tuple
    if multiple:
        text += " May be repeated."
    elif field.default is not None:
        text += f" Default: {field.default:{'g' if base is float else ''}}."
    kind = click.Choice(GOALS) if field.name == "goal" else CLICK_TYPES[base]
    metavar = field.metadata["unit"] or None
    return click.option(*short, flag, field.name, type=kind, multiple=multiple, metavar=metavar, help=text)


def given_settings(options: dict[str, Any]) -> dict[str, Any]:
    """Only the options that the user typed: a default must not hide repeaterflow.toml."""
    source = click.get_current_context().get_parameter_source
    return {name: value for name, value in options.items() if source(name) is ParameterSource.COMMANDLINE}


def for_api(given: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in given.items() if name not in TERMINAL}
