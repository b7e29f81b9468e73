"""Progress on stderr: a bar on a terminal, and a plain line now and then when piped. Short work shows nothing."""

import os
import sys
from contextlib import suppress
from time import monotonic
from typing import Any

TERMINAL_DELAY_S, TERMINAL_INTERVAL_S = 0.5, 0.1
PIPED_DELAY_S, PIPED_INTERVAL_S = 5.0, 5.0


class Progress:
    """Draws only when called and starts no thread, so the process may fork; in a forked child it is silent."""

    def __init__(self, enabled: bool = True) -> None:
        self._enabled = enabled and sys.stderr is not None
        self._on_terminal = self._enabled and sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
        self._owner = os.getpid()
        self._started_s = monotonic()
        self._quiet_until_s = self._started_s + (TERMINAL_DELAY_S if self._on_terminal else PIPED_DELAY_S)
        self._due_s = self._quiet_until_s
        self._title, self._done = "", 0
        self._total: int | None = None
        self._console: Any = None

    def stage(self, title: str, total: int | None = None) -> None:
        self._title, self._done, self._total = title, 0, total
        # A stage with no steps never calls again, however long it takes, so a terminal shows every stage at once.
        if self._enabled and (self._on_terminal or monotonic() >= self._quiet_until_s):
            self._show()

    def advance(self, n: int = 1) -> None:
        self._done += n
        if self._enabled and monotonic() >= self._due_s:
            self._show()

    def close(self) -> None:
        """Erase the bar, so that other text can be printed."""
        if self._console is not None and os.getpid() == self._owner:
            with suppress(OSError):
                self._erase_line()
        self._console = None

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _show(self) -> None:
        if os.getpid() != self._owner:
            return
        now_s = monotonic()
        self._due_s = now_s + (TERMINAL_INTERVAL_S if self._on_terminal else PIPED_INTERVAL_S)
        count = f" {self._done:,}/{self._total:,}" if self._total else ""
        text = f"[{now_s - self._started_s:4.0f} s] {self._title}{count}"
        try:
            if self._on_terminal:
                self._draw_bar(text)
            else:
                print(text, file=sys.stderr, flush=True)
        except OSError:  # a closed pipe is no reason to lose the work
            self._enabled = False

    def _draw_bar(self, text: str) -> None:
        from rich.console import Console
        from rich.progress_bar import ProgressBar
        from rich.text import Text

        self._console = self._console or Console(stderr=True)
        line = Text(text + " ")
        if self._total:
            for segment in self._console.render(ProgressBar(self._total, self._done, width=24)):
                line.append(segment.text, segment.style)
        line.truncate(self._console.width - 1)
        with self._console:  # one write, so no flicker
            self._erase_line()
            self._console.print(line, end="", soft_wrap=True)

    def _erase_line(self) -> None:
        from rich.control import Control
        from rich.segment import ControlType

        self._console.control(Control(ControlType.CARRIAGE_RETURN, (ControlType.ERASE_IN_LINE, 2)))
