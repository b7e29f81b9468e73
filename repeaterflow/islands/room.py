"""What is in an island's way: the design's metal and cells, and the islands before it."""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from repeaterflow.drc import shapes as s
from repeaterflow.drc.rules import reach
from repeaterflow.drc.shapes import Longs
from repeaterflow.model.technology import Layer, Rect, Shape
from repeaterflow.nets.pins import is_block
from repeaterflow.placement.rows import boxes_of, placed_where
from repeaterflow.routing.obstacles import NO_NET, Obstacles

BIN_ROWS = 32
Span = tuple[int, int]


class Room:
    """Distances are taken along each axis, and by a layer's widest rule for line ends, so they err on the safe side."""

    def __init__(self, obstacles: Obstacles, halo: int) -> None:
        self.design, self._index, self._height = obstacles.design, obstacles.index, obstacles.sites.row_height
        self._layers = self.design.tech.layers
        self._sight = [max(reach(layer), self._index.widest_margin, 1) for layer in self._layers]
        self._reach = max(self._sight)
        self._narrow = [_narrow_spacing(layer) for layer in self._layers]
        self._metal: dict[tuple[int, int], set[tuple[int, ...]]] = {}  # of islands, by bin; a shape, then its rail
        self._bodies: dict[tuple[int, int], list[Rect]] = {}
        instances = self.design.instances
        is_macro = [is_block(macro) and not macro.kind.startswith("COVER") for macro in instances.masters]
        self._macros: dict[tuple[int, int], list[Rect]] = {}
        for x1, y1, x2, y2 in boxes_of(instances, placed_where(instances, is_macro)).tolist():
            for cell in self._bins(s.grown((x1, y1, x2, y2), self._reach)):
                self._macros.setdefault(cell, []).append((x1, y1, x2, y2))
        kept_out = self._keep_outs(halo)
        self._tallest = 4 * self._height
        is_tall = kept_out[:, 3] - kept_out[:, 1] > self._tallest
        self._tall, low = kept_out[is_tall], kept_out[~is_tall]
        self._low = low[np.argsort(low[:, 1])]
        self._low_y = np.ascontiguousarray(self._low[:, 1])

    def _keep_outs(self, halo: int) -> Longs:
        """A row's height lies between an island's wells and those of other cells."""
        design, instances = self.design, self.design.instances
        cells = placed_where(instances, [not macro.kind.startswith("COVER") for macro in instances.masters])
        margins = np.array([halo if is_block(macro) else self._height for macro in instances.masters], np.int64)
        boxes = boxes_of(instances, cells) + margins[instances.master[cells], None] * np.array([-1, -1, 1, 1])
        others = [
            *design.placement_blockages,
            *(r for each in design.regions if each.kind != "GUIDE" for r in each.rects),
        ]
        return np.vstack([boxes, np.array(others, np.int64).reshape(-1, 4)])

    def cells_across(self, box: Rect) -> list[Span]:
        """Where along a piece of row no new cell may stand."""
        low, high = self._low_y.searchsorted([box[1] - self._tallest, box[3]])
        bodies = [body for cell in self._bins(box) for body in self._bodies.get(cell, ())]
        near = np.vstack([self._tall, self._low[low:high], np.array(bodies, np.int64).reshape(-1, 4)])
        met = (near[:, 0] < box[2]) & (near[:, 2] > box[0]) & (near[:, 1] < box[3]) & (near[:, 3] > box[1])
        return [(x1, x2) for x1, x2 in near[met][:, ::2].tolist()]

    def metal_across(self, band: Shape, rail: int = -1, between: Span | None = None) -> list[Span]:
        """Where along x new metal of the band's height may not lie.

        It may lie on other islands' rails of the supply `rail`. A cell's may touch the rails that it stands `between`.
        """
        return list(self._in_the_way(band, rail, between))

    def is_clear(self, shapes: list[Shape]) -> bool:
        return not any(any(self._in_the_way(shape)) for shape in shapes)

    def clash(self, ones: list[Shape], others: list[Shape]) -> bool:
        """Whether two sets of new shapes come too near."""
        return any(
            a[0] == b[0] and max(a[1] - b[3], b[1] - a[3], a[2] - b[4], b[2] - a[4]) < reach(self._layers[a[0]])
            for a, b in product(ones, others)
        )

    def claim(self, boxes: list[Rect], metal: list[Shape], rails: list[tuple[Shape, int]]) -> None:
        """No further cell stands near the `boxes`. `rails` come with their supply's number."""
        for body in (s.grown(box, self._height) for box in boxes):
            for cell in self._bins(body):
                self._bodies.setdefault(cell, []).append(body)
        for shape, rail in [*rails, *((shape, -1) for shape in metal)]:
            for cell in self._bins(s.grown(shape[1:], self._reach)):
                self._metal.setdefault(cell, set()).add((*shape, rail))

    def _in_the_way(self, shape: Shape, rail: int = -1, between: Span | None = None) -> Iterator[Span]:
        """Along x, all that overlaps it once that is grown by the spacing between the two."""
        number, x1, y1, x2, y2 = shape
        for _, left, bottom, right, top, _, kind, margin, *_ in self._near(shape, rail):
            if between and kind == s.SPECIAL and (top <= between[0] or bottom >= between[1]):
                continue
            spacing, width = (
                max(margin, self._narrow[number]),
                max(min(right - left, top - bottom), min(x2 - x1, y2 - y1)),
            )
            for step in self._layers[number].spacing_steps:
                if width >= step.width or kind != s.ROUTED:  # a macro's rectangle may be a slice of much wider metal
                    spacing = max(spacing, step.spacing)
            if max(left - x2, x1 - right, bottom - y2, y1 - top) < spacing:
                yield left - spacing, right + spacing

    def _near(self, shape: Shape, rail: int) -> Iterator[Sequence[int]]:
        """As rows of shapes. A feed keeps off a macro on every layer, whatever its abstract leaves open."""
        number, bins = shape[0], list(self._bins(shape[1:]))
        for box in {box for cell in bins for box in self._macros.get(cell, ())}:
            yield number, *box, s.NOBODY, s.CELL, 0
        for *other, its_rail in {other for cell in bins for other in self._metal.get(cell, ()) if other[0] == number}:
            if its_rail < 0 or (other[2], other[4], its_rail) != (shape[2], shape[4], rail):
                yield *other, s.NOBODY, s.ROUTED if its_rail < 0 else s.SPECIAL, 0
        found = self._index.window(s.grown(shape[1:], self._sight[number]), NO_NET, [], number)
        yield from found[found[:, s.LAYER] == number].tolist()

    def _bins(self, box: Rect) -> Iterator[tuple[int, int]]:
        x1, y1, x2, y2 = (value // (BIN_ROWS * self._height) for value in box)
        return product(range(x1, x2 + 1), range(y1, y2 + 1))


def _narrow_spacing(layer: Layer) -> int:
    ends = [max(rule.spacing, rule.end_to_end, rule.within) for rule in layer.end_of_line]
    ends += [max(rule.forward, rule.side, rule.backward) for rule in layer.end_keepouts]
    return max(1, layer.spacing, layer.corner_spacing, *ends, *(layer.adjacent_cuts or ())[::2])


def without(span: Span, blocked: list[Span]) -> list[Span]:
    """What is left of it, from left to right."""
    (at, end), left = span, []
    for low, high in sorted(blocked):
        if min(low, end) > at:
            left.append((at, min(low, end)))
        at = max(at, high)
    return [*left, (at, end)] if at < end else left
