"""The GDS files of both sides as KLayout reads them, and where they differ."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from math import isclose
from pathlib import Path

import klayout.db as db

from repeaterflow.errors import input_error
from repeaterflow.formats.gds.layer_map import GdsLayer
from repeaterflow.verify.outcome import BoxUm

Placement = tuple[str, db.ICplxTrans]  # a cell's name, and where it stands in the top cell


@dataclass(frozen=True)
class Drawing:
    layout: db.Layout
    top: db.Cell
    file_unit_um: float  # the layout's own may be finer, to match the other side's

    @cached_property
    def layers(self) -> dict[GdsLayer, int]:
        infos = zip(self.layout.layer_infos(), self.layout.layer_indexes())
        return {(info.layer, info.datatype): index for info, index in infos}

    def indexes(self, layers: Iterable[GdsLayer]) -> list[int]:
        return [self.layers[layer] for layer in layers if layer in self.layers]

    def region(self, layers: Iterable[GdsLayer], cell: db.Cell | None = None, without: Iterable[int] = ()) -> db.Region:
        """The shapes of a cell, by default the top one, and of all below it but the cells `without`."""
        region = db.Region()
        for index in self.indexes(layers):
            shapes = (cell or self.top).begin_shapes_rec(index)
            shapes.unselect_cells(list(without))
            region.insert(shapes)
        return region

    def region_near(self, layers: Iterable[GdsLayer], cell: db.Cell, near: db.Region) -> db.Region:
        """The shapes of a cell and of all below it whose boxes touch `near`."""
        region = db.Region()
        if near.is_empty():
            return region
        for index in self.indexes(layers):
            region.insert(db.RecursiveShapeIterator(self.layout, cell, index, near, False))
        return region

    def placements(self) -> Iterator[Placement]:
        """Of the top cell's own instances, with arrays taken apart."""
        for instance in self.top.each_inst():
            name = instance.cell.name
            for transformation in instance.cell_inst.each_cplx_trans():
                yield name, transformation

    def in_um(self, box: db.Box) -> BoxUm:
        left, bottom, right, top = (
            round(edge * self.layout.dbu, 5) for edge in (box.left, box.bottom, box.right, box.top)
        )
        return left, bottom, right, top


def read_drawing(path: Path, top_name: str | None) -> Drawing:
    """With no `top_name`, the file is a library, and any cell stands in for the top one."""
    layout = db.Layout()
    if not path.is_file():
        raise input_error(path, "is missing", fix="restore it, or run again")
    try:
        layout.read(str(path.absolute()))
        tops = layout.top_cells()
    except RuntimeError as error:
        raise input_error(path, f"is no whole GDS file ({str(error).partition(', in file')[0]})") from None
    if top_name and layout.has_cell(top_name):
        tops = [layout.cell(top_name)]
    if not tops or (top_name and len(tops) > 1):
        raise input_error(path, f"has no cell {top_name or ''}".rstrip())
    return Drawing(layout, tops[0], layout.dbu)


def refine_unit(layout: db.Layout, unit_um: float) -> None:
    if not isclose(layout.dbu, unit_um):
        layout.transform(db.ICplxTrans(layout.dbu / unit_um))
    layout.dbu = unit_um


def same_shapes(first: Drawing, first_cell: db.Cell, second: Drawing, second_cell: db.Cell) -> bool:
    """Whether two cells cover the same area on every layer, however they are cut up."""
    if _statements(first, first_cell) == _statements(second, second_cell):
        return True
    for layer in first.layers.keys() | second.layers.keys():
        if not (first.region([layer], first_cell) ^ second.region([layer], second_cell)).is_empty():
            return False
    return True


def _statements(drawing: Drawing, root: db.Cell) -> dict[str, list[str]]:
    """Each cell from `root` down, as text. Equal texts spare flattening a large macro."""
    found = {}
    for cell in [root, *map(drawing.layout.cell, root.called_cells())]:
        lines = [f"{instance.cell.name} {str(instance.cell_inst).partition(' ')[2]}" for instance in cell.each_inst()]
        for layer, index in drawing.layers.items():
            lines += [f"{layer} {shape}" for shape in cell.shapes(index).each()]
        found[cell.name] = sorted(lines)
    return found


class Layouts:
    """Both sides in one unit."""

    def __init__(self, before: Path, after: Path, top_name: str) -> None:
        self.before = read_drawing(before, top_name)
        self.after = read_drawing(after, top_name)
        self.unit_um = min(self.before.layout.dbu, self.after.layout.dbu)
        for drawing in (self.before, self.after):
            refine_unit(drawing.layout, self.unit_um)

    def units(self, length_um: float) -> int:
        return round(length_um / self.unit_um)

    @cached_property
    def altered_cells(self) -> set[str]:
        """The cells that both top cells place, with different shapes."""
        altered = set()
        for cell in map(self.after.layout.cell, self.after.top.each_child_cell()):
            old_cell = self.before.layout.cell(cell.name)
            if old_cell is not None and not same_shapes(self.before, old_cell, self.after, cell):
                altered.add(cell.name)
        return altered

    @cached_property
    def added(self) -> dict[GdsLayer, db.Region]:
        """By layer, all that only the result has. It may include shapes that an unchanged cell covers anyway."""
        return {layer: new - old for layer, (old, new) in self._unshared.items()}

    @cached_property
    def added_to_top(self) -> dict[GdsLayer, db.Region]:
        """The part of `added` that lies in no instance."""
        return {layer: added & _flattened(self.after, layer, set()) for layer, added in self.added.items()}

    @cached_property
    def removed(self) -> dict[GdsLayer, db.Region]:
        return {layer: old - new for layer, (old, new) in self._unshared.items()}

    @cached_property
    def _unshared(self) -> dict[GdsLayer, tuple[db.Region, db.Region]]:
        """Each side's shapes, but for the cells that stand unchanged in both: those are never flattened."""
        old_cells, new_cells = set(self.before.placements()), set(self.after.placements())
        shared = {placement for placement in old_cells & new_cells if placement[0] not in self.altered_cells}
        old_cells, new_cells = old_cells - shared, new_cells - shared
        return {
            layer: (_flattened(self.before, layer, old_cells), _flattened(self.after, layer, new_cells))
            for layer in sorted(self.before.layers.keys() | self.after.layers.keys())
        }


def _flattened(drawing: Drawing, layer: GdsLayer, placements: set[Placement]) -> db.Region:
    """The top cell's own shapes, and those of some of its instances."""
    region = db.Region()
    if layer in drawing.layers:
        region.insert(drawing.top.shapes(drawing.layers[layer]))
        cells = {name: drawing.region([layer], drawing.layout.cell(name)) for name in {name for name, _ in placements}}
        for name, transformation in placements:
            if not cells[name].is_empty():
                region.insert(cells[name].transformed(transformation))
    return region


def inner_point(polygon: db.Polygon) -> db.Point:
    """A point that is surely on the polygon, which the centre of its box need not be."""
    if polygon.is_box():
        return polygon.bbox().center()
    corners = list(max(polygon.decompose_trapezoids(), key=lambda part: part.area()).each_point())
    return db.Point(sum(it.x for it in corners) // len(corners), sum(it.y for it in corners) // len(corners))
