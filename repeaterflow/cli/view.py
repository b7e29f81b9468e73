"""`repeaterflow view`."""

from pathlib import Path

import click


@click.command("view")
@click.argument("out", type=click.Path(readable=False, path_type=Path))
@click.option("--klayout", metavar="PATH", default="klayout", help="The KLayout program. Default: the one on the PATH.")
def command(out: Path, klayout: str) -> None:
    """Open a result in KLayout, with its layer styles and markers."""
    from repeaterflow.report.viewer import view

    view(out, klayout)
