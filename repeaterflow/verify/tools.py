"""Runs an outside program to its end, or says why it did not get there."""

import os
import shlex
import shutil
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from repeaterflow.verify.outcome import Unavailable, Unfinished

MAX_QUOTED_CHARACTERS = 240


def find_command(given: str | None, usual_names: list[str], option: str) -> list[str]:
    """`given` may have arguments, so that a container can serve. Asking for one that is not there is a mistake."""
    if given is None:
        if program := next(filter(None, map(shutil.which, usual_names)), None):
            return [str(Path(program).absolute())]
        raise Unavailable(f"there is no {usual_names[0]} on the PATH; install it, or name it with {option}")
    try:
        words = [given] if shutil.which(given) else shlex.split(given)
    except ValueError:
        words = []
    program = shutil.which(words[0]) if words else None
    if program is None:
        raise Unfinished(f"{option} {given}: no such program")
    return [str(Path(program).absolute()), *words[1:]]


def run_logged(command: list[str], folder: Path, log: Path, timeout_s: float) -> str:
    """Runs `command` in `folder`. Returns why it failed, or "" if it ended with status 0."""
    with log.open("wb") as file, _termination_as_exit():
        process = subprocess.Popen(
            command, cwd=folder, stdin=subprocess.DEVNULL, stdout=file, stderr=file, start_new_session=True
        )
        try:
            status = process.wait(timeout_s)
        except subprocess.TimeoutExpired:
            return f"it was stopped after {timeout_s:g} s; raise --timeout"
        finally:
            if process.poll() is None:
                _end(process)
    if status < 0:
        return f"it was ended by signal {-status}"
    return f"it ended with status {status}" if status else ""


def shortened(line: str) -> str:
    line = " ".join(line.split())
    return line if len(line) <= MAX_QUOTED_CHARACTERS else "..." + line[-MAX_QUOTED_CHARACTERS:]


@contextmanager
def _termination_as_exit() -> Iterator[None]:
    """The program has a session of its own, so a signal that ends us would leave it running."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    earlier = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, earlier)


def _end(process: subprocess.Popen[bytes]) -> None:
    """With its children: the program may be a script that starts the real one."""
    if hasattr(os, "killpg"):
        with suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL)
    process.kill()
    process.wait()
