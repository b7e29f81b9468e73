"""The heights at which an island may lie: in the DEF's rows, and where it has none, in line with them."""

from bisect import bisect_left, bisect_right
from typing import NamedTuple

from repeaterflow.islands.room import Span, without
from repeaterflow.model.design import FS, N, Row, S
from repeaterflow.placement.rows import Rows


class Stretch(NamedTuple):
    row: Row
    is_new: bool


class Levels:
    def __init__(self, rows: Rows, drawn: list[Row]) -> None:
        """`drawn` are the DEF's rows. `rows` has at least one, which new ones line up with."""
        self.rows, self.die, sites = rows, rows.design.die, rows.design.tech.sites
        x, y = rows.table[0, :2].tolist()
        self._origin, self._is_flipped = (x, y), rows.orient[0] in (FS, S)
        drawn_rows = set(drawn)
        self._usable: dict[int, list[Row]] = {}
        for (x, y, count, _), orient in zip(rows.table.tolist(), rows.orient):
            if (row := Row(rows.site, x, y, orient, count, rows.step)) in drawn_rows:
                self._usable.setdefault(y, []).append(row)
        self._ys = sorted(self._usable)
        sized = ((row, *sites.get(row.site, (row.step, rows.height))) for row in drawn)
        self._boxes = sorted(
            (r.y, r.y + height, r.x, r.x + (r.count - 1) * r.step + width) for r, width, height in sized
        )
        self._tallest = max((top - y for y, top, _, _ in self._boxes), default=0)

    def near(self, y: int, reach: int) -> list[int]:
        """The lower edges of the rows within `reach` of `y`, nearest first."""
        height = self.rows.height
        low, high = max(y - reach - height, self.die[1] + height // 2), min(y + reach, self.die[3] - 3 * height // 2)
        in_line = range(low + (self._origin[1] - low) % height, high + 1, height)
        found = {*in_line, *self._ys[bisect_left(self._ys, low) : bisect_right(self._ys, high)]}
        return sorted(found, key=lambda level: (abs(level + height // 2 - y), level))

    def stretches(self, y: int, span: Span) -> list[Stretch]:
        """The rows at that height that reach into the span, with new ones where no row is in the way."""
        rows, (x0, y0) = self.rows, self._origin
        at_level = self._usable.get(y, ())
        found = [Stretch(row, False) for row in at_level if row.x < span[1] and row.x + row.count * row.step > span[0]]
        if (y - y0) % rows.height == 0:
            orient = FS if self._is_flipped != bool((y - y0) // rows.height % 2) else N
            first, last = (bisect_left(self._boxes, (at,)) for at in (y - self._tallest, y + rows.height))
            for low, high in without(span, [(x1, x2) for _, top, x1, x2 in self._boxes[first:last] if top > y]):
                x = low + (x0 - low) % rows.step
                found.append(Stretch(Row(rows.site, x, y, orient, (high - x) // rows.step, rows.step), True))
        return found
