"""`repeaterflow taper`."""

from pathlib import Path
from typing import Any

import click

from repeaterflow.cli.options import CLICK_TYPES


@click.command("taper")
@click.option("--input-ff", type=float, required=True, metavar="C", help="The first inverter's input capacitance.")
@click.option("--load-ff", type=float, required=True, metavar="C", help="The load.")
@click.option("--tech", type=CLICK_TYPES[Path], help="A tech.toml, or its directory, with the unit inverter.")
@click.option("--unit-ohm", type=float, metavar="R", help="The unit inverter's resistance. Default: 25000.")
@click.option("--unit-ff", type=float, metavar="C", help="Its input capacitance. Default: 0.02.")
@click.option("--parasitic-ratio", type=float, metavar="RHO", help="Its self capacitance over that. Default: 1.")
@click.option("--ratio", type=float, metavar="ALPHA", help="Aim at this ratio per stage, not at the least delay.")
@click.option("--even", is_flag=True, help="Use an even number of stages, which keeps the polarity.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def command(as_json: bool, **options: Any) -> None:
    """Size a chain of inverters for a large load."""
    import json
    from dataclasses import asdict

    from repeaterflow.advice import taper
    from repeaterflow.advice.text import taper_text

    result = taper(**options)
    click.echo(json.dumps(asdict(result), indent=1) if as_json else taper_text(result))
