"""Whether two GDS files draw a cell alike. Tools write the same cell in different bytes, and different cells under
one name."""

from collections import defaultdict
from dataclasses import dataclass, field

import gdstk
import numpy as np

from repeaterflow.formats.gds import records as gds
from repeaterflow.formats.gds.elements import element_table
from repeaterflow.formats.gds.layer_map import GdsLayer
from repeaterflow.formats.gds.stream import GdsFile, placed_names

PRECISION_UM = 1e-6


@dataclass
class _Content:
    """In microns. Labels are on no mask, and are left out."""

    polygons: dict[GdsLayer, list[gdstk.Polygon]] = field(default_factory=lambda: defaultdict(list))
    placements: set[tuple[str, tuple[float, ...], float, float]] = field(default_factory=set)


class Comparison:
    """Remembers its answers, as many cells are asked about more than once."""

    def __init__(self) -> None:
        self._known: dict[tuple[GdsFile, GdsFile, str], bool] = {}

    def same_masks(self, first: GdsFile, second: GdsFile, cell: str) -> bool:
        """Of `cell` and all the cells below it."""
        if cell not in first.spans or cell not in second.spans:
            return cell not in first.spans and cell not in second.spans
        key = first, second, cell
        if key not in self._known:
            self._known[key] = False  # which ends the search in a cell that contains itself
            is_alike = _same_bytes(first, second, cell) or _same_content(_content(first, cell), _content(second, cell))
            children = placed_names(first, cell)
            self._known[key] = is_alike and all(self.same_masks(first, second, child) for child in children)
        return self._known[key]


def _same_bytes(first: GdsFile, second: GdsFile, cell: str) -> bool:
    def undated(file: GdsFile) -> bytes:
        start, end = file.spans[cell]
        return file.data[start + int.from_bytes(file.data[start : start + 2]) : end]

    return first.units_per_um == second.units_per_um and undated(first) == undated(second)


def _same_content(first: _Content, second: _Content) -> bool:
    if first.placements != second.placements:
        return False
    layers = first.polygons.keys() | second.polygons.keys()
    return not any(gdstk.boolean(first.polygons[it], second.polygons[it], "xor", PRECISION_UM) for it in layers)


def _content(file: GdsFile, cell: str) -> _Content:
    table = element_table(file, cell)
    content = _Content()
    for element in map(table.element, range(len(table))):
        for points in element.polygons():
            content.polygons[element.layer].append(gdstk.Polygon((points / file.units_per_um).tolist()))
        if element.kind in (gds.SREF, gds.AREF):
            matrix = tuple(element.matrix().ravel().tolist())
            for x_um, y_um in np.round(element.origins() / file.units_per_um, 6).tolist():
                content.placements.add((element.cell, matrix, x_um, y_um))
    return content
