"""`repeaterflow verify`."""

import math
import re
from pathlib import Path
from typing import Any

import click

from repeaterflow.verify.options import CHECKS, DEFAULT_TIMEOUT_S, DEFAULT_WINDOW_UM, Options

ANY_PATH = click.Path(readable=False, path_type=Path)
MAX_WINDOW_UM = 10_000


def _checks(_context: click.Context, _option: click.Parameter, values: tuple[str, ...]) -> tuple[str, ...]:
    names = tuple(name.strip() for value in values for name in value.split(","))
    if unknown := [name for name in names if name not in CHECKS]:
        raise click.BadParameter(f"{unknown[0]!r} is no check; they are {', '.join(CHECKS)}")
    return names


def _switches(_context: click.Context, _option: click.Parameter, values: tuple[str, ...]) -> tuple[Any, ...]:
    if wrong := [value for value in values if not re.match(r"[A-Za-z_]\w*=", value, re.ASCII)]:
        raise click.BadParameter(f"{wrong[0]!r} is not NAME=VALUE")
    return tuple(tuple(value.split("=", 1)) for value in values)


def _rules(_context: click.Context, _option: click.Parameter, values: tuple[str, ...]) -> tuple[Any, ...]:
    rules = []
    for value in values:
        corners, _, file = value.partition("=")
        rules.append((corners, Path(file)) if file and not Path(value).is_file() else ("*", Path(value)))
    return tuple(rules)


def _finite(_context: click.Context, _option: click.Parameter, value: float | None) -> float | None:
    if value is not None and not math.isfinite(value):
        raise click.BadParameter(f"{value} is no finite number")
    return value


@click.command("verify")
@click.argument("out", type=ANY_PATH)
@click.option("--deck", metavar="FILE", type=ANY_PATH, help="The KLayout rule deck. Default: the PDK's.")
@click.option("--switch", "switches", metavar="NAME=VALUE", multiple=True, callback=_switches, help="For the deck.")
@click.option("--whole", is_flag=True, help="Run the deck on the whole layout, however large.")
@click.option(
    "--window",
    "window_um",
    metavar="UM",
    type=click.FloatRange(0, MAX_WINDOW_UM, min_open=True),
    callback=_finite,
    help=f"Run the deck this far round each edit. Default: {DEFAULT_WINDOW_UM:g} in large layouts.",
)
@click.option(
    "--rcx-rules",
    metavar="[CORNERS=]FILE",
    multiple=True,
    callback=_rules,
    help="OpenRCX's rules, for the corners that match a glob. Default: the PDK's.",
)
@click.option("--only", metavar="CHECKS", multiple=True, callback=_checks, help=f"Some of {','.join(CHECKS)}.")
@click.option("--strict", is_flag=True, help="Exit with status 1 if any check could not run.")
@click.option(
    "--input", "input_folders", metavar="DIR", multiple=True, type=ANY_PATH, help="Where moved input files are now."
)
@click.option("--klayout", metavar="COMMAND", help="The KLayout program. Default: the one on the PATH.")
@click.option("--openroad", metavar="COMMAND", help="The OpenROAD program. Default: the one on the PATH.")
@click.option("--timer", metavar="COMMAND", help="The sta or openroad command. Default: the newest on the PATH.")
@click.option(
    "--timeout",
    "timeout_s",
    metavar="SECONDS",
    type=click.FloatRange(0, min_open=True),
    default=DEFAULT_TIMEOUT_S,
    callback=_finite,
    help=f"For each run of the deck or the extractor. Default: {DEFAULT_TIMEOUT_S:g}.",
)
@click.option("--jobs", metavar="N", type=click.IntRange(1), help="Threads for the tools. Default: one per core.")
@click.option("--json", "as_json", is_flag=True, help="Print the findings as JSON instead of the table.")
def command(out: Path, as_json: bool, **options: Any) -> None:
    """Check a result against its input: LVS, the foundry's deck, extraction.

    Only new faults count. Exit status: 0 if some check passed, and none failed or broke off; otherwise 1.
    """
    if options["whole"] and options["window_um"]:
        raise click.UsageError("give --whole or --window, not both")

    from repeaterflow.progress import Progress
    from repeaterflow.verify.results import verification_json, verification_text
    from repeaterflow.verify.run import verify

    with Progress(not as_json) as progress:
        verification = verify(out, Options(**options), progress)
    click.echo(verification_json(verification) if as_json else verification_text(verification))
    click.get_current_context().exit(verification.exit_status)
