"""A timer's process, which does tasks on request until its input ends."""

import os
import shutil
import subprocess
import time
import weakref
from contextlib import suppress
from pathlib import Path

from repeaterflow.errors import RepeaterFlowError

POLL_S = 0.002
DONE = b"repeaterflow: done"  # `time.tcl` prints it after each line of tasks, so all that they logged stands before it
_running: "weakref.WeakSet[Process]" = weakref.WeakSet()


class Process:
    """Runs in `folder`, which goes when it ends. Raises OSError if `command` cannot be run.

    It ends with `close`, with this object, or with the interpreter; if that is killed, at the end of its input.
    """

    def __init__(self, command: list[str], folder: Path, environment: dict[str, str]) -> None:
        self.folder = folder
        self._program = command[0]
        self._log_read = 0
        with (folder / "log.txt").open("wb") as log:
            self._child = subprocess.Popen(
                command, bufsize=0, cwd=folder, env=environment, stdin=subprocess.PIPE, stdout=log, stderr=log
            )
        self.close = weakref.finalize(self, _end, self._child, folder)
        _running.add(self)

    @property
    def is_alive(self) -> bool:
        return self.close.alive and self._child.poll() is None

    def do(self, tasks: str, patience_s: float) -> tuple[int | None, str]:
        """The exit status if it ended before it was done, and what it has logged."""
        assert self._child.stdin
        deadline = time.monotonic() + patience_s
        with suppress(OSError, ValueError):  # it has ended, and its status will say so
            self._child.stdin.write(f"{tasks}\n".encode())
        text = b""
        with (self.folder / "log.txt").open("rb", buffering=0) as log:
            log.seek(self._log_read)
            while True:
                status = self._child.poll()
                searched = max(len(text) - len(DONE), 0)
                text += log.read()
                is_done = text.find(DONE, searched) >= 0
                if is_done or status is not None:
                    break
                if time.monotonic() > deadline:
                    self.close()
                    raise RepeaterFlowError(f"{self._program} gave no answer in {patience_s:.0f} s and was ended")
                time.sleep(POLL_S)
        self._log_read += len(text)
        return None if is_done else status, text.replace(DONE, b"").decode(errors="replace")

    def disown(self) -> None:
        """For a forked worker, which must neither end the process nor keep its input open."""
        self.close.detach()
        if self._child.stdin:
            self._child.stdin.close()
        self._child.returncode = 0


def _end(child: "subprocess.Popen[bytes]", folder: Path) -> None:
    if child.stdin:
        child.stdin.close()
    child.kill()
    child.wait()
    shutil.rmtree(folder, ignore_errors=True)


def _disown_all() -> None:
    for process in list(_running):
        process.disown()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_disown_all)
