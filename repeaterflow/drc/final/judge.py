"""Judges one layer in one window at a time: after the edit, and where that shows faults, also before it."""

from typing import NamedTuple

import numpy as np

from repeaterflow.drc.final import limits as m
from repeaterflow.drc.final import outline as o
from repeaterflow.drc.final import table as t
from repeaterflow.drc.final.limits import Limits
from repeaterflow.drc.final.line_ends import check_keepouts, check_line_ends, number_polygons
from repeaterflow.drc.final.outline import (
    FIRST_MARK,
    RULE,
    check_distances,
    check_polygons,
    mark,
    trace_edges,
)
from repeaterflow.drc.final.table import CELL, CLEARANCE, KIND, LAYER, VIEWS, X1, X2, Y1, Y2, Longs
from repeaterflow.jit import helper, kernel

VIEW_ORDER = (t.AFTER, t.LIBRARY, t.BEFORE)
MOST_ABREAST = 3  # wide metal is taken to be made of no more rectangles side by side than this
SCATTER = 0x9E3779B1  # a large odd number
WINDOW = 5  # the column of a found fault that follows its box and its rule


class Contents(NamedTuple):
    """The rectangles in each window, as linked lists."""

    heads: Longs  # by window: its first link, or -1
    links: Longs  # a row of the table, and the next link

    def rows_in(self, window: int) -> list[int]:
        rows, link = [], self.heads[window]
        while link >= 0:
            row, link = self.links[link].tolist()
            rows.append(row)
        return rows


class Room(NamedTuple):
    """What the judging of one window writes in."""

    rects: Longs
    edges: Longs
    crossing: Longs
    first: Longs  # of the edges of each side
    seen: Longs  # a box
    rule: Longs  # the layer's limits
    marks: Longs  # those after the edit, and those of another view


def new_faults(table: Longs, windows: Longs, contents: Contents, limits: Limits) -> Longs:
    """`windows` are the boxes around what changed, each with its LAYER."""
    size = 1024
    while True:
        rects, edges = np.empty((size, t.COLUMNS), np.int64), np.empty((4 * size, o.EDGE_COLUMNS), np.int64)
        marks, found = np.empty((2, size, o.MARK_COLUMNS), np.int64), np.empty((size, 6), np.int64)
        crossing, first, seen, rule = np.empty((4, size), np.int64)
        count = judge_windows(
            table, windows, contents, limits, Room(rects, edges, crossing, first, seen, rule, marks), found
        )
        if count >= 0:
            return found[:count]
        size *= 4


@kernel
def judge_windows(table: Longs, windows: Longs, contents: Contents, limits: Limits, room: Room, found: Longs) -> int:
    """The number of faults, or -1 if any array is too small."""
    heads, links = contents
    layers, wide_metal, line_ends, keepouts = limits
    rects, edges, crossing, first, seen, rule, marks = room
    total, after = 0, marks[0]
    for w in range(len(windows)):
        layer = windows[w, LAYER]
        _fit_rule(table, links, heads[w], layers, layer, wide_metal, rule)
        for turn in range(3):
            view, own = VIEW_ORDER[turn], marks[min(turn, 1)]
            if (view == t.LIBRARY) & (rule[m.TYPE] == m.BODIES):
                continue
            own[0, 0] = FIRST_MARK
            for k in range(4):
                own[1, k] = windows[w, k] + rule[m.REACH] * (k // 2 * 2 - 1)
                seen[k] = windows[w, k] + rule[m.SIGHT] * (k // 2 * 2 - 1)
            solid, count = _load(table, links, heads[w], view, seen, rects)
            if count >= len(rects):
                return -1
            if view != t.LIBRARY:
                _check_pairs(rects, count, rule, t.NET if view == t.AFTER else t.OLD_NET, own)
            if rule[m.TYPE] != m.BODIES:
                trace_edges(rects, solid, crossing, edges, first)
                if first[4] >= len(edges):
                    return -1
                for e in range(first[4]):
                    at = edges[e, o.AT]
                    if at % rule[m.GRID]:
                        mark(own, m.OFF_GRID, 0, edges[e, o.SIDE] % 2, at, at, edges[e, o.LOW], edges[e, o.HIGH])
            if rule[m.TYPE] == m.METAL:
                check_distances(edges, first, layer, rule, wide_metal, own)
                check_polygons(edges, first, rule, seen, own)
                for k in range(len(line_ends)):
                    if line_ends[k, 0] == layer:
                        check_line_ends(edges, first, line_ends[k], own)
                for k in range(len(keepouts)):
                    if keepouts[k, 0] == layer:
                        number_polygons(rects, solid, crossing)
                        check_keepouts(edges, first, crossing, keepouts[k], own)
            if rule[m.CROWD_COUNT]:
                _check_crowds(rects, solid, rule, own)
            if own[0, 0] >= len(own):
                return -1
            if turn > 0:
                _excuse(after, own, view)
            if after[0, 0] == FIRST_MARK:
                break
        for i in range(FIRST_MARK, after[0, 0]):
            if total == len(found):
                return -1
            for k in range(WINDOW):
                found[total, k] = after[i, k]
            found[total, WINDOW] = w
            total += 1
    return total


@helper
def _fit_rule(table: Longs, links: Longs, link: int, layers: Longs, layer: int, wide_metal: Longs, rule: Longs) -> None:
    """A table's last steps reach twenty tracks. A window looks only as far as the metal around it calls for."""
    widest = 0
    while link >= 0:
        i, link = links[link, 0], links[link, 1]
        widest = max(widest, min(table[i, X2] - table[i, X1], table[i, Y2] - table[i, Y1]))
    for k in range(m.COLUMNS):
        rule[k] = layers[layer, k]
    rule[m.REACH] = rule[m.PLAIN_REACH]
    for k in range(len(wide_metal)):
        if (wide_metal[k, 0] == layer) & (wide_metal[k, 1] < MOST_ABREAST * widest):
            rule[m.REACH] = max(rule[m.REACH], wide_metal[k, 3])
    rule[m.SIGHT] = max(rule[m.PLAIN_SIGHT], 2 * rule[m.REACH] + 1)


@helper
def _load(table: Longs, links: Longs, head: int, view: int, seen: Longs, rects: Longs) -> tuple[int, int]:
    """Copies a window's rectangles, blockages last. Returns how many come before those, and how many there are."""
    solid = count = 0
    for blockages in range(2):
        link, solid = head, count
        while link >= 0 and count < len(rects):
            i, link = links[link, 0], links[link, 1]
            apart = max(
                table[i, X1] - seen[X2], seen[X1] - table[i, X2], table[i, Y1] - seen[Y2], seen[Y1] - table[i, Y2]
            )
            if (apart <= 0) & (table[i, VIEWS] & view == view) & ((table[i, KIND] == t.BLOCKAGE) == blockages):
                for k in range(t.COLUMNS):
                    rects[count, k] = table[i, k]
                count += 1
    return solid, count


@helper
def _holds(boxes: Longs, outer: int, others: Longs, inner: int) -> bool:
    in_x = (boxes[outer, X1] <= others[inner, X1]) & (others[inner, X2] <= boxes[outer, X2])
    return in_x & (boxes[outer, Y1] <= others[inner, Y1]) & (others[inner, Y2] <= boxes[outer, Y2])


@helper
def _excuse(after: Longs, known: Longs, view: int) -> None:
    """Drops the marks that lie within a known one of the same rule. A polygon that is too small may only have grown."""
    kept = FIRST_MARK
    for i in range(FIRST_MARK, after[0, 0]):
        is_new = True
        for j in range(FIRST_MARK, known[0, 0]):
            if (known[j, RULE] == after[i, RULE]) & (known[j, o.DETAIL] == after[i, o.DETAIL]):
                within, around = _holds(known, j, after, i), _holds(after, i, known, j)
                if (after[i, RULE] == m.TOO_SMALL) | (after[i, RULE] == m.SMALL_HOLE):
                    is_new &= not (around and (within or view == t.BEFORE))
                else:
                    is_new &= not within
        for k in range(o.MARK_COLUMNS):
            after[kept, k] = after[i, k]
        kept += is_new
    after[0, 0] = kept


@helper
def _check_pairs(rects: Longs, count: int, rule: Longs, net: int, marks: Longs) -> None:
    """The rules that depend on whose a rectangle is. `net` is the column that says so."""
    for i in range(count):
        if rects[i, VIEWS] & t.KEPT == t.KEPT:
            continue
        for j in range(count):
            x1, x2 = max(rects[i, X1], rects[j, X1]), min(rects[i, X2], rects[j, X2])
            y1, y2 = max(rects[i, Y1], rects[j, Y1]), min(rects[i, Y2], rects[j, Y2])
            if (max(x1 - x2, y1 - y2) > rule[m.REACH]) | (i == j):
                continue
            dx, dy, broken = max(x1 - x2, 0), max(y1 - y2, 0), -1
            square, overlap = o.squared_distance(dx, dy, rule), (x1 < x2) & (y1 < y2)
            if rule[m.TYPE] == m.BODIES:
                if overlap:
                    broken = m.BLOCKED if rects[j, KIND] == t.BLOCKAGE else m.OVERLAP
            elif rects[j, KIND] == t.BLOCKAGE:
                spacing = rects[j, CLEARANCE] if rects[j, CLEARANCE] >= 0 else rule[m.SPACING]
                if (overlap | (square < spacing * spacing)) & (rects[i, KIND] < t.POWER_PIN):
                    broken = m.BLOCKED
            elif (rects[i, CELL] < 0) | (rects[i, CELL] != rects[j, CELL]):
                broken = _pair_fault(rects, i, j, square, rule, net)
                if broken == m.SHORT and _is_on_own_pin(rects, count, i, j, net):
                    broken = -1
                if broken == m.IN_CLEARANCE and _adds_no_metal(rects, count, i, j, net):
                    broken = -1
                if (square == 0) & (rects[i, KIND] >= t.POWER_PIN) & (rects[j, KIND] == t.SUPPLY_WIRE):
                    _name_pin(rects, count, i, net, rects[j, net])
            if broken >= 0:
                mark(marks, broken, _party(rects, i) + _party(rects, j) + (square << 32), 0, x1, x2, y1, y2)


@helper
def _check_crowds(rects: Longs, count: int, rule: Longs, marks: Longs) -> None:
    """A cut with many others around it needs more room from each."""
    for i in range(count):
        neighbours, nearest = 0, o.FAR
        for j in range(count):
            dx = max(rects[i, X1] - rects[j, X2], rects[j, X1] - rects[i, X2], 0)
            dy = max(rects[i, Y1] - rects[j, Y2], rects[j, Y1] - rects[i, Y2], 0)
            square = dx * dx + dy * dy
            if (square > 0) & (square < rule[m.CROWD_WITHIN] * rule[m.CROWD_WITHIN]):
                neighbours, nearest = neighbours + 1, min(nearest, square)
        if (neighbours >= rule[m.CROWD_COUNT]) & (nearest < rule[m.CROWDED_SPACING] * rule[m.CROWDED_SPACING]):
            mark(marks, m.CUTS_CROWDED, nearest, 0, rects[i, X1], rects[i, X2], rects[i, Y1], rects[i, Y2])


@helper
def _party(rects: Longs, i: int) -> int:
    """Stands for a rectangle's cell or net in both views, so that a fault between others excuses none of its own."""
    number: int = 2 * rects[i, CELL] + 1 if rects[i, CELL] >= 0 else 2 * rects[i, t.OLD_NET]
    return (number * SCATTER) % 0x7FFFFFFF


@helper
def _name_pin(rects: Longs, count: int, i: int, net: int, supply: int) -> None:
    """A supply pin belongs to the first supply that it touches, and so shorts any other."""
    for k in range(count if rects[i, net] == t.NO_NET else 0):
        if (rects[k, CELL] == rects[i, CELL]) & (rects[k, t.PART] == rects[i, t.PART]):
            rects[k, net] = supply


@helper
def _pair_fault(rects: Longs, i: int, j: int, square: int, rule: Longs, net: int) -> int:
    low, high = min(rects[i, KIND], rects[j, KIND]), max(rects[i, KIND], rects[j, KIND])
    in_rows = rects[i, VIEWS] & rects[j, VIEWS] & t.IN_ROW != 0
    if low >= t.POWER_PIN:
        belong = low == high
    elif low == t.SUPPLY_WIRE:
        unnamed = (rects[i, net] == t.NO_NET) | (rects[j, net] == t.NO_NET)
        belong = ((high >= t.POWER_PIN) | (high == low)) & (unnamed | (rects[i, net] == rects[j, net]))
    else:
        belong = (rects[i, net] == rects[j, net]) & (rects[i, net] != t.NO_NET)
        belong |= in_rows & (low == t.OBSTRUCTION) & (high != t.SIGNAL_PIN)  # drawn to abut
    if rule[m.TYPE] == m.CUT:
        if in_rows | belong & (_holds(rects, i, rects, j) | _holds(rects, j, rects, i)):
            return -1
        return m.CUTS_TOO_NEAR if square < max(rule[m.SPACING] * rule[m.SPACING], 1) else -1
    if belong:
        return -1
    clearance = 0 if in_rows else max(rects[i, CLEARANCE], rects[j, CLEARANCE])
    return m.SHORT if square == 0 else m.IN_CLEARANCE if square < clearance * clearance else -1


@helper
def _adds_no_metal(rects: Longs, count: int, i: int, j: int, net: int) -> bool:
    """Whether one is a pad that lies within its own pin, and the other a shape of that pin's cell."""
    wire, other = (i, j) if rects[i, CELL] < 0 else (j, i)
    for k in range(count if (rects[wire, CELL] < 0) & (rects[other, CELL] >= 0) else 0):
        own = (rects[k, CELL] == rects[other, CELL]) & (rects[k, net] == rects[wire, net]) & (rects[k, net] != t.NO_NET)
        if own & _holds(rects, k, rects, wire):
            return True
    return False


@helper
def _is_on_own_pin(rects: Longs, count: int, i: int, j: int, net: int) -> bool:
    """Whether a wire meets a cell's obstruction only where its own pin in that cell does."""
    wire, other = (i, j) if rects[i, KIND] < rects[j, KIND] else (j, i)
    if (rects[wire, KIND] > t.SUPPLY_WIRE) | (rects[other, KIND] != t.OBSTRUCTION):
        return False
    for k in range(count):
        if rects[wire, KIND] == t.SUPPLY_WIRE:
            own = rects[k, KIND] >= t.POWER_PIN
        else:
            own = (rects[k, net] == rects[wire, net]) & (rects[k, net] != t.NO_NET)
        for axis in range(2):
            own &= rects[k, axis] <= max(rects[i, axis], rects[j, axis])
            own &= rects[k, axis + 2] >= min(rects[i, axis + 2], rects[j, axis + 2])
        if own & (rects[k, CELL] == rects[other, CELL]):
            return True
    return False
