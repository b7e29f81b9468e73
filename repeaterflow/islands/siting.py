"""Finds room and supplies for one island near a point."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from repeaterflow.drc import shapes as s
from repeaterflow.editing.layout import Layout
from repeaterflow.islands.feeds import RailLine, Straps
from repeaterflow.islands.levels import Levels, Stretch
from repeaterflow.islands.room import Room, Span, without
from repeaterflow.model.design import FS, Row, S
from repeaterflow.model.island import Feed, Island, Kit
from repeaterflow.model.route import PlannedRepeater
from repeaterflow.model.settings import Settings
from repeaterflow.model.technology import Rect, Shape
from repeaterflow.placement.rails import USES
from repeaterflow.placement.rows import Longs
from repeaterflow.placement.site_kernels import REACH_ROWS
from repeaterflow.routing.obstacles import NO_NET

# In row heights. The first three are the settings' defaults.
HALO_ROWS, FEED_ROWS, TAP_PITCH_ROWS = 2, 96, 6
SIDE_ROWS = 24  # an island reaches at most this far to either side of the point that it is for
DETOUR_ROWS = 3  # it may lie this far from that point to do without a riser, which takes tracks from signals
NO_ROOM = "there is no room beside its wire that is clear of metal and macros"

Supply = tuple[str, ...]  # as USES


class _Place(NamedTuple):
    """A span of row that is clear for cells and rails."""

    stretch: Stretch
    span: Span
    lines: list[RailLine]
    free: list[Span]  # by rail: how far it could run on


class Siting:
    def __init__(self, layout: Layout, kit: Kit, sample: PlannedRepeater, settings: Settings) -> None:
        """The `sample` stands for all repeaters where their pins' access is judged."""
        self._sample, self._access, self._wired = sample, layout.router.access, layout.wired
        self.sample_width = layout.design.tech.macros[sample.master].width
        self.kit, self.design, self.rails = kit, layout.design, layout.sites.zones.rails
        self.height, self.step, self._dbu = layout.sites.row_height, layout.sites.step, layout.design.tech.dbu_per_um
        halo, reach, pitch = (
            rows * self.height if um is None else round(um * self._dbu)
            for um, rows in (
                (settings.island_halo, HALO_ROWS),
                (settings.island_reach, FEED_ROWS),
                (settings.island_tap_pitch, TAP_PITCH_ROWS),
            )
        )
        self.room = Room(layout.obstacles, halo)
        self.straps = Straps(layout.sites.zones.grid, self.room, self.height, reach)
        self.levels = Levels(layout.sites.core, self.design.rows)
        self.widest = (pitch - kit.tap.width) // self.step * self.step if kit.tap else SIDE_ROWS * self.height
        self._ends = [sum(macro.width for macro in end) for end in (kit.left_end, kit.right_end)]
        self._bands = self._inner_bands()

    def _inner_bands(self) -> list[tuple[int, int, int]]:
        """By layer, the heights between which the cells of the ends have metal. They may come to stand anywhere."""
        shapes = [row for macro in self.kit.left_end + self.kit.right_end for row in s.cell_rows(macro, 0, 0, 0)]
        inner = [row for row in shapes if not s.is_rail(row[s.Y1], row[s.Y2], self.height)]
        layers = sorted({row[s.LAYER] for row in inner})
        by_layer = ([row for row in inner if row[s.LAYER] == layer] for layer in layers)
        return [
            (on_layer[0][s.LAYER], min(r[s.Y1] for r in on_layer), max(r[s.Y2] for r in on_layer))
            for on_layer in by_layer
        ]

    def island_near(self, x: int, y: int, supply: Supply, width: int) -> Island | str:
        """One with room for a cell of `width` within a stub's reach of the point; or else why there is none."""
        straps = [self.straps.near(supply[USES.index(rail.use)], rail.layer, x, y) for rail in self.rails]
        for rail, found in zip(self.rails, straps):
            if not len(found):
                reach_um = self.straps.reach / self._dbu
                return f"no strap of {supply[USES.index(rail.use)]} is within {reach_um:.0f} um (--island-reach)"
        why, reach, with_riser = NO_ROOM, REACH_ROWS * self.height, None
        for level in self.levels.near(y, reach):
            way = max(level - y, y - level - self.height, 0)
            if with_riser and way > DETOUR_ROWS * self.height:
                break
            for place in self._places(x, level, supply, width, reach - way):
                feeds = self._feeds(place, x, straps, may_rise=not with_riser)
                if isinstance(feeds, str):
                    why = feeds
                elif bays := self._bays(place, feeds, x, width, reach - way):
                    by_use = tuple(sorted(feeds, key=lambda feed: supply.index(feed.net)))
                    island = Island(place.stretch.row, place.stretch.is_new, bays, by_use)
                    if not any(feed.riser_length for feed in feeds):
                        return island
                    with_riser = with_riser or island
        return with_riser or why

    def _feeds(self, place: _Place, x: int, straps: list[Longs], *, may_rise: bool) -> list[Feed] | str:
        feeds, x = list[Feed](), min(max(x, place.span[0]), place.span[1])
        for line, free, found in zip(place.lines, place.free, straps):
            if (feed := self.straps.feed(line, x, free, found, feeds, may_rise)) is None:
                return f"other metal is in the way to the straps of {line.net}"
            feeds.append(feed)
        return feeds

    def claim(self, island: Island) -> Island:
        """Later islands keep clear of it. Returns it with its row cut to its length."""
        x1, y, x2, top = self.body(island)
        metal = [shape for feed in island.feeds for shape in self.straps.keep(feed)]
        rails = [(rail_shape(feed, (x1, x2)), self.design.special_names.index(feed.net)) for feed in island.feeds]
        fences = [box for feed in island.feeds for box in self.straps.fences(feed)]
        self.room.claim([(x1, y, x2, top), *fences], metal, rails)
        return replace(island, row=replace(island.row, x=x1, count=(x2 - x1) // self.step))

    def open_seats(self, row: Row, span: Span) -> Iterator[Rect]:
        """Side by side within the span, where the wiring leaves room for a repeater and for vias on its pins."""
        width = self.sample_width
        self._access.look_at(NO_NET)
        for x in range(span[0] + (row.x - span[0]) % self.step, span[1] - width + 1, width):
            box = x, row.y, x + width, row.y + self.height
            if self._access.via_points(self._sample, box, row.orient, self._wired) is not None:
                yield box

    def body(self, island: Island) -> Rect:
        x1, y1, _, y2 = island.bays[0]
        return x1 - self._ends[0], y1, island.bays[-1][2] + self._ends[1], y2

    def _places(self, x: int, y: int, supply: Supply, width: int, spare: int) -> Iterator[_Place]:
        """Those at one height that come within `spare` of `x`, nearest first."""
        side, least, die = SIDE_ROWS * self.height, width + sum(self._ends), self.design.die
        inside = die[0] + self.height // 2, die[2] - self.height // 2
        window = max(x - side, inside[0]), min(x + side, inside[1])

        def worthwhile(spans: list[Span]) -> list[Span]:
            ways = ((max(low + self._ends[0] - x, x - high + self._ends[1]), low, high) for low, high in spans)
            return [(low, high) for way, low, high in sorted(ways) if way <= spare and high - low >= least]

        cells = self.room.cells_across((window[0], y, window[1], y + self.height))
        for stretch in self.levels.stretches(y, window) if worthwhile(without(window, cells)) else ():
            row, is_flipped = stretch.row, stretch.row.orient in (FS, S)
            in_window, blocked = (max(window[0], row.x), min(window[1], row.x + row.count * self.step)), list(cells)
            far = max(x - self.straps.reach - side, inside[0]), min(x + self.straps.reach + side, inside[1])
            lines, runs = [], []
            for rail in self.rails:
                net, (low, high) = supply[USES.index(rail.use)], self._band(y, *rail.band, is_flipped)
                lines.append(RailLine(net, rail.layer, (low + high) // 2, high - low))
                number = self.design.special_names.index(net)
                old = self.straps.old_rails(lines[-1])
                across = self.room.metal_across((rail.layer, far[0], low, far[1], high), number)
                blocked += (metal := [part for each in across for part in without(each, old)] if old else across)
                runs.append(without(far, metal))
                if not worthwhile(without(in_window, blocked)):
                    break
            else:
                lower, upper = min(lines, key=lambda line: line.y), max(lines, key=lambda line: line.y)
                between = lower.y + lower.width // 2, upper.y - upper.width // 2
                for layer, *band in self._bands:
                    low, high = self._band(y, band[0], band[1], is_flipped)
                    blocked += self.room.metal_across((layer, in_window[0], low, in_window[1], high), between=between)
                for span in worthwhile(without(in_window, blocked)):
                    free = [next(run for run in each if run[0] <= span[0] < run[1]) for each in runs]
                    near = (
                        max(span[0] + self._ends[0], x - spare - width),
                        min(span[1] - self._ends[1], x + spare + width),
                    )
                    if any(self.open_seats(row, near)):
                        yield _Place(stretch, span, lines, free)

    def _band(self, y: int, low: int, high: int, is_flipped: bool) -> Span:
        return (y + self.height - high, y + self.height - low) if is_flipped else (y + low, y + high)

    def _bays(self, place: _Place, feeds: list[Feed], x: int, width: int, spare: int) -> tuple[Rect, ...]:
        """As far as the feeds reach, and on one side of their fences. None unless they come within `spare` of `x`."""
        row, pitch = place.stretch.row, self.widest + (self.kit.tap.width if self.kit.tap else 0)
        reaches = [(feed.x, self.straps.reach - feed.riser_length) for feed in feeds]
        fences = [box[::2] for feed in feeds for box in self.straps.fences(feed)]
        for left, right in sorted(without(place.span, fences), key=lambda part: max(part[0] - x, x - part[1])):
            low = max(left + self._ends[0], *(at - reach for at, reach in reaches))
            high = min(right - self._ends[1], *(at + reach for at, reach in reaches))
            low, high = low + (row.x - low) % self.step, high - (high - row.x) % self.step
            if min(high - low, self.widest) >= width and max(low - x, x - high) <= spare:
                starts = range(low, high, pitch)
                return tuple((at, row.y, min(at + self.widest, high), row.y + self.height) for at in starts)
        return ()


def rail_shape(feed: Feed, span: Span) -> Shape:
    low, high = min(span[0], feed.landing[0]), max(span[1], feed.landing[1])
    return feed.layer, low, feed.y - feed.width // 2, high, feed.y + feed.width // 2
