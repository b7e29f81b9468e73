"""The places, cells and flips to try for one repeater, best first."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from heapq import merge
from itertools import islice
from operator import itemgetter

from repeaterflow.drc.shapes import Longs, as_array, bounds, cell_rows
from repeaterflow.model.design import placed_shapes
from repeaterflow.model.route import PlannedRepeater
from repeaterflow.model.technology import Macro, Shape
from repeaterflow.placement.fillers import Fillers
from repeaterflow.placement.rows import Flags
from repeaterflow.placement.sites import Seat
from repeaterflow.routing.chain import Chain
from repeaterflow.routing.pin_access import Points
from repeaterflow.routing.tree import LINK, Tree

NEIGHBOURS_TRIED = 4  # of the nearest seats every one is tried; after those, only seats apart from all before
SEATS_LOOKED_AT = 300
SEATS_PER_ROW_OF_COST = 4  # each seat that fails makes the other cells look better
OTHER_CELL_COST_ROWS = 3  # another cell than the planned one counts as this much further away

Look = Callable[[PlannedRepeater, Seat, int], Points | None]  # at a cell on a seat in an orientation, as Access does it
Alternatives = Callable[[PlannedRepeater], list[PlannedRepeater]]  # the same repeater as other cells, best first
Entry = (
    tuple[int, PlannedRepeater, Seat, dict[int, Points]] | tuple[int]
)  # a cost; with a seat and its orientations, or alone


@dataclass
class SeatChoice:
    wanted: PlannedRepeater
    macro: Macro
    seat: Seat
    orient: int
    index: int  # where the chain is cut, as Chain.nearest gives it
    place: int
    via_points: Points  # free places on its pins, where these are scarce

    def pin_shapes(self, pin: str) -> list[Shape]:
        return placed_shapes(self.macro.pins[pin].shapes, self.macro, *self.seat.box[:2], self.orient)

    def other_rows(self) -> Longs:
        """The cell's shapes that are on neither of its two nets."""
        own_pins = self.wanted.input_pin, self.wanted.output_pin
        return as_array(cell_rows(self.macro, *self.seat.box[:2], self.orient, own_pins))

    def pin_point(self, pin: str) -> tuple[int, int, int]:
        """The layer and the middle of the pin's topmost metal."""
        shapes = self.pin_shapes(pin) or [(0, *self.seat.box)]
        layer = max(shape[0] for shape in shapes)
        x1, y1, x2, y2 = bounds([shape[1:] for shape in shapes if shape[0] == layer])
        return layer, (x1 + x2) // 2, (y1 + y2) // 2

    def add_pins(self, tree: Tree, upper_piece: int, piece: int) -> tuple[int, int]:
        """The nodes of the input and the output, still loose from the rest of the tree."""
        name, first, second = self.wanted.name, self.wanted.input_pin, self.wanted.output_pin
        input_node = tree.add(*self.pin_point(first), upper_piece, (name, first))
        output_node = tree.add(*self.pin_point(second), piece, (name, second))
        tree.attach(output_node, input_node, LINK)
        return input_node, output_node


def placings(
    fillers: Fillers,
    chain: Chain,
    wanted: PlannedRepeater,
    others: Alternatives,
    look: Look,
    zones: Flags | None = None,
) -> Iterator[SeatChoice]:
    """Seat by seat, the cell in each orientation that `look` allows; first the one whose input faces upstream."""
    sites = fillers.sites
    macros, height = sites.design.tech.macros, sites.row_height
    _, x, y = chain.point(chain.planned)

    def seats(cell: PlannedRepeater, handicap: int) -> Iterator[Entry]:
        """Each seat's cost comes once ahead of it, so that it is looked at only when its turn has come."""
        yield (handicap,)
        macro = macros[cell.master]
        tried: list[tuple[int, int]] = []
        for row, first in islice(sites.seats_near(x, y, macro.width, zones), SEATS_LOOKED_AT):
            apart = 1 + len(tried) // NEIGHBOURS_TRIED
            if any(row == r and abs(first - f) < apart for r, f in tried):
                continue
            seat = sites.seat(row, first, macro.width)
            x1, y1, x2, y2 = seat.box
            cost = (
                handicap
                + max(x1 - x, x - x2, 0)
                + max(y1 - y, y - y2, 0)
                + len(tried) * height // SEATS_PER_ROW_OF_COST
            )
            yield (cost,)
            if fillers.allows(seat):
                looks = ((orient, look(cell, seat, orient)) for orient in sites.orients(seat, macro))
                if good := {orient: points for orient, points in looks if points is not None}:
                    tried.append((row, first))
                    yield cost, cell, seat, good

    def other_seats(handicap: int) -> Iterator[Entry]:
        yield (handicap,)
        queues = [seats(cell, handicap + i * height // 2) for i, cell in enumerate(others(wanted))]
        yield from merge(*queues, key=itemgetter(0))

    for entry in merge(seats(wanted, 0), other_seats(OTHER_CELL_COST_ROWS * height), key=itemgetter(0)):
        if len(entry) == 1:
            continue
        _, cell, seat, good = entry
        macro = macros[cell.master]
        index, place = chain.nearest((seat.box[0] + seat.box[2]) // 2, seat.box[1] + height // 2, height // 4)
        flips = [
            SeatChoice(cell, macro, sites.with_cell(seat, macro, orient), orient, index, place, points)
            for orient, points in good.items()
        ]
        flow = chain.point(place + macro.width)[1] - chain.point(place - macro.width)[1]
        across = flips[0].pin_point(cell.output_pin)[1] - flips[0].pin_point(cell.input_pin)[1]
        yield from flips[::-1] if flow * across < 0 else flips
