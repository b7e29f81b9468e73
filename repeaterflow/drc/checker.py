"""Checks a few shapes against each other and against all that lies around them."""

from typing import NamedTuple

import numpy as np

from repeaterflow.drc import clash as c
from repeaterflow.drc import rules as r
from repeaterflow.drc.clash import clash, is_part_of_pin, lies_in
from repeaterflow.drc.polygon import has_neck, has_short_edges, is_covered, is_thin
from repeaterflow.drc.shapes import (
    CELL,
    KIND,
    LAYER,
    MARGIN,
    NOBODY,
    NODE,
    OWNER,
    ROUTED,
    SPECIAL,
    SUPPLY_PIN,
    X1,
    X2,
    Y1,
    Y2,
    Longs,
    ShapeRow,
    stacked,
)
from repeaterflow.jit import helper, kernel
from repeaterflow.model.technology import Rect


class Fault(NamedTuple):
    rule: int
    layer: int
    box: Rect  # between the two shapes
    shapes: tuple[int, ...]  # those of the checked ones that it concerns
    other: int = -1  # that of the shapes around, if any

    def lies_in(self, other: "Fault") -> bool:
        a, b = self.box, other.box
        return self[:2] == other[:2] and b[0] <= a[0] and b[1] <= a[1] and a[2] <= b[2] and a[3] <= b[3]


def faults(rules: Longs, checked: Longs, around: Longs, box: Rect) -> list[Fault]:
    """The violations within `box` that involve a checked shape. Minimum area is `small_islands`' business."""
    shapes, limits, found = stacked(checked, around), np.array(box, np.int64), np.empty((64, 8), np.int64)
    links = np.empty(len(shapes) + len(rules), np.int64)
    while (count := _check(shapes, len(checked), rules, limits, links, found)) > len(found):
        found = np.empty((count, 8), np.int64)
    return [
        Fault(rule, layer, (x1, y1, x2, y2), (i - 1, j - 1))
        if j <= len(checked)
        else Fault(rule, layer, (x1, y1, x2, y2), (i - 1,), j - 1 - len(checked))
        for rule, layer, x1, y1, x2, y2, i, j in found[:count].tolist()
    ]


def islands(shapes: Longs, across_layers: bool) -> Longs:
    """For each shape, the first of those that it is joined to. The shapes of one pin are joined inside the cell."""
    leader = np.arange(len(shapes), dtype=np.int64)
    _join(shapes, shapes[:, X1].argsort(kind="stable").astype(np.int64, copy=False), across_layers, leader)
    return leader


def small_islands(rules: Longs, shapes: Longs, box: Rect) -> list[tuple[list[ShapeRow], int]]:
    """The polygons within `box` that are too small: the shapes of each, and the area that it lacks."""
    least = rules[shapes[:, LAYER], r.MIN_AREA]
    if not least.any():
        return []
    _, x1, y1, x2, y2, _, kind = shapes.T[:7]
    fine = (kind != ROUTED) | ((x2 - x1) * (y2 - y1) >= least)
    fine |= (x1 < box[0]) | (y1 < box[1]) | (x2 > box[2]) | (y2 > box[3])
    leader = islands(shapes, False)
    fine[leader[fine]] = True
    groups: dict[int, list[ShapeRow]] = {}
    if not (doubtful := ~fine[leader]).any():
        return []
    for first, row in zip(leader[doubtful].tolist(), shapes[doubtful].tolist()):
        groups.setdefault(first, []).append(tuple(row))
    return [(rows, lack) for first, rows in groups.items() if (lack := least.item(first) - union_area(rows)) > 0]


def union_area(rows: list[ShapeRow]) -> int:
    xs = sorted({x for row in rows for x in (row[X1], row[X2])})
    rows = sorted(rows, key=lambda row: row[Y1])
    area = 0
    for left, right in zip(xs, xs[1:]):
        top = rows[0][Y1]
        for row in rows:
            if row[X1] <= left < row[X2] and row[Y2] > top:
                area += (right - left) * (row[Y2] - max(top, row[Y1]))
                top = row[Y2]
    return area


@kernel
def _join(shapes: Longs, order: Longs, across_layers: bool, leader: Longs) -> None:
    for a in range(len(order)):
        i = order[a]
        if i > 0 and shapes[i, KIND] == CELL and shapes[i - 1, KIND] == CELL and shapes[i, NODE] == shapes[i - 1, NODE]:
            _unite(leader, i, i - 1)
        for b in range(a + 1, len(order)):
            j = order[b]
            if shapes[j, X1] > shapes[i, X2]:
                break
            touch = (shapes[j, Y1] <= shapes[i, Y2]) & (shapes[i, Y1] <= shapes[j, Y2])
            if touch & (abs(shapes[i, LAYER] - shapes[j, LAYER]) <= across_layers):
                _unite(leader, i, j)
    for i in range(len(leader)):
        leader[i] = leader[leader[i]]


@helper
def _unite(leader: Longs, i: int, j: int) -> None:
    while leader[i] != leader[j]:
        if leader[i] < leader[j]:
            i, j = j, i
        above = leader[i]
        leader[i] = leader[j]
        i = above


@kernel
def _check(shapes: Longs, checked: int, rules: Longs, box: Longs, links: Longs, found: Longs) -> int:
    """`links` is room for a list of each layer's shapes: by shape the next one, and after those the layers' heads."""
    count, heads = 0, len(shapes)
    for layer in range(len(rules)):
        links[heads + layer] = 0
    for j in range(len(shapes) - 1, 0, -1):
        links[j], links[heads + shapes[j, LAYER]] = links[heads + shapes[j, LAYER]], j
    for i in range(1, checked + 1):
        if is_part_of_pin(shapes, i):
            shapes[i, KIND] = CELL
    for i in range(1, checked + 1):
        layer, x1, y1, x2, y2 = shapes[i, LAYER], shapes[i, X1], shapes[i, Y1], shapes[i, X2], shapes[i, Y2]
        reach, layers = max(rules[layer, r.REACH], shapes[i, MARGIN]), rules[layer, r.IS_CUT]
        other_layer, last_layer = max(layer - layers, 0), min(layer + layers, len(rules) - 1)
        following = links[heads + other_layer]
        while following or other_layer < last_layer:
            if not following:
                other_layer += 1
                following = links[heads + other_layer]
                continue
            j, following = following, links[following]
            apart = max(max(x1 - shapes[j, X2], shapes[j, X1] - x2), max(y1 - shapes[j, Y2], shapes[j, Y1] - y2))
            if apart > max(reach, shapes[j, MARGIN]):
                continue
            # A cell's shapes among each other, and its rails against the supply grid, are right by design.
            if (shapes[i, KIND] >= CELL) & (shapes[j, KIND] >= CELL):
                continue
            if (shapes[i, KIND] == SUPPLY_PIN) & (shapes[j, KIND] == SPECIAL):
                continue
            for axis in range(2):
                low, high = (
                    max(shapes[i, X1 + axis], shapes[j, X1 + axis]),
                    min(shapes[i, X2 + axis], shapes[j, X2 + axis]),
                )
                shapes[0, X1 + axis], shapes[0, X2 + axis] = min(low, high), max(low, high)
            if (
                (shapes[0, X1] > box[2])
                | (shapes[0, X2] < box[0])
                | (shapes[0, Y1] > box[3])
                | (shapes[0, Y2] < box[1])
            ):
                continue
            rule = _pair_fault(shapes, rules, i, j)
            if rule != c.CLEAN and count < len(found):
                found[count, 0], found[count, 1], found[count, 6], found[count, 7] = rule, layer, i, j
                for k in range(4):
                    found[count, 2 + k] = shapes[0, X1 + k]
            count += rule != c.CLEAN
    return count


@helper
def _pair_fault(shapes: Longs, rules: Longs, i: int, j: int) -> int:
    """Row 0 holds the box between the two, or their overlap."""
    layer, same_net = shapes[i, LAYER], (shapes[i, OWNER] == shapes[j, OWNER]) & (shapes[i, OWNER] != NOBODY)
    if shapes[j, LAYER] != layer:
        limit = rules[shapes[j, LAYER], r.ONE_CUT_WIDTH]
        wide = (limit > 0) & (min(shapes[j, X2] - shapes[j, X1], shapes[j, Y2] - shapes[j, Y1]) > limit)
        lone = wide and lies_in(shapes, i, j) and shapes[i, KIND] == ROUTED
        return c.ONE_CUT if lone and same_net else c.CLEAN
    if j < i:
        return c.CLEAN
    if j == i:
        width = rules[layer, r.MIN_WIDTH] * (1 - rules[layer, r.IS_CUT])
        for axis in range(2):
            if shapes[i, X2 + axis] - shapes[i, X1 + axis] < width and is_thin(shapes, i, axis, width):
                return c.NECK
        return c.STEP if rules[layer, r.MIN_STEP] and has_short_edges(shapes, rules, i) else c.CLEAN
    rule = clash(shapes, rules, i, j)
    if rules[layer, r.IS_CUT]:
        if rule == c.SHORT and same_net:
            return c.CLEAN if lies_in(shapes, i, j) else c.SPACING
        width, height = _gap(shapes, i, j)
        if (
            rule == c.CLEAN
            and width * width + height * height < rules[layer, r.CROWD_WITHIN] * rules[layer, r.CROWD_WITHIN]
        ):
            return c.CROWDED if _is_crowded(shapes, rules, i) or _is_crowded(shapes, rules, j) else c.CLEAN
        return rule
    if not same_net:
        return rule
    if rule == c.SPACING:
        return c.CLEAN if is_covered(shapes, i) else c.NOTCH
    if rule != c.SHORT:
        return rule
    if lies_in(shapes, i, j) or lies_in(shapes, j, i):
        return c.CLEAN
    left, bottom = shapes[i, X1] - shapes[j, X1], shapes[i, Y1] - shapes[j, Y1]
    right, top = shapes[i, X2] - shapes[j, X2], shapes[i, Y2] - shapes[j, Y2]
    if (rules[layer, r.RECT_ONLY] != 0) & (left | right != 0) & (bottom | top != 0):
        return c.NO_RECTANGLE
    for corner in range(4):
        # An inner corner is where one shape sticks out sideways, and the other up or down.
        to_x, to_y = corner % 2 * 2 - 1, corner // 2 * 2 - 1
        if (right if to_x > 0 else left) * to_x * (top if to_y > 0 else bottom) * to_y < 0:
            x, y = shapes[0, X2 if to_x > 0 else X1], shapes[0, Y2 if to_y > 0 else Y1]
            if has_neck(shapes, i, x, y, -to_x, -to_y, rules[layer, r.MIN_WIDTH]):
                return c.NECK
    return c.CLEAN


@helper
def _gap(shapes: Longs, i: int, j: int) -> tuple[int, int]:
    dx = max(shapes[i, X1] - shapes[j, X2], shapes[j, X1] - shapes[i, X2])
    return max(dx, 0), max(max(shapes[i, Y1] - shapes[j, Y2], shapes[j, Y1] - shapes[i, Y2]), 0)


@helper
def _is_crowded(shapes: Longs, rules: Longs, i: int) -> bool:
    layer, count, too_near = shapes[i, LAYER], 0, False
    for k in range(1, len(shapes)):
        dx, dy = _gap(shapes, i, k)
        square = dx * dx + dy * dy
        if (shapes[k, LAYER] == layer) & (square > 0):
            count += square < rules[layer, r.CROWD_WITHIN] * rules[layer, r.CROWD_WITHIN]
            too_near |= square < rules[layer, r.CROWDED_SPACING] * rules[layer, r.CROWDED_SPACING]
    return too_near & (count >= rules[layer, r.CROWD_COUNT])
