"""What sweep.py and benchmark.py share: the real designs, measured processes, and tables printed row by row."""

import os
import re
import subprocess
import sys
import tempfile
import threading
import time
import tomllib
from dataclasses import dataclass
from fnmatch import fnmatch
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
SHARED = ROOT.parent / "shared"
SETS = ("designs", "signoff", "overclocked", "top_levels")
PROGRAM = (sys.executable, "-m", "repeaterflow")


@dataclass(frozen=True)
class Design:
    name: str  # TECH/NAME
    folder: Path
    pdk: Path

    @property
    def spellings(self) -> tuple[str, str, str]:
        return self.name, self.folder.name, self.folder.parent.parent.name

    def has(self, suffix: str) -> bool:
        return any(self.folder.glob(f"*{suffix}")) or any(self.folder.glob(f"*{suffix}.gz"))

    @property
    def has_corners(self) -> bool:
        settings = self.folder / "repeaterflow.toml"
        return settings.exists() and "corners" in tomllib.loads(settings.read_text())


def shared_designs(patterns: list[str], sets: tuple[str, ...] = ("designs",)) -> list[Design]:
    """The designs that match a NAME, a TECH/NAME, a glob of either, or one of the `sets`; all for no pattern."""
    folders = [path for name in sets for path in sorted(SHARED.glob(f"{name}/*/*")) if path.is_dir()]
    designs = [Design(f"{path.parent.name}/{path.name}", path, SHARED / "pdk" / path.parent.name) for path in folders]
    chosen = []
    for pattern in patterns or ["*"]:
        matches = [one for one in designs if any(fnmatch(name, pattern) for name in one.spellings)]
        if not matches:
            sys.exit(f"no design in {SHARED} matches {pattern!r}")
        chosen += [one for one in matches if one not in chosen]
    return chosen


@dataclass(frozen=True)
class Finished:
    status: int
    stdout: str
    stderr: str
    seconds: float
    peak_mb: float  # of the largest single process, unless all workers were asked for


class Failed(Exception):
    """A process ended badly; the text is the end of what it said."""


def family_mb(pid: int) -> float:
    """The memory of a process and its descendants now, a page that they share counted once. Linux only."""
    try:
        own_kb = re.findall(r"(?m)^Pss:\s+(\d+)", Path(f"/proc/{pid}/smaps_rollup").read_text())
        children = [
            child for path in Path(f"/proc/{pid}/task").glob("*/children") for child in path.read_text().split()
        ]
    except OSError:
        return 0.0
    return sum(map(int, own_kb)) / 2**10 + sum(family_mb(int(child)) for child in children)


def measure(*command: object, check: bool = True, env: dict | None = None, all_workers: bool = False) -> Finished:
    samples_mb, ended = [], threading.Event()

    def sample() -> None:
        pause_s = 0.5
        while all_workers and not ended.wait(pause_s):
            began = time.perf_counter()
            # A fork between reading the parent and its child would count shared pages one and a half times.
            samples_mb.append(min(family_mb(process.pid), family_mb(process.pid)))
            pause_s = max(0.5, 20 * (time.perf_counter() - began))  # reading a large process's pages slows it down

    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
        start = time.perf_counter()
        process = subprocess.Popen(list(map(str, command)), stdout=out, stderr=err, env=os.environ | (env or {}))
        threading.Thread(target=sample, daemon=True).start()
        _, status, usage = os.wait4(process.pid, 0)
        ended.set()
        seconds = time.perf_counter() - start
        process.returncode = os.waitstatus_to_exitcode(status)
        out.seek(0)
        err.seek(0)
        peak_mb = max([usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10), *samples_mb])
        finished = Finished(process.returncode, out.read(), err.read(), seconds, peak_mb)
    if check and finished.status:
        raise Failed(f"exit {finished.status}: " + "\n    ".join(finished.stderr.strip().splitlines()[-8:]))
    return finished


class Table:
    """A Markdown table whose rows appear as they are measured."""

    def __init__(self, *titles: str) -> None:
        self.widths = [24, *(max(len(title), 7) for title in titles[1:])]
        print()
        self.row(*titles)
        self.row(*("-" * width for width in self.widths))

    def row(self, first: str, *rest: object) -> None:
        cells = [first.ljust(self.widths[0]), *(str(cell).rjust(width) for cell, width in zip(rest, self.widths[1:]))]
        print("|", " | ".join(cells), "|", flush=True)
