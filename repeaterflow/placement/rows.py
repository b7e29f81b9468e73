"""The rows that new cells go in, with their sites numbered along one axis."""

from collections import Counter
from itertools import takewhile

import numpy as np
from numpy.typing import NDArray

from repeaterflow.model.design import FN, FS, Design, Instances, N, Row, S
from repeaterflow.model.technology import Macro

Longs = NDArray[np.int64]
Flags = NDArray[np.bool_]

ROW_X, ROW_Y, ROW_COUNT, ROW_FIRST = range(4)
MIRRORED = {N: FN, FN: N, FS: S, S: FS}


class Spans:
    """A set of sites, as sorted runs `low` up to `high` that do not touch."""

    def __init__(self, low: Longs, high: Longs) -> None:
        low, high = np.sort(low[low < high]), np.sort(high[low < high])
        apart = np.flatnonzero(low[1:] > high[:-1])
        self.low, self.high = np.append(low[:1], low[apart + 1]), np.append(high[apart], high[-1:])

    def holds(self, sites: Longs) -> Flags:
        return np.asarray(self.low.searchsorted(sites, "right") > self.high.searchsorted(sites, "right"))


class Rows:
    """Sites are numbered row after row. One number before and after each row stands for no site."""

    def __init__(self, design: Design) -> None:
        self.design = design
        self.cell_site, self.site = _main_sites(design)
        self.step, self.height = design.tech.sites.get(self.site, (1, 1))
        rows = _without_overlaps([row for row in _usable(design) if row.site == self.site], self.step, self.height)
        self.orient = [row.orient for row in rows]
        self.flipped = np.isin(self.orient, (FS, S))
        self.table = np.zeros((len(rows), 4), np.int64)
        self.table[:, :3] = np.array([(row.x, row.y, row.count) for row in rows], np.int64).reshape(-1, 3)
        self.ends = np.cumsum(self.table[:, ROW_COUNT] + 1)
        self.table[:, ROW_FIRST] = self.ends - self.table[:, ROW_COUNT]
        self.y = np.ascontiguousarray(self.table[:, ROW_Y])
        # Macros cut a level into many rows, so those are found by y and x together.
        self._levels, self._lefts = np.unique(self.y), (self.y << 33) + self.table[:, ROW_X]
        self._rights = self._lefts + self.table[:, ROW_COUNT] * self.step
        self.size = int(self.ends[-1]) + 1 if rows else 1

    def takes(self, macro: Macro) -> bool:
        """Whether the cell is made for these sites. Some DEFs call their cells' site by another name."""
        fits = macro.height == self.height and macro.width > 0 and macro.width % self.step == 0
        return fits and macro.site in ("", self.site, self.cell_site) and len(self.y) > 0

    def site_at(self, x: int, y: int) -> int:
        """In the row that starts at `y`; 0 if there is none."""
        for left, _, count, first in self.table[self.y.searchsorted(y) : self.y.searchsorted(y, "right")].tolist():
            if 0 <= x - left < count * self.step:
                return int(first + (x - left) // self.step)
        return 0

    def row_of(self, sites: Longs) -> Longs:
        return self.table[:, ROW_FIRST].searchsorted(sites, "right") - 1

    def x_of(self, sites: Longs, rows: Longs) -> Longs:
        return np.asarray(self.table[rows, ROW_X] + (sites - self.table[rows, ROW_FIRST]) * self.step)

    def under(self, boxes: Longs, band: tuple[int, int] | None = None) -> tuple[Longs, Longs, Longs]:
        """For each box and each row that it overlaps: the box's number, and the sites from and up to.

        With a `band`, only that range of heights in an upright cell counts as the row; it flips with the row.
        """
        bottom, top = band or (0, self.height)
        overhang = max(-bottom, top - self.height, 0)
        first = self._levels.searchsorted(boxes[:, 1] - self.height - overhang, "right")
        box, level = expanded(first, self._levels.searchsorted(boxes[:, 3] + overhang))
        level = self._levels[level] << 33
        first = self._rights.searchsorted(level + boxes[box, 0], "right")
        which, row = expanded(first, self._lefts.searchsorted(level + boxes[box, 2]))
        box = box[which]
        x, y, count, start = self.table[row].T
        y = y + np.where(self.flipped[row], self.height - top, bottom)
        low = np.maximum((boxes[box, 0] - x) // self.step, 0)
        high = np.minimum(-((x - boxes[box, 2]) // self.step), count)
        met = (low < high) & (boxes[box, 1] < y + top - bottom) & (boxes[box, 3] > y)
        return box[met], (start + low)[met], (start + high)[met]

    def spans(self, boxes: Longs, band: tuple[int, int] | None = None) -> Spans:
        return Spans(*self.under(boxes, band)[1:])


def expanded(low: NDArray[np.signedinteger], high: NDArray[np.signedinteger]) -> tuple[Longs, Longs]:
    """Each number from low[i] up to high[i], after its i."""
    counts = np.maximum(high - low, 0)
    which = np.repeat(np.arange(len(low)), counts)
    return which, np.arange(len(which)) + (low + counts - np.cumsum(counts))[which]


def placed_where(instances: Instances, by_master: list[bool]) -> Longs:
    return np.flatnonzero(np.array(by_master, bool)[instances.master] & (instances.orient >= 0))


def boxes_of(instances: Instances, chosen: Longs) -> Longs:
    size = np.array([(m.width, m.height) for m in instances.masters], np.int64).reshape(-1, 2)[instances.master[chosen]]
    size = np.where((instances.orient[chosen] % 2 == 1)[:, None], size[:, ::-1], size)
    corner = np.stack([instances.x[chosen], instances.y[chosen]], axis=1)
    return np.hstack([corner, corner + size])


def is_core(macro: Macro) -> bool:
    return macro.kind.split(" ")[0] in ("CORE", "ENDCAP", "")


def is_logic(macro: Macro) -> bool:
    return is_core(macro) and not macro.is_physical_only


def masters_by_use(instances: Instances) -> list[tuple[Macro, int]]:
    counts = np.bincount(instances.master, minlength=len(instances.masters)).tolist()
    return sorted(zip(instances.masters, counts), key=lambda each: -each[1])


def _usable(design: Design) -> list[Row]:
    sites = design.tech.sites
    rows = (row for row in design.rows if row.orient in MIRRORED and min(sites.get(row.site, (0, 0))) > 0)
    return [row for row in rows if row.count == 1 or (row.count > 1 and row.step == sites[row.site][0])]


def _main_sites(design: Design) -> tuple[str, str]:
    """The SITE that most of the logic names, and that of the rows for it. Rows of several sites may overlap."""
    in_rows, in_cells = Counter[str](), Counter[str]()
    for row in _usable(design):
        in_rows[row.site] += row.count
    heights = {design.tech.sites[site][1] for site in in_rows}
    for macro, count in masters_by_use(design.instances):
        if is_logic(macro) and macro.site and macro.height in heights:
            in_cells[macro.site] += count
    of_cells = max(in_cells, key=in_cells.__getitem__, default="")
    return of_cells, of_cells if of_cells in in_rows else max(in_rows, key=in_rows.__getitem__, default="")


def _without_overlaps(rows: list[Row], step: int, height: int) -> list[Row]:
    kept: list[Row] = []
    for row in sorted(rows, key=lambda row: (row.y, row.x)):
        beside = takewhile(lambda other: other.y + height > row.y, reversed(kept))  # noqa: B023
        if not any(row.x < other.x + other.count * step and other.x < row.x + row.count * step for other in beside):
            kept.append(row)
    return kept
