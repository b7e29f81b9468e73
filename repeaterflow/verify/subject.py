"""The two sides that every check compares: the input's files, and the written ones that stand for them."""

import filecmp
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from repeaterflow.errors import RepeaterFlowError, input_error
from repeaterflow.formats.def_.reader import read_def
from repeaterflow.formats.gds.writer import layout_stem, write_layout
from repeaterflow.formats.verilog.plain import verilog_of_def
from repeaterflow.formats.verilog.reader import Netlist, parse_verilog, read_verilog
from repeaterflow.model.change import Changes
from repeaterflow.model.design import Design
from repeaterflow.project.ports import attach_ports, settle_port_directions
from repeaterflow.verify.record import FINAL, Record, view_suffix


@dataclass(frozen=True)
class NetlistPair:
    before: Netlist
    after: Netlist
    path: Path  # of the written one


class Subject:
    """Each file is read when a check first asks for it. Those of OUT/final come before OUT's own."""

    def __init__(self, out: Path, record: Record, scratch: Path) -> None:
        self.out = out
        self.record = record
        self.scratch = scratch

    @cached_property
    def before(self) -> Design:
        assert self.record.files.def_file
        return self._read_design(self.record.files.def_file)

    @cached_property
    def after(self) -> Design:
        return self._read_design(self.def_after)

    @cached_property
    def def_after(self) -> Path:
        views = self.record.final_views
        name = next((name for name in self._views(".def") if views[name] == self.record.files.def_file), None)
        return self.out / FINAL / name if name else self._direct(".def")

    @cached_property
    def gds_view(self) -> str | None:
        """The name in OUT/final of the GDS that is taped out, where the input had one."""
        # A flow keeps each tool's stream-out beside the one that it chose, under longer names.
        return min(self._gds_views, key=len, default=None)

    @cached_property
    def gds_after(self) -> Path:
        return self.out / FINAL / self.gds_view if self.gds_view else self._direct(".gds")

    @cached_property
    def gds_before(self) -> Path:
        """The flow's own; or else the input, drawn as the result was."""
        if self.gds_view:
            return self.record.final_views[self.gds_view]
        write_layout(self.scratch, self.before, Changes(), self.record.files)
        return self.scratch / f"{layout_stem(self.before.name)}.gds"

    @cached_property
    def other_gds_views(self) -> list[str]:
        """Those that are no copies of the judged one."""
        paths = [self.out / FINAL / name for name in self._gds_views]
        return [self.shown(path) for path in paths if path.is_file() and not filecmp.cmp(path, self.gds_after, False)]

    @cached_property
    def _gds_views(self) -> list[str]:
        """The folder may also hold the layouts of the design's macros."""
        by_block = [(name, Path(name).name.partition(".")[0]) for name in self._views(".gds")]
        macros = {macro.name for macro in self.before.instances.masters}
        named_after_it = [name for name, block in by_block if block == self.before.name]
        return named_after_it or [name for name, block in by_block if block not in macros]

    @cached_property
    def netlists(self) -> list[NetlistPair]:
        """Every written netlist of the design, with those that name the supplies first."""
        pairs = []
        for name in self._views(".v"):
            if before := self._gate_level_netlist(self.record.final_views[name]):
                path = self.out / FINAL / name
                pairs.append(NetlistPair(before, read_verilog([path], self.after), path))
        if not pairs:
            path = self._direct(".v")
            return [NetlistPair(self._input_netlist(), read_verilog([path], self.after), path)]
        return sorted(pairs, key=lambda pair: not self._names_supplies(pair.before))

    def shown(self, path: Path) -> str:
        return path.relative_to(self.out).as_posix() if path.is_relative_to(self.out) else str(path)

    def _views(self, suffix: str) -> list[str]:
        return [name for name in self.record.final_views if view_suffix(name) == suffix]

    def _direct(self, suffix: str) -> Path:
        path = self.out / (layout_stem(self.before.name) + suffix)
        if not path.is_file():
            raise input_error(path, "is missing", fix="run `repeaterflow run` again to write it")
        return path

    def _read_design(self, path: Path) -> Design:
        design = read_def(path, self.record.files.lef, for_wiring=False).design
        attach_ports(design)
        settle_port_directions(design)
        return design

    def _input_netlist(self) -> Netlist:
        if self.record.files.verilog:
            return read_verilog(self.record.files.verilog, self.before)
        return parse_verilog([(Path(f"{self.before.name}.v"), verilog_of_def(self.before))], self.before)

    def _gate_level_netlist(self, path: Path) -> Netlist | None:
        """None for a flow's other Verilog: sources, stubs and the netlists of macros."""
        try:
            netlist = read_verilog([path], self.before)
        except RepeaterFlowError:
            return None
        return netlist if any(map(netlist.hierarchy.find, self.before.instances.names)) else None

    def _names_supplies(self, netlist: Netlist) -> bool:
        pins = {pin.name for macro in self.before.instances.masters for pin in macro.pins.values() if pin.is_supply}
        return any(re.search(rf"\.{re.escape(pin)}\s*\(", netlist.hierarchy.source.code) for pin in pins)
