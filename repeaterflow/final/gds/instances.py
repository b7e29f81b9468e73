"""Takes the cells that went out of the top cell, and places those that came."""

from pathlib import Path

import numpy as np

from repeaterflow.errors import some_of
from repeaterflow.final.gds.drawn import Member
from repeaterflow.final.gds.top_cell import TopCell
from repeaterflow.final.rects import as_rects, grown, overlaps_any
from repeaterflow.final.view import LeftOut
from repeaterflow.formats.gds import records as gds
from repeaterflow.formats.gds.cells import CellSet, find_cells
from repeaterflow.formats.gds.placement import gds_origins
from repeaterflow.model.change import Changes
from repeaterflow.model.design import Design, oriented
from repeaterflow.model.technology import Macro

Properties = list[tuple[int, bytes]]
Place = tuple[str, int, int, int]  # a cell's name in the GDS, its DEF orientation, and its origin
# The DEF orientation by where it takes the unit vectors along x and y.
ORIENT_OF: dict[tuple[float, ...], int] = {
    (*oriented((1, 0, 1, 0), orient)[:2], *oriented((0, 1, 0, 1), orient)[:2]): orient for orient in gds.TURNS
}


def gds_names(macro: Macro) -> list[str]:
    """The names that a master may go by in a GDS, best first."""
    return [macro.gds_name or macro.name, macro.name]


def remove_instances(top: TopCell, design: Design, changes: Changes) -> dict[str, Properties]:
    """Also those that are resized or moved. Returns the properties that each had."""
    old = design.instances
    leaving = changes.removed_fillers + changes.removed_buffers + [old.index[cell.name] for cell in changes.replaced]
    places: dict[str, list[Place]] = {}
    for index in leaving:
        macro = old.masters[old.master[index]]
        orient = int(old.orient[index])
        x, y = gds_origins(macro, orient, np.array([old.x[index], old.y[index]], np.int64), top.grid).tolist()
        places[old.names[index]] = [(name, orient, x, y) for name in gds_names(macro)]

    found = _placements_near(top, [place for spellings in places.values() for place in spellings])
    properties = {}
    for name, spellings in places.items():
        if not (place := next((place for place in spellings if place in found), None)):
            where = top.place_text(np.array(spellings[0][2:]))
            raise LeftOut(f"its top cell does not place {name} at {where}, so it is flat or of another layout")
        top.removed.update(found[place])
        properties[name] = top.table.element(found[place][0][0]).properties
    return properties


def _placements_near(top: TopCell, places: list[Place]) -> dict[Place, list[Member]]:
    cells = {place[0] for place in places}
    origins = as_rects((x, y, x, y) for _, _, x, y in places)
    found: dict[Place, list[Member]] = {}
    for index in np.flatnonzero(overlaps_any(grown(top.table.boxes, 1), grown(origins, 1))).tolist():
        if top.table.cells[index] in cells:
            element = top.table.element(index)
            orient = ORIENT_OF.get(tuple(element.matrix().ravel().tolist()), -1)
            for member, (x, y) in enumerate(element.origins().tolist()):
                found.setdefault((element.cell, orient, x, y), []).append((index, member))
    return found


def add_instances(
    top: TopCell, design: Design, changes: Changes, libraries: tuple[Path, ...], old_properties: dict[str, Properties]
) -> CellSet:
    """Returns the cells that the file does not have yet, from the `libraries`."""
    file = top.table.file
    cells = changes.new_cells + changes.replaced
    masters = {cell.master: design.tech.macros[cell.master] for cell in cells}
    if turned := [name for name, macro in masters.items() if macro.gds_orient != "N"]:
        raise LeftOut(f"FOREIGN turns or joins the GDS of {some_of(turned)}", "avoid those cells with --dont-use")

    names = {}
    sought = {}
    for master, macro in masters.items():
        if name := next((name for name in gds_names(macro) if name in file.spans), None):
            names[master] = name
        else:
            sought[master] = gds_names(macro)
    copied = find_cells(libraries, sought, design.name, set(file.spans), host=file) if sought else CellSet()
    if missing := sorted(sought.keys() - copied.names.keys()) + list(copied.undefined):
        raise LeftOut(f"no GDS file has the new cells {some_of(missing)}", "give the library's with --gds")
    names |= copied.names

    name_attribute = _name_attribute(old_properties)
    for cell in cells:
        properties = old_properties.get(cell.name, [(it, cell.name.encode()) for it in name_attribute])
        origin = gds_origins(masters[cell.master], cell.orient, np.array([cell.x, cell.y], np.int64), top.grid)
        top.added.append(gds.reference(names[cell.master], cell.orient, origin, properties))
    top.newly_placed.update(names.values())
    return copied


def _name_attribute(old_properties: dict[str, Properties]) -> list[int]:
    """The property in which this file keeps an instance's name, if it does. Magic and KLayout use different ones."""
    for name, properties in old_properties.items():
        for attribute, value in properties:
            if value.rstrip(b"\0").replace(b"\\", b"").decode("latin-1") == name:
                return [attribute]
    return []
