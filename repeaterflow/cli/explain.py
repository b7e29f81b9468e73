"""`repeaterflow explain`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from repeaterflow.cli.options import (
    ALL_SETTINGS,
    GroupedCommand,
    design_argument,
    for_api,
    given_settings,
    setting_options,
)
from repeaterflow.project.settings_file import load_settings


@click.command("explain", cls=GroupedCommand)
@design_argument
@click.argument("name", metavar="NET")
@setting_options(set(ALL_SETTINGS) - {"output", "dry_run", "fail_on_violations"})
def command(design: Path, name: str, **options: Any) -> None:
    """Say why a net gets its repeaters, or none.

    Give the options of the run in question. Nothing is written.
    """
    given = given_settings(options)
    settings = load_settings(design, given)

    from repeaterflow import api
    from repeaterflow.cli.printing import announce_compiling, print_report
    from repeaterflow.report.terminal import explanation_text

    if not settings.quiet:
        announce_compiling()
    report, net = api.explain(design, name, **for_api(given))
    if settings.json:
        print_report(replace(report, nets=[net]), settings)
    else:
        click.echo(explanation_text(report, net).rstrip("\n"))
