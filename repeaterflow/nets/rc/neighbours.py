"""What lies beside, above and below a wire in the design as it was read.

The wires are sorted once by layer, direction, strip and track. A tile of wire then finds the others near it by binary
search, and measures its *exposures*: the lengths that the wire model multiplies by fF per um. For n wires the index
takes n log n steps, and a tile log n and one for each wire within its reach.
"""

from typing import NamedTuple

import numpy as np

from repeaterflow.jit import helper, kernel
from repeaterflow.model import design as d
from repeaterflow.model.design import Design, Floats, Ints
from repeaterflow.nets.rc.spans import FORM, HIGH, LAYER, LOW, TRACK, VIA, WIDTH, Longs, pitches, ranges, spans_of

# A tile's exposure is these lengths. A neighbour's closeness is 1 on the next track, and falls as 1 / spacing.
(
    LENGTH,
    VIAS,  # a pitch for a via
    OPEN,  # of its two sides, as far as no neighbour shields them
    OPEN_NEAR,  # the same, where only close neighbours count
    BESIDE_CLOSELY,  # along other signals, by the square of closeness
    BESIDE,  # by closeness
    BESIDE_WIDELY,  # by the root of closeness, as fringe fields fall off more slowly
    BESIDE_SUPPLY,  # along supplies and fill
    COVERED,  # by metal on the routing layers next above and below
    COVERED_FAR,  # and on those beyond
) = range(10)
EXPOSURES = 10
SUPPLY = -1  # in place of a net
REACH_PITCHES = 6
STRIP_PITCHES = 64
PROBES = 8  # the nearest neighbour on each side is sought at this many points of a tile
ACROSS_LAYERS = 0.3  # how strongly a length couples to the next layer, against the next track
_SPACING, _WIRE = range(2)  # what a probe has found
_NET = LAYER  # the index has the layer in its keys, and keeps the net in that column


class Surroundings(NamedTuple):
    exposure_um: Floats  # a row for each tile
    # The places where another signal, or the net itself, comes near:
    tile: Longs
    net: Longs
    strength: Floats  # in proportion to the coupling there, roughly


class _Index(NamedTuple):
    keys: Longs  # rising; made of a wire's group, which is its layer and direction, its strip and its track
    wires: Ints  # a span for each key
    widest: Longs  # by group
    strip_size: int


class _Layers(NamedTuple):
    level: Longs  # by layer: its number among the routing layers
    pitch: Longs
    width: Longs
    routing: Longs  # by level: the layer


class Neighbours:
    """The design's wires, by layer and direction, in strips across their tracks, and in each strip by track."""

    def __init__(self, design: Design) -> None:
        tech = design.tech
        self.pitch = pitches(tech)
        self._dbu_per_um = tech.dbu_per_um
        routing = np.array([i for i, layer in enumerate(tech.layers) if not layer.is_cut], np.int64)
        level = np.maximum(np.cumsum([not layer.is_cut for layer in tech.layers]) - 1, 0)
        self._layers = _Layers(level, self.pitch, np.array([layer.width for layer in tech.layers], np.int64), routing)
        signals = design.wiring[design.wiring[:, d.KIND] == d.WIRE]
        spans = np.concatenate([spans_of(signals), *map(_plain_metal, (design.special_wiring, design.fills))])
        is_supply = np.array([net.use in ("POWER", "GROUND") for net in design.nets], bool)[signals[:, d.NET]]
        nets = np.full(len(spans), SUPPLY)
        nets[: len(signals)] = np.where(is_supply, SUPPLY, signals[:, d.NET])
        spans, nets = spans[spans[:, FORM] < VIA], nets[spans[:, FORM] < VIA]
        group = spans[:, LAYER] * 2 + spans[:, FORM]
        widest = np.zeros(2 * len(tech.layers), np.int64)
        np.maximum.at(widest, group, spans[:, WIDTH])
        extent = int(np.abs(spans[:, LOW : HIGH + 1]).max(initial=0))
        strip = max(STRIP_PITCHES * int(np.median(self.pitch[routing])), extent >> 12)
        first = spans[:, LOW] // strip
        wire, step = ranges(spans[:, HIGH] // strip - first + 1)
        keys = (((group[wire] << 22) + first[wire] + step) << 33) + spans[wire, TRACK]
        order = np.argsort(keys, kind="stable")
        spans[:, _NET] = nets
        self._index = _Index(keys[order], spans.astype(np.int32)[wire[order]], widest, strip)
        self._found = np.empty((4096, 3))

    def around(self, tiles: Longs, nets: Longs) -> Surroundings:
        """`nets` has the net that each tile belongs to."""
        while True:
            exposure = np.zeros((len(tiles), EXPOSURES))
            probes = np.empty((2 * PROBES, 2), np.int64)
            count = _look_around(self._index, self._layers, tiles, nets, probes, exposure, self._found)
            if count < len(self._found):
                break
            self._found = np.empty((2 * count, 3))
        tile, net, strength = self._found[:count].T
        return Surroundings(exposure / self._dbu_per_um, tile.astype(np.int64), net.astype(np.int64), strength.copy())


def _plain_metal(rows: Ints) -> Longs:
    """Wires, and rectangles as wires along their longer side."""
    boxes = rows[rows[:, d.KIND] == d.PATCH].astype(np.int64)
    width, height = boxes[:, d.X2] - boxes[:, d.X1], boxes[:, d.Y2] - boxes[:, d.Y1]
    for chosen, low, high in ((width >= height, d.Y1, d.Y2), (width < height, d.X1, d.X2)):
        boxes[chosen, low] = boxes[chosen, high] = (boxes[chosen, low] + boxes[chosen, high]) // 2
    boxes[:, d.KIND], boxes[:, d.WIDTH] = d.WIRE, np.minimum(width, height)
    return spans_of(np.concatenate([rows[rows[:, d.KIND] == d.WIRE], boxes]))


@helper
def _first(keys: Longs, key: int) -> int:
    low, high = 0, len(keys)
    while low < high:
        middle = (low + high) // 2
        if keys[middle] < key:
            low = middle + 1
        else:
            high = middle
    return low


@helper
def _note(found: Floats, count: int, tile: int, net: int, strength: float) -> int:
    if net == SUPPLY:
        return count
    at = min(count, len(found) - 1)
    found[at, 0], found[at, 1], found[at, 2] = tile, net, strength
    return count + 1


@kernel
def _look_around(
    index: _Index, layers: _Layers, tiles: Longs, nets: Longs, probes: Longs, exposure: Floats, found: Floats
) -> int:
    """Returns how many places there are, which may be more than `found` holds."""
    keys, wires, widest, strip_size = index
    routing = layers.routing
    count = 0
    for t in range(len(tiles)):
        layer, form, track = tiles[t, LAYER], tiles[t, FORM], tiles[t, TRACK]
        low, high, width = tiles[t, LOW], tiles[t, HIGH], tiles[t, WIDTH]
        level, pitch = layers.level[layer], layers.pitch[layer]
        if form >= VIA:
            exposure[t, VIAS] = pitch if form == VIA else 0
            continue
        exposure[t, LENGTH] = high - low
        for p in range(2 * PROBES):
            probes[p, _SPACING], probes[p, _WIRE] = REACH_PITCHES * pitch, -1
        for other in range(max(level - 2, 0), min(level + 3, len(routing))):
            apart = abs(other - level)
            for direction in range(2):
                group = routing[other] * 2 + direction
                crosses = direction != form
                if widest[group] == 0 or (crosses and apart == 0):
                    continue
                if crosses:
                    start, end, left, right = track, track, low, high
                else:
                    reach = (pitch if apart else REACH_PITCHES * pitch) + width // 2
                    start, end, left, right = low, high, track - reach, track + reach
                for strip in range(start // strip_size, end // strip_size + 1):
                    base = ((group << 22) + strip) << 33
                    margin = widest[group] // 2 + 1
                    for w in range(_first(keys, base + left - margin), _first(keys, base + right + margin)):
                        if wires[w, LOW] > end or wires[w, HIGH] < start:
                            continue
                        at = wires[w, TRACK]
                        half = wires[w, WIDTH] / 2
                        gap = abs(at - track) - (wires[w, WIDTH] + width) // 2
                        if apart == 0:
                            if gap <= 0:
                                continue
                            for p in range(PROBES):
                                point = low + (high - low) * (2 * p + 1) // (2 * PROBES)
                                side = p + PROBES if at > track else p
                                if wires[w, LOW] <= point <= wires[w, HIGH] and gap < probes[side, _SPACING]:
                                    probes[side, _SPACING], probes[side, _WIRE] = gap, w
                            continue
                        if crosses:
                            shared = min(at + half, high) - max(at - half, low)
                        else:
                            top = min(high, wires[w, HIGH], (strip + 1) * strip_size)
                            shared = max(top - max(low, wires[w, LOW], strip * strip_size), 0)
                            shared *= min(1 - gap / pitch, 1.0)
                        if shared > 0 and wires[w, _NET] != nets[t]:
                            exposure[t, COVERED + apart - 1] += shared
                            count = _note(found, count, t, wires[w, _NET], ACROSS_LAYERS * shared / apart**2)
        part = (high - low) / PROBES
        strength = 0.0
        for p in range(2 * PROBES):
            w = probes[p, _WIRE]
            closeness = min((pitch - layers.width[layer]) / probes[p, _SPACING], 2.0) if w >= 0 else 0.0
            exposure[t, OPEN] += part * max(1 - closeness**0.5, 0.0)
            exposure[t, OPEN_NEAR] += part * max(1 - closeness**2, 0.0)
            if w < 0:
                continue
            if wires[w, _NET] == SUPPLY:
                exposure[t, BESIDE_SUPPLY] += part * closeness
            elif wires[w, _NET] != nets[t]:
                exposure[t, BESIDE_CLOSELY] += part * closeness**2
                exposure[t, BESIDE] += part * closeness
                exposure[t, BESIDE_WIDELY] += part * closeness**0.5
            strength += part * closeness
            if p + 1 == 2 * PROBES or probes[p + 1, _WIRE] != w:
                count = _note(found, count, t, wires[w, _NET], strength)
                strength = 0.0
    return count
