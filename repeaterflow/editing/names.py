"""Names for new cells and nets. They follow from the net, and not from the order of the work."""

from itertools import count

from repeaterflow.formats.verilog.reader import Netlist
from repeaterflow.model.design import PORT, Design, Net, Pin
from repeaterflow.model.new_names import numbers_in, spellings


class Names:
    def __init__(self, design: Design, netlist: Netlist | None) -> None:
        self._design = design
        self._netlist = netlist
        self._nets = {net.name for net in design.nets} | set(design.special_names) | set(design.ports)

    def fresh(self, kind: str, net: int, number: int) -> str:
        """A name that is not in use, in the spelling that the SDC's patterns do not match."""
        # A pattern such as `*` matches every spelling, and so decides nothing.
        names = (min(spellings(kind, net, number, attempt), key=self._patterns_matching) for attempt in count(1))
        return next(name for name in names if not self._is_taken(name))

    def of_pieces(self, nets: list[int], pins: list[list[Pin]], *, has_new_cells: bool, first: int = 0) -> list[str]:
        """Each is numbered as its repeater. One keeps an old name: that with the port, or else the `first`.

        `pins` has those of each piece, the driver first.
        """
        names = [self.fresh("net", nets[0], 0)]
        for piece in pins[1:]:
            repeater, _ = piece[0]
            names.append(self._behind(repeater, nets[0]))

        old_nets = [self._design.nets[net] for net in nets]
        kept = next((net for net in old_nets if _has_port(net.pins)), old_nets[0])
        # Timers know a net by its highest wire, and ignore parasitics under another name. New cells lift it to the top.
        is_lifted = has_new_cells and self._netlist is not None and self._netlist.is_inside_submodule(kept)
        if not is_lifted:
            names[_piece_that_keeps_the_name(kept, pins, first)] = kept.name
        return names

    def _behind(self, repeater: str, net: int) -> str:
        """A repeater's name tells the net that it was put on, which may since have been joined to `net`."""
        *first_net, number = numbers_in(repeater)
        return self.fresh("net", first_net[-1] if first_net else net, number)

    def _patterns_matching(self, name: str) -> int:
        return len([pattern for pattern in self._design.sdc_patterns if pattern.fullmatch(name)])

    def _is_taken(self, name: str) -> bool:
        in_def = name in self._nets or name in self._design.instances.index
        return in_def or bool(self._netlist and self._netlist.has_name(name))


def _has_port(pins: list[Pin]) -> bool:
    return any(owner == PORT for owner, _ in pins)


def _piece_that_keeps_the_name(net: Net, pins: list[list[Pin]], first: int) -> int:
    with_ports = [index for index, piece in enumerate(pins) if _has_port(piece)]
    with_namesake = [index for index in with_ports if (PORT, net.name) in pins[index]]
    return (with_namesake or with_ports or [first])[0]
