"""Writes a routed design, with its changes, as GDS and KLayout layer styles.

gdstk makes the library, the abstracts, the ports and the marks. The millions of wires, vias and placed cells
are then appended to its top cell as records, and the PDK's cells after that.
"""

import errno
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from math import lcm
from pathlib import Path

import gdstk
import numpy as np

from repeaterflow.errors import input_error
from repeaterflow.formats.gds import records
from repeaterflow.formats.gds.cells import OUR_LIBRARY, CellSet, cell_bytes, find_cells, unique_name
from repeaterflow.formats.gds.layer_map import PIN, GdsLayer
from repeaterflow.formats.gds.layers import Layers, choose_layers, numbering_warnings, write_styles
from repeaterflow.formats.gds.placement import (
    is_slanted,
    placement_records,
    placements,
    wiring_batches,
    wiring_rects,
)
from repeaterflow.formats.gds.records import Grid
from repeaterflow.formats.lef.off_limits import warn_of
from repeaterflow.model.change import Changes
from repeaterflow.model.design import (
    EXT1,
    EXT2,
    LAYER,
    WIDTH,
    X1,
    X2,
    Y1,
    Y2,
    Design,
    oriented,
)
from repeaterflow.model.settings import DesignFiles
from repeaterflow.model.technology import Macro, Rect, Shape

TIMESTAMP = datetime(2000, 1, 1)  # the same input gives the same bytes
USUAL_UNITS_PER_UM = 1000
MAX_TEXT = 512  # characters; GDS allows no more
CELL_END, LIBRARY_END = records.record(records.ENDSTR), records.record(records.ENDLIB)


def layout_stem(design_name: str) -> str:
    """The name of the .gds and .lyp without their extension: the design's, as far as a file can have it."""
    return re.sub(r"[^A-Za-z0-9_+.-]", "_", design_name).lstrip(".-")[:200] or "layout"


def write_layout(out_dir: Path, design: Design, changes: Changes, files: DesignFiles) -> list[str]:
    """Write DESIGN.gds, whose top cell has the design's name, and DESIGN.lyp. Returns warnings."""
    placed = placements(design, changes)
    masters = {macro.name: macro for macro, _, _ in placed}
    taken = {design.name}
    turned = [name for name, macro in masters.items() if macro.gds_orient != "N"]
    sought = {name: [macro.gds_name or name, name] for name, macro in masters.items() if name not in turned}
    sources = find_cells(files.gds, sought, design.name, taken)
    layers = choose_layers(design.tech, files, sources.layers)
    abstracts = [name for name in masters if name not in sources.names]

    def write_on(grid: Grid) -> None:
        # 1e-6 / 1000 is not the float nearest to 1e-9, and prechecks compare the unit exactly.
        library = gdstk.Library(OUR_LIBRARY, precision=1 / (grid.units_per_um * 10**6))
        drawing = _Drawing(library, layers, grid, set(taken))
        names = sources.names | {name: drawing.abstract(masters[name]) for name in abstracts}
        library.add(*map(gdstk.Cell, sources.undefined.values()))
        drawing.top(design, changes)
        _write_library(out_dir / f"{stem}.gds", library, remainder(grid, names))

    def remainder(grid: Grid, names: dict[str, str]) -> Iterator[bytes]:
        for purpose, rows in wiring_batches(design, changes):
            for layer, drawn_as, rects in wiring_rects(rows, purpose, design.tech, grid):
                yield from (records.rectangles(target, rects) for target in layers.metal(layer, drawn_as))
        for group in placed:
            yield from placement_records(group, names[group[0].name], grid)
        yield CELL_END
        yield from (cell_bytes(cell, grid.units_per_um) for cell in sources.cells)
        yield LIBRARY_END

    stem = layout_stem(design.name)
    for grid in _grids(design, sources):
        try:
            write_on(grid)
            break
        except records.OffGrid:
            continue
        except OverflowError:
            cause = f"has a shape too far from the origin for a GDS with {grid.units_per_um:,} units to the micron"
            raise input_error(files.def_file or design.name, cause, fix="check its coordinates and UNITS") from None
    write_styles(out_dir / f"{stem}.lyp", layers, sources.layers)
    warnings = layers.warnings + numbering_warnings(layers, files, bool(sources.cells))
    if files.gds:
        warn_of(warnings, "FOREIGN turns or joins the GDS of some cells", turned, "the layout shows LEF abstracts")
    return warnings + _cell_warnings(files, [name for name in abstracts if name in sought], sources)


def _write_library(path: Path, library: gdstk.Library, remainder: Iterable[bytes]) -> None:
    """`remainder` continues the library's last cell."""
    ending = CELL_END + LIBRARY_END
    path.touch()  # fails with the cause, which gdstk would not give
    library.write_gds(path, max_points=0, timestamp=TIMESTAMP)
    with path.open("r+b") as file:
        start = file.seek(max(0, path.stat().st_size - len(ending)))
        if file.read() != ending:  # gdstk does not notice a write that fails
            raise OSError(errno.ENOSPC, "the GDS file was cut short, most likely by a full disk")
        file.seek(start)
        file.writelines(remainder)


def _grids(design: Design, sources: CellSet) -> list[Grid]:
    """The units to try, from the cells' own, which the foundry expects, to one that holds any wire's edges."""
    dbu_per_um = design.tech.dbu_per_um
    usual = lcm(USUAL_UNITS_PER_UM, *{cell.file.units_per_um for cell in sources.cells})
    candidates = {usual, lcm(usual, dbu_per_um), lcm(usual, 2 * dbu_per_um)}
    return [Grid(dbu_per_um, units_per_um) for units_per_um in sorted(candidates)]


def _cell_warnings(files: DesignFiles, abstracts: list[str], sources: CellSet) -> list[str]:
    def listed(names: list[str]) -> str:
        return ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")

    warnings = []
    if abstracts and files.gds:
        warnings.append(f"no GDS file has {listed(abstracts)}; the layout shows LEF abstracts in their place")
    if sources.renamed:
        cause = f"the GDS files draw {listed(sources.renamed)} in more than one way"
        warnings.append(f"{cause}; the layout keeps each, with $1, $2, ... after its name")
    if undefined := list(sources.undefined):
        warnings.append(f"the cells' GDS places {listed(undefined)}, which no file defines; they are left empty")
    return warnings


@dataclass
class _Drawing:
    """The part that gdstk draws, given in database units."""

    library: gdstk.Library
    layers: Layers
    grid: Grid
    taken: set[str] = field(default_factory=set)  # cell names

    @property
    def dbu_per_um(self) -> int:
        return self.grid.dbu_per_um

    def abstract(self, macro: Macro) -> str:
        cell = self._new_cell(macro.name)
        self._rect(cell, self.layers.outline, (0, 0, macro.width, macro.height))
        self._shapes(cell, macro.obstructions, "LEFOBS")
        for pin in macro.pins.values():
            self._pin(cell, pin.name, pin.shapes)
        # Into the coordinates that the cell's own GDS would have, so that it can be swapped in later.
        shift_um = self.grid.of(np.array(macro.gds_shift)) / -self.grid.units_per_um
        for polygon in cell.polygons:
            polygon.translate(*shift_um)
        for label in cell.labels:
            label.origin = tuple(label.origin + shift_um)
        return cell.name

    def top(self, design: Design, changes: Changes) -> None:
        cell = self.library.new_cell(design.name)
        if design.die_outline:
            outline_um = self.grid.of(np.array(design.die_outline)) / self.grid.units_per_um
            cell.add(gdstk.Polygon(outline_um.tolist(), *self.layers.outline))
        else:
            self._rect(cell, self.layers.outline, design.die)
        for port in design.ports.values():
            for shape in port.shapes:
                for target in self.layers.port(shape[0]):
                    self._rect(cell, target, shape[1:])
                self._label(cell, self.layers.label(shape[0]), port.name, shape[1:])
        for repeater in changes.repeaters:
            macro = design.tech.macros[repeater.master]
            _, _, width, height = oriented(
                (0, 0, macro.width, macro.height), repeater.orient, macro.width, macro.height
            )
            box = (repeater.x, repeater.y, repeater.x + width, repeater.y + height)
            self._rect(cell, self.layers.repeaters, box)
            self._label(cell, self.layers.repeaters, repeater.name, box)
        for purpose, rows in wiring_batches(design, changes):
            for row in rows[is_slanted(rows)]:
                um = row / self.dbu_per_um
                path = gdstk.FlexPath([um[[X1, Y1]], um[[X2, Y2]]], um[WIDTH], ends=(um[EXT1], um[EXT2]))
                for target in self.layers.metal(row[LAYER], purpose):
                    cell.add(*(gdstk.Polygon(polygon.points, *target) for polygon in path.to_polygons()))

    def _new_cell(self, name: str) -> gdstk.Cell:
        return self.library.new_cell(unique_name(name.replace("\0", "_")[:MAX_TEXT], self.taken))

    def _rect(self, cell: gdstk.Cell, layer: GdsLayer, rect: Rect) -> None:
        x1, y1, x2, y2 = (self.grid.of(np.array(rect)) / self.grid.units_per_um).tolist()
        cell.add(gdstk.rectangle((x1, y1), (x2, y2), *layer))

    def _shapes(self, cell: gdstk.Cell, shapes: list[Shape], purpose: str) -> None:
        for shape in shapes:
            for target in self.layers.metal(shape[0], purpose):
                self._rect(cell, target, shape[1:])

    def _pin(self, cell: gdstk.Cell, name: str, shapes: list[Shape]) -> None:
        self._shapes(cell, shapes, PIN)
        if shapes:
            self._label(cell, self.layers.label(shapes[0][0]), name, shapes[0][1:])

    def _label(self, cell: gdstk.Cell, layer: GdsLayer, text: str, box: Rect) -> None:
        centre_um = ((box[0] + box[2]) // 2 / self.dbu_per_um, (box[1] + box[3]) // 2 / self.dbu_per_um)
        cell.add(gdstk.Label(text.replace("\0", "_")[:MAX_TEXT], centre_um, layer=layer[0], texttype=layer[1]))
