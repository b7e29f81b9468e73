"""Finds the shapes in a window. Cells and vias are stored once each, as templates."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from repeaterflow.drc import shapes as s
from repeaterflow.drc.shapes import Longs, Metal
from repeaterflow.drc.slivers import sliver_spacings
from repeaterflow.jit import helper, kernel
from repeaterflow.model import design as d
from repeaterflow.model.design import Design, Ints, placed_shapes
from repeaterflow.model.technology import Layer, Macro, Rect, Shape

# An item's columns follow its box. OWNER is a net, or for a cell its instance; MARGINS is a row of the margin table.
TEMPLATE, LAYER, OWNER, KIND, MARGINS = range(4, 9)
# A template's shape is a layer, a box relative to the item's, a kind, a tag and a margin.
# The tag is the number of its pin, or one of those below.
PART_KIND, TAG, PART_MARGIN = 5, 6, 7
INSIDES, OBSTRUCTION, RAIL = -1, -2, -3  # INSIDES is no tag of a shape: it stands for all but the rails
BIN_ROWS = 6
MAX_BINS_PER_SIDE = 4000
ALL_LAYERS = 1 << 30


class Bins(NamedTuple):
    """Squares of `size` from (x, y) on. The outermost also hold all that lies beyond them."""

    x: int
    y: int
    last_column: int
    last_row: int
    size: int
    start: Longs  # by bin: into `members`
    members: Ints


class Store(NamedTuple):
    items: Ints
    parts: Longs
    part_start: Longs  # by template
    margins: Longs
    gone_nets: Ints  # above 0 for those whose wiring is no longer there
    gone_cells: Ints  # the same for instances; their rails stay


class Query(NamedTuple):
    box: Rect
    without_net: int
    top: int
    hidden: Longs  # instance and tag


@dataclass(slots=True)
class Addition:
    """A changed net's shapes around one of its repeaters."""

    key: int
    net: int
    first_owner: int  # of its first piece
    box: Rect  # holds all of `rows` that is new
    rows: Longs
    digest: bytes  # of its key and rows
    built_beside: frozenset[bytes]  # the digests of the additions that it was wired clear of


class ShapeIndex:
    def __init__(self, design: Design, metal: Metal, row_height: int) -> None:
        self.design = design
        self._metal = metal
        x1, y1, x2, y2 = design.die
        self.bin_size = max(BIN_ROWS * row_height, max(x2 - x1, y2 - y1) // MAX_BINS_PER_SIDE + 1)
        self.gone_nets = np.zeros(len(design.nets), np.int32)
        self.gone_cells = np.zeros(len(design.instances.names), np.int32)
        self._found = np.empty((4096, s.COLUMNS), np.int64)
        self._added: dict[tuple[int, int], dict[int, Addition]] = {}
        store, bins = self._build()
        self._tables: tuple[Store, Bins] | None = store, bins
        widest_of_parts = store.parts[:, PART_MARGIN].max(initial=design.tech.widest_cell_spacing)
        self.widest_margin = int(max(store.margins.max(initial=0), widest_of_parts))

    def release_memory(self) -> None:
        """Frees the tables of the design's own shapes, which are large. The next query builds them again."""
        self._tables = None

    def _build(self) -> tuple[Store, Bins]:
        design = self.design
        self._parts: list[tuple[int, ...]] = []
        self._part_start = [0]
        self._extents: list[Rect] = []
        tech = design.tech
        self._margin_rows = [[0] * len(tech.layers)]
        self._margin_rows += [[rule.spacing.get(i, 0) for i in range(len(tech.layers))] for rule in tech.rules]
        groups = [
            self._wiring_items(design.wiring, s.ROUTED),
            self._wiring_items(design.special_wiring, s.SPECIAL),
            self._wiring_items(design.fills, s.ROUTED),
            self._cell_items(),
            np.array(list(self._loose_items()), np.int32).reshape(-1, 9),
        ]
        parts = np.array(self._parts, np.int64).reshape(-1, 8)
        part_start = np.array(self._part_start, np.int64)
        margins = np.array(self._margin_rows, np.int64)
        store = Store(np.vstack(groups), parts, part_start, margins, self.gone_nets, self.gone_cells)
        groups.clear()

        x1, y1, x2, y2 = design.die
        columns, rows = (x2 - x1) // self.bin_size, (y2 - y1) // self.bin_size
        start = np.zeros((columns + 1) * (rows + 1) + 1, np.int64)
        bins = Bins(x1, y1, columns, rows, self.bin_size, start, np.empty(0, np.int32))
        _sort_into_bins(store.items, bins)
        np.cumsum(start, out=start)
        bins = bins._replace(members=np.empty(start[-1], np.int32))
        _sort_into_bins(store.items, bins)
        return store, bins

    def original(self, box: Rect, without_net: int, hidden: list[tuple[int, int]], top: int = ALL_LAYERS) -> Longs:
        """The design's own shapes that touch `box`, but for one net's and the `hidden` (instance, tag) ones."""
        query = Query(box, without_net, top, np.array(hidden, np.int64).reshape(-1, 2))
        self._tables = self._tables or self._build()
        while (count := _gather(*self._tables, query, self._found)) > len(self._found):
            self._found = np.empty((2 * count, s.COLUMNS), np.int64)
        return self._found[:count].copy()

    def window(self, box: Rect, without_net: int, hidden: list[tuple[int, int]], top: int = ALL_LAYERS) -> Longs:
        """With the shapes that were added. Those above the layer `top` may be left out."""
        found = self.original(box, without_net, hidden, top)
        added = [addition for addition in self.added_near(box) if addition.net != without_net]
        if not added:
            return found
        rows = np.concatenate([addition.rows for addition in added])
        return np.concatenate([found, rows[s.touching(rows, box)]])

    def added_near(self, box: Rect) -> list[Addition]:
        left, bottom, right, top = box
        near = {
            key: one
            for cell in self._bins(box)
            for key, one in self._added.get(cell, {}).items()
            if one.box[0] <= right and left <= one.box[2] and one.box[1] <= top and bottom <= one.box[3]
        }
        return [near[key] for key in sorted(near)]

    def add(self, addition: Addition) -> None:
        for cell in self._bins(addition.box):
            self._added.setdefault(cell, {})[addition.key] = addition

    def remove(self, addition: Addition) -> None:
        for cell in self._bins(addition.box):
            del self._added[cell][addition.key]

    def _bins(self, box: Rect) -> Iterator[tuple[int, int]]:
        x1, y1, x2, y2 = (value // self.bin_size for value in box)
        return product(range(x1, x2 + 1), range(y1, y2 + 1))

    def _margin_row(self, by_layer: list[int]) -> int:
        if by_layer not in self._margin_rows:
            self._margin_rows.append(by_layer)
        return self._margin_rows.index(by_layer)

    def _template(self, parts: list[tuple[int, ...]]) -> int:
        x, y, _, _ = extent = s.bounds([(p[1], p[2], p[3], p[4]) for p in parts] or [(0, 0, 0, 0)])
        self._parts += [(layer, x1 - x, y1 - y, x2 - x, y2 - y, *rest) for layer, x1, y1, x2, y2, *rest in parts]
        self._part_start.append(len(self._parts))
        self._extents.append(extent)
        return len(self._extents) - 1

    def _stamp(self, items: Ints, templates: list[int], choice: NDArray[np.integer], x: Ints, y: Ints) -> None:
        items[:, TEMPLATE] = np.array(templates, np.int32)[choice]
        extents = np.array(self._extents, np.int32).reshape(-1, 4)
        items[:, :4] = extents[items[:, TEMPLATE]] + np.stack([x, y, x, y], axis=1)

    def _wiring_items(self, rows: Ints, kind: int) -> Ints:
        rows = rows[rows[:, d.KIND] != d.VIRTUAL]
        items = np.zeros((len(rows), 9), np.int32)
        items[:, TEMPLATE], items[:, LAYER], items[:, OWNER], items[:, KIND] = -1, rows[:, d.LAYER], s.NOBODY, kind
        is_wire = rows[:, d.KIND] == d.WIRE
        half = (rows[:, d.WIDTH] + 1) // 2
        upright = (rows[:, d.X1] == rows[:, d.X2]) & (rows[:, d.Y1] != rows[:, d.Y2])
        for axis, along in enumerate((~upright, rows[:, d.Y1] != rows[:, d.Y2])):
            a, b = rows[:, d.X1 + axis], rows[:, d.X2 + axis]
            first, second = (np.where(along, rows[:, end], half) * is_wire for end in (d.EXT1, d.EXT2))
            items[:, axis] = np.where(a <= b, a - first, b - second)
            items[:, axis + 2] = np.where(a <= b, b + second, a + first)
        if kind == s.ROUTED and len(rows) and rows[0, d.NET] >= 0:
            nets = self.design.nets
            items[:, OWNER] = rows[:, d.NET]
            items[np.array([net.use in ("POWER", "GROUND") for net in nets])[rows[:, d.NET]], KIND] = s.SPECIAL
            style = rows[:, d.STYLE] >> d.RULE_SHIFT
            items[:, MARGINS] = np.where(style, style - 1, np.array([net.rule + 1 for net in nets])[rows[:, d.NET]])
        elif kind == s.ROUTED:
            items[:, MARGINS] = self._margin_row([layer.fill_spacing for layer in self.design.tech.layers])
        for net, spacings in self.design.special_spacing.items() if kind == s.SPECIAL else ():
            margins = [spacings.get(layer, 0) for layer in range(len(self.design.tech.layers))]
            items[rows[:, d.NET] == net, MARGINS] = self._margin_row(margins)
        is_via = rows[:, d.KIND] == d.VIA_AT
        vias, placed = items[is_via], rows[is_via]
        keys, choice = np.unique(placed[:, d.VIA] * 8 + placed[:, d.WIDTH], return_inverse=True)
        shapes = (self._metal.via_shapes(key // 8, key % 8) for key in keys.tolist())
        templates = [self._template([(*shape, s.ROUTED, OBSTRUCTION, 0) for shape in of_one]) for of_one in shapes]
        self._stamp(vias, templates, choice, placed[:, d.X1], placed[:, d.Y1])
        items[is_via] = vias
        return items

    def _cell_items(self) -> Ints:
        instances = self.design.instances
        placed = np.flatnonzero(instances.orient >= 0)
        keys, choice = np.unique(instances.master[placed] * 8 + instances.orient[placed], return_inverse=True)
        parts = (_cell_parts(instances.masters[key // 8], key % 8, self.design.tech.layers) for key in keys.tolist())
        templates = list(map(self._template, parts))
        items = np.zeros((len(placed), 9), np.int32)
        items[:, OWNER], items[:, KIND] = placed, s.CELL
        self._stamp(items, templates, choice, instances.x[placed], instances.y[placed])
        return items

    def _loose_items(self) -> Iterator[tuple[int, ...]]:
        design = self.design
        net_of = {pin: i for i, net in enumerate(design.nets) for instance, pin in net.pins if instance == d.PORT}
        for port in design.ports.values():
            is_supply = port.use in ("POWER", "GROUND") or port.net in design.special_names
            owner, kind = net_of.get(port.name, s.NOBODY), s.SPECIAL if is_supply else s.ROUTED
            for shape in port.shapes:
                margins = self._margin_row([port.spacings.get(shape, 0)] * len(design.tech.layers))
                yield *shape[1:], -1, shape[0], owner, kind, margins
        for (layer, *rect), spacing in design.routing_blockages:
            yield *rect, -1, layer, s.NOBODY, s.BLOCKAGE, self._margin_row([max(spacing, 0)] * len(design.tech.layers))
        for outside, layer in product(_outside(design), range(len(design.tech.layers))):
            yield *outside, -1, layer, s.NOBODY, s.BLOCKAGE, 0


def _cell_parts(macro: Macro, orient: int, layers: list[Layer]) -> list[tuple[int, ...]]:
    spacings = sliver_spacings(macro, layers) | macro.spacings if macro.kind.startswith("BLOCK") else macro.spacings

    def placed(shapes: list[Shape]) -> Iterator[tuple[Shape, int]]:
        return zip(placed_shapes(shapes, macro, 0, 0, orient), (spacings.get(shape, 0) for shape in shapes))

    parts = [(*shape, s.CELL, OBSTRUCTION, margin) for shape, margin in placed(macro.obstructions)]
    for number, pin in enumerate(macro.pins.values()):
        for shape, margin in placed(pin.shapes):
            rail = pin.is_supply and s.is_rail(shape[2], shape[4], macro.height)
            parts.append((*shape, s.SUPPLY_PIN if pin.is_supply else s.CELL, RAIL if rail else number, margin))
    return list(parts)


def _outside(design: Design) -> Iterator[Rect]:
    """The parts of the die's box that are not in its outline, slab by slab."""
    outline = design.die_outline
    uprights = sorted((a[0], min(a[1], b[1]), max(a[1], b[1])) for a, b in zip(outline, outline[1:] + outline[:1]))
    ys = sorted({y for _, y in outline})
    for low, high in zip(ys, ys[1:]):
        xs = [design.die[0], *(x for x, y1, y2 in uprights if y1 <= low and high <= y2), design.die[2]]
        yield from ((left, low, right, high) for left, right in zip(xs[::2], xs[1::2]) if left < right)


@helper
def _bin(offset: int, size: int, last: int) -> int:
    return min(max(offset // size, 0), last)


@kernel
def _sort_into_bins(items: Ints, bins: Bins) -> None:
    """With no members, counts each bin's items. Else fills the bins from their ends, which leaves their starts."""
    start, members, size = bins.start, bins.members, bins.size
    for i in range(len(items)):
        low_x, high_x = (
            _bin(items[i, 0] - bins.x, size, bins.last_column),
            _bin(items[i, 2] - bins.x, size, bins.last_column),
        )
        low_y, high_y = _bin(items[i, 1] - bins.y, size, bins.last_row), _bin(items[i, 3] - bins.y, size, bins.last_row)
        for x in range(low_x, high_x + 1):
            for y in range(low_y, high_y + 1):
                cell = x * (bins.last_row + 1) + y
                if len(members):
                    start[cell] -= 1
                    members[start[cell]] = i
                else:
                    start[cell] += 1


@kernel
def _gather(store: Store, bins: Bins, query: Query, found: Longs) -> int:
    """Returns how many shapes there are, which may be more than `found` holds."""
    items, parts, part_start, margins, hidden = store.items, store.parts, store.part_start, store.margins, query.hidden
    (left, bottom, right, top), size, count = query.box, bins.size, 0
    low_x, low_y = _bin(left - bins.x, size, bins.last_column), _bin(bottom - bins.y, size, bins.last_row)
    for x in range(low_x, _bin(right - bins.x, size, bins.last_column) + 1):
        for y in range(low_y, _bin(top - bins.y, size, bins.last_row) + 1):
            cell = x * (bins.last_row + 1) + y
            for member in range(bins.start[cell], bins.start[cell + 1]):
                i = bins.members[member]
                if (items[i, 0] > right) | (items[i, 2] < left) | (items[i, 1] > top) | (items[i, 3] < bottom):
                    continue
                if items[i, LAYER] > query.top:  # a via counts as on its lowest layer, and a cell as on layer 0
                    continue
                is_cell, template, owner = items[i, KIND] == s.CELL, items[i, TEMPLATE], items[i, OWNER]
                seen = (x > low_x) & (items[i, 0] < bins.x + x * size) | (y > low_y) & (items[i, 1] < bins.y + y * size)
                if seen or (
                    not is_cell and (owner == query.without_net or (owner >= 0 and store.gone_nets[owner] > 0))
                ):
                    continue
                first, last = (part_start[template], part_start[template + 1]) if template >= 0 else (-1, 0)
                for part in range(first, last):
                    at = min(count, len(found) - 1)
                    for k in range(4):
                        found[at, s.X1 + k] = items[i, k % 2] + parts[part, 1 + k] if part >= 0 else items[i, k]
                    shown = (found[at, s.X1] <= right) & (found[at, s.X2] >= left)
                    shown &= (found[at, s.Y1] <= top) & (found[at, s.Y2] >= bottom)
                    if is_cell and shown:
                        tag = parts[part, TAG]
                        shown = (tag == RAIL) | (store.gone_cells[owner] == 0)
                        for k in range(len(hidden)):
                            tagged = (hidden[k, 1] == tag) | (hidden[k, 1] == INSIDES) & (tag != RAIL)
                            shown &= not tagged & (hidden[k, 0] == owner)
                    if shown:
                        layer = parts[part, 0] if part >= 0 else items[i, LAYER]
                        found[at, s.LAYER], found[at, s.MARGIN] = layer, margins[items[i, MARGINS], layer]
                        if is_cell:
                            found[at, s.MARGIN] = parts[part, PART_MARGIN]
                        found[at, s.OWNER] = s.NOBODY if is_cell else owner
                        found[at, s.KIND] = parts[part, PART_KIND] if is_cell else items[i, KIND]
                        found[at, s.OUTLINE], found[at, s.NODE] = s.UNKNOWN, -1
                        count += 1
    return count + (count == len(found))
