"""Finds the DEF's instances in a GDS, which knows cells only by their places."""

from collections import Counter
from dataclasses import dataclass, field

import klayout.db as db

from repeaterflow.model.design import ORIENTS, Design
from repeaterflow.model.technology import Macro
from repeaterflow.verify.layouts import Drawing

TURNS = {
    "N": db.Trans.R0,
    "W": db.Trans.R90,
    "S": db.Trans.R180,
    "E": db.Trans.R270,
    "FS": db.Trans.M0,
    "FW": db.Trans.M45,
    "FN": db.Trans.M90,
    "FE": db.Trans.M135,
}
MACRO_CLASSES = ("BLOCK", "PAD", "RING", "COVER")


@dataclass(frozen=True)
class PlacedCell:
    macro: Macro
    cell: db.Cell
    transformation: db.ICplxTrans

    @property
    def box(self) -> db.Box:
        return self.cell.bbox().transformed(self.transformation)


@dataclass
class Cells:
    scale: float  # the layout's units in one of the DEF's
    placed: dict[str, PlacedCell] = field(default_factory=dict)  # by instance
    # Where the GDS and the DEF differ: each text with its place.
    differences: dict[str, db.Box] = field(default_factory=dict)

    @property
    def macro_cell_indexes(self) -> set[int]:
        return {placed.cell.cell_index() for placed in self.placed.values() if is_macro(placed.macro)}


def is_macro(macro: Macro) -> bool:
    return macro.kind.startswith(MACRO_CLASSES)


def find_cells_in(drawing: Drawing, design: Design) -> Cells:
    cells = Cells(1 / (drawing.layout.dbu * design.tech.dbu_per_um))
    instances = design.instances
    unclaimed = Counter(drawing.placements())
    drawn_names = sorted({name for name, _ in unclaimed})
    spellings = {macro.name: _spellings(macro, drawn_names) for macro in instances.masters}
    rows = zip(instances.names, instances.x.tolist(), instances.y.tolist(), instances.orient.tolist())
    for name, x, y, orient in rows:
        if orient < 0:
            continue
        macro = instances.macro_of(name)
        turn = TURNS[ORIENTS[orient]]
        turned_box = db.Box(0, 0, macro.width, macro.height).transformed(turn)
        origin = turn * db.Point(*macro.gds_shift) + db.Vector(x - turned_box.left, y - turned_box.bottom)
        shift = db.Vector(round(origin.x * cells.scale), round(origin.y * cells.scale))
        transformation = db.ICplxTrans(db.Trans(shift) * turn)
        cell_name = next((it for it in spellings[macro.name] if unclaimed[it, transformation]), None)
        if cell_name is None:
            box = db.Box(x, y, x + turned_box.width(), y + turned_box.height()) * cells.scale
            cells.differences[f"the GDS has no {macro.name} where the DEF has {name}"] = box
            continue
        unclaimed[cell_name, transformation] -= 1
        cells.placed[name] = PlacedCell(macro, drawing.layout.cell(cell_name), transformation)
    library_cells = {name for name in drawn_names if _unnumbered(name) in design.tech.macros}
    library_cells.update(*spellings.values())
    for (cell_name, transformation), count in unclaimed.items():
        if count and cell_name in library_cells:
            box = drawing.layout.cell(cell_name).bbox().transformed(transformation)
            place = transformation.disp * drawing.layout.dbu
            cells.differences[f"the GDS has a {cell_name} at ({place.x:g}, {place.y:g}) um that the DEF lacks"] = box
    return cells


def _spellings(macro: Macro, drawn_names: list[str]) -> list[str]:
    return [name for name in drawn_names if {name, _unnumbered(name)} & {macro.name, macro.gds_name}]


def _unnumbered(cell_name: str) -> str:
    """Writers tell two cells of one name apart as NAME$1."""
    stem, _, number = cell_name.rpartition("$")
    return stem if stem and number.isdigit() else cell_name
