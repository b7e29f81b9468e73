"""New cells stand on sites, and new wire stays on the die."""

from collections.abc import Iterator

import numpy as np

from repeaterflow.drc.final import table as t
from repeaterflow.drc.final.subject import LayoutChange, Marker
from repeaterflow.drc.final.table import Longs
from repeaterflow.model.design import FN, FS, Design, N, Row, S

MIRRORED = {N: FN, FN: N, S: FS, FS: S}


def cells_off_sites(design: Design, edit: LayoutChange) -> Iterator[Marker]:
    rows: dict[int, list[Row]] = {}
    for row in design.rows + edit.added_rows:
        rows.setdefault(row.y, []).append(row)
    for cell in edit.added_cells:
        macro = design.tech.macros[cell.master]
        if not any(
            cell.orient in (row.orient, MIRRORED.get(row.orient))
            and (step := row.step or design.tech.sites.get(row.site, (1, 1))[0])
            and (cell.x - row.x) % step == 0
            and row.x <= cell.x <= row.x + row.count * step - macro.width
            for row in rows.get(cell.y, ())
        ):
            box = cell.x, cell.y, cell.x + macro.width, cell.y + macro.height
            yield Marker("cell off its row's sites", "", box, (), (cell.name,))


def off_the_die(design: Design, boxes: Longs) -> Longs:
    """Those of the boxes that are not wholly within the die's outline."""
    x1, y1, x2, y2 = design.die
    corners = design.die_outline or [(x1, y1), (x2, y1), (x2, y2), (x1, y2)]
    inside, crossed = np.zeros(len(boxes), bool), np.zeros(len(boxes), bool)
    for a, b in zip(corners, corners[1:] + corners[:1]):
        (left, right), (bottom, top) = sorted((a[0], b[0])), sorted((a[1], b[1]))
        crossed |= t.touches(boxes, np.array([left + 1, bottom + 1, right - 1, top - 1]))
        inside ^= (left <= boxes[:, t.X1]) & (bottom <= boxes[:, t.Y1]) & (boxes[:, t.Y1] < top)
    outside: Longs = boxes[crossed | ~inside]
    return outside
