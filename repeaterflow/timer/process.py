"""A timer's process, which does tasks on request until its input ends."""

import os
import shutil
import subprocess
import tempfile
import time
import weakref
from contextlib import suppress
from pathlib import Path

from repeaterflow.errors import RepeaterFlowError

POLL_S = 0.002
_running: "weakref.WeakSet[Process]" = weakref.WeakSet()


class Process:
    """Runs in a new folder below `parent`, which goes when it ends. Raises OSError if `command` cannot be run.

    It ends with `close`, with this object, or with the interpreter; if that is killed, at the end of its input.
    """

    def __init__(self, command: list[str], parent: Path, environment: dict[str, str]) -> None:
        self.folder = Path(tempfile.mkdtemp(dir=parent))
        self._program, self._log_read = command[0], 0
        with (self.folder / "log.txt").open("wb") as log:
            self._child = subprocess.Popen(
                command, bufsize=0, cwd=self.folder, env=environment, stdin=subprocess.PIPE, stdout=log, stderr=log
            )
        self.close = weakref.finalize(self, _end, self._child, self.folder)
        _running.add(self)

    @property
    def is_alive(self) -> bool:
        return self.close.alive and self._child.poll() is None

    def do(self, tasks: str, patience_s: float, *, last: bool) -> tuple[int, str]:
        """The exit status, which is 0 while it runs, and what it has logged. After the `last` tasks it exits."""
        assert self._child.stdin
        done, deadline = self.folder / "done", time.monotonic() + patience_s
        done.unlink(missing_ok=True)
        with suppress(OSError, ValueError):  # it has ended, and its status will say so
            self._child.stdin.write(f"{tasks}\n".encode())
        if last:
            self._child.stdin.close()
        while self._child.poll() is None and (last or not done.exists()):
            if time.monotonic() > deadline:
                self.close()
                raise RepeaterFlowError(f"{self._program} gave no answer in {patience_s:.0f} s and was ended")
            time.sleep(POLL_S)
        with (self.folder / "log.txt").open("rb") as log:
            log.seek(self._log_read)
            text = log.read()
        self._log_read += len(text)
        return self._child.returncode or 0, text.decode(errors="replace")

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
