"""`repeaterflow tech`."""

from pathlib import Path
from typing import Any

import click

from repeaterflow.cli.options import CLICK_TYPES, given_settings, setting_options


@click.command("tech")
@click.argument("directory", metavar="DIR", type=CLICK_TYPES[Path])
@click.option("--length", type=float, metavar="UM", help="Add the delay of such a wire against its segment count.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@setting_options(("pdk", "def_file", "spef", "lef", "liberty", "set_rc", "tech", "dont_use", "use"))
def command(directory: Path, length: float | None, as_json: bool, **options: Any) -> None:
    """Give the best repeater spacing and width on each layer.

    DIR holds a tech.toml, a PDK or a design.
    """
    import json
    from dataclasses import asdict

    from repeaterflow.advice import tech_advice
    from repeaterflow.advice.text import tech_text

    advice = tech_advice(directory, length, **given_settings(options))
    click.echo(json.dumps(asdict(advice), indent=1) if as_json else tech_text(advice))
