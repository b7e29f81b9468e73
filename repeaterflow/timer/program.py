"""Which program times the design: the one that the user names, or the newest on the PATH."""

import os
import re
import shlex
import shutil
import subprocess
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from repeaterflow.errors import RepeaterFlowError
from repeaterflow.timer.log import last_words

PROBE_PATIENCE_S = 120.0
HOW_TO_GET_ONE = (
    "install OpenSTA (`apt-get install opensta`, or from https://github.com/parallaxsw/OpenSTA) or OpenROAD, "
    "or name the program with --timer"
)
_PROBE = """if {[info commands read_lef] ne ""} {
  puts "timer: [sta::version] OpenROAD [ord::openroad_version]"
} else { puts "timer: [sta::version] OpenSTA [sta::version]" }
"""
_PLAIN_PATH = re.compile(r"[A-Za-z0-9_./+-]+")
_ANSWER = re.compile(r"(?m)^timer: (\S+) (Open(?:STA|ROAD) .*)")


@dataclass(frozen=True)
class Program:
    command: tuple[str, ...]  # with any arguments of the user's
    version: str  # such as "OpenSTA 3.1.0"
    release: tuple[int, ...]  # of OpenSTA, also where it is inside OpenROAD

    @property
    def is_openroad(self) -> bool:
        return self.version.startswith("OpenROAD")

    def running(self, script: Path) -> list[str]:
        """The command line that runs a Tcl script and exits, when it is started in the script's folder."""
        return _running(self.command, script)


def find_timer(setting: str | None) -> Program:
    """`setting` is a program, or a command with arguments.

    Without one, every sta and openroad on the PATH is asked for its release of OpenSTA. Of two with the newest, sta is
    taken, as it starts sooner and needs no LEF.
    """
    if setting:
        return _probed(_command_of(setting))
    programs, failures = [], []
    for path in _on_the_path("sta") + _on_the_path("openroad"):
        try:
            programs.append(_probed((path,)))
        except RepeaterFlowError as failure:
            failures.append(failure)
    if programs:
        return max(programs, key=lambda program: program.release)
    raise failures[0] if failures else RepeaterFlowError(f"timing needs sta or openroad on the PATH; {HOW_TO_GET_ONE}")


def _on_the_path(name: str) -> list[str]:
    by_target: dict[Path, str] = {}
    for folder in os.get_exec_path():
        if found := shutil.which(name, path=folder or os.curdir):
            by_target.setdefault(Path(found).resolve(), str(Path(found).absolute()))
    return list(by_target.values())


def _command_of(setting: str) -> tuple[str, ...]:
    """A program's path may hold spaces, so the whole is tried before its words. No shell ever sees them."""
    readings = [[setting]]
    with suppress(ValueError):
        readings.append(shlex.split(setting) or [setting])
    for name, *arguments in readings:
        if program := shutil.which(os.path.expanduser(name)):  # noqa: PTH111 (Path would drop a leading ./)
            return str(Path(program).absolute()), *arguments
    raise RepeaterFlowError(f"the timer {setting} is not a program; {HOW_TO_GET_ONE}")


def _running(command: tuple[str, ...], script: Path) -> list[str]:
    # A container has another working folder, and so needs the whole path. But OpenSTA reads that argument as Tcl.
    path = str(script.absolute())
    return [*command, "-no_init", "-no_splash", "-exit", path if _PLAIN_PATH.fullmatch(path) else script.name]


def _probed(command: tuple[str, ...]) -> Program:
    return _probed_once(command, Path(command[0]).stat().st_mtime_ns)


@cache
def _probed_once(command: tuple[str, ...], _modified_ns: int) -> Program:
    name = shlex.join(command)
    try:
        with tempfile.TemporaryDirectory(prefix="repeaterflow") as folder:
            script = Path(folder, "probe.tcl")
            script.write_text(_PROBE)
            run = subprocess.run(
                _running(command, script), cwd=folder, input=b"", capture_output=True, timeout=PROBE_PATIENCE_S
            )
    except OSError as error:
        raise RepeaterFlowError(f"{name} cannot be run ({error.strerror}); {HOW_TO_GET_ONE}") from None
    except subprocess.TimeoutExpired:
        raise RepeaterFlowError(f"{name} gave no answer in {PROBE_PATIENCE_S:.0f} s and was ended") from None
    log = (run.stdout + run.stderr).decode(errors="replace")
    if answer := _ANSWER.search(log):
        release = tuple(int(number) for number in re.findall(r"\d+", answer[1]))
        return Program(command, answer[2].strip(), release)
    fix = HOW_TO_GET_ONE
    if len(command) > 1:
        fix = f"a container must see {tempfile.gettempdir()} under that same name"
    raise RepeaterFlowError(f"{name} is not a working sta or openroad ({last_words(log)}); {fix}")
