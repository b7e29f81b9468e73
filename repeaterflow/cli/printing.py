"""What `run`, `analyze` and `explain` print. Results go to standard output, all else to standard error."""

import os
from typing import Any

import click

from repeaterflow.model.report import Report
from repeaterflow.model.settings import Settings
from repeaterflow.report.json_report import to_json
from repeaterflow.report.terminal import summary_text


def print_report(report: Report, settings: Settings) -> None:
    if settings.json:
        click.echo(to_json(report).rstrip("\n"))
    elif not settings.quiet:
        click.echo(summary_text(report).rstrip("\n"))


def announce_compiling() -> None:
    """Say so, once, if numba has to compile a kernel during this command instead of loading it from its cache."""
    from numba.core import event

    from repeaterflow.jit import has_cache

    notice = "First run: compiling kernels, which takes some seconds; later runs reuse them."
    if not has_cache():
        notice = "Compiling kernels, which takes some seconds; to keep them, set NUMBA_CACHE_DIR to a writable folder."
    # One byte in a pipe, so that only the first process to compile speaks, be it a forked one.
    token, source = os.pipe()
    os.write(source, b"!")
    os.close(source)
    click.get_current_context().call_on_close(lambda: os.close(token))

    class Notice(event.Listener):
        def on_start(self, _: Any) -> None:
            if os.read(token, 1):
                click.echo(notice, err=True)

        def on_end(self, _: Any) -> None:
            pass

    click.get_current_context().with_resource(event.install_listener("numba:compile", Notice()))
