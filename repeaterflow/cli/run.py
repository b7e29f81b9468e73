"""`repeaterflow run`."""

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
from repeaterflow.errors import RepeaterFlowError
from repeaterflow.project.settings_file import default_output, load_settings


@click.command("run", cls=GroupedCommand)
@design_argument
@setting_options(ALL_SETTINGS)
def command(design: Path, **options: Any) -> None:
    """Repair a design and write the result.

    \b
    Close setup, hold, slew and capacitance at every corner:
      repeaterflow run DESIGN --pdk PDK --goal signoff
    Do the same, and make the block as fast as it can be:
      repeaterflow run DESIGN --pdk PDK --goal fastest
    Win setup slack with repeaters alone:
      repeaterflow run DESIGN --pdk PDK --goal timing
    Make every long net fast, with no timer:
      repeaterflow run DESIGN --pdk PDK

    DESIGN is a directory with a routed DEF, a flow's run or project, or a directory with tech.toml and nets/. The
    result goes to out/ under DESIGN's name, unless -o says otherwise. Every option can also stand in
    DESIGN/repeaterflow.toml; the command line wins.
    """
    given = given_settings(options)
    settings = load_settings(design, given)

    from repeaterflow import api
    from repeaterflow.cli.printing import announce_compiling, print_report
    from repeaterflow.progress import Progress
    from repeaterflow.report.verdict import remaining_violations

    if not settings.quiet:
        announce_compiling()
    with Progress(not settings.quiet) as progress:
        report = api.run(design, progress=progress, **for_api(given))
    print_report(report, settings)
    if not settings.quiet and not settings.json:
        output = settings.output or default_output(design)
        click.echo("Dry run: nothing was written." if settings.dry_run else f"Wrote {output}")
    if settings.fail_on_violations and (faults := remaining_violations(report)):
        raise RepeaterFlowError(f"violations remain: {', '.join(faults)}")
