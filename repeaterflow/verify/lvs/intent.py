"""The net that each pin of a design is meant to be on.

The netlist says so for every pin that it mentions. The DEF speaks for the rest: the supplies of a netlist that has
none, pins that are tied to a constant, and the cells that a netlist leaves out.
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field

from networkx.utils import UnionFind

from repeaterflow.formats.verilog.bits import is_constant, plain
from repeaterflow.formats.verilog.hierarchy import Hierarchy, Scope
from repeaterflow.formats.verilog.reader import Netlist
from repeaterflow.model.design import PORT, Design, Pin
from repeaterflow.model.technology import Macro
from repeaterflow.placement.declared import Declared

SUPPLY_USES = ("POWER", "GROUND")
Wire = tuple[Scope, str]


@dataclass
class Intent:
    nets: dict[Pin, str] = field(default_factory=dict)  # without the supply pins that no file speaks of
    supplies: dict[str, str] = field(default_factory=dict)  # each supply net's use
    disagreements: dict[str, str] = field(default_factory=dict)  # by instance, where the netlist has other cells


def intent_of(design: Design, netlist: Netlist) -> Intent:
    hierarchy = netlist.hierarchy
    joined = _joined_wires(hierarchy)
    wires = dict(_wires_at_pins(design, hierarchy))
    # A net of the DEF stands for the wire of its name; or else for the wire at the first of its pins.
    declared_wires = {plain(name) for name, _ in hierarchy.top.declared_at}
    in_def = _nets_in_def(design)
    stand_ins: dict[str, Hashable] = {name: ((), name) for name in design.special_names if name in declared_wires}
    for pin, net in in_def.items():
        if pin in wires:
            stand_ins.setdefault(net, wires[pin])

    intent = Intent(disagreements=_disagreements(design, hierarchy))
    names = _Names(joined)
    for pin, use, is_left_open in _pins(design, hierarchy, wires):
        if pin in wires:
            intent.nets[pin] = names.of(wires[pin], in_def.get(pin))
        elif pin in in_def and not is_left_open:
            intent.nets[pin] = names.of(stand_ins.get(in_def[pin], in_def[pin]), in_def[pin])
        elif use not in SUPPLY_USES:
            intent.nets[pin] = f"the unconnected {pin_name(pin)}"
        if use in SUPPLY_USES and pin in intent.nets:
            intent.supplies.setdefault(intent.nets[pin], use)
    return intent


def pin_name(pin: Pin) -> str:
    return f"port {pin[1]}" if pin[0] == PORT else "/".join(pin)


class _Names:
    """One name for each set of joined wires, and no name for two of them."""

    def __init__(self, joined: UnionFind) -> None:
        self._joined = joined
        self._names: dict[Hashable, str] = {}
        self._taken: set[str] = set()

    def of(self, wire: Hashable, name_in_def: str | None) -> str:
        root = self._joined[wire]
        if root not in self._names:
            name = "/".join((*wire[0], wire[1])) if isinstance(wire, tuple) else str(name_in_def)
            while name in self._taken:
                name += "'"
            self._taken.add(name)
            self._names[root] = name
        return self._names[root]


def _scopes(hierarchy: Hierarchy, scope: Scope = ()) -> Iterator[Scope]:
    yield scope
    for name, instance in hierarchy.module_at(scope).instances.items():
        if instance.master in hierarchy.copies:
            yield from _scopes(hierarchy, (*scope, name))


def _joined_wires(hierarchy: Hierarchy) -> UnionFind:
    """By assigns, and by the ports of submodules."""
    joined: UnionFind[Hashable] = UnionFind()
    for scope in _scopes(hierarchy):
        module = hierarchy.module_at(scope)
        for assignment in module.assignments:
            for left, right in zip(assignment.left, assignment.right):
                if not is_constant(right):
                    joined.union((scope, plain(left)), (scope, plain(right)))
        for link in hierarchy.links(module).by_inner.values():
            if not is_constant(link.outer):
                joined.union((scope, plain(link.outer)), ((*scope, link.instance), plain(link.inner)))
    return joined


def _wires_at_pins(design: Design, hierarchy: Hierarchy) -> Iterator[tuple[Pin, Wire]]:
    for name in design.ports:
        if name in hierarchy.port_bits:
            yield (PORT, name), ((), plain(hierarchy.port_bits[name]))
    for name in design.instances.names:
        for pin, (scope, bit) in _bits_at(design, hierarchy, name).items():
            if not is_constant(bit):
                yield (name, pin), (scope, plain(bit))


def _bits_at(design: Design, hierarchy: Hierarchy, name: str) -> dict[str, Wire]:
    """By pin, what the netlist connects to one instance."""
    place = hierarchy.find(name)
    if place is None:
        return {}
    module = hierarchy.module_at(place[0])
    connections = hierarchy.connections(module, module.instances[place[1]])
    found = {}
    for pin in design.instances.macro_of(name).pins:
        if pin in connections:
            if bits := module.bits(connections[pin]):
                found[pin] = place[0], bits[-1]
        elif pin.endswith("]") and (terminal := hierarchy.terminal((name, pin))):
            found[pin] = place[0], terminal.bit
    return found


def _pins(design: Design, hierarchy: Hierarchy, wires: dict[Pin, Wire]) -> Iterator[tuple[Pin, str, bool]]:
    """Every pin with its use, and whether the netlist means it to be on no net."""
    for port in design.ports.values():
        yield (PORT, port.name), design.special_uses.get(port.net) or port.use, False
    for name in design.instances.names:
        for pin in design.instances.macro_of(name).pins.values():
            is_left_open = False
            if (name, pin.name) not in wires and not pin.is_supply and hierarchy.find(name):
                is_left_open = pin.name not in _bits_at(design, hierarchy, name)
            yield (name, pin.name), pin.use, is_left_open


def _nets_in_def(design: Design) -> dict[Pin, str]:
    nets = {(PORT, port.name): port.net for port in design.ports.values()}
    nets |= {pin: net.name for net in design.nets for pin in net.pins}
    declared = Declared(design, None)
    special_pins = {pin for _, pin in design.special_members} | {pin for _, pin, _ in design.special_patterns}
    for name in design.instances.names:
        for pin in design.instances.macro_of(name).pins:
            if pin in special_pins and (net := declared.in_def(name, pin)):
                nets[name, pin] = net
    return nets


def _disagreements(design: Design, hierarchy: Hierarchy) -> dict[str, str]:
    listed = {}
    for scope in _scopes(hierarchy):
        for name, instance in hierarchy.module_at(scope).instances.items():
            if instance.master not in hierarchy.copies:
                listed[scope, name] = instance.master
    listed_masters = set(listed.values())
    found = {}
    for name in design.instances.names:
        macro = design.instances.macro_of(name)
        place = hierarchy.find(name)
        if place is None:
            if _belongs_in_netlist(macro, listed_masters):
                found[name] = f"{name} ({macro.name}) is in the layout, and not in the netlist"
        elif (master := listed.pop(place, macro.name)) != macro.name:
            found[name] = f"{name} is a {macro.name} in the layout, and a {master} in the netlist"
    for (scope, name), master in listed.items():
        full_name = "/".join((*scope, name))
        found[full_name] = f"{full_name} ({master}) is in the netlist, and not in the layout"
    for name in hierarchy.port_bits.keys() - design.ports.keys():
        found[pin_name((PORT, name))] = f"port {name} is in the netlist, and not in the layout"
    for name in design.ports.keys() - hierarchy.port_bits.keys():
        found[pin_name((PORT, name))] = f"port {name} is in the layout, and not in the netlist"
    return found


def _belongs_in_netlist(macro: Macro, listed_masters: set[str]) -> bool:
    """A netlist may leave out fillers and taps, but then all of a kind."""
    return not macro.is_physical_only or macro.name in listed_masters
