"""The run's own GDS with the edits made in it."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from repeaterflow.final.gds import additions
from repeaterflow.final.gds.drawn import DrawnShapes
from repeaterflow.final.gds.instances import add_instances, gds_names, remove_instances
from repeaterflow.final.gds.labels import move_net_labels
from repeaterflow.final.gds.metal import MetalMap, by_layer
from repeaterflow.final.gds.top_cell import TopCell
from repeaterflow.final.gds.wires import check_old_wires, redraw_wires
from repeaterflow.final.rects import as_rects, grown, joined, minus
from repeaterflow.final.view import LeftOut, RepairedDesign, write_view
from repeaterflow.formats.gds.cells import cell_bytes
from repeaterflow.formats.gds.elements import element_table
from repeaterflow.formats.gds.layer_map import NET, SPNET, read_layer_map
from repeaterflow.formats.gds.records import Coordinates, Grid, OffGrid
from repeaterflow.formats.gds.stream import GdsFile, placed_names, read_gds
from repeaterflow.model.change import Changes
from repeaterflow.model.design import Ints, oriented

Splice = tuple[int, int, bytes]  # start, end, replacement


def refresh_layout(repaired: RepairedDesign, source: Path, target: Path) -> str:
    """Returns what the user must look at. Raises LeftOut where the result could be wrong."""
    design = repaired.design
    changes = repaired.changes
    files = repaired.files
    if files.layer_map is None:
        raise LeftOut("no layer map says where its wires are drawn", "give the PDK's with --layer-map")
    file = read_gds(source)
    if design.name not in file.spans:
        raise LeftOut(f"it has no cell {design.name}")
    children = {cell: placed_names(file, cell) for cell in file.spans}
    if parents := [cell for cell, placed in children.items() if design.name in placed]:
        raise LeftOut(f"{design.name} lies inside the cell {parents[0]}, whose other shapes the DEF does not show")

    grid = Grid(design.tech.dbu_per_um, file.units_per_um)
    top = TopCell(design.name, element_table(file, design.name), grid)
    metal = MetalMap(design, read_layer_map(files.layer_map), grid)
    try:
        _change_metal(top, metal, changes)
        move_net_labels(top, metal, changes)
        properties = remove_instances(top, design, changes)
        copied = add_instances(top, design, changes, files.gds, properties)
        new_cells = b"".join(cell_bytes(cell, file.units_per_um) for cell in copied.cells)
    except OffGrid:
        raise LeftOut(f"an edit lies between two of its {file.units_per_um:,} units to the micron") from None

    splices, placed = top.splices()
    in_use = placed | {child for cell in copied.cells for child in cell.children.values()}
    splices += [(*file.spans[cell], b"") for cell in _orphans(children, design.name, in_use)]
    before_top = file.spans[design.name][0]
    splices.append((before_top, before_top, new_cells))
    write_view(target, _spliced(file, splices))
    return "; ".join(top.notes)


def _change_metal(top: TopCell, metal: MetalMap, changes: Changes) -> None:
    design = metal.design
    old_rows = [design.wiring_of(net) for change in changes.nets for net in change.old_nets]
    new_rows = [piece.wiring for change in changes.nets for piece in change.pieces if piece.wiring is not None]
    old = metal.of_wiring(_as_batch(NET, old_rows))
    new = metal.of_wiring(_as_batch(NET, new_rows) + _as_batch(SPNET, list(changes.supply_wiring.values())))
    added = by_layer((layer, minus(rects, old[layer])) for layer, rects in new.items())
    in_new_cells = metal.of_cells(changes.new_cells + changes.replaced)
    arriving = by_layer([*added.items(), *in_new_cells.items()])

    edits = joined([*added.values(), _boxes_of_new_cells(metal, changes)])
    margin = max(additions.clearance(metal, layer) for layer in design.tech.layers) + 1
    windows = joined([grown(joined(old.values()), 1), grown(joined([edits, *arriving.values()]), margin)])
    masters = {name for macro in design.instances.masters for name in gds_names(macro)}
    shapes = DrawnShapes(top.table, masters).within(windows)
    # A shape that reaches into a window is judged whole, so the DEF's metal is needed all along it.
    on_metal = metal.wire_layers().keys() | metal.fill_layers().keys()
    staying = metal.staying(changes, joined([windows, *(shape.rects for shape in shapes if shape.layer in on_metal)]))
    vacated = by_layer((layer, minus(rects, joined([new[layer], staying[layer]]))) for layer, rects in old.items())
    in_def = by_layer([*old.items(), *staying.items()])

    check_old_wires(top, metal, shapes, old, vacated)
    additions.check_added_metal(top, metal, shapes, in_def, arriving, vacated)
    additions.clear_fill(top, metal, shapes, in_def, arriving)
    additions.note_unknown_layers(top, metal, shapes, edits)
    redraw_wires(top, shapes, old, new, vacated)


def _as_batch(purpose: str, parts: list[Ints]) -> list[tuple[str, Ints]]:
    return [(purpose, np.concatenate(parts))] if parts else []


def _boxes_of_new_cells(metal: MetalMap, changes: Changes) -> Coordinates:
    boxes = []
    for cell in changes.new_cells + changes.replaced:
        macro = metal.design.tech.macros[cell.master]
        _, _, width, height = oriented((0, 0, macro.width, macro.height), cell.orient, macro.width, macro.height)
        boxes.append((cell.x, cell.y, cell.x + width, cell.y + height))
    return metal.grid.of(as_rects(boxes))


def _orphans(children: dict[str, list[str]], top: str, placed_by_top: set[str]) -> set[str]:
    """The cells that nothing places any more. Each would be a further top cell, which prechecks refuse."""
    placed_before = {child for placed in children.values() for child in placed}
    other_tops = children.keys() - placed_before - {top}
    in_use = set()
    pending = list(placed_by_top | other_tops)
    while pending:
        cell = pending.pop()
        if cell not in in_use:
            in_use.add(cell)
            pending += children.get(cell, [])
    return children.keys() - in_use - {top}


def _spliced(file: GdsFile, splices: list[Splice]) -> Iterator[bytes | memoryview]:
    data = memoryview(file.data)
    done = 0
    for start, end, replacement in sorted(splices):
        yield data[done:start]
        yield replacement
        done = end
    yield data[done:]
