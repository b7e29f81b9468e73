"""The rules about the room around the end of a narrow wire."""

from repeaterflow.drc.final import limits as m
from repeaterflow.drc.final.outline import AT, CONVEX_HIGH, CONVEX_LOW, HIGH, LOW, OUTWARD, RECT, SIDE, mark
from repeaterflow.drc.final.table import X1, X2, Y1, Y2, Longs
from repeaterflow.jit import helper


@helper
def _is_line_end(edges: Longs, e: int, width: int) -> bool:
    return (edges[e, CONVEX_LOW] != 0) & (edges[e, CONVEX_HIGH] != 0) & (edges[e, HIGH] - edges[e, LOW] < width)


@helper
def check_line_ends(edges: Longs, first: Longs, rule: Longs, marks: Longs) -> None:
    """`rule` is a row of `Limits.line_ends`."""
    for a in range(first[4]):
        if not _is_line_end(edges, a, rule[m.FOR_WIDTH]):
            continue
        if rule[m.PARALLEL_SPACE] and not _has_parallel_edge(edges, first, a, rule):
            continue
        side = edges[a, SIDE]
        for b in range(first[side ^ 2], first[(side ^ 2) + 1]):
            gap = OUTWARD[side] * (edges[b, AT] - edges[a, AT])
            low = max(edges[a, LOW] - rule[m.END_WITHIN], edges[b, LOW])
            high = min(edges[a, HIGH] + rule[m.END_WITHIN], edges[b, HIGH])
            spacing = rule[m.END_TO_END if _is_line_end(edges, b, rule[m.FOR_WIDTH]) else m.END_SPACING]
            if (gap > 0) & (low < high) & (gap < spacing):
                mark(marks, m.NEAR_LINE_END, gap, side % 2, edges[a, AT], edges[b, AT], low, high)


@helper
def _has_parallel_edge(edges: Longs, first: Longs, a: int, rule: Longs) -> bool:
    """Whether other metal runs beside the line that ends in edge `a`."""
    side = edges[a, SIDE]
    for b in range(first[4]):
        if edges[b, SIDE] % 2 == side % 2:
            continue
        beside = edges[b, AT] - edges[a, HIGH] if edges[b, SIDE] < 2 else edges[a, LOW] - edges[b, AT]
        one = OUTWARD[side] * (edges[b, LOW] - edges[a, AT])
        other = OUTWARD[side] * (edges[b, HIGH] - edges[a, AT])
        is_abreast = (min(one, other) < rule[m.END_WITHIN]) & (max(one, other) > -rule[m.PARALLEL_WITHIN])
        if is_abreast & (beside > 0) & (beside < rule[m.PARALLEL_SPACE]):
            return True
    return False


@helper
def number_polygons(rects: Longs, count: int, polygon: Longs) -> None:
    for i in range(count):
        polygon[i] = i
        for j in range(i):
            apart = max(rects[i, X1] - rects[j, X2], rects[j, X1] - rects[i, X2])
            apart = max(apart, rects[i, Y1] - rects[j, Y2], rects[j, Y1] - rects[i, Y2])
            old, new = polygon[i], polygon[j]
            if (apart <= 0) & (old != new):
                for k in range(i + 1):
                    if polygon[k] == old:
                        polygon[k] = new


@helper
def check_keepouts(edges: Longs, first: Longs, polygon: Longs, rule: Longs, marks: Longs) -> None:
    """`rule` is a row of `Limits.keepouts`. A line end's own polygon may lie in its keepout."""
    for a in range(first[4]):
        if not _is_line_end(edges, a, rule[m.FOR_WIDTH]):
            continue
        axis = edges[a, SIDE] % 2
        at = edges[a, AT]
        back = at - OUTWARD[edges[a, SIDE]] * rule[m.BACKWARD]
        front = at + OUTWARD[edges[a, SIDE]] * rule[m.FORWARD]
        behind, ahead = min(back, front), max(back, front)
        low, high = edges[a, LOW] - rule[m.SIDEWAYS], edges[a, HIGH] + rule[m.SIDEWAYS]
        for b in range(first[4]):
            if polygon[edges[a, RECT]] == polygon[edges[b, RECT]]:
                continue
            is_across = edges[b, SIDE] % 2 == axis
            least, most, start, end = (behind, ahead, low, high) if is_across else (low, high, behind, ahead)
            intrudes = (edges[b, LOW] < end) & (start < edges[b, HIGH]) & (least < edges[b, AT]) & (edges[b, AT] < most)
            if rule[m.CORNERS_ONLY]:
                at_low = (edges[b, CONVEX_LOW] != 0) & (start < edges[b, LOW])
                intrudes &= at_low | (edges[b, CONVEX_HIGH] != 0) & (edges[b, HIGH] < end)
            if intrudes:
                start, end = max(start, edges[b, LOW]), min(end, edges[b, HIGH])
                mark(marks, m.IN_KEEPOUT, at, edges[b, SIDE] % 2, edges[b, AT], edges[b, AT], start, end)
