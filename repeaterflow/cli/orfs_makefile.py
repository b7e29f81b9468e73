"""`repeaterflow orfs-makefile`."""

import click

from repeaterflow.plugins import ORFS_MAKEFILE


@click.command("orfs-makefile")
def command() -> None:
    """Print the path of the makefile for OpenROAD-flow-scripts."""
    click.echo(ORFS_MAKEFILE)
