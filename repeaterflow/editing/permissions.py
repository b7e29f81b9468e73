"""Which of the design's own cells and wires may change. Each answer is a reason, or "" if there is none."""

from functools import cache, cached_property

from repeaterflow.editing.draft import Repeater
from repeaterflow.editing.floor import Floor
from repeaterflow.formats.verilog.reader import Netlist
from repeaterflow.model.design import Pin
from repeaterflow.model.route import UnusableNet
from repeaterflow.nets.circuit import Circuit
from repeaterflow.nets.connectivity import LIKE_A_CLOCK
from repeaterflow.placement.domains import CROSSES, Domains
from repeaterflow.placement.rows import is_logic

NO_RESIZE = "old cells and wires stay as they are without --resize"
CLOCK_TREE = "the clock tree stays as it is without --clocks"
DONT_TOUCH = "it is marked don't touch"


class Permissions:
    def __init__(self, circuit: Circuit, netlist: Netlist | None, floor: Floor, *, clocks: bool) -> None:
        self.circuit = circuit
        self.design = circuit.design
        self.netlist = netlist
        self.floor = floor
        self.clocks = clocks
        self.why_not_rewired = cache(self._why_not_rewired)
        self.why_not_moved = cache(self._why_not_moved)

    @cached_property
    def net_at(self) -> dict[Pin, int]:
        return {pin: index for index, net in enumerate(self.design.nets) for pin in net.pins}

    def why_not_removed(self, buffer: Repeater, domains: Domains) -> str:
        name = buffer.name
        if reason := self.why_not_bypassed(buffer, domains):
            return reason
        feeding = self.design.nets[self.net_at[name, buffer.input_pin]]
        driven = self.design.nets[self.net_at[name, buffer.output_pin]]
        if feeding.name in self.circuit.pins.constraints.named_objects:
            return f"the SDC names it: {feeding.name}"
        if feeding.rule != driven.rule:
            return f"its two nets have different wire rules: {name}"
        return self.netlist.why_not_removed(name) if self.netlist else ""

    def why_not_bypassed(self, buffer: Repeater, domains: Domains) -> str:
        name = buffer.name
        circuit = self.circuit
        nets = self.design.nets
        feeding = self.net_at.get((name, buffer.input_pin), -1)
        driven = self.net_at.get((name, buffer.output_pin), -1)
        if min(feeding, driven) < 0:
            return f"a pin of it is on no net: {name}"
        for named in (name, nets[driven].name):
            if named in circuit.pins.constraints.named_objects:
                return f"the SDC names it: {named}"
        if reason := self.why_not_plain(feeding) or self.why_not_plain(driven):
            return reason
        try:
            zones, _ = domains.zones_for(circuit.driver(feeding), nets[feeding].pins)
        except UnusableNet as obstacle:
            return str(obstacle)
        cell = self.floor.original(name)
        if not cell or not zones[self.floor.sites.zone[cell.seat.first]]:
            return f"{CROSSES}: {name} runs on another supply than its driver"
        return ""

    def why_not_plain(self, net: int) -> str:
        """Why the net may not gain or lose sinks."""
        links = self.circuit.links
        return self.why_not_rewired(net) or ("" if net in links.plain_clocks else links.obstacle[net])

    def _why_not_rewired(self, net: int) -> str:
        """Unlike a repeater, a stub does no harm to a net that is tristate or constant, or has several drivers."""
        entry = self.design.nets[net]
        obstacle = self.circuit.links.obstacle[net]
        rules = self.circuit.pins.constraints
        facts = list(map(self.circuit.pins.facts, entry.pins)) if obstacle else []
        if entry.use in ("POWER", "GROUND") or any(fact.role == "supply" for fact in facts):
            return "it is a supply net"
        if entry.use == "ANALOG" or any(fact.obstacle == "it is an analog net" for fact in facts):
            return "it is an analog net"
        if entry.name in rules.dont_touch_nets or any(pin[0] in rules.dont_touch_instances for pin in entry.pins):
            return f"{DONT_TOUCH}: in the SDC"
        if reason := rules.off_limits.get(entry.name) or entry.frozen:
            return reason
        if obstacle.startswith(LIKE_A_CLOCK) or (obstacle == "it is a clock net" and not self.clocks):
            return CLOCK_TREE
        return self.netlist.obstacle(entry) if self.netlist else ""

    def _why_not_moved(self, name: str) -> str:
        cells = self.design.instances
        pins = self.circuit.pins
        macro = cells.macro_of(name)
        cell = pins.cell(name)
        if cells.fixed[cells.index[name]] or (cell and cell.dont_touch):
            return f"it is FIXED or marked don't touch: {name}"
        if not is_logic(macro) or macro.off_limits or not (cell or "ANTENNACELL" in macro.kind):
            return f"it is no ordinary logic cell: {macro.name}"
        if cell and cell.special and not cell.special.startswith("clock"):
            return f"it is no ordinary logic cell: {macro.name} is marked {cell.special}"
        if not (placed := self.floor.original(name)) or not self.floor.sites.suits(macro):
            return f"it does not stand on one row's usable sites: {name}"
        if len(self.floor.sites.filler_instance) and not self.floor.fillers.can_fill(placed.seat.sites):
            return f"no fillers could take its place: {name}"
        for pin in macro.pins.values():
            if pin.is_supply:
                continue
            net = self.net_at.get((name, pin.name))
            reason = "" if net is None else self.why_not_rewired(net)
            # A register is no part of the clock tree, as long as its clock pin stays under the wire.
            if reason and (reason != CLOCK_TREE or pins.facts((name, pin.name)).role == "driver"):
                return reason
        return ""
