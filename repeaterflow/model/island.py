"""Islands: short pieces of powered row, for repeaters where the design has no sites that work."""

from dataclasses import dataclass, field

from repeaterflow.model.design import Design, Row
from repeaterflow.model.route import WiringRow
from repeaterflow.model.technology import Macro, Rect


@dataclass(frozen=True)
class Kit:
    """The cells that make a piece of row whole. Each tuple runs from left to right."""

    left_end: tuple[Macro, ...]  # an end cap and a tap, as far as the library has them
    right_end: tuple[Macro, ...]
    tap: Macro | None
    fillers: tuple[Macro, ...]  # widest first; the last takes one site


@dataclass(frozen=True)
class Feed:
    """One rail, and its way up to a strap."""

    net: str
    layer: int
    y: int  # of the rail's centre line
    width: int
    x: int  # of the via stack on it
    landing: tuple[int, int]  # the x from and to which the rail must run under the via stack
    wiring: tuple[WiringRow, ...]  # all that is above the rail; nothing where the DEF has the rail, and feeds it
    riser_length: int = 0  # of the upright wire to a strap that does not cross the rail

    def way_to(self, x: int) -> int:
        """The length of wire from the strap to a point on the rail."""
        return self.riser_length + abs(x - self.x) if self.wiring else 0


@dataclass(frozen=True)
class Island:
    """At its greatest length. What is built of it reaches from its first cell to its last."""

    row: Row
    is_new_row: bool
    bays: tuple[Rect, ...]  # the sites for repeaters, from left to right; a tap stands between each two
    feeds: tuple[Feed, ...]


@dataclass
class IslandPlan:
    """The islands that are on offer. Only those that get a cell are built."""

    ground: Design  # the design as if all were built
    islands: list[Island] = field(default_factory=list)
    kit: Kit | None = None
    supply: tuple[str, ...] = ()  # the nets for signals whose own supply the files do not settle
    lacking: dict[int, str] = field(default_factory=dict)  # by root: why a signal was offered none
    warnings: list[str] = field(default_factory=list)
