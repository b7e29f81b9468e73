"""Writes a routed design, with its changes, as GDS and KLayout layer styles.

gdstk makes the library, the via cells, the abstracts, the ports and the marks. The millions of wires and placed cells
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
from repeaterflow.formats.gds.layer_map import VIA as VIA_PURPOSE
from repeaterflow.formats.gds.layers import Layers, choose_layers, numbering_warnings, write_styles
from repeaterflow.formats.gds.placement import (
    is_slanted,
    placement_records,
    placements,
    wiring_batches,
    wiring_records,
)
from repeaterflow.formats.lef.off_limits import warn_of
from repeaterflow.model.change import Changes
from repeaterflow.model.design import (
    EXT1,
    EXT2,
    KIND,
    LAYER,
    VIA,
    VIA_AT,
    WIDTH,
    WIRE,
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
    scale = _scale(design, changes, sources)
    units_per_um = design.tech.dbu_per_um * scale

    drawing = _Drawing(gdstk.Library(OUR_LIBRARY, precision=1e-6 / units_per_um), layers, design.tech.dbu_per_um, taken)
    abstracts = {name: drawing.abstract(macro) for name, macro in masters.items() if name not in sources.names}
    via_names = {via: drawing.via(design, via) for via in _vias_in_use(design, changes)}
    drawing.library.add(*map(gdstk.Cell, sources.undefined.values()))
    drawing.top(design, changes)

    def remainder() -> Iterator[bytes]:
        for purpose, rows in wiring_batches(design, changes):
            yield from wiring_records(rows, purpose, layers, via_names, scale)
        names = sources.names | abstracts
        for group in placed:
            yield from placement_records(group, names[group[0].name], scale)
        yield CELL_END
        yield from (cell_bytes(cell, units_per_um) for cell in sources.cells)
        yield LIBRARY_END

    stem = layout_stem(design.name)
    try:
        _write_library(out_dir / f"{stem}.gds", drawing.library, remainder())
    except OverflowError:
        cause = f"has a shape too far from the origin for a GDS with {units_per_um:,} units to the micron"
        raise input_error(files.def_file or design.name, cause, fix="check its coordinates and UNITS") from None
    write_styles(out_dir / f"{stem}.lyp", layers, sources.layers)
    warnings = layers.warnings + numbering_warnings(layers, files, bool(sources.cells))
    if files.gds:
        warn_of(warnings, "FOREIGN turns or joins the GDS of some cells", turned, "the layout shows LEF abstracts")
    return warnings + _cell_warnings(files, [name for name in abstracts if name in sought], list(sources.undefined))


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


def _scale(design: Design, changes: Changes, sources: CellSet) -> int:
    """GDS units in a DEF unit: the fewest that hold the cells' coordinates and every wire's edges exactly."""
    dbu_per_um = design.tech.dbu_per_um
    scale = lcm(dbu_per_um, *{cell.file.units_per_um for cell in sources.cells}) // dbu_per_um
    batches = wiring_batches(design, changes)
    if scale % 2 and any((rows[rows[:, KIND] == WIRE, WIDTH] & 1).any() for _, rows in batches):
        scale *= 2
    return scale


def _vias_in_use(design: Design, changes: Changes) -> list[int]:
    used = np.zeros(len(design.tech.vias), bool)
    for _, rows in wiring_batches(design, changes):
        used[rows[rows[:, KIND] == VIA_AT, VIA]] = True
    return [int(via) for via in np.flatnonzero(used)]


def _cell_warnings(files: DesignFiles, abstracts: list[str], undefined: list[str]) -> list[str]:
    def listed(names: list[str]) -> str:
        return ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")

    warnings = []
    if abstracts and files.gds:
        warnings.append(f"no GDS file has {listed(abstracts)}; the layout shows LEF abstracts in their place")
    if undefined:
        warnings.append(f"the cells' GDS places {listed(undefined)}, which no file defines; they are left empty")
    return warnings


@dataclass
class _Drawing:
    """The part that gdstk draws, given in database units."""

    library: gdstk.Library
    layers: Layers
    dbu_per_um: int
    taken: set[str] = field(default_factory=set)  # cell names

    def via(self, design: Design, index: int) -> str:
        via = design.tech.vias[index]
        cell = self._new_cell("VIA_" + via.name)
        self._shapes(cell, via.shapes, VIA_PURPOSE)
        return cell.name

    def abstract(self, macro: Macro) -> str:
        cell = self._new_cell(macro.name)
        self._rect(cell, self.layers.outline, (0, 0, macro.width, macro.height))
        self._shapes(cell, macro.obstructions, "LEFOBS")
        for pin in macro.pins.values():
            self._pin(cell, pin.name, pin.shapes)
        # Into the coordinates that the cell's own GDS would have, so that it can be swapped in later.
        shift_um = np.array(macro.gds_shift) / -self.dbu_per_um
        for polygon in cell.polygons:
            polygon.translate(*shift_um)
        for label in cell.labels:
            label.origin = tuple(label.origin + shift_um)
        return cell.name

    def top(self, design: Design, changes: Changes) -> None:
        cell = self.library.new_cell(design.name)
        if design.die_outline:
            cell.add(gdstk.Polygon(design.die_outline, *self.layers.outline).scale(1 / self.dbu_per_um))
        else:
            self._rect(cell, self.layers.outline, design.die)
        for port in design.ports.values():
            self._pin(cell, port.name, port.shapes)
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
        x1, y1, x2, y2 = (value / self.dbu_per_um for value in rect)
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
