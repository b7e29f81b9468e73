"""The way from a rail to the nearest strap of its supply.

The rail runs on to a via stack. That reaches the strap where the two cross; or else it reaches a *riser*, an upright
wire on a layer between them, which runs to a second stack under the strap.
"""

from collections.abc import Iterator
from heapq import merge
from itertools import islice
from typing import NamedTuple

import numpy as np

from repeaterflow.drc.shapes import Metal, bounds
from repeaterflow.islands.room import Room, Span, without
from repeaterflow.islands.stacks import Stacks, ViaStack
from repeaterflow.model.design import KIND, WIRE
from repeaterflow.model.island import Feed
from repeaterflow.model.route import WiringRow
from repeaterflow.model.technology import Rect, Shape
from repeaterflow.placement import power_grid as g
from repeaterflow.placement.power_grid import PowerGrid
from repeaterflow.placement.rows import Flags, Longs

LANDINGS_TRIED = 80  # for one rail
STEPS_ASIDE = (0, 1, 2, 3, 5, 8, 12, 18, 27, 40)  # those along one level strap, in half row heights to either side
MESH_SHARE = 0.1  # of the vias in a supply's largest piece
LOW_LAYERS = 3
RISER_PRICE = 2  # against the same length of rail: it is narrower, and takes tracks from signals


class RailLine(NamedTuple):
    net: str
    layer: int
    y: int
    width: int


class _Landing(NamedTuple):
    cost: int
    x: int
    strap: Shape


class Straps:
    def __init__(self, grid: PowerGrid, room: Room, row_height: int, reach: int) -> None:
        self.room, self.reach, self._row_height = room, reach, row_height
        self._design, self._stacks, self._metal = grid.design, Stacks(grid.design, row_height), Metal(grid.design)
        self._grid = max(grid.design.tech.grid, 1)
        self._low_layers = grid.design.tech.stub_layers()[:LOW_LAYERS]
        is_wire, in_mesh = grid.shapes[:, g.KIND] == g.WIRE, _in_mesh(grid)
        self._straps, self._loose = (
            {name: shapes[shapes[:, g.NET] == net, : g.NET].astype(np.int64) for net, name in enumerate(grid.names)}
            for shapes in (grid.shapes[is_wire & in_mesh], grid.shapes[is_wire & ~in_mesh])
        )
        self._built: dict[tuple[RailLine, int], Feed] = {}  # by the x of the stack
        self._shut: set[tuple[RailLine, int, Shape]] = set()  # landings without a way; room only ever shrinks

    def near(self, net: str, lowest: int, x: int, y: int) -> Longs:
        """The wires of `net` that are joined to its source, from a layer up, and within reach of the point."""
        straps = self._straps[net]
        way = np.maximum(np.maximum(straps[:, 1:3] - (x, y), (x, y) - straps[:, 3:]), 0).sum(axis=1)
        return straps[(straps[:, g.LAYER] >= lowest) & (way <= self.reach)]

    def warnings(self, nets: set[str]) -> list[str]:
        found, um = [], 1 / self._design.tech.dbu_per_um
        for net in sorted(nets):
            if len(loose := self._loose[net][self._loose[net][:, g.LAYER] > max(self._low_layers[:2], default=0)]):
                layer, x, y = loose[0, :3].tolist()
                found.append(
                    f"no wiring joins some straps of {net} to its mesh, so islands do not use them ({len(loose)}, "
                    f"such as on {self._design.tech.layers[layer].name} at ({x * um:.1f}, {y * um:.1f}))"
                )
        return found

    def old_rails(self, line: RailLine) -> list[Span]:
        """Where the DEF has the rail already, fed or not. Flows often draw rails in rows that get no taps."""
        return _along(self._straps[line.net], line) + _along(self._loose[line.net], line)

    def feed(
        self, line: RailLine, x: int, free: Span, straps: Longs, others: list[Feed], may_rise: bool
    ) -> Feed | None:
        """The nearest to `x` whose rail stays within `free`, and which keeps clear of the `others`."""
        if not without(free, _along(self._straps[line.net], line)):
            return Feed(*line, x, (x, x), ())
        crosses = (straps[:, g.Y1] < line.y) & (line.y < straps[:, g.Y2])
        above = straps[(straps[:, g.LAYER] > line.layer) & (crosses | may_rise)]
        landings = merge(*(self._landings(line, x, free, tuple(strap)) for strap in above.tolist()))
        for _, at, strap in islice(landings, LANDINGS_TRIED):
            if (line, at, strap) in self._shut:
                continue
            built, is_shut = self._built.get((line, at)), True
            for feed in [built] if built else self._ways(line, at, strap):
                if free[0] <= feed.landing[0] and feed.landing[1] <= free[1] and not self._clash(feed, others):
                    return feed
                is_shut = False
            if is_shut:
                self._shut.add((line, at, strap))
        return None

    def fences(self, feed: Feed) -> list[Rect]:
        """Its upright wires on the low layers. They bar the way to a cell's pins, and placers allow none under them."""
        wires = (shape for row in feed.wiring if row[KIND] == WIRE for shape in self._metal.of(row))
        return [(x1, y1, x2, y2) for layer, x1, y1, x2, y2 in wires if layer in self._low_layers and y2 - y1 >= x2 - x1]

    def keep(self, feed: Feed) -> list[Shape]:
        """Later islands in line with this one may share it. Returns its metal."""
        if feed.wiring:
            self._built[RailLine(feed.net, feed.layer, feed.y, feed.width), feed.x] = feed
        return self._shapes(feed)

    def _shapes(self, feed: Feed) -> list[Shape]:
        return [shape for row in feed.wiring for shape in self._metal.of(row) if shape[0] != feed.layer]

    def _clash(self, feed: Feed, others: list[Feed]) -> bool:
        return any(self.room.clash(self._shapes(feed), self._shapes(other)) for other in others)

    def _landings(self, line: RailLine, x: int, free: Span, strap: Shape) -> Iterator[_Landing]:
        """By rising cost: the middle of an upright strap, and points along a level one."""
        _, x1, y1, x2, y2 = strap
        rise = max(y1 - line.y, line.y - y2, 0)
        if x2 - x1 <= y2 - y1:
            spots = [(x1 + x2) // 2]
        else:
            step = self._row_height // 2  # the same points for every island, so that they can share a stack
            low, high = max(x1, free[0]) // step + 1, min(x2, free[1]) // step
            middle = min(max(x // step, low), high)
            near = sorted({at for aside in STEPS_ASIDE for at in (middle - aside, middle + aside) if low <= at <= high})
            spots = sorted((number * step for number in near), key=lambda at: abs(at - x))
        for at in spots:
            if free[0] < at < free[1] and abs(at - x) + rise <= self.reach:
                yield _Landing(abs(at - x) + RISER_PRICE * rise, at // self._grid * self._grid, strap)

    def _ways(self, line: RailLine, x: int, strap: Shape) -> Iterator[Feed]:
        """Those that have room."""
        top, layers = strap[0], self._design.tech.layers

        def on_rail(to: int) -> Iterator[ViaStack]:
            stacks = self._stacks.between(line.layer, to)
            return (stack for stack in stacks if 2 * max(-stack.foot[1], stack.foot[3]) <= line.width)

        for stack in on_rail(top):
            if _covers(strap[1:], _moved(stack.head, x, line.y)):
                yield from self._if_clear(_feed(line, x, stack, (), 0), stack.shapes_at(x, line.y))
        for layer in (at for at in range(top - 2, line.layer, -2) if not layers[at].horizontal):
            lower = next((stack for stack in on_rail(layer) if self.room.is_clear(stack.shapes_at(x, line.y))), None)
            for upper in self._stacks.between(layer, top):
                y = min(max(line.y, strap[2] - upper.head[1]), strap[4] - upper.head[3]) // self._grid * self._grid
                if lower and y != line.y and _covers(strap[1:], _moved(upper.head, x, y)):
                    pads = bounds([_moved(lower.head, x, line.y), _moved(upper.foot, x, y)])
                    riser = self._stacks.wire_over(layer, pads)
                    feed = _feed(line, x, lower, (riser, *upper.rows_at(x, y)), abs(y - line.y))
                    yield from self._if_clear(feed, [*self._metal.of(riser), *upper.shapes_at(x, y)])

    def _if_clear(self, feed: Feed, shapes: list[Shape]) -> list[Feed]:
        """A ring may lie outside the die, where no new metal goes."""
        is_clear = all(_covers(self._design.die, shape[1:]) for shape in shapes) and self.room.is_clear(shapes)
        return [feed] if is_clear and not any(map(self.room.cells_across, self.fences(feed))) else []


def _in_mesh(grid: PowerGrid) -> Flags:
    """By shape. Flows declare every strap a port, even a scrap between two macros that nothing will ever reach.

    So of the pieces that have a port, those count that have a fair share of the vias.
    """
    nets, is_via = grid.shapes[:, g.NET], grid.joined & (grid.shapes[:, g.KIND] == g.VIA)
    vias = np.bincount(grid.conductor, is_via)[grid.conductor]
    most = np.zeros(len(grid.names) + 1)
    np.maximum.at(most, nets, vias)
    return np.asarray(grid.joined & (vias >= MESH_SHARE * most[nets]))


def _feed(line: RailLine, x: int, stack: ViaStack, above: tuple[WiringRow, ...], rise: int) -> Feed:
    return Feed(*line, x, (x + stack.foot[0], x + stack.foot[2]), stack.rows_at(x, line.y) + above, rise)


def _along(wires: Longs, line: RailLine) -> list[Span]:
    covers = (wires[:, g.Y1] <= line.y - line.width // 2) & (wires[:, g.Y2] >= line.y + line.width // 2)
    is_rail = (wires[:, g.LAYER] == line.layer) & (wires[:, g.Y2] - wires[:, g.Y1] <= 2 * line.width)
    return [(x1, x2) for x1, x2 in wires[covers & is_rail][:, [g.X1, g.X2]].tolist()]


def _moved(box: Rect, x: int, y: int) -> Rect:
    return box[0] + x, box[1] + y, box[2] + x, box[3] + y


def _covers(outer: Rect, box: Rect) -> bool:
    return outer[0] <= box[0] and outer[1] <= box[1] and box[2] <= outer[2] and box[3] <= outer[3]
