"""The netlists, with and without supplies."""

from pathlib import Path

from repeaterflow.errors import some_of
from repeaterflow.final.view import LeftOut, RepairedDesign, write_view
from repeaterflow.formats.verilog.agreement import differing_cells
from repeaterflow.formats.verilog.reader import read_verilog
from repeaterflow.formats.verilog.writer import write_verilog


def refresh_netlist(repaired: RepairedDesign, source: Path, target: Path) -> str:
    netlist = repaired.loaded.netlist
    if netlist is None or [path.resolve() for path in repaired.files.verilog] != [source.resolve()]:
        netlist = read_verilog([source], repaired.design)
    if differing := differing_cells(netlist.hierarchy):
        raise LeftOut(f"it is not the netlist of this layout: {some_of(differing, 3)}")
    write_view(target, [write_verilog(netlist, repaired.design, repaired.changes)])
    if source.name.removesuffix(".gz").endswith(".nl.v"):
        repaired.unpowered_netlist = netlist
    return ""
