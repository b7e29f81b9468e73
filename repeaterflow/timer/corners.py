"""Times versions of the design in each corner."""

from collections.abc import Callable, Hashable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from repeaterflow.errors import RepeaterFlowError
from repeaterflow.formats.liberty.reader import Library, read_liberty
from repeaterflow.formats.sdc.reader import Statement
from repeaterflow.formats.spef import estimate as spef_estimate
from repeaterflow.formats.spef.for_timer import PlainSpef
from repeaterflow.formats.spef.reader import Spef, read_spef
from repeaterflow.formats.spef.writer import spef_parts, write_spef
from repeaterflow.formats.text import write_text
from repeaterflow.formats.verilog.writer import timing_view
from repeaterflow.model.change import Changes
from repeaterflow.model.design import Design
from repeaterflow.model.report import CornerTiming, TimingReport
from repeaterflow.model.route import UnusableNet
from repeaterflow.model.settings import Settings
from repeaterflow.nets.assembly import circuit_of
from repeaterflow.nets.circuit import Circuit
from repeaterflow.project.loading import LoadedDesign
from repeaterflow.timer.opensta import SpefRefused, Timer, Timing, find_timer
from repeaterflow.timer.parasitics import plain_spef_if_needed
from repeaterflow.timer.transcript import statements_of
from repeaterflow.workers import mapped, process_count

REMEMBERED = 2
ChangesIn = Callable[[Spef], Changes]  # the changes with their parasitics in the corner of a SPEF


@dataclass
class CornerData:
    name: str
    library: Library
    spef: Spef | None
    plain_spef: PlainSpef | None = None  # where the timer would misread `spef`


def corners_of(loaded: LoadedDesign, settings: Settings) -> list[CornerData]:
    """The first is the one that `loaded` holds."""
    corners = [CornerData(settings.corners[0].name if settings.corners else "", loaded.library, loaded.spef)]
    for corner in settings.corners[1:]:
        corners.append(
            CornerData(
                corner.name, read_liberty(corner.liberty), read_spef(corner.spef) if corner.spef else loaded.spef
            )
        )
    return corners


def corner_spef_parts(corner: CornerData, design: Design, changes_in: ChangesIn) -> Iterable[str]:
    assert corner.spef
    try:
        changes = changes_in(corner.spef)
    except UnusableNet as reason:
        raise RepeaterFlowError(f"corner {corner.name}: {reason}; extract the design again") from None
    return spef_parts(corner.spef, design, changes)


def estimated_spef(circuit: Circuit, loaded: LoadedDesign, settings: Settings, scratch: Path) -> Spef:
    design, netlist = circuit.design, loaded.netlist
    is_flat = netlist is None or all(
        netlist.has_name(name)
        for name in design.instances.names
        if "/" in name and not design.instances.macro_of(name).is_physical_only
    )

    def text(net: int) -> str:
        name = design.nets[net].name
        is_bus_bit = name in design.ports or (netlist is not None and not netlist.has_name(name))
        try:
            route = circuit.route(net)[0]
        except UnusableNet:
            return ""
        return spef_estimate.net_text(name, route, is_bus_bit=is_bus_bit, is_flat=is_flat)

    signals = [i for i, net in enumerate(design.nets) if len(net.pins) > 1 and net.use not in ("POWER", "GROUND")]
    texts = mapped(text, signals, settings.jobs, batch=200)
    if not any(texts):
        raise RepeaterFlowError(
            f"{loaded.files.def_file}: has no routed signal net, so there are no wires to time; route the design first"
        )
    write_text(scratch / "estimate.spef", spef_estimate.spef_text(texts))
    return read_spef(scratch / "estimate.spef")


class CornerTimers:
    """After `start`, the slowest corner comes first. `loaded` gets the timer's warnings, and its help with the SDC."""

    def __init__(self, loaded: LoadedDesign, corners: list[CornerData], settings: Settings, scratch: Path) -> None:
        program, design, files = find_timer(settings.timer), loaded.def_file.design, loaded.files
        if files.sdc is None:
            raise RepeaterFlowError("--goal timing and --sta need constraints; put an SDC file in the design directory")
        self._loaded, self._threads, self.corners = loaded, process_count(settings.jobs), corners
        self._timers = []
        for corner in corners:
            cells = [macro.name for macro in design.instances.masters] + [
                cell.name for cell in corner.library.repeaters()
            ]
            if settings.may_resize:
                cells += [
                    name
                    for macro in design.instances.masters
                    for name in corners[0].library.equivalent_names(macro.name)
                ]
            self._timers.append(
                Timer(program, corner.library, cells, files.sdc, design.name, files.lef, scratch, settings)
            )
        self._circuit = cache(lambda: circuit_of(loaded, settings))
        loaded.evaluate_sdc = cache(self._evaluate)
        self.before: list[Timing] = []
        self.after: list[Timing] = []
        self._known: dict[Hashable, list[Timing]] = {}
        self.slack_against_area: list[tuple[float, float, float]] = []

    def _evaluate(self, sdc: Path) -> list[Statement]:
        design = self._loaded.def_file.design
        transcript, warnings = self._timers[0].evaluate(timing_view(self._loaded.netlist, design, Changes()), sdc)
        self._loaded.warnings += warnings
        return list(statements_of(transcript, design))

    def _time(self, changes: Changes, spef_texts: list[str]) -> list[Timing]:
        netlist = timing_view(self._loaded.netlist, self._loaded.def_file.design, changes)

        def timed(timer: Timer, corner: CornerData, text: str) -> Timing | SpefRefused:
            try:
                return timer.time(netlist, corner.plain_spef.of(text) if corner.plain_spef else text, True, True)
            except SpefRefused as refusal:
                return refusal

        with ThreadPoolExecutor(self._threads) as pool:
            answers = list(pool.map(timed, self._timers, self.corners, spef_texts))
        timings = []
        for timer, corner, text, answer in zip(self._timers, self.corners, spef_texts, answers):
            if isinstance(answer, SpefRefused) and corner.spef and not corner.plain_spef:
                corner.plain_spef = plain_spef_if_needed(self._loaded, corner.spef, self._circuit, refused=True)
                answer = timed(timer, corner, text)
            if isinstance(answer, SpefRefused):
                raise answer
            timings.append(answer)
        return timings

    def _warn(self, timings: list[Timing]) -> None:
        design, warnings = self._loaded.def_file.design, self._loaded.warnings
        warnings += [warning for timing in timings for warning in timing.warnings]
        sources = timings[0].ideal_clocks
        nets = enumerate(design.nets if sources else ())
        routed = {sources[pin] for i, net in nets for pin in net.pins if pin in sources and len(design.wiring_of(i))}
        if routed:
            warnings.append(
                f"the timer takes routed clock trees as ideal, so the slacks leave out their skew and latency: "
                f"{', '.join(sorted(routed))}; add set_propagated_clock to the SDC, or give --propagate-clocks"
            )

    def start(self) -> None:
        design = self._loaded.def_file.design
        for corner in self.corners:
            assert corner.spef
            corner.plain_spef = plain_spef_if_needed(self._loaded, corner.spef, self._circuit)
        timings = self._time(Changes(), [write_spef(c.spef, design, Changes()) for c in self.corners if c.spef])
        self._warn(timings)
        order = sorted(range(len(timings)), key=lambda corner: timings[corner].figures.setup_worst_ps)
        self.corners, self._timers = [self.corners[i] for i in order], [self._timers[i] for i in order]
        self.before = self.after = [timings[i] for i in order]

    def time(self, version: frozenset[bytes], changes_in: ChangesIn) -> list[Timing]:
        """The design as it was has the empty `version`. The last few that were timed are remembered."""
        if version and version not in self._known:
            design, spef = self._loaded.def_file.design, self.corners[0].spef
            assert spef
            texts = ["".join(corner_spef_parts(corner, design, changes_in)) for corner in self.corners]
            self._known = dict([*self._known.items()][-REMEMBERED:]) | {version: self._time(changes_in(spef), texts)}
        self.after = self._known[version] if version else self.before
        return self.after

    def report(self) -> TimingReport:
        corners = [
            CornerTiming(corner.name, replace(before.figures, worst_path=[]), replace(after.figures, worst_path=[]))
            for corner, before, after in zip(self.corners, self.before, self.after)
        ]
        figures = self.before[0].figures, self.after[0].figures
        return TimingReport(
            self._timers[0].version, *figures, corners if len(corners) > 1 else [], self.slack_against_area
        )


def started_timers(
    loaded: LoadedDesign, corners: list[CornerData], settings: Settings, scratch: Path
) -> tuple[LoadedDesign, CornerTimers]:
    """Times the design as it is, and returns it in its slowest corner."""
    timers = CornerTimers(loaded, corners, settings, scratch)
    if loaded.spef is None:
        estimate = estimated_spef(circuit_of(loaded, settings), loaded, settings, scratch)
        for corner in corners:
            corner.spef = corner.spef or estimate
    timers.start()
    slowest = timers.corners[0]
    liberty = next((corner.liberty for corner in settings.corners if corner.name == slowest.name), loaded.files.liberty)
    files = replace(loaded.files, liberty=liberty)
    return replace(loaded, files=files, library=slowest.library, spef=slowest.spef), timers
