"""Which cell stands where, as cells come, go and move."""

from bisect import bisect_right
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import cache, cached_property

import numpy as np

from repeaterflow.editing.draft import Placement
from repeaterflow.placement.fillers import Fillers
from repeaterflow.placement.rows import MIRRORED, Spans, boxes_of, is_logic, placed_where
from repeaterflow.placement.zones import FIRST_LIVE

Cells = Mapping[str, Placement | None]  # None for one that goes


class Floor:
    def __init__(self, fillers: Fillers) -> None:
        self.fillers = fillers
        self.sites = fillers.sites
        self.instances = fillers.sites.design.instances
        self.changed: dict[str, list[Placement | None]] = {}  # each cell's places, of which the last counts
        self.original = cache(self._original)
        self._on_site: dict[int, str] = {}  # of the changed cells

    def placement(self, name: str) -> Placement | None:
        """None also for an old cell that does not stand squarely on the sites of one zone."""
        return self.changed[name][-1] if name in self.changed else self.original(name)

    def at(self, site: int) -> str:
        """The logic cell on a site that is not free, or ""."""
        if site in self._on_site:
            return self._on_site[site]
        cells, first, end = self._old_cells
        at = bisect_right(first, site) - 1
        if at < 0 or site >= end[at]:
            return ""
        name = self.instances.names[cells[at]]
        return "" if name in self.changed else name

    def push(self, cells: Cells) -> None:
        for name in cells:
            self._leave(name)
        for name, cell in cells.items():
            self.changed.setdefault(name, []).append(cell)
            self._enter(name)

    def pop(self, cells: Cells) -> None:
        for name in cells:
            self._leave(name)
        for name in cells:
            self.changed[name].pop()
            if not self.changed[name]:
                del self.changed[name]
            self._enter(name)

    @contextmanager
    def trial(self, cells: Cells) -> Iterator[None]:
        self.push(cells)
        try:
            yield
        finally:
            self.pop(cells)

    def admits(self, cells: Cells) -> bool:
        """Whether their seats are free once they have left the present ones, and all gaps could be filled."""
        with self.trial(dict.fromkeys(cells)), ExitStack() as taken:
            for cell in filter(None, cells.values()):
                if not (self.sites.is_free(cell.seat) and self.fillers.allows(cell.seat)):
                    return False
                self.sites.take(cell.seat)
                taken.callback(self.sites.release, cell.seat)
        return True

    def _leave(self, name: str) -> None:
        if not (cell := self.placement(name)):
            return
        if name in self.changed:
            self.sites.release(cell.seat)
            for site in cell.seat.span:
                del self._on_site[site]
        else:
            self.sites.vacate(cell.seat, self.instances.index[name])

    def _enter(self, name: str) -> None:
        if not (cell := self.placement(name)):
            return
        if name in self.changed:
            self.sites.take(cell.seat)
            self._on_site |= dict.fromkeys(cell.seat.span, name)
        else:
            self.sites.reoccupy(cell.seat, self.instances.index[name])

    def _original(self, name: str) -> Placement | None:
        cells = self.instances
        sites = self.sites
        if (index := cells.index.get(name)) is None:
            return None
        macro = cells.macro_of(name)
        x, y, orient = cells.x.item(index), cells.y.item(index), cells.orient.item(index)
        if orient not in MIRRORED or not sites.core.takes(macro) or not (first := sites.core.site_at(x, y)):
            return None
        row = int(sites.core.ends.searchsorted(first, "right"))
        seat = sites.seat(row, first, macro.width)
        zones = set(sites.zone[first : first + seat.sites].tolist())
        is_on_sites = seat.box[0] == x and sites.row_orient[row] in (orient, MIRRORED[orient])
        is_in_one_live_zone = len(zones) == 1 and min(zones) >= FIRST_LIVE
        if not is_on_sites or not is_in_one_live_zone or self._blocked.holds(np.array(seat.span)).any():
            return None
        return Placement(macro.name, sites.with_cell(seat, macro, orient), orient)

    @cached_property
    def _blocked(self) -> Spans:
        return self.sites.core.spans(np.array(self.sites.design.placement_blockages, np.int64).reshape(-1, 4))

    @cached_property
    def _old_cells(self) -> tuple[list[int], list[int], list[int]]:
        """The instances, and the sites from and up to, by rising site."""
        cells = placed_where(self.instances, [is_logic(macro) for macro in self.instances.masters])
        cell, first, end = self.sites.core.under(boxes_of(self.instances, cells))
        order = np.argsort(first)
        return cells[cell[order]].tolist(), first[order].tolist(), end[order].tolist()
