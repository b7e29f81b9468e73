"""Follows a net of the DEF through the netlist's assigns and ports, and checks that the two agree."""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

from repeaterflow.formats.verilog.bits import NAME, is_constant, plain
from repeaterflow.formats.verilog.hierarchy import Hierarchy, Link, Scope, Terminal
from repeaterflow.formats.verilog.module import Module
from repeaterflow.formats.verilog.source import POWER_MACRO
from repeaterflow.model.design import PORT, Net, Pin
from repeaterflow.model.route import UnusableNet

DISAGREE = "Verilog and DEF disagree on its pins"
DONT_TOUCH = "marked dont_touch in the Verilog"
CONSTANT = "tied to a constant in the Verilog"
CONDITIONAL = "depends on an `ifdef in the Verilog"
TANGLED = "its Verilog cannot be split"
MAX_ALIASES = 100_000
_TO_SEMICOLON = re.compile(r"(?:[^;\\]++|\\\S++)*+", re.ASCII)
_ANSI_PORT = re.compile(r"(?:[^,;\\]++|\\\S++|,(?!\s*(?:input|output|inout)\b))*+", re.ASCII)

Wire = tuple[Scope, str]
AssignedBit = tuple[int, int]  # into Module.assignments, and into that one's bits


@dataclass
class Traced:
    """All that one net is in the netlist."""

    terminals: dict[Pin, Terminal] = field(default_factory=dict)
    ports: dict[Pin, str] = field(default_factory=dict)
    # Each of its wires. Those below the top that are joined without passing through the top have the same number.
    wires: dict[Wire, int] = field(default_factory=dict)
    assigned: list[AssignedBit] = field(default_factory=list)  # in the top module
    links: list[Link] = field(default_factory=list)  # of the top module's instances
    bridges: dict[Wire, list[Wire]] = field(default_factory=dict)  # the wires that removed buffers stood between


class NetTracer:
    def __init__(self, hierarchy: Hierarchy) -> None:
        self.hierarchy = hierarchy
        self._assigned: dict[str, dict[str, list[AssignedBit]]] = {}
        self._protected: dict[str, dict[str, str]] = {}
        self._port_bits = set(hierarchy.port_bits.values())

    def check(self, net: Net) -> None:
        """Raises UnusableNet unless the net can be split."""
        traced = self.trace(net.pins)
        modules = [(self.hierarchy.module_at(scope), bit) for scope, bit in traced.wires]
        links = sum(len(self.hierarchy.links(module).by_outer.get(bit, ())) for module, bit in modules)
        extra = sum(module.uses[bit] for module, bit in modules) - links - len(traced.terminals)
        if extra:
            raise UnusableNet(f"{DISAGREE}: {len(traced.terminals) + extra} cell pins against {len(traced.terminals)}")
        reasons = [self._protection(module, plain(bit)) for module, bit in modules]
        reasons += [self.protection_of(scope, instance) for scope, instance, *_ in traced.terminals.values()]
        if reason := next(filter(None, reasons), ""):
            raise UnusableNet(reason)

    def protection_of(self, scope: Scope, instance: str) -> str:
        """Why the instance must stay as it is, or ""."""
        path = (*scope, instance)
        reasons = (self._protection(self.hierarchy.module_at(path[:depth]), name) for depth, name in enumerate(path))
        return next(filter(None, reasons), "")

    def is_marked(self, name: str) -> bool:
        """Whether an attribute protects this instance of the DEF."""
        found = self.hierarchy.find(name)
        return found is not None and self.protection_of(*found).startswith(DONT_TOUCH)

    def _protection(self, module: Module, name: str) -> str:
        protected = self._protected_in(module)
        reason = protected.get(name) or protected.get("")
        return f"{reason}: {name if name in protected else module.name}" if reason else ""

    def buffer_ends(self, name: str) -> tuple[Terminal, Terminal]:
        """Its input and its output."""
        pins = [pin for pin in self.hierarchy.design.instances.macro_of(name).pins.values() if not pin.is_supply]
        pins.sort(key=lambda pin: pin.direction == "OUTPUT")
        ends = [terminal for pin in pins if (terminal := self.hierarchy.terminal((name, pin.name)))]
        if len(pins) != 2 or len(ends) != 2:
            raise UnusableNet(f"{name} has not one input and one output in the Verilog")
        return ends[0], ends[1]

    def wires_at(self, terminal: Terminal) -> list[Wire]:
        traced = Traced()
        self._spread((terminal.scope, terminal.bit), traced)
        return list(traced.wires)

    def is_port(self, wire: Wire) -> bool:
        return not wire[0] and wire[1] in self._port_bits

    def trace(
        self, pins: list[Pin], through: Iterable[str] = (), moved: Mapping[Pin, Terminal] | None = None
    ) -> Traced:
        """`through` are buffers that count as wire. The `moved` pins are on other wires than the text says."""
        moved = moved or {}
        traced = Traced()
        for buffer in through:
            source, target = ((end.scope, end.bit) for end in self.buffer_ends(buffer))
            traced.bridges.setdefault(source, []).append(target)
            traced.bridges.setdefault(target, []).append(source)
        for pin in pins:
            if pin[0] == PORT and pin[1] in self.hierarchy.port_bits:
                traced.ports[pin] = self.hierarchy.port_bits[pin[1]]
            elif pin[0] != PORT and (terminal := moved.get(pin) or self.hierarchy.terminal(pin)):
                traced.terminals[pin] = terminal
            else:
                raise UnusableNet(f"{DISAGREE}: {_shown(pin)} is not connected in the Verilog")
        wires: dict[Pin, Wire] = {pin: ((), bit) for pin, bit in traced.ports.items()}
        wires |= {pin: (terminal.scope, terminal.bit) for pin, terminal in traced.terminals.items()}
        if pins:
            self._spread(wires[pins[0]], traced)
        for pin, wire in wires.items():
            if wire not in traced.wires:
                raise UnusableNet(f"{DISAGREE}: {_shown(pin)} is on {plain(wire[1])} in the Verilog")
        listed = set(traced.ports.values())
        for scope, bit in traced.wires:
            if not scope and bit in self._port_bits and bit not in listed:
                raise UnusableNet(f"{DISAGREE}: only the Verilog has port {plain(bit)} on it")
        return traced

    def _spread(self, first: Wire, traced: Traced) -> None:
        traced.wires[first] = 0
        queue, edge_ends = [first], 0
        for wire in queue:
            if is_constant(wire[1]):
                raise UnusableNet(CONSTANT)
            if len(queue) > MAX_ALIASES:
                raise UnusableNet(f"{TANGLED}: it has over {MAX_ALIASES:,} names")
            for other in self._neighbours(wire, traced):
                edge_ends += 1
                if other not in traced.wires:
                    traced.wires[other] = traced.wires[wire] if wire[0] and other[0] else len(queue)
                    queue.append(other)
        if edge_ends != 2 * (len(queue) - 1):
            raise UnusableNet(f"{TANGLED}: its assigns and ports form a loop")

    def _neighbours(self, wire: Wire, traced: Traced) -> list[Wire]:
        scope, bit = wire
        module, found = self.hierarchy.module_at(scope), list(traced.bridges.get(wire, ()))
        for index, position in self._assigned_in(module).get(bit, ()):
            left, right = module.assignments[index].left[position], module.assignments[index].right[position]
            found.append((scope, right if bit == left else left))
            if not scope and bit == left:
                traced.assigned.append((index, position))
        for link in self.hierarchy.links(module).by_outer.get(bit, ()):
            found.append(((*scope, link.instance), link.inner))
            if not scope:
                traced.links.append(link)
        if scope and (up := self.hierarchy.links(self.hierarchy.module_at(scope[:-1])).by_inner.get((scope[-1], bit))):
            found.append((scope[:-1], up.outer))
        return found

    def _assigned_in(self, module: Module) -> dict[str, list[AssignedBit]]:
        if module.name not in self._assigned:
            by_bit = self._assigned[module.name] = {}
            for index, assignment in enumerate(module.assignments):
                for position, sides in enumerate(zip(assignment.left, assignment.right)):
                    for bit in sides:
                        by_bit.setdefault(bit, []).append((index, position))
        return self._assigned[module.name]

    def _protected_in(self, module: Module) -> dict[str, str]:
        """The plain names of the bits and instances that must stay as they are, with why; "" is the whole module."""
        if module.name not in self._protected:
            names = dict.fromkeys(self._conditional_names(module), CONDITIONAL)
            names |= dict.fromkeys(self._dont_touch_names(module), DONT_TOUCH)
            for vector in module.ranges:
                if plain(vector) in names:
                    names |= dict.fromkeys(map(plain, module.bits_named(vector)), names[plain(vector)])
            self._protected[module.name] = names
        return self._protected[module.name]

    def _conditional_names(self, module: Module) -> list[str]:
        """An edit would reach only the branch that was read, and a repeater would be there in every branch."""
        spans = self._conditional_spans
        inside = spans[bisect_left(spans, (module.start, 0)) : bisect_left(spans, (module.end, 0))]
        texts = (self.hierarchy.source.text[start:end] for start, end in inside)
        return [plain(name) for text in texts for name in re.findall(rf"(?<![.`\w$]){NAME}", text, re.ASCII)]

    def _dont_touch_names(self, module: Module) -> list[str]:
        source, names = self.hierarchy.source, []
        marks = self.dont_touch_offsets
        offsets = marks[bisect_left(marks, source.with_attributes(module.start) + 1) : bisect_left(marks, module.end)]
        if not offsets:
            return []
        places = [(at, plain(name)) for name, at in module.declared_at]
        places = sorted(places + [(instance.open, name) for name, instance in module.instances.items()])
        for at in offsets:
            if at <= module.start:
                return [""]
            first = bisect_right(places, at, key=lambda place: place[0])
            end = _ANSI_PORT if at < module.body else _TO_SEMICOLON
            statement = end.match(source.code, at)
            last = bisect_right(places, statement.end() if statement else at, key=lambda place: place[0])
            names += [name for _, name in places[first:last]]
        return names

    @cached_property
    def _conditional_spans(self) -> list[tuple[int, int]]:
        source = self.hierarchy.source
        return sorted(source.inactive + [each[:2] for each in source.conditionals if each[2] != POWER_MACRO])

    @cached_property
    def dont_touch_offsets(self) -> list[int]:
        return self.hierarchy.source.dont_touch_offsets()


def _shown(pin: Pin) -> str:
    return f"port {pin[1]}" if pin[0] == PORT else "/".join(pin)
