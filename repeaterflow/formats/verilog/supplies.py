"""Connects a new cell's supply and well pins to the supplies that it stands on, in the manner of its neighbour."""

import re
from bisect import bisect_left
from dataclasses import dataclass, replace
from functools import cached_property

from repeaterflow.formats.verilog.bits import spelled
from repeaterflow.formats.verilog.hierarchy import Hierarchy, Scope
from repeaterflow.formats.verilog.source import POWER_MACRO
from repeaterflow.model.change import NewCell
from repeaterflow.model.technology import Macro


@dataclass(frozen=True)
class Supply:
    net: str  # in the top module; "" if it does not reach there
    role: str  # POWER or GROUND; "" for a well on a net of its own
    is_guarded: bool  # by `ifdef USE_POWER_PINS


def is_supply_pin(macro: Macro, pin: str) -> bool:
    """Well pins are often missing from the LEF."""
    if pin in macro.pins:
        return macro.pins[pin].is_supply
    return not any(name.startswith(pin + "[") for name in macro.pins)


class Supplies:
    def __init__(self, hierarchy: Hierarchy) -> None:
        self.hierarchy, self.design, self.macros = hierarchy, hierarchy.design, hierarchy.design.tech.macros
        self._nets_on: dict[str, set[str]] = {}

    @property
    def are_connected(self) -> bool:
        return bool(self._usual)

    def changed_by_move(self, cell: NewCell) -> dict[str, str]:
        """By pin, the top module's wire for each supply of an old cell that is another one at its new place."""
        old = self.of_instance(cell.name) if cell.supplies and self._usual else {}
        new = self._as_it_stands(cell, {pin: supply for pin, supply in old.items() if supply.net}, True)
        return {pin: supply.net for pin, supply in new.items() if supply.net != old[pin].net}

    def of(self, cell: NewCell) -> dict[str, Supply]:
        """By pin; empty in a netlist without supplies."""
        if not self._usual:
            return {}
        macro = self.macros[cell.master]
        near = self.of_instance(cell.neighbour) or self.of_instance(self._nearest_in_row(cell))
        result = {}
        for pin in self._pins(macro):
            usual = self._samples.get(macro.name, {}).get(pin) or self._usual.get(pin)
            role = macro.pins[pin].use if pin in macro.pins else usual.role if usual else ""
            alike = [near.get(pin), *(each for each in near.values() if role and each.role == role), usual]
            alike += [each for each in self._usual.values() if role and each.role == role]
            if supply := next((each for each in alike if each and each.net), None):
                result[pin] = supply
            elif (net := spelled(dict(cell.supplies).get(pin, ""))) in self._top_wires:
                # An island's cell has only macros to follow, whose LEF may not say which supply is which.
                result[pin] = Supply(net, role, any(each.is_guarded for each in self._usual.values()))
        return self._as_it_stands(cell, result, bool(self.of_instance(cell.neighbour)))

    def _as_it_stands(self, cell: NewCell, copied: dict[str, Supply], has_model: bool) -> dict[str, Supply]:
        """Puts the DEF's nets in place of the copied ones, where the netlist knows them by those names."""
        pins, nets = self.macros[cell.master].pins, {pin: spelled(net) for pin, net in cell.supplies}
        # The neighbour stands on the same rails, so its wires are right where the netlist lacks the DEF's names.
        uses = list(self.design.special_uses.values())
        moved = {
            copied[pin].net: net
            for pin, net in nets.items()
            if pin in copied and pins[pin].shapes
            if net in self._top_wires or (not has_model and uses.count(pins[pin].use) > 1)
        }
        # A well that was tied to a rail follows that rail; one with a bias of its own keeps it.
        return {pin: replace(supply, net=moved.get(supply.net, supply.net)) for pin, supply in copied.items()}

    def nets_on(self, pins: set[str]) -> set[str]:
        """The wires that the pins of these names are connected to, anywhere in the text."""
        for pin in pins - self._nets_on.keys():
            found = re.findall(rf"\.{re.escape(pin)}\s*\(\s*([^()\s]+)\s*\)", self.hierarchy.source.code)
            self._nets_on[pin] = set(found)
        return {net for pin in pins for net in self._nets_on[pin]}

    def _pins(self, macro: Macro) -> list[str]:
        """Those of the netlist's own instances of the cell; or else what it connects on the cell most like it."""
        if self._samples.get(macro.name):
            return list(self._samples[macro.name])
        pins = [name for name, pin in macro.pins.items() if pin.is_supply]

        def likeness(master: str) -> tuple[bool, bool, bool]:
            other = self.macros[master]
            same_pins = {name for name, pin in other.pins.items() if pin.is_supply} == set(pins)
            return same_pins, other.is_filler == macro.is_filler, not other.is_physical_only

        model = max((master for master, supplies in self._samples.items() if supplies), key=likeness)
        return list(self._samples[model]) if likeness(model)[0] else pins

    @cached_property
    def _samples(self) -> dict[str, dict[str, Supply]]:
        """The supplies of one instance of each cell."""
        samples: dict[str, dict[str, Supply]] = {}
        queue: list[Scope] = [()]
        seen = set()
        for scope in queue:
            for name, instance in self.hierarchy.module_at(scope).instances.items():
                if instance.master not in seen:
                    seen.add(instance.master)
                    if instance.master in self.hierarchy.copies:
                        queue.append((*scope, name))
                    else:
                        samples[instance.master] = self._read(scope, name)
        return samples

    @cached_property
    def _usual(self) -> dict[str, Supply]:
        return {
            pin: each for supplies in reversed(self._samples.values()) for pin, each in supplies.items() if each.net
        }

    def of_instance(self, name: str) -> dict[str, Supply]:
        found = self.hierarchy.find(name)
        return self._read(*found) if found else {}

    def _read(self, scope: Scope, name: str) -> dict[str, Supply]:
        module = self.hierarchy.module_at(scope)
        instance = module.instances[name]
        macro = self.macros.get(instance.master)
        if not macro:
            return {}
        connections = self.hierarchy.connections(module, instance)
        bits = {pin: module.bits(span) for pin, span in connections.items() if is_supply_pin(macro, pin)}
        nets = {pin: connected[0] for pin, connected in bits.items() if len(connected) == 1}
        roles = {net: macro.pins[pin].use for pin, net in nets.items() if pin in macro.pins}
        supplies = {}
        for pin, net in nets.items():
            conditional = self.hierarchy.source.conditional_at(connections[pin].start)
            is_guarded = conditional is not None and conditional[2] == POWER_MACRO
            supplies[pin] = Supply(self._in_top(scope, net), roles.get(net, ""), is_guarded)
        return supplies

    def _in_top(self, scope: Scope, bit: str) -> str:
        """A supply that comes through no port is taken to be global, and known by its name."""
        while scope:
            link = self.hierarchy.links(self.hierarchy.module_at(scope[:-1])).by_inner.get((scope[-1], bit))
            if not link:
                return bit if bit in self._top_wires else ""
            scope, bit = scope[:-1], link.outer
        return bit

    @cached_property
    def _top_wires(self) -> set[str]:
        return {name for name, _ in self.hierarchy.top.declared_at}

    def _nearest_in_row(self, cell: NewCell) -> str:
        row = self._rows.get(cell.y, [])
        at = bisect_left(row, (cell.x, ""))
        return min(row[max(at - 1, 0) : at + 1], key=lambda each: abs(each[0] - cell.x), default=(0, ""))[1]

    @cached_property
    def _rows(self) -> dict[int, list[tuple[int, str]]]:
        """The instances whose cells the netlist has with supplies, by row and from left to right."""
        instances = self.design.instances
        powered = [bool(self._samples.get(macro.name)) for macro in instances.masters]
        rows: dict[int, list[tuple[int, str]]] = {}
        for name, master, x, y in zip(
            instances.names, *(a.tolist() for a in (instances.master, instances.x, instances.y))
        ):
            if powered[master]:
                rows.setdefault(y, []).append((x, name))
        return {y: sorted(row) for y, row in rows.items()}
