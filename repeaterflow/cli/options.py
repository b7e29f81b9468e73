"""The commands, one module each, and the options that they share.

`--help` imports every command, so a command imports the rest of the package only when it runs.
"""

from collections.abc import Callable, Iterable
from dataclasses import Field, fields
from pathlib import Path
from typing import Any, TypeVar, get_args, get_origin

import click
from click.core import ParameterSource

from repeaterflow.model.settings import GOALS, Settings
from repeaterflow.project.settings_file import TECHNOLOGY_FILES

Callback = TypeVar("Callback", bound=Callable[..., Any])

DESIGN_FILES = ("def_file", "verilog", "spef", "sdc")
INPUTS = ("pdk", "supply", "flow_rules", "sdc_env", "corner", *DESIGN_FILES, *TECHNOLOGY_FILES, "extra")
TABLES = ("corners", "from_flow")  # these are only in the file
ALL_SETTINGS = tuple(field.name for field in fields(Settings) if field.name not in TABLES)
TERMINAL = ("quiet", "json")
BLACK_BOXES = ("black_box", "black_box_drive", "black_box_load", "not_clock")
# The headings of --help. A setting that is named nowhere comes under the last.
GROUPS = {
    "What to do": ("goal", "pdk", "output", "sta", "resize", "clocks", "repair_antennas", "islands", "route"),
    "Targets and budgets": (
        *("hold_margin", "setup_margin", "repair_fanout", "margin", "max_length", "max_area", "within", "min_gain"),
    ),
    "What may be touched": (
        *("net", "dont_touch", "dont_touch_instance", "dont_touch_regex", "dont_touch_sdc", "dont_use", "use"),
        *("routing_obstruction", "flow_rules"),
    ),
    "Top levels": (
        *("island_supply", "island_halo", "island_reach", "island_tap_pitch"),
        *BLACK_BOXES,
    ),
    "The timer": ("timer", "corner", "corner_tcl", "further_sdc", "sdc_env", "propagate_clocks", "macro_netlist"),
    "Input files, where the search should not decide": (*DESIGN_FILES, *TECHNOLOGY_FILES, "extra", "supply"),
    "Running": ("jobs", "dry_run", "fail_on_violations", *TERMINAL),
}
SPELLINGS = {"output": ["-o", "--output"], "quiet": ["-q", "--quiet"], "def_file": ["--def", "--def-file"]}
CLICK_TYPES = {float: click.FLOAT, int: click.INT, str: click.STRING, Path: click.Path(readable=False, path_type=Path)}

# A missing directory is bad input (status 1), not wrong usage, so click is not asked to check it.
design_argument = click.argument("design", type=CLICK_TYPES[Path])


class GroupedCommand(click.Command):
    """Its help has the options under the headings of GROUPS."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        records = {it.name: record for it in self.get_params(ctx) if (record := it.get_help_record(ctx))}
        sections = {title: [records.pop(name) for name in names if name in records] for title, names in GROUPS.items()}
        sections["Running"] += records.values()
        for title, rows in sections.items():
            if rows:
                with formatter.section(title):
                    formatter.write_dl(rows)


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
    if field.name == "sdc":  # the settings make `further_sdc` of all but the first
        multiple = True
    return click.option(*short, flag, field.name, type=kind, multiple=multiple, metavar=metavar, help=text)


def given_settings(options: dict[str, Any]) -> dict[str, Any]:
    """Only the options that the user typed: a default must not hide repeaterflow.toml."""
    source = click.get_current_context().get_parameter_source
    return {name: value for name, value in options.items() if source(name) is ParameterSource.COMMANDLINE}


def for_api(given: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in given.items() if name not in TERMINAL}
