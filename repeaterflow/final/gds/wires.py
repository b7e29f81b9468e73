"""Takes the changed nets' old metal out of the top cell, and draws the new.

A stream-out tool does not keep the DEF's shapes: magic merges each layer and cuts it into strips, and KLayout writes
paths and a cell for each via. So this works on area. What the old wires cover and the new ones do not is cut out of
whatever shapes lie there, and each new shape that is not yet covered is added.
"""

from collections import defaultdict

import numpy as np

from repeaterflow.final.gds.drawn import DrawnShape, Member
from repeaterflow.final.gds.metal import ByLayer, MetalMap, by_layer
from repeaterflow.final.gds.top_cell import TopCell
from repeaterflow.final.rects import as_rects, joined, minus, overlaps_any, remainders, uncovered
from repeaterflow.final.view import LeftOut
from repeaterflow.formats.gds import records as gds
from repeaterflow.formats.gds.records import Coordinates


def check_old_wires(top: TopCell, metal: MetalMap, shapes: list[DrawnShape], old: ByLayer, vacated: ByLayer) -> None:
    """Refuses a GDS that was not streamed out from this DEF, or not with this layer map."""
    drawn = by_layer((shape.layer, shape.rects) for shape in shapes)
    for target, layer in metal.wire_layers().items():
        # Magic may space the cuts of a large via in its own way, which matters only if that via goes.
        expected = vacated[target] if layer.is_cut else old[target]
        if len(missing := minus(expected, drawn[target])):
            raise LeftOut(
                f"it has no {layer.name} on {target[0]}/{target[1]} at {top.place_text(missing[0])}, where the DEF "
                "has, so it is of another layout or another layer map"
            )


def redraw_wires(top: TopCell, shapes: list[DrawnShape], old: ByLayer, new: ByLayer, vacated: ByLayer) -> None:
    in_the_way = shapes_over(shapes, vacated)
    _trim(top, [shape for shape in in_the_way if not shape.cell], vacated)
    with_via_cells = _remove_via_cells(top, shapes, {shape.member for shape in in_the_way if shape.cell}, old)
    for layer, rects in new.items():
        still_drawn = minus(old[layer], with_via_cells[layer])
        top.added.append(gds.rectangles(layer, np.unique(uncovered(rects, still_drawn), axis=0)))


def shapes_over(shapes: list[DrawnShape], areas: ByLayer) -> list[DrawnShape]:
    """Those that overlap the area of their layer."""
    found = []
    for layer, area in areas.items():
        on_layer = [shape for shape in shapes if shape.layer == layer]
        rects, shape_of = _rects_of(on_layer)
        found += [on_layer[index] for index in np.unique(shape_of[overlaps_any(rects, area)]).tolist()]
    return found


def _rects_of(shapes: list[DrawnShape]) -> tuple[Coordinates, Coordinates]:
    """All their rectangles, and the index of each one's shape."""
    counts = np.array([len(shape.rects) for shape in shapes], np.int64)
    return joined(shape.rects for shape in shapes), np.repeat(np.arange(len(shapes)), counts)


def _trim(top: TopCell, shapes: list[DrawnShape], vacated: ByLayer) -> None:
    for shape in shapes:
        if not shape.is_exact:
            raise LeftOut(f"a shape with slanted edges lies on a changed wire at {top.place_text(shape.rects[0])}")
        top.removed.add(shape.member)
    for layer, rects in by_layer((shape.layer, shape.rects) for shape in shapes).items():
        top.added.append(gds.rectangles(layer, minus(rects, vacated[layer])))


def _remove_via_cells(top: TopCell, shapes: list[DrawnShape], members: set[Member], old: ByLayer) -> ByLayer:
    """A via's cell is known by its shapes, which are all part of the old wires. Returns the metal that went."""
    on_layer = defaultdict(list)
    for shape in shapes:
        if shape.member in members:
            on_layer[shape.layer].append(shape)
    for layer, group in on_layer.items():
        rects, shape_of = _rects_of(group)
        left = remainders(rects, old.get(layer, as_rects([])))
        for index, shape in enumerate(group[it] for it in shape_of.tolist()):
            is_old_metal = left.get(index) == []
            if not (is_old_metal and shape.is_in_small_cell):
                place = top.place_text(rects[index])
                raise LeftOut(
                    f"a changed wire at {place} is drawn inside the cell {shape.cell}, and not in the top cell"
                )
    top.removed |= members
    return by_layer((layer, shape.rects) for layer, group in on_layer.items() for shape in group)
