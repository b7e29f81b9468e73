"""The supplies that a signal's repeaters may run on, and the zones that have them.

A repeater is safe on the supply that drives the signal: it is off only when the driver is, and at the driver's voltage.
Where that supply cannot be told, it is safe on the one that all the sinks share, unless a sink is there to bridge two.
"""

from functools import cached_property

import numpy as np

from repeaterflow.formats.verilog.reader import Netlist
from repeaterflow.model.design import PORT, Pin, placed_shapes
from repeaterflow.model.route import UnusableNet
from repeaterflow.model.technology import Macro, MacroPin
from repeaterflow.nets.pins import Pins, pin_name
from repeaterflow.placement.declared import Declared
from repeaterflow.placement.rails import USES, metal_supplies
from repeaterflow.placement.regions import OUTSIDE
from repeaterflow.placement.rows import Flags
from repeaterflow.placement.zones import Zone, Zones

CROSSES = "it may cross power domains"
UNCONNECTED = "an unconnected pin"  # stands for the supply of a pin that no file connects
ISLANDS_WOULD = "--islands builds powered rows"
BRIDGES = ("isolation", "level shifter")


class Domains:
    def __init__(self, zones: Zones, pins: Pins, netlist: Netlist | None, chosen: tuple[str, ...] = ()) -> None:
        """The `chosen` nets stand in where the files leave a signal's supply open."""
        self.zones, self.pins, self.design, self._chosen = zones, pins, pins.design, chosen
        self.declared = Declared(self.design, netlist)
        self._rail_pins = [zones.rail_pins(m) if zones.rows.takes(m) else None for m in self.design.instances.masters]
        self._nets: dict[tuple[str, str], set[str]] = {}
        self._supplies = [self._supply_of(zone) for zone in zones.zones]

    def zones_for(self, driver: Pin, pins: list[Pin]) -> tuple[Flags, str]:
        """By zone, whether the signal's repeaters may stand there; and what they need, in words. Raises UnusableNet."""
        regions, supply = self.zones.regions.open_to(pins), list[str]()
        if not self.zones.is_blind:
            supply = self.supply_for(driver, pins)
        elif self._unseen_domains:
            raise UnusableNet(f"{CROSSES}: the DEF has no rails to tell {_listed(self._unseen_domains)} apart by")
        allowed = [
            in_zone == supply and zone.region in regions for zone, in_zone in zip(self.zones.zones, self._supplies)
        ]
        needs = [f"on {' and '.join(supply)}"] if supply else []
        if names := self.zones.regions.names:
            inside = [names[region] for region in sorted(regions) if region != OUTSIDE]
            needs.append("outside the other cells' regions" if OUTSIDE in regions else f"in {' or '.join(inside)}")
        return np.array(allowed) & self.zones.live, " and ".join(needs)

    def supply_for(self, driver: Pin, pins: list[Pin]) -> list[str]:
        """The power net and the ground net of the signal's repeaters. Raises UnusableNet."""
        return [self._safe_supply(driver, [pin for pin in pins if pin != driver], use) for use in USES]

    def connections(self, macro: Macro, zone: Zone, neighbour: str) -> tuple[tuple[str, str], ...]:
        """Each supply pin of a new cell with its net. A well is tied to the rail, unless the neighbour's has a bias."""
        if not zone.nets:
            return ()
        nets = {pin: zone.nets[rail] for pin, rail in (self.zones.rail_pins(macro) or {}).items()}
        for pin in macro.pins.values():
            if pin.is_supply and pin.name not in nets:
                nets[pin.name] = self._bias(neighbour, pin.name) or self._supply_of(zone)[USES.index(pin.use)]
        return tuple(nets.items())

    @property
    def warnings(self) -> list[str]:
        grid, found = self.zones.grid, []
        if self.zones.is_blind and len(self.zones.rows.y):
            found.append(
                "the DEF or the LEF shows no supply rails, so nothing checks that new cells get their supplies"
            )
        elif len(self.zones.rows.y) and not self.zones.live.any():
            if not self.pins.settings.islands:
                found.append(f"no cell can be added: the rows {self.zones.main_fault}; {ISLANDS_WOULD}")
        elif loose := grid.nets_with_loose_rails():
            found.append(
                f"logic stands on rails of {_listed(loose)} that no metal joins to that supply's grid; "
                "they are taken as fed, so check the power grid"
            )
        return found

    def _supply_of(self, zone: Zone) -> list[str]:
        uses = [rail.use for rail in self.zones.rails]
        return [zone.nets[uses.index(use)] for use in USES] if zone.nets else []

    def _bias(self, neighbour: str, well: str) -> str:
        if not neighbour or well not in (macro := self.design.instances.macro_of(neighbour)).pins:
            return ""
        net = self.declared.in_def(neighbour, well)
        rails = {self.declared.in_def(neighbour, pin.name) for pin in metal_supplies(macro)}
        # A pattern may put every well on one supply, and say nothing true of those in another domain.
        is_default = not self.declared.by_name(neighbour, well) and any(net in each for each in self._supplies)
        return "" if net in rails or is_default else net

    def _safe_supply(self, driver: Pin, sinks: list[Pin], use: str) -> str:
        possible = self._possible(driver, use)
        if len(possible) == 1 and UNCONNECTED not in possible:
            return min(possible)
        taken = [self._possible(sink, use) for sink in sinks]
        shared, bridges = set[str]().union(*taken), [sink for sink in sinks if self._is_bridge(sink)]
        if not bridges:
            if all(taken) and len(shared) == 1 and UNCONNECTED not in shared and (not possible or shared <= possible):
                return min(shared)
            if not possible and driver[0] == PORT and len(outer := self._with_ports[use]) == 1:
                return min(outer)
            row_supplies = (
                supply for zone, supply in zip(self.zones.zones, self._supplies) if supply and not zone.is_island
            )
            in_rows = {supply[USES.index(use)] for supply in row_supplies}
            if not possible and len(in_rows) == 1 and shared <= in_rows:
                return min(in_rows)
            for net in self._chosen:
                if self.zones.grid.uses.get(net) == use and (not possible or net in possible):
                    return net
        options = f"one of {_listed(possible)}" if possible else "not known"
        sides = f"its sinks are on {_listed(shared)}" if len(shared) > 1 else "its sinks do not settle it"
        sides = f"{bridges[0][0]} expects another domain's signal" if bridges else sides
        hint = "; --island-supply decides" if self.pins.settings.islands and not bridges else ""
        raise UnusableNet(
            f"{CROSSES}: the {use.lower()} net that drives {pin_name(driver)} is {options}, and {sides}{hint}"
        )

    def _is_bridge(self, pin: Pin) -> bool:
        """Its input comes from another domain than its own, and may float."""
        cell = self.pins.cell(pin[0])
        return cell is not None and cell.special.startswith(BRIDGES)

    def _possible(self, pin: Pin, use: str) -> set[str]:
        """The supplies that may be behind a signal pin; none if there is no telling."""
        if pin[0] == PORT:
            port = self.design.ports[pin[1]]
            named = self.design.ports.get(port.supply_pin if use == "POWER" else port.ground_pin)
            return {named.net} if named else set()
        macro = self.design.instances.macro_of(pin[0])
        supplies = [each for each in macro.pins.values() if each.use == use]
        supplies = [each for each in supplies if each.name in self._related(pin, macro)] or supplies
        supplies = [each for each in supplies if each.shapes] or supplies
        found = {net for each in supplies for net in self._nets_of(pin[0], each)}
        return set() if found == {UNCONNECTED} else found

    def _related(self, pin: Pin, macro: Macro) -> list[str]:
        """The supply pins that the LEF or the Liberty file ties a signal pin to."""
        cell, physical = self.pins.cell(pin[0]), macro.pins[pin[1]]
        timed = cell.pins.get(pin[1]) if cell else None
        related = [physical.supply_pin, physical.ground_pin]
        return related + ([timed.related_power_pin, timed.related_ground_pin] if timed else [])

    def _nets_of(self, instance: str, pin: MacroPin) -> set[str]:
        """By the metal, or else by what is declared."""
        if (instance, pin.name) not in self._nets:
            drawn, declared = self._drawn_nets(instance, pin), self.declared
            named = declared.by_name(instance, pin.name)
            if drawn and not named and len(self.zones.grid.names) > len(USES):
                named = declared.in_verilog(instance, pin.name)
                named = named if named in self.zones.grid.uses else ""  # a netlist may have its own names
            if drawn and named and named not in drawn:
                raise UnusableNet(
                    f"{CROSSES}: {instance}/{pin.name} is declared on {named}, but is on {_listed(drawn)}"
                )
            if not drawn:
                named = named or declared.in_verilog(instance, pin.name) or declared.by_pattern(instance, pin.name)
            self._nets[instance, pin.name] = {named} if named else drawn or {UNCONNECTED}
        return self._nets[instance, pin.name]

    def _drawn_nets(self, instance: str, pin: MacroPin) -> set[str]:
        instances = self.design.instances
        index = instances.index[instance]
        macro, orient = instances.macro_of(instance), int(instances.orient[index])
        if orient < 0 or not pin.shapes:
            return set()
        x, y, rails = instances.x.item(index), instances.y.item(index), self._rail_pins[instances.master[index]]
        if rails and (nets := self.zones.nets_under(x + macro.width // 2, y, orient)):
            return {nets[rails[pin.name]]}
        return self.zones.grid.nets_touching(placed_shapes(pin.shapes, macro, x, y, orient))

    @cached_property
    def _with_ports(self) -> dict[str, set[str]]:
        """By use, the supplies that come from outside the design, as a port's signal does."""
        nets = {port.net for port in self.design.ports.values()}
        return {use: {net for net in nets if self.zones.grid.uses.get(net) == use} for use in USES}

    @cached_property
    def _unseen_domains(self) -> set[str]:
        """The supplies of one use that cells and macros are declared on, if there are several."""
        masters = self.design.instances.masters
        for use in USES:
            names = {pin.name for macro in masters for pin in metal_supplies(macro) if pin.use == use}
            for nets in self.declared.nets_on(names):
                if len(nets) > 1:
                    return nets
        return set()


def _listed(nets: set[str]) -> str:
    return ", ".join(sorted(nets))
