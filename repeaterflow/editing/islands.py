"""Builds the islands that got cells: each from its first cell to its last, closed at both ends, filled and fed."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import count, pairwise

import numpy as np

from repeaterflow.editing.layout import Layout
from repeaterflow.model.change import Changes, NewCell
from repeaterflow.model.design import WIRE, WIRING_COLUMNS, Ints
from repeaterflow.model.island import Feed, Island, IslandPlan, Kit
from repeaterflow.model.route import WiringRow
from repeaterflow.model.technology import Macro, Rect, Technology
from repeaterflow.placement.rows import MIRRORED
from repeaterflow.placement.taps import is_tap

Span = tuple[int, int]  # from and to which x


@dataclass(frozen=True)
class BuiltIsland:
    island: Island
    box: Rect  # of all its cells, with the ends
    taken: tuple[Span, ...]  # by the cells that it is there for

    @property
    def supplies(self) -> list[str]:
        return [feed.net for feed in self.island.feeds]

    @property
    def longest_feed(self) -> int:
        """The most wire between a strap's vias and a cell, in database units."""
        return max(feed.way_to(x) for feed in self.island.feeds for x in (self.taken[0][0], self.taken[-1][1]))


def built_islands(layout: Layout) -> list[BuiltIsland]:
    """As the journal has them now."""
    if not layout.islands.islands:
        return []
    cells = map(layout.placement, layout.floor.changed)
    return _built(layout.islands, (cell.seat.box for cell in cells if cell))


def with_islands(layout: Layout, changes: Changes) -> Changes:
    """With all that its cells need of the islands that they stand on."""
    plan = layout.islands
    macros = layout.design.tech.macros
    if not plan.islands or plan.kit is None:
        return changes
    cells = [*changes.repeaters, *changes.replaced, *changes.diodes, *changes.added_fillers]
    built = _built(plan, ((c.x, c.y, c.x + macros[c.master].width, c.y) for c in cells))
    added = []
    rows = []
    for number, each in enumerate(built, 1):
        x1, y, x2, _ = each.box
        row = each.island.row
        counter = count(1)
        # Its ends may lie outside the bays, where the sites have no zone.
        zone = layout.sites.zone_at(each.taken[0][0], y)
        for macro, x, orient in _island_cells(plan.kit, each):
            kind = "tap" if is_tap(macro) else "fill" if macro.is_filler else "endcap"
            supplies = layout.domains.connections(macro, zone, "")
            name = layout.names.fresh(kind, number, next(counter))
            added.append(NewCell(name, macro.name, x, y, orient, supplies=supplies))
        if each.island.is_new_row:
            rows.append(replace(row, x=x1, count=(x2 - x1) // row.step))
    wiring = supply_wiring(layout.design.tech, [(feed, each.box[::2]) for each in built for feed in each.island.feeds])
    return replace(changes, added_fillers=changes.added_fillers + added, rows=rows, supply_wiring=wiring)


def supply_wiring(tech: Technology, feeds: list[tuple[Feed, Span]]) -> dict[str, Ints]:
    """By net, for feeds with the span that each serves. Islands in line share their rails and their via stacks."""
    above: dict[str, set[WiringRow]] = {}
    lines: dict[tuple[str, int, int, int], list[Span]] = {}
    for feed, (x1, x2) in feeds:
        if not feed.wiring:
            continue
        above.setdefault(feed.net, set()).update(feed.wiring)
        span = min(x1, feed.landing[0]), max(x2, feed.landing[1])
        lines.setdefault((feed.net, feed.layer, feed.y, feed.width), []).append(span)
    rails: dict[str, list[WiringRow]] = {net: [] for net in above}
    for (net, layer, y, width), spans in sorted(lines.items()):
        gap = tech.layers[layer].width + 2 * tech.layers[layer].spacing  # too narrow for any wire, so it is closed
        rails[net] += [(0, WIRE, layer, x1, y, x2, y, width, 0, 0, -1, 0) for x1, x2 in _joined(spans, gap)]
    return {
        net: np.array(rails[net] + sorted(above[net]), np.int32).reshape(-1, WIRING_COLUMNS) for net in sorted(above)
    }


def _joined(spans: list[Span], gap: int) -> list[Span]:
    joined: list[Span] = []
    for low, high in sorted(spans):
        if joined and low - joined[-1][1] < gap:
            joined[-1] = joined[-1][0], max(high, joined[-1][1])
        else:
            joined.append((low, high))
    return joined


def _built(plan: IslandPlan, boxes: Iterable[Rect]) -> list[BuiltIsland]:
    by_y: dict[int, list[Span]] = {}
    for x1, y, x2, _ in sorted(boxes):
        by_y.setdefault(y, []).append((x1, x2))
    found = []
    for island in plan.islands:
        assert plan.kit
        low, y, _, top = island.bays[0]
        high = island.bays[-1][2]
        spans = by_y.get(island.row.y, [])
        if taken := spans[bisect_left(spans, (low, low)) : bisect_left(spans, (high, high))]:
            left = sum(macro.width for macro in plan.kit.left_end)
            right = sum(macro.width for macro in plan.kit.right_end)
            found.append(BuiltIsland(island, (taken[0][0] - left, y, taken[-1][1] + right, top), tuple(taken)))
    return found


def _island_cells(kit: Kit, built: BuiltIsland) -> Iterator[tuple[Macro, int, int]]:
    """Its end caps, taps and fillers, each with its x and its orientation."""
    orient = built.island.row.orient
    first, last = built.taken[0][0], built.taken[-1][1]
    spans = list(built.taken)
    for x, macros in ((built.box[0], kit.left_end), (last, kit.right_end)):
        for macro in macros:
            # An end cap is drawn for one side, and serves the other as its mirror image.
            is_turned = x >= last and macro is kit.left_end[0] and not is_tap(macro)
            yield macro, x, MIRRORED[orient] if is_turned else orient
            x += macro.width
    for before, after in pairwise(built.island.bays):
        if kit.tap and first < before[2] < last:
            spans.append((before[2], after[0]))
            yield kit.tap, before[2], orient
    for (_, x), (end, _) in pairwise(sorted(spans)):
        while x < end:
            filler = next(macro for macro in kit.fillers if macro.width <= end - x)
            yield filler, x, orient
            x += filler.width
