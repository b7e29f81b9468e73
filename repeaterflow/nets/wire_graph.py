"""A net's wiring as a graph: centre lines and vias that meet at points, and the pins that those points lie in."""

from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np

from repeaterflow.model.design import (
    EXT1,
    EXT2,
    KIND,
    PORT,
    STYLE,
    WIDTH,
    WIRE,
    WIRING_COLUMNS,
    X1,
    X2,
    Y1,
    Y2,
    Design,
    Ints,
    Pin,
    placed_shapes,
)
from repeaterflow.model.route import UnusableNet, WiringRow
from repeaterflow.model.technology import Shape
from repeaterflow.nets.trace_kernels import GraphArrays, NetMetal, build_graph

Point = tuple[int, int, int]  # layer, x, y
Edge = tuple[int, int, WiringRow | None]
SHAPE_COLUMNS = 5
SHAPE_BYTES = 4 * SHAPE_COLUMNS


@dataclass
class WireGraph:
    """The vertices are the points, in sorted order, and then the pins. Only an untidy net needs the lists."""

    rows: Ints  # the wiring that it was made from
    end_vertex: Ints  # of each row's start and end in turn
    point_array: Ints
    edge_array: Ints  # first the metal, then from each pin to the points in it
    element_array: Ints  # by edge of metal

    @property
    def elements(self) -> list[WiringRow | None]:
        """By edge."""
        return [*map(tuple, self.element_array.tolist()), *[None] * (len(self.edge_array) - len(self.element_array))]

    @cached_property
    def points(self) -> list[Point]:
        return list(map(tuple, self.point_array.tolist()))

    @cached_property
    def vertex(self) -> dict[Point, int]:
        return {point: vertex for vertex, point in enumerate(self.points)}

    @cached_property
    def metal(self) -> list[Edge]:
        return [(a, b, row) for (a, b), row in zip(self.edge_array.tolist(), self.elements) if row]

    @cached_property
    def contacts(self) -> list[Edge]:
        return [(pin, point, None) for pin, point in self.edge_array[len(self.element_array) :].tolist()]


def _placed_pin(design: Design, pin: Pin) -> tuple[int, int, bytes]:
    """x and y, and the packed shapes that they are to be added to."""
    owner, name = pin
    cells = design.instances
    try:
        if owner == PORT:
            return 0, 0, _packed(design.ports[name].shapes)
        i = cells.index[owner]
        macro = cells.masters[cells.master.item(i)]
        macro_pin = macro.pins[name]
    except KeyError:
        raise UnusableNet(f"unknown pin: {pin_name(pin)}") from None
    orient = cells.orient.item(i)
    if orient not in macro_pin.packed:
        macro_pin.packed[orient] = _packed(placed_shapes(macro_pin.shapes, macro, 0, 0, orient) if orient >= 0 else [])
    return cells.x.item(i), cells.y.item(i), macro_pin.packed[orient]


def _packed(shapes: list[Shape]) -> bytes:
    """Bytes can be joined into one array many times faster than small arrays can."""
    return np.fromiter(chain.from_iterable(shapes), np.int64).astype(np.int32).tobytes()


def _unpacked(shapes: bytes) -> Ints:
    return np.frombuffer(shapes, np.int32).reshape(-1, SHAPE_COLUMNS)


def pin_shapes(design: Design, pin: Pin) -> list[Shape]:
    """The pin as it lies on the die."""
    x, y, shapes = _placed_pin(design, pin)
    return [(layer, x1 + x, y1 + y, x2 + x, y2 + y) for layer, x1, y1, x2, y2 in _unpacked(shapes).tolist()]


def pin_name(pin: Pin) -> str:
    return pin[1] if pin[0] == PORT else "/".join(pin)


def wire_part(row: WiringRow, x1: int, y1: int, x2: int, y2: int) -> WiringRow:
    """The part of a straight wire between two points on it, given in the row's direction.

    A new end runs on by half the width, as DEF wires do, but never beyond the metal of the whole wire.
    """
    net, kind, layer, from_x, from_y, to_x, to_y, width, ext1, ext2, via, style = row
    before, after = abs(x1 - from_x) + abs(y1 - from_y), abs(x2 - to_x) + abs(y2 - to_y)
    # A long extension stays with the part at that end.
    half = width // 2
    if before:
        ext1 = before + ext1 if before + ext1 < half else half
    if after:
        ext2 = after + ext2 if after + ext2 < half else half
    return net, kind, layer, x1, y1, x2, y2, width, ext1, ext2, via, style


def rising(row: WiringRow) -> WiringRow:
    """The same wire, from its lower left end."""
    net, kind, layer, x1, y1, x2, y2, width, ext1, ext2, via, style = row
    return row if x1 + y1 <= x2 + y2 else (net, kind, layer, x2, y2, x1, y1, width, ext2, ext1, via, style)


def wire_graph(design: Design, rows: Ints, pins: list[Pin], extra: tuple[Point, ...] = ()) -> WireGraph:
    """The `extra` points become vertices too."""
    table, shapes, count = list[int](), [], 0
    for pin in pins:
        x, y, packed = _placed_pin(design, pin)
        shapes.append(packed)
        count += len(packed) // SHAPE_BYTES
        table += count, x, y
    net = NetMetal(rows, design.tech.via_tops(), np.array(table, np.int32).reshape(-1, 3), _unpacked(b"".join(shapes)))
    size = 2 * len(rows) + len(extra)
    ends, end_vertex, points = np.empty((size, 3), np.int32), np.empty(size, np.int32), np.empty((size, 3), np.int32)
    if extra:
        ends[-len(extra) :] = extra
    room, edges = 0, size + len(pins)
    while edges > room:
        room = edges
        found = np.empty((room, 2), np.int32), np.empty((room, WIRING_COLUMNS), np.int32)
        graph = GraphArrays(ends, end_vertex, points, *found)
        count, metal, edges = build_graph(net, graph, np.empty((2, size), np.int32))
    return WireGraph(rows, end_vertex, points[:count], graph.edges[:edges], graph.elements[:metal])


def without_repeats(metal: list[Edge]) -> list[Edge]:
    """Metal that is drawn twice counts once. Where two elements differ, and neither covers the other, both stay."""
    first: dict[tuple[int, int], int] = {}
    kept: list[Edge] = []
    for a, b, row in metal:
        at = first.setdefault((a, b), len(kept))
        if at < len(kept) and (both := _union(kept[at][2], row)):
            kept[at] = (a, b, both)
        else:
            kept.append((a, b, row))
    return kept


def _union(one: WiringRow | None, other: WiringRow | None) -> WiringRow | None:
    if one == other:
        return one
    if not one or not other or one[KIND] != WIRE or other[KIND] != WIRE:
        return None
    narrow, wide = sorted((rising(one), rising(other)), key=lambda row: (row[WIDTH], row[STYLE]))
    if narrow[WIDTH] == wide[WIDTH]:
        return (*wide[:EXT1], max(wide[EXT1], narrow[EXT1]), max(wide[EXT2], narrow[EXT2]), *wide[EXT2 + 1 :])
    return wide if narrow[EXT1] <= wide[EXT1] and narrow[EXT2] <= wide[EXT2] else None


def wire_lengths(rows: list[WiringRow | None]) -> list[int]:
    """`wire_length` of each."""
    return [abs(row[X2] - row[X1]) + abs(row[Y2] - row[Y1]) if row and row[KIND] == WIRE else 0 for row in rows]


def wire_length(row: WiringRow | None) -> int:
    """In database units; 0 for anything but a wire."""
    return abs(row[X2] - row[X1]) + abs(row[Y2] - row[Y1]) if row and row[KIND] == WIRE else 0
