"""The edges of the polygons that some rectangles form together, and the rules that are about edges.

For each line that a rectangle's side lies on, a scan along it finds the stretches with metal on one side only. Those
are the polygons' edges, so no rule is measured from a side that other metal hides. n rectangles take n² steps.
"""

from repeaterflow.drc.final import limits as m
from repeaterflow.drc.final.table import Longs
from repeaterflow.jit import helper

# An edge has the outside to its left, below, right or above it: SIDE 0 to 3. It lies at AT, and runs from LOW to HIGH.
# Each end is CONVEX or not. NEXT is the edge that follows with the metal on the left, or -1. It bounds RECT.
SIDE, AT, LOW, HIGH, CONVEX_LOW, CONVEX_HIGH, NEXT, WALKED, RECT = range(9)
EDGE_COLUMNS = 9
# A mark is a box, a rule, and a number that tells it from another fault in the same place. Row 0 of the marks holds
# their count, and row 1 the box in which they count.
RULE, DETAIL, MARK_COLUMNS = 4, 5, 6
FIRST_MARK = 2
FAR = 1 << 60
NO_FAULT = -1
OUTWARD = (-1, -1, 1, 1)  # by side


@helper
def mark(marks: Longs, rule: int, detail: int, axis: int, at: int, to: int, low: int, high: int) -> None:
    """Notes a fault from `at` to `to` on `axis`, and from `low` to `high` on the other. Counts on when out of room."""
    at, to = max(min(at, to), marks[1, axis]), min(max(at, to), marks[1, axis + 2])
    low, high = max(min(low, high), marks[1, 1 - axis]), min(max(low, high), marks[1, 3 - axis])
    if (at <= to) & (low <= high):
        row = min(marks[0, 0], len(marks) - 1)
        marks[row, axis], marks[row, axis + 2], marks[row, 1 - axis], marks[row, 3 - axis] = at, to, low, high
        marks[row, RULE], marks[row, DETAIL] = rule, detail
        marks[0, 0] += 1


@helper
def squared_distance(dx: int, dy: int, rule: Longs) -> int:
    return dx * dx + dy * dy if rule[m.IS_EUCLIDEAN] else max(dx * dx, dy * dy)


@helper
def trace_edges(rects: Longs, count: int, crossing: Longs, edges: Longs, first: Longs) -> None:
    """The edges of side k come to be `first[k]:first[k + 1]`. `first[4]` may exceed the room that there is."""
    found = 0
    for side in range(4):
        first[side] = found
        axis = side % 2
        for i in range(count):
            at = rects[i, side]
            crossed = 0
            for j in range(count):
                if (rects[j, axis] <= at) & (at <= rects[j, axis + 2]):
                    if (j < i) & (rects[j, side] == at):  # this line has been walked
                        crossed = 0
                        break
                    crossing[crossed] = j
                    crossed += 1
            place = start = -FAR
            was_inside = was_outside = starts_convex = False
            while crossed and place < FAR:
                inside = outside = False  # whether there is metal on each side of the line, just past `place`
                following = FAR
                bounded = i
                for k in range(crossed):
                    j = crossing[k]
                    low, high = rects[j, 1 - axis], rects[j, 3 - axis]
                    if low > place:
                        following = min(following, low)
                    elif high > place:
                        following = min(following, high)
                        inside |= rects[j, side ^ 2] != at
                        bounded = j if rects[j, side] == at else bounded
                        outside |= rects[j, side] != at
                was_edge = was_inside and not was_outside
                is_edge = inside and not outside
                if is_edge and not was_edge:
                    start = place
                    starts_convex = not was_inside
                    edges[min(found, len(edges) - 1), RECT] = bounded
                elif was_edge and not is_edge:
                    e = min(found, len(edges) - 1)
                    edges[e, SIDE] = side
                    edges[e, AT] = at
                    edges[e, LOW], edges[e, HIGH] = start, place
                    edges[e, CONVEX_LOW], edges[e, CONVEX_HIGH] = starts_convex, not inside
                    edges[e, WALKED] = 0
                    found += 1
                place = following
                was_inside, was_outside = inside, outside
    first[4] = found


@helper
def check_distances(edges: Longs, first: Longs, layer: int, rule: Longs, wide_metal: Longs, marks: Longs) -> None:
    """Spacing between edges that face each other, and width between those that stand back to back."""
    for axis in range(2):
        for a in range(first[axis + 2], first[axis + 3]):
            for b in range(first[axis], first[axis + 1]):
                gap = edges[b, AT] - edges[a, AT]
                low, high = max(edges[a, LOW], edges[b, LOW]), min(edges[a, HIGH], edges[b, HIGH])
                aside = max(low - high, 0)
                if max(abs(gap), aside) >= rule[m.REACH]:
                    continue
                # Edges that do not run side by side meet across air only from outer corners, and metal from inner ones.
                lower, upper = (a, b) if edges[a, LOW] < edges[b, LOW] else (b, a)
                both_convex = (edges[lower, CONVEX_HIGH] != 0) & (edges[upper, CONVEX_LOW] != 0)
                both_concave = (edges[lower, CONVEX_HIGH] == 0) & (edges[upper, CONVEX_LOW] == 0)
                square = squared_distance(gap, aside, rule)
                broken = NO_FAULT
                if gap < 0 or (gap == 0 and both_concave):
                    if (low < high or both_concave) and gap * gap + aside * aside < rule[m.WIDTH] * rule[m.WIDTH]:
                        broken = m.TOO_NARROW
                elif low < high or both_convex:
                    if square < rule[m.SPACING] * rule[m.SPACING]:
                        broken = m.TOO_NEAR
                    elif (min(gap, aside) > 0) & (max(gap, aside) < rule[m.CORNER_SPACING]) & (axis == 0):
                        broken = m.NEAR_CORNER
                    else:
                        for k in range(len(wide_metal)):
                            step = wide_metal[k]
                            if (step[m.ON_LAYER] == layer) & _is_within_step(square, high - low, step):
                                _check_wide_metal(edges, first, a, b, rule, step, marks)
                                _check_wide_metal(edges, first, b, a, rule, step, marks)
                if broken != NO_FAULT:
                    mark(marks, broken, gap, axis, edges[a, AT], edges[b, AT], low, high)


@helper
def _is_within_step(square: int, run_length: int, step: Longs) -> bool:
    """`square` is the squared distance, and `step` a row of `Limits.wide_metal`."""
    return (square < step[m.WIDE_SPACING] * step[m.WIDE_SPACING]) & (max(run_length, 0) > step[m.WIDE_RUN_LENGTH])


@helper
def _check_wide_metal(edges: Longs, first: Longs, a: int, b: int, rule: Longs, step: Longs, marks: Longs) -> None:
    """Looks along `a` for stretches where the metal behind it is both longer and deeper than the step's width."""
    side = edges[a, SIDE]
    gap = edges[a, AT] - edges[b, AT]
    place = edges[a, LOW]
    while edges[a, HIGH] - place > step[m.FOR_WIDTH]:
        end = resume = edges[a, HIGH]
        for k in range(first[side ^ 2], first[(side ^ 2) + 1]):
            depth = (edges[a, AT] - edges[k, AT]) * OUTWARD[side]
            if (depth > 0) & (depth <= step[m.FOR_WIDTH]) & (edges[k, HIGH] > place) & (edges[k, LOW] < end):
                end, resume = edges[k, LOW], edges[k, HIGH]
        low, high = max(place, edges[b, LOW]), min(end, edges[b, HIGH])
        aside = max(low - high, 0)
        too_near = _is_within_step(squared_distance(gap, aside, rule), high - low, step)
        if (end - place > step[m.FOR_WIDTH]) & too_near and not _is_screened(edges, first, a, b, low, high):
            mark(marks, m.NEAR_WIDE_METAL, abs(gap), side % 2, edges[a, AT], edges[b, AT], low, high)
        place = resume


@helper
def _is_screened(edges: Longs, first: Longs, a: int, b: int, low: int, high: int) -> bool:
    """Whether another edge stands between the two all the way; that one is checked in place of `b`."""
    for k in range(first[edges[b, SIDE]], first[edges[b, SIDE] + 1]):
        between = (edges[k, AT] - edges[a, AT]) * (edges[b, AT] - edges[k, AT]) > 0
        if between & (edges[k, LOW] <= min(low, high)) & (max(low, high) <= edges[k, HIGH]):
            return True
    return False


@helper
def check_polygons(edges: Longs, first: Longs, rule: Longs, seen: Longs, marks: Longs) -> None:
    """Walks round each outline. Only within `seen` are all rectangles known, so only there is an outline true."""
    for a in range(first[4]):
        side = edges[a, SIDE]
        at = edges[a, AT]
        rising = (side == 1) | (side == 2)
        end = edges[a, HIGH if rising else LOW]
        convex = edges[a, CONVEX_HIGH if rising else CONVEX_LOW]
        if rule[m.RECT_ONLY] and not convex:
            mark(marks, m.NO_RECTANGLE, 0, side % 2, at, at, end, end)
        edges[a, NEXT] = -1
        turn = (side + (1 if convex else 3)) % 4
        axis = side % 2
        if (seen[axis] < at) & (at < seen[axis + 2]) & (seen[1 - axis] < end) & (end < seen[3 - axis]):
            for b in range(first[turn], first[turn + 1]):
                if (edges[b, AT] == end) & (edges[b, LOW if (turn == 1) | (turn == 2) else HIGH] == at):
                    edges[a, NEXT] = b
                    break
    for a in range(first[4]):
        e = a
        run = 0  # of short edges
        while e >= 0 and run <= rule[m.STEP_EDGES] and edges[e, HIGH] - edges[e, LOW] < rule[m.STEP]:
            e = edges[e, NEXT]
            run += 1
        if run > rule[m.STEP_EDGES]:
            mark(marks, m.SHORT_EDGES, 0, edges[a, SIDE] % 2, edges[a, AT], edges[a, AT], edges[a, LOW], edges[a, HIGH])
        e = a
        area = 0  # by the shoelace formula, so that of a hole is negative
        x1, y1, x2, y2 = FAR, FAR, -FAR, -FAR
        is_undersized = rule[m.LONG_SIDE] > 0
        while e >= 0 and not edges[e, WALKED]:
            edges[e, WALKED] = 1
            if is_undersized and edges[e, SIDE] == 0:
                is_undersized = not _holds_least_size(edges, first, e, rule)
            if edges[e, SIDE] % 2 == 0:
                area += OUTWARD[edges[e, SIDE]] * edges[e, AT] * (edges[e, HIGH] - edges[e, LOW])
                x1, x2 = min(x1, edges[e, AT]), max(x2, edges[e, AT])
                y1, y2 = min(y1, edges[e, LOW]), max(y2, edges[e, HIGH])
            e = edges[e, NEXT]
        if (e == a) & (area != 0) & (-rule[m.HOLE_AREA] < area) & (area < rule[m.AREA]):
            mark(marks, m.TOO_SMALL if area > 0 else m.SMALL_HOLE, 0, 0, x1, x2, y1, y2)
        if (e == a) & (area > 0) & is_undersized:
            mark(marks, m.UNDERSIZED, 0, 0, x1, x2, y1, y2)


@helper
def _holds_least_size(edges: Longs, first: Longs, left: int, rule: Longs) -> bool:
    """Whether MINSIZE's rectangle fits against this left edge, either way up.

    One that fits anywhere can be slid until it meets a left and a bottom edge, so only those places are tried.
    """
    x = edges[left, AT]
    for bottom in range(first[1], first[2]):
        y = edges[bottom, AT]
        for is_upright in (False, True):
            right = x + rule[m.SHORT_SIDE if is_upright else m.LONG_SIDE]
            top = y + rule[m.LONG_SIDE if is_upright else m.SHORT_SIDE]
            fits = (y < edges[left, HIGH]) & (edges[left, LOW] < top)
            for e in range(first[4]):
                least, most, start, end = (y, top, x, right) if edges[e, SIDE] % 2 else (x, right, y, top)
                if (least < edges[e, AT]) & (edges[e, AT] < most) & (edges[e, LOW] < end) & (start < edges[e, HIGH]):
                    fits = False
            if fits:
                return True
    return False
