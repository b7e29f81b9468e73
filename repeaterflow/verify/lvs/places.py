"""Where on the die a short or an open most likely is. A trace alone says only which pins are joined."""

from collections import defaultdict
from functools import cached_property
from itertools import combinations

import klayout.db as db
import numpy as np

from repeaterflow.formats.gds.layer_map import NET as SIGNAL
from repeaterflow.formats.gds.layer_map import GdsLayer
from repeaterflow.formats.gds.placement import wiring_rects
from repeaterflow.formats.gds.records import Grid
from repeaterflow.model.design import NET, Pin
from repeaterflow.verify.layouts import Layouts, inner_point
from repeaterflow.verify.lvs.side import Side
from repeaterflow.verify.outcome import BoxUm

MOST_BOXES = 8
MOST_NETS_COMPARED = 16
PIN_MARKER_RADIUS_UM = 0.2
ByLayer = dict[int, db.Region]


class Places:
    def __init__(self, side: Side, layouts: Layouts) -> None:
        self.side = side
        self.layouts = layouts

    def of_pins(self, pins: list[Pin]) -> tuple[BoxUm, ...]:
        radius = self.layouts.units(PIN_MARKER_RADIUS_UM)
        points = [self.side.metal.places[pin] for pin in pins[:MOST_BOXES]]
        return self._in_um([db.Box(point, point).enlarged(radius, radius) for point in points])

    def of_short(self, piece: int) -> tuple[BoxUm, ...]:
        """Where the DEF's wires of two nets meet, and new metal that the DEF lacks; or else the smallest net's pins."""
        pins = {net: self.side.pins_by_net[net][piece] for net in sorted(self.side.shorts[piece])}
        wiring = [self._wiring_of(net, pins[net]) for net in list(pins)[:MOST_NETS_COMPARED]]
        boxes = []
        for first, second in combinations(wiring, 2):
            for layer in first.keys() & second.keys():
                boxes += [polygon.bbox() for polygon in (first[layer].sized(1) & second[layer]).each()]
        for layer, added in self._added_metal.get(piece, {}).items():
            for by_layer in wiring:
                added = added - by_layer.get(layer, db.Region())
            boxes += [polygon.bbox() for polygon in added.each()]
        return self._in_um(boxes) or self.of_pins(min(pins.values(), key=len))

    def of_open(self, net: str, cut_off: list[Pin]) -> tuple[BoxUm, ...]:
        """The DEF's wires that the GDS lacks; or metal that is gone from between two pieces; or the pins cut off."""
        pieces = self.side.pins_by_net[net]
        wiring = self._wiring_of(net, [pin for pins in pieces.values() for pin in pins])
        drawing = self.layouts.after
        gaps = []
        for conductor in self.side.metal.stack.conductors:
            wires = wiring.get(conductor.index, db.Region())
            missing = wires - drawing.region_near(conductor.masks, drawing.top, wires)
            gaps += [polygon.bbox() for polygon in missing.each()]
        gaps = gaps or [box for box, touched in self._removed_metal if len(touched & pieces.keys()) > 1]
        return self._in_um(gaps) or self.of_pins(cut_off)

    def _in_um(self, boxes: list[db.Box]) -> tuple[BoxUm, ...]:
        return tuple(self.layouts.after.in_um(box) for box in boxes[:MOST_BOXES])

    def _wiring_of(self, net: str, pins: list[Pin]) -> ByLayer:
        design = self.side.design
        indexes = sorted({self._def_nets[pin] for pin in pins if pin in self._def_nets})
        parts = [design.wiring[:0], *map(design.wiring_of, indexes)]
        if net in design.special_names:
            parts.append(design.special_wiring[design.special_wiring[:, NET] == design.special_names.index(net)])
        half_units = Grid(design.tech.dbu_per_um, 2 * design.tech.dbu_per_um)
        regions: ByLayer = defaultdict(db.Region)
        for layer, _, rects in wiring_rects(np.concatenate(parts), SIGNAL, design.tech, half_units):
            for rect in rects.tolist():
                regions[layer].insert(db.Box(*rect) * (self.side.metal.cells.scale / 2))
        return regions

    @cached_property
    def _def_nets(self) -> dict[Pin, int]:
        return {pin: index for index, net in enumerate(self.side.design.nets) for pin in net.pins}

    @cached_property
    def _added_metal(self) -> dict[int, ByLayer]:
        """By shorted piece, the new metal that is no cell's."""
        metal = self.side.metal
        found: dict[int, ByLayer] = defaultdict(lambda: defaultdict(db.Region))
        for layer, polygon in self._polygons(self.layouts.added_to_top):
            piece = metal.piece_at(layer, inner_point(polygon))
            if piece in self.side.shorts:
                found[piece][layer].insert(polygon)
        return found

    @cached_property
    def _removed_metal(self) -> list[tuple[db.Box, set[int | None]]]:
        """Each with the pieces at its corners, on its own layer and the next ones."""
        metal = self.side.metal
        found = []
        for layer, polygon in self._polygons(self.layouts.removed):
            near_layers = metal.regions.keys() & {layer - 1, layer, layer + 1}
            touched = {metal.piece_at(near, corner) for near in near_layers for corner in polygon.each_point_hull()}
            found.append((polygon.bbox(), touched))
        return found

    def _polygons(self, changes: dict[GdsLayer, db.Region]) -> list[tuple[int, db.Polygon]]:
        found: list[tuple[int, db.Polygon]] = []
        for conductor in self.side.metal.stack.conductors:
            for mask in changes.keys() & conductor.masks:
                found += [(conductor.index, polygon) for polygon in changes[mask].each_merged()]
        return found
