"""One process of the timer, with the design that it holds in one scenario."""

import os
import re
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from math import inf
from pathlib import Path
from typing import TypeVar

from repeaterflow.errors import RepeaterFlowError, input_error
from repeaterflow.formats.sdc.environment import missing_variables, needs_variables
from repeaterflow.formats.sdc.script import read_sdc_text, sdc_texts
from repeaterflow.formats.text import read_text, write_text
from repeaterflow.model.design import PORT, Pin
from repeaterflow.model.report import ClockLatency, EndpointPath
from repeaterflow.timer.answers import Timing, read_answers, read_paths, read_pulse_violations
from repeaterflow.timer.blind_spots import ModeFindings, read_findings
from repeaterflow.timer.latencies import read_latencies
from repeaterflow.timer.log import ERROR, SDC_ERROR, WARNING, for_the_report, last_words
from repeaterflow.timer.periods import ClockSlacks, Factors
from repeaterflow.timer.pins import PinRows, PinsByName, PinTable
from repeaterflow.timer.process import Process
from repeaterflow.timer.update import Update

PATIENCE_S = 120.0
PATIENCE_S_PER_MB = 10.0  # of netlist, SPEF and SDC: many times what the timer needs
_UNKNOWN_CELL = re.compile(r"module (\S+) not found|(?:master|cell) (\S+) has no liberty cell")
_UNKNOWN_PORT = re.compile(r"design\.v.*\bport \S+ not found")
Answer = TypeVar("Answer")


class SpefRefused(RepeaterFlowError):
    """The timer has dropped some of the SPEF, or all."""


class Session:
    """`Timer.start` makes one. After any failure its process has ended."""

    def __init__(
        self, process: Process, version: str, sdc: Path, environment: dict[str, str], names: PinsByName
    ) -> None:
        self._process = process
        self._version = version
        self._sdc = sdc
        self._environment = environment
        self._names = names
        self._rows = PinRows(names)
        inputs = [*process.folder.iterdir(), *process.folder.parent.glob("*.v"), *process.folder.parent.glob("*.spef")]
        self._input_bytes = sum(path.stat().st_size for path in inputs)
        self._spef_bytes = 0
        self._has_design = False
        self.refusal = ""  # why an update failed

    @property
    def folder(self) -> Path:
        return self._process.folder

    @property
    def is_alive(self) -> bool:
        return self._process.is_alive

    def close(self) -> None:
        """May be called from another thread, to end a call."""
        self._process.close()

    def transcribe(self) -> tuple[str, list[str]]:
        """Only runs the SDC. Gives the transcript of its statements, and the warnings."""
        log = self.do("transcribe")
        return read_text(self.folder / "answers.txt"), for_the_report(log)

    def load(self, spef: Path | None) -> Timing:
        """Times the design with a SPEF. It may be called again with another that has the same nets."""
        with self._ended_on_failure():
            if spef:
                self._spef_bytes = spef.stat().st_size
                link_or_copy(spef, self.folder / "design.spef")
        tasks = "load_parasitics"
        if not self._has_design:
            tasks = "load_design load_constraints load_parasitics load_macro_parasitics finish_constraints scale_clocks"
        self._has_design = True
        return self._timing(self.do(f"{tasks} write_checks"))

    def update(self, update: Update) -> Timing | None:
        """Edits the design. At any complaint the answer is None."""
        texts = {"edits.txt": update.edits, "header.spef": update.spef_header, "nets.spef": update.spef_nets}
        try:
            for name, text in texts.items():
                write_text(self.folder / name, text)
            self.do("load_libraries")  # its remarks on their header have been made before
            log = self.do("apply_edits write_checks")
            if not (warning := WARNING.search(log)):
                return self._timing(log)
            self.refusal = warning[0]
        except (RepeaterFlowError, OSError) as error:
            self.refusal = str(error)
        self.close()
        return None

    def pins(self) -> PinTable:
        self.do("write_pins")
        return self._read(self._rows.read)

    def blind_spots(self) -> ModeFindings:
        self.do("write_blind_spots")
        return self._read(lambda folder: read_findings(folder, self._names))

    def periods_ps(self) -> dict[str, float]:
        """Of the clocks that are not generated, as the SDC has them."""
        return {clock: float(period_ps) for clock, period_ps in self._pairs("write_periods")}

    def related_clocks(self) -> list[tuple[str, str]]:
        return self._pairs("write_related_clocks")

    def set_factors(self, factors: Factors) -> None:
        """They count from the first `load`, or from the next `clock_slacks`."""
        with self._ended_on_failure():
            write_text(self.folder / "factors.txt", "\n".join(f"{name}\n{it!r}" for name, it in factors.items()))

    def clock_slacks(self, factors: Factors | None = None) -> ClockSlacks:
        if factors is not None:
            self.set_factors(factors)
            self.do("scale_clocks")
        setup_ps = {clock: float(slack_ps) for clock, slack_ps in self._pairs("write_clock_slacks")}
        pulses_ps = self._read(lambda folder: read_pulse_violations(folder, self._names))
        return ClockSlacks(setup_ps, min(pulses_ps.values(), default=inf))

    def _pairs(self, task: str) -> list[tuple[str, str]]:
        self.do(task)
        lines = (line.partition("\t") for line in read_text(self.folder / "pairs.txt").splitlines())
        return [(first, second) for first, _, second in lines]

    def paths(self, check: str, endpoints: list[Pin]) -> dict[Pin, EndpointPath]:
        """The worst "setup" or "hold" path to each."""
        names = [pin[1] if pin[0] == PORT else "/".join(pin) for pin in endpoints]
        return self._paths("write_paths", check, names)

    def worst_paths(self, check: str, count: int) -> dict[Pin, EndpointPath]:
        """To as many of the worst endpoints of each path group."""
        return self._paths("write_worst_paths", check, [str(count)])

    def _paths(self, task: str, check: str, lines: list[str]) -> dict[Pin, EndpointPath]:
        with self._ended_on_failure():
            write_text(self.folder / "ends.txt", "\n".join(["max" if check == "setup" else "min", *lines]))
        self.do(task)
        return self._read(lambda folder: read_paths(folder, self._names))

    def latencies(self) -> dict[str, ClockLatency]:
        self.do("write_latencies")
        return self._read(read_latencies)

    def do(self, tasks: str) -> str:
        """Runs procedures of `time.tcl`, and gives the log."""
        if not self._process.close.alive:
            raise self._failure("has been ended")
        patience_s = PATIENCE_S + PATIENCE_S_PER_MB * (self._input_bytes + self._spef_bytes) / 1e6
        with self._ended_on_failure():
            status, log = self._process.do(tasks, patience_s)
            self._check_log(log)
            if status is not None:
                raise self._failure(f"stopped early with status {status}: {last_words(log)}")
        return log

    @contextmanager
    def _ended_on_failure(self) -> Iterator[None]:
        try:
            with scratch_errors(self.folder):
                yield
        except BaseException:
            self.close()
            raise

    def _read(self, reader: Callable[[Path], Answer]) -> Answer:
        with self._ended_on_failure():
            try:
                return reader(self.folder)
            except ValueError as error:
                raise self._failure(f"gave an answer that cannot be read: {error}") from None

    def _timing(self, log: str) -> Timing:
        timing = self._read(lambda folder: read_answers(folder, self._names))
        timing.warnings = for_the_report(log)
        if not timing.setup_ps:
            self.close()
            cause = f"{self._version} timed no path" + (f" ({timing.warnings[0][:200]})" if timing.warnings else "")
            raise input_error(self._sdc, cause, fix="it needs a clock that reaches registers, or delays on ports")
        return timing

    def _check_log(self, log: str) -> None:
        """The 2019 release carries on after any error, so its log is the only sign."""
        error = ERROR.search(log)
        if error and (placed := SDC_ERROR.match(error[0])):
            raise self._sdc_failure(Path(placed[1]), int(placed[2]), placed[3])
        if error and "design.spef" not in error[0]:
            # The 2019 release gives some errors no place, but has just warned of their cause.
            hint = for_the_report("".join(log[: error.start()].strip().splitlines()[-1:]))
            raise self._failure("; ".join([f"could not load or time the design: {error[0][:300].rstrip('.')}", *hint]))
        for cell in sorted({"".join(groups) for groups in _UNKNOWN_CELL.findall(log)}):
            if self._is_connected(cell):
                raise self._failure(f"does not know the cell {cell}; give the Liberty file that has it")
        warnings = WARNING.findall(log)
        if warning := next(filter(_UNKNOWN_PORT.search, warnings), None):
            fix = "the netlist and the Liberty files must agree on each cell's pins"
            raise self._failure(f"could not load the design: {warning[:300].rstrip('.')}; {fix}")
        if complaint := error[0] if error else next((line for line in warnings if "design.spef" in line), None):
            cause = f"could not load all of the SPEF, so its slacks would be false: {complaint[:300].rstrip('.')}"
            raise SpefRefused(f"{self._failure(cause)}; the SPEF, the netlist and the DEF must be of one design")

    def _is_connected(self, cell: str) -> bool:
        """An unknown cell that is connected to nothing, as a filler is, does no harm."""
        instance = re.compile(rf"\b{re.escape(cell)}\s+(?:\\\S+|[\w$]+)\s*\(\s*[^\s)]")
        netlists = [self.folder / "design.v", *self.folder.parent.glob("*.v")]
        return any(instance.search(read_text(netlist)) for netlist in netlists)

    def _sdc_failure(self, path: Path, line: int, message: str) -> RepeaterFlowError:
        if unset := re.search(r'can\'t read "(?:::)?env\((\w+)\)"', message):
            texts = sdc_texts(self._sdc, self._environment)
            names = missing_variables([*texts, read_sdc_text(path)], self._environment, [unset[1]])
            fix = "set them, or give each with --sdc-env NAME=VALUE"
            return input_error(path, f"the SDC {needs_variables(names)}", line=line, fix=fix)
        cause = f"{self._version} cannot run this statement: {message[:300].rstrip('.')}"
        return input_error(path, cause, line=line, fix="write it in plain SDC, or take it out")

    def _failure(self, cause: str) -> RepeaterFlowError:
        cause = cause.replace("design.spef", "the SPEF").replace("design.v", "the netlist")
        return RepeaterFlowError(f"{self._version} {cause}")


def link_or_copy(source: Path, target: Path) -> None:
    target.unlink(missing_ok=True)
    try:
        os.link(source, target)
    except OSError:
        shutil.copyfile(source, target)


@contextmanager
def scratch_errors(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise input_error(folder, f"cannot hold the timer's files ({error.strerror})", fix="free some space") from None
