"""The rules between two rectangles on one layer. The router and the checker both ask here."""

from repeaterflow.drc import rules as r
from repeaterflow.drc.shapes import (
    BLOCKAGE,
    CELL,
    KIND,
    LAYER,
    MARGIN,
    NOBODY,
    OUTLINE,
    OWNER,
    UNKNOWN,
    X1,
    X2,
    Y1,
    Y2,
    Longs,
)
from repeaterflow.jit import helper

FAULT_NAMES = (
    "",
    "short",
    "spacing",
    "end-of-line spacing",
    "end-of-line keepout",
    "corner spacing",
    "notch",
    "width",
    "rectangle only",
    "minimum step",
    "adjacent cuts",
    "minimum cuts",
    "minimum area",
    "minimum enclosed area",
)
CLEAN, SHORT, SPACING, LINE_END, KEEPOUT, CORNER, NOTCH, NECK, NO_RECTANGLE, STEP, CROWDED, ONE_CUT = range(12)
AREA, HOLE = 12, 13

# An OUTLINE has a bit for each corner that is convex (right + 2 * top), and above those one for each side whose middle
# is exposed. Sides go left, bottom, right, top. These are the bits of a side that is a whole edge of its polygon.
EDGES = (0b0001_0101, 0b0010_0011, 0b0100_1010, 0b1000_1100)


@helper
def outline(shapes: Longs, i: int) -> int:
    if shapes[i, OUTLINE] != UNKNOWN:
        return shapes[i, OUTLINE]
    bits = 255
    x1, y1, x2, y2 = shapes[i, X1], shapes[i, Y1], shapes[i, X2], shapes[i, Y2]
    for j in range(1, len(shapes)):
        if shapes[j, LAYER] != shapes[i, LAYER]:
            continue
        left, bottom, right, top = shapes[j, X1], shapes[j, Y1], shapes[j, X2], shapes[j, Y2]
        if (left > x2) | (right < x1) | (bottom > y2) | (top < y1):
            continue
        if (shapes[j, OWNER] != shapes[i, OWNER]) & (shapes[i, KIND] < CELL) & (shapes[j, KIND] < CELL):
            continue
        beyond = (left < x1) + 2 * (bottom < y1) + 4 * (right > x2) + 8 * (top > y2)
        for k in range(4):
            x, y = x2 if k & 1 else x1, y2 if k & 2 else y1
            outward = (4 if k & 1 else 1) + (8 if k & 2 else 2)
            if (left <= x) & (x <= right) & (bottom <= y) & (y <= top) & (beyond & outward != 0):
                bits &= ~(1 << k)
            middle = (shapes[i, Y1 - k % 2] + shapes[i, Y2 - k % 2]) // 2
            if (beyond >> k & 1 != 0) & (shapes[j, Y1 - k % 2] <= middle) & (middle < shapes[j, Y2 - k % 2]):
                bits &= ~(16 << k)
    shapes[i, OUTLINE] = bits
    return bits


@helper
def is_part_of_pin(shapes: Longs, i: int) -> bool:
    """A pad within its own pin adds no metal. The net at hand comes first among the shapes."""
    for j in range(1, len(shapes)):
        if shapes[j, OWNER] >= NOBODY:
            break
        same = (
            (shapes[j, KIND] == CELL) & (shapes[j, LAYER] == shapes[i, LAYER]) & (shapes[j, OWNER] == shapes[i, OWNER])
        )
        if same & lies_in(shapes, i, j):
            return True
    return False


@helper
def lies_in(shapes: Longs, i: int, j: int) -> bool:
    inside_x = (shapes[j, X1] <= shapes[i, X1]) & (shapes[i, X2] <= shapes[j, X2])
    return inside_x & (shapes[j, Y1] <= shapes[i, Y1]) & (shapes[i, Y2] <= shapes[j, Y2])


@helper
def needed_spacing(rules: Longs, layer: int, width: int, run_length: int) -> int:
    spacing = rules[layer, r.SPACING]
    for k in range(rules[layer, r.FIRST_RULE], rules[layer, r.LAST_RULE]):
        applies = (rules[k, r.TYPE] == r.WIDE_METAL) & (width > rules[k, r.WIDTH])
        if applies & (max(run_length, 0) > rules[k, r.RUN_LENGTH]):
            spacing = max(spacing, rules[k, r.WIDE_SPACING])
    return spacing


@helper
def clash(shapes: Longs, rules: Longs, i: int, j: int) -> int:
    """The rule that two shapes break, if any. Row 0 is a step of the router, which may be part of a long wire."""
    layer = shapes[i, LAYER]
    dx = max(shapes[i, X1] - shapes[j, X2], shapes[j, X1] - shapes[i, X2])
    dy = max(shapes[i, Y1] - shapes[j, Y2], shapes[j, Y1] - shapes[i, Y2])
    if (dx <= 0) & (dy <= 0):
        return SHORT
    width = max(
        min(shapes[i, X2] - shapes[i, X1], shapes[i, Y2] - shapes[i, Y1]),
        min(shapes[j, X2] - shapes[j, X1], shapes[j, Y2] - shapes[j, Y1]),
    )
    axis = 1 if dx > dy else 0
    run = min(shapes[i, X2 + axis], shapes[j, X2 + axis]) - max(shapes[i, X1 + axis], shapes[j, X1 + axis])
    if (i == 0) & (run > 0):
        run = shapes[j, X2 + axis] - shapes[j, X1 + axis]
    spacing = needed_spacing(rules, layer, width, run)
    if (shapes[i, OWNER] != shapes[j, OWNER]) | (shapes[i, OWNER] == NOBODY):
        spacing = max(spacing, max(shapes[i, MARGIN], shapes[j, MARGIN]))
    if max(dx, 0) * max(dx, 0) + max(dy, 0) * max(dy, 0) < spacing * spacing:
        return SPACING
    if (rules[layer, r.SQUARE] != 0) & (max(dx, dy) < spacing):
        return SPACING
    if (max(dx, dy) >= rules[layer, r.END_REACH]) | (shapes[j, KIND] == BLOCKAGE) | (shapes[i, OUTLINE] == 0):
        return CLEAN
    if (min(dx, dy) >= 0) & (max(dx, dy) < rules[layer, r.CORNER_SPACING]):
        corner = (shapes[j, X1] >= shapes[i, X2]) + 2 * (shapes[j, Y1] >= shapes[i, Y2])
        if outline(shapes, i) >> corner & outline(shapes, j) >> 3 - corner & 1:
            return CORNER
    return max(_end_clash(shapes, rules, i, j), _end_clash(shapes, rules, j, i))


@helper
def _end_clash(shapes: Longs, rules: Longs, i: int, j: int) -> int:
    """Whether `j` is too near a line end of `i`. A rule that needs a parallel edge is applied without one too."""
    layer, sides, other = shapes[i, LAYER], outline(shapes, i), outline(shapes, j)
    for side in range(4):
        if sides & EDGES[side] != EDGES[side]:
            continue
        axis, sign = side % 2, side // 2 * 2 - 1
        end, low, high = shapes[i, X1 + side], shapes[i, Y1 - axis], shapes[i, Y2 - axis]
        near, far = sign * (shapes[j, X1 + (side ^ 2)] - end), sign * (shapes[j, X1 + side] - end)
        aside = max(low - shapes[j, Y2 - axis], shapes[j, Y1 - axis] - high)
        facing = other & EDGES[side ^ 2]
        for k in range(rules[layer, r.FIRST_RULE], rules[layer, r.LAST_RULE]):
            if (rules[k, r.TYPE] == r.WIDE_METAL) | (high - low >= rules[k, r.WIDTH]) | (aside >= rules[k, r.SIDEWAYS]):
                continue
            if rules[k, r.TYPE] == r.LINE_END:
                is_end = (facing == EDGES[side ^ 2]) & (shapes[j, Y2 - axis] - shapes[j, Y1 - axis] < rules[k, r.WIDTH])
                if (facing != 0) & (near >= 0) & (near < rules[k, r.END_TO_END if is_end else r.FORWARD]):
                    return LINE_END
            elif rules[k, r.CORNERS_ONLY]:
                for corner in range(4):
                    ahead = sign * (shapes[j, X1 + axis + 2 * (corner >> axis & 1)] - end)
                    across = shapes[j, Y1 - axis + 2 * (corner >> 1 - axis & 1)]
                    inside = (ahead > -rules[k, r.BACKWARD]) & (ahead < rules[k, r.FORWARD])
                    if inside & (other >> corner & 1 != 0) & (max(low - across, across - high) < rules[k, r.SIDEWAYS]):
                        return KEEPOUT
            elif (near < rules[k, r.FORWARD]) & (far > -rules[k, r.BACKWARD]):
                return KEEPOUT
    return CLEAN
