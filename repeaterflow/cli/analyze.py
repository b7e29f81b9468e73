"""`repeaterflow analyze`."""

from pathlib import Path
from typing import Any

import click

from repeaterflow.cli.options import (
    BLACK_BOXES,
    INPUTS,
    TERMINAL,
    GroupedCommand,
    design_argument,
    for_api,
    given_settings,
    setting_options,
)
from repeaterflow.project.settings_file import load_settings


@click.command("analyze", cls=GroupedCommand)
@design_argument
@setting_options((*INPUTS, *TERMINAL, *BLACK_BOXES, "net", "dont_touch", "max_length", "jobs"))
def command(design: Path, **options: Any) -> None:
    """Report each net's Elmore delay; change nothing."""
    given = given_settings(options)
    settings = load_settings(design, given)

    from repeaterflow import api
    from repeaterflow.cli.printing import announce_compiling, print_report
    from repeaterflow.progress import Progress

    if not settings.quiet:
        announce_compiling()
    with Progress(not settings.quiet) as progress:
        report = api.analyze(design, progress=progress, **for_api(given))
    print_report(report, settings)
