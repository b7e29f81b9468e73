"""Names for new cells and nets. They follow from the net, and not from the order of the work."""

import re
from itertools import count

from repeaterflow.formats.verilog.reader import Netlist
from repeaterflow.model.design import PORT, Design, Pin


class Names:
    def __init__(self, design: Design, netlist: Netlist | None) -> None:
        self._design, self._netlist = design, netlist
        self._nets = {net.name for net in design.nets} | set(design.special_names) | set(design.ports)

    def fresh(self, kind: str, net: int, number: int) -> str:
        """More underscores avoid the names that are in use."""
        return next(name for bars in count(1) if not self._is_taken(name := f"rf{'_' * bars}{kind}_{net}_{number}"))

    def of_pieces(self, nets: list[int], pins: list[list[Pin]], *, has_new_cells: bool) -> list[str]:
        """Each is numbered as its repeater. One keeps an old name: that with the port, or else the driver's."""
        names = [
            self._behind(own[0][0], nets[0]) if at else self.fresh("net", nets[0], 0) for at, own in enumerate(pins)
        ]
        entries = [self._design.nets[net] for net in nets]
        entry = next((each for each in entries if any(pin[0] == PORT for pin in each.pins)), entries[0])
        # Timers know a net by its highest wire, and ignore parasitics under another name. New cells lift it to the top.
        if not (has_new_cells and self._netlist and self._netlist.is_inside_submodule(entry)):
            ports = [at for at, own in enumerate(pins) if any(pin[0] == PORT for pin in own)]
            names[next((at for at in ports if (PORT, entry.name) in pins[at]), (ports or [0])[0])] = entry.name
        return names

    def _behind(self, repeater: str, net: int) -> str:
        """A repeater's name tells the net that it was put on, which may since have been joined to `net`."""
        first = re.search(r"_(\d+)_\d+$", repeater)
        return self.fresh("net", int(first[1]) if first else net, number_of(repeater))

    def _is_taken(self, name: str) -> bool:
        in_def = name in self._nets or name in self._design.instances.index
        return in_def or bool(self._netlist and self._netlist.has_name(name))


def number_of(name: str) -> int:
    return int(name.rpartition("_")[2])
