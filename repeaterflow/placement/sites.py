"""The placement sites: which are free, how far away they are, and which cells may stand on them."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from repeaterflow.model.design import Design, Floats, Ints
from repeaterflow.model.technology import Macro, Rect
from repeaterflow.placement.edges import CellInRow, Edges, cell_in_row
from repeaterflow.placement.rows import MIRRORED, ROW_FIRST, Flags, Longs, Rows, boxes_of, is_logic, placed_where
from repeaterflow.placement.site_kernels import (
    BLOCKED,
    EMPTY,
    FILLED,
    REACH_ROWS,
    TAKEN,
    SeatQuery,
    SiteMap,
    distances,
    occupy,
    seats_near,
)
from repeaterflow.placement.zones import FAULTS, FIRST_LIVE, Zone, Zones

SCARCE_REACH_ROWS = 18  # the same where the whole design has only a few seats for the cell
SEARCH_ROWS = (3, 10, 20)  # it may end up further away, when its neighbours on the net have taken the nearer seats
FEW_SEATS = 8  # the last ring is searched only if the others have no more


class Seat(NamedTuple):
    row: int
    first: int  # into Sites.state
    sites: int
    box: Rect
    cell: CellInRow | None = None  # what stands on it, where cells keep gaps by their edge types

    @property
    def span(self) -> range:
        return range(self.first, self.first + self.sites)


class Sites:
    """The sites of all rows in one array, row after row, each row followed by a blocked one.

    Where a method takes `zones`, that says by zone which may be used; by default, all in which a cell can work.
    """

    def __init__(self, design: Design) -> None:
        self.design, self.core = design, Rows(design)
        self.rows, self.row_y, self.row_orient = self.core.table, self.core.y, self.core.orient
        self.step, self.row_height = self.core.step, self.core.height
        self.zones, self.edges = Zones(self.core), Edges(self.core)
        self.zone = self.zones.of_site
        self.state = np.where(self.zone < FIRST_LIVE, np.uint8(BLOCKED), np.uint8(EMPTY))
        self._occupy()
        self.initial = self.state.copy()
        # By cell width, where it is known: its few usable seats, each as first site, count and box.
        self.open_seats: dict[int, Longs] = {}

    def distances(self, x: Ints, y: Ints, widths: Ints, zones: Flags | None = None) -> Floats:
        """From each point to the box of the nearest free place for a cell of each width; inf where none is near."""
        zones, points = self.zones.live if zones is None else zones, self._points(x, y)
        found = self._distances(self.state, points, -(-np.asarray(widths, np.int64) // self.step), zones)
        for k, width in enumerate(widths.tolist() if self.open_seats else ()):
            if (seats := self.open_seats.get(width)) is not None:
                found[:, k] = self._distances_to(seats[zones[self.zone[seats[:, 0]]]], points)
        return found

    def distances_to_rows(self, x: Ints, y: Ints, zones: Flags | None = None) -> Floats:
        """As `distances`, were all sites free."""
        zones = self.zones.live if zones is None else zones
        return self._distances(self._all_empty, self._points(x, y), np.ones(1, np.int64), zones)[:, 0]

    def zones_lacking(self, x: Ints, y: Ints, zones: Flags) -> str:
        """If rows are near the points but none of `zones` is, even with all sites free: what is wrong with those rows.

        "" if nothing is.
        """

        def reaching(some: Flags) -> int:
            return int(np.isfinite(self.distances_to_rows(x, y, some)).sum())

        if reaching(zones):
            return ""
        counts = {fault: reaching(np.arange(len(zones)) == zone) for zone, fault in FAULTS.items()}
        counts["are of another power domain or region"] = reaching(self.zones.live)
        return max(counts, key=counts.__getitem__) if any(counts.values()) else ""

    @cached_property
    def _all_empty(self) -> NDArray[np.uint8]:
        return np.zeros(len(self.state), np.uint8)

    def _map(self, state: NDArray[np.uint8]) -> SiteMap:
        return SiteMap(state, self.zone, self.rows, self.step, self.row_height)

    def _points(self, x: Ints, y: Ints) -> Longs:
        first_row = np.searchsorted(self.row_y, np.asarray(y, np.int64) - (REACH_ROWS + 1) * self.row_height)
        return np.stack([x, y, first_row], axis=1).astype(np.int64)

    def _distances(self, state: NDArray[np.uint8], points: Longs, counts: Longs, zones: Flags) -> Floats:
        found = np.full((len(points), len(counts)), np.inf)
        distances(self._map(state), zones, points, counts, found)
        return found

    def _distances_to(self, seats: Longs, points: Longs) -> Floats:
        covered = self.state[seats[:, :1] + np.arange(seats[0, 1] if len(seats) else 0)]
        x1, y1, x2, y2 = seats[(covered < BLOCKED).all(axis=1), 2:].T
        x, y = points[:, :1], points[:, 1:2]
        each = np.maximum(np.maximum(x1 - x, x - x2), 0) + np.maximum(np.maximum(y1 - y, y - y2), 0)
        nearest = each.min(axis=1, initial=1 << 62)
        return np.where(nearest <= SCARCE_REACH_ROWS * self.row_height, nearest, np.inf)

    def few_seats(self, width: int, limit: int) -> list[Seat] | None:
        """All the places for a cell of `width` that are free now, or None if there are more than `limit`."""
        starts, ends = self._free_runs()
        choices = ends - starts - width // self.step + 1
        if choices[choices > 0].sum() > limit:
            return None
        firsts = [f for i in np.flatnonzero(choices > 0) for f in range(starts[i], starts[i] + choices[i])]
        rows = self.rows[:, ROW_FIRST].searchsorted(firsts, "right") - 1
        return [self.seat(row, first, width) for row, first in zip(rows.tolist(), firsts)]

    def free_area(self, width: int) -> int:
        """Of the free runs of sites that are at least `width` wide."""
        starts, ends = self._free_runs()
        runs = ends - starts
        return int(runs[runs * self.step >= width].sum()) * self.step * self.row_height

    def _free_runs(self) -> tuple[Longs, Longs]:
        """Each lies in one zone."""
        free = self.zone * (self.state < BLOCKED)
        changes = np.flatnonzero(free[1:] != free[:-1]) + 1
        is_free = free[changes[:-1]] > 0
        return changes[:-1][is_free], changes[1:][is_free]

    def seats_near(self, x: int, y: int, width: int, zones: Flags | None = None) -> Iterator[tuple[int, int]]:
        """The row and first site of each free place for a cell of `width`, nearest first."""
        count, given, zones = -(-width // self.step), 0, self.zones.live if zones is None else zones
        for rows in SEARCH_ROWS:
            if rows == SEARCH_ROWS[-1] and given > FEW_SEATS:
                return
            reach = rows * self.row_height
            found = np.empty(((2 * rows + 3) * (2 * reach // self.step + count + 4), 3), np.int64)
            first_row = int(self.row_y.searchsorted(y - reach - self.row_height))
            query = SeatQuery(int(x), int(y), reach, first_row, int(count))
            total = seats_near(self._map(self.state), zones, query, found)
            order = found[:total, 2].argsort(kind="stable")[given:]
            yield from zip(found[order, 0].tolist(), found[order, 1].tolist())
            given = total

    def seat(self, row: int, first: int, width: int) -> Seat:
        row_x, y, _, row_first = self.rows[row].tolist()
        x = row_x + (first - row_first) * self.step
        return Seat(row, first, -(-width // self.step), (x, y, x + width, y + self.row_height))

    def orients(self, seat: Seat, macro: Macro) -> tuple[int, ...]:
        """Those in which the cell may stand there; none if its edges would be too near another cell's."""
        orient = self.row_orient[seat.row]
        orients = (orient, MIRRORED[orient]) if "Y" in macro.symmetry or not macro.symmetry else (orient,)
        return tuple(each for each in orients if self._keeps_gaps(self.with_cell(seat, macro, each)))

    def with_cell(self, seat: Seat, macro: Macro, orient: int) -> Seat:
        return seat._replace(cell=cell_in_row(macro, *seat.box[:2], orient)) if self.edges.reach else seat

    def _keeps_gaps(self, seat: Seat) -> bool:
        return seat.cell is None or self.edges.allows(seat.cell, self.fillers_under(seat))

    def is_free(self, seat: Seat) -> bool:
        return bool(self.state[seat.first : seat.first + seat.sites].max() < BLOCKED) and self._keeps_gaps(seat)

    def take(self, seat: Seat) -> None:
        self.state[seat.first : seat.first + seat.sites] = TAKEN
        if seat.cell:
            self.edges.add(seat.cell)

    def release(self, seat: Seat) -> None:
        self.state[seat.first : seat.first + seat.sites] = self.initial[seat.first : seat.first + seat.sites]
        if seat.cell:
            self.edges.remove(seat.cell)

    def vacate(self, seat: Seat, instance: int) -> None:
        """An old cell leaves. Its sites count as a filler's, where the design has fillers."""
        span = slice(seat.first, seat.first + seat.sites)
        self.state[span] = self.initial[span] = FILLED if len(self.filler_instance) else EMPTY
        self.edges.vacated.add(instance)

    def reoccupy(self, seat: Seat, instance: int) -> None:
        span = slice(seat.first, seat.first + seat.sites)
        self.state[span] = self.initial[span] = BLOCKED
        self.edges.vacated.discard(instance)

    def fillers_under(self, seat: Seat) -> list[int]:
        low = bisect_right(self.filler_end.data, seat.first)
        return list(self.filler_instance.data[low : bisect_left(self.filler_first.data, seat.first + seat.sites)])

    def suits(self, macro: Macro) -> bool:
        """Whether the cell fits the rows and their rails, and has implants and supply pins like the rows' cells."""
        if macro.off_limits or not self.core.takes(macro) or self.zones.rail_pins(macro) is None:
            return False
        if not self._row_masters:
            return True
        supplies = _supplies(macro)
        return any(macro.implants == m.implants for m in self._row_masters) and any(
            supplies == _supplies(m) for m in self._row_masters
        )

    def zone_at(self, x: int, y: int) -> Zone:
        return self.zones.zones[self.zone[self.core.site_at(x, y)]]

    def neighbour(self, x: int, y: int) -> str:
        """The ordinary logic cell of the same zone that is nearest in the row, or else in the nearest row with one."""
        cells, zones, ys, xs = self._logic_cells
        zone = self.zone.item(self.core.site_at(x, y))
        first, end = bisect_left(zones, zone), bisect_right(zones, zone)
        if first == end:
            return ""
        above = bisect_left(ys, y, first, end)
        row_y = min(ys[max(above - 1, first) : min(above + 1, end)], key=lambda value: abs(value - y))
        low, high = bisect_left(ys, row_y, first, end), bisect_right(ys, row_y, first, end)
        right = bisect_left(xs, x, low, high)
        nearest = min(range(max(right - 1, low), min(right + 1, high)), key=lambda i: abs(xs[i] - x))
        return self.design.instances.names[cells[nearest]]

    @cached_property
    def _row_masters(self) -> list[Macro]:
        fitting = [m for m in self.design.instances.masters if m.height == self.row_height]
        return [m for m in fitting if not m.is_physical_only] or fitting

    def _is_ordinary(self, macro: Macro) -> bool:
        return macro.height == self.row_height and self.zones.rail_pins(macro) is not None

    @cached_property
    def _logic_cells(self) -> list[memoryview]:
        """Their instances, zones, y and x. Single numbers come much quicker from a buffer than from an array."""
        instances = self.design.instances
        cells = placed_where(instances, [is_logic(m) and self._is_ordinary(m) for m in instances.masters])
        cell, first, _ = self.core.under(boxes_of(instances, cells))
        order = np.lexsort((first, self.zone[first]))
        cells, first = cells[cell[order]], first[order]
        return [
            each.astype(np.int64).data for each in (cells, self.zone[first], instances.y[cells], instances.x[cells])
        ]

    def _occupy(self) -> None:
        """Blocks the sites under cells and blockages, and notes the fillers that may give way."""
        instances = self.design.instances
        # A COVER macro has metal and no devices.
        placed = placed_where(instances, [not m.kind.startswith("COVER") for m in instances.masters])
        boxes = boxes_of(instances, placed)
        gives_way = np.array([m.is_filler and self._is_ordinary(m) for m in instances.masters], bool)
        # Fixed fillers stay: flows use fixed decaps as end caps.
        is_filler = gives_way[instances.master[placed]] & ~instances.fixed[placed]
        widths = (boxes[:, 2] - boxes[:, 0])[is_filler]
        blockages = np.array(self.design.placement_blockages, np.int64).reshape(-1, 4)
        boxes = np.vstack([blockages, boxes[~is_filler], boxes[is_filler]])
        first_row = np.searchsorted(self.row_y, boxes[:, 1] - self.row_height, "right").astype(np.int64)
        firsts = np.full(len(widths), -1, np.int64)
        occupy(self._map(self.state), boxes, first_row, firsts)
        order = np.argsort(firsts, kind="stable")[np.count_nonzero(firsts < 0) :]
        self.filler_instance = placed[is_filler][order]
        self.filler_first = firsts[order]
        self.filler_end = self.filler_first + widths[order] // self.step


def _supplies(macro: Macro) -> set[str]:
    return {pin.name for pin in macro.pins.values() if pin.is_supply}
