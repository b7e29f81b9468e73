"""Which supply the DEF and the netlist say that an instance's pin is on."""

from functools import cached_property

import numpy as np

from repeaterflow.formats.def_.nets import matches
from repeaterflow.formats.verilog.reader import Netlist
from repeaterflow.formats.verilog.supplies import Supplies
from repeaterflow.model.design import PORT, Design, Ints, Pin
from repeaterflow.placement.rails import USES


class Declared:
    """Each answer is "" where the file does not say."""

    def __init__(self, design: Design, netlist: Netlist | None) -> None:
        self.design = design
        self.verilog = Supplies(netlist.hierarchy) if netlist else None

    def by_name(self, instance: str, pin: str) -> str:
        index = self.design.instances.index[instance]
        for net, members in self._members.get(pin, ()):
            if index in members[members.searchsorted(np.int32(index)) :][:1]:
                return net
        return self._under_nets.get((instance, pin), "")

    def by_pattern(self, instance: str, pin: str) -> str:
        patterns = reversed(self.design.special_patterns)
        return next((net for net, name, pattern in patterns if name == pin and matches(instance, pattern)), "")

    def in_def(self, instance: str, pin: str) -> str:
        return self.by_name(instance, pin) or self.by_pattern(instance, pin)

    def in_verilog(self, instance: str, pin: str) -> str:
        supply = self.verilog.of_instance(instance).get(pin) if self.verilog else None
        return supply.net if supply else ""

    def nets_on(self, pins: set[str]) -> tuple[set[str], set[str]]:
        """All the nets that pins of these names are on: in the DEF, and in the netlist."""
        nets = {net for net, pin in self.design.special_members if pin in pins}
        nets |= {net for net, pin, _ in self.design.special_patterns if pin in pins}
        nets |= {net for (_, pin), net in self._under_nets.items() if pin in pins}
        return nets, self.verilog.nets_on(pins) if self.verilog else set()

    @cached_property
    def _members(self) -> dict[str, list[tuple[str, Ints]]]:
        found: dict[str, list[tuple[str, Ints]]] = {}
        for (net, pin), members in self.design.special_members.items():
            found.setdefault(pin, []).append((net, np.sort(np.array(members, np.int32))))
        return found

    @cached_property
    def _under_nets(self) -> dict[Pin, str]:
        return {pin: net.name for net in self.design.nets if net.use in USES for pin in net.pins if pin[0] != PORT}
