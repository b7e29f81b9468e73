"""Cuts a large layout down to windows round what has changed.

Cells and shapes that touch a window are kept whole, as clipping would break contacts and enclosures. Even so the rim of
a window lacks its neighbours, and so has false faults of taps, wells and areas. Only the inner half of the margin is
judged.
"""

from dataclasses import dataclass

import klayout.db as db

from repeaterflow.verify.layouts import Drawing, Layouts

TILES_PER_MARGIN = 8  # windows are made of whole tiles, which keeps their outlines simple


@dataclass(frozen=True)
class Windows:
    kept: db.Region
    judged: db.Region
    margin: int


def windows_round_changes(layouts: Layouts, margin_um: float) -> Windows:
    margin = max(layouts.units(margin_um), TILES_PER_MARGIN)
    tile = margin // TILES_PER_MARGIN
    changed = db.Region()
    for region in (*layouts.added.values(), *layouts.removed.values()):
        changed += region
    boxes = {_whole_tiles(polygon.bbox(), tile) for polygon in changed.decompose_trapezoids_to_region().each()}
    tiles = db.Region([db.Polygon(box) for box in boxes]).merged()
    return Windows(tiles.sized(margin).merged(), tiles.sized(margin // 2).merged(), margin)


def share_of_layout(windows: Windows, drawing: Drawing) -> float:
    whole = drawing.top.bbox()
    return (windows.kept & db.Region(whole)).area() / max(whole.area(), 1)


def cut_to(windows: Windows, drawing: Drawing) -> Drawing:
    """A copy, whose top cell has the same name."""
    layout = drawing.layout.dup()
    part = layout.create_cell("part")
    _copy_within(windows.kept, windows.margin, drawing.top, db.ICplxTrans(), part)
    layout.cell(drawing.top.cell_index()).name = layout.unique_cell_name("whole")
    part.name = drawing.top.name
    return Drawing(layout, part, drawing.file_unit_um)


def _whole_tiles(box: db.Box, tile: int) -> db.Box:
    return db.Box(box.left // tile, box.bottom // tile, box.right // tile + 1, box.top // tile + 1) * tile


def _copy_within(region: db.Region, largest: int, cell: db.Cell, place: db.ICplxTrans, part: db.Cell) -> None:
    """Copies what `cell`, standing at `place`, has in `region`. Cells over `largest` both ways are taken apart."""
    layout = cell.layout()
    inner_region = (region & db.Region(cell.bbox().transformed(place))).transformed(place.inverted())
    if inner_region.is_empty():
        return
    for layer in layout.layer_indexes():
        shapes = db.RecursiveShapeIterator(layout, cell, layer, inner_region, False)
        shapes.max_depth = 0
        part.shapes(layer).insert(shapes, place)
    instances = db.RecursiveInstanceIterator(layout, cell, inner_region, False)
    instances.max_depth = 0
    for instance in instances.each():
        child = instance.inst_cell()
        child_place = place * instance.inst_trans()
        if min(child.bbox().width(), child.bbox().height()) > largest:
            _copy_within(region, largest, child, child_place, part)
        else:
            part.insert(db.CellInstArray(child.cell_index(), child_place))
