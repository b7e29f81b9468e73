"""The modules of a netlist as a tree of instances, which is walked but never flattened."""

import re
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from repeaterflow.formats.verilog.bits import plain, spelled
from repeaterflow.formats.verilog.module import Connection, Instance, Module
from repeaterflow.formats.verilog.source import Source
from repeaterflow.model.design import Design, Pin

Scope = tuple[str, ...]  # the instance names on the way down from the top module, which is ()
BUS_BIT = re.compile(r"(.+)\[(-?\d{1,9})\]")


class Terminal(NamedTuple):
    """One bit of an instance's connection."""

    scope: Scope
    instance: str
    connection: Connection
    position: int  # among the connection's bits
    bit: str


class Link(NamedTuple):
    """A bit of a submodule's port, and what is connected to it outside."""

    instance: str
    connection: Connection
    position: int
    outer: str
    inner: str
    direction: str


@dataclass
class Links:
    by_outer: dict[str, list[Link]] = field(default_factory=dict)
    by_inner: dict[tuple[str, str], Link] = field(default_factory=dict)  # (instance, bit)


@dataclass
class Hierarchy:
    source: Source
    design: Design
    modules: dict[str, Module]  # every module of the text; only those in `copies` have been indexed
    top: Module
    copies: dict[str, int] = field(default_factory=dict)  # how often each module occurs under the top
    _links: dict[str, Links] = field(default_factory=dict)
    _bus_indices: dict[tuple[str, str], list[int]] = field(default_factory=dict)

    def module_at(self, scope: Scope) -> Module:
        module = self.top
        for name in scope:
            module = self.modules[module.instances[name].master]
        return module

    def find(self, name: str, scope: Scope = ()) -> tuple[Scope, str] | None:
        """The DEF's instance, as a scope and a name in it. Yosys joins levels with dots, other tools with slashes."""
        instances = self.module_at(scope).instances
        if name in instances and instances[name].master not in self.copies:
            return scope, name
        for divider in re.finditer(r"[/.]", name) if len(self.copies) > 1 else ():
            head, rest = name[: divider.start()], name[divider.end() :]
            is_submodule = head in instances and instances[head].master in self.copies
            if is_submodule and (found := self.find(rest, (*scope, head))):
                return found
        return None

    def definition(self, master: str) -> Module | None:
        """A submodule; or a cell's model or stub, of which only the ports are read."""
        module = self.modules.get(master)
        if module and not module.body:
            module.read_header()
            module.read_body(ports_only=True)
        return module

    def connections(self, module: Module, instance: Instance) -> dict[str, Connection]:
        order = self.definition(instance.master) if module.is_positional(instance) else None
        return module.connections(instance, order)

    def terminal(self, pin: Pin) -> Terminal | None:
        found = self.find(pin[0])
        if not found:
            return None
        module = self.module_at(found[0])
        instance = module.instances[found[1]]
        connections = self.connections(module, instance)
        name, from_right = pin[1], 0
        if name not in connections and (bus := BUS_BIT.fullmatch(name)):
            name, indices = bus[1], self._indices(instance.master, bus[1])
            if int(bus[2]) not in indices:
                return None
            from_right = indices.index(int(bus[2]))
        bits = module.bits(connections[name]) if name in connections else []
        position = len(bits) - 1 - from_right
        return Terminal(*found, connections[name], position, bits[position]) if position >= 0 else None

    def _indices(self, master: str, bus: str) -> list[int]:
        """The indices of a cell's bus pin, rightmost first. With no stub to say, that is the lowest."""
        if (master, bus) not in self._bus_indices:
            macro, stub = self.design.tech.macros.get(master), self.definition(master)
            pins = (BUS_BIT.fullmatch(pin) for pin in (macro.pins if macro else ()))
            left, right = stub.ranges.get(spelled(bus), (0, 0)) if stub else (0, 0)
            indices = sorted((int(pin[2]) for pin in pins if pin and pin[1] == bus), reverse=left < right)
            self._bus_indices[master, bus] = indices
        return self._bus_indices[master, bus]

    def links(self, module: Module) -> Links:
        if module.name not in self._links:
            links = self._links[module.name] = Links()
            for name, instance in module.instances.items() if len(self.copies) > 1 else ():
                for link in self._links_of(module, name, instance) if instance.master in self.copies else ():
                    links.by_outer.setdefault(link.outer, []).append(link)
                    links.by_inner[name, link.inner] = link
        return self._links[module.name]

    def _links_of(self, module: Module, name: str, instance: Instance) -> list[Link]:
        child, links = self.modules[instance.master], []
        for pin, connection in self.connections(module, instance).items():
            port = spelled(pin)
            if port not in child.ports:
                raise self.source.error(connection.start, f"module {child.name} has no port {pin}")
            outer = list(enumerate(module.bits(connection)))
            for (position, bit), inner in zip(reversed(outer), reversed(child.bits_named(port))):
                links.append(Link(name, connection, position, bit, inner, child.ports[port]))
        return links

    @cached_property
    def port_bits(self) -> dict[str, str]:
        """The top module's ports, by the names that a DEF gives them."""
        named = {}
        for port in self.top.ports:
            bits = self.top.bits_named(port)
            named.update({plain(bit): bit for bit in bits})
            if len(bits) == 1:
                named[plain(port)] = bits[0]
        return named
