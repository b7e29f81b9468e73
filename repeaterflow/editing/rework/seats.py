"""The places that a cell could take near a spot: on free sites, or on those that its neighbours are pushed off."""

from collections.abc import Container, Iterator
from dataclasses import dataclass
from itertools import islice

from repeaterflow import effort
from repeaterflow.editing.edit import Placement
from repeaterflow.editing.layout import Layout
from repeaterflow.model.technology import Macro
from repeaterflow.placement.rows import MIRRORED, Flags
from repeaterflow.placement.site_kernels import BLOCKED, REACH_ROWS

FREE_SEATS = 16  # offered, each apart from the others
PUSHES = 3  # offered in one row
ROWS_TO_PUSH_IN = (1, -1, 2, -2)  # beside the spot's own

Cells = dict[str, Placement]  # the cell itself comes first


@dataclass(frozen=True)
class Seeker:
    """A cell that is not on the floor while it seeks a place."""

    layout: Layout
    name: str
    macro: Macro
    span: tuple[int, int]  # the x from and to which it had best stand
    y: int  # of its lower edge
    zones: Flags
    settled: Container[str] = ()  # cells that are not to be pushed

    def distance_rows(self, cell: Placement) -> float:
        x1, y, x2, _ = cell.seat.box
        aside = min(abs(x1 - self.span[0]), abs(x2 - self.span[1])) * ((x1 - self.span[0]) * (x2 - self.span[1]) > 0)
        return (aside + abs(y - self.y)) / self.layout.sites.row_height

    def on_the_spot(self) -> Iterator[Cells]:
        """With one end where it is wanted, or between those two places."""
        sites, count = self.layout.sites, self._count
        if spot := self._spot(0):
            row, low, high = spot
            for first in sorted(
                range(min(low, high - count), max(low, high - count) + 1), key=lambda f: f not in (low, high - count)
            ):
                if (
                    first > 0
                    and self._is_open(first, first + count)
                    and sites.state[first : first + count].max() < BLOCKED
                ):
                    yield from self._flips(row, first, {})

    def on_free_sites(self) -> Iterator[Cells]:
        sites, given = self.layout.sites, list[tuple[int, int]]()
        near = sites.seats_near(sum(self.span) // 2, self.y + sites.row_height // 2, self.macro.width, self.zones)
        for row, first in islice(near, effort.SEATS):
            if not any(row == r and abs(first - f) <= len(given) // 4 for r, f in given):
                flips = list(self._flips(row, first, {}))
                if self.distance_rows(flips[0][self.name]) > REACH_ROWS or len(given) == FREE_SEATS:
                    return
                given.append((row, first))
                yield from flips

    def by_pushing(self, rows_up: int = 0) -> Iterator[Cells]:
        if not (spot := self._spot(rows_up)):
            return
        (row, low, high), count, floor = spot, self._count, self.layout.floor
        pivots = {(low + high) // 2}
        if self.layout.sites.state[middle := min(pivots)] >= BLOCKED:
            other = floor.placement(floor.at(middle))
            pivots = {other.seat.first, other.seat.first + other.seat.sites} if other else set()
        plans = []
        for pivot in sorted(pivots):
            for first in range(max(pivot - count, 1), pivot + 1):
                right = self._pushed(pivot, first + count - 1, 1) if self._is_open(first, first + count) else None
                left = None if right is None else self._pushed(pivot - 1, first, -1)
                if left is not None and right is not None and (pushed := left | right):
                    pins = sum(len(self.layout.macro(name).pins) for name in pushed)
                    shift = sum(abs(cell.seat.box[0] - self.layout.position(name)[0]) for name, cell in pushed.items())
                    plans.append(((pins, shift, first), pushed))
        for (_, _, first), pushed in sorted(plans, key=lambda plan: plan[0])[:PUSHES]:
            yield from self._flips(row, first, pushed)

    def by_pushing_in_other_rows(self) -> Iterator[Cells]:
        for rows_up in ROWS_TO_PUSH_IN:
            yield from self.by_pushing(rows_up)

    @property
    def _count(self) -> int:
        return self.macro.width // self.layout.sites.step

    def _spot(self, rows_up: int) -> tuple[int, int, int] | None:
        """The row, and the sites of `span` from and up to."""
        sites, (left, right) = self.layout.sites, self.span
        nearest = int(sites.row_y.searchsorted(self.y + rows_up * sites.row_height - sites.row_height // 2))
        y, middle = int(sites.row_y[min(nearest, len(sites.row_y) - 1)]), (left + right) // 2
        if abs(y - self.y) > (abs(rows_up) + 1) * sites.row_height or not (site := sites.core.site_at(middle, y)):
            return None
        row = int(sites.core.ends.searchsorted(site, "right"))
        low = site + round((left - sites.seat(row, site, 0).box[0]) / sites.step)
        return row, low, low + (right - left) // sites.step

    def _is_open(self, first: int, end: int) -> bool:
        zones = self.layout.sites.zone[first:end].tolist()
        return len(zones) == end - first and len(set(zones)) == 1 and bool(self.zones[zones[0]])

    def _pushed(self, site: int, last: int, way: int) -> Cells | None:
        """The cells from `site` on, each moved just beyond `last` or the one before it; None if that cannot be."""
        layout, sites, pushed = self.layout, self.layout.sites, Cells()
        zone = sites.zone[last]
        while (last - site) * way >= 0:
            if sites.zone[site] != zone:
                return None
            if sites.state[site] < BLOCKED:
                site += way
                continue
            name = layout.floor.at(site)
            if not name or len(pushed) == effort.PUSHED_CELLS or name in self.settled or layout.why_not_moved(name):
                return None
            cell, macro = layout.floor.placement(name), layout.macro(name)
            assert cell
            seat = sites.seat(cell.seat.row, last + 1 if way > 0 else last - cell.seat.sites, macro.width)
            pushed[name] = Placement(cell.master, sites.with_cell(seat, macro, cell.orient), cell.orient)
            site, last = site + way * seat.sites, last + way * seat.sites
        return pushed

    def _flips(self, row: int, first: int, pushed: Cells) -> Iterator[Cells]:
        sites, macro = self.layout.sites, self.macro
        seat, upright = sites.seat(row, first, macro.width), sites.row_orient[row]
        for orient in (upright, MIRRORED[upright]) if "Y" in macro.symmetry or not macro.symmetry else (upright,):
            yield {self.name: Placement(macro.name, sites.with_cell(seat, macro, orient), orient)} | pushed
