"""Sorts the sites into zones: those of one zone have the same supplies and the same region.

A site's zone does not depend on what stands on it, so it holds when cells come and go.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from repeaterflow.model.technology import Macro
from repeaterflow.placement import power_grid as g
from repeaterflow.placement.power_grid import NO_NET, PowerGrid
from repeaterflow.placement.rails import rail_pins, rails_of_rows
from repeaterflow.placement.regions import OUTSIDE, Regions
from repeaterflow.placement.rows import MIRRORED, ROW_FIRST, Flags, Longs, Rows, Spans, is_logic
from repeaterflow.placement.taps import needs_taps, tapped

# The zones where no cell may stand come first.
NO_ROW, NO_RAIL, NOT_FED, WRONG_WAY, BORDER, NO_TAP, FIRST_LIVE = range(7)
FAULTS = {
    NO_RAIL: "have no supply rails",
    NOT_FED: "have rails that are not joined to their supply's grid",
    WRONG_WAY: "have power and ground rails the wrong way up for their orientation",
    NO_TAP: "are out of reach of a well tap",
    BORDER: "lie on the border between two supplies or regions",
}


class Zone(NamedTuple):
    nets: tuple[str, ...] = ()  # by rail; none where the DEF has no power grid
    region: int = OUTSIDE  # into Regions.names
    is_island: bool = False


class _RailMetal(NamedTuple):
    """Of one net along one of the rows' rails."""

    net: int
    under: Spans
    fed: Spans
    near: Spans  # within the layer's spacing


class Zones:
    def __init__(self, rows: Rows) -> None:
        self.rows, self.rails, self.regions = rows, rails_of_rows(rows), Regions(rows)
        self.grid = PowerGrid(rows, self.rails)
        self._metal = [self._metal_along(at) for at in range(len(self.rails))]
        has_logic = any(is_logic(macro) and rows.takes(macro) for macro in rows.design.instances.masters)
        has_rails = any(len(metal.under.low) for each in self._metal for metal in each)
        # Some DEFs leave the power grid out. The logic in their rows shows that the rows will get one.
        self.is_blind = not self.rails or (has_logic and not has_rails and not self.grid.has_wiring("POWER"))
        self.zones = [Zone()] * FIRST_LIVE
        zone, lengths = self._sort_sites()
        self.of_site, self._site_counts = np.repeat(zone, lengths), np.bincount(zone, lengths, len(self.zones))
        self.live = np.arange(len(self.zones)) >= FIRST_LIVE

    @property
    def main_fault(self) -> str:
        return FAULTS[max(FAULTS, key=self._site_counts.__getitem__)]

    def is_all(self, zones: Flags) -> bool:
        """Whether every site is in one of them."""
        return not self._site_counts[NO_RAIL:][~zones[NO_RAIL:]].any()

    def rail_pins(self, macro: Macro) -> dict[str, int] | None:
        """None for a cell that the rails alone cannot supply."""
        return rail_pins(macro, self.rails) if self.rails else {}

    def nets_under(self, x: int, y: int, orient: int) -> tuple[str, ...]:
        """By rail, for a cell at `y` that covers `x`; none unless it stands on a live site, and the right way up."""
        site = self.rows.site_at(x, y)
        row = self.rows.ends.searchsorted(site, "right")
        is_upright = site and self.rows.orient[row] in (orient, MIRRORED.get(orient))
        return self.zones[self.of_site[site]].nets if is_upright else ()

    def _metal_along(self, at: int) -> list[_RailMetal]:
        rail, shapes, found = self.rails[at], self.grid.shapes, []
        spacing = max(self.rows.design.tech.layers[rail.layer].spacing, 1)
        on_layer = np.flatnonzero((shapes[:, g.LAYER] == rail.layer) & (shapes[:, g.NET] != NO_NET))
        for net in np.unique(shapes[on_layer, g.NET]).tolist():
            of_net = on_layer[shapes[on_layer, g.NET] == net]
            boxes = shapes[of_net, g.X1 : g.NET].astype(np.int64)
            kinds = boxes, boxes[self.grid.fed[of_net]], boxes + np.array([-spacing, 0, spacing, 0])
            found.append(_RailMetal(net, *(self.rows.spans(each, rail.band) for each in kinds)))
        return found

    def _supplies_at(self, sites: Longs) -> Longs:
        """For each site: its fault or FIRST_LIVE, then the net on each rail."""
        fault, columns = np.full(len(sites), FIRST_LIVE), []
        for rail, each in () if self.is_blind else zip(self.rails, self._metal):
            net, near, verdict = np.full(len(sites), NO_NET), np.zeros(len(sites), int), np.full(len(sites), NO_RAIL)
            for metal in each:
                under = metal.under.holds(sites)
                net[under], verdict[under] = metal.net, NOT_FED
                is_right = self.grid.uses[self.grid.names[metal.net]] in ("", rail.use)
                verdict[metal.fed.holds(sites)] = FIRST_LIVE if is_right else WRONG_WAY
                near += metal.near.holds(sites)
            fault = np.minimum(fault, np.where(near > 1, np.minimum(verdict, BORDER), verdict))
            columns.append(net)
        fault[~Spans(self.rows.table[:, ROW_FIRST], self.rows.ends).holds(sites)] = NO_ROW
        return np.stack([fault, *columns], axis=1)

    def _sort_sites(self) -> tuple[NDArray[np.uint16], Longs]:
        """The zone and the length of each run of like sites. Only the first site of a run is looked at."""
        rows = self.rows
        spans = [Spans(rows.table[:, ROW_FIRST], rows.ends), *(s for each in self._metal for m in each for s in m[1:])]
        starts = _ends(spans)
        taps = []
        if needs_taps(rows):
            facts = self._supplies_at(starts)
            first = np.flatnonzero(np.append(True, (facts[1:] != facts[:-1]).any(axis=1)))
            live = facts[first, 0] == FIRST_LIVE
            taps = tapped(rows, starts[first][live], np.append(starts[first[1:]], rows.size)[live])
        design = rows.design
        bays, beside = (
            rows.spans(np.array(boxes, np.int64).reshape(-1, 4)) for boxes in (design.island_bays, design.island_rails)
        )
        starts = _ends([*spans, *taps, *self.regions.spans, bays, beside])
        facts, (region, on_border) = self._supplies_at(starts), self.regions.at(starts)
        fault = facts[:, 0]
        fault[on_border & (fault == FIRST_LIVE)] = BORDER
        # An island has taps of its own. Its rails run on to the straps, and serve no sites on the way.
        in_bay = bays.holds(starts)
        for is_served in (~beside.holds(starts), *(served.holds(starts) for served in taps)):
            fault[~is_served & ~in_bay & (fault == FIRST_LIVE)] = NO_TAP
        zone, live = fault.astype(np.uint16), fault == FIRST_LIVE
        kinds, kind = np.unique(np.column_stack([in_bay, region, facts[:, 1:]])[live], axis=0, return_inverse=True)
        zone[live] = FIRST_LIVE + kind.reshape(-1)
        for is_island, region, *nets in kinds.tolist():
            self.zones.append(Zone(tuple(self.grid.names[net] for net in nets), region, bool(is_island)))
        return zone, np.diff(starts, append=rows.size)


def _ends(spans: list[Spans]) -> Longs:
    return np.unique(np.concatenate([np.zeros(1, np.int64), *(end for s in spans for end in (s.low, s.high))]))
