"""Writes the netlist with the repeaters in. All text that the change does not concern stays byte for byte."""

import weakref
from pathlib import Path

from repeaterflow.errors import RepeaterFlowError
from repeaterflow.formats.verilog.bits import spelled
from repeaterflow.formats.verilog.edits import Editor
from repeaterflow.formats.verilog.hierarchy import Hierarchy
from repeaterflow.formats.verilog.plain import verilog_for_timer, verilog_of_def
from repeaterflow.formats.verilog.reader import Netlist, parse_verilog
from repeaterflow.formats.verilog.source import POWER_MACRO
from repeaterflow.formats.verilog.split import split_net
from repeaterflow.formats.verilog.supplies import Supplies, Supply
from repeaterflow.model.change import Changes, NewCell
from repeaterflow.model.design import Design
from repeaterflow.model.route import UnusableNet

# The timer's netlist of each design that came without Verilog, by the design's id and for as long as it lives.
_TIMER_NETLISTS: dict[int, Netlist] = {}


def write_verilog(netlist: Netlist | None, design: Design, changes: Changes) -> str:
    """One file's text. With no netlist it is written from the DEF: flat, and without supplies or fillers."""
    return _changed(netlist or _parsed(verilog_of_def(design), design), changes)


def timing_view(netlist: Netlist | None, design: Design, changes: Changes) -> str:
    """The changed netlist for a timer: no supply pins and no physical-only cells. Only the first call strips them."""
    if netlist:
        netlist.for_timer = view = netlist.for_timer or _parsed(verilog_for_timer(netlist), design)
    else:
        if id(design) not in _TIMER_NETLISTS:
            _TIMER_NETLISTS[id(design)] = _parsed(verilog_of_def(design, for_timer=True), weakref.proxy(design))
            weakref.finalize(design, _TIMER_NETLISTS.pop, id(design))
        view = _TIMER_NETLISTS[id(design)]
    return _changed(view, Changes(changes.nets))


def _parsed(text: str, design: Design) -> Netlist:
    return parse_verilog([(Path(f"the netlist made for {design.name}"), text)], design)


def _changed(netlist: Netlist, changes: Changes) -> str:
    design = netlist.hierarchy.design
    reserved = [cell.name for cell in changes.repeaters + changes.added_fillers]
    editor = Editor(netlist, reserved + [piece.name for change in changes.nets for piece in change.pieces])
    supplies, statements = Supplies(netlist.hierarchy), editor.at(()).statements
    for change in changes.nets:
        net = design.nets[change.net]
        try:
            wires = split_net(editor, net, change)
        except UnusableNet as reason:
            raise RepeaterFlowError(f"net {net.name} cannot be split in the netlist ({reason})") from None
        signals: dict[str, dict[str, str]] = {}
        for (name, pin), wire in wires.items():
            signals.setdefault(name, {})[pin] = wire
        statements += [_instance_text(cell, signals[cell.name], supplies.of(cell)) for cell in change.repeaters]
    for index in changes.removed_fillers:
        if found := netlist.hierarchy.find(design.instances.names[index]):
            editor.at(found[0]).masters[found[1]] = None
    listed = _listed_fillers(netlist.hierarchy, changes.added_fillers)
    statements += [_instance_text(cell, {}, supplies.of(cell)) for cell in listed]
    return editor.text()


def _listed_fillers(hierarchy: Hierarchy, fillers: list[NewCell]) -> list[NewCell]:
    """Those of a kind that the netlist lists. Flows write none, all, or only the decaps."""
    if not fillers:
        return []
    in_netlist = {each.master for name in hierarchy.copies for each in hierarchy.modules[name].instances.values()}
    placed = [macro for macro in hierarchy.design.instances.masters if macro.is_filler]
    lists_all = bool(placed) and all(macro.name in in_netlist for macro in placed)
    return [cell for cell in fillers if lists_all or cell.master in in_netlist]


def _instance_text(cell: NewCell, signals: dict[str, str], supplies: dict[str, Supply]) -> str:
    always = signals | {pin: supply.net for pin, supply in supplies.items() if not supply.is_guarded}
    guarded = {pin: supply.net for pin, supply in supplies.items() if supply.is_guarded}
    listed, optional = (", ".join(f".{spelled(pin)}({net})" for pin, net in each.items()) for each in (always, guarded))
    if optional:
        listed = f"\n`ifdef {POWER_MACRO}\n    {optional}{',' if listed else ''}\n`endif\n    {listed}"
    return f"{spelled(cell.master)} {cell.name} ({listed});"
