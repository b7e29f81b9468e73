"""The step from one version of the design to another, as `edit.tcl` takes it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from repeaterflow.formats.spef.estimate import HEADER, escaped
from repeaterflow.formats.spef.for_timer import SHORT_OHM
from repeaterflow.model.change import Changes, NetChange, Piece
from repeaterflow.model.design import PORT, Design, Pin
from repeaterflow.model.parasitics import Parasitics


@dataclass(frozen=True)
class Update:
    """`edits` has a line for each edit, with tabs between its fields. The timer completes the SPEF with the map from
    the numbers in `spef_nets` to its own names, so no name has to be spelled as a netlist has it.
    """

    edits: str
    spef_nets: str
    spef_header: str = HEADER


@dataclass(frozen=True)
class Version:
    """How the design differs from the input."""

    nets: dict[int, NetChange]  # by each net that a change replaces
    masters: dict[str, str]  # by instance; empty for one that is removed

    @classmethod
    def of(cls, design: Design, changes: Changes) -> "Version":
        fillers = {cell.name for cell in changes.added_fillers}
        masters = {cell.name: cell.master for cell in changes.replaced + changes.new_cells if cell.name not in fillers}
        masters |= {design.instances.names[index]: "" for index in changes.removed_buffers}
        return cls({net: change for change in changes.nets for net in (change.net, *change.merged)}, masters)


class Updates:
    def __init__(self, design: Design) -> None:
        self._design = design

    @cached_property
    def _nets_at(self) -> dict[str, list[int]]:
        nets: dict[str, list[int]] = {}
        for index, net in enumerate(self._design.nets):
            for instance, _ in net.pins if net.use not in ("POWER", "GROUND") else ():
                nets.setdefault(instance, []).append(index)
        return nets

    def between(self, held: Version, wanted: Version, original: Callable[[str], Parasitics | None]) -> Update | None:
        """`original` gives a net's wires as they came. None if a net that is concerned has none."""
        cells = {
            name: master
            for name in sorted(held.masters.keys() | wanted.masters.keys())
            if (master := self._master(wanted, name)) != self._master(held, name)
        }
        nets = {net for net in held.nets.keys() | wanted.nets.keys() if not _alike(held, wanted, net)}
        if cells:  # a pin's load is part of what the timer has worked out for its net
            nets.update(
                net for name in cells if name in self._design.instances.index for net in self._nets_at.get(name, ())
            )
            nets.update(
                net
                for net, change in wanted.nets.items()
                if any(pin[0] in cells for piece in change.pieces for pin in piece.pins)
            )
        pieces: list[Piece] = []
        for index in sorted({wanted.nets[net].net if net in wanted.nets else net for net in nets}):
            net = self._design.nets[index]
            if index in wanted.nets:
                pieces += wanted.nets[index].pieces
            elif (rc := original(net.name)) or len(net.pins) > 1:
                pieces.append(Piece(net.name, net.pins, parasitics=rc))
        if any(not piece.parasitics or piece.parasitics.pins.keys() != set(piece.pins) for piece in pieces):
            return None
        return _update(cells, pieces)

    def _master(self, version: Version, name: str) -> str:
        instances = self._design.instances
        return version.masters.get(name, instances.macro_of(name).name if name in instances.index else "")


def _alike(held: Version, wanted: Version, net: int) -> bool:
    one, other = held.nets.get(net), wanted.nets.get(net)
    if one is None or other is None:
        return False
    return [(p.pins, p.parasitics) for p in one.pieces] == [(p.pins, p.parasitics) for p in other.pieces]


def _update(cells: dict[str, str], pieces: list[Piece]) -> Update:
    lines = [f"cell\t{name}\t{master}" for name, master in cells.items()]
    numbers: dict[Pin, int] = {}  # of ports, and of instances under an empty pin name
    texts = []
    for net, piece in enumerate(pieces, 1):
        fields, tokens = ["net", str(net)], {}
        for pin in piece.pins:
            is_port = pin[0] == PORT
            number = numbers.setdefault(pin if is_port else (pin[0], ""), len(pieces) + len(numbers) + 1)
            fields += [str(number), "" if is_port else pin[0], pin[1]]
            tokens[pin] = f"*{number}" if is_port else f"*{number}:{escaped(pin[1], is_bus_bit=True)}"
        lines.append("\t".join(fields))
        assert piece.parasitics
        texts.append(_net_text(f"*{net}", piece.parasitics, tokens))
    return Update("".join(f"{line}\n" for line in lines), "".join(texts))


def _net_text(net: str, rc: Parasitics, tokens: dict[Pin, str]) -> str:
    """The timer takes couplings to ground, so the neighbours stay as they are."""
    node_ff = rc.node_capacitance_ff()
    nodes = [f"{net}:{node + 1}" for node in range(len(node_ff))]
    lines = [f"*D_NET {net} {sum(node_ff):.7g}", "*CONN"]
    for pin, token in tokens.items():
        nodes[rc.pins[pin]] = token
        lines.append(f"{'*P' if pin[0] == PORT else '*I'} {token} B")
    lines += ["*CAP", *(f"{node + 1} {nodes[node]} {ff:.7g}" for node, ff in enumerate(node_ff))]
    resistors = rc.resistors or [(0, node, 0.0) for node in range(1, len(nodes))]
    lines += ["*RES"] if resistors else []
    lines += (f"{i} {nodes[a]} {nodes[b]} {ohm or SHORT_OHM:.7g}" for i, (a, b, ohm) in enumerate(resistors, 1))
    return "\n".join(lines) + "\n*END\n\n"
