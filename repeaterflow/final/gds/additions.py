"""What the GDS has and the DEF has not, such as a logo or dummy fill. The router did not see it."""

from collections import defaultdict

import numpy as np

from repeaterflow.errors import some_of
from repeaterflow.final.gds.drawn import DrawnShape
from repeaterflow.final.gds.metal import ByLayer, MetalMap, by_layer
from repeaterflow.final.gds.top_cell import TopCell
from repeaterflow.final.gds.wires import shapes_over
from repeaterflow.final.rects import grown, joined, minus, overlapping_pairs, overlaps_any
from repeaterflow.final.view import LeftOut
from repeaterflow.formats.gds.layer_map import FILL
from repeaterflow.formats.gds.records import Coordinates
from repeaterflow.formats.lef.spacing import spacing_for_width
from repeaterflow.model.technology import Layer

# Few LEFs say how far fill keeps from wires. The open PDKs' rules ask for up to this.
FILL_SPACING_UM = 2.0


def clearance(metal: MetalMap, layer: Layer) -> int:
    """The most that a shape on `layer` may have to keep from a wire or from fill."""
    return max(metal.length(spacing_for_width(layer, 2**31)), _fill_spacing(metal, layer))


def check_added_metal(
    top: TopCell, metal: MetalMap, shapes: list[DrawnShape], in_def: ByLayer, arriving: ByLayer, vacated: ByLayer
) -> None:
    """Refuses if such metal is too near the new metal, or hangs on a wire that goes."""
    drawn = by_layer((shape.layer, shape.rects) for shape in shapes)
    units_per_um = metal.grid.units_per_um
    for target, layer in metal.wire_layers().items():
        widest = metal.length(spacing_for_width(layer, 2**31))
        near = drawn[target][
            overlaps_any(drawn[target], grown(joined([arriving[target], vacated[target]]), widest + 1))
        ]
        extra = minus(near, in_def[target])
        widths_dbu = (extra[:, 2:] - extra[:, :2]).min(axis=1) * metal.grid.dbu_per_um // units_per_um
        spacings = np.array([metal.length(spacing_for_width(layer, it)) for it in widths_dbu.tolist()], np.int64)
        kept_clear = grown(extra, np.maximum(spacings, 1))
        clashes = overlaps_any(kept_clear, arriving[target]) | overlaps_any(grown(extra, 1), vacated[target])
        if clashes.any():
            boxes = [" ".join(f"{it:g}" for it in rect / units_per_um) for rect in extra[clashes][:3]]
            options = " ".join(f"--routing-obstruction '{layer.name} {box}'" for box in boxes)
            raise LeftOut(
                f"it has {layer.name} at {top.place_text(extra[clashes][0])} that the DEF has not, too near an edit",
                f"run again with {options}",
            )


def clear_fill(top: TopCell, metal: MetalMap, shapes: list[DrawnShape], in_def: ByLayer, arriving: ByLayer) -> None:
    """Dummy fill near new metal gives way, a whole shape at a time."""
    fill_layers = metal.fill_layers()
    zones = by_layer(
        (target, grown(arriving[wire], _fill_spacing(metal, layer)))
        for target, layer in fill_layers.items()
        for wire in metal.layer_map.metal(layer.name)
    )
    of_def = {id(shape) for shape in shapes_over(shapes, by_layer((it, in_def[it]) for it in fill_layers))}
    in_the_way = [shape for shape in shapes_over(shapes, zones) if id(shape) not in of_def]
    holds_more = {shape.cell for shape in shapes if shape.layer not in fill_layers}
    for shape in in_the_way:
        if shape.cell and (shape.cell in holds_more or not shape.is_in_small_cell):
            raise LeftOut(
                f"fill inside the cell {shape.cell} is too near new metal at {top.place_text(shape.rects[0])}"
            )
    if members := {shape.member for shape in in_the_way}:
        top.removed |= members
        top.notes.append(f"{len(members)} pieces of fill gave way to new metal, so check the density again")


def note_unknown_layers(top: TopCell, metal: MetalMap, shapes: list[DrawnShape], edits: Coordinates) -> None:
    """Names the layers that the map does not explain and that reach into an edit. They may be fill, or a well.

    A shape that covers an edit whole marks an area, and holds for the new cell or wire as for its neighbours.
    """
    known = {target for targets in metal.layer_map.targets.values() for target in targets}
    unknown = defaultdict(list)
    for shape in shapes:
        if shape.layer not in known:
            unknown[shape.layer].append(shape.rects)
    names = []
    for layer in sorted(unknown):
        rects = joined(unknown[layer])
        one, other = overlapping_pairs(rects, edits).T
        covers = ((rects[one, :2] <= edits[other, :2]) & (rects[one, 2:] >= edits[other, 2:])).all(axis=1)
        if not covers.all():
            names.append(f"{layer[0]}/{layer[1]} at {top.place_text(edits[other[~covers][0]])}")
    if names:
        cause = "shapes on layers that the map lacks reach into edits"
        top.notes.append(f"{cause}, so check that they are no fill or wells: {some_of(names)}")


def _fill_spacing(metal: MetalMap, layer: Layer) -> int:
    if not metal.layer_map.first_of(layer.name, FILL):
        return 0
    return metal.length(layer.fill_spacing) or round(FILL_SPACING_UM * metal.grid.units_per_um)
