"""Takes out the fillers under new and moved cells, and fills the gaps that remain."""

from collections.abc import Callable, Container, Iterable, Sequence
from functools import cached_property

import numpy as np

from repeaterflow.drc.shapes import is_rail
from repeaterflow.model.change import NewCell
from repeaterflow.model.technology import Macro
from repeaterflow.placement.edges import cell_in_row
from repeaterflow.placement.site_kernels import FILLED
from repeaterflow.placement.sites import Seat, Sites

IsClear = Callable[[Macro, int, int, int], bool]  # whether a cell at x, y and orient clears the wiring


def has_inner_metal(macro: Macro) -> bool:
    """True of decaps; a plain filler has nothing but its rails."""
    shapes = macro.obstructions + [shape for pin in macro.pins.values() for shape in pin.shapes]
    return not all(is_rail(shape[2], shape[4], macro.height) for shape in shapes)


def _widest_first(macros: Iterable[Macro]) -> list[Macro]:
    return sorted(macros, key=lambda macro: (-macro.width, macro.name))


class Fillers:
    def __init__(self, sites: Sites, barred: Container[str] = ()) -> None:
        """The `barred` cells are not added, unless the library has no other plain filler."""
        self.sites = sites
        self._barred = barred
        self._fillable = [True]

    @cached_property
    def kinds(self) -> list[Macro]:
        """The design's own fillers and then the library's plain ones, each widest first."""
        sites = self.sites
        instances = sites.design.instances
        masters = (instances.masters[i] for i in np.unique(instances.master[sites.filler_instance]).tolist())
        used = _widest_first(filter(sites.core.takes, masters))
        allowed = [macro for macro in used if macro.name not in self._barred]
        if any(m.width == sites.step and not has_inner_metal(m) and not any(m.edge_types) for m in allowed):
            return allowed
        names = {macro.name for macro in used}
        unused = (macro for macro in sites.design.tech.macros.values() if macro.is_filler and macro.name not in names)
        kinds = used + _widest_first(macro for macro in unused if sites.suits(macro) and not has_inner_metal(macro))
        allowed = [macro for macro in kinds if macro.name not in self._barred]
        if not all(map(has_inner_metal, allowed)):
            return allowed
        # A decap cannot stand under a wire, so some plain filler is needed.
        plain = [macro for macro in kinds if not has_inner_metal(macro)]
        return allowed + plain or kinds

    @cached_property
    def sure_kinds(self) -> list[Macro]:
        """Those that may abut any cell, whatever its edge types. Only they are counted on to fill a gap."""
        cells = self.kinds + self.sites.design.instances.masters
        return [macro for macro in self.kinds if self.sites.edges.is_harmless(macro, cells)]

    def can_fill(self, count: int) -> bool:
        while len(self._fillable) <= count:
            total = len(self._fillable)
            widths = (macro.width // self.sites.step for macro in self.sure_kinds)
            self._fillable.append(any(width <= total and self._fillable[total - width] for width in widths))
        return self._fillable[count]

    def allows(self, seat: Seat) -> bool:
        """Whether what is left on both sides of the seat can be filled, now and after any other seat is given up."""
        state = self.sites.state
        covered = state[seat.first : seat.first + seat.sites] == FILLED
        if self.can_fill(1) or not covered.any():
            return True
        low, high = seat.first, seat.first + seat.sites
        while self._is_filled(low - 1, seat.first):
            low -= 1
        while self._is_filled(high, seat.first):
            high += 1
        gaps = (seat.first - low, seat.sites, high - seat.first - seat.sites)
        return bool(covered.all()) and all(map(self.can_fill, gaps))

    def refill(
        self, seats: Iterable[Seat], new_name: Callable[[], str], is_clear: IsClear, vacated: Sequence[Seat] = ()
    ) -> tuple[list[int], list[NewCell]]:
        """The fillers that give way to `seats`, and those for what is left of their places and of the `vacated`."""
        sites = self.sites
        removed: set[int] = set()
        for seat in seats:
            low = int(np.searchsorted(sites.filler_end, seat.first, "right"))
            removed.update(range(low, int(np.searchsorted(sites.filler_first, seat.first + seat.sites))))
        while more := {
            f for gap in self._gaps(removed, vacated) if not self.can_fill(gap[1] - gap[0]) for f in self._beside(*gap)
        }:
            removed |= more
        gone, added = set(sites.filler_instance[sorted(removed)].tolist()), []
        for first, end in self._gaps(removed, vacated):
            row = int(np.searchsorted(sites.rows[:, 3], first, "right")) - 1
            orient = sites.row_orient[row]
            while fitting := [m for m in self.kinds if self._leaves_fillable(m, end - first)]:
                x, y, _, _ = sites.seat(row, first, 0).box
                fitting = [m for m in fitting if sites.edges.allows(cell_in_row(m, x, y, orient), gone)] or fitting
                clear = (m for m in fitting if not has_inner_metal(m) or is_clear(m, x, y, orient))
                macro = next(clear, fitting[-1])
                added.append(NewCell(new_name(), macro.name, x, y, orient, sites.neighbour(x, y)))
                sites.edges.add(cell_in_row(macro, x, y, orient))
                first += macro.width // sites.step
        for cell in added:
            sites.edges.remove(cell_in_row(sites.design.tech.macros[cell.master], cell.x, cell.y, cell.orient))
        return sorted(gone), added

    def _is_filled(self, site: int, beside: int) -> bool:
        """By a filler of the same zone, as no filler may span two."""
        return bool(self.sites.state[site] == FILLED and self.sites.zone[site] == self.sites.zone[beside])

    def _leaves_fillable(self, macro: Macro, count: int) -> bool:
        rest = count - macro.width // self.sites.step
        return rest >= 0 and self.can_fill(rest)

    def _gaps(self, removed: set[int], vacated: Sequence[Seat]) -> list[tuple[int, int]]:
        """The runs of sites that the removed fillers and cells leave open."""
        sites = self.sites
        gaps: list[tuple[int, int]] = []
        spans = [(int(sites.filler_first[filler]), int(sites.filler_end[filler])) for filler in removed]
        for first, end in sorted(spans + [(seat.first, seat.first + seat.sites) for seat in vacated]):
            for site, state in enumerate(sites.state[first:end].tolist(), first):
                if state == FILLED:
                    goes_on = gaps and gaps[-1][1] == site and self._is_filled(site, site - 1)
                    gaps.append((gaps.pop()[0] if goes_on else site, site + 1))
        return gaps

    def _beside(self, first: int, end: int) -> list[int]:
        """The fillers that border on a gap."""
        sites = self.sites
        return [
            int(np.searchsorted(sites.filler_first, site, "right")) - 1
            for site in (first - 1, end)
            if self._is_filled(site, first)
        ]
