"""What an edit is, and what it hands to the journal."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Protocol

from repeaterflow.drc.antenna import Excess
from repeaterflow.model.technology import Rect
from repeaterflow.placement.sites import Seat
from repeaterflow.routing.net_shapes import NetShapes
from repeaterflow.routing.tree import Tree

if TYPE_CHECKING:
    from repeaterflow.editing.layout import Layout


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


@dataclass(frozen=True)
class Refusal:
    reason: str  # a fixed phrase, then any details after ": "
    places: tuple[tuple[int, int], ...] = ()  # (net, node) at which a repeater is not worth trying again
    antennas: Excess = field(default_factory=dict)  # the gates that would be over their limit
    cell: str = ""  # the one to blame
    net: int = -1  # that of the antennas


class Edit(Protocol):
    """A small value that says what to change."""

    def draft(self, layout: Layout) -> Draft | Refusal:
        """Places and wires it on the layout as that stands, and leaves the layout as it was."""

    def cured(self, layout: Layout, draft: Draft, refusal: Refusal) -> Edit | Refusal:
        """After the journal's checks have refused its draft: an edit that may pass them, or the last word."""
