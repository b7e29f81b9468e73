"""OpenSTA, or the one inside OpenROAD, as an outside process."""

import fnmatch
import os
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, nullcontext
from importlib.resources import files
from pathlib import Path

from repeaterflow.errors import RepeaterFlowError, input_error
from repeaterflow.formats.liberty.reader import Library
from repeaterflow.formats.sdc.commands import HARMLESS
from repeaterflow.formats.sdc.environment import environment_of, missing_variables, needs_variables
from repeaterflow.formats.sdc.reader import untimed_commands
from repeaterflow.formats.sdc.script import read_sdc_text, sdc_texts
from repeaterflow.formats.text import read_text, write_text
from repeaterflow.model.design import PORT, Pin
from repeaterflow.model.report import EndpointPath
from repeaterflow.model.settings import Settings
from repeaterflow.timer.answers import PinsByName, Timing, read_answers, read_paths
from repeaterflow.timer.log import ERROR, SDC_ERROR, WARNING, for_the_report
from repeaterflow.timer.process import Process
from repeaterflow.timer.update import Update

__all__ = ["SpefRefused", "Timer", "Timing", "find_timer"]

PATIENCE_S = 120.0
PATIENCE_S_PER_MB = 10.0  # of netlist, SPEF and SDC: many times what the timer needs
HOW_TO_GET_ONE = (
    "install OpenSTA (`apt-get install opensta`, or from https://github.com/parallaxsw/OpenSTA) or OpenROAD, "
    "or name the program with --timer"
)
_PROBE = """if {[info commands read_lef] ne ""} {
  puts "timer: OpenROAD [ord::openroad_version]"
} else { puts "timer: OpenSTA [sta::version]" }
"""
SCRIPTS = ("time.tcl", "sdc.tcl", "queries.tcl", "edit.tcl")
ALL_ANSWERS = "write_checks write_worst_path write_pins"
# The timer obeys these, and we need to hear of them too.
TIMED_COMMANDS = (
    "create_clock create_generated_clock set_hierarchy_separator set_driving_cell set_drive set_input_transition "
    "set_load set_max_transition set_max_capacitance set_max_fanout set_assigned_delay set_assigned_transition "
    "set_assigned_check set_min_capacitance"
)
_UNKNOWN_CELL = re.compile(r"module (\S+) not found|(?:master|cell) (\S+) has no liberty cell")
_UNKNOWN_PORT = re.compile(r"design\.v.*\bport \S+ not found")


class SpefRefused(RepeaterFlowError):
    """The timer has dropped some of the SPEF, or all."""


def find_timer(setting: str | None) -> str:
    """The program that `setting` names or, without one, `sta` or `openroad` from the PATH."""
    for name in [setting] if setting else ["sta", "openroad"]:
        if program := shutil.which(os.path.expanduser(name)):  # noqa: PTH111 (Path would drop a leading ./)
            return str(Path(program).absolute())
    cause = f"the timer {setting} is not a program" if setting else "timing needs sta or openroad on the PATH"
    raise RepeaterFlowError(f"{cause}; {HOW_TO_GET_ONE}")


class Timer:
    """Times versions of one design. `time` and `evaluate` run a process of their own; `load` keeps its process.

    `cell_names` are all the cells that a netlist may hold, repeaters included. Only OpenROAD reads `lefs`.
    """

    def __init__(
        self,
        program: str,
        library: Library,
        cell_names: Iterable[str],
        sdc: Path,
        top: str,
        lefs: Iterable[Path],
        scratch_dir: Path,
        settings: Settings | None = None,
    ) -> None:
        self.program, self._sdc = program, sdc
        self._held: Process | None = None
        self._pins, self._patience_s, self._closed = PinsByName(), PATIENCE_S, False
        self.refusal = ""  # why the last update failed
        settings = settings or Settings()
        self._sdc_texts = {path: read_sdc_text(path) for path in (sdc, *settings.dont_touch_sdc)}
        with _scratch_errors(scratch_dir):
            scratch_dir.mkdir(parents=True, exist_ok=True)
            self._folder = Path(tempfile.mkdtemp(prefix="timer", dir=scratch_dir)).absolute()
            for name in SCRIPTS:
                write_text(self._folder / name, files(__package__).joinpath(name).read_text())
            named = _cells_named("\n".join(self._sdc_texts.values()), library)
            for number, text in enumerate(library.trimmed({*cell_names, *named})):
                write_text(self._folder / f"{number}.lib", text)
            given = environment_of(settings.sdc_env, timer_runs=True)
            self._environment = {name: value or "" for name, value in given.items()} | {
                "REPEATERFLOW_TOP": top,
                "REPEATERFLOW_PROPAGATE": str(int(settings.propagate_clocks)),
                "REPEATERFLOW_HARMLESS": " ".join(sorted(HARMLESS)),
                "REPEATERFLOW_TIMED": TIMED_COMMANDS,
                "REPEATERFLOW_UNTIMED": " ".join(
                    name for name in untimed_commands() if name not in TIMED_COMMANDS.split()
                ),
            }
            self.version = self._probe()
            if self.version.startswith("OpenROAD"):
                texts = sorted(map(read_text, lefs), key=lambda text: not re.search(r"\bTYPE\s+ROUTING\b", text))
                for number, text in enumerate(texts):  # the technology's first
                    write_text(self._folder / f"{number}.lef", text)

    @property
    def is_loaded(self) -> bool:
        return self._held is not None and self._held.is_alive

    def close(self) -> None:
        """May be called from another thread, to end a call."""
        self._closed = True
        self._drop()

    def _drop(self) -> None:
        if self._held:
            self._held.close()

    def time(self, verilog_text: str, spef_text: str | None, pins: bool = False, path: bool = False) -> Timing:
        """`pins` adds every pin's slack and slew, and `path` the worst path."""
        tasks = "load_all write_checks" + " write_worst_path" * path + " write_pins" * pins
        with self._own_process(verilog_text, spef_text, self._sdc) as process:
            return self._timing(process, self._do(process, tasks, verilog_text, self._sdc, last=True))

    def evaluate(self, verilog_text: str, sdc: Path) -> tuple[str, list[str]]:
        """Only runs an SDC. Gives the transcript of its statements, and the warnings."""
        with self._own_process(verilog_text, None, sdc) as process:
            log = self._do(process, "transcribe", verilog_text, sdc, last=True)
            return read_text(process.folder / "answers.txt"), for_the_report(log)

    def load(self, verilog_text: str, spef_text: str) -> Timing:
        """Times in a new process, which stays. OpenROAD's does not: only its exit is sure to complete its log."""
        self._drop()
        with _scratch_errors(self._folder):
            process = self._held = self._start(verilog_text, spef_text, self._sdc)
            try:
                last = self.version.startswith("OpenROAD")
                return self._timing(
                    process, self._do(process, f"load_all {ALL_ANSWERS}", verilog_text, self._sdc, last=last)
                )
            except BaseException:
                self._drop()
                raise

    def update(self, update: Update) -> Timing | None:
        """Edits the design that is loaded. At any complaint the answer is None, and nothing is loaded any more."""
        assert self._held
        texts = {"edits.txt": update.edits, "header.spef": update.spef_header, "nets.spef": update.spef_nets}
        try:
            for name, text in texts.items():
                write_text(self._held.folder / name, text)
            log = self._do(self._held, f"apply_edits {ALL_ANSWERS}", "", self._sdc, last=False)
            if not (warning := WARNING.search(log)):
                return self._timing(self._held, log)
            self.refusal = warning[0]
        except (RepeaterFlowError, OSError) as error:
            self.refusal = str(error)
        self._drop()
        return None

    def paths(self, check: str, endpoints: list[Pin], texts: tuple[str, str] | None) -> dict[Pin, EndpointPath]:
        """The worst setup or hold path to each, in the design that is loaded, or else in a netlist and a SPEF."""
        names = [pin[1] if pin[0] == PORT else "/".join(pin) for pin in endpoints]
        with (
            _scratch_errors(self._folder),
            self._own_process(*texts, self._sdc) if texts else nullcontext(self._held) as process,
        ):
            assert process
            write_text(process.folder / "ends.txt", "\n".join(["max" if check == "setup" else "min", *names]))
            self._do(process, "load_all write_paths" if texts else "write_paths", "", self._sdc, last=bool(texts))
            return read_paths(process.folder, self._pins)

    def _timing(self, process: Process, log: str) -> Timing:
        try:
            timing = read_answers(process.folder, self._pins)
        except ValueError as error:
            raise self._failure(f"gave an answer that cannot be read: {error}") from None
        timing.warnings = for_the_report(log)
        if not timing.setup_ps:
            cause = f"{self.version} timed no path" + (f" ({timing.warnings[0][:200]})" if timing.warnings else "")
            raise input_error(self._sdc, cause, fix="it needs a clock that reaches registers, or delays on ports")
        return timing

    @contextmanager
    def _own_process(self, verilog_text: str, spef_text: str | None, sdc: Path) -> Iterator[Process]:
        with _scratch_errors(self._folder), closing(self._start(verilog_text, spef_text, sdc)) as process:
            yield process

    def _start(self, verilog_text: str, spef_text: str | None, sdc: Path) -> Process:
        inputs = {"design.v": verilog_text, "design.spef": spef_text, "constraints.sdc": self._sdc_texts[sdc]}
        size_mb = sum(len(text or "") for text in inputs.values()) / 1e6
        self._patience_s = PATIENCE_S + PATIENCE_S_PER_MB * size_mb
        process = self._process("../time.tcl", {"REPEATERFLOW_SDC": str(sdc.absolute())})
        for name, text in inputs.items():
            if text is not None:
                write_text(process.folder / name, text)
        return process

    def _do(self, process: Process, tasks: str, verilog_text: str, sdc: Path, *, last: bool) -> str:
        """Gives the log."""
        if self._closed:
            process.close()
            raise self._failure("has been ended")
        status, log = process.do(tasks, self._patience_s, last=last)
        self._check_log(log, verilog_text, sdc)
        if status or not (process.folder / "done").exists():
            raise self._failure(f"stopped early with status {status}: {_last_words(log)}")
        return log

    def _probe(self) -> str:
        write_text(self._folder / "probe.tcl", _PROBE)
        with closing(self._process("../probe.tcl", {})) as process:
            _, log = process.do("", PATIENCE_S, last=True)
        if not (match := re.search(r"(?m)^timer: (Open(?:STA|ROAD) .*)", log)):
            cause = f"{self.program} is not a working sta or openroad ({_last_words(log)})"
            raise RepeaterFlowError(f"{cause}; {HOW_TO_GET_ONE}")
        return match[1].strip()

    def _process(self, script: str, settings: dict[str, str]) -> Process:
        try:
            return Process(
                [self.program, "-no_init", "-no_splash", "-exit", script], self._folder, self._environment | settings
            )
        except OSError as error:
            raise RepeaterFlowError(f"{self.program} cannot be run ({error.strerror}); {HOW_TO_GET_ONE}") from None

    def _check_log(self, log: str, verilog_text: str, sdc: Path) -> None:
        """The 2019 release carries on after any error, so its log is the only sign."""
        error = ERROR.search(log)
        if error and (placed := SDC_ERROR.match(error[0])):
            raise self._sdc_failure(sdc, Path(placed[1]), int(placed[2]), placed[3])
        if error and "design.spef" not in error[0]:
            # The 2019 release gives some errors no place, but has just warned of their cause.
            hint = for_the_report("".join(log[: error.start()].splitlines()[-1:]))
            raise self._failure("; ".join([f"could not load or time the design: {error[0][:300].rstrip('.')}", *hint]))
        for cell in sorted({"".join(groups) for groups in _UNKNOWN_CELL.findall(log)}):
            # One that is connected to nothing, as a filler is, does no harm.
            if re.search(rf"\b{re.escape(cell)}\s+(?:\\\S+|[\w$]+)\s*\(\s*[^\s)]", verilog_text):
                raise self._failure(f"does not know the cell {cell}; give the Liberty file that has it")
        warnings = WARNING.findall(log)
        if warning := next(filter(_UNKNOWN_PORT.search, warnings), None):
            fix = "the netlist and the Liberty files must agree on each cell's pins"
            raise self._failure(f"could not load the design: {warning[:300].rstrip('.')}; {fix}")
        if complaint := error[0] if error else next((line for line in warnings if "design.spef" in line), None):
            cause = f"could not load all of the SPEF, so its slacks would be false: {complaint[:300].rstrip('.')}"
            raise SpefRefused(f"{self._failure(cause)}; the SPEF, the netlist and the DEF must be of one design")

    def _sdc_failure(self, sdc: Path, path: Path, line: int, message: str) -> RepeaterFlowError:
        if unset := re.search(r'can\'t read "(?:::)?env\((\w+)\)"', message):
            texts = sdc_texts(sdc, self._environment)
            names = missing_variables([*texts, read_sdc_text(path)], self._environment, [unset[1]])
            fix = "set them, or give each with --sdc-env NAME=VALUE"
            return input_error(path, f"the SDC {needs_variables(names)}", line=line, fix=fix)
        cause = f"{self.version} cannot run this statement: {message[:300].rstrip('.')}"
        return input_error(path, cause, line=line, fix="write it in plain SDC, or take it out")

    def _failure(self, cause: str) -> RepeaterFlowError:
        cause = cause.replace("design.spef", "the SPEF").replace("design.v", "the netlist")
        return RepeaterFlowError(f"{self.version} {cause}")


@contextmanager
def _scratch_errors(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise input_error(folder, f"cannot hold the timer's files ({error.strerror})", fix="free some space") from None


def _last_words(log: str) -> str:
    return " ".join(log[-300:].split()) or "it printed nothing"


def _cells_named(sdc_text: str, library: Library) -> set[str]:
    """The library cells that the SDC may refer to."""
    names = {word for word in set(re.findall(r"[\w.$-]+", sdc_text)) if word in library}
    for query in set(re.findall(r"get_lib_\w+((?:[^\]\n\\]|\\.)*)", sdc_text, re.DOTALL)):
        for word in re.findall(r"[\w.*?/]+", query):
            parts = word.split("/")  # [library/]cell[/pin]
            for pattern in parts[1:2] if len(parts) > 2 or parts[0] == "*" and parts[1:] else parts:
                names.update(fnmatch.filter(library.names(), pattern))
    if re.search(r'(?m)^\s*(?:source|include|read_sdc)\s|-lib_cell\s+"?[$\[]|dont_?use|avoid', sdc_text):
        names.update(cell.name for cell in library.repeaters())  # a cell that is named elsewhere, or by a variable
    return names
