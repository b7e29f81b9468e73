"""Runs ngspice as a process, and reads its waveforms."""

import os
import re
import shutil
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from repeaterflow.errors import RepeaterFlowError
from repeaterflow.model.design import Floats

HOW_TO_GET = "install it (`apt-get install ngspice`), or name it with --ngspice"
TIME_LIMIT_S = 900


@dataclass
class Waveforms:
    time_ps: Floats
    volts: dict[str, Floats]  # by circuit node

    def crossing_ps(self, node: str, level: float) -> float | None:
        """When the node first passes `level`, in either direction."""
        above = self.volts[node] - level
        changes = np.flatnonzero((above[:-1] > 0) != (above[1:] > 0))
        if not len(changes):
            return None
        at = changes[0]
        share = above[at] / (above[at] - above[at + 1])
        return float(self.time_ps[at] + share * (self.time_ps[at + 1] - self.time_ps[at]))


def find_ngspice(program: str | None = None) -> str | None:
    """None where the PATH has no ngspice. A program that was named must exist."""
    found = shutil.which(program or "ngspice")
    if program and not found:
        raise RepeaterFlowError(f"{program}: is no program that can be run; correct --ngspice")
    return found and str(Path(found).absolute())


def run_ngspice(deck: str, program: str = "ngspice") -> Waveforms:
    """The saved nodes of the deck's transient analysis. The user's .spiceinit is not read."""
    environment = os.environ | {"SPICE_ASCIIRAWFILE": "0"}
    with tempfile.TemporaryDirectory(prefix="repeaterflow-") as folder:
        (Path(folder) / "net.cir").write_text(deck)
        command = [program, "-b", "-n", "-r", "net.raw", "net.cir"]
        try:
            done = subprocess.run(
                command, cwd=folder, env=environment, input=b"", capture_output=True, timeout=TIME_LIMIT_S
            )
        except subprocess.TimeoutExpired:
            raise RepeaterFlowError(f"ngspice took over {TIME_LIMIT_S} s; use fewer --sections") from None
        except OSError as error:
            raise RepeaterFlowError(f"{program}: cannot be run ({error.strerror}); {HOW_TO_GET}") from None
        raw = Path(folder) / "net.raw"
        waveforms = _read_raw(raw.read_bytes()) if raw.exists() else None
    log = (done.stdout + done.stderr).decode(errors="replace")
    complaints = re.findall(r"(?im)^.*(?:error|too small|aborted).*$", log)
    if done.returncode or waveforms is None or "aborted" in log:
        cause = complaints[0].strip() if complaints else f"exit status {done.returncode}, and no waveforms"
        raise RepeaterFlowError(f"ngspice failed ({cause}); run it on the deck to see more")
    return waveforms


def _read_raw(content: bytes) -> Waveforms | None:
    header, _, data = content.partition(b"Binary:\n")
    names = re.findall(r"(?m)^\t\d+\t(\S+)", header.decode(errors="replace"))
    points = len(data) // (8 * len(names)) if names else 0
    if points < 2:
        return None
    time_s, *columns = np.frombuffer(data, np.float64, points * len(names)).reshape(points, -1).T
    nodes = (name.removeprefix("v(").removesuffix(")") for name in names[1:])
    return Waveforms(time_s * 1e12, dict(zip(nodes, columns)))
