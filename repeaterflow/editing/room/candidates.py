"""The places that a cell could take near a spot: on free sites, or on those that its neighbours are pushed off."""

from collections.abc import Container, Iterator
from dataclasses import dataclass
from itertools import islice, product
from typing import NamedTuple

from repeaterflow import effort
from repeaterflow.editing.draft import Placement
from repeaterflow.editing.layout import Layout
from repeaterflow.model.technology import Macro
from repeaterflow.placement.rows import MIRRORED, Flags
from repeaterflow.placement.site_kernels import BLOCKED, REACH_ROWS

FREE_SEATS = 16  # offered, each apart from the others
PUSHES = 2  # offered at each spot other than the cell's own
SLACK_SITES = 2  # a wide pin may stay under its via when its cell moves this far
# Other spots to push cells at, as rows up and row heights to the right: those close by, and then all in reach.
NEAR_SPOTS = [(up, 0) for up in (1, -1, 2, -2)]
FAR_SPOTS = [spot for spot in product(range(-4, 5), range(-4, 5, 2)) if spot not in [(0, 0), *NEAR_SPOTS]]
LEFT, RIGHT = -1, 1

Cells = dict[str, Placement]  # a candidate: the cell itself, and then those that it displaces


class Spot(NamedTuple):
    row: int
    first: int  # site
    end: int


@dataclass(frozen=True)
class RoomRequest:
    """A cell that needs a place. While candidates are listed, it must be off the floor."""

    layout: Layout
    name: str
    macro: Macro
    span: tuple[int, int]  # the x from and to which it had best stand
    y: int  # of its lower edge
    zones: Flags
    pinned: Container[str] = ()  # cells that are not to be pushed

    def distance_rows(self, cell: Placement) -> float:
        x1, y, x2, _ = cell.seat.box
        left_shift = x1 - self.span[0]
        right_shift = x2 - self.span[1]
        # Where the two ends move opposite ways, the cell covers the span or lies within it.
        aside = min(abs(left_shift), abs(right_shift)) if left_shift * right_shift > 0 else 0
        return (aside + abs(y - self.y)) / self.layout.sites.row_height

    def is_tied(self, name: str) -> bool:
        """Whether a pin of a cell must stay under its wire."""
        layout = self.layout
        nets = (layout.net_of((name, pin.name)) for pin in layout.macro(name).pins.values() if not pin.is_supply)
        return any(net >= 0 and layout.permissions.why_not_rewired(net) for net in nets)

    def on_the_spot(self) -> Iterator[Cells]:
        """With one end where it is wanted, or between or just beside those two places."""
        if not (spot := self._spot()):
            return
        aligned = [spot.first, spot.end - self._sites]
        between = range(min(aligned) - SLACK_SITES, max(aligned) + SLACK_SITES + 1)
        for first in dict.fromkeys([*aligned, *between]):
            if self._is_in_zone(first) and self.layout.sites.state[first : first + self._sites].max() < BLOCKED:
                yield from self._flips(spot.row, first, {})

    def on_free_sites(self) -> Iterator[Cells]:
        sites = self.layout.sites
        offered: list[tuple[int, int]] = []
        near = sites.seats_near(sum(self.span) // 2, self.y + sites.row_height // 2, self.macro.width, self.zones)
        for row, first in islice(near, effort.SEATS):
            apart = len(offered) // 4
            if any(row == other_row and abs(first - other) <= apart for other_row, other in offered):
                continue
            flips = list(self._flips(row, first, {}))
            if self.distance_rows(flips[0][self.name]) > REACH_ROWS or len(offered) == FREE_SEATS:
                return
            offered.append((row, first))
            yield from flips

    def by_pushing(self, rows_up: int = 0, rows_aside: int = 0) -> Iterator[Cells]:
        """The row is parted at a cell's edge, and its cells slide to both sides. Fewest moved pins first."""
        if not (spot := self._spot(rows_up, rows_aside)):
            return
        layout = self.layout
        plans = []
        for pivot in self._pivots(spot):
            least = pivot - self._free_sites(pivot - 1, LEFT)
            most = pivot + self._free_sites(pivot, RIGHT) - self._sites
            for first in range(max(least, 1), most + 1):
                if pushed := self._parted(pivot, first):
                    pins = sum(len(layout.macro(name).pins) for name in pushed)
                    shift = sum(abs(cell.seat.box[0] - layout.position(name)[0]) for name, cell in pushed.items())
                    plans.append(((pins, shift, first), pushed))
        plans.sort(key=lambda plan: plan[0])
        if rows_up or rows_aside:
            plans = plans[:PUSHES]
        for (_, _, first), pushed in plans:
            yield from self._flips(spot.row, first, pushed)

    def by_pushing_at(self, spots: list[tuple[int, int]]) -> Iterator[Cells]:
        for spot in spots:
            yield from self.by_pushing(*spot)

    def by_evicting(self) -> Iterator[Cells]:
        """The small cells on the spot go to gaps nearby, which are too narrow for this one."""
        if not (spot := self._spot()):
            return
        layout = self.layout
        last = spot.end - self._sites
        for first in dict.fromkeys((spot.first, last, (spot.first + last) // 2)):
            if not self._is_in_zone(first):
                continue
            taken = (site for site in range(first, first + self._sites) if layout.sites.state[site] >= BLOCKED)
            names = list(dict.fromkeys(map(layout.floor.at, taken)))
            if not 0 < len(names) <= effort.EVICTED_CELLS or not all(map(self._may_evict, names)):
                continue
            cells = next(self._flips(spot.row, first, {}))
            for name in sorted(names, key=lambda name: -layout.macro(name).width):
                macro = layout.macro(name)
                x, y, _ = layout.position(name)
                request = RoomRequest(layout, name, macro, (x, x + macro.width), y, self.zones)
                with layout.floor.trial({**dict.fromkeys(names), **cells}):
                    cells = cells | next(request.on_free_sites(), {})
            if all(name in cells for name in names):
                yield from self._flips(spot.row, first, {name: cells[name] for name in names})

    @property
    def _sites(self) -> int:
        return self.macro.width // self.layout.sites.step

    def _spot(self, rows_up: int = 0, rows_aside: int = 0) -> Spot | None:
        """The sites of `span`, moved by that many row heights."""
        sites = self.layout.sites
        height = sites.row_height
        left, right = (x + rows_aside * height for x in self.span)
        nearest = int(sites.row_y.searchsorted(self.y + rows_up * height - height // 2))
        y = int(sites.row_y[min(nearest, len(sites.row_y) - 1)])
        if abs(y - self.y) > (abs(rows_up) + 1) * height or not (site := sites.core.site_at((left + right) // 2, y)):
            return None
        row = int(sites.core.ends.searchsorted(site, "right"))
        first = site + round((left - sites.seat(row, site, 0).box[0]) / sites.step)
        return Spot(row, first, first + (right - left) // sites.step)

    def _is_in_zone(self, first: int) -> bool:
        """Whether the cell, from that site on, would lie in a single one of its zones."""
        zones = self.layout.sites.zone[first : first + self._sites].tolist()
        return first > 0 and len(zones) == self._sites and len(set(zones)) == 1 and bool(self.zones[zones[0]])

    def _pivots(self, spot: Spot) -> list[int]:
        """The spot's middle, or the two ends of the cell that stands there."""
        middle = (spot.first + spot.end) // 2
        if self.layout.sites.state[middle] < BLOCKED:
            return [middle]
        other = self.layout.floor.placement(self.layout.floor.at(middle))
        return [other.seat.first, other.seat.first + other.seat.sites] if other else []

    def _free_sites(self, site: int, way: int) -> int:
        """How many pushing could gather from `site` on, up to the cell's width. In full rows that is mostly none."""
        sites = self.layout.sites
        floor = self.layout.floor
        free = 0
        cells = 0
        while free < self._sites and 0 < site < len(sites.state) and self.zones[sites.zone[site]]:
            if sites.state[site] < BLOCKED:
                free += 1
                site += way
            elif cells < effort.PUSHED_CELLS and (cell := floor.placement(floor.at(site))):
                cells += 1
                site += way * cell.seat.sites
            else:
                break
        return free

    def _parted(self, pivot: int, first: int) -> Cells | None:
        """The cells on both sides of `pivot` as they stand once this one starts at `first`; None if that cannot be."""
        if not self._is_in_zone(first):
            return None
        right = self._pushed(pivot, first + self._sites - 1, RIGHT)
        if right is None:
            return None
        left = self._pushed(pivot - 1, first, LEFT)
        if left is None or not self._may_push(left | right):
            return None
        return left | right

    def _pushed(self, site: int, last: int, way: int) -> Cells | None:
        """The cells from `site` on, each moved just beyond `last` or the one before it; None if that cannot be."""
        layout = self.layout
        sites = layout.sites
        zone = sites.zone[last]
        pushed: Cells = {}
        while (last - site) * way >= 0:
            if sites.zone[site] != zone:
                return None
            if sites.state[site] < BLOCKED:
                site += way
                continue
            name = layout.floor.at(site)
            if not (cell := layout.floor.placement(name)) or len(pushed) == effort.PUSHED_CELLS:
                return None
            macro = layout.design.tech.macros[cell.master]
            seat = sites.seat(cell.seat.row, last + 1 if way == RIGHT else last - cell.seat.sites, macro.width)
            pushed[name] = Placement(cell.master, sites.with_cell(seat, macro, cell.orient), cell.orient)
            site += way * seat.sites
            last += way * seat.sites
        return pushed

    def _may_push(self, cells: Cells) -> bool:
        layout = self.layout
        for name, cell in cells.items():
            is_far = abs(cell.seat.box[0] - layout.position(name)[0]) > SLACK_SITES * layout.sites.step
            if name in self.pinned or layout.why_not_moved(name) or (is_far and self.is_tied(name)):
                return False
        return True

    def _may_evict(self, name: str) -> bool:
        if not name or name in self.pinned or self.layout.why_not_moved(name):
            return False
        return self.layout.macro(name).width < self.macro.width and not self.is_tied(name)

    def _flips(self, row: int, first: int, displaced: Cells) -> Iterator[Cells]:
        sites = self.layout.sites
        macro = self.macro
        seat = sites.seat(row, first, macro.width)
        orients = [sites.row_orient[row]]
        if "Y" in macro.symmetry or not macro.symmetry:
            orients.append(MIRRORED[orients[0]])
        for orient in orients:
            yield {self.name: Placement(macro.name, sites.with_cell(seat, macro, orient), orient)} | displaced
