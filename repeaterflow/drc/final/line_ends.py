"""The rules about the room around the end of a narrow wire."""

from repeaterflow.drc.final import limits as m
from repeaterflow.drc.final.outline import AT, CONVEX_HIGH, CONVEX_LOW, HIGH, LOW, RECT, SIDE, mark
from repeaterflow.drc.final.table import X1, X2, Y1, Y2, Longs
from repeaterflow.jit import helper


@helper
def _is_line_end(edges: Longs, e: int, width: int) -> bool:
    return (edges[e, CONVEX_LOW] + edges[e, CONVEX_HIGH] == 2) & (edges[e, HIGH] - edges[e, LOW] < width)


@helper
def check_line_ends(edges: Longs, first: Longs, rule: Longs, marks: Longs) -> None:
    """`rule` is a row of `Limits.line_ends`."""
    for a in range(first[4]):
        if not _is_line_end(edges, a, rule[1]):
            continue
        side, at = edges[a, SIDE], edges[a, AT]
        sign, applies = side // 2 * 2 - 1, rule[5] == 0
        for b in range(0 if applies else first[4]):
            if edges[b, SIDE] % 2 != side % 2:
                beside = edges[b, AT] - edges[a, HIGH] if edges[b, SIDE] < 2 else edges[a, LOW] - edges[b, AT]
                one, other = sign * (edges[b, LOW] - at), sign * (edges[b, HIGH] - at)
                applies |= (
                    (beside > 0) & (beside < rule[5]) & (min(one, other) < rule[4]) & (max(one, other) > -rule[6])
                )
        for b in range(first[side ^ 2], first[(side ^ 2) + 1] if applies else 0):
            gap = sign * (edges[b, AT] - at)
            low, high = max(edges[a, LOW] - rule[4], edges[b, LOW]), min(edges[a, HIGH] + rule[4], edges[b, HIGH])
            if (gap > 0) & (low < high) & (gap < rule[3 if _is_line_end(edges, b, rule[1]) else 2]):
                mark(marks, m.NEAR_LINE_END, gap, side % 2, at, edges[b, AT], low, high)


@helper
def number_polygons(rects: Longs, count: int, polygon: Longs) -> None:
    for i in range(count):
        polygon[i] = i
        for j in range(i):
            apart = max(rects[i, X1] - rects[j, X2], rects[j, X1] - rects[i, X2])
            apart = max(apart, rects[i, Y1] - rects[j, Y2], rects[j, Y1] - rects[i, Y2])
            old, new = polygon[i], polygon[j]
            for k in range(i + 1 if (apart <= 0) & (old != new) else 0):
                polygon[k] = new if polygon[k] == old else polygon[k]


@helper
def check_keepouts(edges: Longs, first: Longs, polygon: Longs, rule: Longs, marks: Longs) -> None:
    """`rule` is a row of `Limits.keepouts`. A line end's own polygon may lie in its keepout."""
    for a in range(first[4]):
        if not _is_line_end(edges, a, rule[1]):
            continue
        axis, at = edges[a, SIDE] % 2, edges[a, AT]
        behind, ahead = (at - rule[2], at + rule[4]) if edges[a, SIDE] >= 2 else (at - rule[4], at + rule[2])
        low, high = edges[a, LOW] - rule[3], edges[a, HIGH] + rule[3]
        for b in range(first[4]):
            if polygon[edges[a, RECT]] == polygon[edges[b, RECT]]:
                continue
            is_across = edges[b, SIDE] % 2 == axis
            least, most, start, end = (behind, ahead, low, high) if is_across else (low, high, behind, ahead)
            intrudes = (edges[b, LOW] < end) & (start < edges[b, HIGH]) & (least < edges[b, AT]) & (edges[b, AT] < most)
            if rule[5]:
                at_low = (edges[b, CONVEX_LOW] != 0) & (start < edges[b, LOW])
                intrudes &= at_low | (edges[b, CONVEX_HIGH] != 0) & (edges[b, HIGH] < end)
            if intrudes:
                start, end = max(start, edges[b, LOW]), min(end, edges[b, HIGH])
                mark(marks, m.IN_KEEPOUT, at, edges[b, SIDE] % 2, edges[b, AT], edges[b, AT], start, end)
