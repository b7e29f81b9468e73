"""What an edit hands to the journal: a draft of its result, or a refusal."""

from dataclasses import dataclass, field

from repeaterflow.drc.antenna import Excess
from repeaterflow.model.change import Reconnection, RenamedOutput
from repeaterflow.model.design import Pin
from repeaterflow.model.technology import Rect
from repeaterflow.placement.sites import Seat
from repeaterflow.routing.net_shapes import NetShapes
from repeaterflow.routing.tree import Tree


@dataclass(frozen=True)
class Placement:
    master: str
    seat: Seat
    orient: int


@dataclass(frozen=True)
class Repeater:
    """A new cell that a net's route runs through."""

    name: str
    input_pin: str
    output_pin: str


@dataclass
class RewiredNet:
    net: int  # into Design.nets
    tree: Tree  # made from the route before the edit
    shapes: NetShapes | None  # None where the stubs are only estimated
    repeaters: list[Repeater]  # all that are in the tree, those of earlier edits too
    windows: list[Rect]  # all metal that changed lies in these
    absorbed: tuple[int, ...] = ()  # the nets that the edit joins to it


@dataclass
class Draft:
    """The nets and cells that an edit changes, as it leaves them."""

    nets: list[RewiredNet]
    cells: dict[str, Placement | None]  # None for one that goes
    reconnected: dict[Pin, Reconnection] = field(default_factory=dict)
    complemented: dict[str, RenamedOutput] = field(default_factory=dict)


@dataclass(frozen=True)
class Refusal:
    reason: str  # a fixed phrase, then any details after ": "
    places: tuple[tuple[int, int], ...] = ()  # (net, node) at which a repeater is not worth trying again
    antennas: Excess = field(default_factory=dict)  # the gates that would be over their limit
    cell: str = ""  # the one to blame
    net: int = -1  # that of `antennas` and `bare_port`
    bare_port: Pin | None = None  # a port that would lose the diode on its net

    @property
    def wants_diode(self) -> bool:
        return bool(self.antennas or self.bare_port)
