"""One routed net as a tree, in flat lists."""

import pickle
from dataclasses import dataclass, field
from pathlib import Path

from repeaterflow.model.design import Pin
from repeaterflow.model.parasitics import Parasitics, RouteCouplings

WiringRow = tuple[int, ...]  # a row of a wiring array


class UnusableNet(Exception):
    """The net cannot be handled. The text is its reason: a fixed phrase, then any details after ": "."""


@dataclass
class Route:
    """Node 0 is the driver's pin, and a parent comes before its children. Edge values are of the edge to the parent.

    Every pin has a node of its own, which lies where the wire meets it. A pin that the wire runs through has children.
    """

    parent: list[int]  # -1 for node 0
    layer: list[int]
    x: list[int]
    y: list[int]
    # The WIRE, VIA_AT or VIRTUAL row that forms the edge (a wire's row spans exactly this edge, in either direction),
    # or None for a link with no metal of its own: to a pin, between shapes that touch, or through a repeater.
    element: list[WiringRow | None]
    pins: dict[Pin, int]
    patches: list[tuple[int, WiringRow]]  # (node, PATCH row)
    resistance_ohm: list[float] = field(default_factory=list)
    capacitance_ff: list[float] = field(default_factory=list)  # spread along the edge; coupling included
    couplings: RouteCouplings | None = None
    looped: set[int] = field(default_factory=set)  # nodes whose edge lies on a tiny loop, so that a cut opens nothing
    undrawn: list[int] = field(default_factory=list)  # nodes whose edge has estimated values for a stub with no metal


@dataclass(frozen=True)
class PlannedRepeater:
    """A planned repeater. It sits near `node` and drives that node's pin, if any, and all that lies below it."""

    node: int
    master: str
    input_pin: str
    output_pin: str
    name: str = ""


@dataclass(frozen=True)
class PlacedRepeater:
    wanted: PlannedRepeater
    x: int
    y: int
    orient: int
    input_node: int  # in the built route; its only child is `output_node`
    output_node: int


@dataclass
class EditedNet:
    """A net with its repeaters in. Their pins are in `route.pins` as (wanted.name, pin)."""

    net: int
    held_route: Route | bytes
    repeaters: list[PlacedRepeater]  # by rising `input_node`
    wired: bool
    original_length: int  # database units of wire before, and how much of that is still there
    kept_length: int
    # Its pieces in other corners, by the SPEF's path, once they were asked for.
    in_corner: dict[Path, list[Parasitics | None]] = field(default_factory=dict, kw_only=True, repr=False)

    @property
    def route(self) -> Route:
        return pickle.loads(self.held_route) if isinstance(self.held_route, bytes) else self.held_route

    @property
    def drivers(self) -> list[int]:
        """The node at which each piece starts."""
        return [0, *(repeater.output_node for repeater in self.repeaters)]

    def pack(self) -> None:
        """Once built, a route is seldom read again, and as bytes it takes much less memory."""
        self.held_route = pickle.dumps(self.route)


@dataclass(frozen=True)
class Refusal:
    """Why a plan was not built. `node` is that of the repeater to blame, or -1."""

    node: int
    reason: str
    others: tuple[int, ...] = ()  # the nodes of further repeaters that could not be built either
    sites: frozenset[int] = frozenset()  # of the seats from which no stub found its way
