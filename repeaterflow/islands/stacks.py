"""Via stacks for a supply, made of the vias that the LEF and the design's own grid have."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from repeaterflow.drc.rules import least_area
from repeaterflow.drc.shapes import Metal, bounds
from repeaterflow.model import design as d
from repeaterflow.model.design import Design
from repeaterflow.model.route import WiringRow
from repeaterflow.model.technology import Rect, Shape
from repeaterflow.routing.vias import via_choices

LARGEST_PAD_ROWS = 1.5  # a via of the grid that is larger than this is made for two straps


@dataclass(frozen=True)
class ViaStack:
    """Around (0, 0). The metal at its two ends must cover `foot` and `head`."""

    wiring: tuple[WiringRow, ...]
    foot: Rect
    head: Rect
    between: tuple[Shape, ...]  # its cuts, and its metal on the layers between

    def rows_at(self, x: int, y: int) -> tuple[WiringRow, ...]:
        return tuple((*r[:3], r[3] + x, r[4] + y, r[5] + x, r[6] + y, *r[7:]) for r in self.wiring)

    def shapes_at(self, x: int, y: int) -> list[Shape]:
        return [(layer, x1 + x, y1 + y, x2 + x, y2 + y) for layer, x1, y1, x2, y2 in self.between]


Step = list[tuple[int, int, int]]  # the vias through one cut layer, each with its x and y


class Stacks:
    def __init__(self, design: Design, row_height: int) -> None:
        self.tech, self._metal, self._largest = design.tech, Metal(design), LARGEST_PAD_ROWS * row_height
        self._grid = max(self.tech.grid, 1)
        self._in_grid, self._in_signals = (
            np.bincount(rows[rows[:, d.KIND] == d.VIA_AT, d.VIA], minlength=len(self.tech.vias)).tolist()
            for rows in (design.special_wiring, design.wiring)
        )
        self.between = cache(self._between)

    def _between(self, bottom: int, top: int) -> list[ViaStack]:
        """Best first: the grid's own vias where it has them; two cuts side by side, either way; a single cut."""
        lowers, layers = range(bottom, top, 2), self.tech.layers
        if any(layer.off_limits or not layer.for_signals for layer in layers[bottom : top + 1]):
            return []
        plain = [self._plain_via(lower) for lower in lowers]
        pairs = [[self._pair(via, upright) for via in plain] for upright in (False, True)]
        choices = [[self._grid_via(lower) or pair for lower, pair in zip(lowers, pairs[0])], *pairs]
        if not self.tech.via_stacks and not any(layer.min_cuts for layer in layers[bottom : top + 1]):
            choices.append([[] if via is None else [(via, 0, 0)] for via in plain])
        stacks = (self._stack(bottom, top, steps) for steps in choices if all(steps))
        return list(dict.fromkeys(stacks))

    def _plain_via(self, lower: int) -> int | None:
        choices = via_choices(self.tech, lower, self._in_signals, None)
        return next((choice.via for choice in choices if not self.tech.vias[choice.via].off_limits), None)

    def _grid_via(self, lower: int) -> Step:
        for number in np.argsort(np.negative(self._in_grid), kind="stable").tolist():
            via = self.tech.vias[number]
            if self._in_grid[number] and (via.bottom, via.top) == (lower, lower + 2) and not via.off_limits:
                x1, y1, x2, y2 = bounds([shape[1:] for shape in via.shapes])
                if max(x2 - x1, y2 - y1) <= self._largest and sum(shape[0] == lower + 1 for shape in via.shapes) > 1:
                    return [(number, 0, 0)]
        return []

    def _pair(self, number: int | None, upright: bool) -> Step:
        if number is None:
            return []
        via = self.tech.vias[number]
        cuts, layer = bounds([s[1:] for s in via.shapes if s[0] == via.bottom + 1]), self.tech.layers[via.bottom + 1]
        size = cuts[2 + upright] - cuts[upright]
        half = self._up((size + max(layer.spacing or size, *(layer.adjacent_cuts or (0,))[:1]) + 1) // 2)
        return [(number, at * (not upright), at * upright) for at in (-half, half)]

    def _stack(self, bottom: int, top: int, steps: list[Step]) -> ViaStack:
        vias = [(number, x, y, self.tech.vias[number].bottom) for step in steps for number, x, y in step]
        wiring: list[WiringRow] = [(0, d.VIA_AT, at, x, y, x, y, d.N, 0, 0, number, 0) for number, x, y, at in vias]
        shapes = [shape for row in wiring for shape in self._metal.of(row)]
        pads = {at: bounds([shape[1:] for shape in shapes if shape[0] == at]) for at in range(bottom, top + 1, 2)}
        between = [shape for shape in shapes if self.tech.layers[shape[0]].is_cut]
        for at in range(bottom + 2, top, 2):
            wiring.append(landing := self.wire_over(at, pads[at]))
            between += self._metal.of(landing)
        return ViaStack(tuple(wiring), pads[bottom], pads[top], tuple(between))

    def wire_over(self, number: int, box: Rect) -> WiringRow:
        """One rectangle of legal width and area that covers the box, so that the pads in it leave no notch."""
        layer, upright = self.tech.layers[number], not self.tech.layers[number].horizontal
        (start, low), (end, high) = (corner[:: -1 if upright else 1] for corner in (box[:2], box[2:]))
        middle = (low + high) // 2 // self._grid * self._grid
        width = 2 * self._up(max(high - middle, middle - low, (layer.width + 1) // 2))
        more = self._up((max(-(-least_area(layer) // width), layer.width, end - start) - (end - start) + 1) // 2)
        ends = (middle, start - more, middle, end + more) if upright else (start - more, middle, end + more, middle)
        return 0, d.WIRE, number, *ends, width, 0, 0, -1, 0

    def _up(self, length: int) -> int:
        return -(-length // self._grid) * self._grid
