"""The seats and flips to try for one repeater, best first."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from repeaterflow import effort
from repeaterflow.drc.shapes import bounds
from repeaterflow.model.design import Pin, placed_shapes
from repeaterflow.model.route import PlannedRepeater
from repeaterflow.model.technology import Macro, Shape
from repeaterflow.placement.fillers import Fillers
from repeaterflow.placement.rows import Flags
from repeaterflow.placement.sites import Seat
from repeaterflow.routing.chain import Chain
from repeaterflow.routing.pin_access import Access, Points
from repeaterflow.routing.tree import LINK, Tree

NEIGHBOURS_TRIED = 4  # of the nearest seats every one is tried; after those, only seats apart from all before


def pin_point(shapes: list[Shape]) -> tuple[int, int, int]:
    """The layer and the middle of a pin's topmost metal."""
    layer = max(shape[0] for shape in shapes)
    x1, y1, x2, y2 = bounds([shape[1:] for shape in shapes if shape[0] == layer])
    return layer, (x1 + x2) // 2, (y1 + y2) // 2


@dataclass
class SeatChoice:
    repeater: PlannedRepeater
    macro: Macro
    seat: Seat
    orient: int
    index: int  # where the chain is cut, as Chain.nearest gives it
    place: int
    via_points: Points  # free places on its pins, where these are scarce

    @property
    def pins(self) -> tuple[Pin, Pin]:
        """The input and the output."""
        return (self.repeater.name, self.repeater.input_pin), (self.repeater.name, self.repeater.output_pin)

    def pin_shapes(self, pin: str) -> list[Shape]:
        return placed_shapes(self.macro.pins[pin].shapes, self.macro, *self.seat.box[:2], self.orient)

    def pin_point(self, pin: str) -> tuple[int, int, int]:
        return pin_point(self.pin_shapes(pin) or [(0, *self.seat.box)])

    def add_pins(self, tree: Tree, upper_piece: int, piece: int) -> tuple[int, int]:
        """The nodes of the input and the output, still loose from the rest of the tree."""
        input_pin, output_pin = self.pins
        input_node = tree.add(*self.pin_point(input_pin[1]), upper_piece, input_pin)
        output_node = tree.add(*self.pin_point(output_pin[1]), piece, output_pin)
        tree.attach(output_node, input_node, LINK)
        return input_node, output_node


def seat_choices(
    fillers: Fillers, access: Access, chain: Chain, repeater: PlannedRepeater, zones: Flags | None, *, wired: bool
) -> Iterator[SeatChoice]:
    """Nearest first, in each orientation whose pins vias can reach; first the one whose input faces upstream."""
    sites = fillers.sites
    macro = sites.design.tech.macros[repeater.master]
    height = sites.row_height
    _, x, y = chain.point(chain.planned)
    tried: list[tuple[int, int]] = []
    for row, first in islice(sites.seats_near(x, y, macro.width, zones), effort.SEATS):
        apart = 1 + len(tried) // NEIGHBOURS_TRIED
        if any(row == other_row and abs(first - other) < apart for other_row, other in tried):
            continue
        if not fillers.allows(seat := sites.seat(row, first, macro.width)):
            continue
        looks = (
            (orient, access.via_points(repeater, seat.box, orient, wired)) for orient in sites.orients(seat, macro)
        )
        if not (good := {orient: points for orient, points in looks if points is not None}):
            continue
        tried.append((row, first))
        index, place = chain.nearest((seat.box[0] + seat.box[2]) // 2, seat.box[1] + height // 2, height // 4)
        flips = [
            SeatChoice(repeater, macro, sites.with_cell(seat, macro, orient), orient, index, place, points)
            for orient, points in good.items()
        ]
        flow = chain.point(place + macro.width)[1] - chain.point(place - macro.width)[1]
        across = flips[0].pin_point(repeater.output_pin)[1] - flips[0].pin_point(repeater.input_pin)[1]
        yield from flips[::-1] if flow * across < 0 else flips
