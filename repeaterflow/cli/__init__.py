"""The `repeaterflow` program. Each command is a module of this package."""

import atexit
import gc
import importlib
import os
from typing import Any

import click

from repeaterflow.errors import RepeaterFlowError
from repeaterflow.version import VERSION

COMMANDS = ("run", "analyze", "explain", "verify", "view", "tech", "taper", "simulate", "orfs-makefile")
COLLECT_AFTER_OBJECTS = 2_000_000


class Program(click.Group):
    """Loads only the command that is asked for, and turns our errors into a message and exit status 1."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        return importlib.import_module(f"repeaterflow.cli.{cmd_name.replace('-', '_')}").command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except RepeaterFlowError as error:
            raise click.ClickException(str(error)) from None
        except BrokenPipeError:
            raise  # click ends quietly when the reader of our output has gone
        except OSError as error:
            raise click.ClickException(str(error)) from None
        except MemoryError:
            raise click.ClickException("out of memory; try --jobs 1, or fewer nets with --net") from None


@click.group(cls=Program, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120})
@click.version_option(VERSION, prog_name="repeaterflow", message="%(prog)s %(version)s")
def main() -> None:
    """Insert repeaters into routed chip designs, and hand back a finished layout.

    Exit status: 0 done, 1 bad input or a failure, 2 wrong usage.
    """
    # Imports and designs make many objects and little garbage, so the collector's usual pace costs a tenth of the time.
    gc.set_threshold(COLLECT_AFTER_OBJECTS)
    atexit.register(gc.freeze)  # the collector's last walk over numba's objects would take a fifth of a second
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # our matrices are tiny, and starting the threads is not free
