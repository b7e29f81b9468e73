"""OpenSTA, or the one inside OpenROAD, set up for one design and one set of Liberty files."""

import os
import re
import tempfile
import threading
import weakref
from collections.abc import Iterable, Sequence
from contextlib import closing
from functools import cache
from importlib.resources import files
from pathlib import Path

from repeaterflow.errors import RepeaterFlowError
from repeaterflow.formats.liberty.reader import Library
from repeaterflow.formats.sdc.commands import HARMLESS
from repeaterflow.formats.sdc.environment import environment_of
from repeaterflow.formats.sdc.reader import untimed_commands
from repeaterflow.formats.sdc.script import read_sdc_text
from repeaterflow.formats.text import read_text, write_text
from repeaterflow.model.settings import Settings
from repeaterflow.timer.answers import Timing
from repeaterflow.timer.cells import CellFiles, cells_named, modules_in
from repeaterflow.timer.pins import PinsByName
from repeaterflow.timer.process import Process
from repeaterflow.timer.program import HOW_TO_GET_ONE, Program, find_timer
from repeaterflow.timer.session import Session, SpefRefused, scratch_errors

__all__ = ["SpefRefused", "Timer", "Timing", "find_timer"]

SCRIPTS = (
    "time.tcl",
    "sdc.tcl",
    "queries.tcl",
    "edit.tcl",
    "pins.tcl",
    "blind_spots.tcl",
    "periods.tcl",
    "latencies.tcl",
)
# The timer obeys these, and we need to hear of them too.
TIMED_COMMANDS = (
    "create_clock create_generated_clock set_hierarchy_separator set_driving_cell set_drive set_input_transition "
    "set_load set_max_transition set_max_capacitance set_max_fanout set_assigned_delay set_assigned_transition "
    "set_assigned_check set_min_capacitance"
)
CORNER_VARIABLE = "_CURRENT_CORNER_NAME"  # as LibreLane calls it


class Timer:
    """Starts processes that time versions of one design.

    `cell_names` are the cells of the netlist; `cells.add` takes those that edits bring in. Only OpenROAD reads `lefs`.
    """

    def __init__(
        self,
        program: Program,
        library: Library,
        cell_names: Iterable[str],
        sdc: Path,
        top: str,
        lefs: Iterable[Path],
        scratch_dir: Path,
        settings: Settings | None = None,
    ) -> None:
        settings = settings or Settings()
        self.program = program
        self._sdc = sdc
        self._sdc_text = cache(read_sdc_text)
        self._names = PinsByName()
        self._sessions: weakref.WeakSet[Session] = weakref.WeakSet()
        self._is_closed = False
        self._lock = threading.Lock()
        environment = environment_of(settings.sdc_env, timer_runs=True)
        self._environment = {name: value or "" for name, value in environment.items()}
        given = (entry.partition("=")[0] for entry in settings.sdc_env)
        self._given_environment = {name: self._environment[name] for name in given if name in self._environment}
        self._settings = {
            "top": top,
            "propagate": str(int(settings.propagate_clocks)),
            "harmless": " ".join(sorted(HARMLESS)),
            "timed": TIMED_COMMANDS,
            "untimed": " ".join(name for name in untimed_commands() if name not in TIMED_COMMANDS.split()),
        }
        texts = [self._sdc_text(path) for path in (sdc, *settings.further_sdc, *settings.dont_touch_sdc)]
        if settings.corner_tcl:
            texts.append(self._sdc_text(settings.corner_tcl))
            self._settings["corner_tcl"] = str(settings.corner_tcl.absolute())
        self.tells_corners_apart = bool(settings.corner_tcl) or any(CORNER_VARIABLE in text for text in texts)
        macro_netlists = [read_text(path) for path in settings.macro_netlist]
        if macro_netlists and program.is_openroad:
            cause = "OpenROAD flattens the netlist, and so cannot time a macro by its own netlist and SPEF"
            raise RepeaterFlowError(f"{cause}; name OpenSTA's sta with --timer")
        modules = {module for text in macro_netlists for module in modules_in(text)}
        self._settings["macro_modules"] = " ".join(sorted(modules))
        self._macro_spefs: dict[Path, str] = {}
        named = cells_named("\n".join([*texts, *macro_netlists, *self._given_environment.values()]), library)
        with scratch_errors(scratch_dir):
            scratch_dir.mkdir(parents=True, exist_ok=True)
            self._folder = Path(tempfile.mkdtemp(prefix="timer", dir=scratch_dir)).absolute()
            for name in SCRIPTS:
                write_text(self._folder / name, files(__package__).joinpath(name).read_text())
            self.cells = CellFiles(library, self._folder, {*cell_names, *named}, left_out=modules)
            for number, text in enumerate(macro_netlists):
                write_text(self._folder / f"{number}.v", text)
            if settings.corner_tcl:
                write_text(self._folder / "corner.tcl", self._sdc_text(settings.corner_tcl))
            if program.is_openroad:
                self._write_lefs(lefs)

    @property
    def version(self) -> str:
        return self.program.version

    def close(self) -> None:
        """Ends all its processes. May be called from another thread, to end a call."""
        self._is_closed = True
        for session in list(self._sessions):
            session.close()

    def start(
        self,
        verilog_text: str,
        sdc: Path | None = None,
        corner_name: str = "",
        macro_spefs: Sequence[tuple[str, Path]] = (),
    ) -> Session:
        """A new process, which has read nothing yet. `sdc` stands in for the timer's own."""
        if self._is_closed:
            raise RepeaterFlowError(f"{self.version} has been ended")
        sdc = sdc or self._sdc
        with scratch_errors(self._folder):
            folder = Path(tempfile.mkdtemp(dir=self._folder))
            write_text(folder / "design.v", verilog_text)
            write_text(folder / "constraints.sdc", self._sdc_text(sdc))
            settings = {"sdc": str(sdc.absolute()), "corner": corner_name}
            write_text(folder / "start.tcl", self._start_script(folder, settings))
            if macro_spefs:
                lines = [f"{owner}\n{self._macro_spef(path)}" for owner, path in macro_spefs]
                write_text(folder / "macro_spefs.txt", "\n".join(lines))
        try:
            process = Process(self.program.running(folder / "start.tcl"), folder, self._environment)
        except OSError as error:
            cause = f"{self.program.command[0]} cannot be run ({error.strerror})"
            raise RepeaterFlowError(f"{cause}; {HOW_TO_GET_ONE}") from None
        session = Session(process, self.version, sdc, self._environment, self._names)
        self._sessions.add(session)
        return session

    def time(self, verilog_text: str, spef_text: str | None) -> Timing:
        """With every pin, in a process of its own."""
        with closing(self.start(verilog_text)) as session:
            if spef_text is not None:
                with scratch_errors(self._folder):
                    write_text(session.folder / "given.spef", spef_text)
            timing = session.load(None if spef_text is None else session.folder / "given.spef")
            timing.pin_table = session.pins()
            return timing

    def evaluate(self, verilog_text: str, sdc: Path) -> tuple[str, list[str]]:
        """Only runs an SDC. Gives the transcript of its statements, and the warnings."""
        with closing(self.start(verilog_text, sdc)) as session:
            return session.transcribe()

    def _write_lefs(self, lefs: Iterable[Path]) -> None:
        technology_first = sorted(map(read_text, lefs), key=lambda text: not re.search(r"\bTYPE\s+ROUTING\b", text))
        for number, text in enumerate(technology_first):
            write_text(self._folder / f"{number}.lef", text)

    def _macro_spef(self, path: Path) -> str:
        """An unpacked copy, as a process finds it. Empty for one with no nets, which a timer takes for an error."""
        with self._lock:
            if path not in self._macro_spefs:
                name = f"macro{len(self._macro_spefs)}.spef"
                text = read_text(path)
                write_text(self._folder / name, text)
                self._macro_spefs[path] = f"../{name}" if "_NET" in text else ""
            return self._macro_spefs[path]

    def _start_script(self, folder: Path, settings: dict[str, str]) -> str:
        """A timer in a container has neither our environment nor our working folder, so both stand here."""
        lines = [f"cd {_tcl_text(str(folder))}", "namespace eval repeaterflow {}"]
        for name, value in (self._settings | settings).items():
            lines.append(f"set repeaterflow::setting({name}) {_tcl_text(value)}")
        for name, value in ({CORNER_VARIABLE: settings["corner"]} | self._given_environment).items():
            lines.append(f"set ::env({_tcl_text(name)}) {_tcl_text(value)}")
        return "\n".join([*lines, "source ../time.tcl\n"])


def _tcl_text(text: str) -> str:
    """A Tcl word that gives any text, and in which none of it can be taken for code."""
    return f"[encoding convertfrom [binary decode hex {{{os.fsencode(text).hex()}}}]]"
