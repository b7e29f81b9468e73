"""What tracing takes for granted: that each cell is drawn as it should be, and that each port bears its name."""

from collections.abc import Iterator
from math import isclose
from pathlib import Path

import klayout.db as db

from repeaterflow.model.design import PORT
from repeaterflow.verify.layouts import Layouts, read_drawing, refine_unit
from repeaterflow.verify.lvs.cells import PlacedCell, is_macro
from repeaterflow.verify.lvs.metal import Metal
from repeaterflow.verify.outcome import Fault


def altered_cells(layouts: Layouts, metal: Metal) -> Iterator[Fault]:
    for name, placed in _one_of_each_cell(metal).items():
        if name in layouts.altered_cells:
            yield Fault("cell", f"{name} is not drawn as in the input's GDS", (layouts.after.in_um(placed.box),))


def foreign_cells(layouts: Layouts, metal: Metal, libraries: tuple[Path, ...]) -> Iterator[Fault]:
    """The cells that are new to the GDS must be the library's, on all the layers that the input uses."""
    unchecked = {
        name: placed
        for name, placed in _one_of_each_cell(metal).items()
        if not layouts.before.layout.has_cell(name) and placed.macro.name not in metal.stack.abstracts
    }
    for path in libraries:
        if not unchecked:
            return
        library = read_drawing(path, None)
        refine_unit(library.layout, layouts.unit_um)
        for name, placed in list(unchecked.items()):
            model = library.layout.cell(placed.macro.gds_name or name) or library.layout.cell(placed.macro.name)
            if model is None:
                continue
            del unchecked[name]
            for layer in layouts.before.layers:
                if not (library.region([layer], model) ^ layouts.after.region([layer], placed.cell)).is_empty():
                    text = f"{name} differs from that of {path.name} on layer {layer[0]}/{layer[1]}"
                    yield Fault("cell", text, (layouts.after.in_um(placed.box),))
                    break
    for name, placed in unchecked.items():
        yield Fault("cell", f"{name} is new, and in no GDS file of the PDK", (layouts.after.in_um(placed.box),))


def changed_frame(layouts: Layouts) -> Iterator[Fault]:
    """What a flow's GDS must keep for the level above to take it."""
    before, after = layouts.before, layouts.after
    if not isclose(before.file_unit_um, after.file_unit_um):
        yield Fault("file", f"the GDS's unit is {after.file_unit_um:g} um, and was {before.file_unit_um:g} um")
    old_tops, new_tops = ({cell.name for cell in side.layout.top_cells()} for side in (before, after))
    if after.top.name != before.top.name or new_tops - old_tops:
        yield Fault("file", f"the GDS's top cells are {sorted(new_tops)}, and were {sorted(old_tops)}")


def shorts_into_macros(layouts: Layouts, metal: Metal) -> Iterator[Fault]:
    """Macros are traced by their pins alone, so new metal must keep off the rest of theirs."""
    macros = {name: placed for name, placed in metal.cells.placed.items() if is_macro(placed.macro)}
    if not macros:
        return
    for conductor in metal.stack.conductors:
        added = db.Region()
        for mask in conductor.masks:
            added += layouts.added.get(mask, db.Region())
        for name, placed in macros.items():
            near = added.interacting(db.Region(placed.box)).transformed(placed.transformation.inverted())
            inner = layouts.after.region_near(conductor.masks, placed.cell, near)
            if inner.is_empty():
                continue
            for by_conductor in metal.pin_metal(placed).values():
                inner = inner.not_interacting(by_conductor.get(conductor.index, db.Region()))
            for polygon in near.interacting(inner).transformed(placed.transformation).each():
                text = f"new {conductor.name} touches the inside of {name}"
                yield Fault("short", text, (layouts.after.in_um(polygon.bbox()),))


def label_faults(metal: Metal) -> dict[str, db.Box]:
    """An extractor names the ports by the top cell's labels. Each text comes with its place."""
    found = {}
    labelled = set()
    for conductor in metal.stack.metals:
        # Flows differ in the datatype of a label, but keep to the metal's layer number.
        numbers = {number for number, _ in conductor.masks}
        layers = [layer for layer in metal.drawing.layers if layer[0] in numbers or layer in conductor.labels]
        for index in metal.drawing.indexes(layers):
            for label in metal.drawing.top.shapes(index).each(db.Shapes.STexts):
                port = PORT, label.text_string
                if port not in metal.pieces:
                    continue
                labelled.add(port)
                if metal.piece_at(conductor.index, db.Point() + label.text_pos) != metal.pieces[port]:
                    found[f"a label {label.text_string} is not on that port's metal"] = label.bbox()
    for pin, place in metal.places.items():
        if pin[0] == PORT and pin not in labelled:
            found[f"port {pin[1]} has no label"] = db.Box(place, place)
    return found


def _one_of_each_cell(metal: Metal) -> dict[str, PlacedCell]:
    return {placed.cell.name: placed for placed in reversed(metal.cells.placed.values())}
