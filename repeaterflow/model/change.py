"""What the pass did to a routed design: all that the writers need."""

from dataclasses import dataclass, field

from repeaterflow.model.design import Ints, Pin, Row
from repeaterflow.model.parasitics import Parasitics


@dataclass(frozen=True)
class NewCell:
    """A cell as it is to stand. Unless it replaces an old one, its name needs no escape in any format."""

    name: str
    master: str
    x: int
    y: int
    orient: int
    neighbour: str = ""  # an old instance nearby, on the same supplies
    inverts: bool = False  # the ECO scripts need other commands for an inverter
    supplies: tuple[tuple[str, str], ...] = ()  # (pin, net) as it stands; a pin that is left out follows the neighbour
    region: str = ""  # the region that it joins


@dataclass
class Piece:
    """One of the nets that a net was split into. Exactly one piece keeps the net's name; the others' need no escape."""

    name: str
    pins: list[Pin]  # its driver first; repeaters' pins included
    wiring: Ints | None = None  # None: left unrouted
    parasitics: Parasitics | None = None


@dataclass
class NetChange:
    net: int  # into Design.nets
    pieces: list[Piece]  # the driver's first; repeater i drives piece i + 1, and its input is on an earlier one
    repeaters: list[NewCell]
    merged: tuple[int, ...] = ()  # further nets that go too: removed buffers have joined them to this one
    diodes: list[NewCell] = field(default_factory=list)  # their pins are among the pieces'

    @property
    def old_nets(self) -> tuple[int, ...]:
        """Those that the pieces take the place of. Coupling capacitors are numbered through them in this order."""
        return self.net, *self.merged

    @property
    def new_cells(self) -> list[NewCell]:
        return self.repeaters + self.diodes


@dataclass(frozen=True)
class Reconnection:
    """Where an old cell's input is connected, as if no repeater had been added and no buffer removed."""

    net: int  # into Design.nets
    was: str  # the pin of the same cell that had this signal in the input; another one after a swap
    bypassed: tuple[str, ...] = ()  # the buffers that the signal no longer passes on its way here


@dataclass(frozen=True)
class RenamedOutput:
    """The output pin of a gate that has become its complement. The two names may be the same."""

    old: str
    new: str


@dataclass
class Changes:
    nets: list[NetChange] = field(default_factory=list)
    removed_fillers: list[int] = field(default_factory=list)  # into Design.instances
    added_fillers: list[NewCell] = field(default_factory=list)  # also the taps and end caps of islands
    replaced: list[NewCell] = field(default_factory=list)  # old instances, by name, with another master or place
    removed_buffers: list[int] = field(default_factory=list)  # into Design.instances
    rows: list[Row] = field(default_factory=list)  # of islands
    supply_wiring: dict[str, Ints] = field(default_factory=dict)  # of islands, by special net
    reconnected: dict[Pin, Reconnection] = field(default_factory=dict)  # both nets of each are among `nets`
    # Those of `replaced` that have the inverse function now. The first repeater behind each is an inverter.
    complemented: dict[str, RenamedOutput] = field(default_factory=dict)

    @property
    def repeaters(self) -> list[NewCell]:
        return [repeater for change in self.nets for repeater in change.repeaters]

    @property
    def diodes(self) -> list[NewCell]:
        return [diode for change in self.nets for diode in change.diodes]

    @property
    def new_cells(self) -> list[NewCell]:
        return self.repeaters + self.diodes + self.added_fillers
