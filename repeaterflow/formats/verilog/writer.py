"""Writes the netlist with the changes made. All text that the change does not concern stays byte for byte."""

import weakref
from dataclasses import replace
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
from repeaterflow.model.change import Changes, NewCell, RenamedOutput
from repeaterflow.model.design import Design, Net, Pin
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
    resized = [cell for cell in changes.replaced if cell.master != design.instances.macro_of(cell.name).name]
    return _changed(view, replace(changes, replaced=resized, removed_fillers=[], added_fillers=[]))


def _parsed(text: str, design: Design) -> Netlist:
    return parse_verilog([(Path(f"the netlist made for {design.name}"), text)], design)


def _changed(netlist: Netlist, changes: Changes) -> str:
    design = netlist.hierarchy.design
    reserved = [cell.name for cell in changes.new_cells]
    editor = Editor(netlist, reserved + [piece.name for change in changes.nets for piece in change.pieces])
    supplies, statements = Supplies(netlist.hierarchy), editor.at(()).statements
    removed = {design.instances.names[index] for index in changes.removed_buffers}
    for moved, reconnection in changes.reconnected.items():
        _reconnect(editor, moved, design.nets[reconnection.net])
    for name, output in changes.complemented.items():
        _rename_output(editor, name, output)
    for change in changes.nets:
        nets = [design.nets[net] for net in change.old_nets]
        if not (change.new_cells or change.merged) and change.pieces[0].name == nets[0].name:
            continue  # only its wiring is new
        try:
            wires = split_net(editor, nets, change, removed)
        except UnusableNet as reason:
            raise RepeaterFlowError(f"net {nets[0].name} cannot be split in the netlist ({reason})") from None
        signals: dict[str, dict[str, str]] = {}
        for (name, pin), wire in wires.items():
            signals.setdefault(name, {})[pin] = wire
        statements += [_instance_text(cell, signals[cell.name], supplies.of(cell)) for cell in change.new_cells]
    for cell in changes.replaced:
        _replace(editor, supplies, cell, has_same_pins=cell.name not in changes.complemented)
    for index in changes.removed_fillers + changes.removed_buffers:
        if found := netlist.hierarchy.find(design.instances.names[index]):
            editor.at(found[0]).masters[found[1]] = None
    listed = _listed_fillers(netlist.hierarchy, changes.added_fillers, supplies)
    statements += [_instance_text(cell, {}, supplies.of(cell)) for cell in listed]
    return editor.text()


def _reconnect(editor: Editor, pin: Pin, net: Net) -> None:
    if pin in net.pins:
        return
    refusal = f"{'/'.join(pin)} cannot be connected to {net.name} in the netlist"
    try:
        wire = editor.netlist.wire_beside(pin, net)
    except UnusableNet as reason:
        raise RepeaterFlowError(f"{refusal} ({reason})") from None
    if not wire:
        raise RepeaterFlowError(f"{refusal} (the net has no wire in its module)")
    editor.move_pin(pin, wire)


def _rename_output(editor: Editor, name: str, output: RenamedOutput) -> None:
    if reason := editor.netlist.why_not_resized(name):
        raise RepeaterFlowError(f"{name} cannot be remapped in the netlist ({reason})")
    if not editor.hierarchy.terminal((name, output.old)):
        raise RepeaterFlowError(f"{name} cannot be remapped in the netlist (its output is not connected there)")
    editor.rename_pin((name, output.old), output.new)


def _replace(editor: Editor, supplies: Supplies, cell: NewCell, *, has_same_pins: bool) -> None:
    hierarchy = editor.hierarchy
    is_resized = cell.master != hierarchy.design.instances.macro_of(cell.name).name
    if is_resized and has_same_pins and (reason := editor.netlist.why_not_resized(cell.name, cell.master)):
        raise RepeaterFlowError(f"{cell.name} cannot be resized in the netlist ({reason})")
    if not (found := hierarchy.find(cell.name)):
        return
    scope, name = found
    if is_resized:
        editor.at(scope).masters[name] = spelled(cell.master)
    for pin, wire in supplies.changed_by_move(cell).items():
        for depth in range(1, len(scope) + 1):
            outer, wire = wire, editor.fresh_name("rf_supply")
            editor.add_port(scope[:depth], "inout", wire, outer)
        if terminal := hierarchy.terminal((cell.name, pin)):
            editor.at(scope).rewired[terminal.connection] = {terminal.position: wire}


def _listed_fillers(hierarchy: Hierarchy, cells: list[NewCell], supplies: Supplies) -> list[NewCell]:
    """Those of a kind that the netlist lists. Flows write none, all, or only the taps and decaps.

    Where the design has no such cells to go by, as at a top level, taps are listed, and fillers if they get supplies.
    """
    if not cells:
        return []
    design = hierarchy.design
    in_netlist = {each.master for name in hierarchy.copies for each in hierarchy.modules[name].instances.values()}
    physical = [macro for macro in design.instances.masters if macro.is_physical_only]
    fillers = [macro.name for macro in physical if macro.is_filler]
    taps = [macro.name for macro in physical if not macro.is_filler and not macro.kind.startswith(("BLOCK", "COVER"))]
    lists_fillers = in_netlist.issuperset(fillers) if fillers else supplies.are_connected
    lists_taps = in_netlist.issuperset(taps)
    placed = {macro.name for macro in physical}

    def is_listed(master: str) -> bool:
        if master in in_netlist or master in placed:
            return master in in_netlist
        return lists_fillers if design.tech.macros[master].is_filler else lists_taps

    return [cell for cell in cells if is_listed(cell.master)]


def _instance_text(cell: NewCell, signals: dict[str, str], supplies: dict[str, Supply]) -> str:
    always = signals | {pin: supply.net for pin, supply in supplies.items() if not supply.is_guarded}
    guarded = {pin: supply.net for pin, supply in supplies.items() if supply.is_guarded}
    listed, optional = (", ".join(f".{spelled(pin)}({net})" for pin, net in each.items()) for each in (always, guarded))
    if optional:
        listed = f"\n`ifdef {POWER_MACRO}\n    {optional}{',' if listed else ''}\n`endif\n    {listed}"
    return f"{spelled(cell.master)} {cell.name} ({listed});"
