"""The geometry that LEF and DEF share: polygons, paths and generated vias, all as rectangles."""

import re
from collections.abc import Iterable
from itertools import pairwise

from repeaterflow.formats.lef.syntax import MAX_COORDINATE, BadStatement, coordinate, length, repeats
from repeaterflow.model.technology import Rect, Shape, Technology, Via

Point = tuple[int, int]
Span = tuple[int, int]
IGNORED_LAYER = -1  # defined, but neither routing nor cut: wells, implants, poly
MAX_POLYGON_POINTS = 2000
GENERATED_VIA_KEYS = (
    "VIARULE",
    "CUTSIZE",
    "LAYERS",
    "CUTSPACING",
    "ENCLOSURE",
    "ROWCOL",
    "ORIGIN",
    "OFFSET",
    "PATTERN",
)


class LayerIndex(dict[str, int]):
    """Every layer's index in Technology.layers, or IGNORED_LAYER."""

    def __missing__(self, name: str) -> int:
        raise BadStatement(f"unknown layer {name}", "give the technology LEF that defines it")


def box(first: Point, second: Point) -> Rect:
    (x1, y1), (x2, y2) = first, second
    return min(x1, x2), min(y1, y2), max(x1, x2), max(y1, y2)


def bounds(points: list[Point]) -> Rect:
    xs, ys = [x for x, _ in points], [y for _, y in points]
    return min(xs), min(ys), max(xs), max(ys)


def on_layer(layer: int, rects: Iterable[Rect], dx: int = 0, dy: int = 0) -> list[Shape]:
    if layer == IGNORED_LAYER:
        return []
    return [(layer, x1 + dx, y1 + dy, x2 + dx, y2 + dy) for x1, y1, x2, y2 in rects]


def moved(shapes: Iterable[Shape], dx: int, dy: int) -> list[Shape]:
    return [(layer, x1 + dx, y1 + dy, x2 + dx, y2 + dy) for layer, x1, y1, x2, y2 in shapes]


def path_rects(points: list[Point], width: int) -> list[Rect]:
    half = width // 2
    boxes = [box(*ends) for ends in pairwise(points)] or [box(points[0], points[0])]
    return [(x1 - half, y1 - half, x2 + half, y2 + half) for x1, y1, x2, y2 in boxes]


def _slabs(points: list[Point]) -> tuple[list[int], list[list[Span]]]:
    """The polygon's y coordinates, and what it covers between each two. A slanted edge is taken at its outermost."""
    if not 3 <= len(points) <= MAX_POLYGON_POINTS:
        raise BadStatement(f"a polygon has {len(points)} points; it needs 3 to {MAX_POLYGON_POINTS}")
    ys = sorted({y for _, y in points})
    edges = [(a, b) if a[1] < b[1] else (b, a) for a, b in pairwise([*points, points[0]]) if a[1] != b[1]]
    slabs = []
    for low, high in pairwise(ys):
        crossings = [
            sorted(x1 + (x2 - x1) * (y - y1) // (y2 - y1) for y in (low, high))
            for (x1, y1), (x2, y2) in edges
            if y1 <= low and high <= y2
        ]
        crossings.sort(key=sum)
        spans: list[Span] = []
        for (left, _), (_, right) in zip(crossings[::2], crossings[1::2]):
            if spans and left <= spans[-1][1]:
                spans[-1] = (min(left, spans[-1][0]), max(right, spans[-1][1]))
            elif left < right:
                spans.append((left, right))
        slabs.append(spans)
    return ys, slabs


def maximal_rects(points: list[Point]) -> list[Rect]:
    """Every rectangle in the polygon that cannot grow. Design rules go by their widths, which slices would hide."""
    ys, slabs = _slabs(points)
    rects = []
    growing: dict[Span, int] = {}  # each span, and the lowest y from which it is covered
    for y, spans in zip(ys, [*slabs, []]):
        grown = dict.fromkeys(spans, y)
        for (left, right), bottom in growing.items():
            shared = [(max(left, x1), min(right, x2)) for x1, x2 in spans if x1 < right and left < x2]
            if shared != [(left, right)]:
                rects.append((left, bottom, right, y))
            for span in shared:
                grown[span] = min(bottom, grown.get(span, y))
        growing = grown
    return rects


def rects_outside(points: list[Point]) -> list[Rect]:
    """What the polygon leaves of its bounding box."""
    left, _, right, _ = bounds(points)
    ys, slabs = _slabs(points)
    rects = []
    for (low, high), spans in zip(pairwise(ys), slabs):
        xs = [left, *(x for span in spans for x in span), right]
        rects += [(x1, low, x2, high) for x1, x2 in zip(xs[::2], xs[1::2]) if x1 < x2]
    return rects


def generated_via_shapes(values: dict[str, list[str]], layers: LayerIndex, scale: float) -> list[Shape]:
    """The shapes of a via given by VIARULE parameters."""
    for key in ("CUTSIZE", "LAYERS", "CUTSPACING", "ENCLOSURE"):
        if key not in values:
            raise BadStatement(f"a via with a VIARULE lacks {key}")
    bottom, cut, top = (layers[name] for name in values["LAYERS"])
    cut_x, cut_y = (length(word, scale) for word in values["CUTSIZE"])
    gap_x, gap_y = (coordinate(word, scale) for word in values["CUTSPACING"])
    enclosure = [coordinate(word, scale) for word in values["ENCLOSURE"]]
    offset = [coordinate(word, scale) for word in values.get("OFFSET", ["0"] * 4)]
    origin_x, origin_y = (coordinate(word, scale) for word in values.get("ORIGIN", ["0"] * 2))
    row_count, column_count = values.get("ROWCOL", ["1"] * 2)
    rows, columns = repeats(row_count, column_count)
    width, height = columns * (cut_x + gap_x) - gap_x, rows * (cut_y + gap_y) - gap_y
    left, low = origin_x - width // 2, origin_y - height // 2
    if max(width, height) > MAX_COORDINATE:
        raise BadStatement(f"a via is larger than {MAX_COORDINATE:,} database units")

    def metal(layer: int, side: int) -> list[Shape]:
        x, y = enclosure[side], enclosure[side + 1]
        return on_layer(layer, [(-x, -y, width + x, height + y)], left + offset[side], low + offset[side + 1])

    places = [(i, j) for j in range(rows) for i in range(columns)]
    if "PATTERN" in values:
        present = _cut_pattern(values["PATTERN"][0], rows)
        places = [(i, j) for i, j in places if j < len(present) and present[j][i : i + 1] == "1"]
    corners = [(i * (cut_x + gap_x), j * (cut_y + gap_y)) for i, j in places]
    cuts = on_layer(cut, [(x, y, x + cut_x, y + cut_y) for x, y in corners], left, low)
    return metal(bottom, 0) + cuts + metal(top, 2)


def _cut_pattern(pattern: str, rows: int) -> list[str]:
    """Each row's cuts as ones and zeros, bottom first. `2_F0_1_R2A` is twice F0 and once AA, in hexadecimal."""
    present: list[str] = []
    parts = pattern.upper().split("_")
    for count, row in zip(parts[::2], parts[1::2], strict=True):
        digits = re.sub("R(.)(.)", lambda run: run[2] * int(run[1], 16), row)
        present += ["".join(f"{int(digit, 16):04b}" for digit in digits)] * min(int(count, 16), rows)
    return present


def via_of(name: str, shapes: list[Shape], tech: Technology) -> Via:
    metals = sorted({shape[0] for shape in shapes if not tech.layers[shape[0]].is_cut})
    if not metals:
        return Via(name, -1, -1, shapes)
    is_contact = len(metals) == 1 and any(shape[0] < metals[0] for shape in shapes)
    return Via(name, -1 if is_contact else metals[0], metals[-1], shapes)
