"""Rules about the polygon that a net's rectangles form together. The net at hand comes first among the shapes."""

from repeaterflow.drc import rules as r
from repeaterflow.drc.clash import outline
from repeaterflow.drc.shapes import LAYER, NOBODY, OWNER, X1, X2, Y1, Y2, Longs
from repeaterflow.jit import helper


@helper
def has_neck(shapes: Longs, like: int, x: int, y: int, to_x: int, to_y: int, width: int) -> bool:
    """Whether (x, y) is an exposed inner corner from which the metal, going diagonally in, ends within `width`."""
    if _has_metal(shapes, like, x - (to_x > 0), y - (to_y > 0)):
        return False
    for a in range(1, len(shapes)):
        if shapes[a, OWNER] >= NOBODY:
            break
        dx = (shapes[a, X2 if to_x > 0 else X1] - x) * to_x
        for b in range(1, len(shapes) if (shapes[a, LAYER] == shapes[like, LAYER]) & (dx >= 0) & (dx < width) else 0):
            if shapes[b, OWNER] >= NOBODY:
                break
            dy = (shapes[b, Y2 if to_y > 0 else Y1] - y) * to_y
            near = (shapes[b, LAYER] == shapes[like, LAYER]) & (dy >= 0) & (dx * dx + dy * dy < width * width)
            if near and not _has_metal(shapes, like, x + dx * to_x - (to_x < 0), y + dy * to_y - (to_y < 0)):
                return True
    return False


@helper
def is_thin(shapes: Longs, i: int, axis: int, width: int) -> bool:
    """Whether anywhere along a shape, the metal across it on `axis` is less than `width`. It thins only at an edge."""
    for a in range(1, len(shapes)):
        at = shapes[a, Y1 - axis if a == i else Y2 - axis]
        if (shapes[a, LAYER] != shapes[i, LAYER]) | (at < shapes[i, Y1 - axis]) | (at >= shapes[i, Y2 - axis]):
            continue
        low, high, before = shapes[i, X1 + axis], shapes[i, X2 + axis], 0
        while before < high - low < width:
            before = high - low
            for k in range(1, len(shapes)):
                same = (shapes[k, LAYER] == shapes[i, LAYER]) & (shapes[k, OWNER] == shapes[i, OWNER])
                across = (shapes[k, Y1 - axis] <= at) & (at < shapes[k, Y2 - axis])
                if same & across & (shapes[k, X1 + axis] <= high) & (low <= shapes[k, X2 + axis]):
                    low, high = min(low, shapes[k, X1 + axis]), max(high, shapes[k, X2 + axis])
        if high - low < width:
            return True
    return False


@helper
def _has_metal(shapes: Longs, like: int, x: int, y: int) -> bool:
    """Whether the unit square at (x, y) is metal on the layer and the net of the shape `like`."""
    for k in range(1, len(shapes)):
        if shapes[k, OWNER] >= NOBODY:
            break
        same = (shapes[k, LAYER] == shapes[like, LAYER]) & (shapes[k, OWNER] == shapes[like, OWNER])
        if same & (shapes[k, X1] <= x) & (x < shapes[k, X2]) & (shapes[k, Y1] <= y) & (y < shapes[k, Y2]):
            return True
    return False


@helper
def is_covered(shapes: Longs, like: int) -> bool:
    """Whether the box in row 0 is all metal. A hole's lower left corner would lie on its or a shape's edges."""
    x1, y1, x2, y2 = shapes[0, X1], shapes[0, Y1], shapes[0, X2], shapes[0, Y2]
    if (x1 == x2) | (y1 == y2):
        middle_x, middle_y = (x1 + x2) // 2, (y1 + y2) // 2
        return _has_metal(shapes, like, middle_x, middle_y) or _has_metal(shapes, like, middle_x - 1, middle_y - 1)
    for a in range(len(shapes)):
        x = shapes[a, X2] if a else x1
        if (x1 <= x) & (x < x2) & ((a == 0) | (shapes[a, OWNER] == shapes[like, OWNER])):
            for b in range(len(shapes)):
                y = shapes[b, Y2] if b else y1
                counts = (y1 <= y) & (y < y2) & ((b == 0) | (shapes[b, OWNER] == shapes[like, OWNER]))
                if counts and not _has_metal(shapes, like, x, y):
                    return False
    return True


@helper
def has_short_edges(shapes: Longs, rules: Longs, i: int) -> bool:
    """Whether more short edges meet at a convex corner than the rule allows; two in a row always count as too many."""
    layer, bits = shapes[i, LAYER], outline(shapes, i)
    for corner in range(4):
        short = 0
        for axis in range(2):
            at_high, on_high = corner >> axis & 1, corner >> 1 - axis & 1
            start, line = shapes[i, X1 + axis + 2 * at_high], shapes[i, Y1 - axis + 2 * on_high] - 1 + on_high
            length = rules[layer, r.MIN_STEP]
            if bits >> (corner ^ 1 << axis) & 1:
                length = shapes[i, X2 + axis] - shapes[i, X1 + axis]
            for k in range(1, len(shapes)):
                same = (shapes[k, LAYER] == layer) & (shapes[k, OWNER] == shapes[i, OWNER])
                way = (shapes[k, X1 + axis + 2 * at_high] - start) * (1 - 2 * at_high)
                if same & (shapes[k, Y1 - axis] <= line) & (line < shapes[k, Y2 - axis]) & (way > 0):
                    length = min(length, way)
            short += length < rules[layer, r.MIN_STEP]
        if (bits >> corner & 1 != 0) & (short > min(rules[layer, r.MAX_SHORT_EDGES], 1)):
            return True
    return False
