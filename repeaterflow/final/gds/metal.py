"""The DEF's metal on the GDS's layers, in the GDS's units: that of the changed nets, and that which stays."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from repeaterflow.final.rects import as_rects, joined, overlaps_any
from repeaterflow.final.view import LeftOut
from repeaterflow.formats.gds.layer_map import FILL, NET, PIN, SPNET, VIA, GdsLayer, LayerMap
from repeaterflow.formats.gds.placement import wiring_batches, wiring_rects
from repeaterflow.formats.gds.records import Coordinates, Grid
from repeaterflow.model.change import Changes, NewCell
from repeaterflow.model.design import Design, Ints, placed_shapes
from repeaterflow.model.technology import Layer, Shape

ByLayer = defaultdict[GdsLayer, Coordinates]  # a layer with no shapes gives an empty set


def by_layer(groups: Iterable[tuple[GdsLayer, Coordinates]]) -> ByLayer:
    parts = defaultdict(list)
    for layer, rects in groups:
        parts[layer].append(rects)
    return defaultdict(lambda: as_rects([]), {layer: joined(parts[layer]) for layer in sorted(parts)})


@dataclass
class MetalMap:
    design: Design
    layer_map: LayerMap
    grid: Grid

    def wire_layers(self) -> dict[GdsLayer, Layer]:
        """Each GDS layer on which wires or vias are drawn, with its layer in the LEF."""
        return {
            target: layer
            for layer in self.design.tech.layers
            for purpose in (NET, SPNET, VIA)
            for target in self.layer_map.metal(layer.name, purpose)
        }

    def fill_layers(self) -> dict[GdsLayer, Layer]:
        """Those on which dummy fill is kept apart from wires."""
        wire_layers = self.wire_layers()
        return {
            target: layer
            for layer in self.design.tech.layers
            for target in self.layer_map.first_of(layer.name, FILL)
            if target not in wire_layers
        }

    def of_wiring(self, wiring: Iterable[tuple[str, Ints]]) -> ByLayer:
        """Each array of rows comes with its purpose. A layer that the map lacks cannot be drawn."""
        groups = []
        for purpose, rows in wiring:
            for layer, drawn_as, rects in wiring_rects(rows, purpose, self.design.tech, self.grid):
                name = self.design.tech.layers[layer].name
                if not (targets := self.layer_map.metal(name, drawn_as)):
                    raise LeftOut(f"the layer map gives no GDS layer for {name}", "give the PDK's with --layer-map")
                groups += [(target, rects) for target in targets]
        return by_layer(groups)

    def of_cells(self, cells: list[NewCell]) -> ByLayer:
        """By their abstracts."""
        shapes = []
        for cell in cells:
            macro = self.design.tech.macros[cell.master]
            drawn = macro.obstructions + [shape for pin in macro.pins.values() for shape in pin.shapes]
            shapes += placed_shapes(drawn, macro, cell.x, cell.y, cell.orient)
        return by_layer(self._of_shapes(shapes, NET))

    def of_ports(self) -> ByLayer:
        return by_layer(self._of_shapes([shape for port in self.design.ports.values() for shape in port.shapes], PIN))

    def staying(self, changes: Changes, windows: Coordinates) -> ByLayer:
        """The other nets, the supplies, the fill and the ports, where they reach into the windows."""
        unwired = Changes([replace(change, pieces=[]) for change in changes.nets])
        # Far from the edits a shape may lie between two of the file's units, and that is none of our business.
        halves = Grid(self.grid.dbu_per_um, 2 * self.grid.dbu_per_um)
        groups = list(self.of_ports().items())
        for purpose, rows in wiring_batches(self.design, unwired):
            for layer, drawn_as, rects in wiring_rects(rows, purpose, self.design.tech, halves):
                rects = self._outwards(rects, halves.units_per_um)
                targets = self.layer_map.metal(self.design.tech.layers[layer].name, drawn_as)
                groups += [(target, rects) for target in targets]
        all_layers = by_layer(groups)
        return by_layer((layer, rects[overlaps_any(rects, windows)]) for layer, rects in all_layers.items())

    def length(self, dbu: int) -> int:
        """Rounded up."""
        return -(-dbu * self.grid.units_per_um // self.grid.dbu_per_um)

    def _of_shapes(self, shapes: list[Shape], purpose: str) -> list[tuple[GdsLayer, Coordinates]]:
        table = np.array(shapes, np.int64).reshape(-1, 5)
        return [
            (target, self._outwards(table[table[:, 0] == index, 1:], self.grid.dbu_per_um))
            for index, layer in enumerate(self.design.tech.layers)
            for target in self.layer_map.metal(layer.name, purpose)
        ]

    def _outwards(self, rects: Coordinates, units_per_um: int) -> Coordinates:
        """From another unit to the file's."""
        scaled = rects * self.grid.units_per_um
        return np.hstack([scaled[:, :2] // units_per_um, -(-scaled[:, 2:] // units_per_um)])
