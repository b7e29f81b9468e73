"""Checks the local design rules, one layer in one window at a time.

A window's rectangles are merged into polygons, and the rules are measured between their edges. That is done for the
layout after the edit. Where it shows faults, it is done for the bare cells and for the layout before the edit too, and
a fault that one of these has is waived. A window with n rectangles takes about n² steps, and n is some dozens.
"""

from typing import NamedTuple

import numpy as np

from repeaterflow.drc.final import limits as m
from repeaterflow.drc.final import outline as o
from repeaterflow.drc.final import table as t
from repeaterflow.drc.final.limits import Limits
from repeaterflow.drc.final.line_ends import check_keepouts, check_line_ends, number_polygons
from repeaterflow.drc.final.outline import FIRST_MARK, RULE, check_distances, check_polygons, mark, trace_edges
from repeaterflow.drc.final.pairs import check_adjacent_cuts, check_pairs, contains
from repeaterflow.drc.final.table import KIND, LAYER, VIEWS, X1, X2, Y1, Y2, Longs
from repeaterflow.jit import helper, kernel

VIEW_ORDER = (t.AFTER, t.LIBRARY, t.BEFORE)
MOST_ABREAST = 3  # wide metal is taken to be made of no more rectangles side by side than this
WINDOW = 5  # the column of a found fault that follows its box and its rule
OUT_OF_ROOM = -1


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


class Scratch(NamedTuple):
    """What the check of one window writes in."""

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
        scratch = Scratch(
            rects=np.empty((size, t.COLUMNS), np.int64),
            edges=np.empty((4 * size, o.EDGE_COLUMNS), np.int64),
            crossing=np.empty(size, np.int64),
            first=np.empty(5, np.int64),
            seen=np.empty(4, np.int64),
            rule=np.empty(m.COLUMNS, np.int64),
            marks=np.empty((2, size, o.MARK_COLUMNS), np.int64),
        )
        found = np.empty((size, WINDOW + 1), np.int64)
        count = check_windows(table, windows, contents, limits, scratch, found)
        if count != OUT_OF_ROOM:
            return found[:count]
        size *= 4


@kernel
def check_windows(
    table: Longs, windows: Longs, contents: Contents, limits: Limits, scratch: Scratch, found: Longs
) -> int:
    """The number of faults, or OUT_OF_ROOM. It is one function, as numba compiles a chain of helpers slowly."""
    heads, links = contents
    layers, wide_metal, line_ends, keepouts = limits
    rects, edges, crossing, first, seen, rule, marks_by_view = scratch
    after = marks_by_view[0]
    total = 0
    for w in range(len(windows)):
        layer = windows[w, LAYER]
        _fit_rule(table, links, heads[w], layers, layer, wide_metal, rule)
        for turn in range(len(VIEW_ORDER)):
            view = VIEW_ORDER[turn]
            if (view == t.LIBRARY) & (rule[m.TYPE] == m.BODIES):
                continue
            marks = marks_by_view[min(turn, 1)]
            marks[0, 0] = FIRST_MARK
            for side in range(4):
                marks[1, side] = windows[w, side] + rule[m.REACH] * o.OUTWARD[side]
                seen[side] = windows[w, side] + rule[m.SIGHT] * o.OUTWARD[side]
            solid, count = _load(table, links, heads[w], view, seen, rects)
            if count >= len(rects):
                return OUT_OF_ROOM

            if view != t.LIBRARY:
                check_pairs(rects, count, rule, t.NET if view == t.AFTER else t.OLD_NET, marks)
            if rule[m.TYPE] != m.BODIES:
                trace_edges(rects, solid, crossing, edges, first)
                if first[4] >= len(edges):
                    return OUT_OF_ROOM
                for e in range(first[4]):
                    at = edges[e, o.AT]
                    if at % rule[m.GRID]:
                        mark(marks, m.OFF_GRID, 0, edges[e, o.SIDE] % 2, at, at, edges[e, o.LOW], edges[e, o.HIGH])
            if rule[m.TYPE] == m.METAL:
                check_distances(edges, first, layer, rule, wide_metal, marks)
                check_polygons(edges, first, rule, seen, marks)
                for k in range(len(line_ends)):
                    if line_ends[k, m.ON_LAYER] == layer:
                        check_line_ends(edges, first, line_ends[k], marks)
                for k in range(len(keepouts)):
                    if keepouts[k, m.ON_LAYER] == layer:
                        number_polygons(rects, solid, crossing)
                        check_keepouts(edges, first, crossing, keepouts[k], marks)
            if rule[m.CROWD_COUNT]:
                check_adjacent_cuts(rects, solid, rule, marks)
            if marks[0, 0] >= len(marks):
                return OUT_OF_ROOM

            if view != t.AFTER:
                _waive(after, marks, view)
            if after[0, 0] == FIRST_MARK:
                break
        for i in range(FIRST_MARK, after[0, 0]):
            if total == len(found):
                return OUT_OF_ROOM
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
        if (wide_metal[k, m.ON_LAYER] == layer) & (wide_metal[k, m.FOR_WIDTH] < MOST_ABREAST * widest):
            rule[m.REACH] = max(rule[m.REACH], wide_metal[k, m.WIDE_SPACING])
    rule[m.SIGHT] = max(rule[m.PLAIN_SIGHT], 2 * rule[m.REACH] + 1)


@helper
def _load(table: Longs, links: Longs, head: int, view: int, seen: Longs, rects: Longs) -> tuple[int, int]:
    """Copies a window's rectangles, blockages last. Returns how many come before those, and how many there are."""
    solid = count = 0
    for blockages in (False, True):
        solid = count
        link = head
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
def _waive(after: Longs, known: Longs, view: int) -> None:
    """Drops the marks that lie within a known one of the same rule. A polygon that is too small may only have grown."""
    kept = FIRST_MARK
    for i in range(FIRST_MARK, after[0, 0]):
        broken = after[i, RULE]
        is_new = True
        for j in range(FIRST_MARK, known[0, 0]):
            if (known[j, RULE] == broken) & (known[j, o.DETAIL] == after[i, o.DETAIL]):
                within = contains(known, j, after, i)
                if (broken == m.TOO_SMALL) | (broken == m.UNDERSIZED) | (broken == m.SMALL_HOLE):
                    is_new &= not (contains(after, i, known, j) and (within or view == t.BEFORE))
                else:
                    is_new &= not within
        if is_new:
            for k in range(o.MARK_COLUMNS):
                after[kept, k] = after[i, k]
            kept += 1
    after[0, 0] = kept
