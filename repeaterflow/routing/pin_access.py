"""A quick look at a seat before any routing: does the cell clear the wiring there, and can vias reach its pins?"""

from functools import cache

import numpy as np

from repeaterflow.drc import shapes as s
from repeaterflow.drc.checker import faults
from repeaterflow.drc.shapes import Longs
from repeaterflow.jit import kernel
from repeaterflow.model.design import placed_shapes
from repeaterflow.model.route import PlannedRepeater
from repeaterflow.model.technology import Macro, Rect
from repeaterflow.placement.sites import Seat
from repeaterflow.routing.obstacles import NO_NET, Obstacles
from repeaterflow.routing.stack import Stack

SAMPLES_ALONG, SAMPLES_ACROSS = 2, 6  # via positions to a pitch, along and across the tracks above the pin
REGION_ROWS = 2
NOWHERE: Rect = 0, 0, -1, -1

Points = list[tuple[int, int]]


class Access:
    def __init__(self, obstacles: Obstacles, stack: Stack) -> None:
        self.obstacles = obstacles
        self.stack = stack
        self.tech = obstacles.design.tech
        self._cell = cache(self._cell_shapes)
        self._pads = cache(self._pad_boxes)
        # The shapes in a region up to a layer, but for one net's, are fetched once for all the seats there.
        self._net = NO_NET
        self._top = 0
        self._region = NOWHERE
        self._shapes = s.as_array([])

    def look_at(self, net: int) -> None:
        """Starts on a repeater of `net`, whose own wire does not count: the cut may take it away."""
        self._net = net
        self._top = 0
        self._region = NOWHERE

    def is_open(self, cell: PlannedRepeater, seat: Seat) -> bool:
        self.look_at(NO_NET)
        orients = self.obstacles.sites.orients(seat, self.tech.macros[cell.master])
        return any(self.via_points(cell, seat.box, orient, True) is not None for orient in orients)

    def via_points(self, cell: PlannedRepeater, box: Rect, orient: int, wired: bool) -> Points | None:
        """A few free places for the vias on the pins, or None if the seat is no good. Unwired cells need no vias."""
        at_origin, top = self._cell(cell.master, orient)
        near = s.grown(box, self.obstacles.reach(top))
        around = self._around(near, top)
        points: Points = []
        for pin in (cell.input_pin, cell.output_pin) if wired else ():
            layer, pads = self._pads(cell.master, orient, pin)
            if len(pads):
                free = np.empty((len(pads), 2), np.int64)
                count = _free_points(pads, box[0], box[1], around, layer, self.tech.layers[layer].spacing, free)
                if not count:
                    return None
                if 3 * count < len(pads):
                    points += [(free.item(i, 0), free.item(i, 1)) for i in (0, count // 2, count - 1)]
        placed = at_origin.copy()
        placed[:, s.X1 : s.Y2 + 1] += box[:2] * 2
        return None if faults(self.obstacles.rules, placed, around, near) else points

    def free_points(self, macro: Macro, x: int, y: int, orient: int, pin: str, around: Longs) -> Points:
        """A few of the places on a pin where a via keeps clear of the shapes `around`."""
        layer, pads = self._pads(macro.name, orient, pin)
        free = np.empty((len(pads), 2), np.int64)
        count = _free_points(
            pads, x, y, around[around[:, s.LAYER] == layer], layer, self.tech.layers[layer].spacing, free
        )
        return [(free.item(i, 0), free.item(i, 1)) for i in sorted({k * (count - 1) // 4 for k in range(5)}) if count]

    def top_layer(self, master: str, orient: int) -> int:
        """The highest that the cell or the vias on its pins use."""
        return self._cell(master, orient)[1]

    def is_covered(self, macro: Macro, x: int, y: int, orient: int, pin: str, around: Longs) -> bool:
        """Whether the pin needs a via, and the shapes `around` leave no place for one."""
        _, pads = self._pads(macro.name, orient, pin)
        return len(pads) > 0 and not self.free_points(macro, x, y, orient, pin, around)

    def _around(self, box: Rect, top: int) -> Longs:
        region = self._region
        if top > self._top or region[0] > box[0] or region[1] > box[1] or region[2] < box[2] or region[3] < box[3]:
            height = self.obstacles.sites.row_height
            # Scarce seats lie far apart, and all that is between them would be fetched for nothing.
            is_near = region != NOWHERE and s.meet(region, box)
            self._region = s.grown(s.bounds([region, box]), REGION_ROWS * height) if is_near else s.grown(box, height)
            self._top = max(top, self._top)
            found = self.obstacles.around(self._region, self._net, [], [], (), self._top)
            lowest = self.stack.levels[0].layer
            self._shapes = found[
                (found[:, s.LAYER] <= self._top) & ((found[:, s.KIND] < s.CELL) | (found[:, s.LAYER] > lowest + 1))
            ]
        return self._shapes[s.touching(self._shapes, box)]

    def _cell_shapes(self, master: str, orient: int) -> tuple[Longs, int]:
        """At the origin, and the highest layer that the cell or the vias on it use."""
        macro = self.tech.macros[master]
        rows = s.as_array(s.cell_rows(macro, 0, 0, orient))
        above_pins = [shape[0] + 2 for pin in macro.pins.values() if not pin.is_supply for shape in pin.shapes]
        return rows, min(max([int(rows[:, s.LAYER].max(initial=0)), *above_pins]), len(self.tech.layers) - 1)

    def _pad_boxes(self, master: str, orient: int, pin: str) -> tuple[int, Longs]:
        """The layer above the pin, and for sample points on the pin the box of the via's pad there and the point."""
        macro = self.tech.macros[master]
        grid = self.stack.manufacturing_grid
        shapes = [
            shape
            for shape in placed_shapes(macro.pins[pin].shapes, macro, 0, 0, orient)
            if shape[0] in self.stack.level_of
        ]
        # A pin above the lowest layer may be met by a wire instead.
        if not shapes or any(self.stack.level_of[shape[0]] for shape in shapes) or not self.stack.levels[0].vias:
            return 0, np.empty((0, 6), np.int64)
        _, cuts, pad = self.stack.levels[0].vias[0].boxes
        above = self.stack.levels[1]
        points: set[tuple[int, int]] = set()
        for _, *rect in shapes:
            spans = []
            for axis in (0, 1):
                samples = SAMPLES_ACROSS if axis == above.across else SAMPLES_ALONG
                step = max(self.stack.pitch // samples // grid, 1) * grid
                low, high = (rect[axis] - cuts[axis]) // grid * grid, (rect[axis + 2] - cuts[axis + 2]) // grid * grid
                middle = (rect[axis] + rect[axis + 2]) // 2 // grid * grid
                spans.append([middle, *range(low, high, step), high] if low <= high else [middle])
            points.update((x, y) for x in spans[0] for y in spans[1])
        ordered = np.array(sorted(points, key=lambda point: point[:: -1 if above.horizontal else 1]), np.int64)
        return above.layer, np.hstack([np.tile(ordered, 2) + pad, ordered])


@kernel
def _free_points(pads: Longs, x: int, y: int, around: Longs, layer: int, spacing: int, free: Longs) -> int:
    count = j = 0
    for i in range(len(pads)):
        for _ in range(len(around)):  # starting with the shape that blocked the point before
            if around[j, s.LAYER] == layer:
                dx = max(max(around[j, s.X1] - x - pads[i, 2], x + pads[i, 0] - around[j, s.X2]), 0)
                dy = max(max(around[j, s.Y1] - y - pads[i, 3], y + pads[i, 1] - around[j, s.Y2]), 0)
                if dx * dx + dy * dy < spacing * spacing:
                    break
            j = j + 1 if j + 1 < len(around) else 0
        else:
            free[count, 0], free[count, 1] = x + pads[i, 4], y + pads[i, 5]
            count += 1
    return count
