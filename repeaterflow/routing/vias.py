"""Which vias a stub may use between two layers, best first."""

from typing import NamedTuple

from repeaterflow.drc.shapes import bounds
from repeaterflow.model.technology import Layer, Rect, Technology, Via, WireRule

MAX_CHOICES = 4


class ViaChoice(NamedTuple):
    via: int
    boxes: tuple[Rect, Rect, Rect]  # the lower pad, the cuts and the upper pad


def via_choices(tech: Technology, bottom: int, uses: list[int], rule: WireRule | None) -> list[ViaChoice]:
    """`uses` counts how often the design's own router took each via; the LEF's rules come before its example."""
    ranked = []
    for number, via in enumerate(tech.vias):
        parts = [[shape[1:] for shape in via.shapes if shape[0] == bottom + k] for k in range(3)]
        if (via.bottom, via.top) != (bottom, bottom + 2) or not all(parts):
            continue
        lower, cuts, upper = map(bounds, parts)
        pads = ((tech.layers[bottom], lower), (tech.layers[bottom + 2], upper))
        if not all(pad[0] <= 0 <= pad[2] and pad[1] <= 0 <= pad[3] for _, pad in pads):
            continue
        if any(value % max(tech.grid, 1) for shape in via.shapes for value in shape[1:]):
            continue
        legal = _is_enclosed(tech.layers[bottom + 1], lower, cuts, upper) and all(_suits(*pad) for pad in pads)
        if legal or uses[number]:
            grade = (not legal, not _obeys(rule, via, bottom + 1, len(parts[1])), len(parts[1]) > 1)
            off_centre = any(pad[0] + pad[2] or pad[1] + pad[3] for _, pad in pads)
            bulk = sum(_bulk(*pad) for pad in pads)
            ranked.append((grade, (off_centre, bulk, -uses[number], not via.is_default, number), (lower, cuts, upper)))
    ranked.sort()
    distinct: dict[tuple[Rect, Rect, Rect], int] = {}
    for grade, rank, boxes in ranked:
        if grade == ranked[0][0]:
            distinct.setdefault(boxes, rank[-1])
    return [ViaChoice(number, boxes) for boxes, number in distinct.items()][:MAX_CHOICES]


def _obeys(rule: WireRule | None, via: Via, cut_layer: int, cuts: int) -> bool:
    return rule is None or (cuts >= rule.min_cuts.get(cut_layer, 1) and (not rule.vias or via.name in rule.vias))


def _across(layer: Layer, pad: Rect) -> int:
    return pad[3] - pad[1] if layer.horizontal else pad[2] - pad[0]


def _bulk(layer: Layer, pad: Rect) -> int:
    """What a pad takes from the tracks beside it counts most."""
    return 3 * _across(layer, pad) + pad[2] - pad[0] + pad[3] - pad[1]


def _suits(layer: Layer, pad: Rect) -> bool:
    return not layer.rect_only or _across(layer, pad) == layer.width


def _is_enclosed(cut_layer: Layer, lower: Rect, cuts: Rect, upper: Rect) -> bool:
    for is_below, pad in ((True, lower), (False, upper)):
        width, height = pad[2] - pad[0], pad[3] - pad[1]
        in_x, in_y = min(cuts[0] - pad[0], pad[2] - cuts[2]), min(cuts[1] - pad[1], pad[3] - cuts[3])
        rules = [
            r for r in cut_layer.enclosures if (r.below if is_below else r.above) and r.min_width <= min(width, height)
        ]
        if rules and not any(
            min(in_x, in_y) >= min(r.first, r.second) and max(in_x, in_y) >= max(r.first, r.second) for r in rules
        ):
            return False
        if cut_layer.end_enclosure:
            narrow, overhang = cut_layer.end_enclosure
            if (height < narrow and in_x < overhang) or (width < narrow and in_y < overhang):
                return False
    return True
