"""Times the design as it stands on the workbench, in each corner."""

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

from repeaterflow.errors import RepeaterFlowError
from repeaterflow.formats import spef_estimate
from repeaterflow.formats.liberty import Library, read_liberty
from repeaterflow.formats.spef import Spef, read_spef
from repeaterflow.formats.spef_writer import spef_parts, write_spef
from repeaterflow.formats.text import write_text
from repeaterflow.formats.verilog_writer import timing_view
from repeaterflow.model.change import Changes
from repeaterflow.model.report import CornerTiming, TimingReport
from repeaterflow.model.route import UnusableNet
from repeaterflow.model.settings import Settings
from repeaterflow.nets.circuit import Circuit
from repeaterflow.passes.corner_changes import changes_in_corner
from repeaterflow.passes.loading import Loaded
from repeaterflow.passes.workbench import Workbench
from repeaterflow.passes.workers import mapped, process_count
from repeaterflow.signoff.opensta import Timer, Timing, find_timer


@dataclass
class CornerData:
    name: str
    library: Library
    spef: Spef | None


def corners_of(loaded: Loaded, settings: Settings) -> list[CornerData]:
    """The first is the one that `loaded` holds."""
    corners = [CornerData(settings.corners[0].name if settings.corners else "", loaded.library, loaded.spef)]
    for corner in settings.corners[1:]:
        corners.append(
            CornerData(
                corner.name, read_liberty(corner.liberty), read_spef(corner.spef) if corner.spef else loaded.spef
            )
        )
    return corners


def corner_spef_parts(corner: CornerData, bench: Workbench) -> Iterable[str]:
    assert corner.spef
    try:
        changes = changes_in_corner(bench, corner.spef)
    except UnusableNet as reason:
        raise RepeaterFlowError(f"corner {corner.name}: {reason}; extract the design again") from None
    return spef_parts(corner.spef, bench.design, changes)


def estimated_spef(circuit: Circuit, loaded: Loaded, settings: Settings, scratch: Path) -> Spef:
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


class Signoff:
    """After `start`, the slowest corner comes first."""

    def __init__(self, loaded: Loaded, corners: list[CornerData], settings: Settings, scratch: Path) -> None:
        program, design, files = find_timer(settings.timer), loaded.def_file.design, loaded.files
        if files.sdc is None:
            raise RepeaterFlowError("--goal timing and --sta need constraints; put an SDC file in the design directory")
        self._loaded, self._threads, self.corners = loaded, process_count(settings.jobs), corners
        self._timers = []
        for corner in corners:
            cells = [macro.name for macro in design.instances.masters] + [
                cell.name for cell in corner.library.repeaters()
            ]
            self._timers.append(Timer(program, corner.library, cells, files.sdc, design.name, files.lef, scratch))
        self.before: list[Timing] = []
        self.after: list[Timing] = []
        self.slack_against_area: list[tuple[float, float, float]] = []

    def _time(self, changes: Changes, spef_texts: list[str]) -> list[Timing]:
        netlist = timing_view(self._loaded.netlist, self._loaded.def_file.design, changes)
        with ThreadPoolExecutor(self._threads) as pool:
            return list(
                pool.map(lambda timer, spef: timer.time(netlist, spef, pins=True, path=True), self._timers, spef_texts)
            )

    def start(self) -> None:
        design = self._loaded.def_file.design
        timings = self._time(Changes(), [write_spef(c.spef, design, Changes()) for c in self.corners if c.spef])
        order = sorted(range(len(timings)), key=lambda corner: timings[corner].figures.setup_worst_ps)
        self.corners, self._timers = [self.corners[i] for i in order], [self._timers[i] for i in order]
        self.before = self.after = [timings[i] for i in order]

    def time(self, bench: Workbench) -> list[Timing]:
        self.after = self.before
        if bench.results:
            self.after = self._time(
                bench.changes(fillers=False), ["".join(corner_spef_parts(corner, bench)) for corner in self.corners]
            )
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
