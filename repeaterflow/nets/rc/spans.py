"""Wiring as intervals on tracks, which is how neighbours are found and how two routes are compared."""

from itertools import chain

import numpy as np
from numpy.typing import NDArray

from repeaterflow.model import design as d
from repeaterflow.model.design import Floats, Ints
from repeaterflow.model.route import Route
from repeaterflow.model.technology import Technology

Longs = NDArray[np.int64]

# A span is a row of these columns, with LOW < HIGH. A via or a link is one unit long, on a horizontal track.
LAYER, FORM, TRACK, LOW, HIGH, WIDTH = range(6)
HORIZONTAL, VERTICAL, VIA, LINK = range(4)
WHOLE = 1 - 1e-9  # a share that is all of a span
TILE_PITCHES = 16  # capacitance counts as even along a tile, which is at most this long


def pitches(tech: Technology) -> Longs:
    """By layer."""
    return np.array([max(layer.pitch[layer.horizontal], 2 * layer.width, 2) for layer in tech.layers], np.int64)


def spans_of(rows: Ints | Longs) -> Longs:
    """Of wiring rows. All but vias and wires with a length are links."""
    x1, y1, x2, y2 = rows[:, d.X1], rows[:, d.Y1], rows[:, d.X2], rows[:, d.Y2]
    length = np.where(rows[:, d.KIND] == d.WIRE, np.abs(x2 - x1) + np.abs(y2 - y1), 0)
    upright = (x1 == x2) & (length > 0)
    spans = np.empty((len(rows), 6), np.int64)
    spans[:, LAYER] = np.maximum(rows[:, d.LAYER], 0)
    spans[:, WIDTH] = rows[:, d.WIDTH]
    spans[:, FORM] = np.where(
        length > 0, np.where(upright, VERTICAL, HORIZONTAL), np.where(rows[:, d.KIND] == d.VIA_AT, VIA, LINK)
    )
    spans[:, TRACK] = np.where(upright, x1, y1)
    spans[:, LOW] = np.where(upright, np.minimum(y1, y2), np.minimum(x1, x2))
    spans[:, HIGH] = spans[:, LOW] + np.maximum(length, 1)
    return spans


def route_spans(route: Route) -> Longs:
    """Of each node's edge."""
    rows = (
        row[: d.WIDTH + 1] if row else (0, d.VIRTUAL, layer, x, y, x, y, 0)
        for row, layer, x, y in zip(route.element, route.layer, route.x, route.y)
    )
    return spans_of(np.fromiter(chain.from_iterable(rows), np.int64).reshape(len(route.parent), -1))


def falling(route: Route, edge: Longs, spans: Longs) -> NDArray[np.bool_]:
    """Whether each of the edges, which have these spans, has its parent at the HIGH end."""
    above = np.array(route.parent)[edge]
    top = np.where(spans[:, FORM] == VERTICAL, np.array(route.y)[above], np.array(route.x)[above])
    return np.asarray(2 * top > spans[:, LOW] + spans[:, HIGH])


def ranges(counts: Longs) -> tuple[Longs, Longs]:
    """Every (i, k) with k < counts[i], as two columns."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]


def sums(index: Longs, values: Floats, count: int = 0) -> Floats:
    return np.bincount(index, values, count).astype(np.float64, copy=False)


def tiled(spans: Longs, pitch: Longs) -> tuple[Longs, Longs, Floats]:
    """The spans in tiles, each tile's span, and its share of that."""
    length = spans[:, HIGH] - spans[:, LOW]
    counts = -(-length // (TILE_PITCHES * pitch[spans[:, LAYER]]))
    span, step = ranges(counts)
    tiles = spans[span]
    length = length[span]
    counts = counts[span]
    tiles[:, HIGH] = tiles[:, LOW] + length * (step + 1) // counts
    tiles[:, LOW] += length * step // counts
    return tiles, span, (tiles[:, HIGH] - tiles[:, LOW]) / length


def overlaps(one: Longs, other: Longs) -> tuple[Longs, Longs, Floats]:
    """The pairs of spans that share some of a track, and how much."""
    both = np.concatenate([one, other])
    line = np.unique(((both[:, LAYER] * 4 + both[:, FORM]) << 33) + both[:, TRACK], return_inverse=True)[1] << 33
    low = line + both[:, LOW]
    high = line + both[:, HIGH]
    count = len(one)
    order = np.argsort(low[count:], kind="stable") + count
    first = np.searchsorted(np.maximum.accumulate(high[order]), low[:count], "right")
    i, step = ranges(np.maximum(np.searchsorted(low[order], high[:count]) - first, 0))
    j = order[first[i] + step]
    length = np.minimum(high[i], high[j]) - np.maximum(low[i], low[j])
    return i[length > 0], j[length > 0] - count, length[length > 0].astype(np.float64)


def nearest(spans: Longs, others: Longs) -> Longs:
    """For each span, the one of `others` that comes closest to its middle; a layer counts as a wire width."""
    found = np.empty(len(spans), np.int64)
    for i, (layer, form, track, low, high, width) in enumerate(spans.tolist()):
        crosses = (others[:, FORM] == VERTICAL) != (form == VERTICAL)
        middle = (low + high) // 2
        along, across = np.where(crosses, track, middle), np.where(crosses, middle, track)
        way = np.maximum(np.maximum(others[:, LOW] - along, along - others[:, HIGH]), 0)
        found[i] = np.argmin(way + np.abs(others[:, TRACK] - across) + np.abs(others[:, LAYER] - layer) * width)
    return found
