"""The edges of the polygons that some rectangles form together, and the rules that are about edges."""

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
        first[side], axis = found, side % 2
        for i in range(count):
            at, crossed = rects[i, side], 0
            for j in range(count):
                if (rects[j, axis] <= at) & (at <= rects[j, axis + 2]):
                    if (j < i) & (rects[j, side] == at):  # this line has been walked
                        crossed = 0
                        break
                    crossing[crossed] = j
                    crossed += 1
            place, start, was_inside, was_outside, starts_convex = -FAR, 0, False, False, False
            while crossed and place < FAR:
                inside, outside, following, bounded = False, False, FAR, i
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
                was_edge, is_edge = was_inside and not was_outside, inside and not outside
                if is_edge and not was_edge:
                    start, starts_convex = place, not was_inside
                    edges[min(found, len(edges) - 1), RECT] = bounded
                elif was_edge and not is_edge:
                    e = min(found, len(edges) - 1)
                    edges[e, SIDE], edges[e, AT], edges[e, LOW], edges[e, HIGH] = side, at, start, place
                    edges[e, CONVEX_LOW], edges[e, CONVEX_HIGH], edges[e, WALKED] = starts_convex, not inside, 0
                    found += 1
                place, was_inside, was_outside = following, inside, outside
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
                convex = edges[lower, CONVEX_HIGH] + edges[upper, CONVEX_LOW]
                square, broken = squared_distance(gap, aside, rule), -1
                if gap < 0 or (gap == 0 and convex == 0):
                    if (low < high or convex == 0) and gap * gap + aside * aside < rule[m.WIDTH] * rule[m.WIDTH]:
                        broken = m.TOO_NARROW
                elif low < high or convex == 2:
                    if square < rule[m.SPACING] * rule[m.SPACING]:
                        broken = m.TOO_NEAR
                    elif (min(gap, aside) > 0) & (max(gap, aside) < rule[m.CORNER_SPACING]) & (axis == 0):
                        broken = m.NEAR_CORNER
                    for k in range(len(wide_metal) if broken < 0 else 0):
                        step = wide_metal[k]
                        if (step[0] == layer) & (square < step[3] * step[3]) & (max(high - low, 0) > step[2]):
                            _check_wide_metal(edges, first, a, b, rule, step, marks)
                            _check_wide_metal(edges, first, b, a, rule, step, marks)
                if broken >= 0:
                    mark(marks, broken, gap, axis, edges[a, AT], edges[b, AT], low, high)


@helper
def _check_wide_metal(edges: Longs, first: Longs, a: int, b: int, rule: Longs, step: Longs, marks: Longs) -> None:
    """Looks along `a` for stretches where the metal behind it is both longer and deeper than the step's width."""
    side, place, gap = edges[a, SIDE], edges[a, LOW], edges[a, AT] - edges[b, AT]
    while edges[a, HIGH] - place > step[1]:
        end = resume = edges[a, HIGH]
        for k in range(first[side ^ 2], first[(side ^ 2) + 1]):
            depth = (edges[a, AT] - edges[k, AT]) * (side // 2 * 2 - 1)
            if (depth > 0) & (depth <= step[1]) & (edges[k, HIGH] > place) & (edges[k, LOW] < end):
                end, resume = edges[k, LOW], edges[k, HIGH]
        low, high = max(place, edges[b, LOW]), min(end, edges[b, HIGH])
        aside = max(low - high, 0)
        too_near = (max(high - low, 0) > step[2]) & (squared_distance(gap, aside, rule) < step[3] * step[3])
        if (end - place > step[1]) & too_near and not _is_screened(edges, first, a, b, low, high):
            mark(marks, m.NEAR_WIDE_METAL, abs(gap), side % 2, edges[a, AT], edges[b, AT], low, high)
        place = resume


@helper
def _is_screened(edges: Longs, first: Longs, a: int, b: int, low: int, high: int) -> bool:
    """Whether another edge stands between the two all the way; that one is judged in place of `b`."""
    for k in range(first[edges[b, SIDE]], first[edges[b, SIDE] + 1]):
        between = (edges[k, AT] - edges[a, AT]) * (edges[b, AT] - edges[k, AT]) > 0
        if between & (edges[k, LOW] <= min(low, high)) & (max(low, high) <= edges[k, HIGH]):
            return True
    return False


@helper
def check_polygons(edges: Longs, first: Longs, rule: Longs, seen: Longs, marks: Longs) -> None:
    """Walks round each outline. Only within `seen` are all rectangles known, so only there is an outline true."""
    for a in range(first[4]):
        side, at = edges[a, SIDE], edges[a, AT]
        rising = (side == 1) | (side == 2)
        end, convex = edges[a, HIGH if rising else LOW], edges[a, CONVEX_HIGH if rising else CONVEX_LOW]
        if rule[m.RECT_ONLY] and not convex:
            mark(marks, m.NO_RECTANGLE, 0, side % 2, at, at, end, end)
        edges[a, NEXT], turn = -1, (side + (1 if convex else 3)) % 4
        axis = side % 2
        if (seen[axis] < at) & (at < seen[axis + 2]) & (seen[1 - axis] < end) & (end < seen[3 - axis]):
            for b in range(first[turn], first[turn + 1]):
                if (edges[b, AT] == end) & (edges[b, LOW if (turn == 1) | (turn == 2) else HIGH] == at):
                    edges[a, NEXT] = b
                    break
    for a in range(first[4]):
        e, run = a, 0
        while e >= 0 and run <= rule[m.STEP_EDGES] and edges[e, HIGH] - edges[e, LOW] < rule[m.STEP]:
            e, run = edges[e, NEXT], run + 1
        if run > rule[m.STEP_EDGES]:
            mark(marks, m.SHORT_EDGES, 0, edges[a, SIDE] % 2, edges[a, AT], edges[a, AT], edges[a, LOW], edges[a, HIGH])
        e, area, x1, y1, x2, y2 = a, 0, FAR, FAR, -FAR, -FAR
        while e >= 0 and not edges[e, WALKED]:
            edges[e, WALKED] = 1
            if edges[e, SIDE] % 2 == 0:
                area += (edges[e, SIDE] - 1) * edges[e, AT] * (edges[e, HIGH] - edges[e, LOW])
                x1, x2 = min(x1, edges[e, AT]), max(x2, edges[e, AT])
                y1, y2 = min(y1, edges[e, LOW]), max(y2, edges[e, HIGH])
            e = edges[e, NEXT]
        if (e == a) & (area != 0) & (-rule[m.HOLE_AREA] < area) & (area < rule[m.AREA]):
            mark(marks, m.TOO_SMALL if area > 0 else m.SMALL_HOLE, 0, 0, x1, x2, y1, y2)
