"""The places that a cell could take near a spot: on free sites, or on those that its neighbours are pushed off."""

from collections.abc import Container, Iterator
from dataclasses import dataclass
from itertools import islice, product

from repeaterflow import effort
from repeaterflow.editing.edit import Placement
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
        """With one end where it is wanted, or between or just beside those two places."""
        sites, count = self.layout.sites, self._count
        if spot := self._spot():
            row, low, high = spot
            least, most = sorted((low, high - count))
            for first in dict.fromkeys([low, high - count, *range(least - SLACK_SITES, most + SLACK_SITES + 1)]):
                if self._is_open(first, first + count) and sites.state[first : first + count].max() < BLOCKED:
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

    def by_pushing(self, rows_up: int = 0, rows_aside: int = 0) -> Iterator[Cells]:
        if not (spot := self._spot(rows_up, rows_aside)):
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
                if left is not None and right is not None and (pushed := left | right) and self._may_push(pushed):
                    pins = sum(len(self.layout.macro(name).pins) for name in pushed)
                    shift = sum(abs(cell.seat.box[0] - self.layout.position(name)[0]) for name, cell in pushed.items())
                    plans.append(((pins, shift, first), pushed))
        for (_, _, first), pushed in sorted(plans, key=lambda plan: plan[0])[
            : PUSHES if rows_up or rows_aside else None
        ]:
            yield from self._flips(row, first, pushed)

    def by_pushing_at(self, spots: list[tuple[int, int]]) -> Iterator[Cells]:
        for spot in spots:
            yield from self.by_pushing(*spot)

    def by_evicting(self) -> Iterator[Cells]:
        """The small cells on the spot go to gaps nearby, which are too narrow for this one."""
        if not (spot := self._spot()):
            return
        (row, low, high), count, layout = spot, self._count, self.layout
        for first in dict.fromkeys((low, high - count, (low + high - count) // 2)):
            if not self._is_open(first, first + count):
                continue
            taken = (site for site in range(first, first + count) if layout.sites.state[site] >= BLOCKED)
            names = list(dict.fromkeys(map(layout.floor.at, taken)))
            if not 0 < len(names) <= effort.EVICTED_CELLS or not all(map(self._may_go, names)):
                continue
            cells = next(self._flips(row, first, {}))
            for name in sorted(names, key=lambda name: -layout.macro(name).width):
                macro, (x, y, _) = layout.macro(name), layout.position(name)
                other = Seeker(layout, name, macro, (x, x + macro.width), y, self.zones)
                with layout.floor.trial({**dict.fromkeys(names), **cells}):
                    cells = cells | next(other.on_free_sites(), {})
            if len(cells) > len(names):
                yield from self._flips(row, first, {name: cells[name] for name in names})

    def _may_go(self, name: str) -> bool:
        is_movable = name and name not in self.settled and not self.layout.why_not_moved(name)
        return bool(is_movable) and self.layout.macro(name).width < self.macro.width and not self.is_tied(name)

    def is_tied(self, name: str) -> bool:
        """Whether a pin of a cell must stay under its wire."""
        layout, pins = self.layout, self.layout.macro(name).pins.values()
        nets = (layout.net_of((name, pin.name)) for pin in pins if not pin.is_supply)
        return any(net >= 0 and layout.permissions.why_not_rewired(net) for net in nets)

    @property
    def _count(self) -> int:
        return self.macro.width // self.layout.sites.step

    def _spot(self, rows_up: int = 0, rows_aside: int = 0) -> tuple[int, int, int] | None:
        """The row, and the sites of `span` from and up to."""
        sites = self.layout.sites
        left, right = (x + rows_aside * sites.row_height for x in self.span)
        nearest = int(sites.row_y.searchsorted(self.y + rows_up * sites.row_height - sites.row_height // 2))
        y, middle = int(sites.row_y[min(nearest, len(sites.row_y) - 1)]), (left + right) // 2
        if abs(y - self.y) > (abs(rows_up) + 1) * sites.row_height or not (site := sites.core.site_at(middle, y)):
            return None
        row = int(sites.core.ends.searchsorted(site, "right"))
        low = site + round((left - sites.seat(row, site, 0).box[0]) / sites.step)
        return row, low, low + (right - left) // sites.step

    def _is_open(self, first: int, end: int) -> bool:
        zones = self.layout.sites.zone[first:end].tolist()
        return first > 0 and len(zones) == end - first and len(set(zones)) == 1 and bool(self.zones[zones[0]])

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
            if not (cell := layout.floor.placement(name)) or len(pushed) == effort.PUSHED_CELLS:
                return None
            macro = layout.design.tech.macros[cell.master]
            seat = sites.seat(cell.seat.row, last + 1 if way > 0 else last - cell.seat.sites, macro.width)
            pushed[name] = Placement(cell.master, sites.with_cell(seat, macro, cell.orient), cell.orient)
            site, last = site + way * seat.sites, last + way * seat.sites
        return pushed

    def _may_push(self, cells: Cells) -> bool:
        layout = self.layout
        for name, cell in cells.items():
            is_far = abs(cell.seat.box[0] - layout.position(name)[0]) > SLACK_SITES * layout.sites.step
            if name in self.settled or layout.why_not_moved(name) or (is_far and self.is_tied(name)):
                return False
        return True

    def _flips(self, row: int, first: int, pushed: Cells) -> Iterator[Cells]:
        sites, macro = self.layout.sites, self.macro
        seat, upright = sites.seat(row, first, macro.width), sites.row_orient[row]
        for orient in (upright, MIRRORED[upright]) if "Y" in macro.symmetry or not macro.symmetry else (upright,):
            yield {self.name: Placement(macro.name, sites.with_cell(seat, macro, orient), orient)} | pushed
