"""One routed net as a tree, in flat lists."""

from dataclasses import dataclass, field

from repeaterflow.model.design import Pin
from repeaterflow.model.parasitics import RouteCouplings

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
    edition: bytes = b""  # of a route that is handed out for planning: the last change of its net
    # By node: the part of `capacitance_ff` that is no extraction's. It holds only where a SPEF's values were just laid.
    estimated_ff: dict[int, float] = field(default_factory=dict)


@dataclass(frozen=True)
class PlannedRepeater:
    """A planned repeater. It sits near `node` and drives that node's pin, if any, and all that lies below it."""

    node: int
    master: str
    input_pin: str
    output_pin: str
    name: str = ""
